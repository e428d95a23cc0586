"""Fractional weights of the sample's households in every zone, fitted to the tables of all levels and to the bounds.

A household's weight in a zone is its starting weight times a factor from each level's tables, and one from the bounds.
The levels take turns to set theirs, and the zones have the last word.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from popsmith.fitting.entropy import balance
from popsmith.fitting.incidence import Incidence, incidence
from popsmith.methods.base import Job
from popsmith.methods.sampled import household_incidence
from popsmith.model.sample import Sample
from popsmith.model.table import Table

ROUNDS, ROUNDS_FOR_WEIGHTS = 3, 400
GIVE, GIVE_FOR_WEIGHTS = 0.02, 1e-6
_SETTLED = 1e-7


@dataclass
class Level:
    """One level's tables over the sample's distinct patterns. The last cell counts every household.

    Amounts are divided by `scale`, so that a sum of incomes behaves like a count.
    """

    name: str | None
    patterns: Incidence
    pattern_of: np.ndarray
    scale: np.ndarray
    targets: np.ndarray
    give: np.ndarray
    prices: np.ndarray

    def factors(self, area: int, rows: np.ndarray) -> np.ndarray:
        exponents = np.bincount(self.patterns.rows, self.patterns.amounts * self.prices[area, self.patterns.cells])
        return np.exp(np.clip(exponents, -200, 200))[self.pattern_of[rows]]


def cell_scales(rows: Incidence, tables: Sequence[Table]) -> np.ndarray:
    """For a sum, what a household typically adds; for a count, one."""
    cells = sum(table.size for table in tables)
    typical = np.bincount(rows.cells, np.abs(rows.amounts), cells) / np.maximum(np.bincount(rows.cells, None, cells), 1)
    is_sum = np.repeat([table.sum_of is not None for table in tables], [table.size for table in tables])
    return np.where(is_sum & (typical > 0), typical, 1.0)


def _level(name: str | None, tables: list[Table], sample: Sample, totals: np.ndarray, give: float) -> Level:
    rows = household_incidence(sample, tables)
    scale, height = cell_scales(rows, tables), len(rows.starts) - 1
    counted = incidence(
        np.append(rows.rows, np.arange(height)),
        np.append(rows.cells, np.full(height, len(scale))),
        np.append(rows.amounts / scale[rows.cells], np.ones(height)),
        height,
    )
    targets = np.column_stack([np.hstack([table.targets for table in tables]) / scale, totals])
    price = np.append(np.repeat([table.price for table in tables], [table.size for table in tables]), 1e4)
    gives = give * np.sqrt(np.nan_to_num(targets) + 1) / price
    return Level(name, *counted.merged(), scale, targets, gives, np.zeros(targets.shape))


class Balancer:
    def __init__(self, job: Job, sample: Sample, start: np.ndarray, rows: list[np.ndarray], totals: np.ndarray) -> None:
        problem = job.problem
        self.geography, self.sizes, self.rows, self.start = problem.geography, problem.zone_sizes, rows, start
        self.areas = self.geography.areas_of(sample.level)
        self.precise = job.settings.weights_only
        give = GIVE_FOR_WEIGHTS if self.precise else GIVE
        self.zones = _level(self.geography.smallest, list(problem.zone_tables), sample, totals, give)
        self.upper = []
        for name in sorted({table.level for table in problem.upper_tables}, key=self.geography.depth):
            tables = [table for table in problem.upper_tables if table.level == name]
            self.upper.append(_level(name, tables, sample, np.zeros(len(tables[0].targets)), max(give, 1e-4)))
        self.bound_factors = np.ones(len(start))
        self.zones.prices[:, -1] = np.nan

    def weights(self, zones: np.ndarray, remember: bool = False) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each zone, the rows of its sample area and their weights."""
        level, known = self.zones, {}
        for zone in zones:
            rows = self.rows[self.areas[zone]]
            key = (self.areas[zone], *(self.geography.areas_of(upper.name)[zone] for upper in self.upper))
            if key not in known:
                known[key] = self._prior(rows, key[1:])
            patterns, pattern_of, start, share = known[key]
            if self.sizes[zone] == 0 or level.targets[zone, -1] == 0 or not start.any():
                yield rows, np.zeros(len(rows))
                continue
            prices = level.prices[zone] if remember else level.prices[zone].copy()
            targets = level.targets[zone]
            if math.isnan(prices[-1]):
                households = self.sizes[zone] / 2.5 if math.isnan(targets[-1]) else targets[-1]
                prices[-1] = math.log(households / start.sum())
            fitted = balance(patterns, start, targets, level.give[zone], prices, 1e-10 if self.precise else 1e-4)
            if not math.isnan(targets[-1]):
                fitted *= targets[-1] / fitted.sum()
            yield rows, fitted[pattern_of] * share

    def _prior(self, rows: np.ndarray, areas: Sequence[int]) -> tuple[Incidence, np.ndarray, np.ndarray, np.ndarray]:
        weights = self.start[rows] * self.bound_factors[rows]
        for level, area in zip(self.upper, areas, strict=True):
            weights = weights * level.factors(area, rows)
        used, pattern_of = np.unique(self.zones.pattern_of[rows], return_inverse=True)
        start = np.bincount(pattern_of, weights, len(used)).astype(float)
        return self.zones.patterns.take(used), pattern_of, start, weights / np.maximum(start, 1e-300)[pattern_of]

    def summed(self, level: str | None, zones: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
        """The zones' weights added up by their area at `level` and their sample area."""
        sums: dict[tuple[int, int], np.ndarray] = {}
        areas = self.geography.areas_of(level)
        for zone, (_, weights) in zip(zones, self.weights(zones, remember=True), strict=True):
            key = (areas[zone], self.areas[zone])
            sums[key] = sums.get(key, 0) + weights
        return sums

    def totals(self, job: Job) -> np.ndarray:
        """Each household's weight over all zones."""
        total = np.zeros(len(self.start))
        for sums in job.map(partial(self.summed, None), job.batches):
            for (_, area), weights in sums.items():
                total[self.rows[area]] += weights
        return total

    def settle(self, job: Job, lower: np.ndarray | None, upper: np.ndarray | None) -> None:
        for _ in range(ROUNDS_FOR_WEIGHTS if self.precise else ROUNDS):
            moved = max([0.0, *(self._fit_level(job, level) for level in self.upper)])
            if lower is not None and upper is not None:
                moved = max(moved, self._fit_bounds(job, lower, upper))
            if moved < _SETTLED:
                return

    def _fit_level(self, job: Job, level: Level) -> float:
        by_area: dict[int, np.ndarray] = {}
        for sums in job.map(partial(self.summed, level.name), job.batches):
            for (area, sample_area), weights in sums.items():
                pattern_of = level.pattern_of[self.rows[sample_area]]
                by_area[area] = by_area.get(area, 0) + np.bincount(pattern_of, weights, len(level.patterns.starts) - 1)
        before = level.prices.copy()
        for area, weights in by_area.items():
            if weights.any():
                # A higher level only shifts the mix: how many households there are is the zones' to say.
                targets = np.append(
                    np.where(level.targets[area, :-1] == 0, 1e-9, level.targets[area, :-1]), weights.sum()
                )
                change = np.zeros(len(targets))
                balance(level.patterns, weights, targets, level.give[area], change, 1e-8)
                level.prices[area] = np.clip(level.prices[area] + change, -30, 30)
        return float(np.abs(level.prices - before).max())

    def _fit_bounds(self, job: Job, lower: np.ndarray, upper: np.ndarray) -> float:
        total = self.totals(job)
        free = total / self.bound_factors
        factors = np.divide(np.clip(free, lower, upper), free, out=np.ones(len(free)), where=free > 0)
        moved = np.abs(np.clip(total, lower, upper) - total).sum() + np.abs(free * factors - total).sum()
        self.bound_factors = np.clip(factors, 1e-40, 1e40)
        return float(moved / max(total.sum(), 1e-300))
