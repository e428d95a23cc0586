"""The files that a PopulationSim project asks for, beside popsmith's own."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from popsmith.measure.outcome import Outcome
from popsmith.model.extra_files import Pieces
from popsmith.model.problem import Problem
from popsmith.populationsim.writing import write_files


def needs_weights(table: str) -> bool:
    return "_weights" in table or table.endswith("_aggregate")


@dataclass(frozen=True)
class Control:
    target: str
    level: str
    table: str
    cell: int


@dataclass(frozen=True)
class Listing:
    """A synthetic file. `columns` maps each name to write to the sample column that holds it."""

    filename: str
    columns: dict[str, str]


@dataclass(frozen=True)
class OutputFiles:
    """`tables` maps a file's name to the PopulationSim table that it holds. Those in `as_read` are inputs.

    Unless households are `grouped`, the synthetic files say how many copies each has in its zone.
    """

    seed_level: str
    sample_id: str
    controls: tuple[Control, ...]
    tables: dict[str, str]
    new_id: str
    households: Listing | None
    persons: Listing | None
    as_read: dict[str, pl.DataFrame]
    grouped: bool

    def without_weights(self) -> "OutputFiles":
        return replace(self, tables={file: name for file, name in self.tables.items() if not needs_weights(name)})

    @property
    def filenames(self) -> list[str]:
        return [*self.tables, *(listing.filename for listing in (self.households, self.persons) if listing)]

    @property
    def sample_columns(self) -> set[str]:
        return {name for listing in (self.households, self.persons) if listing for name in listing.columns.values()}

    def record(self, problem: Problem) -> dict[str, Any]:
        """A repop takes its crosswalk from the base run's households, so the zones that have none are listed."""
        geography, empty = problem.geography, np.flatnonzero(problem.largest_total("households") == 0)
        return {
            "empty_zones": [
                [geography.codes[level][geography.parents[level][zone]] for level in geography.levels] for zone in empty
            ]
        }

    def write(self, folder: Path, outcome: Outcome, pieces: Pieces) -> None:
        write_files(folder, outcome, self, pieces)
