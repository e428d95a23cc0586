"""A download beside its office, and the table that following a recipe gives."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from popsmith.read.files.grid import in_use
from popsmith.read.offices.spec import Office, Recipe, like, match
from popsmith.read.tables.sheet import Sheet


@dataclass(frozen=True)
class Download:
    office: Office
    sheet: Sheet

    @cached_property
    def names(self) -> list[str]:
        """Of columns for several years, only the latest."""
        sheet = self.sheet
        names = [name for column in sheet.filled() for name in (*sheet.names[column], f"column {column + 1}")]
        years = {name: found[1] for name in names if self.office.year and (found := match(self.office.year, name))}
        latest = max(years.values(), default="")
        return [name for name in names if years.get(name, latest) == latest]

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return self.labels(self.office.variable) if self.office.variable in self.names else ()

    @cached_property
    def zone(self) -> str | None:
        return next((name for pattern in self.office.zones for name in like(pattern, self.names)), None)

    def labels(self, name: str) -> tuple[str, ...]:
        return in_use(self.sheet.body.columns[self.sheet.require(name)]).labels

    def column(self, pattern: str | None) -> str | None:
        return next(iter(like(pattern, self.names)), None)


@dataclass
class Followed:
    """`keys` are those of a [[tables]] section, and have no `counts` where there is only something to say.

    `total` is given for a table whose universe must be held against the other tables. If that is only a `part`, the
    attribute `open_ended` can take a further label for those left over.
    """

    download: Download
    recipe: Recipe
    keys: dict[str, Any]
    sections: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    total: float | None = None
    sure: bool = True
    part: bool = False
    open_ended: str | None = None
