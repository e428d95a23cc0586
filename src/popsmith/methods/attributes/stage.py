"""Adding a problem's attributes to the households of any first stage."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.methods.attributes.curves import age_curves
from popsmith.methods.attributes.labelling import Labelling
from popsmith.methods.attributes.sharing import Shares, Summary, is_split, shares_of, summary_of
from popsmith.methods.attributes.steps import Step, looped, order_of, step_for
from popsmith.methods.base import Job
from popsmith.model.columns import Coded, Columns, labelled
from popsmith.model.population import SIZE, Population
from popsmith.model.problem import Attribute
from popsmith.model.rules import OLDEST
from popsmith.model.table import Table, Unit

_REVISITS = 3
"""Rounds over the attributes whose tables form a loop."""


class AttributeStage:
    def __init__(self, job: Job, added: Collection[str]) -> None:
        problem = self.problem = job.problem
        self.seed, order = job.settings.seed, order_of(problem, added)
        self.steps = [step_for(problem, name, order[at + 1 :]) for at, name in enumerate(order)]
        self.revisits = [step_for(problem, name, ()) for name in looped(self.steps)]
        self.curves = {name: age_curves(problem, problem.attributes[name]) for name in order}
        upper = [t for step in self.steps for t in step.tables if t.level != problem.geography.smallest]
        self.independent_zones = not upper
        self.split = [table for table in upper if is_split(problem, table, job.batches)]
        self.shares: dict[Table, Shares] = {}

    @property
    def needs_pilot(self) -> bool:
        return bool(self.split)

    def pilot(self, job: Job, households: Callable[[np.ndarray], Population]) -> None:
        """A first run shows who lives in each zone, and so what share of a higher table each batch should hold."""
        found = list(job.map(partial(self._tried, households), job.batches))
        for step in self.steps:
            if any(table in self.split for table in step.tables):
                summaries = [own[step.attribute.name] for own in found if step.attribute.name in own]
                self.shares |= shares_of(self.problem, step, summaries, job.batches) if summaries else {}

    def _tried(self, households: Callable[[np.ndarray], Population], zones: np.ndarray) -> dict[str, Summary]:
        population, summaries = households(zones), {}
        strata = self._strata(population)
        for step in self.steps:
            labels = np.zeros(0, np.int64)
            if len(population.units[step.attribute.unit]):
                labelling = self._labelling(step, population)
                summaries[step.attribute.name] = summary_of(labelling)
                labelling.rake(partial(self._rough_targets, zones))
                labelling.start(self.seed, strata[step.attribute.unit])
                labels = labelling.labels
            population = _with_labels(population, step.attribute, labels)
        return summaries

    def _rough_targets(self, zones: np.ndarray, table: Table, areas: np.ndarray) -> np.ndarray:
        if table not in self.split:
            return table.targets[areas]
        of_zones, sizes = self.problem.geography.areas_of(table.level), self.problem.zone_sizes + 1e-9
        share = np.bincount(of_zones[zones], sizes[zones])[areas] / np.bincount(of_zones, sizes)[areas]
        return table.targets[areas] * share[:, None]

    def _targets(self, zones: np.ndarray, table: Table, areas: np.ndarray) -> np.ndarray:
        if table not in self.shares:
            return table.targets[areas]
        return np.array([self.shares[table][int(zones[0]), area] for area in areas.tolist()])

    def add_to(self, population: Population, zones: np.ndarray) -> Population:
        """`zones` is a whole batch, unless zones are independent."""
        strata, labels = self._strata(population), dict[str, np.ndarray]()
        for step in [*self.steps, *self.revisits * _REVISITS]:
            attribute = step.attribute
            if len(population.units[attribute.unit]):
                labelling = self._labelling(step, population)
                labelling.rake(partial(self._targets, zones))
                labelling.start(self.seed, strata[attribute.unit], labels.get(attribute.name))
                labelling.repair()
                labels[attribute.name] = labelling.labels
            population = _with_labels(population, attribute, labels.get(attribute.name, np.zeros(0, np.int64)))
        return population

    def _labelling(self, step: Step, population: Population) -> Labelling:
        attribute, columns = step.attribute, population.columns()
        prior, row = np.ones((1, len(attribute.labels))), np.zeros(columns[attribute.unit].length, np.int64)
        if (curves := self.curves[attribute.name]) is not None:
            ages = columns["persons"].numbers(self.problem.rules.age or "")
            prior, row = curves, np.nan_to_num(ages).clip(0, OLDEST).astype(np.int64)
        return Labelling(self.problem, step, population, columns, np.pad(prior, ((0, 0), (0, 1))), row)

    def _strata(self, population: Population) -> dict[Unit, np.ndarray]:
        rules = self.problem.rules
        names = [rules.role, *rules.type_attributes, rules.sex, rules.age, SIZE]
        return {
            unit: _sorts(own, [name for name in names if name and name in own.names])
            for unit, own in population.columns().items()
        }


def _sorts(columns: Columns, names: list[str]) -> np.ndarray:
    values = [own.codes if isinstance(own := columns.values(name), Coded) else np.nan_to_num(own) for name in names]
    return distinct_rows(np.array(values).reshape(len(names), columns.length).T)[1]


def _with_labels(population: Population, attribute: Attribute, labels: np.ndarray) -> Population:
    agents = population.units[attribute.unit]
    series = labelled(attribute.name, np.where(labels < len(attribute.labels), labels, -1), attribute.labels)
    frame = agents.frame.with_columns(series) if agents.frame.width else series.to_frame()
    return replace(population, units=population.units | {attribute.unit: replace(agents, frame=frame)})
