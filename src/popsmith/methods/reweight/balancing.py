"""Fractional weights of the sample's households in every zone, fitted to the tables of all levels and to the bounds.

A household's weight in a zone is its starting weight times a factor from each level's tables, and one from the bounds.
The levels take turns to set theirs, and the zones have the last word.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby, islice
from typing import Any, NamedTuple

import numpy as np

from popsmith.fitting.compiled import kernel
from popsmith.fitting.entropy import Start, balance, unbounded
from popsmith.fitting.incidence import Incidence
from popsmith.methods.common.base import Job
from popsmith.methods.reweight.levels import Level, level_of
from popsmith.model.problem import TYPICAL_HOUSEHOLD
from popsmith.model.sample import Sample

ROUNDS, ROUNDS_FOR_WEIGHTS = 2, 40
GIVE, GIVE_FOR_WEIGHTS = 0.02, 1e-7
_SETTLED, _SETTLED_ENOUGH = 1e-7, 1e-3
_WEIGHTS_AT_ONCE = 200_000
"""By zone and pattern, or zone and row. More take fewer calls of the kernels, and more memory."""


@dataclass(frozen=True, eq=False)
class _Merged:
    """A sample area's households merged by what they add to a zone's tables. `share` is each one's of its pattern."""

    patterns: Incidence
    start: Start
    pattern_of: np.ndarray
    share: np.ndarray
    usable: bool
    private: np.ndarray


class _Run(NamedTuple):
    """`fitted` goes by zone and pattern."""

    zones: np.ndarray
    merged: _Merged
    fitted: np.ndarray


@kernel
def _share_out(by_pattern: np.ndarray, pattern_of: np.ndarray, share: np.ndarray, weights: np.ndarray) -> None:
    for row in range(len(weights)):
        weights[row] = by_pattern[np.uint64(pattern_of[row])] * share[row]


class Balancer:
    def __init__(self, job: Job, sample: Sample, start: np.ndarray, rows: list[np.ndarray], totals: np.ndarray) -> None:
        problem = job.problem
        self.geography, self.sizes, self.rows, self.start = problem.geography, problem.zone_sizes, rows, start
        self.areas = self.geography.areas_of(sample.level)
        self.private = sample.records.private
        self.precise = job.settings.weights_only
        give = GIVE_FOR_WEIGHTS if self.precise else GIVE
        below = list(problem.zone_tables)
        self.zones, self.upper = level_of(below, [], sample, totals, give), list[Level]()
        for name in sorted({table.level for table in problem.upper_tables}, key=self.geography.depth, reverse=True):
            own = [table for table in problem.upper_tables if table.level == name]
            self.upper.append(level_of(own, below, sample, np.full(len(own[0].targets), np.nan), give / 10))
            below = [*below, *own]
        self.bound_factors = np.ones(len(start))
        self.zones.prices[:, -1] = np.nan
        used = (np.unique(self.zones.pattern_of[own], return_inverse=True) for own in rows)
        self._area_patterns = [(self.zones.patterns.take(patterns), pattern_of) for patterns, pattern_of in used]

    def _by_pattern(self, zones: np.ndarray, remember: bool) -> Iterator[list[_Run]]:
        """For a few of the zones at a time, the runs among them that start from the same weights."""
        known = dict[tuple[int, ...], _Merged]()
        areas = np.array([self.areas[zones], *(self.geography.areas_of(upper.name)[zones] for upper in self.upper)])
        keys = dict(zip(zones.tolist(), map(tuple, areas.T.tolist()), strict=True))
        patterns = max((len(self._area_patterns[area][0].starts) for area in set(areas[0])), default=1)
        most = _WEIGHTS_AT_ONCE // patterns + 1
        for first in range(0, len(zones), most):
            runs = []
            for key, run in groupby(sorted(zones[first : first + most].tolist()), keys.__getitem__):
                alike = np.array(list(run))
                if key not in known:
                    known[key] = self._merged(alike[0])
                runs.append(_Run(alike, known[key], self._fitted_alike(alike, known[key], remember)))
            yield runs

    def _fitted_alike(self, zones: np.ndarray, merged: _Merged, remember: bool) -> np.ndarray:
        totals = self.zones.values[zones, self.zones.total_cell]
        weights = np.zeros((len(zones), len(merged.private)))
        peopled = (self.sizes[zones] != 0) & ((totals != 0) | ~merged.private.all()) & merged.usable
        if peopled.any():
            prices = self.zones.prices[zones[peopled]]
            weights[peopled] = self._fitted(zones[peopled], merged.patterns, merged.start, prices)
            if remember:
                self.zones.prices[zones[peopled]] = prices
        scales = totals / np.maximum(np.where(merged.private, weights, 0).sum(axis=1), 1e-300)
        return weights * np.where(merged.private & (peopled & ~np.isnan(totals))[:, None], scales[:, None], 1)

    def blocks(self, zones: np.ndarray, remember: bool = False) -> Iterator[tuple[int, np.ndarray]]:
        """The zones in this order, a few of one sample area at a time: the area, and weights by zone and row."""
        waiting = iter(zones.tolist())
        for runs in self._by_pattern(zones, remember):
            found = {zone: (run.merged, own) for run in runs for zone, own in zip(run.zones, run.fitted, strict=True)}
            for area, alike in groupby(islice(waiting, len(found)), self.areas.item):
                size = len(self.rows[area])
                while block := list(islice(alike, _WEIGHTS_AT_ONCE // (size + 1) + 1)):
                    weights = np.empty((len(block), size))
                    for row, (merged, own) in zip(weights, map(found.__getitem__, block), strict=True):
                        _share_out(own, merged.pattern_of, merged.share, row)
                    yield area, weights

    def weights(self, zones: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each zone, the rows of its sample area and their weights."""
        return ((self.rows[area], own) for area, weights in self.blocks(zones) for own in weights)

    def within_bounds(self, zone: int, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The zone's weights when each row must stay within these bounds of its own."""
        rows, level = self.rows[self.areas[zone]], self.zones
        start = Start(self._prior(rows, zone), lower, upper)
        if self.sizes[zone] == 0 or not start.weights.any():
            return lower
        prices = np.append(np.zeros(len(level.ceiling) - 1), np.nan)
        return self._fitted(np.array([zone]), level.patterns.take(level.pattern_of[rows]), start, prices[None])[0]

    def _fitted(self, zones: np.ndarray, rows: Incidence, start: Start, prices: np.ndarray) -> np.ndarray:
        values = self.zones.values[zones]
        if (fresh := np.isnan(prices[:, -1])).any():
            totals = values[:, self.zones.total_cell]
            households = np.where(totals > 0, totals, self.sizes[zones] / TYPICAL_HOUSEHOLD)
            prices[fresh, -1] = np.log(np.maximum(households[fresh], 1e-9) / start.weights.sum())
        return balance(rows, start, self.zones.targets(values), prices, 1e-9 if self.precise else 5e-3)

    def _prior(self, rows: np.ndarray, zone: int) -> np.ndarray:
        weights = self.start[rows]
        for level in self.upper:
            prices = level.prices[self.geography.areas_of(level.name)[zone]]
            weights = weights * level.factors(prices).take(level.pattern_of.take(rows))
        return weights

    def _merged(self, zone: int) -> _Merged:
        rows = self.rows[self.areas[zone]]
        weights = self._prior(rows, zone) * self.bound_factors[rows]
        patterns, pattern_of = self._area_patterns[self.areas[zone]]
        start = np.bincount(pattern_of, weights, len(patterns.starts) - 1).astype(float)
        share = weights / np.maximum(start, 1e-300)[pattern_of]
        private = np.bincount(pattern_of, self.private[rows], len(start)) > 0
        return _Merged(patterns, unbounded(start), pattern_of, share, bool(start.any()), private)

    def _summed(self, level: str | None, zones: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
        """The zones' weights added up by their area at `level` and their sample area."""
        areas = self.geography.areas_of(level)
        by_pattern: dict[tuple[int, int, _Merged], np.ndarray] = {}
        for alike, merged, fitted in chain.from_iterable(self._by_pattern(zones, remember=True)):
            key = (areas[alike[0]], self.areas[alike[0]], merged)
            by_pattern[key] = by_pattern.get(key, 0) + fitted.sum(axis=0)
        sums: dict[tuple[int, int], np.ndarray] = {}
        for (area, sample_area, merged), fitted in by_pattern.items():
            sums[area, sample_area] = sums.get((area, sample_area), 0) + fitted[merged.pattern_of] * merged.share
        return sums

    def remembering(self, job: Job, work: Callable[[np.ndarray], Any]) -> Iterator[Any]:
        """Works through the batches, and keeps the prices that each zone ends on as its next start."""
        found = job.over_batches(lambda zones: (work(zones), self.zones.prices[zones]))
        for zones, (result, prices) in zip(job.batches, found, strict=True):
            self.zones.prices[zones] = prices
            yield result

    def totals(self, job: Job) -> np.ndarray:
        """Each household's weight over all zones."""
        total = np.zeros(len(self.start))
        for sums in self.remembering(job, partial(self._summed, None)):
            for (_, area), weights in sums.items():
                total[self.rows[area]] += weights
        return total

    def settle(self, job: Job, bounds: Sequence[np.ndarray]) -> None:
        # Weights are fitted within their bounds at the end, which is all that an area of one zone needs.
        binding = bool(bounds) and (
            len(self.areas) > len(np.unique(self.areas)) or bool(self.upper) or not self.precise
        )
        for _ in range(ROUNDS_FOR_WEIGHTS if self.precise else ROUNDS):
            moved = max([0.0, *(self._fit_level(job, level) for level in self.upper)])
            if binding:
                change = self._fit_bounds(job, *bounds)
                moved, binding = max(moved, change), self.precise or change > _SETTLED_ENOUGH
            if moved < _SETTLED:
                return

    def _fit_level(self, job: Job, level: Level) -> float:
        by_area: dict[int, np.ndarray] = {}
        for sums in self.remembering(job, partial(self._summed, level.name)):
            for (area, sample_area), weights in sums.items():
                pattern_of = level.pattern_of[self.rows[sample_area]]
                by_area[area] = by_area.get(area, 0) + np.bincount(pattern_of, weights, len(level.patterns.starts) - 1)
        moved = 0.0
        for area, weights in by_area.items():
            if weights.any():
                values = level.patterns.totals(weights, len(level.ceiling))
                # A zero is not allowed to shut households out here, as it may be a zone's only way to meet its own.
                values[: level.own] = np.where(level.values[area] == 0, 1e-9, level.values[area])[: level.own]
                prices = np.where(np.arange(len(values)) < level.own, level.prices[area], 0)
                level.prices[area] -= prices
                start = unbounded(weights / level.factors(prices))
                tolerance = 1e-9 if self.precise else 1e-5
                (fitted,) = balance(level.patterns, start, level.targets(values[None]), prices[None], tolerance)
                level.prices[area] += prices
                moved = max(moved, np.abs(fitted - weights).sum() / weights.sum())
        return moved

    def _fit_bounds(self, job: Job, lower: np.ndarray, upper: np.ndarray) -> float:
        total = self.totals(job)
        free = total / self.bound_factors
        factors = np.divide(np.clip(free, lower, upper), free, out=np.ones(len(free)), where=free > 0)
        self.bound_factors = np.clip(factors, 1e-12, 1e12)
        return float(np.abs(free * factors - total).sum() / max(total.sum(), 1e-300))
