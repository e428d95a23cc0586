"""Fits each zone's own tables, from its own stream of random numbers, so that no zone depends on another's tables."""

import numpy as np

from popsmith.fitting.incidence import Incidence
from popsmith.methods.registry import abilities_of
from popsmith.model.cost import EXACT_WEIGHT
from popsmith.model.problem import Problem
from popsmith.updates.copying.annealing import Misses
from popsmith.updates.copying.donors import Pool
from popsmith.updates.copying.patterns import with_cells
from popsmith.updates.copying.search import NOBODY, Places, Search, even_points
from popsmith.updates.groups import Groups
from popsmith.updates.prices import Prices
from popsmith.updates.rounding import rounded_targets

_SPARE_PLACES = 6

_FIRST_EFFORT = 0.4
"""A zone that only has to miss about as much as before starts with this share of the search.

On a twentieth of New South Wales, that halves the search and raises the error by a fiftieth.
"""

_OLD_ERROR_RATIO, _OLD_ERROR_TOLERANCE = 1.05, 1.0
"""A zone may miss by this multiple of its old error and of that of rounding, and by this multiple of their root."""


def with_household_count(old: Groups) -> Incidence:
    """Returns what the groups add to the tables' cells, and to one further cell that counts the households."""
    rows, ends = old.incidence, old.incidence.starts[1:][old.is_household]
    starts = rows.starts + np.append(0, np.cumsum(old.is_household))
    return Incidence(starts, np.insert(rows.cells, ends, old.cells), np.insert(rows.amounts, ends, 1.0))


class ZoneFitter:
    """Arrays have a value for each cell of `with_household_count`. Those of the higher tables have no price here."""

    def __init__(self, problem: Problem, old: Groups, prices: Prices, may_copy: np.ndarray) -> None:
        self.problem, self.prices, self.is_household = problem, prices, old.is_household
        self.tables, self.cells = problem.zone_tables, prices.cells[: len(problem.zone_tables)]
        self.is_own = np.append(np.arange(old.cells) < prices.zone_cell_count, True)
        of_households = [table.counts == "households" and table.sum_of is None for table in prices.tables]
        of_kind = np.append(np.repeat(of_households, [table.size for table in prices.tables]), True)
        self.rows, settings = with_household_count(old), problem.settings
        self.search = Search(with_cells(self.rows, self.is_own), may_copy, of_kind, settings.seed, settings.effort)
        self.holds_households = abilities_of(problem).copies_sample
        self.total_tables = [
            index
            for index in sorted(range(len(self.tables)), key=lambda index: -self.tables[index].cost.price)
            if of_households[index] and self._counts_every_household(index, old)
        ]

    def _counts_every_household(self, index: int, old: Groups) -> bool:
        cells = self.cells[index]
        counted = ((old.incidence.cells >= cells.start) & (old.incidence.cells < cells.stop)).sum()
        return self.tables[index].where is None and counted == old.is_household.sum()

    def stated_targets(self, zone: int) -> np.ndarray:
        return np.concatenate([table.targets[zone] for table in self.tables])

    def _rounded(self, zone: int, stated: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Returns the targets as whole numbers. A table that `counts` already round stays as it is."""
        rounded, starts = np.concatenate(rounded_targets(self.problem, zone)), [cells.start for cells in self.cells]
        gaps = np.where(np.isnan(stated), 0, counts - stated)
        is_met = (np.maximum.reduceat(np.abs(gaps), starts) < 1) & (np.abs(np.add.reduceat(gaps, starts)) < 1)
        return np.where(np.repeat(is_met, [table.size for table in self.tables]), stated + gaps, rounded)

    def misses(self, zone: int, places: Places) -> tuple[Misses, np.ndarray]:
        """Returns the zone's misses, and the gaps that are left at the best fit that whole numbers allow."""
        own, size = slice(self.prices.zone_cell_count), len(self.is_own)
        stated, counts = self.stated_targets(zone), self.search.counts(places.old)
        rounded = self._rounded(zone, stated, counts[own]).round(9)
        counts = counts if np.array_equal(places.donor, places.old) else self.search.counts(places.donor)
        targets, best, shortfall, excess = np.zeros((4, size))
        # Half way between, so that the other rounding is only a little dearer.
        targets[own], best[own] = np.where(np.isnan(stated), 0, [(stated + rounded) / 2, rounded])
        shortfall[own], excess[own] = self.prices.of_area(self.tables, zone)
        totals = (rounded[self.cells[index]].sum() for index in self.total_tables)
        targets[-1] = best[-1] = next((total for total in totals if not np.isnan(total)), -1)
        shortfall[-1] = excess[-1] = EXACT_WEIGHT * (self.holds_households and targets[-1] >= 0)
        return Misses(counts - targets, shortfall, excess), best - targets

    def fit(self, zone: int, places: Places, old_error: float | None) -> bool:
        """Adds or removes households until there are about enough, and searches. Returns whether the zone fits.

        It does if it meets its tables or, given the `old_error` of its old run, misses them about as much."""
        pool, (misses, best) = self.search.pool(places), self.misses(zone, places)
        targets, change = (
            self.search.counts(places.old) - misses.gap,
            self._change_in_households(places, pool, misses, best),
        )
        points = even_points(abs(change), self.problem.settings.seed, "newcomers", places.code)
        if change < 0:
            households = np.flatnonzero(self.is_household[places.old])
            households = households[np.argsort(self.search.pattern[places.old[households]], kind="stable")]
            order = np.argsort(even_points(len(households), self.problem.settings.seed, "leavers", places.code))
            places.donor[households[order[:-change]]] = NOBODY
        elif len(pool.donors):
            places.donor = np.append(places.donor, pool.at(points))
        misses.gap[:] = self.search.counts(places.donor) - targets
        shortfalls = (-np.minimum(misses.gap[c], 0).sum() * self.prices.per_unit[c].min() for c in self.cells)
        places.donor = np.append(places.donor, np.full(_SPARE_PLACES + int(max(shortfalls) / 2), NOBODY))
        least, stated = cost_of(misses._replace(gap=best)), self.stated_targets(zone)
        own = slice(len(stated))

        def fits(left: float) -> bool:
            if left <= 1e-6 or old_error is None:
                return left <= 1e-6
            fractions = np.nan_to_num(stated % 1)
            expected = old_error + (2 * fractions * (1 - fractions)) @ self.prices.if_not_exact[own]
            allowed = _OLD_ERROR_RATIO * expected + _OLD_ERROR_TOLERANCE * np.sqrt(expected) * (old_error > 0)
            return bool(self.prices.errors(stated, (targets + misses.gap)[own].round(6), own) <= allowed)

        first_effort = _FIRST_EFFORT if old_error else 1.0
        return self.search.improve(places, pool, misses, cost_of(misses) - least, fits, "zone", first_effort)

    def _change_in_households(self, places: Places, pool: Pool, misses: Misses, best: np.ndarray) -> int:
        """The zone's total says how many come or go. Without one, it is as many as would bring the missing counts."""
        present = self.is_household[places.old].sum()
        if present - misses.gap[-1] >= 0:
            return round(best[-1] - misses.gap[-1])
        weights = misses.shortfall * np.append(self.prices.per_unit > 0, False)
        typical = self.search.counts(pool.at(np.arange(0.005, 1, 0.01))) @ weights / 100 if len(pool.donors) else 0
        return round(-misses.gap @ weights / typical) if typical > 0 else 0


def cost_of(misses: Misses) -> float:
    return float(np.where(misses.gap > 0, misses.gap * misses.excess, -misses.gap * misses.shortfall).sum())
