"""The keys of the [homes] section."""

from typing import Any

from popsmith.model.settings import Section
from popsmith.read.spec import Text


class HomeRuleSpec(Section):
    households: str
    buildings: str
    strict: bool | None = None


class SitesSpec(Section):
    """The keys that describe a file of buildings or of places."""

    file: Any = None
    layer: str | None = None
    id: str | None = None
    zone: str | None = None
    x: str | None = None
    y: str | None = None
    crs: Text | None = None
    where: str | None = None
    capacity: Text | None = None
    weight: Text | None = None


class HomesSpec(SitesSpec):
    rules: list[HomeRuleSpec] = []
    outlines: str | None = None
    outlines_layer: str | None = None
    outlines_key: str | None = None
    outlines_crs: Text | None = None
