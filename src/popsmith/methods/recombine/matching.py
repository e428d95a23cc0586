"""Finds for each unit a sample record that agrees with it on as many keys as possible, the first keys first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from popsmith.fitting.draws import GOLDEN
from popsmith.methods.recombine.factors import Factor


class _Branches(NamedTuple):
    """The runs of sorted records that agree on the keys so far.

    Run r has the records from `starts[r]` up to `starts[r + 1]`. Its code is its parent run's number times the key's
    size, plus its level.
    """

    codes: np.ndarray
    starts: np.ndarray


class Matcher:
    """A tree of the sample's `rows`, which branches on each key in turn. `weights` has an entry for every record."""

    def __init__(self, keys: Sequence[Factor], rows: np.ndarray, weights: np.ndarray) -> None:
        self.rows = rows[np.lexsort([rows, *(key.levels[rows] for key in reversed(keys))])]
        self.cumulative = np.append(0, np.cumsum(weights[self.rows]))
        self.branches, run = list[_Branches](), np.zeros(len(rows), np.int64)
        for key in keys:
            codes, starts, run = np.unique(run * key.size + key.levels[self.rows], True, True)
            self.branches.append(_Branches(codes, np.append(starts, len(rows))))

    def match(self, keys: Sequence[Factor], points: np.ndarray) -> np.ndarray:
        """Returns a record for each unit, drawn by weight. `points` has a uniform random number for each.

        Where no record left has the unit's level, an ordered key takes the nearest, and any other a random one.
        """
        run, starts = np.zeros(len(points), np.int64), np.array([0, len(self.rows)])
        for depth, (key, (codes, next_starts)) in enumerate(zip(keys, self.branches, strict=True), 1):
            wanted = run * key.size + key.levels
            found = np.searchsorted(codes, wanted).clip(max=len(codes) - 1)
            missed = np.flatnonzero(codes[found] != wanted)
            if key.structure == "ordered":
                sides = np.array([(found[missed] - 1).clip(0), found[missed]])
                gaps = np.where(codes[sides] // key.size == run[missed], abs(codes[sides] - wanted[missed]), key.size)
                found[missed] = np.where(gaps[0] <= gaps[1], sides[0], sides[1])
            else:
                drawn = self._draw(starts, run[missed], (points[missed] + depth * GOLDEN) % 1)
                found[missed] = np.searchsorted(next_starts, drawn, side="right") - 1
            run, starts = found, next_starts
        return self.rows[self._draw(starts, run, points)]

    def _draw(self, starts: np.ndarray, run: np.ndarray, points: np.ndarray) -> np.ndarray:
        first, end = starts[run], starts[run + 1]
        low, high = self.cumulative[first], self.cumulative[end]
        return (np.searchsorted(self.cumulative, low + points * (high - low), side="right") - 1).clip(first, end - 1)
