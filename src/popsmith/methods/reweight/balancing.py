"""Fits fractional weights for the sample's households in every zone, by entropy balancing.

The weights meet the tables of all levels, and the bounds. A household's weight in a zone is its starting weight times a
factor from each level's tables, and one from the bounds. The factors are fitted one level at a time, and those of the
zones are fitted last. Households that add the same to every cell share a *pattern*, and are fitted as one.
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
SOFTNESS, SOFTNESS_FOR_WEIGHTS = 0.02, 1e-7
"""The softness of a zone's targets (see `Level`), in an ordinary run and with `weights_only`."""

_TOLERANCE, _BOUNDS_TOLERANCE = 1e-7, 1e-3
_WEIGHTS_AT_ONCE = 200_000
"""The size of a block of weights (zones by patterns or rows). Larger ones need fewer kernel calls, but more memory."""


@dataclass(frozen=True, eq=False)
class _MergedHouseholds:
    """A sample area's households, merged into patterns by what they add to a zone's tables.

    `share` is each household's fraction of the weight of its pattern.
    """

    patterns: Incidence
    start: Start
    pattern_of: np.ndarray
    share: np.ndarray
    usable: bool
    private: np.ndarray


class _ZoneGroup(NamedTuple):
    """Zones that start from the same weights. `fitted` holds their fitted weights, by zone and pattern."""

    zones: np.ndarray
    merged: _MergedHouseholds
    fitted: np.ndarray


@kernel
def _split_pattern_weights(
    by_pattern: np.ndarray, pattern_of: np.ndarray, share: np.ndarray, weights: np.ndarray
) -> None:
    """Divides each pattern's weight among its households, writing into `weights`."""
    for row in range(len(weights)):
        weights[row] = by_pattern[np.uint64(pattern_of[row])] * share[row]


class Balancer:
    """Holds the multipliers of every level and the factors of the bounds, and computes zones' weights from them."""

    def __init__(self, job: Job, sample: Sample, start: np.ndarray, rows: list[np.ndarray], totals: np.ndarray) -> None:
        problem = job.problem
        self.geography, self.sizes, self.rows, self.start = problem.geography, problem.zone_sizes, rows, start
        self.areas = self.geography.areas_of(sample.level)
        self.private, self.mean_size = sample.records.private, sample.mean_size or TYPICAL_HOUSEHOLD
        self.precise = job.settings.weights_only
        softness = SOFTNESS_FOR_WEIGHTS if self.precise else SOFTNESS
        below = list(problem.zone_tables)
        self.zone_level, self.upper = level_of(below, [], sample, totals, softness), list[Level]()
        for name in sorted({table.level for table in problem.upper_tables}, key=self.geography.depth, reverse=True):
            level_tables = [table for table in problem.upper_tables if table.level == name]
            self.upper.append(
                level_of(level_tables, below, sample, np.full(len(level_tables[0].targets), np.nan), softness / 10)
            )
            below = [*below, *level_tables]
        self.bound_factors = np.ones(len(start))
        self.zone_level.multipliers[:, -1] = np.nan
        used = (np.unique(self.zone_level.pattern_of[area_rows], return_inverse=True) for area_rows in rows)
        self._area_patterns = [(self.zone_level.patterns.take(patterns), pattern_of) for patterns, pattern_of in used]

    def _fit_by_pattern(self, zones: np.ndarray, keep_multipliers: bool) -> Iterator[list[_ZoneGroup]]:
        """Fits the zones a block at a time, and yields each block as groups that start from the same weights."""
        merged_by_key = dict[tuple[int, ...], _MergedHouseholds]()
        areas = np.array([self.areas[zones], *(self.geography.areas_of(upper.name)[zones] for upper in self.upper)])
        keys = dict(zip(zones.tolist(), map(tuple, areas.T.tolist()), strict=True))
        patterns = max((len(self._area_patterns[area][0].starts) for area in set(areas[0])), default=1)
        zones_per_block = _WEIGHTS_AT_ONCE // patterns + 1
        for first in range(0, len(zones), zones_per_block):
            groups = []
            for key, group in groupby(sorted(zones[first : first + zones_per_block].tolist()), keys.__getitem__):
                zone_group = np.array(list(group))
                if key not in merged_by_key:
                    merged_by_key[key] = self._merge_households(zone_group[0])
                groups.append(
                    _ZoneGroup(
                        zone_group,
                        merged_by_key[key],
                        self._fit_zone_group(zone_group, merged_by_key[key], keep_multipliers),
                    )
                )
            yield groups

    def _fit_zone_group(self, zones: np.ndarray, merged: _MergedHouseholds, keep_multipliers: bool) -> np.ndarray:
        """Returns weights by zone and pattern for zones with the same start, scaled to their household totals."""
        totals = self.zone_level.values[zones, self.zone_level.total_cell]
        weights = np.zeros((len(zones), len(merged.private)))
        has_persons = (self.sizes[zones] != 0) & ((totals != 0) | ~merged.private.all()) & merged.usable
        if has_persons.any():
            multipliers = self.zone_level.multipliers[zones[has_persons]]
            weights[has_persons] = self._balance_zones(zones[has_persons], merged.patterns, merged.start, multipliers)
            if keep_multipliers:
                self.zone_level.multipliers[zones[has_persons]] = multipliers
        scales = totals / np.maximum(np.where(merged.private, weights, 0).sum(axis=1), 1e-300)
        return weights * np.where(merged.private & (has_persons & ~np.isnan(totals))[:, None], scales[:, None], 1)

    def blocks(self, zones: np.ndarray, keep_multipliers: bool = False) -> Iterator[tuple[int, np.ndarray]]:
        """Yields a sample area and weights by zone and row, for a few zones at a time, in the order given."""
        remaining = iter(zones.tolist())
        for groups in self._fit_by_pattern(zones, keep_multipliers):
            found = {
                zone: (group.merged, pattern_weights)
                for group in groups
                for zone, pattern_weights in zip(group.zones, group.fitted, strict=True)
            }
            for area, zone_group in groupby(islice(remaining, len(found)), self.areas.item):
                size = len(self.rows[area])
                while block := list(islice(zone_group, _WEIGHTS_AT_ONCE // (size + 1) + 1)):
                    weights = np.empty((len(block), size))
                    for row, (merged, pattern_weights) in zip(weights, map(found.__getitem__, block), strict=True):
                        _split_pattern_weights(pattern_weights, merged.pattern_of, merged.share, row)
                    yield area, weights

    def weights(self, zones: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yields, for each zone, the rows of its sample area and their weights."""
        return ((self.rows[area], zone_weights) for area, weights in self.blocks(zones) for zone_weights in weights)

    def within_bounds(self, zone: int, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Fits the zone's weights with each row kept between its `lower` and `upper` bound."""
        rows, level = self.rows[self.areas[zone]], self.zone_level
        start = Start(self._prior(rows, zone), lower, upper)
        if self.sizes[zone] == 0 or not start.weights.any():
            return lower
        multipliers = np.append(np.zeros(len(level.ceiling) - 1), np.nan)
        return self._balance_zones(
            np.array([zone]), level.patterns.take(level.pattern_of[rows]), start, multipliers[None]
        )[0]

    def _balance_zones(self, zones: np.ndarray, rows: Incidence, start: Start, multipliers: np.ndarray) -> np.ndarray:
        """Balances the zones, and updates `multipliers` in place. A last multiplier of NaN marks a first fit."""
        values = self.zone_level.values[zones]
        if (is_first_fit := np.isnan(multipliers[:, -1])).any():
            totals = values[:, self.zone_level.total_cell]
            households = np.where(totals > 0, totals, self.sizes[zones] / self.mean_size)
            multipliers[is_first_fit, -1] = np.log(np.maximum(households[is_first_fit], 1e-9) / start.weights.sum())
        return balance(rows, start, self.zone_level.targets(values), multipliers, 1e-9 if self.precise else 5e-3)

    def _prior(self, rows: np.ndarray, zone: int) -> np.ndarray:
        """Returns the starting weights of these rows times the factors of the zone's higher levels."""
        weights = self.start[rows]
        for level in self.upper:
            multipliers = level.multipliers[self.geography.areas_of(level.name)[zone]]
            weights = weights * level.factors(multipliers).take(level.pattern_of.take(rows))
        return weights

    def _merge_households(self, zone: int) -> _MergedHouseholds:
        rows = self.rows[self.areas[zone]]
        weights = self._prior(rows, zone) * self.bound_factors[rows]
        patterns, pattern_of = self._area_patterns[self.areas[zone]]
        start = np.bincount(pattern_of, weights, len(patterns.starts) - 1).astype(float)
        share = weights / np.maximum(start, 1e-300)[pattern_of]
        private = np.bincount(pattern_of, self.private[rows], len(start)) > 0
        return _MergedHouseholds(patterns, unbounded(start), pattern_of, share, bool(start.any()), private)

    def _summed_weights(self, level: str | None, zones: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
        """Sums the zones' weights by their area at `level` and their sample area."""
        areas = self.geography.areas_of(level)
        by_pattern: dict[tuple[int, int, _MergedHouseholds], np.ndarray] = {}
        for zone_group, merged, fitted in chain.from_iterable(self._fit_by_pattern(zones, keep_multipliers=True)):
            key = (areas[zone_group[0]], self.areas[zone_group[0]], merged)
            by_pattern[key] = by_pattern.get(key, 0) + fitted.sum(axis=0)
        sums: dict[tuple[int, int], np.ndarray] = {}
        for (area, sample_area, merged), fitted in by_pattern.items():
            sums[area, sample_area] = sums.get((area, sample_area), 0) + fitted[merged.pattern_of] * merged.share
        return sums

    def run_keeping_multipliers(self, job: Job, work: Callable[[np.ndarray], Any]) -> Iterator[Any]:
        """Runs `work` on each batch, and keeps each zone's final multipliers as the start of its next fit."""
        found = job.over_batches(lambda zones: (work(zones), self.zone_level.multipliers[zones]))
        for zones, (result, multipliers) in zip(job.batches, found, strict=True):
            self.zone_level.multipliers[zones] = multipliers
            yield result

    def totals(self, job: Job) -> np.ndarray:
        """Returns each household's weight, summed over all zones."""
        total = np.zeros(len(self.start))
        for sums in self.run_keeping_multipliers(job, partial(self._summed_weights, None)):
            for (_, area), weights in sums.items():
                total[self.rows[area]] += weights
        return total

    def fit_levels_and_bounds(self, job: Job, bounds: Sequence[np.ndarray]) -> None:
        """Fits the higher levels and the bounds alternately, until the weights converge or the rounds run out."""
        # Weights are fitted within their bounds at the end, which is all that an area of one zone needs.
        binding = bool(bounds) and (
            len(self.areas) > len(np.unique(self.areas)) or bool(self.upper) or not self.precise
        )
        for _ in range(ROUNDS_FOR_WEIGHTS if self.precise else ROUNDS):
            max_change = max([0.0, *(self._fit_level(job, level) for level in self.upper)])
            if binding:
                change = self._fit_bounds(job, *bounds)
                max_change, binding = max(max_change, change), self.precise or change > _BOUNDS_TOLERANCE
            if max_change < _TOLERANCE:
                return

    def _fit_level(self, job: Job, level: Level) -> float:
        """Refits the multipliers of one higher level, and returns the largest relative change in an area's weights."""
        by_area: dict[int, np.ndarray] = {}
        for sums in self.run_keeping_multipliers(job, partial(self._summed_weights, level.name)):
            for (area, sample_area), weights in sums.items():
                pattern_of = level.pattern_of[self.rows[sample_area]]
                by_area[area] = by_area.get(area, 0) + np.bincount(pattern_of, weights, len(level.patterns.starts) - 1)
        max_change = 0.0
        for area, weights in by_area.items():
            if weights.any():
                values = level.patterns.totals(weights, len(level.ceiling))
                # A zero target must not exclude households here, as a zone may need them to meet its own targets.
                values[: level.level_cell_count] = np.where(level.values[area] == 0, 1e-9, level.values[area])[
                    : level.level_cell_count
                ]
                multipliers = np.where(np.arange(len(values)) < level.level_cell_count, level.multipliers[area], 0)
                level.multipliers[area] -= multipliers
                start = unbounded(weights / level.factors(multipliers))
                tolerance = 1e-9 if self.precise else 1e-5
                (fitted,) = balance(level.patterns, start, level.targets(values[None]), multipliers[None], tolerance)
                level.multipliers[area] += multipliers
                max_change = max(max_change, np.abs(fitted - weights).sum() / weights.sum())
        return max_change

    def _fit_bounds(self, job: Job, lower: np.ndarray, upper: np.ndarray) -> float:
        """Refits the factors that keep total weights within the bounds, and returns the relative change in weights."""
        total = self.totals(job)
        unbounded_totals = total / self.bound_factors
        factors = np.divide(
            np.clip(unbounded_totals, lower, upper),
            unbounded_totals,
            out=np.ones(len(unbounded_totals)),
            where=unbounded_totals > 0,
        )
        self.bound_factors = np.clip(factors, 1e-12, 1e12)
        return float(np.abs(unbounded_totals * factors - total).sum() / max(total.sum(), 1e-300))
