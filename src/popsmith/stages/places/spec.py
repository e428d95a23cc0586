"""The keys of a [places.NAME] section."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from popsmith.model.settings import Section
from popsmith.read.spec import Layout, Rows, Share, Texts, as_source
from popsmith.stages.homes.spec import SitesSpec

_LARGEST_SIZE = 10_000_000


def _as_sizes(value: Any) -> Any:
    if isinstance(value, bool | float):
        raise ValueError("one size must be a whole number, and a mean size is written { mean = 2.5, sd = 1 }")
    return {"shares": {str(value): 1}} if isinstance(value, int) else as_source(value)


class FlowsSpec(Rows):
    """A file with a row for each pair of areas."""

    origin: str = Field(default="from", alias="from")
    to: str = "to"
    count: str | None = None
    level: str | None = None


class JobsSpec(Rows):
    """A file with a row for each area."""

    zone: str | None = None
    count: str | None = None
    level: str | None = None


class SizesSpec(Layout):
    mean: float | None = Field(default=None, ge=1, le=_LARGEST_SIZE)
    sd: float | None = Field(default=None, ge=0, le=_LARGEST_SIZE)
    shares: dict[str, Annotated[float, Field(ge=0, allow_inf_nan=False)]] | None = None


class GroupsSpec(Section):
    size: int = Field(ge=1)
    by: Texts = []


class PlacesSpec(SitesSpec):
    who: str | None = None
    residence: bool | None = None
    admits: str | None = None
    sizes: Annotated[SizesSpec, BeforeValidator(_as_sizes)] | None = None
    jobs: Annotated[JobsSpec, BeforeValidator(as_source)] | None = None
    flows: Annotated[FlowsSpec, BeforeValidator(as_source)] | None = None
    mean_km: float | None = Field(default=None, gt=0, le=10_000)
    own_zone: Share | None = None
    nearest: bool = False
    groups: GroupsSpec | None = None
