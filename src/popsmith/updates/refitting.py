"""The households that go and come, so that changed zones fit as well as in a fresh run.

A fresh run sets each zone's standard, and the project's own method makes newcomers for what the old households leave of
the tables. Where that falls short, a linear program says who can stay, and each further attempt releases a few more.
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
from popsmith.updates.keeping import released, staying, twins


class _Attempt(NamedTuple):
    """In the first nobody goes. In the others, those whom the linear program names, and `share` or at `least` more.

    Misses vary by about their square root from run to run, and `luck` times that is forgiven: past the first attempts,
    a closer fit would cost many households for each miss that it saves.
    """

    share: float
    least: int
    luck: float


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

_NEAR_FRESH, _NEAR_TARGETS = 1.05, 2e-4
"""Runs differ by luck, so a zone may miss by this multiple of the fresh run's error plus this share of its counts."""

Progress = Callable[[str, int, int], None]


def made(problem: Problem, zones: np.ndarray, workers: int | None, notes: list[str]) -> Population:
    """The method's households in these zones, before any stage."""
    with synthesis(problem, [problem.geography.zones[zone] for zone in zones], workers, None) as run:
        notes += run.maker.synthesiser.notes
        return joined(list(run.map(run.maker.households, run.batches)))


class Renewal:
    """Arrays are by zone and by the cells of all fitted tables, end to end."""

    def __init__(self, problem: Problem, old: Population, workers: int | None, notes: list[str]) -> None:
        self.stated = [table.targets for table in problem.zone_tables]
        self.problem = problem = with_whole_targets(problem)
        self.tables, self.workers, self.notes = [*problem.zone_tables, *problem.upper_tables], workers, notes
        self.count, sizes = len(problem.geography.zones), [table.size for table in self.tables]
        self.cells = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes).tolist(), strict=True)]
        self.own = sum(table.size for table in problem.zone_tables)
        self.old = groups_of(old, self.tables)
        self.rows, self.stays = self.old.by_zone(self.count), np.ones(len(self.old.zone), bool)
        costs = cell_costs(self.tables, self.tables, problem.geography.smallest)
        self.prices = costs.shortfall / cell_scales(self.old.adds, self.tables)

    def run(self, changed: np.ndarray, progress: Progress) -> tuple[np.ndarray, Population]:
        """Whether each old group stays, and the newcomers."""
        progress("Making a fresh population to compare with", 0, 0)
        fresh = groups_of(made(self.problem, np.flatnonzero(changed), self.workers, self.notes), self.tables)
        settled, fresh_counts = self.old.counts(self.count), fresh.counts(self.count)
        targets = self._targets(changed, settled, fresh_counts)
        # Zones are judged by the tables as stated, for which either rounding of a fraction may serve.
        stated = np.hstack([*self.stated, targets[:, self.own :]])
        allowed = self._allowed(stated, np.where(changed[:, None], fresh_counts, settled))
        pending = changed & (self._errors(stated, settled) > allowed)
        come, reached = [fresh.population.only(np.zeros(0, np.int64))], settled.copy()
        for attempt, own in enumerate(_ATTEMPTS):
            if not pending.any():
                break
            if attempt == 1:
                progress("Choosing who stays", 0, 0)
                planned = self._planned(pending, fresh, targets)
            progress("Making newcomers", attempt, len(_ATTEMPTS))
            for zone in np.flatnonzero(pending & (attempt > 0)).tolist():
                rows, rng = self.rows[zone], self._rng(zone, attempt)
                number, excess = max(int(own.share * len(rows)), own.least), reached[zone] - targets[zone]
                self.stays[rows] = released(self.old.adds.take(rows), planned[rows], number, excess, rng)
            settled[pending] = self.old.counts(self.count, self.stays)[pending]
            new = groups_of(
                made(self._rest(settled, pending, attempt), np.flatnonzero(pending), self.workers, []), self.tables
            )
            reached = settled + new.counts(self.count)
            # The plan has made room for the higher tables. Without it they must be judged too.
            errors = self._errors(stated, reached, self.own if attempt else None)
            good = pending & (errors <= allowed + own.luck * np.sqrt(allowed))
            come.append(new.population.only(np.flatnonzero(good)))
            settled[good], pending = reached[good], pending & ~good
        self.stays &= ~pending[self.old.zone]
        return self._without_twins(joined([*come, fresh.population.only(np.flatnonzero(pending))]))

    def _rng(self, zone: int, attempt: int) -> np.random.Generator:
        return generator(self.problem.settings.seed, "update", self.problem.geography.zones[zone], str(attempt))

    def _targets(self, changed: np.ndarray, old: np.ndarray, fresh: np.ndarray) -> np.ndarray:
        """A zone's share of a higher table stays near what it holds already."""
        targets, geography = np.zeros(old.shape), self.problem.geography
        for table, cells in zip(self.tables, self.cells, strict=True):
            if table in self.problem.zone_tables:
                targets[:, cells] = table.targets
                continue
            before, after = (own[:, : self.own].sum(axis=1, keepdims=True) + 1e-9 for own in (old, fresh))
            expected = (
                np.minimum(after / before, 1) * old[:, cells] + np.maximum(1 - before / after, 0) * fresh[:, cells]
            )
            left = table.targets - geography.summed(old[:, cells] * ~changed[:, None], geography.smallest, table.level)
            shared = replace(table, targets=np.maximum(left, 0))
            targets[:, cells] = shared_out(
                self.problem, shared, np.abs(expected) * changed[:, None], [np.arange(self.count)]
            )
        return targets

    def _errors(self, targets: np.ndarray, counts: np.ndarray, cells: int | None = None) -> np.ndarray:
        return np.nansum((np.abs(counts - targets) * self.prices)[:, :cells], axis=1)

    def _allowed(self, targets: np.ndarray, fresh: np.ndarray) -> np.ndarray:
        sizes = self.problem.zone_sizes
        allowed = _NEAR_FRESH * self._errors(targets, fresh, self.own)
        allowed += _NEAR_TARGETS * np.nansum((np.abs(targets) * np.minimum(self.prices, 1))[:, : self.own], axis=1)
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

    def _planned(self, pending: np.ndarray, fresh: Groups, targets: np.ndarray) -> np.ndarray:
        others, planned = fresh.by_zone(self.count), np.ones(len(self.old.zone), bool)
        zones = [zone for zone in np.flatnonzero(pending) if len(self.rows[zone])]

        def plan(zone: int) -> np.ndarray:
            own, prices = np.nan_to_num(targets[zone]), self.prices * ~np.isnan(targets[zone])
            return staying(
                self.old.adds.take(self.rows[zone]), fresh.adds.take(others[zone]), own, prices, self._rng(zone, -1)
            )

        with threads(self.workers) as map_over:
            for zone, stays in zip(zones, map_over(plan, zones), strict=True):
                planned[self.rows[zone]] = stays
        return planned

    def _rest(self, settled: np.ndarray, pending: np.ndarray, attempt: int) -> Problem:
        """The problem of the newcomers."""
        problem, geography, tables = self.problem, self.problem.geography, []
        for table, cells in zip(self.tables, self.cells, strict=True):
            left = table.targets - geography.summed(settled[:, cells], geography.smallest, table.level)
            left = left if table.sum_of else np.maximum(left, 0)
            open_areas = geography.summed(pending[:, None] * 1.0, geography.smallest, table.level) > 0
            tables.append(replace(table, targets=left * open_areas))
        sample = problem.sample and replace(problem.sample, lower=None, upper=None)
        settings = problem.settings.model_copy(update={"seed": problem.settings.seed + attempt + 1})
        return replace(problem, tables=tuple(tables), sample=sample, settings=settings)

    def _without_twins(self, newcomers: Population) -> tuple[np.ndarray, Population]:
        """A household need not make way for one that the tables cannot tell from it."""
        new, left = groups_of(newcomers, self.tables), np.flatnonzero(~self.stays)
        sorts = np.append((2 * self.old.zone + self.old.private)[left], 2 * new.zone + new.private)
        back, spared = twins(self.old.adds.take(left), new.adds, sorts)
        self.stays[left[back]] = True
        return self.stays, newcomers.where(new.agents(~spared))
