"""The keys of a [places.NAME] section."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from popsmith.model.settings import Section
from popsmith.read.spec import FilesOrFrames, Layout, Rows, Share, Texts, as_source
from popsmith.stages.homes.spec import SitesSpec

_LARGEST_SIZE = 10_000_000


def _as_sizes(value: Any) -> Any:
    if isinstance(value, bool | float):
        raise ValueError("one size must be a whole number, and a mean size is written { mean = 2.5, sd = 1 }")
    return {"shares": {str(value): 1}} if isinstance(value, int) else as_source(value)


class FlowsSpec(Rows):
    """A file with a row for each pair of areas."""

    origin: str = Field(default="from", alias="from")
    """The column of the areas where persons live."""
    to: str = "to"
    """The column of the areas that they go to."""
    count: str | None = None
    """The column of counts or shares."""
    level: str | None = None
    """The level of the areas, if their codes do not tell."""


class JobsSpec(Rows):
    """A file with a row for each area."""

    zone: str | None = None
    """The column of areas."""
    count: str | None = None
    """The column of the numbers of jobs."""
    level: str | None = None
    """The level of the areas, if their codes do not tell."""


class SizesSpec(Layout):
    """The sizes of generated places. Give `mean` and `sd`, or `shares`, or `file`."""

    file: FilesOrFrames = None
    """A file or, in Python, a frame with a column of sizes or bands and one of counts."""
    mean: float | None = Field(default=None, ge=1, le=_LARGEST_SIZE)
    """The mean of a log-normal distribution of sizes."""
    sd: float | None = Field(default=None, ge=0, le=_LARGEST_SIZE)
    """Its standard deviation."""
    shares: dict[str, Annotated[float, Field(ge=0, allow_inf_nan=False)]] | None = None
    """The share of places in each band of sizes, such as "10-49". Bands must not overlap."""


class GroupsSpec(Section):
    """Splits each place into classes or teams."""

    size: int = Field(ge=1)
    """The most persons in a group."""
    by: Texts = []
    """The attributes in which a group's members are alike."""


class PlacesSpec(SitesSpec):
    """Gives persons a school, a workplace or another kind of place."""

    who: str | None = None
    """An expression for the persons who need a place. Default: everyone."""
    residence: bool | None = None
    """The place is a home for persons outside households. Default: true if `who` allows only them."""
    admits: str | None = None
    """An expression on the person's columns and the place's, which must hold."""
    sizes: Annotated[SizesSpec, BeforeValidator(_as_sizes)] | None = None
    """Without `file`, the sizes of the places to generate: one whole number, or a distribution."""
    jobs: Annotated[JobsSpec, BeforeValidator(as_source)] | None = None
    """For generated places, a file with a row for each area and its number of jobs."""
    flows: Annotated[FlowsSpec, BeforeValidator(as_source)] | None = None
    """Persons choose as these flows do: a file with a row for each pair of areas."""
    mean_km: float | None = Field(default=None, gt=0, le=10_000)
    """Persons choose so that this is their mean distance in a straight line."""
    own_zone: Share | None = None
    """With `mean_km`, the share whose place is in their home zone."""
    nearest: bool = False
    """Persons take the nearest place that admits them and has room."""
    reassign: bool = False
    """In an update, everyone chooses again, and generated places are made anew."""
    groups: GroupsSpec | None = None
