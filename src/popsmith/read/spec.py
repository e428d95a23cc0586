"""The schema of the project file (format 1), as pydantic models whose fields are the file's keys."""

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
    if isinstance(value, str | list):
        return {str(pattern): {} for pattern in _as_list(value)}
    return value


def _as_renaming(value: Any) -> Any:
    return {str(name): name for name in _as_list(value)} if isinstance(value, str | list) else value


def _as_template(value: Any) -> Any:
    return "".join(f"{{{name}}}" for name in value) if isinstance(value, list) else value


Template = Annotated[str, BeforeValidator(_as_template)]
Text = Annotated[str, BeforeValidator(_as_text)]
Texts = Annotated[list[Text], BeforeValidator(_as_list)]
Patterns = Annotated[dict[str, dict[str, Text] | str], BeforeValidator(_as_patterns)]
Share = Annotated[float, Field(ge=0, le=1)]
Renaming = Annotated[dict[str, Text], BeforeValidator(_as_renaming)]


class Source(Section):
    """A file (or, in code, a data frame), with any details of its format that cannot be detected."""

    file: Any = None
    sheet: str | None = None
    member: str | None = None
    encoding: str | None = None
    delimiter: str | None = Field(default=None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    header: Annotated[list[int], BeforeValidator(_as_list)] | None = None
    lines: Texts | None = None
    split: str | None = Field(default=None, min_length=1)
    cut_at: str | None = Field(default=None, min_length=1)


def as_source(value: Any) -> Any:
    return value if isinstance(value, dict | Source) else {"file": value}


class Rows(Source):
    """A file with a row for each record, and which of them to keep."""

    select: dict[str, Texts] = {}
    exclude: dict[str, Texts] = {}


File = Annotated[Rows, BeforeValidator(as_source)]


class Layout(Source):
    """Where the zones, labels and counts are in a file."""

    zone: Text | None = None
    zone_codes: Texts = []
    by: Renaming | None = None
    count: Text | None = None
    columns: Patterns | None = None
    rows: dict[str, Patterns] = {}
    ignore: Texts = []
    select: dict[str, Texts] = {}
    exclude: dict[str, Texts] = {}
    rename: dict[str, dict[str, Text]] = {}
    unknown: Texts = []
    zero: Texts = []
    multiplier: Annotated[float, Field(gt=0, allow_inf_nan=False)] | str = 1.0


class TableSpec(Layout):
    counts: Unit
    name: str | None = None
    level: str | None = None
    where: str | None = None
    sum: str | None = None
    weight: float = Field(default=1.0, gt=0, le=1e6)
    exact: bool = False
    validation: bool = False
    shares: bool = False
    scaled: bool = False
    margins: Text | bool = False
    rounding: int = Field(default=0, ge=0)
    absent: Literal["zero", "unknown"] = "zero"


class Distribution(Layout):
    mean: float | None = Field(default=None, ge=-120, le=120)
    sd: float | None = Field(default=None, gt=0, le=1000)
    shares: dict[str, Annotated[float, Field(ge=0)]] | None = None


class CrossingSpec(Rows):
    """A level that does not nest with the zones: a file of weights, outlines to overlay, or both."""

    weight: str | None = None
    columns: dict[str, Template] = {}
    outlines: str | list[str] | dict[str, str] | None = None
    outlines_key: str | None = None
    outlines_crs: Text | None = None


class GeographySpec(Section):
    levels: Texts = Field(min_length=1)
    crosswalk: File | None = None
    columns: dict[str, Template] = {}
    zones_from_tables: bool = False
    recoded: Texts = []
    geojson: str | None = None
    geojson_key: str | None = None
    crossing: dict[str, CrossingSpec] = {}


class AttributeSpec(Section):
    of: Unit | None = None
    labels: Texts | None = None
    rename: dict[str, Text] = {}
    in_sample: bool = True
    age_profiles: dict[str, Distribution] = {}
    count: str | None = None
    any: str | None = None
    member: str | None = None
    value: str | Literal[True] | None = None


class PersonsSpec(Section):
    role: str | None = None
    age: str | None = None
    sex: str | None = None
    female: Text | None = None
    pyramid: Distribution | None = None
    impossible: Texts = []


class TypeSpec(Section):
    attributes: dict[str, Texts] = {}
    members: dict[str, Text] = Field(min_length=1)
    size: Text = "1+"
    share: float = Field(default=1.0, gt=0)
    private: bool = True
    age_profiles: dict[str, Distribution] = {}
    women: dict[str, Share] = {}


class CouplesSpec(Section):
    roles: Texts = Field(min_length=1, max_length=2)
    age_gap: Distribution | None = None
    gap_between: Literal["sexes", "roles"] = "sexes"
    same_sex_share: float = Field(default=0.01, ge=0, le=1)


class ParentsSpec(Section):
    roles: Texts | None = None
    children: Texts | None = None
    older_by: Text = "15-55"
    age_at_birth: Distribution | None = None
    sibling_spacing: Distribution | None = None


class RelationSpec(Section):
    kind: Literal["partner of", "child of"]
    roles: Texts = Field(min_length=1)
    of: Texts = Field(min_length=1)
    age_gap: Distribution | None = None
    gap_between: Literal["sexes", "roles"] = "sexes"
    same_sex_share: float = Field(default=0.01, ge=0, le=1)
    older_by: Text = "15-55"
    age_at_birth: Distribution | None = None


class HousematesSpec(Section):
    attribute: str
    between: Between = "members"
    who: str | None = None
    share: Share | None = None
    closeness: Share | None = None
    pairs: dict[str, dict[str, Annotated[float, Field(ge=0)]]] | None = None
    table: Annotated[Layout, BeforeValidator(as_source)] | None = None
    always: Literal[True] | list[Text] | None = None


class HouseholdsSpec(Section):
    preset: Literal["ordinary"] | None = None
    country: str | None = None
    year: int | None = Field(default=None, ge=1900, le=2200)
    types: list[TypeSpec] = []
    ages: dict[str, Text] = {}
    age_profiles: dict[str, Distribution] = {}
    women: dict[str, Share] = {}
    housemates: list[HousematesSpec] = []
    couples: CouplesSpec | None = None
    parents: ParentsSpec | None = None
    relations: list[RelationSpec] = []
    max_size: int | None = Field(default=None, ge=1, le=1000)
    open_size_ratio: float | None = Field(default=None, gt=0, lt=1)
    hold_open_size: bool = False


class LinkSpec(Section):
    parent: Literal["households", "families"]
    child: Literal["families", "persons"]
    number: Text
    where: str | None = None
    match: Renaming = {}


class SampleSpec(Section):
    households: File | None = None
    families: File | None = None
    persons: File | None = None
    id: str = "household_id"
    linked: bool | None = None
    weight: str | None = None
    area: str | None = None
    area_column: Template | None = None
    columns: dict[str, str | dict[str, str]] = {}
    outside: str | None = None
    outside_weight: str | None = None
    keep: Texts | None = None
    drop: Texts = []
    missing: dict[str, Texts] = {}
    household_columns: Texts = []
    keep_empty: bool = False
    min_weight: Annotated[float, Field(ge=0)] | str | None = None
    max_weight: Annotated[float, Field(gt=0)] | str | None = None
    min_factor: float | None = Field(default=None, ge=0)
    max_factor: float | None = Field(default=None, gt=0)
    links: list[LinkSpec] = []


class BoundariesSpec(Rows):
    """A file with a row for each overlap of an old zone with a new one."""

    old: str = Field(default="old", alias="from")
    new: str = Field(default="new", alias="to")
    weight: str | None = None


class UpdateSpec(Section):
    boundaries: Annotated[BoundariesSpec, BeforeValidator(as_source)] | None = None


class ProjectSpec(Section):
    format: int
    name: str | None = None
    geography: GeographySpec | None = None
    tables: list[TableSpec] = Field(min_length=1)
    attributes: dict[str, AttributeSpec] = {}
    persons: PersonsSpec = Field(default_factory=PersonsSpec)
    households: HouseholdsSpec = Field(default_factory=HouseholdsSpec)
    sample: SampleSpec | None = None
    update: UpdateSpec = Field(default_factory=UpdateSpec)
    settings: Settings = Field(default_factory=Settings)
    limits: Limits = Field(default_factory=Limits)


_UNION_MEMBERS = ("str", "bool", "constrained-float")
Model = TypeVar("Model", bound=BaseModel)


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
