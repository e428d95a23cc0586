"""The schema of a recipe file that a user writes (format 1). Unlike the keys of spec.py, these are kept for good."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from popsmith.model.errors import Faults, InputError
from popsmith.model.parsing import parse_expression
from popsmith.model.settings import Section
from popsmith.read.files.finding import Files
from popsmith.read.files.toml import read_toml
from popsmith.read.offices.spec import Office, Recipe
from popsmith.read.spec import Text, Texts, refuse_other_format, validated

FORMAT = 1
Filled = Annotated[Text, Field(min_length=1)]


class UserTable(Section):
    """One table. docs/recipes.md describes the keys."""

    name: Filled
    counts: Literal["persons", "households"]
    marks: Texts = Field(min_length=1)
    sheet: Filled | None = None
    where: Filled | None = None
    cells: dict[str, Annotated[dict[str, Filled], Field(min_length=1)]] = {}
    total: Filled | None = None
    count: Filled | None = None
    by: dict[str, Filled] = {}
    rename: dict[str, dict[str, Filled]] = {}
    select: dict[str, Filled] = {}
    exclude: dict[str, Filled] = {}
    year: Filled | None = None

    @property
    def attributes(self) -> set[str]:
        return {*self.by, *(name for labels in self.cells.values() for name in labels)}


class UserRecipe(Section):
    format: Annotated[int, Field(strict=True)]
    zone: Filled
    exclude_zones: Filled | None = None
    decimal: Literal[".", ","] | None = None
    zero: Texts = []
    unknown: Texts = []
    tables: list[UserTable] = Field(min_length=1)


def read_recipe(path: Path) -> UserRecipe:
    """Reads a recipe file, or raises an error that names each faulty key."""
    name = path.as_posix()
    content = read_toml(name, Files([Path()], remedy_if_missing="Fix the name of the recipe."))
    refuse_other_format(content, FORMAT, name)
    if private := list(_private_keys(content)):
        raise InputError(*(f"{name}: {fault}" for fault in private))
    recipe, faults = validated(UserRecipe, content, name), Faults()
    checks = [("zone", recipe.zone, ()), ("exclude_zones", recipe.exclude_zones, ()), *_patterns_of(recipe.tables)]
    for key, pattern, labels in checks:
        with faults.gather():
            _check_pattern(pattern or "", labels, f"{name}, key '{key}'")
    for number, table in enumerate(recipe.tables, 1):
        for key, fault in _conflicts(table, recipe.tables[: number - 1]):
            faults.add(f"{name}, key 'tables[{number}].{key}': {fault}")
        with faults.gather():
            parse_expression(table.where or "True", f"{name}, key 'tables[{number}].where'")
    faults.raise_any()
    return recipe


def _private_keys(content: dict[str, Any]) -> Iterator[str]:
    """Refuses the keys that only the built-in recipes may have, as a user may start from a copy of one."""
    tables = content["tables"] if isinstance(content.get("tables"), list) else []
    sections = [("", content, Office.model_fields, UserRecipe.model_fields)]
    sections += [(f"tables[{n}].", t, Recipe.model_fields, UserTable.model_fields) for n, t in enumerate(tables, 1)]
    for prefix, section, private, public in sections:
        for key in section if isinstance(section, dict) else ():
            if key in private and key not in public:
                yield (
                    f"the key '{prefix}{key}' is only for popsmith's built-in recipes, where it may change. "
                    f"Use these: {', '.join(public)}."
                )


def _patterns_of(tables: list[UserTable]) -> Iterator[tuple[str, str | None, Iterable[str]]]:
    """Yields each pattern's key, the pattern, and the labels that may use its groups."""
    for number, table in enumerate(tables, 1):
        plain: dict[str, Iterable[str | None]] = {
            "marks": table.marks,
            "by": table.by.values(),
            "select": [*table.select, *table.select.values()],
            "exclude": [*table.exclude, *table.exclude.values()],
            **{key: [getattr(table, key)] for key in ("sheet", "total", "count", "year")},
        }
        yield from ((f"tables[{number}].{key}", pattern, ()) for key in plain for pattern in plain[key])
        yield from ((f"tables[{number}].cells", pattern, new.values()) for pattern, new in table.cells.items())
        for attribute, renamed in table.rename.items():
            yield from ((f"tables[{number}].rename.{attribute}", old, [new]) for old, new in renamed.items())


def _check_pattern(pattern: str, labels: Iterable[str], place: str) -> None:
    try:
        compiled = re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(
            f"{place}: '{pattern}' is not a regular expression ({error}). "
            "Put a backslash before any of ()[]+*?. that stands for itself."
        ) from None
    for label in labels:
        try:
            compiled.sub(label, "")
        except (re.error, IndexError) as error:
            raise InputError(
                f"{place}: the label '{label}' uses a group that '{pattern}' lacks ({error}). "
                r"Put brackets around each part of the pattern that \1, \2 and so on stand for."
            ) from None


def _conflicts(table: UserTable, earlier: list[UserTable]) -> Iterator[tuple[str, str]]:
    """Yields each key that does not go with the others, and why."""
    if any(other.name == table.name for other in earlier):
        yield "name", f"another table is called {table.name!r} too. Rename one."
    if bool(table.cells) == bool(table.count):
        yield "count", "a table needs either 'cells', for a column to each cell, or 'count', for one column. Give one."
    elif table.total and not table.cells:
        yield "total", "it goes with 'cells'. Where the total is a row, rename its label to 'Total'."
    if len({frozenset(labels) for labels in table.cells.values()}) > 1:
        yield "cells", "they do not all have the same attributes. Give each the same, and a total's column as 'total'."
    for attribute in sorted(table.rename.keys() - table.by.keys()):
        yield f"rename.{attribute}", f"'by' has no attribute {attribute!r}. Add it there, or fix the name."
