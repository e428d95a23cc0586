"""A type for each section of a project, so that editors complete and check `popsmith.define`.

Each is a `TypedDict` with the keys of the project file, so `Table(file=frame, counts="persons")` is the plain dict
`{"file": frame, "counts": "persons"}`. Python reserves the word `from`, so that key is given in a plain dict.
"""

# Written by scripts/describe_keys.py. Change the models that it reads, and not this file.

import os
from collections.abc import Mapping, Sequence
from inspect import Parameter, Signature
from typing import Any, Literal, Protocol, Required, TypeAlias, TypedDict, TypeVar, dataclass_transform

import polars as pl

__all__ = [
    "Attribute",
    "Boundaries",
    "Couples",
    "Crossing",
    "Distribution",
    "File",
    "Flows",
    "GargiuloSettings",
    "Geography",
    "Groups",
    "HomeRule",
    "Homes",
    "HouseholdType",
    "Households",
    "Housemates",
    "HuynhSettings",
    "IpuSettings",
    "Jobs",
    "Layout",
    "Limits",
    "Link",
    "Parents",
    "Persons",
    "Places",
    "PritchardSettings",
    "RecombineSettings",
    "Relation",
    "Rows",
    "Sample",
    "Settings",
    "Sizes",
    "Table",
    "Text",
    "Update",
]

_Section = TypeVar("_Section")


@dataclass_transform(kw_only_default=True)
def _with_keywords(section: _Section) -> _Section:
    """Shows the keys as parameters to Jedi and notebooks, which do not know how a `TypedDict` is called."""
    typed_dict: Any = section
    typed_dict.__signature__ = Signature(
        [
            Parameter(
                key, Parameter.KEYWORD_ONLY, default=Parameter.empty if key in typed_dict.__required_keys__ else ...
            )
            for key in typed_dict.__annotations__
            if key != "from"
        ]
    )
    return section


class _PandasFrame(Protocol):
    """Stands for `pandas.DataFrame`, which would let any value pass where pandas or its stubs are not installed."""

    @property
    def columns(self) -> Any: ...

    @property
    def reset_index(self) -> Any: ...


File: TypeAlias = str | os.PathLike[str] | pl.DataFrame | pl.LazyFrame | _PandasFrame
"""A file's name or path, or a Polars or pandas frame. The named levels of a pandas index count as columns."""

Text: TypeAlias = str | int
"""Text, or a whole number that stands for its digits."""


@_with_keywords
class _SourceKeys(TypedDict, total=False):
    """Keys that several sections have."""

    sheet: str | None
    """The workbook's sheet. Default: the first visible one of more than one column."""
    member: str | None
    """The table to read, in a zip that holds several."""
    encoding: str | None
    """The text's encoding, such as "cp1252", if the guess is wrong."""
    delimiter: str | None
    """The character between cells, if the guess is wrong."""
    decimal: Literal[".", ","] | None
    """The decimal mark, if no number in the file settles it."""
    header: int | Sequence[int] | None
    """The header's line or lines, counted from 1: 7 or [5, 6]."""
    lines: Text | Sequence[Text] | None
    """The lines that are the table, if not all are: "8-12", or a list of such."""
    split: str | None
    """The mark at which to split a first column that holds several, as in Eurostat's TSV."""
    cut_at: str | None
    """The mark after the code in names and labels, such as ": " in "LU: Luxembourg"."""


@_with_keywords
class _RowsKeys(_SourceKeys, total=False):
    """Keys that several sections have."""

    select: Mapping[str, Text | Sequence[Text]]
    """By column, the labels of the rows to keep."""
    exclude: Mapping[str, Text | Sequence[Text]]
    """By column, the labels of the rows to drop."""


@_with_keywords
class Rows(_RowsKeys, total=False):
    """A file with a row for each record, and which of them to keep."""

    file: Required[File | Sequence[File]]
    """The file's name, or a list of files with one layout. In Python, a Polars or pandas frame will do."""


@_with_keywords
class Crossing(_RowsKeys, total=False):
    """A level that does not nest with the zones: a file of weights, outlines to overlay, or both."""

    file: File | Sequence[File]
    """A file or, in Python, a frame with a row for each overlap of this level with another."""
    weight: str | None
    """The file's column of shares, dwellings or any other size. Needed if anything lies in two areas."""
    columns: Mapping[str, str | Sequence[Text]]
    """By level, the file's column, list of columns or template, where the names differ."""
    outlines: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Mapping[str, str | os.PathLike[str]] | None
    """The file of the level's shapes; or those of the zones and the level, as a list or by level."""
    outlines_key: str | None
    """The shapes' column of codes. Default: the level's name."""
    outlines_crs: Text | None
    """The shapes' coordinate system, if the files lack it."""


@_with_keywords
class Geography(TypedDict, total=False):
    """The zones, and the larger areas that they lie in."""

    levels: Required[Text | Sequence[Text]]
    """Nested levels, largest first. Households are placed in the last, whose members are the zones."""
    crosswalk: File | Sequence[File] | Rows | None
    """A file with a row for each zone and a column for each level. Default: the tables' zones."""
    columns: Mapping[str, str | Sequence[Text]]
    """By level, the crosswalk's column, list of columns or template, such as "US{state}{county}"."""
    zones_from_tables: bool
    """Keep only the zones that the tables name. Default: `False`."""
    recoded: Text | Sequence[Text]
    """With `zones_from_tables`, the beginnings of codes that have changed, such as "09???"."""
    geojson: str | os.PathLike[str] | None
    """A GeoJSON file of the zones' outlines, for the report's map."""
    geojson_key: str | None
    """The property that holds the zone's code. Default: the level's name."""
    crossing: Mapping[str, Crossing]
    """By name, the levels that do not nest with the zones."""


@_with_keywords
class _LayoutKeys(_SourceKeys, total=False):
    """Keys that several sections have."""

    zone: Text | None
    """The column of zones."""
    zone_codes: Text | Sequence[Text]
    """Keep only zones whose codes have this form, with wildcards. What is in braces becomes the code."""
    by: str | Sequence[Text] | Mapping[str, Text] | None
    """The columns of labels, or each attribute's column. Other columns are then left out."""
    count: Text | None
    """The column of counts."""
    columns: str | Sequence[Text] | Mapping[str, Mapping[str, Text] | str] | None
    """For a wide table: patterns such as "Age_{age}_{sex}", or each column's labels or expression."""
    rows: Mapping[str, str | Sequence[Text] | Mapping[str, Mapping[str, Text] | str]]
    """By column: patterns for its labels, in the forms of `columns`. Rows that match none are left out."""
    ignore: Text | Sequence[Text]
    """Columns to leave out."""
    select: Mapping[str, Text | Sequence[Text]]
    """By column, the labels of the rows to keep."""
    exclude: Mapping[str, Text | Sequence[Text]]
    """By column, the labels of the rows to drop."""
    rename: Mapping[str, Mapping[str, Text]]
    """By attribute or level, old labels to new. Labels with one new name are merged."""
    unknown: Text | Sequence[Text]
    """Further marks of a hidden cell."""
    zero: Text | Sequence[Text]
    """Further marks of an empty cell."""
    multiplier: float | str
    """What each count is multiplied by: a number, or an expression of the row's columns. Default: `1.0`."""


@_with_keywords
class Table(_LayoutKeys, total=False):
    """A table of counts, by zone or by a larger area."""

    file: Required[File | Sequence[File]]
    """The file's name, or a list of files with one layout. In Python, a Polars or pandas frame will do."""
    counts: Required[Literal["households", "families", "persons"]]
    """The unit that the table counts. Only the method pritchard fits families."""
    name: str | None
    """The table's name in outputs. Default: the file's."""
    level: str | None
    """The level of its areas, or "region". Default: the smallest level that it has a column for."""
    where: str | None
    """The table's universe, as an expression. Default: everyone."""
    sum: str | None
    """The table holds sums of this expression, not counts. Only reweight and recombine fit sums."""
    weight: float
    """What a miss costs, against other tables. Default: `1.0`."""
    exact: bool
    """A miss costs 1,000 times more. Default: `False`."""
    validation: bool
    """The table is measured, but not fitted. Default: `False`."""
    shares: bool
    """The cells add up to 1, 100 or 1,000 in each area, and are scaled to a table of counts. Default: `False`."""
    scaled: bool
    """The counts give only the mix, as those of another year do, and are scaled like `shares`. Default: `False`."""
    margins: Text | bool
    """The 90% margins of error: a column, a pattern such as "{}_moe", or true for the US Census Bureau's. Default:
    `False`."""
    rounding: int
    """The base to which counts were randomly rounded. Default: `0`."""
    absent: Literal["zero", "unknown"]
    """What a cell or zone with no row is: empty, or not published. Default: `"zero"`."""


@_with_keywords
class Distribution(_LayoutKeys, total=False):
    """A distribution over years. Give `mean` and `sd`, or `shares`, or `file`."""

    file: File | Sequence[File]
    """A file or, in Python, a frame with a column of years or bands and one of counts."""
    mean: float | None
    """The mean of a normal distribution, in years."""
    sd: float | None
    """Its standard deviation, in years."""
    shares: Mapping[str, float] | None
    """The share of each year or band, such as "20-24". The shares may have any total."""


@_with_keywords
class Attribute(TypedDict, total=False):
    """What the tables do not say about an attribute, or how it follows from a household's members."""

    of: Literal["households", "families", "persons"] | None
    """The unit that has the attribute. Default: the largest that is counted by it."""
    labels: Text | Sequence[Text] | None
    """All its labels. Needed if no table lists them, or tables rightly list different ones."""
    rename: Mapping[str, Text]
    """Old labels to new, in every table and the sample. Labels with one new name are merged."""
    in_sample: bool
    """False if the sample lacks the attribute. It is then added from its tables. Default: `True`."""
    age_profiles: Mapping[str, Distribution]
    """By label, the ages of those who have it."""
    count: str | None
    """The attribute is the number of members for whom this expression holds."""
    any: str | None
    """The attribute says whether this expression holds for any member."""
    member: str | None
    """An expression for the one member whose `value` the household takes."""
    value: str | Literal[True] | None
    """With `member`, that member's attribute. Or true, to add NAME_value: a number within the band."""


@_with_keywords
class Persons(TypedDict, total=False):
    """Which attributes are a person's role, age and sex, and what no person can be."""

    role: str | None
    """The attribute that holds each member's role. Default: the one whose labels the types use."""
    age: str | None
    """The attribute that holds age. Default: told by its name."""
    sex: str | None
    """The attribute that holds sex. Default: told by its name."""
    female: Text | None
    """The label of women. Default: told by the labels."""
    pyramid: Distribution | None
    """A distribution of single years, which shapes ages within each band."""
    impossible: Text | Sequence[Text]
    """Expressions that no person may meet."""


@_with_keywords
class HouseholdType(TypedDict, total=False):
    """A type of household."""

    attributes: Mapping[str, Text | Sequence[Text]]
    """By attribute, the household's label. A list allows any of its labels."""
    members: Required[Mapping[str, Text]]
    """By role, the number of members, as a band such as 2 or "1+". A role left out is not allowed."""
    size: Text
    """The number of persons, as a band. Default: `"1+"`."""
    share: float
    """How common the type is, against the others. Default: 1, or 0.03 if it is not private."""
    private: bool
    """False for persons outside private households, who count in person tables only. Default: `True`."""
    age_profiles: Mapping[str, Distribution]
    """By role, the distribution of ages in this type."""
    women: Mapping[str, float]
    """By role, the share of women in this type."""


@_with_keywords
class Layout(_LayoutKeys, total=False):
    """Where the zones, labels and counts are in a file."""

    file: Required[File | Sequence[File]]
    """The file's name, or a list of files with one layout. In Python, a Polars or pandas frame will do."""


@_with_keywords
class Housemates(TypedDict, total=False):
    """How alike housemates are. Give one of `share`, `closeness`, `pairs`, `table` and `always`."""

    attribute: Required[str]
    """The attribute of persons in which they are alike."""
    between: Literal["partners", "parents and children", "members"]
    """Which pairs of a household's members are meant. Default: `"members"`."""
    who: str | None
    """An expression that must hold for both of a pair."""
    share: float | None
    """The share of the region's pairs that have the same label."""
    closeness: float | None
    """From 0, as alike as the tables and chance make them, to 1, always alike."""
    pairs: Mapping[str, Mapping[str, float]] | None
    """Counts or shares of pairs by their two labels, the parent's first."""
    table: File | Sequence[File] | Layout | None
    """The same as `pairs`, from a file with two columns of labels and one of counts."""
    always: Literal[True] | Sequence[Text] | None
    """A rule. True: both have the same label. A list: both have one of these labels, or neither has."""


@_with_keywords
class Couples(TypedDict, total=False):
    """The couple of a household's main family."""

    roles: Required[Text | Sequence[Text]]
    """One role held by both partners, or two roles."""
    age_gap: Distribution | None
    """The distribution of the man's age less the woman's. Default: mean 2.2, sd 3.9."""
    gap_between: Literal["sexes", "roles"]
    """With "roles", the gap is the first role's age less the second's. Default: `"sexes"`."""
    same_sex_share: float
    """The share of couples whose partners have the same sex. Default: `0.01`."""


@_with_keywords
class Parents(TypedDict, total=False):
    """The parents and children of a household's main family."""

    roles: Text | Sequence[Text] | None
    """The roles of the parents."""
    children: Text | Sequence[Text] | None
    """The roles of the children."""
    older_by: Text
    """The band that the mother's age less each child's must lie in. Default: `"15-55"`."""
    age_at_birth: Distribution | None
    """The distribution of the mother's age at a birth. Default: mean 29.5, sd 5.5."""
    sibling_spacing: Distribution | None
    """The distribution of the years between siblings. Default: mostly 2 to 4."""


@_with_keywords
class Relation(TypedDict, total=False):
    """Partners or children beyond a household's main family."""

    kind: Required[Literal["partner of", "child of"]]
    """What the members of `roles` are to those of `of`."""
    roles: Required[Text | Sequence[Text]]
    """The roles of the partners or children."""
    of: Required[Text | Sequence[Text]]
    """The roles of their partners or parents."""
    age_gap: Distribution | None
    """For partners, the distribution of the man's age less the woman's."""
    gap_between: Literal["sexes", "roles"]
    """With "roles", the gap is the age of the member of `of` less this one's. Default: `"sexes"`."""
    same_sex_share: float
    """For partners, the share of couples who have the same sex. Default: `0.01`."""
    older_by: Text
    """For children, the band of years by which at least one member of `of` is older. Default: `"15-55"`."""
    age_at_birth: Distribution | None
    """For children, the distribution of the parent's age at a birth."""


@_with_keywords
class Households(TypedDict, total=False):
    """Rules and tendencies for who lives with whom."""

    preset: Literal["ordinary"] | None
    """Ready-made types, rules and tendencies, which your own keys override."""
    country: str | None
    """An ISO 3166-1 alpha-3 code, for that country's households. It implies the preset."""
    year: int | None
    """The year to take the country's figures from."""
    types: Sequence[HouseholdType]
    """The types of household that are allowed."""
    ages: Mapping[str, Text]
    """By role, the band of ages that is allowed."""
    age_profiles: Mapping[str, Distribution]
    """By role, the distribution of ages."""
    women: Mapping[str, float]
    """By role, the share of women."""
    housemates: Sequence[Housemates]
    """The attributes in which housemates are alike."""
    couples: Couples | None
    """The couple of a household's main family."""
    parents: Parents | None
    """The parents and children of a household's main family."""
    relations: Sequence[Relation]
    """Further partners and children."""
    max_size: int | None
    """The largest household. Default: 16, or 10 past the start of an open band if that is more."""
    open_size_ratio: float | None
    """Within an open band such as "6+", the households of each size over those one smaller."""
    hold_open_size: bool
    """Leave surplus persons out rather than crowd the open band. Default: true only in the preset."""


@_with_keywords
class Link(TypedDict, total=False):
    """How two unlinked samples fit together, for the method pritchard."""

    parent: Required[Literal["households", "families"]]
    """The larger unit."""
    child: Required[Literal["families", "persons"]]
    """The unit that it is made of."""
    number: Required[Text]
    """How many children a parent has, as an expression on the parent. A test gives 0 or 1."""
    where: str | None
    """An expression for the records that may be these children."""
    match: str | Sequence[Text] | Mapping[str, Text]
    """What the two must agree on: shared columns, or the parent's column for each of the child's."""


@_with_keywords
class Sample(TypedDict, total=False):
    """Records of real households and persons, for the methods that use a sample."""

    households: File | Sequence[File] | Rows | None
    """The file of households."""
    families: File | Sequence[File] | Rows | None
    """The file of families."""
    persons: File | Sequence[File] | Rows | None
    """The file of persons. It is enough on its own."""
    id: str
    """The column that links persons to households. Default: `"household_id"`."""
    linked: bool | None
    """Whether persons are linked to households. Default: true if both files have `id`."""
    weight: str | None
    """The column of starting weights. Default: all 1."""
    area: str | None
    """The level, or column of the crosswalk, within which a household is used. Default: the region."""
    area_column: str | Sequence[Text] | None
    """The sample's column, list of columns or template for `area`."""
    columns: Mapping[str, str | Mapping[str, str]]
    """Further columns to work out, by name: an expression, or one for each label."""
    outside: str | None
    """An expression for the household rows that stand for one person outside households."""
    outside_weight: str | None
    """The persons' column that weighs those outside households."""
    keep: Text | Sequence[Text] | None
    """The columns to carry into the output, beside those that tables and rules use. Default: all."""
    drop: Text | Sequence[Text]
    """Columns to leave out, with `*` and `?` as wildcards."""
    missing: Mapping[str, Text | Sequence[Text]]
    """By column, the codes that stand for a blank."""
    household_columns: Text | Sequence[Text]
    """In one file of persons, further columns that belong to the household."""
    keep_empty: bool
    """Keep linked households that have no persons. Default: `False`."""
    min_weight: float | str | None
    """The fewest copies of a household over all zones: a number, a column or an expression."""
    max_weight: float | str | None
    """The most copies of a household over all zones: a number, a column or an expression."""
    min_factor: float | None
    """The fewest copies, as a multiple of the starting weight once that is scaled to its area."""
    max_factor: float | None
    """The most copies, as a multiple of the starting weight once that is scaled to its area."""
    links: Sequence[Link]
    """How unlinked samples fit together, for the method pritchard."""


_BoundariesFrom = TypedDict("_BoundariesFrom", {"from": str}, total=False)


@_with_keywords
class Boundaries(_RowsKeys, _BoundariesFrom, total=False):
    """A file with a row for each overlap of an old zone with a new one.

    The key `from`: The column of old zones. Default: `"old"`.
    """

    file: Required[File | Sequence[File]]
    """The file's name, or a list of files with one layout. In Python, a Polars or pandas frame will do."""
    to: str
    """The column of new zones. Default: `"new"`."""
    weight: str | None
    """The column of each overlap's size, such as its dwellings. Default: the new zones' totals decide."""


@_with_keywords
class Update(TypedDict, total=False):
    """What an update needs to know about the old population."""

    boundaries: File | Sequence[File] | Boundaries | None
    """A file with a row for each overlap of an old zone with a new one."""


@_with_keywords
class RecombineSettings(TypedDict, total=False):
    """The settings of the method recombine."""

    copied: list[str]
    """Columns that are always copied from a sample record."""


@_with_keywords
class IpuSettings(TypedDict, total=False):
    """The settings of the method ipu."""

    draws: int
    """How many populations are drawn, of which the best is kept. Default: `100`."""
    tolerance: float
    """Stop when a pass changes the mean relative deviation by no more than this. Default: `1e-07`."""
    max_passes: int
    """The most passes over the tables. Default: `1000`."""


@_with_keywords
class PritchardSettings(TypedDict, total=False):
    """The settings of the method pritchard."""

    multizone: bool
    """Fit the zones of a sample area together. False fits each alone. Default: `True`."""
    draws: Literal["random", "systematic"]
    """With "systematic", the draws are spaced evenly through the weights, which fits small zones better. Default:
    `"random"`."""
    max_passes: int
    """The most passes of each fit. Default: `100`."""


@_with_keywords
class GargiuloSettings(TypedDict, total=False):
    """The settings of the method gargiulo."""

    form: Literal[2010, 2013]
    """The paper to follow. In 2013's the list of households gives type and size, and in 2010's only size. Default:
    `2013`."""
    trials: int
    """The most trials for each household. Default: `1000`."""
    repeats: int
    """How many fillings to choose from. Default: `100`."""
    derive: bool
    """Count the tables that the method needs from a run of assemble. Default: `False`."""


@_with_keywords
class HuynhSettings(TypedDict, total=False):
    """The settings of the method huynh."""

    trace: bool
    """Write both errors after each step of the second stage, and plot them in the report. Default: `False`."""


@_with_keywords
class Settings(TypedDict, total=False):
    """The method, and how it runs."""

    method: Literal["auto", "assemble", "reweight", "recombine", "gargiulo", "huynh", "ipu", "pritchard"]
    """The method of synthesis. With "auto", it is chosen by what the project has. Default: `"auto"`."""
    seed: int
    """The same seed gives the same population. Default: `0`."""
    effort: float
    """Scales the search of assemble and reweight. More is slower and closer. Default: `1.0`."""
    weights_only: bool
    """Give fractional weights of the sample, and no population. Default: `False`."""
    keep_weights: bool
    """Write the weights beside the population. Default: `False`."""
    recombine: RecombineSettings
    """The settings of the method recombine."""
    ipu: IpuSettings
    """The settings of the method ipu."""
    pritchard: PritchardSettings
    """The settings of the method pritchard."""
    gargiulo: GargiuloSettings
    """The settings of the method gargiulo."""
    huynh: HuynhSettings
    """The settings of the method huynh."""


@_with_keywords
class Limits(TypedDict, total=False):
    """Bounds on the input. What is past one is refused before memory is taken for it."""

    file_bytes: int
    """The most bytes in one file. Default: `2000000000`."""
    unpacked_bytes: int
    """The most bytes that an archive or workbook unpacks to. Default: `2000000000`."""
    cells: int
    """The most cells in a file or a table. Default: `300000000`."""
    combinations: int
    """The most combinations of household types with sizes, or with roles, sexes and age classes. Default: `5000000`."""
    expression_depth: int
    """The deepest nesting in an expression. Default: `50`."""
    persons: int
    """The most persons in the region. Default: `2000000000`."""
    persons_per_zone: int
    """The most persons in one zone. Default: `50000000`."""


@_with_keywords
class HomeRule(TypedDict, total=False):
    """Which buildings some households live in."""

    households: Required[str]
    """An expression for the households that the rule applies to."""
    buildings: Required[str]
    """An expression for the buildings that they live in."""
    strict: bool | None
    """Whether those left over are kept out of other buildings. Default: only if the zone has an outline."""


@_with_keywords
class _SitesKeys(TypedDict, total=False):
    """Keys that several sections have."""

    layer: str | None
    """The layer to read, in a file that has several."""
    id: str | None
    """The column of ids. Without one, the rows are numbered from 1."""
    zone: str | None
    """The column of zones. Default: one named as the smallest level, or else the outline that a site is in."""
    x: str | None
    """A table's column of eastings or longitudes, unless it has a usual name."""
    y: str | None
    """A table's column of northings or latitudes, unless it has a usual name."""
    crs: Text | None
    """The coordinate system, such as "EPSG:27700", where the file does not say."""
    where: str | None
    """An expression for the rows to use."""
    capacity: Text | None
    """A column or expression: the most households in a building, or persons in a place."""
    weight: Text | None
    """A column or expression: how many a site draws. Default: the capacity, or else equal shares."""


@_with_keywords
class Homes(_SitesKeys, total=False):
    """Places households in buildings, or at points inside their zones."""

    file: File | Sequence[File]
    """A map, or a table with coordinates. In Python, a Polars, pandas or GeoPandas frame will do."""
    rules: Sequence[HomeRule]
    """Which buildings some households live in. The first rule that a household meets applies."""
    outlines: str | os.PathLike[str] | None
    """The file of the zones' shapes. Default: `geography.geojson`."""
    outlines_layer: str | None
    """The layer of the shapes, in a file that has several."""
    outlines_key: str | None
    """The shapes' column of codes. Default: the smallest level's name."""
    outlines_crs: Text | None
    """The shapes' coordinate system, where the file does not say."""


@_with_keywords
class Sizes(_LayoutKeys, total=False):
    """The sizes of generated places. Give `mean` and `sd`, or `shares`, or `file`."""

    file: File | Sequence[File]
    """A file or, in Python, a frame with a column of sizes or bands and one of counts."""
    mean: float | None
    """The mean of a log-normal distribution of sizes."""
    sd: float | None
    """Its standard deviation."""
    shares: Mapping[str, float] | None
    """The share of places in each band of sizes, such as "10-49". Bands must not overlap."""


@_with_keywords
class Jobs(_RowsKeys, total=False):
    """A file with a row for each area."""

    file: Required[File | Sequence[File]]
    """The file's name, or a list of files with one layout. In Python, a Polars or pandas frame will do."""
    zone: str | None
    """The column of areas."""
    count: str | None
    """The column of the numbers of jobs."""
    level: str | None
    """The level of the areas, if their codes do not tell."""


_FlowsFrom = TypedDict("_FlowsFrom", {"from": str}, total=False)


@_with_keywords
class Flows(_RowsKeys, _FlowsFrom, total=False):
    """A file with a row for each pair of areas.

    The key `from`: The column of the areas where persons live. Default: `"from"`.
    """

    file: Required[File | Sequence[File]]
    """The file's name, or a list of files with one layout. In Python, a Polars or pandas frame will do."""
    to: str
    """The column of the areas that they go to. Default: `"to"`."""
    count: str | None
    """The column of counts or shares."""
    level: str | None
    """The level of the areas, if their codes do not tell."""


@_with_keywords
class Groups(TypedDict, total=False):
    """Splits each place into classes or teams."""

    size: Required[int]
    """The most persons in a group."""
    by: Text | Sequence[Text]
    """The attributes in which a group's members are alike."""


@_with_keywords
class Places(_SitesKeys, total=False):
    """Gives persons a school, a workplace or another kind of place."""

    file: File | Sequence[File]
    """A map, or a table with coordinates. In Python, a Polars, pandas or GeoPandas frame will do."""
    who: str | None
    """An expression for the persons who need a place. Default: everyone."""
    residence: bool | None
    """The place is a home for persons outside households. Default: true if `who` allows only them."""
    admits: str | None
    """An expression on the person's columns and the place's, which must hold."""
    sizes: int | File | Sequence[File] | Sizes | None
    """Without `file`, the sizes of the places to generate: one whole number, or a distribution."""
    jobs: File | Sequence[File] | Jobs | None
    """For generated places, a file with a row for each area and its number of jobs."""
    flows: File | Sequence[File] | Flows | None
    """Persons choose as these flows do: a file with a row for each pair of areas."""
    mean_km: float | None
    """Persons choose so that this is their mean distance in a straight line."""
    own_zone: float | None
    """With `mean_km`, the share whose place is in their home zone."""
    nearest: bool
    """Persons take the nearest place that admits them and has room. Default: `False`."""
    reassign: bool
    """In an update, everyone chooses again, and generated places are made anew. Default: `False`."""
    groups: Groups | None
    """Splits each place into classes or teams."""
