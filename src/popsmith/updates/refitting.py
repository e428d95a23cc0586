"""Removes and adds households until the zones that copies could not fit do so as well as in a fresh run.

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
from popsmith.model.population import Population, joined
from popsmith.model.problem import Problem
from popsmith.run.engines import threads
from popsmith.run.synthesis import synthesis
from popsmith.updates.groups import Groups, groups_of
from popsmith.updates.keeping import choose_stayers, match_equivalent, release_more
from popsmith.updates.prices import Prices
from popsmith.updates.rounding import with_rounded_targets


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

    def __init__(
        self,
        problem: Problem,
        old: Groups,
        is_copy: np.ndarray,
        zones: np.ndarray,
        workers: int | None,
        notes: list[str],
    ) -> None:
        """Makes the fresh run of `zones`. `is_copy` marks the groups of `old` that are newcomers already."""
        stated_targets, self.zone_count = [table.targets for table in problem.zone_tables], len(problem.geography.zones)
        self.problem = problem = with_rounded_targets(problem, zones)
        self.old, self.is_copy, self.workers, self.prices = old, is_copy, workers, Prices(problem, old.incidence)
        self.tables, self.cells, self.zone_cell_count = (
            self.prices.tables,
            self.prices.cells,
            self.prices.zone_cell_count,
        )
        self.rows, self.stays = old.by_zone(np.arange(self.zone_count)), np.ones(len(old.zone), bool)
        self.pending = np.bincount(zones, minlength=self.zone_count) > 0
        self.fresh = groups_of(make_households(problem, zones, workers, notes), self.tables)
        self.settled, fresh_counts = old.counts(self.zone_count), self.fresh.counts(self.zone_count)
        self.targets = self._zone_targets(self.pending, self.settled, fresh_counts)
        # Zones are judged by the tables as stated, so a fractional target may be rounded either way.
        self.stated_targets = np.hstack([*stated_targets, self.targets[:, self.zone_cell_count :]])
        fresh_counts[~self.pending] = self.settled[~self.pending]
        self.allowed, self.noise = self._allowed_errors(fresh_counts)

    def zones_that_fit(self, before: Groups) -> np.ndarray:
        """Returns the zones that were within their allowed error `before` any copying, and leaves them out of `run`."""
        counts = before.counts(self.zone_count)
        fitting = self.pending & (self._errors(counts) <= self.allowed)
        self.settled[fitting], self.pending = counts[fitting], self.pending & ~fitting
        return np.flatnonzero(fitting)

    def run(self, progress: Progress) -> tuple[np.ndarray, Population]:
        """Returns a mask of the old groups that stay, and the newcomers."""
        fresh, settled, targets = self.fresh, self.settled, self.targets
        pending = self.pending & (self._errors(settled) > self.allowed)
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
                self.stays[rows] = release_more(
                    self.old.incidence.take(rows), self.is_copy[rows], planned[rows], number, excess, rng
                )
            settled[pending] = self.old.counts(self.zone_count, self.stays)[pending]
            new = groups_of(
                make_households(
                    self._residual_problem(settled, pending, attempt), np.flatnonzero(pending), self.workers, []
                ),
                self.tables,
            )
            achieved = settled + new.counts(self.zone_count)
            # The linear program allows for the higher tables. The first attempt has none, so it must count them too.
            errors = self._errors(achieved, self.zone_cell_count if attempt else None)
            within_limit = pending & (errors <= self.allowed + schedule.tolerance * self.noise)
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

    def _errors(self, counts: np.ndarray, cells: int | None = None, exact: bool = True) -> np.ndarray:
        """Returns the cost of each zone's misses, over its first `cells` cells or all of them."""
        return self.prices.errors(self.stated_targets[:, :cells], counts[:, :cells], slice(cells), exact)

    def _allowed_errors(self, fresh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the error allowed to each zone, and how much errors vary from run to run.

        A higher table's error in the fresh run is shared by zone size. What an exact table must miss loosens no other.
        """
        sizes, geography, own = self.problem.zone_sizes, self.problem.geography, self.zone_cell_count
        ordinary = self._errors(fresh, own, exact=False)
        forced, counts = self._errors(fresh, own) - ordinary, np.nan_to_num(np.abs(self.stated_targets[:, :own]))
        ordinary *= _ALLOWED_ERROR_RATIO
        ordinary += _ALLOWED_SHARE_OF_COUNTS * counts @ np.minimum(self.prices.shortfall[:own], 1)
        for table, cells in list(zip(self.tables, self.cells, strict=True))[len(self.problem.zone_tables) :]:
            results = geography.summed(fresh[:, cells], geography.smallest, table.level)
            areas = geography.areas_of(table.level)
            shares = sizes / (np.bincount(areas, sizes)[areas] + 1e-9)
            ordinary += self.prices.errors(table.targets, results, cells)[areas] * shares
        return ordinary + forced + 1e-6, np.sqrt(ordinary)

    def _plan_stayers(self, pending: np.ndarray, fresh: Groups, targets: np.ndarray) -> np.ndarray:
        """Solves the linear program of each pending zone, and marks the old groups that stay."""
        fresh_rows, planned = fresh.by_zone(np.arange(self.zone_count)), np.ones(len(self.old.zone), bool)
        zones = [zone for zone in np.flatnonzero(pending) if len(self.rows[zone])]

        def plan(zone: int) -> np.ndarray:
            zone_targets, prices = np.nan_to_num(targets[zone]), self.prices.shortfall * ~np.isnan(targets[zone])
            return choose_stayers(
                self.old.incidence.take(self.rows[zone]),
                self.is_copy[self.rows[zone]],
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
