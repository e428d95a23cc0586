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
    """A PopulationSim control, with the table and the cell that it became. `target` is its name."""

    target: str
    level: str
    table: str
    cell: int


@dataclass(frozen=True)
class SyntheticFile:
    """A file of synthetic households or persons. `columns` maps each name to write to its column in the sample."""

    filename: str
    columns: dict[str, str]


@dataclass(frozen=True)
class OutputFiles:
    """The files to write. `tables` maps a file's name to the PopulationSim table that it holds.

    `input_tables` are written as they were read. Unless households are `grouped`, the synthetic files say how many
    copies each has in its zone.
    """

    seed_level: str
    sample_id: str
    controls: tuple[Control, ...]
    tables: dict[str, str]
    new_id: str
    households: SyntheticFile | None
    persons: SyntheticFile | None
    input_tables: dict[str, pl.DataFrame]
    grouped: bool

    def without_weights(self) -> "OutputFiles":
        return replace(self, tables={file: name for file, name in self.tables.items() if not needs_weights(name)})

    @property
    def filenames(self) -> list[str]:
        return [
            *self.tables,
            *(synthetic_file.filename for synthetic_file in (self.households, self.persons) if synthetic_file),
        ]

    @property
    def sample_columns(self) -> set[str]:
        return {
            name
            for synthetic_file in (self.households, self.persons)
            if synthetic_file
            for name in synthetic_file.columns.values()
        }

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
