"""Removes and adds households until the changed zones fit as well as in a fresh run.

A fresh run sets each zone's allowed error. The project's method then makes newcomers for the residual targets, which
are the targets less the old households. Where the error is still too large, a linear program chooses who stays, and
each further attempt removes a few more.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from popsmith.fitting.draws import generator
from popsmith.methods.common.shares import shared_out
from popsmith.methods.common.whole import with_whole_targets
from popsmith.methods.reweight.levels import cell_scales
from popsmith.model.cost import cell_costs
from popsmith.model.population import Population, joined
from popsmith.model.problem import Problem
from popsmith.run.engines import threads
from popsmith.run.synthesis import synthesis
from popsmith.updates.groups import Groups, groups_of
from popsmith.updates.keeping import choose_stayers, match_equivalent, release_more


class _Attempt(NamedTuple):
    """The settings of one attempt. The first removes nobody, and the others remove those that the linear program chose.

    They also remove `released_share` of the zone's households, and at least `min_released`. Errors vary from run to run
    by about their square root, so a zone may exceed its allowed error by `tolerance` times that root: past the first
    attempts, a closer fit would cost many households for each miss that it saves.
    """

    released_share: float
    min_released: int
    tolerance: float


_ATTEMPTS = (
    _Attempt(0.0, 0, 0.25),
    _Attempt(0.0, 0, 0.0),
    _Attempt(0.003, 1, 0.25),
    _Attempt(0.007, 2, 0.5),
    _Attempt(0.015, 3, 0.75),
    _Attempt(0.02, 4, 1.0),
    _Attempt(0.05, 8, 1.5),
    _Attempt(0.15, 16, 2.0),
    _Attempt(0.4, 30, 2.0),
)

_ALLOWED_ERROR_RATIO, _ALLOWED_SHARE_OF_COUNTS = 1.05, 2e-4
"""Runs vary at random, so a zone may miss by this multiple of the fresh run's error plus this share of its counts."""

Progress = Callable[[str, int, int], None]


def make_households(problem: Problem, zones: np.ndarray, workers: int | None, notes: list[str]) -> Population:
    """Runs the project's method on these zones, without the stages."""
    with synthesis(problem, [problem.geography.zones[zone] for zone in zones], workers, None) as run:
        notes += run.maker.synthesiser.notes
        return joined(list(run.map(run.maker.households, run.batches)))


class Refitter:
    """Refits the changed zones. Arrays have a row for each zone, and a column for each cell of all the fitted tables.

    The first `zone_cell_count` columns are the cells of the zones' tables, and the rest those of the higher tables.
    """

    def __init__(self, problem: Problem, old: Population, workers: int | None, notes: list[str]) -> None:
        self.stated_targets = [table.targets for table in problem.zone_tables]
        self.problem = problem = with_whole_targets(problem)
        self.tables, self.workers, self.notes = [*problem.zone_tables, *problem.upper_tables], workers, notes
        self.zone_count, sizes = len(problem.geography.zones), [table.size for table in self.tables]
        self.cells = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes).tolist(), strict=True)]
        self.zone_cell_count = sum(table.size for table in problem.zone_tables)
        self.old = groups_of(old, self.tables)
        self.rows, self.stays = self.old.by_zone(self.zone_count), np.ones(len(self.old.zone), bool)
        costs = cell_costs(self.tables, self.tables, problem.geography.smallest)
        self.prices = costs.shortfall / cell_scales(self.old.incidence, self.tables)

    def run(self, changed: np.ndarray, progress: Progress) -> tuple[np.ndarray, Population]:
        """Returns a mask of the old groups that stay, and the newcomers."""
        progress("Making a fresh population to compare with", 0, 0)
        fresh = groups_of(make_households(self.problem, np.flatnonzero(changed), self.workers, self.notes), self.tables)
        settled, fresh_counts = self.old.counts(self.zone_count), fresh.counts(self.zone_count)
        targets = self._zone_targets(changed, settled, fresh_counts)
        # Zones are judged by the tables as stated, so a fractional target may be rounded either way.
        stated_targets = np.hstack([*self.stated_targets, targets[:, self.zone_cell_count :]])
        allowed = self._allowed_errors(stated_targets, np.where(changed[:, None], fresh_counts, settled))
        pending = changed & (self._errors(stated_targets, settled) > allowed)
        accepted, achieved = [fresh.population.only(np.zeros(0, np.int64))], settled.copy()
        for attempt, schedule in enumerate(_ATTEMPTS):
            if not pending.any():
                break
            if attempt == 1:
                progress("Choosing who stays", 0, 0)
                planned = self._plan_stayers(pending, fresh, targets)
            progress("Making newcomers", attempt, len(_ATTEMPTS))
            for zone in np.flatnonzero(pending & (attempt > 0)).tolist():
                rows, rng = self.rows[zone], self._rng(zone, attempt)
                number, excess = (
                    max(int(schedule.released_share * len(rows)), schedule.min_released),
                    achieved[zone] - targets[zone],
                )
                self.stays[rows] = release_more(self.old.incidence.take(rows), planned[rows], number, excess, rng)
            settled[pending] = self.old.counts(self.zone_count, self.stays)[pending]
            new = groups_of(
                make_households(
                    self._residual_problem(settled, pending, attempt), np.flatnonzero(pending), self.workers, []
                ),
                self.tables,
            )
            achieved = settled + new.counts(self.zone_count)
            # The linear program allows for the higher tables. The first attempt has none, so it must count them too.
            errors = self._errors(stated_targets, achieved, self.zone_cell_count if attempt else None)
            within_limit = pending & (errors <= allowed + schedule.tolerance * np.sqrt(allowed))
            accepted.append(new.population.only(np.flatnonzero(within_limit)))
            settled[within_limit], pending = achieved[within_limit], pending & ~within_limit
        self.stays &= ~pending[self.old.zone]
        return self._undo_equivalent_replacements(joined([*accepted, fresh.population.only(np.flatnonzero(pending))]))

    def _rng(self, zone: int, attempt: int) -> np.random.Generator:
        return generator(self.problem.settings.seed, "update", self.problem.geography.zones[zone], str(attempt))

    def _zone_targets(self, changed: np.ndarray, old: np.ndarray, fresh: np.ndarray) -> np.ndarray:
        """Returns targets by zone and cell. A zone's share of a higher table stays near its present count."""
        targets, geography = np.zeros(old.shape), self.problem.geography
        for table, cells in zip(self.tables, self.cells, strict=True):
            if table in self.problem.zone_tables:
                targets[:, cells] = table.targets
                continue
            before, after = (
                counts[:, : self.zone_cell_count].sum(axis=1, keepdims=True) + 1e-9 for counts in (old, fresh)
            )
            expected = (
                np.minimum(after / before, 1) * old[:, cells] + np.maximum(1 - before / after, 0) * fresh[:, cells]
            )
            remaining = table.targets - geography.summed(
                old[:, cells] * ~changed[:, None], geography.smallest, table.level
            )
            shared = replace(table, targets=np.maximum(remaining, 0))
            targets[:, cells] = shared_out(
                self.problem, shared, np.abs(expected) * changed[:, None], [np.arange(self.zone_count)]
            )
        return targets

    def _errors(self, targets: np.ndarray, counts: np.ndarray, cells: int | None = None) -> np.ndarray:
        """Returns each zone's absolute error, weighted by price, over its first `cells` cells or all of them."""
        return np.nansum((np.abs(counts - targets) * self.prices)[:, :cells], axis=1)

    def _allowed_errors(self, targets: np.ndarray, fresh: np.ndarray) -> np.ndarray:
        """Returns the error allowed to each zone. A higher table's error in the fresh run is shared by zone size."""
        sizes = self.problem.zone_sizes
        allowed = _ALLOWED_ERROR_RATIO * self._errors(targets, fresh, self.zone_cell_count)
        allowed += _ALLOWED_SHARE_OF_COUNTS * np.nansum(
            (np.abs(targets) * np.minimum(self.prices, 1))[:, : self.zone_cell_count], axis=1
        )
        geography = self.problem.geography
        for table, cells in list(zip(self.tables, self.cells, strict=True))[len(self.problem.zone_tables) :]:
            misses = np.abs(geography.summed(fresh[:, cells], geography.smallest, table.level) - table.targets)
            areas = geography.areas_of(table.level)
            allowed += (
                np.nansum(misses * self.prices[cells], axis=1)[areas]
                * sizes
                / (np.bincount(areas, sizes)[areas] + 1e-9)
            )
        return allowed + 1e-6

    def _plan_stayers(self, pending: np.ndarray, fresh: Groups, targets: np.ndarray) -> np.ndarray:
        """Solves the linear program of each pending zone, and marks the old groups that stay."""
        fresh_rows, planned = fresh.by_zone(self.zone_count), np.ones(len(self.old.zone), bool)
        zones = [zone for zone in np.flatnonzero(pending) if len(self.rows[zone])]

        def plan(zone: int) -> np.ndarray:
            zone_targets, prices = np.nan_to_num(targets[zone]), self.prices * ~np.isnan(targets[zone])
            return choose_stayers(
                self.old.incidence.take(self.rows[zone]),
                fresh.incidence.take(fresh_rows[zone]),
                zone_targets,
                prices,
                self._rng(zone, -1),
            )

        with threads(self.workers) as map_over:
            for zone, stays in zip(zones, map_over(plan, zones), strict=True):
                planned[self.rows[zone]] = stays
        return planned

    def _residual_problem(self, settled: np.ndarray, pending: np.ndarray, attempt: int) -> Problem:
        """Returns the problem for the newcomers, whose targets are what the `settled` counts leave unmet."""
        problem, geography, tables = self.problem, self.problem.geography, []
        for table, cells in zip(self.tables, self.cells, strict=True):
            remaining = table.targets - geography.summed(settled[:, cells], geography.smallest, table.level)
            remaining = remaining if table.sum_of else np.maximum(remaining, 0)
            pending_areas = geography.summed(pending[:, None] * 1.0, geography.smallest, table.level) > 0
            tables.append(replace(table, targets=remaining * pending_areas))
        sample = problem.sample and replace(problem.sample, lower=None, upper=None)
        settings = problem.settings.model_copy(update={"seed": problem.settings.seed + attempt + 1})
        return replace(problem, tables=tuple(tables), sample=sample, settings=settings)

    def _undo_equivalent_replacements(self, newcomers: Population) -> tuple[np.ndarray, Population]:
        """Restores each removed household that a newcomer matches in every cell, and drops that newcomer."""
        new, removed = groups_of(newcomers, self.tables), np.flatnonzero(~self.stays)
        categories = np.append((2 * self.old.zone + self.old.is_household)[removed], 2 * new.zone + new.is_household)
        restored, dropped = match_equivalent(self.old.incidence.take(removed), new.incidence, categories)
        self.stays[removed[restored]] = True
        return self.stays, newcomers.where(new.agents(~dropped))
