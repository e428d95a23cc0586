"""The files that a PopulationSim project asks for, beside popsmith's own."""

from dataclasses import dataclass, replace
from typing import Literal

import polars as pl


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
class Exports:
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
    repop: Literal["append", "replace"] | None = None

    def without_weights(self) -> "Exports":
        return replace(self, tables={file: name for file, name in self.tables.items() if not needs_weights(name)})

    @property
    def filenames(self) -> list[str]:
        return [*self.tables, *(listing.filename for listing in (self.households, self.persons) if listing)]
