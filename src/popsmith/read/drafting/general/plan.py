"""The tables to draft from a set of counts."""

from dataclasses import dataclass, field

from popsmith.model.bands import Band
from popsmith.model.table import Unit

Labels = dict[str, str | Band]


@dataclass(eq=False)
class PlannedTable:
    """`cells` has the labels of each series, by attribute. A table with a `reason` is written as a comment.

    `keys` are further keys of its section, such as `where` and `scaled`.
    """

    counts: Unit
    cells: dict[int, Labels]
    keys: dict[str, object] = field(default_factory=dict)
    reason: str | None = None

    @property
    def attributes(self) -> list[str]:
        return list(next(iter(self.cells.values())))


@dataclass
class Plan:
    """`totals` has, for each unit, the series that add up to all of it. `ages` are bands that no table completes."""

    tables: list[PlannedTable] = field(default_factory=list)
    totals: dict[Unit, list[int]] = field(default_factory=dict)
    ages: list[Band] = field(default_factory=list)

    @property
    def fitted(self) -> list[PlannedTable]:
        return [table for table in self.tables if table.reason is None]

    @property
    def used(self) -> set[int]:
        in_tables = {index for table in self.tables for index in table.cells}
        return in_tables.union(*self.totals.values())
