"""The input and the result of applying a recipe: an office's download, and the table drafted from it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from popsmith.model.columns import Coded
from popsmith.read.files.grid import in_use
from popsmith.read.offices.spec import Office, Recipe, match, matching
from popsmith.read.tables.sheet import Sheet

_FIRST_YEAR = 1960


@dataclass(frozen=True)
class Download:
    """A sheet, together with the office whose recipes are tried on it, and the year asked for, if any."""

    office: Office
    sheet: Sheet
    year: str | None = None

    @cached_property
    def column_years(self) -> dict[str, str]:
        """The year of each column whose name has one. The office gives only its last two digits."""
        names = [name for column in self.sheet.filled() for name in self.sheet.names[column]]
        years = {name: found[1] for name in names if self.office.year and (found := match(self.office.year, name))}
        return {name: f"{19 if int(year) >= _FIRST_YEAR % 100 else 20}{year}" for name, year in years.items()}

    @cached_property
    def names(self) -> list[str]:
        """The names of the filled columns. Of columns for several years, only those of `year` or the latest."""
        sheet, years = self.sheet, self.column_years
        names = [name for column in sheet.filled() for name in (*sheet.names[column], f"column {column + 1}")]
        taken = self.year or max(years.values(), default="")
        return [name for name in names if years.get(name, taken) == taken]

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The names of the cells of a long table, or nothing if the table is wide."""
        return self.labels(self.office.variable) if self.office.variable in self.names else ()

    @cached_property
    def zone(self) -> str | None:
        """The name of the column of zones, if there is one."""
        return next((name for pattern in self.office.zones for name in matching(pattern, self.names)), None)

    def values(self, name: str) -> Coded:
        return in_use(self.sheet.body.columns[self.sheet.require(name)])

    def labels(self, name: str) -> tuple[str, ...]:
        return self.values(name).labels

    def column(self, pattern: str | None) -> str | None:
        """Returns the name of the first column that matches the pattern, or None."""
        return next(iter(matching(pattern, self.names)), None)


@dataclass
class DraftedTable:
    """The result of applying a recipe to a download.

    `keys` are those of a [[tables]] section. They lack `counts` if the table is left out and only its notes remain.
    `total` is set for a table whose universe must be compared with the other tables. If the table `is_partial`,
    `extendable_attribute` can take a further label for those whom it does not count. `total_column` is the name
    of its published total.
    """

    download: Download
    recipe: Recipe
    keys: dict[str, Any]
    sections: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    total: float | None = None
    unit_is_certain: bool = True
    is_partial: bool = False
    extendable_attribute: str | None = None
    total_column: str | None = None
