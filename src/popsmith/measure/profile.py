"""Descriptive statistics of a population, such as its ages and household sizes, as counts that add up over batches."""

from collections import Counter
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import polars as pl

from popsmith.fitting.draws import generator
from popsmith.measure.breaches import Members, households_in_breach
from popsmith.measure.housemates import labels_of, tied_pairs
from popsmith.model.columns import Columns
from popsmith.model.population import SIZE, Population
from popsmith.model.problem import Problem
from popsmith.model.table import Unit

EXAMPLE_COUNT = 6
DEVIATION, DEVIATING_ZONES, JOINT_MISSES, JOINT_TARGETS = "deviation", "zones fitted", "joint misses", "joint targets"
CHILDREN, UNACCOMPANIED = "children", "children with nobody older"
"""Keys of a profile's totals."""

_CHILD_AGE_LIMIT = 15


@dataclass
class Profile:
    """Counts that describe a population. Every key is a string, so that a profile goes through JSON unchanged."""

    totals: Counter[str] = field(default_factory=Counter)
    breaches: Counter[str] = field(default_factory=Counter)
    events: Counter[str] = field(default_factory=Counter)
    female_ages: Counter[str] = field(default_factory=Counter)
    other_ages: Counter[str] = field(default_factory=Counter)
    sizes: Counter[str] = field(default_factory=Counter)
    types: Counter[str] = field(default_factory=Counter)
    couple_gaps: Counter[str] = field(default_factory=Counter)
    parent_gaps: Counter[str] = field(default_factory=Counter)
    housemates: Counter[str] = field(default_factory=Counter)
    trace: Counter[str] = field(default_factory=Counter)
    sample_use: Counter[str] = field(default_factory=Counter)
    examples: list[dict[str, Any]] = field(default_factory=list)
    stages: dict[str, Counter[str]] = field(default_factory=dict)

    def add(self, other: dict[str, Any]) -> None:
        """Adds the counts of another profile, given as its `vars`."""
        for profile_field in fields(self):
            if profile_field.name not in ("examples", "stages"):
                getattr(self, profile_field.name).update(other[profile_field.name])
        for name, counts in other["stages"].items():
            self.stages.setdefault(name, Counter()).update(counts)
        self.examples = sorted([*self.examples, *other["examples"]], key=lambda example: example["lot"])[:EXAMPLE_COUNT]


def type_attribute(problem: Problem) -> str | None:
    """Returns the attribute to treat as the household type: the one with most labels, preferring the rules' own."""
    named = problem.rules.type_attributes or [
        name for name, attribute in problem.attributes.items() if attribute.unit == "households" and name != SIZE
    ]
    return max(named, key=lambda name: len(problem.attributes[name].labels), default=None)


def _histogram(values: np.ndarray, weights: np.ndarray | None = None) -> Counter[str]:
    """Counts the finite values, rounded down to integers."""
    known = np.isfinite(values)
    integers = np.floor(values[known]).astype(np.int64)
    distinct, inverse = (
        np.unique(integers, return_inverse=True) if len(integers) and np.ptp(integers) > 1e7 else (None, None)
    )
    low = integers.min(initial=0)
    counts = np.bincount(integers - low if inverse is None else inverse, None if weights is None else weights[known])
    used = np.flatnonzero(counts)
    keys = used + low if distinct is None else distinct[used]
    return Counter(dict(zip(map(str, keys.tolist()), counts[used].tolist(), strict=True)))


def profile_of(problem: Problem, population: Population, columns: dict[Unit, Columns], seed: int) -> Profile:
    profile, households = Profile(events=Counter(population.events)), population.units["households"]
    for unit, agents in population.units.items():
        profile.totals[unit] = len(agents) if agents.weight is None else agents.weight.sum().item()
    profile.totals.update(population.figures)
    if "trace" in population.extras:
        profile.trace = _by_step(population.extras["trace"].frame)
    if SIZE in households.frame.columns:
        profile.sizes = _histogram(columns["households"].numbers(SIZE), households.weight)
    if (name := type_attribute(problem)) in households.frame.columns:
        labels = problem.attributes[name].labels
        counts = _histogram(columns["households"].positions(name, labels), households.weight)
        profile.types = Counter(
            {labels[int(position)]: count for position, count in counts.items() if int(position) >= 0}
        )
    if households.source is not None:
        profile.sample_use = _histogram(households.source, households.weight)
    if "persons" in population.units:
        _add_persons(profile, problem, population, columns)
    if households.weight is None and len(households):
        profile.examples = _examples(problem, population, seed)
    return profile


def _by_step(trace: pl.DataFrame) -> Counter[str]:
    """Sums each column of the trace, and counts its rows, in bins of steps that start at each power of two."""
    sums = trace.with_columns(pl.col("step").log(2).floor().cast(pl.Int64), rows=1).group_by("step").sum()
    return Counter({f"{row['step']} {name}": row[name] for row in sums.to_dicts() for name in sums.columns[1:]})


def _add_persons(profile: Profile, problem: Problem, population: Population, columns: dict[Unit, Columns]) -> None:
    rules, persons = problem.rules, population.units["persons"]
    members = Members(rules, population, columns)
    if rules.age in persons.frame.columns:
        female = np.zeros(len(persons), bool)
        if rules.female and rules.sex in persons.frame.columns:
            female = columns["persons"].positions(rules.sex, (rules.female,)) == 0
        ages = columns["persons"].numbers(rules.age)
        profile.female_ages = _histogram(np.where(female, ages, np.nan), persons.weight)
        profile.other_ages = _histogram(np.where(female, np.nan, ages), persons.weight)
    if persons.weight is not None:
        return
    profile.totals["persons outside households"] = int((~members.housed).sum())
    if members.age is not None and problem.sample is not None:
        young = members.age < _CHILD_AGE_LIMIT
        profile.totals[CHILDREN] = int(young.sum())
        profile.totals[UNACCOMPANIED] = int((young & ~members.households_with(~young)[members.household]).sum())
    breaches = households_in_breach(problem, population, columns, members)
    profile.breaches = Counter({rule: int(broken.sum()) for rule, broken in breaches.items()})
    profile.totals["households that break a rule"] = int(np.any(list(breaches.values()), axis=0).sum())
    for tendency in rules.housemates:
        pairs = tied_pairs(tendency, rules, persons.within["households"], columns["persons"])
        if pairs is not None and tendency.together is None and tendency.attribute in persons.frame.columns:
            attribute = problem.attributes[tendency.attribute]
            counts = pairs.table(labels_of(attribute, columns["persons"]), len(attribute.labels))
            profile.housemates.update(
                {f"{tendency.name}: pairs": float(counts.sum()), f"{tendency.name}: alike": float(counts.trace())}
            )
    if members.role is None or members.age is None:
        return
    if rules.parents:
        profile.parent_gaps = _histogram(members.parent_gaps()[1])
    if rules.couples:
        first, second = members.couples()
        gaps, mixed = members.age[first] - members.age[second], members.female[first] != members.female[second]
        if rules.female:
            profile.totals["couples"], profile.totals["same-sex couples"] = len(first), int((~mixed).sum())
        if rules.female and not rules.couples.gap_by_role:
            gaps = np.where(members.female[first], -gaps, gaps)[mixed]
        profile.couple_gaps = _histogram(gaps)


def _examples(problem: Problem, population: Population, seed: int) -> list[dict[str, Any]]:
    """Draws example households, uniformly over all batches: each gets a random key ("lot"), and the lowest are kept."""
    households, persons = population.units["households"], population.units.get("persons")
    random_keys = generator(seed, "examples", str(households.zone[0])).random(len(households))
    examples, rows = [], np.argsort(random_keys)[:EXAMPLE_COUNT]
    household = persons.within["households"] if persons else np.zeros(0, np.int64)
    chosen = np.flatnonzero(np.isin(household, rows, kind="table"))
    listed = persons.take(chosen).frame.to_dicts() if persons else []
    for row in rows.tolist():
        members = [
            member
            for member, member_household in zip(listed, household[chosen], strict=False)
            if member_household == row
        ]
        attributes = households.frame.row(row, named=True) if households.frame.width else {}
        zone = problem.geography.zones[households.zone[row]]
        examples.append({"lot": random_keys[row], "zone": zone, "household": attributes, "members": members[:30]})
    return examples
