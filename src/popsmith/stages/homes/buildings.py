"""Where households may be placed: buildings, and failing those the zones' outlines."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from popsmith.model.columns import Columns
from popsmith.model.expression import Expression
from popsmith.model.geography import Geography


def smallest_areas(geography: Geography) -> Geography:
    """Returns the geography whose zones hold the homes. With crossing levels, these are the pieces."""
    return geography.crossing.pieces if geography.crossing else geography


def rows_with_ids(known: pl.Series, ids: pl.Series) -> np.ndarray:
    """The position of each id among the `known` ones, or -1. A stored id may have become text, or a float."""
    if not known.dtype == ids.dtype == pl.Int64:
        known, ids = (series.cast(pl.String).str.strip_suffix(".0") for series in (known, ids))
    if known.is_empty():
        return np.full(len(ids), -1)
    return ids.replace_strict(known, np.arange(len(known)), default=-1, return_dtype=pl.Int64).to_numpy(writable=True)


@dataclass(frozen=True, eq=False)
class Buildings:
    """The buildings, sorted by zone: zone z has the rows from `starts[z]` up to `starts[z + 1]`.

    `allowed_by_rule[rule, building]` says whether the households under that rule may live in that building.
    """

    ids: pl.Series
    points: np.ndarray
    starts: np.ndarray
    weight: np.ndarray
    capacity: np.ndarray
    allowed_by_rule: np.ndarray

    def rows_of(self, ids: pl.Series) -> np.ndarray:
        return rows_with_ids(self.ids, ids)

    def allows(self, rule: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Whether each household's rule allows the building in its row. One beyond the last rule allows any."""
        return np.vstack([self.allowed_by_rule, np.ones(len(self.ids), bool)])[rule, rows]

    def occupancy(self, rows: np.ndarray) -> np.ndarray:
        """How many households each building has, from the row of each household's building."""
        return np.bincount(rows[rows >= 0], minlength=len(self.ids)).astype(float)


@dataclass(frozen=True, eq=False)
class Housing:
    """The [homes] section once it is read. A household follows the first of `rules` whose condition it meets.

    `triangles` is a triangulation of each zone's outline. `bounds` holds the minimum and the maximum (x, y). `crs` is
    None if the files do not give a coordinate system.
    """

    buildings: Buildings | None
    rules: tuple[Expression, ...]
    outlines: np.ndarray
    triangles: dict[int, np.ndarray]
    bounds: np.ndarray
    crs: str | None
    in_degrees: bool
    strict: tuple[bool | None, ...] = ()

    def may_break(self, rule: np.ndarray, zones: np.ndarray) -> np.ndarray:
        """Marks the households that may take any building of their zone, once those of their rule are full.

        Unless its `strict` says otherwise, a rule gives way only where there is no outline to put a point in.
        """
        always, never = (np.array([*(s is value for s in self.strict), value]) for value in (False, True))
        return always[rule] | (~never[rule] & ~np.isin(zones, list(self.triangles)))

    def rule_of(self, households: Columns) -> np.ndarray:
        """The first rule that holds for each household, or the number of rules where none does."""
        rule = np.full(households.length, len(self.rules))
        for index, condition in reversed(list(enumerate(self.rules))):
            rule[households.holds(condition)] = index
        return rule
