"""A [places.NAME] section once it is read."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from popsmith.model.expression import Expression
from popsmith.stages.homes.buildings import rows_with_ids
from popsmith.stages.homes.columns import X, Y
from popsmith.stages.places.sizes import Sizes
from popsmith.stages.places.spec import PlacesSpec

TABLE_PREFIX = "places_"

GENERATED = "generated_places"
"""The key in run.json of the kinds whose places did not come from a file."""


@dataclass(frozen=True, eq=False)
class Sites:
    """The places of one kind. An area that flows lead to, and that can have no places, is a row with no id or point.

    `zone` is a zone's index, or -1 outside the region, and `zone_codes` its code. `area_codes` are at the level of the
    kind's flows or jobs. `frame` has the columns that `admits` reads.
    """

    ids: pl.Series
    points: np.ndarray
    zone: np.ndarray
    zone_codes: pl.Series
    area_codes: pl.Series
    capacity: np.ndarray
    weight: np.ndarray
    frame: pl.DataFrame

    def __len__(self) -> int:
        return len(self.ids)

    def followed_by(self, other: "Sites") -> "Sites":
        return Sites(
            pl.concat([self.ids, other.ids.cast(self.ids.dtype)]),
            np.vstack([self.points, other.points]),
            np.append(self.zone, other.zone),
            pl.concat([self.zone_codes, other.zone_codes]),
            pl.concat([self.area_codes, other.area_codes]),
            np.append(self.capacity, other.capacity),
            np.append(self.weight, other.weight),
            self.frame.vstack(self.frame.clear(len(other))) if self.frame.width else self.frame,
        )

    def rows_of(self, ids: pl.Series | None, areas: pl.Series | None, length: int) -> np.ndarray:
        """Returns the row of each person's place, or -1. A person without an id may have an area without places."""
        rows, has_id = np.full(length, -1), self.ids.is_not_null().to_numpy()
        if areas is not None and not has_id.all():
            rows = np.append(np.flatnonzero(~has_id), -1)[rows_with_ids(self.area_codes.filter(~has_id), areas)]
        if ids is not None:
            by_id = np.append(np.flatnonzero(has_id), -1)[rows_with_ids(self.ids.drop_nulls(), ids)]
            rows = np.where(ids.is_not_null().to_numpy(), by_id, rows)
        return rows

    def occupancy(self, rows: np.ndarray) -> np.ndarray:
        return np.bincount(rows[rows >= 0], minlength=len(self))


def areas_without_places(codes: list[str]) -> Sites:
    count, text = len(codes), pl.Series(codes, dtype=pl.String)
    nowhere, no_ids = np.full((count, 2), np.nan), pl.Series([None] * count, dtype=pl.Int64)
    return Sites(
        no_ids, nowhere, np.full(count, -1), text, text, np.full(count, np.inf), np.ones(count), pl.DataFrame()
    )


class Flows(NamedTuple):
    """Counts of persons from an area of the region to any area. `codes` are the region's areas, and then the others."""

    codes: tuple[str, ...]
    origin: np.ndarray
    destination: np.ndarray
    persons: np.ndarray


@dataclass(frozen=True, eq=False)
class Kind:
    """One kind of place. With `sizes` it makes its own places, and `sites` has only the areas that can have none.

    `level` is that of the `flows` or `jobs`. A residence is the home of persons outside households. The places are
    numbered if their file has no ids.
    """

    name: str
    spec: PlacesSpec
    who: Expression | None
    admits: Expression | None
    is_residence: bool
    level: str
    sites: Sites
    flows: Flows | None
    sizes: Sizes | None
    jobs: np.ndarray | None
    is_numbered: bool

    @property
    def table(self) -> str:
        return TABLE_PREFIX + self.name

    def column(self, ending: str) -> str:
        return f"{self.name}_{ending}"

    @property
    def columns(self) -> tuple[str, ...]:
        endings = ["id", "x", "y", "km", *["zone"] * self.sites.ids.has_nulls(), *["group"] * bool(self.spec.groups)]
        return (*map(self.column, endings), *((X, Y) if self.is_residence else ()))

    @property
    def person_columns(self) -> frozenset[str]:
        """The columns of persons, or of their households, that decide their place and group."""
        admits = self.admits.columns - {*self.sites.frame.columns} if self.admits else ()
        by = self.spec.groups.by if self.spec.groups else ()
        return frozenset({*(self.who.columns if self.who else ()), *admits, *by})

    def rows_in(self, sites: Sites, persons: pl.DataFrame, length: int) -> np.ndarray:
        """Returns the row among `sites` of each of these persons' places, or -1."""
        ids, areas = (persons.get_column(self.column(ending), default=None) for ending in ("id", "zone"))
        return sites.rows_of(ids, areas, length)
