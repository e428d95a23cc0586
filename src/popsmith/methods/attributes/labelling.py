"""Labels the units of one batch with one attribute: rakes the prior probabilities, draws labels and repairs them."""

import numpy as np

from popsmith.fitting.draws import stream
from popsmith.fitting.groups import distinct_keys, distinct_rows
from popsmith.methods.attributes.drawing import Units, draw, repair, unit_orders
from popsmith.methods.attributes.layout import layout_of
from popsmith.methods.attributes.raking import Groups, rake
from popsmith.methods.attributes.steps import Step
from popsmith.methods.attributes.targets import Targets, cells_of
from popsmith.model.columns import Columns
from popsmith.model.population import Population
from popsmith.model.problem import Problem
from popsmith.model.table import Unit

_PASSES, _PASSES_FOR_ONE_TABLE, _PASSES_BY_MEMBERS = 10, 4, 150
"""The numbers of raking passes. More passes leave the repair less to do."""

_MIN_PRIOR = 1e-13


class Labelling:
    """The state of one attribute's labelling in one batch.

    `prior` has rows of label probabilities, with the blank last, and `prior_row` gives each unit's row.
    """

    def __init__(
        self,
        problem: Problem,
        step: Step,
        population: Population,
        columns: dict[Unit, Columns],
        prior: np.ndarray,
        prior_row: np.ndarray,
    ) -> None:
        self.problem, self.step = problem, step
        self.zone = population.units[step.attribute.unit].zone
        self.layout = layout = layout_of(problem, step, population, columns, blanks=bool(prior[:, -1].any()))
        first, self.group = distinct_rows(np.array([layout.profile, layout.category, prior_row]).T)
        self.profile, category = layout.profile.take(first), layout.category.take(first)
        self.sizes = np.bincount(self.group).astype(float)
        self._run_starts = np.flatnonzero(np.diff(self.profile, prepend=-1) | np.diff(category, prepend=-1))
        self.prior = prior.astype(np.float32, copy=False).take(prior_row.take(first), 0)
        self.prior += np.float32(_MIN_PRIOR)
        self.prior *= layout.allowed.astype(np.float32).take(category, 0)
        self.prior /= np.einsum("ul->u", self.prior)[:, None]

    def rake(self, targets_in: Targets, roughly: bool = False) -> None:
        """Rakes the prior probabilities to the step's tables, with half the passes if `roughly` is set."""
        tables = self.step.tables
        self.groups = Groups(self.layout.lines.of_units.take(self.profile), self.sizes, self.prior.copy())
        self.cells = cells_of(self.problem, tables, self.layout.lines, targets_in)
        exponents = self.step.exponents
        passes = _PASSES_BY_MEMBERS if (exponents < 1).any() else _PASSES if len(tables) > 1 else _PASSES_FOR_ONE_TABLE
        rake(self.groups, self._run_starts, self.cells, exponents, passes // 2 if roughly else passes)

    def initialise(self, seed: int, strata: np.ndarray, labels: np.ndarray | None = None) -> None:
        """Orders the units, and draws their labels unless `labels` is given. Labels are spread evenly in each stratum.

        `order` lists the units in drawing order, and `position` is its inverse. `visit_order` lists the positions zone
        by zone, shuffled within each zone.
        """
        firsts, zone_index = distinct_keys(self.zone)
        zones = self.zone[firsts]
        names = (self.step.attribute.name, "drawn" if labels is None else "revisited")
        self.streams = np.array([stream(seed, self.problem.geography.zones[zone], *names) for zone in zones])
        keys = np.array([strata, self.layout.profile])
        shuffled, self.order = unit_orders(self.streams, zone_index, keys, keys.max(axis=1) + 1)
        self.position = np.empty_like(self.order)
        self.position[self.order] = np.arange(len(self.order))
        self.visit_order = self.position.take(shuffled)
        initial_labels = np.zeros(len(zone_index), np.int64) if labels is None else labels[self.order]
        self.units = Units(self.group[self.order], zone_index[self.order], initial_labels)
        if labels is None:
            draw(self.groups, self.cells, self.units, self.streams)

    def repair(self) -> None:
        repair(self.groups, self.cells, self.units, self.visit_order, self.streams)

    @property
    def labels(self) -> np.ndarray:
        """Each unit's label, in the population's order."""
        return self.units.labels[self.position]
