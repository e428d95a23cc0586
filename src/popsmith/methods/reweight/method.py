"""The `reweight` method over batches of zones."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from popsmith.fitting.draws import stream
from popsmith.fitting.incidence import Incidence, incidence
from popsmith.methods.common.base import Job, refuse_tables
from popsmith.methods.common.sampled import (
    area_rows,
    household_incidence,
    household_totals,
    linked_sample,
    starting_weights,
    unsampled_notes,
    weighted,
    weights_table,
)
from popsmith.methods.common.shares import PASSING_WEIGHT, Ledger, shared_out
from popsmith.methods.common.whole import with_whole_targets
from popsmith.methods.reweight.balancing import Balancer
from popsmith.methods.reweight.bounds import UNBOUNDED, Allowance, split_bounds, whole_bounds
from popsmith.methods.reweight.levels import cell_scales
from popsmith.methods.reweight.selection import Choice, Goal, select
from popsmith.model.population import Population

MOVES_PER_HOUSEHOLD, MOVES_PER_CELL = 2, 60
_FURTHER_TRIES, _MORE_MOVES = 6, 4
_FAR_SHARE, _FAR_MISSES = 0.003, 4.0
"""A zone tries again if its error is past both of these beyond twice that of its fractional weights."""

_NEARLY = 2.0
"""Past this multiple of its aim, a zone is held back by the sample rather than by luck, unless the choice is rich."""

_RICH_CHOICE = 100
"""Sample households for each of the zone's. Among so many, finding the right few takes several tries."""


class _Offer(NamedTuple):
    """One sample area's households, for one batch. `choice` has no weights yet. `private` is None if all are."""

    choice: Choice
    private: np.ndarray | None
    reachable: np.ndarray
    allowance: Allowance | None


class Reweighter:
    def __init__(self, job: Job) -> None:
        job = job if job.settings.weights_only else replace(job, problem=with_whole_targets(job.problem))
        problem = self.problem = job.problem
        refuse_tables(problem, "reweight", sums=False)
        self.settings, self.notes = job.settings, list[str]()
        self.sample = sample = linked_sample(problem, "reweight")
        self.tables = [*problem.zone_tables, *problem.upper_tables]
        self.start = starting_weights(problem, sample, self.notes)
        self.notes += unsampled_notes(sample, self.tables, self.start)
        self.incidence = household_incidence(sample, self.tables)
        self.scales = cell_scales(self.incidence, self.tables)
        self.rows = area_rows(problem, sample, _alike_together(self.incidence))
        self.area_sizes = problem.geography.summed(problem.zone_sizes, problem.geography.smallest, sample.level)
        self.totals = household_totals(problem)
        self.balancer = Balancer(job, sample, self.start, self.rows, self.totals)
        self.independent_zones = not problem.upper_tables and sample.upper is None
        self.shares: dict[str, np.ndarray] = {}
        self.allowances: dict[tuple[int, int], tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        self.whole_weights: np.ndarray | None = None
        if not self.independent_zones:
            self._tie_zones(job)

    def _tie_zones(self, job: Job) -> None:
        sample, geography = self.sample, self.problem.geography
        lower, upper = sample.lower, sample.upper
        if upper is not None and not self.settings.weights_only:
            wanted = geography.summed(np.nan_to_num(self.totals, nan=np.inf), geography.smallest, sample.level)
            lower, upper = whole_bounds(sample, self.start > 0, wanted, self.notes)
        self.balancer.settle(job, [] if lower is None or upper is None else [lower, upper])
        if self.settings.weights_only:
            self.whole_weights = None if lower is None else self.balancer.totals(job)
            return
        every, own = self.incidence, sum(table.size for table in self.problem.zone_tables)
        higher = incidence(every.rows, np.maximum(every.cells - own, -1), every.amounts, len(self.start))
        cells, by_area = zip(*self.balancer.remembering(job, partial(self._expected, higher)), strict=True)
        expected, end = np.concatenate(cells), 0
        for table in self.problem.upper_tables:
            self.shares[table.name] = shared_out(self.problem, table, expected[:, end : end + table.size], job.batches)
            end += table.size
        for area, rows in enumerate(self.rows if lower is not None and upper is not None else ()):
            users = {
                int(zones[0]): sums[area] for zones, sums in zip(job.batches, by_area, strict=True) if area in sums
            }
            if len(rows) and lower is not None and upper is not None:
                for batch, bounds in zip(users, split_bounds(lower, upper, rows, list(users.values())), strict=True):
                    self.allowances[batch, area] = (*bounds, users[batch])

    def _expected(self, higher: Incidence, zones: np.ndarray) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """Each zone's cells of the higher tables, and each sample area's weights, before rounding."""
        cells, areas = np.zeros((len(zones), sum(t.size for t in self.problem.upper_tables))), self.balancer.areas
        offered = {area: higher.take(self.rows[area]) for area in np.unique(areas[zones])}
        sums = {area: np.zeros(len(self.rows[area])) for area in offered}
        for at, (_, weights) in enumerate(self.balancer.weights(zones, remember=True)):
            sums[areas[zones[at]]] += weights
            if self.problem.upper_tables:
                cells[at] = offered[areas[zones[at]]].totals(weights, cells.shape[1])
        return cells.clip(0), sums

    def make(self, zones: np.ndarray) -> Population:
        if self.settings.weights_only:
            fitted = [self._bounded(zone, *own) for zone, own in zip(zones, self.balancer.weights(zones), strict=True)]
            return weighted(self.sample, zones, fitted).without_stand_ins()
        fitted, copies = self._selected(zones)
        rows = [np.sort(np.repeat(rows, number)) for (rows, _), number in zip(fitted, copies, strict=True)]
        population = self.sample.records.copies(np.concatenate(rows), np.repeat(zones, list(map(len, rows))))
        population = population.without_stand_ins()
        if not self.settings.keep_weights:
            return population
        return replace(population, extras={"weights": weights_table(self.sample, zones, fitted, copies)})

    def _bounded(self, zone: int, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fitted again within the zone's share of each bound, so that the bounds hold exactly."""
        if self.whole_weights is None or self.sample.lower is None or self.sample.upper is None:
            return rows, weights
        by_size = self.problem.zone_sizes[zone] / max(self.area_sizes[self.balancer.areas[zone]], 1e-300)
        share = (weights + 1e-9 * by_size) / (self.whole_weights[rows] + 1e-9) * (self.start[rows] > 0)
        lower, upper = self.sample.lower[rows] * share, np.minimum(self.sample.upper[rows], 1e300) * share
        return rows, self.balancer.within_bounds(zone, lower, upper)

    def _offer(self, area: int, zones: np.ndarray) -> _Offer:
        rows, key = self.rows[area], (int(zones[0]), area)
        offered, start, private = self.incidence.take(rows), self.start[rows], self.balancer.private[rows]
        choice = Choice(offered, np.zeros(0), start, np.zeros(len(rows), np.int64), np.full(len(rows), UNBOUNDED))
        users = int((self.balancer.areas[zones] == area).sum())
        return _Offer(
            choice,
            None if private.all() else private,
            offered.totals(start, len(self.scales)) != 0,
            Allowance(rows, *self.allowances[key], users) if key in self.allowances else None,
        )

    def _selected(self, zones: np.ndarray) -> tuple[list[tuple[np.ndarray, np.ndarray]], list[np.ndarray]]:
        ledger, areas = Ledger(self.problem, self.tables, self.shares, zones), self.balancer.areas
        offers = {area: self._offer(area, zones) for area in np.unique(areas[zones])}
        price = np.repeat([table.price for table in self.tables], [table.size for table in self.tables]) / self.scales
        unit = min(table.weight for table in self.problem.zone_tables)
        nothing = np.zeros(0, np.int64)
        fitted, copies = [(nothing, np.zeros(0))] * len(zones), [nothing] * len(zones)
        for (at, targets, factors), (rows, weights) in zip(
            ledger, self.balancer.weights(zones[ledger.order]), strict=True
        ):
            zone, known = zones[at], ~np.isnan(targets)
            (offered, _, start, least, most), private, reachable, allowance = offers[areas[zone]]
            exact_total = not math.isnan(self.totals[zone]) or not weights.any()
            households = int((weights.sum() if private is None else weights @ private) + 0.5)
            if allowance:
                least, most = allowance.for_zone(weights, households)
            # What a zone misses of a higher table is passed on, so it need not be chased to the last unit.
            slack = np.where(known & reachable, np.where(factors == PASSING_WEIGHT, 2.0, 0.5), np.inf) * self.scales
            targets = np.where(known, targets, 0)
            goal = Goal(-targets, price * factors * known, slack, unit, households, exact_total)
            moves = self.settings.effort * (MOVES_PER_HOUSEHOLD * households + MOVES_PER_CELL * len(targets))
            rng = stream(self.settings.seed, self.problem.geography.zones[zone])
            number = _copies(Choice(offered, weights, start, least, most), private, goal, int(moves), rng)
            ledger.settle(at, goal.miss + targets)
            used = np.flatnonzero(number > 0)
            if allowance:
                allowance.use(used, number[used])
            kept = slice(None) if self.settings.keep_weights else used
            fitted[at], copies[at] = (rows[kept], weights[kept]), number[kept]
        return fitted, copies


def _copies(choice: Choice, private: np.ndarray | None, goal: Goal, moves: int, rng: np.ndarray) -> np.ndarray:
    """Persons outside households are only drawn, and the households then make up for their misses."""
    if private is not None:
        outside = _among(choice, ~private)
        anyhow = goal._replace(households=int(outside.weights.sum() + 0.5), slack=np.full(len(goal.slack), np.inf))
        drawn = select(outside, anyhow, 0, rng)
        return drawn + _copies(_among(choice, private), None, goal, moves, rng)
    if len(choice.start) and (goal.households or choice.least.any() or not goal.exact_total):
        return _best_selection(choice, goal, moves, rng)
    return choice.least


def _among(choice: Choice, rows: np.ndarray) -> Choice:
    return Choice(choice.rows, choice.weights * rows, choice.start * rows, choice.least * rows, choice.most * rows)


def _best_selection(choice: Choice, goal: Goal, moves: int, rng: np.ndarray) -> np.ndarray:
    """As `select`, with further tries for a zone that is left far from its fractional weights."""
    start, price = goal.miss.copy(), goal.price / goal.unit
    best, enough = select(choice, goal, moves, rng), max(_FAR_SHARE * np.abs(start) @ np.minimum(price, 1), _FAR_MISSES)

    def error(miss: np.ndarray) -> float:
        return price @ np.where(np.abs(miss) > goal.slack, np.abs(miss), 0)

    rich = len(best) >= _RICH_CHOICE * goal.households
    if error(goal.miss) <= enough or (not rich and error(goal.miss) > _NEARLY * enough):
        return best
    enough = max(enough, 2 * error(start + choice.rows.totals(choice.weights, len(start))))
    for tried in range(_FURTHER_TRIES if rich else 1):
        if error(goal.miss) <= enough or (tried and error(goal.miss) > _NEARLY**2 * enough):
            break
        again = goal._replace(miss=start.copy())
        copies = select(choice, again, _MORE_MOVES * moves, rng)
        if error(again.miss) < error(goal.miss):
            best, goal.miss[:] = copies, again.miss
    return best


def _alike_together(rows: Incidence) -> np.ndarray:
    """An order in which a systematic draw is also stratified by the tables' cells."""
    place = np.arange(len(rows.cells)) - rows.starts[rows.rows]
    keys = np.zeros((min(int(place.max(initial=0)) + 1, 12), len(rows.starts) - 1), np.int32)
    early = place < len(keys)
    keys[place[early], rows.rows[early]] = rows.cells[early] + 1
    return np.lexsort(keys[::-1])
