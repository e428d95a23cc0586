"""Adding a problem's attributes to the households of any first stage."""

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from popsmith.measure.housemates import Pairs, pairs_of
from popsmith.methods.attributes.age_curves import age_curves, years_of
from popsmith.methods.attributes.apportioning import Shares, Summary, is_split, shares_of, summary_of
from popsmith.methods.attributes.batch_state import Roster
from popsmith.methods.attributes.counters import counters_of, refuse_unfitted
from popsmith.methods.attributes.labelling import Labelling
from popsmith.methods.attributes.similarity import Bond
from popsmith.methods.attributes.steps import Step, looped, order_of, step_for
from popsmith.methods.attributes.swap_setup import trade_labels
from popsmith.methods.common.base import Job
from popsmith.model.columns import Columns
from popsmith.model.population import Population
from popsmith.model.rules import Rules
from popsmith.model.table import Table, Unit

_EXAMPLES = 8_000
"""About so many of the pilot's persons are shown to the evidence."""

_REVISITS = 3
"""Rounds over the attributes whose tables form a loop."""


class Shown(NamedTuple):
    """Each unit's chances, with the blank last, and by factor and unit, what they were worked out from."""

    chances: np.ndarray
    levels: np.ndarray


class Evidence(Protocol):
    """What a sample shows of the attributes that it has."""

    bonds: dict[str, list[Bond]]

    def shown_for(self, population: Population) -> Callable[[str, dict[Unit, Columns]], Shown | None]:
        """What it returns takes an attribute, and the same units' columns with the attributes before that one."""

    def correct(self, name: str, shown: Shown, raked: np.ndarray) -> None:
        """Takes what the pilot's tables made of some units' chances."""


class _Trial(NamedTuple):
    summary: Summary
    pairs: list[np.ndarray]
    examples: tuple[np.ndarray, np.ndarray, np.ndarray] | None
    """Of some units: the chances shown, their levels by unit, and the raked chances."""


Labeller = Callable[[Labelling, Roster, Shown | None], None]


class AttributeStage:
    def __init__(self, job: Job, added: Collection[str], evidence: Evidence | None = None) -> None:
        problem = self.problem = job.problem
        self.seed, self.evidence, self.following = job.settings.seed, evidence, problem.rules.from_members
        order = order_of(problem, set(added) - self.following.keys())
        self.steps = [step_for(problem, name, order[at + 1 :]) for at, name in enumerate(order)]
        self.curves = {name: age_curves(problem, problem.attributes[name]) for name in order}
        self._find_stated = partial(_stated_pairs, problem.rules)
        self.bonds = {name: self._bonds_of(name) for name in order}
        self.counters = {name: self._counters_of(name, order[at + 1 :]) for at, name in enumerate(order)}
        counted = [step for steps in self.counters.values() for step in steps]
        refuse_unfitted(
            problem,
            frozenset(order),
            frozenset(self.following.keys() - set(added)).union(step.attribute.name for step in counted),
        )
        needed = frozenset().union(*(own.needs for own in self.following.values()))
        self.revisits = [
            step_for(problem, name, ()) for name in looped(self.steps) if not self.bonds[name] and name not in needed
        ]
        upper = [t for step in (*self.steps, *counted) for t in step.tables if t.level != problem.geography.smallest]
        bonds = [bond for own in self.bonds.values() for bond in own]
        self.independent_zones = not (upper or bonds or counted)
        self.split = [table for table in upper if is_split(problem, table, job.batches)]
        self.needs_pilot = bool(self.split) or (len(job.batches) > 1 and any(bond.is_regional for bond in bonds))
        self.needs_pilot |= evidence is not None and len(problem.geography.zones) > 1 and bool(job.batches)
        self.shares: dict[Table, Shares] = {}
        self.regional: dict[Bond, np.ndarray] = {}

    def _bonds_of(self, name: str) -> list[Bond]:
        """A tendency that the project states takes the place of all that the sample shows of housemates."""
        rules = self.problem.rules
        stated = [Bond(tie, self._find_stated, tie.between) for tie in rules.housemates if tie.attribute == name]
        shown = (
            self.evidence and all(bond.tie.together is not None for bond in stated) and self.evidence.bonds.get(name)
        )
        return [*stated, *(shown or ())]

    def _counters_of(self, name: str, waiting: list[str]) -> list[Step]:
        """The counts of members that this attribute completes, and that some table is by."""
        if self.problem.attributes[name].unit != "persons":
            return []
        completed = [
            other for other, own in self.following.items() if name in own.needs and own.needs.isdisjoint(waiting)
        ]
        steps = [
            step_for(self.problem, other, {*waiting, *(value for value in completed if self.following[value].value)})
            for other in completed
            if not self.following[other].value
        ]
        return [step for step in steps if step.tables]

    def pilot(self, job: Job, households: Callable[[np.ndarray], Population]) -> None:
        """A first run shows who lives in each zone, and so what part each batch has in what is asked of the region."""
        found = list(job.over_batches(partial(self._tried, households)))
        for step in self.steps:
            trials = [own[step.attribute.name] for own in found if step.attribute.name in own]
            if trials and any(table in self.split for table in step.tables):
                self.shares |= shares_of(self.problem, step, [trial.summary for trial in trials], job.batches)
            if self.evidence and (examples := [trial.examples for trial in trials if trial.examples]):
                chances, levels, raked = map(np.concatenate, zip(*examples, strict=True))
                self.evidence.correct(
                    step.attribute.name, Shown(chances, np.ascontiguousarray(levels.T)), raked.astype(float)
                )
            by_bond = zip(*(trial.pairs for trial in trials), strict=True)
            self.regional |= {
                bond: np.sum(own, axis=0) for bond, own in zip(self.bonds[step.attribute.name], by_bond, strict=False)
            }

    def _tried(self, households: Callable[[np.ndarray], Population], zones: np.ndarray) -> dict[str, _Trial]:
        trials = {}

        def tried(labelling: Labelling, roster: Roster, shown: Shown | None) -> None:
            attribute = labelling.step.attribute
            labelling.rake(partial(self._rough_targets, zones), roughly=True)
            labelling.start(self.seed, roster.strata[attribute.unit])
            labels = labelling.labels
            pairs = [roster.pairs_of(bond).table(labels, len(attribute.labels)) for bond in self.bonds[attribute.name]]
            rows = np.arange(0, len(labels), int(self.problem.zone_sizes.sum() // _EXAMPLES) + 1)
            examples = shown and (
                shown.chances[rows],
                shown.levels.T[rows],
                labelling.groups.chances[labelling.group[rows]],
            )
            trials[attribute.name] = _Trial(summary_of(labelling), pairs, examples)

        self._through(self.steps, households(zones), tried)
        return trials

    def _rough_targets(self, zones: np.ndarray, table: Table, areas: np.ndarray) -> np.ndarray:
        if table not in self.split:
            return table.targets[areas]
        of_zones, sizes = self.problem.geography.areas_of(table.level), self.problem.zone_sizes + 1e-9
        share = np.bincount(of_zones[zones], sizes[zones])[areas] / np.bincount(of_zones, sizes)[areas]
        return table.targets[areas] * share[:, None]

    def _targets(self, zones: np.ndarray, table: Table, areas: np.ndarray) -> np.ndarray:
        if table not in self.shares:
            return self._rough_targets(zones, table, areas).round()
        return np.array([self.shares[table][int(zones[0]), area] for area in areas.tolist()])

    def add_to(self, population: Population, zones: np.ndarray) -> Population:
        """`zones` is a whole batch, unless zones are independent."""
        labels, targets = dict[str, np.ndarray](), partial(self._targets, zones)

        def settled(labelling: Labelling, roster: Roster, shown: Shown | None) -> None:
            attribute = labelling.step.attribute
            labelling.rake(targets)
            labelling.start(self.seed, roster.strata[attribute.unit], labels.get(attribute.name))
            labelling.repair()
            if self.bonds[attribute.name] or self.counters[attribute.name]:
                counters = counters_of(
                    self.problem, attribute, self.counters[attribute.name], roster.population, targets
                )
                pairs = [(bond, roster.pairs_of(bond)) for bond in self.bonds[attribute.name]]
                trade_labels(labelling, pairs, self.regional, counters)
            labels[attribute.name] = labelling.labels

        return self._through([*self.steps, *self.revisits * _REVISITS], population, settled)

    def _through(self, steps: list[Step], population: Population, label: Labeller) -> Population:
        roster = Roster(self.problem.rules, population)
        show = self.evidence.shown_for(roster.population) if self.evidence else None
        for step in steps:
            attribute, labels = step.attribute, np.zeros(0, np.int64)
            if len(population.units[attribute.unit]):
                shown = show(attribute.name, roster.columns) if show else None
                labelling = self._labelling(step, roster, shown)
                label(labelling, roster, shown)
                labels = labelling.labels
            roster.give(attribute, labels)
        return roster.population

    def _labelling(self, step: Step, roster: Roster, shown: Shown | None) -> Labelling:
        attribute, population, columns = step.attribute, roster.population, roster.columns
        count = columns[attribute.unit].length
        if shown is not None:
            return Labelling(self.problem, step, population, columns, shown.chances, np.arange(count))
        prior, row = np.ones((1, len(attribute.labels))), np.zeros(count, np.int64)
        if (curves := self.curves[attribute.name]) is not None:
            prior, row = curves, years_of(self.problem, columns["persons"])
        return Labelling(self.problem, step, population, columns, np.pad(prior, ((0, 0), (0, 1))), row)


def _stated_pairs(rules: Rules, home: np.ndarray, columns: Columns) -> dict[str, Pairs | None]:
    return {between: pairs_of(between, rules, home, columns) for between in {tie.between for tie in rules.housemates}}
