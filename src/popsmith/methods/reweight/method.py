"""The `reweight` method: balances the weights of the sample's households, then selects integer copies for each zone."""

from dataclasses import replace
from functools import partial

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
from popsmith.methods.common.shares import BatchTargets, shared_out
from popsmith.methods.common.whole import with_whole_targets
from popsmith.methods.reweight.balancing import Balancer
from popsmith.methods.reweight.bounds import allowance_for, integer_bounds, split_bounds
from popsmith.methods.reweight.levels import cell_scales
from popsmith.methods.reweight.turns import AreaSample, Turns, take_turns
from popsmith.model.cost import cell_costs
from popsmith.model.population import Population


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
        self.rows = area_rows(problem, sample, _stratified_order(self.incidence))
        self.area_sizes = problem.geography.summed(problem.zone_sizes, problem.geography.smallest, sample.level)
        self.totals = household_totals(problem)
        self.balancer = Balancer(job, sample, self.start, self.rows, self.totals)
        self.independent_zones = not problem.upper_tables and sample.upper is None
        self.shares: dict[str, np.ndarray] = {}
        self.allowances: dict[tuple[int, int], tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        self.total_weights: np.ndarray | None = None
        if not self.independent_zones:
            self._fit_across_zones(job)

    def _fit_across_zones(self, job: Job) -> None:
        """Fits what the zones share (higher tables and bounds), and divides it among the zones and batches."""
        sample, geography = self.sample, self.problem.geography
        lower, upper = sample.lower, sample.upper
        if upper is not None and not self.settings.weights_only:
            area_households = geography.summed(np.nan_to_num(self.totals, nan=np.inf), geography.smallest, sample.level)
            lower, upper = integer_bounds(sample, self.start > 0, area_households, self.notes)
        self.balancer.fit_levels_and_bounds(job, [] if lower is None or upper is None else [lower, upper])
        if self.settings.weights_only:
            self.total_weights = None if lower is None else self.balancer.totals(job)
            return
        all_tables, zone_cell_count = self.incidence, sum(table.size for table in self.problem.zone_tables)
        higher = incidence(
            all_tables.rows, np.maximum(all_tables.cells - zone_cell_count, -1), all_tables.amounts, len(self.start)
        )
        cells, by_area = zip(
            *self.balancer.run_keeping_multipliers(job, partial(self._expected_counts, higher)), strict=True
        )
        expected, end = np.concatenate(cells), 0
        for table in self.problem.upper_tables:
            self.shares[table.name] = shared_out(self.problem, table, expected[:, end : end + table.size], job.batches)
            end += table.size
        for area, rows in enumerate(self.rows if lower is not None and upper is not None else ()):
            weights_by_batch = {
                int(zones[0]): sums[area] for zones, sums in zip(job.batches, by_area, strict=True) if area in sums
            }
            if len(rows) and lower is not None and upper is not None:
                for batch, bounds in zip(
                    weights_by_batch, split_bounds(lower, upper, rows, list(weights_by_batch.values())), strict=True
                ):
                    self.allowances[batch, area] = (*bounds, weights_by_batch[batch])

    def _expected_counts(self, higher: Incidence, zones: np.ndarray) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """Returns each zone's counts in the higher tables and each sample area's weights, before rounding."""
        cells, areas = np.zeros((len(zones), sum(t.size for t in self.problem.upper_tables))), self.balancer.areas
        area_incidence = {area: higher.take(self.rows[area]) for area in np.unique(areas[zones])}
        sums = {area: np.zeros(len(self.rows[area])) for area in area_incidence}
        done = 0
        for area, weights in self.balancer.blocks(zones, keep_multipliers=True):
            sums[area] += weights.sum(axis=0)
            cells[done : done + len(weights)] = area_incidence[area].totals_by_row(weights, cells.shape[1])
            done += len(weights)
        return cells.clip(0), sums

    def make(self, zones: np.ndarray) -> Population:
        if self.settings.weights_only:
            fitted = [
                self._refit_within_bounds(zone, *rows_and_weights)
                for zone, rows_and_weights in zip(zones, self.balancer.weights(zones), strict=True)
            ]
            return weighted(self.sample, zones, fitted).without_stand_ins()
        fitted, copies = self._select_households(zones)
        rows = [np.sort(np.repeat(rows, number)) for (rows, _), number in zip(fitted, copies, strict=True)]
        population = self.sample.records.copies(np.concatenate(rows), np.repeat(zones, list(map(len, rows))))
        population = population.without_stand_ins()
        if not self.settings.keep_weights:
            return population
        return replace(population, extras={"weights": weights_table(self.sample, zones, fitted, copies)})

    def _refit_within_bounds(self, zone: int, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Refits the zone's weights within its share of each bound, so that the bounds hold exactly."""
        if self.total_weights is None or self.sample.lower is None or self.sample.upper is None:
            return rows, weights
        by_size = self.problem.zone_sizes[zone] / max(self.area_sizes[self.balancer.areas[zone]], 1e-300)
        share = (weights + 1e-9 * by_size) / (self.total_weights[rows] + 1e-9) * (self.start[rows] > 0)
        lower, upper = self.sample.lower[rows] * share, np.minimum(self.sample.upper[rows], 1e300) * share
        return rows, self.balancer.within_bounds(zone, lower, upper)

    def _area_sample(self, area: int, zones: np.ndarray) -> tuple[AreaSample, np.ndarray]:
        """Returns the sample area's households for this batch, and a mask of the cells that they can add to."""
        rows, empty = self.rows[area], np.zeros(0, np.int64)
        area_incidence, start, outside = self.incidence.take(rows), self.start[rows], ~self.balancer.private[rows]
        bounds = self.allowances.get((int(zones[0]), area))
        zone_count = int((self.balancer.areas[zones] == area).sum())
        allowance = allowance_for(zone_count, rows if bounds else empty, *(bounds or (empty, empty, np.zeros(0))))
        return AreaSample(area_incidence, start, np.flatnonzero(outside), allowance), area_incidence.totals(
            start, len(self.scales)
        ) != 0

    def _select_households(self, zones: np.ndarray) -> tuple[list[tuple[np.ndarray, np.ndarray]], list[np.ndarray]]:
        """Returns, for each zone, its sample rows with their fractional weights, and the copies of each row."""
        batch_targets, areas = BatchTargets(self.problem, self.tables, self.shares, zones), self.balancer.areas
        area_samples = {area: self._area_sample(area, zones) for area in np.unique(areas[zones])}
        price = cell_costs(self.tables, self.problem.zone_tables).shortfall / self.scales
        codes = self.problem.geography.zones
        empty, done = np.zeros(0, np.int64), 0
        fitted, copies = [(empty, np.zeros(0))] * len(zones), [empty] * len(zones)
        for area, weights in self.balancer.blocks(zones[batch_targets.order]):
            positions, done = batch_targets.order[done : done + len(weights)], done + len(weights)
            (area_sample, reachable), factors, known = (
                area_samples[area],
                batch_targets.factors(positions),
                ~np.isnan(batch_targets.targets[positions]),
            )
            # A zone's miss in a higher table is passed on to the next zone, so that cell need not be met exactly.
            slack = np.where(known & reachable, np.where(batch_targets.passes_on(positions), 2.0, 0.5), np.inf)
            slack *= self.scales
            streams = np.array([stream(self.settings.seed, codes[zone]) for zone in zones[positions]])
            given = ~np.isnan(self.totals[zones[positions]])
            turns = Turns(positions, weights, price * factors * known, slack, given, streams)
            numbers = take_turns(area_sample, turns, batch_targets.running_targets, float(self.settings.effort))
            turn, row = np.nonzero((numbers > 0) | self.settings.keep_weights)
            kept = self.rows[area][row], weights[turn, row], numbers[turn, row].astype(np.int64)
            edges = np.searchsorted(turn, np.arange(len(positions) + 1)).tolist()
            for position, first, end in zip(positions, edges, edges[1:], strict=False):
                fitted[position], copies[position] = (kept[0][first:end], kept[1][first:end]), kept[2][first:end]
        return fitted, copies


def _stratified_order(rows: Incidence) -> np.ndarray:
    """Returns an order of the rows in which a systematic draw is also stratified by the tables' cells."""
    position_in_row = np.arange(len(rows.cells)) - rows.starts[rows.rows]
    keys = np.zeros((min(int(position_in_row.max(initial=0)) + 1, 12), len(rows.starts) - 1), np.int32)
    early = position_in_row < len(keys)
    keys[position_in_row[early], rows.rows[early]] = rows.cells[early] + 1
    return np.lexsort(keys[::-1])
