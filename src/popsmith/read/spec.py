"""The schema of the project file (format 1), as pydantic models whose fields are the file's keys.

A key's docstring is what editors show. After changing a model, run scripts/describe_keys.py.
"""

import os
import typing
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from popsmith.model.errors import InputError, nearest, suggest
from popsmith.model.rules import Between
from popsmith.model.settings import Limits, Section, Settings
from popsmith.model.table import Unit

FORMAT = 1


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _as_list(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [value]


def _as_patterns(value: Any) -> Any:
    if isinstance(value, str | list | tuple):
        return {str(pattern): {} for pattern in _as_list(value)}
    return value


def _as_renaming(value: Any) -> Any:
    return {str(name): name for name in _as_list(value)} if isinstance(value, str | list | tuple) else value


def _as_template(value: Any) -> Any:
    return "".join(f"{{{name}}}" for name in value) if isinstance(value, list | tuple) else value


def _as_files(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def _as_file_name(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _is_frame(value: Any) -> bool:
    return hasattr(type(value), "columns")


def _not_a_frame(value: Any) -> Any:
    """Refuses a frame where a list is wanted, as pydantic would take the names of its columns for the list."""
    if _is_frame(value):
        raise ValueError("a frame is not a list")
    return value


FilesOrFrames = Annotated[Any, BeforeValidator(_as_files)]
FileName = Annotated[str, BeforeValidator(_as_file_name)]
Template = Annotated[str, BeforeValidator(_as_template)]
Text = Annotated[str, BeforeValidator(_as_text)]
Texts = Annotated[list[Text], BeforeValidator(_as_list)]
Patterns = Annotated[dict[str, dict[str, Text] | str], BeforeValidator(_as_patterns)]
Share = Annotated[float, Field(ge=0, le=1)]
Renaming = Annotated[dict[str, Text], BeforeValidator(_as_renaming)]


class Source(Section):
    """A file (or, in code, a data frame), with any details of its format that cannot be detected."""

    file: FilesOrFrames = None
    """The file's name, or a list of files with one layout. In Python, a Polars or pandas frame will do."""
    sheet: str | None = None
    """The workbook's sheet. Default: the first visible one of more than one column."""
    member: str | None = None
    """The table to read, in a zip that holds several."""
    encoding: str | None = None
    """The text's encoding, such as "cp1252", if the guess is wrong."""
    delimiter: str | None = Field(default=None, min_length=1, max_length=1)
    """The character between cells, if the guess is wrong."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, if no number in the file settles it."""
    header: Annotated[list[int], BeforeValidator(_as_list)] | None = None
    """The header's line or lines, counted from 1: 7 or [5, 6]."""
    lines: Texts | None = None
    """The lines that are the table, if not all are: "8-12", or a list of such."""
    split: str | None = Field(default=None, min_length=1)
    """The mark at which to split a first column that holds several, as in Eurostat's TSV."""
    cut_at: str | None = Field(default=None, min_length=1)
    """The mark after the code in names and labels, such as ": " in "LU: Luxembourg"."""


def as_source(value: Any) -> Any:
    return value if isinstance(value, dict | Source) else {"file": value}


class Rows(Source):
    """A file with a row for each record, and which of them to keep."""

    select: dict[str, Texts] = {}
    """By column, the labels of the rows to keep."""
    exclude: dict[str, Texts] = {}
    """By column, the labels of the rows to drop."""


File = Annotated[Rows, BeforeValidator(as_source)]


class Layout(Source):
    """Where the zones, labels and counts are in a file."""

    zone: Text | None = None
    """The column of zones."""
    zone_codes: Texts = []
    """Keep only zones whose codes have this form, with wildcards. What is in braces becomes the code."""
    by: Renaming | None = None
    """The columns of labels, or each attribute's column. Other columns are then left out."""
    count: Text | None = None
    """The column of counts."""
    columns: Patterns | None = None
    """For a wide table: patterns such as "Age_{age}_{sex}", or each column's labels or expression."""
    rows: dict[str, Patterns] = {}
    """By column: patterns for its labels, in the forms of `columns`. Rows that match none are left out."""
    ignore: Texts = []
    """Columns to leave out."""
    select: dict[str, Texts] = {}
    """By column, the labels of the rows to keep."""
    exclude: dict[str, Texts] = {}
    """By column, the labels of the rows to drop."""
    rename: dict[str, dict[str, Text]] = {}
    """By attribute or level, old labels to new. Labels with one new name are merged."""
    unknown: Texts = []
    """Further marks of a hidden cell."""
    zero: Texts = []
    """Further marks of an empty cell."""
    multiplier: Annotated[float, Field(gt=0, allow_inf_nan=False)] | str = 1.0
    """What each count is multiplied by: a number, or an expression of the row's columns."""


class TableSpec(Layout):
    """A table of counts, by zone or by a larger area."""

    counts: Unit
    """The unit that the table counts. Only the method pritchard fits families."""
    name: str | None = None
    """The table's name in outputs. Default: the file's."""
    level: str | None = None
    """The level of its areas, or "region". Default: the smallest level that it has a column for."""
    where: str | None = None
    """The table's universe, as an expression. Default: everyone."""
    sum: str | None = None
    """The table holds sums of this expression, not counts. Only reweight and recombine fit sums."""
    weight: float = Field(default=1.0, gt=0, le=1e6)
    """What a miss costs, against other tables."""
    exact: bool = False
    """A miss costs 1,000 times more."""
    validation: bool = False
    """The table is measured, but not fitted."""
    shares: bool = False
    """The cells add up to 1, 100 or 1,000 in each area, and are scaled to a table of counts."""
    scaled: bool = False
    """The counts give only the mix, as those of another year do, and are scaled like `shares`."""
    margins: Text | bool = False
    """The 90% margins of error: a column, a pattern such as "{}_moe", or true for the US Census Bureau's."""
    rounding: int = Field(default=0, ge=0)
    """The base to which counts were randomly rounded."""
    absent: Literal["zero", "unknown"] = "zero"
    """What a cell or zone with no row is: empty, or not published."""


class Distribution(Layout):
    """A distribution over years. Give `mean` and `sd`, or `shares`, or `file`."""

    file: FilesOrFrames = None
    """A file or, in Python, a frame with a column of years or bands and one of counts."""
    mean: float | None = Field(default=None, ge=-120, le=120)
    """The mean of a normal distribution, in years."""
    sd: float | None = Field(default=None, gt=0, le=1000)
    """Its standard deviation, in years."""
    shares: dict[str, Annotated[float, Field(ge=0)]] | None = None
    """The share of each year or band, such as "20-24". The shares may have any total."""


class CrossingSpec(Rows):
    """A level that does not nest with the zones: a file of weights, outlines to overlay, or both."""

    file: FilesOrFrames = None
    """A file or, in Python, a frame with a row for each overlap of this level with another."""
    weight: str | None = None
    """The file's column of shares, dwellings or any other size. Needed if anything lies in two areas."""
    columns: dict[str, Template] = {}
    """By level, the file's column, list of columns or template, where the names differ."""
    outlines: Annotated[FileName | list[FileName] | dict[str, FileName], BeforeValidator(_not_a_frame)] | None = None
    """The file of the level's shapes; or those of the zones and the level, as a list or by level."""
    outlines_key: str | None = None
    """The shapes' column of codes. Default: the level's name."""
    outlines_crs: Text | None = None
    """The shapes' coordinate system, if the files lack it."""


class GeographySpec(Section):
    """The zones, and the larger areas that they lie in."""

    levels: Texts = Field(min_length=1)
    """Nested levels, largest first. Households are placed in the last, whose members are the zones."""
    crosswalk: File | None = None
    """A file with a row for each zone and a column for each level. Default: the tables' zones."""
    columns: dict[str, Template] = {}
    """By level, the crosswalk's column, list of columns or template, such as "US{state}{county}"."""
    zones_from_tables: bool = False
    """Keep only the zones that the tables name."""
    recoded: Texts = []
    """With `zones_from_tables`, the beginnings of codes that have changed, such as "09???"."""
    geojson: FileName | None = None
    """A GeoJSON file of the zones' outlines, for the report's map."""
    geojson_key: str | None = None
    """The property that holds the zone's code. Default: the level's name."""
    crossing: dict[str, CrossingSpec] = {}
    """By name, the levels that do not nest with the zones."""


class AttributeSpec(Section):
    """What the tables do not say about an attribute, or how it follows from a household's members."""

    of: Unit | None = None
    """The unit that has the attribute. Default: the largest that is counted by it."""
    labels: Texts | None = None
    """All its labels. Needed if no table lists them, or tables rightly list different ones."""
    rename: dict[str, Text] = {}
    """Old labels to new, in every table and the sample. Labels with one new name are merged."""
    in_sample: bool = True
    """False if the sample lacks the attribute. It is then added from its tables."""
    age_profiles: dict[str, Distribution] = {}
    """By label, the ages of those who have it."""
    count: str | None = None
    """The attribute is the number of members for whom this expression holds."""
    any: str | None = None
    """The attribute says whether this expression holds for any member."""
    member: str | None = None
    """An expression for the one member whose `value` the household takes."""
    value: str | Literal[True] | None = None
    """With `member`, that member's attribute. Or true, to add NAME_value: a number within the band."""


class PersonsSpec(Section):
    """Which attributes are a person's role, age and sex, and what no person can be."""

    role: str | None = None
    """The attribute that holds each member's role. Default: the one whose labels the types use."""
    age: str | None = None
    """The attribute that holds age. Default: told by its name."""
    sex: str | None = None
    """The attribute that holds sex. Default: told by its name."""
    female: Text | None = None
    """The label of women. Default: told by the labels."""
    pyramid: Distribution | None = None
    """A distribution of single years, which shapes ages within each band."""
    impossible: Texts = []
    """Expressions that no person may meet."""


class TypeSpec(Section):
    """A type of household."""

    attributes: dict[str, Texts] = {}
    """By attribute, the household's label. A list allows any of its labels."""
    members: dict[str, Text] = Field(min_length=1)
    """By role, the number of members, as a band such as 2 or "1+". A role left out is not allowed."""
    size: Text = "1+"
    """The number of persons, as a band."""
    share: float = Field(default=1.0, gt=0)
    """How common the type is, against the others. Default: 1, or 0.03 if it is not private."""
    private: bool = True
    """False for persons outside private households, who count in person tables only."""
    age_profiles: dict[str, Distribution] = {}
    """By role, the distribution of ages in this type."""
    women: dict[str, Share] = {}
    """By role, the share of women in this type."""


class CouplesSpec(Section):
    """The couple of a household's main family."""

    roles: Texts = Field(min_length=1, max_length=2)
    """One role held by both partners, or two roles."""
    age_gap: Distribution | None = None
    """The distribution of the man's age less the woman's. Default: mean 2.2, sd 3.9."""
    gap_between: Literal["sexes", "roles"] = "sexes"
    """With "roles", the gap is the first role's age less the second's."""
    same_sex_share: float = Field(default=0.01, ge=0, le=1)
    """The share of couples whose partners have the same sex."""


class ParentsSpec(Section):
    """The parents and children of a household's main family."""

    roles: Texts | None = None
    """The roles of the parents."""
    children: Texts | None = None
    """The roles of the children."""
    older_by: Text = "15-55"
    """The band that the mother's age less each child's must lie in."""
    age_at_birth: Distribution | None = None
    """The distribution of the mother's age at a birth. Default: mean 29.5, sd 5.5."""
    sibling_spacing: Distribution | None = None
    """The distribution of the years between siblings. Default: mostly 2 to 4."""


class RelationSpec(Section):
    """Partners or children beyond a household's main family."""

    kind: Literal["partner of", "child of"]
    """What the members of `roles` are to those of `of`."""
    roles: Texts = Field(min_length=1)
    """The roles of the partners or children."""
    of: Texts = Field(min_length=1)
    """The roles of their partners or parents."""
    age_gap: Distribution | None = None
    """For partners, the distribution of the man's age less the woman's."""
    gap_between: Literal["sexes", "roles"] = "sexes"
    """With "roles", the gap is the age of the member of `of` less this one's."""
    same_sex_share: float = Field(default=0.01, ge=0, le=1)
    """For partners, the share of couples who have the same sex."""
    older_by: Text = "15-55"
    """For children, the band of years by which at least one member of `of` is older."""
    age_at_birth: Distribution | None = None
    """For children, the distribution of the parent's age at a birth."""


class HousematesSpec(Section):
    """How alike housemates are. Give one of `share`, `closeness`, `pairs`, `table` and `always`."""

    attribute: str
    """The attribute of persons in which they are alike."""
    between: Between = "members"
    """Which pairs of a household's members are meant."""
    who: str | None = None
    """An expression that must hold for both of a pair."""
    share: Share | None = None
    """The share of the region's pairs that have the same label."""
    closeness: Share | None = None
    """From 0, as alike as the tables and chance make them, to 1, always alike."""
    pairs: dict[str, dict[str, Annotated[float, Field(ge=0)]]] | None = None
    """Counts or shares of pairs by their two labels, the parent's first."""
    table: Annotated[Layout, BeforeValidator(as_source)] | None = None
    """The same as `pairs`, from a file with two columns of labels and one of counts."""
    always: Literal[True] | list[Text] | None = None
    """A rule. True: both have the same label. A list: both have one of these labels, or neither has."""


class HouseholdsSpec(Section):
    """Rules and tendencies for who lives with whom."""

    preset: Literal["ordinary"] | None = None
    """Ready-made types, rules and tendencies, which your own keys override."""
    country: str | None = None
    """An ISO 3166-1 alpha-3 code, for that country's households. It implies the preset."""
    year: int | None = Field(default=None, ge=1900, le=2200)
    """The year to take the country's figures from."""
    types: list[TypeSpec] = []
    """The types of household that are allowed."""
    ages: dict[str, Text] = {}
    """By role, the band of ages that is allowed."""
    age_profiles: dict[str, Distribution] = {}
    """By role, the distribution of ages."""
    women: dict[str, Share] = {}
    """By role, the share of women."""
    housemates: list[HousematesSpec] = []
    """The attributes in which housemates are alike."""
    couples: CouplesSpec | None = None
    parents: ParentsSpec | None = None
    relations: list[RelationSpec] = []
    """Further partners and children."""
    max_size: int | None = Field(default=None, ge=1, le=1000)
    """The largest household. Default: 16, or 10 past the start of an open band if that is more."""
    open_size_ratio: float | None = Field(default=None, gt=0, lt=1)
    """Within an open band such as "6+", the households of each size over those one smaller."""
    hold_open_size: bool = False
    """Leave surplus persons out rather than crowd the open band. Default: true only in the preset."""


class LinkSpec(Section):
    """How two unlinked samples fit together, for the method pritchard."""

    parent: Literal["households", "families"]
    """The larger unit."""
    child: Literal["families", "persons"]
    """The unit that it is made of."""
    number: Text
    """How many children a parent has, as an expression on the parent. A test gives 0 or 1."""
    where: str | None = None
    """An expression for the records that may be these children."""
    match: Renaming = {}
    """What the two must agree on: shared columns, or the parent's column for each of the child's."""


class SampleSpec(Section):
    """Records of real households and persons, for the methods that use a sample."""

    households: File | None = None
    """The file of households."""
    families: File | None = None
    """The file of families."""
    persons: File | None = None
    """The file of persons. It is enough on its own."""
    id: str = "household_id"
    """The column that links persons to households."""
    linked: bool | None = None
    """Whether persons are linked to households. Default: true if both files have `id`."""
    weight: str | None = None
    """The column of starting weights. Default: all 1."""
    area: str | None = None
    """The level, or column of the crosswalk, within which a household is used. Default: the region."""
    area_column: Template | None = None
    """The sample's column, list of columns or template for `area`."""
    columns: dict[str, str | dict[str, str]] = {}
    """Further columns to work out, by name: an expression, or one for each label."""
    outside: str | None = None
    """An expression for the household rows that stand for one person outside households."""
    outside_weight: str | None = None
    """The persons' column that weighs those outside households."""
    keep: Texts | None = None
    """The columns to carry into the output, beside those that tables and rules use. Default: all."""
    drop: Texts = []
    """Columns to leave out, with `*` and `?` as wildcards."""
    missing: dict[str, Texts] = {}
    """By column, the codes that stand for a blank."""
    household_columns: Texts = []
    """In one file of persons, further columns that belong to the household."""
    keep_empty: bool = False
    """Keep linked households that have no persons."""
    min_weight: Annotated[float, Field(ge=0)] | str | None = None
    """The fewest copies of a household over all zones: a number, a column or an expression."""
    max_weight: Annotated[float, Field(gt=0)] | str | None = None
    """The most copies of a household over all zones: a number, a column or an expression."""
    min_factor: float | None = Field(default=None, ge=0)
    """The fewest copies, as a multiple of the starting weight once that is scaled to its area."""
    max_factor: float | None = Field(default=None, gt=0)
    """The most copies, as a multiple of the starting weight once that is scaled to its area."""
    links: list[LinkSpec] = []
    """How unlinked samples fit together, for the method pritchard."""


class BoundariesSpec(Rows):
    """A file with a row for each overlap of an old zone with a new one."""

    old: str = Field(default="old", alias="from")
    """The column of old zones."""
    new: str = Field(default="new", alias="to")
    """The column of new zones."""
    weight: str | None = None
    """The column of each overlap's size, such as its dwellings. Default: the new zones' totals decide."""


class UpdateSpec(Section):
    """What an update needs to know about the old population."""

    boundaries: Annotated[BoundariesSpec, BeforeValidator(as_source)] | None = None


class ProjectSpec(Section):
    """A popsmith project."""

    format: int
    """The version of the project file's format."""
    name: str | None = None
    """The project's name, for the report. Default: the file's or folder's name."""
    geography: GeographySpec | None = None
    tables: Annotated[list[TableSpec], BeforeValidator(_not_a_frame)] = Field(min_length=1)
    """The tables of counts. At least one fitted table must be by zone."""
    attributes: dict[str, AttributeSpec] = {}
    """By name, what the tables do not say about an attribute."""
    persons: PersonsSpec = Field(default_factory=PersonsSpec)
    households: HouseholdsSpec = Field(default_factory=HouseholdsSpec)
    sample: SampleSpec | None = None
    update: UpdateSpec = Field(default_factory=UpdateSpec)
    settings: Settings = Field(default_factory=Settings)
    limits: Limits = Field(default_factory=Limits)


_UNION_MEMBERS = ("str", "bool", "constrained-float")
Model = TypeVar("Model", bound=BaseModel)


def refuse_other_format(content: dict[str, Any], readable: int, place: str) -> None:
    """Call it before validating, as a file of a later format would otherwise be refused for its unknown keys."""
    if isinstance(stated := content.get("format"), int) and stated != readable:
        raise InputError(f"{place}: it has format = {stated}, and this popsmith reads {readable}. Upgrade popsmith.")


def validated(model: type[Model], content: Any, place: str) -> Model:
    """Validate `content` as `model`, or raise an error that names each invalid key."""
    try:
        return model.model_validate(content)
    except ValidationError as error:
        raise InputError(*dict.fromkeys(_explained(model, fault, place) for fault in error.errors())) from None


def _explained(model: type[BaseModel], fault: Any, place: str) -> str:
    """Turn one of pydantic's errors into a message for the user."""
    path = [step for step in fault["loc"] if "[" not in str(step) and step not in _UNION_MEMBERS]
    key = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in path).lstrip(".")
    if fault["type"] == "extra_forbidden":
        return f"{place}: unknown key {key!r}. {suggest(str(path[-1]), _keys_at(model, path[:-1]))}"
    if fault["type"] == "missing":
        if similar_key := nearest(str(path[-1]), map(str, fault["input"]), 0.8):
            return f"{place}: the key {key!r} is missing. Add it, or fix {similar_key!r} if that was meant for it."
        return f"{place}: the key {key!r} is missing. Add it" + (f": format = {FORMAT}" if key == "format" else ".")
    if _is_frame(fault["input"]):
        is_outlines = not {"outlines", "geojson"}.isdisjoint(path)
        remedy = "Save it as GeoJSON, and name that file." if is_outlines else "Give it as a section's 'file'."
        return f"{place}, key {key!r}: a frame will not do. {remedy}"
    wanted = "Input should be a section of keys" if fault["type"] == "model_type" else fault["msg"]
    return f"{place}, key {key!r}: {str(fault['input'])[:60]!r} will not do. {wanted}."


def _keys_at(model: type[BaseModel], path: list[Any]) -> list[str]:
    """Return the keys that are allowed in the section at `path`."""
    for step in path:
        if step in model.model_fields:
            model = _section_in(model.model_fields[step].annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _section_in(annotation: Any) -> type[BaseModel] | None:
    """Return the first model found in a type annotation, or None."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)
