"""Applies a user's recipe to a sheet, as a built-in one. But where those pass over what is missing, this refuses it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from popsmith.model.errors import InputError, listed, nearest
from popsmith.model.population import SIZE
from popsmith.model.table import IN_HOUSEHOLD
from popsmith.read.offices.download import Download, DraftedTable
from popsmith.read.offices.figures import chosen_rows
from popsmith.read.offices.recipes import drafted_by, names_and_first_cells
from popsmith.read.offices.spec import Office, Recipe, match, matching
from popsmith.read.offices.user_spec import UserRecipe, UserTable
from popsmith.read.tables.sheet import Sheet

_WEIGHT_OF_HOUSEHOLDS = 3
"""Stops surplus persons from forming extra households."""


@dataclass(frozen=True, eq=False)
class TableRecipe:
    """The table at `index` of the recipe that was read from `file`."""

    file: str
    recipe: UserRecipe
    index: int

    @property
    def table(self) -> UserTable:
        return self.recipe.tables[self.index]

    def place(self, key: str) -> str:
        """Names one of the table's keys, or of the whole recipe's, for a message."""
        in_table = key.partition(".")[0] in UserTable.model_fields
        return f"{self.file}, key '{f'tables[{self.index + 1}].' * in_table}{key}'"

    def missing_marks(self, sheet: Sheet) -> list[str]:
        seen = names_and_first_cells(Download(Office(name="", tables=[]), sheet))
        return [mark for mark in self.table.marks if not matching(mark, seen)]

    def apply(self, sheet: Sheet, year: str | None) -> DraftedTable:
        """Drafts the table from a sheet that has its marks."""
        recipe, table = self.recipe, self.table
        keys = recipe.model_dump(include={"decimal", "zero", "unknown"}, exclude_defaults=True)
        download = Download(Office(name=f"By {self.file!r}", zones=[recipe.zone], keys=keys, tables=[]), sheet, year)
        zone = self._column(download, "zone", recipe.zone)
        named = {"zone": recipe.zone, "count": table.count, "year": table.year, "total": table.total}
        self._require_distinct_columns(download, named | {f"by.{name}": pattern for name, pattern in table.by.items()})
        for pattern in table.cells:
            self._matches("cells", pattern, download.names, f"column of {sheet.body.name}")
        for pattern, label in table.select.items():
            column = self._column(download, "select", pattern)
            found = self._matches("select", label, download.labels(column), f"{column!r} in {sheet.body.name}")
            if len(found) > 1:
                raise InputError(f"{self.place('select')}: '{label}' matches {listed(found)}. Make it match one.")
        by = {name: self._column(download, f"by.{name}", pattern) for name, pattern in table.by.items()}
        optional = [("exclude", self._column(download, "exclude", name), old) for name, old in table.exclude.items()]
        optional += [(f"rename.{name}", by[name], old) for name, labels in table.rename.items() for old in labels]
        optional += [("exclude_zones", zone, recipe.exclude_zones)] if recipe.exclude_zones else []
        (drafted,) = drafted_by(download, self._as_built_in())
        # A label may be in one place's file and not in another's.
        drafted.notes += [
            f"no {column!r} matches '{pattern}' ({self.place(key)})."
            for key, column, pattern in optional
            if not matching(pattern, download.labels(column))
        ]
        if drafted.keys:
            drafted.keys["by"] = by  # also a column with one label, which says whom the table counts
            drafted.keys |= {"rename": renamed} if (renamed := self._renamed(download, by)) else {}
            self._refuse_emptiness(drafted)
        drafted.total_column = table.total and self._column(download, "total", table.total)
        return drafted

    def _require_distinct_columns(self, download: Download, patterns: dict[str, str | None]) -> None:
        key_of: dict[int, str] = {}
        for key, pattern in patterns.items():
            name = pattern and self._column(download, key, pattern)
            if name and (other := key_of.setdefault(download.sheet.require(name), key)) != key:
                raise InputError(f"{self.place(key)}: {name!r} is already the column of '{other}'. Name another.")

    def _refuse_emptiness(self, drafted: DraftedTable) -> None:
        keys, file = drafted.keys, drafted.download.sheet.body.name
        if not chosen_rows(drafted.download, keys).any():
            key = "exclude" if self.table.exclude else "exclude_zones" if self.recipe.exclude_zones else "select"
            raise InputError(f"{self.place(key)}: no row of {file} is left. Leave out fewer.")
        labels = [("cells", column, new) for column, cell in keys.get("columns", {}).items() for new in cell.values()]
        labels += [
            (f"rename.{name}", old, new) for name, pairs in keys.get("rename", {}).items() for old, new in pairs.items()
        ]
        for key, old, new in labels:
            if not new.strip():
                raise InputError(f"{self.place(key)}: {old!r} in {file} gets an empty label. Give it its own pattern.")

    def _as_built_in(self) -> Recipe:
        table = self.table
        keys: dict[str, Any] = {"counts": table.counts} | ({"where": table.where} if table.where else {})
        if table.counts == "households" and not table.where and (SIZE in table.attributes or not table.attributes):
            keys["weight"] = _WEIGHT_OF_HOUSEHOLDS
        return Recipe(
            name=table.name,
            marks=table.marks,
            keys=keys,
            cells={**table.cells},
            count=table.count,
            by=table.by,
            selected=table.select,
            excluded=table.exclude,
            excluded_zones=self.recipe.exclude_zones or None,
            latest=table.year,
            sections={"residents": True} if table.where == IN_HOUSEHOLD else {},
        )

    def _renamed(self, download: Download, by: dict[str, str]) -> dict[str, dict[str, str]]:
        renamed: dict[str, dict[str, str]] = {}
        for attribute, patterns in self.table.rename.items():
            for old, new in patterns.items():
                for label in download.labels(by[attribute]):
                    if found := match(old, label):
                        renamed.setdefault(attribute, {}).setdefault(label, found.expand(new))
        return renamed

    def _column(self, download: Download, key: str, pattern: str) -> str:
        sheet = download.sheet
        names = self._matches(key, pattern, download.names, f"column of {sheet.body.name}")
        if len({sheet.find(name) for name in names}) > 1:
            raise InputError(
                f"{self.place(key)}: '{pattern}' matches {listed(names)} in {sheet.body.name}. Make it match one."
            )
        return names[0]

    def _matches(self, key: str, pattern: str, texts: Iterable[str], what: str) -> list[str]:
        if not (found := matching(pattern, texts := list(texts))):
            texts = [text for text in texts if not match(r"column \d+", text)]
            hint = f"The nearest is {similar!r}" if (similar := nearest(pattern, texts)) else f"It has {listed(texts)}"
            raise InputError(f"{self.place(key)}: no {what} matches '{pattern}'. {hint}. Fix the pattern.")
        return found
