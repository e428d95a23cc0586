"""The old households that a zone's newcomers may be copied from: its own, and a few of its neighbours'."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from popsmith.fitting.groups import stable_order
from popsmith.model.geography import Geography

BORROWED_HOUSEHOLDS = 25
"""All the neighbours together weigh as much as this many of a zone's own households.

More would blur the zone, and fewer would repeat the chance features of a small one. Chosen on Washington and Mexico.
"""

_ENOUGH_NEIGHBOURS, _MOST_NEIGHBOURS = 500, 1000


class Pool(NamedTuple):
    """Donors in order of their patterns, with their cumulative weights."""

    donors: np.ndarray
    patterns: np.ndarray
    cumulative: np.ndarray

    def at(self, points: np.ndarray) -> np.ndarray:
        """Returns the donors that lie these shares of the way through the weights."""
        found = np.searchsorted(self.cumulative, points * self.cumulative[-1], side="right")
        return self.donors[found.clip(max=len(self.donors) - 1)]

    def with_pattern(self, patterns: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Like `at`, among the donors of each of these patterns. Gives -1 for a pattern that none has."""
        first, end = (np.searchsorted(self.patterns, patterns, side) for side in ("left", "right"))
        if not len(self.donors):
            return np.full(len(patterns), -1)
        low, high = (self.cumulative[edge - 1] * (edge > 0) for edge in (first, end))
        found = np.searchsorted(self.cumulative, low + points * (high - low), side="right")
        return np.where(first < end, self.donors[np.minimum(found, end - 1)], -1)


def pool_of(donors: np.ndarray, weights: np.ndarray, pattern: np.ndarray) -> Pool:
    order = stable_order(pattern[donors])
    return Pool(donors[order], pattern[donors[order]], np.cumsum(weights[order]))


class Neighbours:
    """Finds donors by zone. `donors_by_zone` has those of each of `zones`, which ascend.

    Borrowed donors are in order of `make_up`, and a zone's own in the order of their rows, which may follow a finer
    level. A draw is spread evenly over that order.
    """

    def __init__(
        self, geography: Geography, zones: np.ndarray, donors_by_zone: Sequence[np.ndarray], make_up: np.ndarray
    ) -> None:
        self.own, self.all, self.make_up = donors_by_zone, np.concatenate(donors_by_zone), make_up
        self.counts = np.array(list(map(len, donors_by_zone)))
        self.starts = np.append(0, np.cumsum(self.counts))
        self.areas = [geography.areas_of(level)[zones] for level in (*geography.levels[-2::-1], None)]
        outlines = (geography.outlines.get(geography.zones[zone]) for zone in zones)
        self.centres = np.array([np.vstack(rings).mean(axis=0) if rings else (np.nan, np.nan) for rings in outlines])
        if 0 < np.abs(np.nan_to_num(self.centres[:, 1])).max() <= 90:  # degrees of longitude shrink towards the poles
            self.centres[:, 0] *= np.cos(np.radians(np.nanmean(self.centres[:, 1])))

    def weighted(self, row: int, may_borrow: bool) -> tuple[np.ndarray, np.ndarray]:
        """Returns the donors of the zone in this row, and their weights."""
        own, borrowed = self.own[row], self._nearby(row) if may_borrow else self.all[:0]
        borrowed = borrowed[stable_order(self.make_up[borrowed])]
        weight = min(BORROWED_HOUSEHOLDS / max(len(borrowed), 1), 1.0)
        return np.append(own, borrowed), np.append(np.ones(len(own)), np.full(len(borrowed), weight))

    def _nearby(self, row: int) -> np.ndarray:
        """Returns donors from the nearest zones or, without outlines, from the smallest area that has enough."""
        if not np.isnan(self.centres[row, 0]):
            nearest = np.argsort(np.hypot(*(self.centres - self.centres[row]).T), kind="stable")
            nearest = nearest[nearest != row]
            nearest = nearest[: np.searchsorted(np.cumsum(self.counts[nearest]), _ENOUGH_NEIGHBOURS) + 1]
            donors = np.concatenate([self.all[:0], *(self.own[other] for other in nearest)])
            return donors[:: len(donors) // _MOST_NEIGHBOURS + 1]
        for areas in self.areas:
            rows = np.flatnonzero(areas == areas[row])
            first, count = self.starts[rows[0]], self.starts[rows[-1] + 1] - self.starts[rows[0]] - self.counts[row]
            if count >= BORROWED_HOUSEHOLDS:
                break
        positions = first + np.arange(0, count, count // _MOST_NEIGHBOURS + 1)
        return self.all[positions + self.counts[row] * (positions >= self.starts[row])]
