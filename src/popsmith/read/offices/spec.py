"""The schema of an office's TOML file. Every pattern is a regular expression that must match a whole name or label."""

import re
import tomllib
from collections.abc import Iterable
from functools import cache
from importlib import resources
from typing import Any

from popsmith.model.settings import Section
from popsmith.model.table import Unit


class Run(Section):
    """A series of columns numbered from `first`, with one column for each label of the attribute that has a list."""

    first: int
    labels: dict[str, str | list[str]]


class Recipe(Section):
    """How to read one table. It applies if a file's header or first rows have all `marks`, and none of `unless`."""

    name: str
    marks: list[str]
    unless: list[str] = []
    keys: dict[str, Any] = {}
    """Keys that are copied into the drafted [[tables]] section."""
    cells: dict[str, dict[str, str] | str] = {}
    """For each pattern, the labels or expression of the columns that match it. These may use the pattern's groups."""
    numbered: str | None = None
    runs: list[Run] = []
    count: str | None = None
    """The column of counts."""
    by: dict[str, str] = {}
    """The column of each attribute, if the file has it with more than one label."""
    variables: str | None = None
    """Matches the columns of labels in a table that the user put together. The first group names the topic."""
    topic_column: str | None = None
    """If given, the topic is read from this column instead. The name may use the group of `variables`."""
    renamed: dict[str, dict[str, str]] = {}
    selected: dict[str, str] = {}
    excluded: dict[str, str] = {}
    """For each column, matches the labels to leave out: totals, and others that are not categories."""
    excluded_zones: str | None = None
    totalled: str | None = None
    """Matches a total's label. If a column that is not otherwise used has one, only the total's rows are read."""
    latest: str | None = None
    """The column of years or dates, of which one is taken."""
    count_by_year: bool = False
    """Whether `count` matches a column for each year, of which one is taken."""
    late_reports: bool = False
    """Whether some zones report a year later than others. If so, the latest year that all have is preferred."""
    open_age: str | None = None
    """The label for all ages above those that a zone gives apart."""
    power_of_ten: str | None = None
    """The column with the power of ten by which each count is multiplied."""
    inner_zones: str | None = None
    """Matches codes that begin with their parent's, and are the zones of some tables but a few extras in others."""
    between: tuple[str, str] | None = None
    """The table starts at the first row that matches the first pattern, and ends before one matches the second."""
    without_blank_zones: bool = False
    joined: bool = False
    """Whether the office splits the table over several files."""
    sections: dict[str, Any] = {}
    """Other sections that the recipe adds to the project."""
    note: str | None = None


class Topic(Section):
    """Says what a table without a recipe counts. `like` matches the table's id, its title or its total's label."""

    like: str
    counts: Unit | None = None
    """None for the zones, and for a topic that counts neither persons nor households."""
    attribute: str | None = None
    where: str | None = None
    part: bool = False
    """Whether the table counts only some of those for whom `where` holds."""
    sure: bool = True
    """Whether `counts` is certain. If not, the table's total may show that it counts the other unit."""
    renamed: dict[str, str] = {}
    excluded: str | None = None
    of_family: bool = False
    """Whether its labels are measured for a whole family, though it counts persons."""
    min_cells: int = 0
    """The fewest columns that the table has, where the office gives a smaller table the same id."""
    attributes: dict[str, dict[str, str]] = {}
    """Further attributes among the steps of a path, as in `Hierarchy`."""
    sections: dict[str, Any] = {}
    note: str | None = None


class Hierarchy(Section):
    """Describes column names that are paths of labels, split at `parting`. `column` has groups `topic` and `path`."""

    column: str
    parting: str
    total: str
    attributes: dict[str, dict[str, str]] = {}
    """For each attribute, maps patterns for the steps of a path to the attribute's labels."""


class Composition(Section):
    """Says who lives in a household whose type matches `label`."""

    label: str
    types: list[dict[str, Any]]
    youngest: int | None = None


class Microdata(Section):
    """Describes the office's sample. In each list of choices, the first whose columns the files have is used."""

    marks: dict[str, list[str]]
    """The columns that identify the file of households, the file of persons, and the crosswalk."""
    keys: dict[str, Any]
    outside: list[str]
    outside_weight: str
    households_alone: dict[str, Any]
    """The keys that leave out vacant dwellings and the like, if there is no file of persons."""
    area: str
    area_codes: list[str]
    no_area: str
    """Matches the code of a record whose area is given only in the areas of another census."""
    year: str
    """A pattern whose group captures the year in a record's id."""
    vintages: dict[str, int]
    """For each census that drew the areas, the first year of the samples that use its areas."""
    vintage_in_name: str
    """A pattern whose group captures that census in the crosswalk's file name."""
    state_columns: list[str]
    recoded: dict[str, str] = {}
    """Maps a pattern for zone codes that the crosswalk has under other codes to a value of `geography.recoded`."""
    filler: str
    """Matches what stands for a blank in any column of an extract."""
    smallest: dict[str, int] = {}
    """Each column's smallest real value. A lower one stands for a blank."""
    household_columns: list[str] = []
    with_decimals: dict[str, dict[str, str]] = {}
    """For a factor that extracts give with a decimal point, the expressions that then replace those in `columns`."""
    crosswalk: dict[str, str]
    """The code of the area and of each level. Zones of a level in `located` lie in one area each."""
    located: list[str]
    columns: dict[str, list[str | dict[str, str]]]
    attributes: dict[str, dict[str, Any]] = {}
    family: list[str] = []
    """Tests for the members of the head's family."""


class Office(Section):
    """One office's file. `households` holds the rules for `compositions`, of which a label takes its first match."""

    name: str
    nation: str | None = None
    """The ISO 3166-1 alpha-3 code of a national office's country."""
    members: list[str] = []
    """The files to take from a zip of several."""
    zones: list[str] = []
    """The columns that may hold zones, best first."""
    level_prefix: str | None = None
    """A pattern whose group captures the prefix of a zone's code that identifies its level."""
    level_lengths: dict[int, str] | None = None
    """Set if the length of a code identifies its level. Codes of the levels named here begin with their parent's."""
    country: str | None = None
    """A pattern whose group captures the country in a zone's code."""
    variable: str | None = None
    """The column that names a long table's cells."""
    row_id: str | None = None
    """The column that numbers the rows of a list of topics that is repeated for each zone."""
    year: str | None = None
    """A pattern whose group captures the year in a column's name."""
    rest: str | None = None
    """A pattern whose group captures the topic of a column or row, in a file of many topics."""
    does_not_apply: str | None = None
    country_codes: dict[str, str] = {}
    """The ISO 3166-1 code of each country for which the office has a code of its own."""
    cities: dict[str, str] = {}
    """Maps a city's code to a pattern for its districts, which are listed beside it."""
    code_and_label: str | None = None
    """The mark between a code and its label, in a download that gives both in each cell."""
    numbered_cell: str | None = None
    """Matches the name of a cell in any table, with the groups `table` and `line`. Line 1 is the table's total."""
    without_labels: str = ""
    """Advice on a table of numbered cells that has neither a recipe nor labels."""
    without_figures: str = "Download it again, for other zones or another year."
    keys: dict[str, Any] = {}
    selected: dict[str, str] = {}
    tables: list[Recipe]
    hierarchy: Hierarchy | None = None
    topics: list[Topic] = []
    compositions: list[Composition] = []
    households: dict[str, Any] = {}
    family: str | None = None
    """A test for the members of the head's family, in the households of `compositions`."""
    sample: Microdata | None = None


@cache
def offices() -> list[Office]:
    files = sorted((file for file in resources.files(__package__).iterdir() if file.name.endswith(".toml")), key=str)
    return [Office.model_validate(tomllib.loads(file.read_text("utf-8"))) for file in files]


def match(pattern: str, text: str) -> re.Match[str] | None:
    """Matches the whole text, ignoring case and reading spaces as underscores, as tidying scripts change both."""
    return re.fullmatch(pattern, text, re.IGNORECASE) or re.fullmatch(pattern, text.replace(" ", "_"), re.IGNORECASE)


def matching(pattern: str | None, texts: Iterable[str]) -> list[str]:
    """Returns the texts that match the pattern."""
    return [text for text in texts if pattern and match(pattern, text)]
