"""An office's file, key by key. Every pattern is a regular expression that must match a whole name or label."""

import re
import tomllib
from collections.abc import Iterable
from functools import cache
from importlib import resources
from typing import Any

from popsmith.model.settings import Section
from popsmith.model.table import Unit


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
    count: str | None = None
    """The column of counts."""
    by: dict[str, str] = {}
    """The column of each attribute, if the file has it with more than one label."""
    variables: str | None = None
    """The columns of labels in a table that the user put together. The first group names the topic."""
    topic_column: str | None = None
    """Or else the topic stands in this column, which may use that group."""
    renamed: dict[str, dict[str, str]] = {}
    selected: dict[str, str] = {}
    excluded: dict[str, str] = {}
    """By column, or by 'zone', the labels that are totals or no categories."""
    totalled: str | None = None
    """Of any other column that has such a label, only these rows are taken."""
    latest: str | None = None
    between: tuple[str, str] | None = None
    """The table runs from the first row that has the one to the last before the other."""
    without_blank_zones: bool = False
    joined: bool = False
    """The office splits it over several files."""
    sections: dict[str, Any] = {}
    """What it adds to the project beside its table."""
    note: str | None = None


class Topic(Section):
    """What a table without a recipe counts, told by its id, its title or its total's label."""

    like: str
    counts: Unit | None = None
    """None for the zones, and for what counts neither persons nor households."""
    attribute: str | None = None
    where: str | None = None
    part: bool = False
    """It counts only some of those for whom `where` holds."""
    sure: bool = True
    renamed: dict[str, str] = {}
    excluded: str | None = None


class Hierarchy(Section):
    """Column names that are paths of labels. `column` has the groups `topic` and `path`."""

    column: str
    parting: str
    total: str
    attributes: dict[str, dict[str, str]] = {}
    """By attribute, the steps of a path that are its labels, and what to call them."""


class Composition(Section):
    """Who lives in a household whose type has a label like this."""

    label: str
    types: list[dict[str, Any]]
    youngest: int | None = None


class Microdata(Section):
    """The office's sample. Of each list of choices, the first for which the files have the columns is taken."""

    marks: dict[str, list[str]]
    """For the files of households, of persons, and the crosswalk."""
    keys: dict[str, Any]
    outside: list[str]
    outside_weight: str
    households_alone: dict[str, Any]
    """What leaves out vacant dwellings and the like, where there is no file of persons."""
    area: str
    area_codes: list[str]
    crosswalk: dict[str, str]
    """The code of the area and of each level. Zones of a level in `located` lie in one area each."""
    located: list[str]
    columns: dict[str, list[str | dict[str, str]]]
    attributes: dict[str, dict[str, Any]] = {}


class Office(Section):
    """`households` are the rules that go with `compositions`, of which the first to match a label is taken."""

    name: str
    members: list[str] = []
    """The files to take from a zip of several."""
    zones: list[str] = []
    """The columns that may hold zones, best first."""
    level_prefix: str | None = None
    """Its group is the start of a zone's code that tells its level."""
    level_lengths: dict[int, str] | None = None
    """Given where the length of a code tells its level. Codes of the levels named here begin with their parent's."""
    country: str | None = None
    """Its group is the country in a zone's code."""
    variable: str | None = None
    """The column that names a long table's cells."""
    row_id: str | None = None
    """The column that numbers the rows of a list of topics that is repeated for each zone."""
    year: str | None = None
    """Its group is the year in a column's name."""
    rest: str | None = None
    """Its group is the topic of a column or row, in a file of many."""
    does_not_apply: str | None = None
    keys: dict[str, Any] = {}
    selected: dict[str, str] = {}
    tables: list[Recipe]
    hierarchy: Hierarchy | None = None
    topics: list[Topic] = []
    compositions: list[Composition] = []
    households: dict[str, Any] = {}
    sample: Microdata | None = None


@cache
def offices() -> list[Office]:
    files = sorted((own for own in resources.files(__package__).iterdir() if own.name.endswith(".toml")), key=str)
    return [Office.model_validate(tomllib.loads(own.read_text("utf-8"))) for own in files]


def match(pattern: str, text: str) -> re.Match[str] | None:
    """Scripts that tidy a download change the case of its names, and their underscores."""
    return re.fullmatch(pattern, text, re.IGNORECASE) or re.fullmatch(pattern, text.replace(" ", "_"), re.IGNORECASE)


def like(pattern: str | None, texts: Iterable[str]) -> list[str]:
    return [text for text in texts if pattern and match(pattern, text)]
