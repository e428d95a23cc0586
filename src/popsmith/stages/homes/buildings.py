"""Where households may be placed: buildings, and failing those the zones' outlines."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from popsmith.model.expression import Expression

BUILDING, X, Y = HOME_COLUMNS = ("building_id", "x", "y")


@dataclass(frozen=True, eq=False)
class Buildings:
    """In order of zone: zone z has those from `starts[z]` up to `starts[z + 1]`. `suits` is by rule and building."""

    ids: pl.Series
    points: np.ndarray
    starts: np.ndarray
    weight: np.ndarray
    capacity: np.ndarray
    suits: np.ndarray


@dataclass(frozen=True, eq=False)
class Homes:
    """A household goes by the first of `rules` that holds for it. `triangles` fill each zone's outline.

    `bounds` are the least and the greatest point. `crs` is None where the files do not say.
    """

    buildings: Buildings | None
    rules: tuple[Expression, ...]
    triangles: dict[int, np.ndarray]
    bounds: np.ndarray
    crs: str | None
    in_degrees: bool
