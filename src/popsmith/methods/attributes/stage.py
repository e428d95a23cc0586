"""Adds a problem's attributes to the households of any first stage, with a pilot run where one is needed."""

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from popsmith.measure.housemates import Pairs, tied_pairs
from popsmith.methods.attributes.age_curves import age_curves, years_of
from popsmith.methods.attributes.apportioning import Shares, Summary, is_split, shares_of, summary_of
from popsmith.methods.attributes.batch_state import BatchState
from popsmith.methods.attributes.counters import member_counts_of, refuse_unfitted
from popsmith.methods.attributes.labelling import Labelling
from popsmith.methods.attributes.similarity import Association
from popsmith.methods.attributes.steps import Step, attributes_in_loops, order_of, step_for
from popsmith.methods.attributes.swap_setup import swap_labels
from popsmith.methods.common.base import Job
from popsmith.model.columns import Columns
from popsmith.model.population import Population
from popsmith.model.rules import Housemates, Rules
from popsmith.model.table import Table, Unit

_PILOT_EXAMPLES = 8_000
"""About this many of the pilot's persons are used to correct the sample's models."""

_REVISITS = 3
"""The number of extra rounds over the attributes whose tables form a loop."""


class Prediction(NamedTuple):
    """A sample model's prediction for some units.

    `probabilities` is indexed by unit and label, with the blank last. `levels` holds the predictors' levels, indexed by
    factor and unit.
    """

    probabilities: np.ndarray
    levels: np.ndarray


class Evidence(Protocol):
    """Models of the attributes that a sample has: their probabilities, and their associations between housemates."""

    associations: dict[str, list[Association]]

    def predictor_for(self, population: Population) -> Callable[[str, dict[Unit, Columns]], Prediction | None]:
        """Returns a function that predicts an attribute, given its name and these units' columns so far."""

    def correct(self, name: str, prediction: Prediction, raked: np.ndarray) -> None:
        """Corrects an attribute's model, given some units' probabilities before and after the pilot's raking."""


class _PilotResult(NamedTuple):
    """What the pilot found for one attribute in one batch. `pairs` has a table of pairs for each association."""

    summary: Summary
    pairs: list[np.ndarray]
    examples: tuple[np.ndarray, np.ndarray, np.ndarray] | None
    """For a subset of the units: the predicted probabilities, the levels by unit, and the raked probabilities."""


Labeller = Callable[[Labelling, BatchState, Prediction | None], None]


class AttributeStage:
    """Plans a step for each of the `added` attributes, and runs those steps on each batch."""

    def __init__(self, job: Job, added: Collection[str], evidence: Evidence | None = None) -> None:
        problem = self.problem = job.problem
        self.seed, self.evidence, self.derived = job.settings.seed, evidence, problem.rules.from_members
        order = order_of(problem, set(added) - self.derived.keys())
        self.steps = [step_for(problem, name, order[index + 1 :]) for index, name in enumerate(order)]
        self.curves = {name: age_curves(problem, problem.attributes[name]) for name in order}
        self.associations = {name: self._associations_of(name) for name in order}
        self.count_steps = {name: self._count_steps_of(name, order[index + 1 :]) for index, name in enumerate(order)}
        counted = [step for steps in self.count_steps.values() for step in steps]
        refuse_unfitted(
            problem,
            frozenset(order),
            frozenset(self.derived.keys() - set(added)).union(step.attribute.name for step in counted),
        )
        needed = frozenset().union(*(definition.needs for definition in self.derived.values()))
        self.revisits = [
            step_for(problem, name, ())
            for name in attributes_in_loops(self.steps)
            if not self.associations[name] and name not in needed
        ]
        upper = [t for step in (*self.steps, *counted) for t in step.tables if t.level != problem.geography.smallest]
        associations = [association for of_attribute in self.associations.values() for association in of_attribute]
        self.independent_zones = not (upper or associations or counted)
        self.split_tables = [table for table in upper if is_split(problem, table, job.batches)]
        self.needs_pilot = bool(self.split_tables) or (
            len(job.batches) > 1 and any(association.is_regional for association in associations)
        )
        self.needs_pilot |= evidence is not None and len(problem.geography.zones) > 1 and bool(job.batches)
        self.shares: dict[Table, Shares] = {}
        self.regional_pairs: dict[Association, np.ndarray] = {}

    def _associations_of(self, name: str) -> list[Association]:
        """Returns the attribute's associations. A tendency stated in the project replaces all those of the sample."""
        rules = self.problem.rules
        stated = [
            Association(tie, partial(_stated_pairs, rules, tie), tie.between)
            for tie in rules.housemates
            if tie.attribute == name
        ]
        from_sample = (
            self.evidence
            and all(association.tie.together is not None for association in stated)
            and self.evidence.associations.get(name)
        )
        return [*stated, *(from_sample or ())]

    def _count_steps_of(self, name: str, pending: list[str]) -> list[Step]:
        """Returns a step for each count of members that is known once this attribute is added, and is in some table."""
        if self.problem.attributes[name].unit != "persons":
            return []
        completed = [
            other
            for other, definition in self.derived.items()
            if name in definition.needs and definition.needs.isdisjoint(pending)
        ]
        steps = [
            step_for(self.problem, other, {*pending, *(value for value in completed if self.derived[value].value)})
            for other in completed
            if not self.derived[other].value
        ]
        return [step for step in steps if step.tables]

    def pilot(self, job: Job, households: Callable[[np.ndarray], Population]) -> None:
        """Labels every batch roughly, to apportion regional targets and to correct the sample's models."""
        by_batch = list(job.over_batches(partial(self._pilot_batch, households)))
        for step in self.steps:
            results = [
                batch_results[step.attribute.name] for batch_results in by_batch if step.attribute.name in batch_results
            ]
            if results and any(table in self.split_tables for table in step.tables):
                self.shares |= shares_of(self.problem, step, [result.summary for result in results], job.batches)
            if self.evidence and (examples := [result.examples for result in results if result.examples]):
                probabilities, levels, raked = map(np.concatenate, zip(*examples, strict=True))
                self.evidence.correct(
                    step.attribute.name, Prediction(probabilities, np.ascontiguousarray(levels.T)), raked.astype(float)
                )
            by_association = zip(*(result.pairs for result in results), strict=True)
            self.regional_pairs |= {
                association: np.sum(pair_tables, axis=0)
                for association, pair_tables in zip(
                    self.associations[step.attribute.name], by_association, strict=False
                )
            }

    def _pilot_batch(
        self, households: Callable[[np.ndarray], Population], zones: np.ndarray
    ) -> dict[str, _PilotResult]:
        results = {}

        def label_roughly(labelling: Labelling, batch: BatchState, prediction: Prediction | None) -> None:
            attribute = labelling.step.attribute
            labelling.rake(partial(self._rough_targets, zones), roughly=True)
            labelling.initialise(self.seed, batch.strata[attribute.unit])
            labels = labelling.labels
            pairs = [
                batch.pairs_of(association).table(labels, len(attribute.labels))
                for association in self.associations[attribute.name]
            ]
            rows = np.arange(0, len(labels), int(self.problem.zone_sizes.sum() // _PILOT_EXAMPLES) + 1)
            examples = prediction and (
                prediction.probabilities[rows],
                prediction.levels.T[rows],
                labelling.groups.probabilities[labelling.group[rows]],
            )
            results[attribute.name] = _PilotResult(summary_of(labelling), pairs, examples)

        self._run_steps(self.steps, households(zones), label_roughly)
        return results

    def _rough_targets(self, zones: np.ndarray, table: Table, areas: np.ndarray) -> np.ndarray:
        """Returns the table's targets, with those of a split area apportioned to `zones` by their sizes."""
        if table not in self.split_tables:
            return table.targets[areas]
        of_zones, sizes = self.problem.geography.areas_of(table.level), self.problem.zone_sizes + 1e-9
        share = np.bincount(of_zones[zones], sizes[zones])[areas] / np.bincount(of_zones, sizes)[areas]
        return table.targets[areas] * share[:, None]

    def _targets(self, zones: np.ndarray, table: Table, areas: np.ndarray) -> np.ndarray:
        """Returns the batch's targets: the pilot's shares if there are any, and otherwise the rounded rough targets."""
        if table not in self.shares:
            return self._rough_targets(zones, table, areas).round()
        return np.array([self.shares[table][int(zones[0]), area] for area in areas.tolist()])

    def add_to(self, population: Population, zones: np.ndarray) -> Population:
        """Returns the population with the attributes added. `zones` is a whole batch, unless zones are independent."""
        labels, targets = dict[str, np.ndarray](), partial(self._targets, zones)

        def label_fully(labelling: Labelling, batch: BatchState, prediction: Prediction | None) -> None:
            attribute = labelling.step.attribute
            labelling.rake(targets)
            labelling.initialise(self.seed, batch.strata[attribute.unit], labels.get(attribute.name))
            labelling.repair()
            if self.associations[attribute.name] or self.count_steps[attribute.name]:
                member_counts = member_counts_of(
                    self.problem, attribute, self.count_steps[attribute.name], batch.population, targets
                )
                pairs = [
                    (association, batch.pairs_of(association)) for association in self.associations[attribute.name]
                ]
                swap_labels(labelling, pairs, self.regional_pairs, member_counts)
            labels[attribute.name] = labelling.labels

        return self._run_steps([*self.steps, *self.revisits * _REVISITS], population, label_fully)

    def _run_steps(self, steps: list[Step], population: Population, labeller: Labeller) -> Population:
        batch = BatchState(self.problem.rules, population)
        predict = self.evidence.predictor_for(batch.population) if self.evidence else None
        for step in steps:
            attribute, labels = step.attribute, np.zeros(0, np.int64)
            if len(population.units[attribute.unit]):
                prediction = predict(attribute.name, batch.columns) if predict else None
                labelling = self._labelling(step, batch, prediction)
                labeller(labelling, batch, prediction)
                labels = labelling.labels
            batch.set_labels(attribute, labels)
        return batch.population

    def _labelling(self, step: Step, batch: BatchState, prediction: Prediction | None) -> Labelling:
        attribute, population, columns = step.attribute, batch.population, batch.columns
        count = columns[attribute.unit].length
        if prediction is not None:
            return Labelling(self.problem, step, population, columns, prediction.probabilities, np.arange(count))
        prior, prior_row = np.ones((1, len(attribute.labels))), np.zeros(count, np.int64)
        if (curves := self.curves[attribute.name]) is not None:
            prior, prior_row = curves, years_of(self.problem, columns["persons"])
        return Labelling(self.problem, step, population, columns, np.pad(prior, ((0, 0), (0, 1))), prior_row)


def _stated_pairs(rules: Rules, tie: Housemates, household_of: np.ndarray, columns: Columns) -> dict[str, Pairs | None]:
    return {tie.between: tied_pairs(tie, rules, household_of, columns)}
