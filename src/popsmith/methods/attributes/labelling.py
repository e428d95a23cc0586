"""One attribute in one batch, from its first chances to a label for every unit."""

import numpy as np

from popsmith.fitting.draws import stream
from popsmith.fitting.groups import distinct_keys, distinct_rows
from popsmith.methods.attributes.drawing import Units, draw, orders, repair
from popsmith.methods.attributes.layout import layout_of
from popsmith.methods.attributes.raking import Groups, rake
from popsmith.methods.attributes.steps import Step
from popsmith.methods.attributes.targets import Targets, cells_of
from popsmith.model.columns import Columns
from popsmith.model.population import Population
from popsmith.model.problem import Problem
from popsmith.model.table import Unit

_PASSES, _PASSES_FOR_ONE_TABLE, _PASSES_BY_MEMBERS = 10, 4, 150
"""Of raking. More leave the repair less to do."""

_LEAST_PRIOR = 1e-13


class Labelling:
    """`prior` has a row of chances for each value of `row`, with the blank last."""

    def __init__(
        self,
        problem: Problem,
        step: Step,
        population: Population,
        columns: dict[Unit, Columns],
        prior: np.ndarray,
        row: np.ndarray,
    ) -> None:
        self.problem, self.step = problem, step
        self.zone = population.units[step.attribute.unit].zone
        self.layout = layout = layout_of(problem, step, population, columns, blanks=bool(prior[:, -1].any()))
        first, self.group = distinct_rows(np.array([layout.profile, layout.sort, row]).T)
        self.profile, sort = layout.profile.take(first), layout.sort.take(first)
        self.sizes = np.bincount(self.group).astype(float)
        self._firsts = np.flatnonzero(np.diff(self.profile, prepend=-1) | np.diff(sort, prepend=-1))
        self.prior = prior.astype(np.float32, copy=False).take(row.take(first), 0)
        self.prior += np.float32(_LEAST_PRIOR)
        self.prior *= layout.allowed.astype(np.float32).take(sort, 0)
        self.prior /= np.einsum("ul->u", self.prior)[:, None]

    def rake(self, targets_in: Targets, roughly: bool = False) -> None:
        tables = self.step.tables
        self.groups = Groups(self.layout.lines.of_units.take(self.profile), self.sizes, self.prior.copy())
        self.cells = cells_of(self.problem, tables, self.layout.lines, targets_in)
        paces = self.step.paces
        passes = _PASSES_BY_MEMBERS if (paces < 1).any() else _PASSES if len(tables) > 1 else _PASSES_FOR_ONE_TABLE
        rake(self.groups, self._firsts, self.cells, paces, passes // 2 if roughly else passes)

    def start(self, seed: int, strata: np.ndarray, labels: np.ndarray | None = None) -> None:
        """Draws labels unless there are some already. Units of one stratum get them in even shares."""
        firsts, place = distinct_keys(self.zone)
        zones = self.zone[firsts]
        names = (self.step.attribute.name, "drawn" if labels is None else "revisited")
        self.streams = np.array([stream(seed, self.problem.geography.zones[zone], *names) for zone in zones])
        keys = np.array([strata, self.layout.profile])
        shuffled, self.order = orders(self.streams, place, keys, keys.max(axis=1) + 1)
        self.place = np.empty_like(self.order)
        self.place[self.order] = np.arange(len(self.order))
        self.visits = self.place.take(shuffled)
        own = np.zeros(len(place), np.int64) if labels is None else labels[self.order]
        self.units = Units(self.group[self.order], place[self.order], own)
        if labels is None:
            draw(self.groups, self.cells, self.units, self.streams)

    def repair(self) -> None:
        repair(self.groups, self.cells, self.units, self.visits, self.streams)

    @property
    def labels(self) -> np.ndarray:
        return self.units.labels[self.place]
