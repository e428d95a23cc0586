"""An office's file, key by key. Every pattern is a regular expression that must match a whole name or label."""

import tomllib
from functools import cache
from importlib import resources
from typing import Any

from popsmith.model.settings import Section


class Run(Section):
    """Columns numbered on from `first`, one for each label of the attribute that has a list of them."""

    first: int
    labels: dict[str, str | list[str]]


class Recipe(Section):
    """One table. It applies to a file whose header or first rows have all of `marks`, and none of `unless`."""

    name: str
    marks: list[str]
    unless: list[str] = []
    keys: dict[str, Any] = {}
    """As in a project's [[tables]]."""
    cells: dict[str, dict[str, str] | str] = {}
    """The labels or expression of the columns that match, which may use the pattern's groups."""
    numbered: str | None = None
    runs: list[Run] = []
    by: dict[str, str] = {}
    """The column of each attribute, if the file has it with more than one label."""
    renamed: dict[str, dict[str, str]] = {}
    excluded: dict[str, str] = {}
    """By column, or by 'zone', the labels that are totals or no categories."""
    latest: str | None = None
    between: tuple[str, str] | None = None
    """The table runs from the first row that has the one to the last before the other."""
    without_blank_zones: bool = False
    joined: bool = False
    """The office splits it over several files."""
    sections: dict[str, Any] = {}
    """What it adds to the project beside its table."""
    note: str | None = None


class Composition(Section):
    """Who lives in a household whose type has a label like this."""

    label: str
    types: list[dict[str, Any]]
    youngest: int | None = None


class Office(Section):
    """`zones` are the columns that may hold zones, best first; `variable` is the one that names a long table's cells.

    `households` are the rules that go with `compositions`, of which the first to match a label is taken.
    """

    name: str
    zones: list[str] = []
    variable: str | None = None
    keys: dict[str, Any] = {}
    tables: list[Recipe]
    compositions: list[Composition] = []
    households: dict[str, Any] = {}


@cache
def offices() -> list[Office]:
    files = sorted((own for own in resources.files(__package__).iterdir() if own.name.endswith(".toml")), key=str)
    return [Office.model_validate(tomllib.loads(own.read_text("utf-8"))) for own in files]
