"""What a population looks like, in counts that add up over batches."""

from collections import Counter
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import polars as pl

from popsmith.fitting.draws import generator
from popsmith.measure.breaches import Members, households_in_breach
from popsmith.measure.housemates import labels_of, pairs_of
from popsmith.model.columns import Columns
from popsmith.model.population import SIZE, Population
from popsmith.model.problem import Problem
from popsmith.model.table import Unit

EXAMPLES = 6
DEVIATION, DEVIATING_ZONES, JOINT_MISSES, JOINT_TARGETS = "deviation", "zones fitted", "joint misses", "joint targets"
CHILDREN, UNACCOMPANIED = "children", "children with nobody older"
"""Keys of a profile's totals."""

_CHILD = 15


@dataclass
class Profile:
    """Every count is keyed by text, so that a profile goes through JSON unchanged."""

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
        """`other` is the `vars` of a profile."""
        for own in fields(self):
            if own.name not in ("examples", "stages"):
                getattr(self, own.name).update(other[own.name])
        for name, counts in other["stages"].items():
            self.stages.setdefault(name, Counter()).update(counts)
        self.examples = sorted([*self.examples, *other["examples"]], key=lambda example: example["lot"])[:EXAMPLES]


def type_attribute(problem: Problem) -> str | None:
    """The household attribute that best deserves to be called the type."""
    named = problem.rules.type_attributes or [
        name for name, attribute in problem.attributes.items() if attribute.unit == "households" and name != SIZE
    ]
    return max(named, key=lambda name: len(problem.attributes[name].labels), default=None)


def _counted(values: np.ndarray, weights: np.ndarray | None = None) -> Counter[str]:
    known = np.isfinite(values)
    whole = np.floor(values[known]).astype(np.int64)
    distinct, place = np.unique(whole, return_inverse=True) if len(whole) and np.ptp(whole) > 1e7 else (None, None)
    low = whole.min(initial=0)
    counts = np.bincount(whole - low if place is None else place, None if weights is None else weights[known])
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
        profile.sizes = _counted(columns["households"].numbers(SIZE), households.weight)
    if (name := type_attribute(problem)) in households.frame.columns:
        labels = problem.attributes[name].labels
        counts = _counted(columns["households"].positions(name, labels), households.weight)
        profile.types = Counter({labels[int(at)]: count for at, count in counts.items() if int(at) >= 0})
    if households.source is not None:
        profile.sample_use = _counted(households.source, households.weight)
    if "persons" in population.units:
        _add_persons(profile, problem, population, columns)
    if households.weight is None and len(households):
        profile.examples = _examples(problem, population, seed)
    return profile


def _by_step(trace: pl.DataFrame) -> Counter[str]:
    """The sums of each column, and the count of rows, for the steps from each power of two on."""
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
        profile.female_ages = _counted(np.where(female, ages, np.nan), persons.weight)
        profile.other_ages = _counted(np.where(female, np.nan, ages), persons.weight)
    if persons.weight is not None:
        return
    profile.totals["persons outside households"] = int((~members.housed).sum())
    if members.age is not None and problem.sample is not None:
        young = members.age < _CHILD
        profile.totals[CHILDREN] = int(young.sum())
        profile.totals[UNACCOMPANIED] = int((young & ~members.any_in_home(~young)[members.home]).sum())
    breaches = households_in_breach(problem, population, columns, members)
    profile.breaches = Counter({rule: int(broken.sum()) for rule, broken in breaches.items()})
    profile.totals["households that break a rule"] = int(np.any(list(breaches.values()), axis=0).sum())
    for tie in rules.housemates:
        pairs = pairs_of(tie.between, rules, persons.within["households"], columns["persons"])
        if pairs is not None and tie.together is None and tie.attribute in persons.frame.columns:
            attribute = problem.attributes[tie.attribute]
            counts = pairs.table(labels_of(attribute, columns["persons"]), len(attribute.labels))
            profile.housemates.update(
                {f"{tie.name}: pairs": float(counts.sum()), f"{tie.name}: alike": float(counts.trace())}
            )
    if members.role is None or members.age is None:
        return
    if rules.parents:
        profile.parent_gaps = _counted(members.parent_gaps()[1])
    if rules.couples:
        first, second = members.couples()
        gaps, mixed = members.age[first] - members.age[second], members.female[first] != members.female[second]
        if rules.female:
            profile.totals["couples"], profile.totals["same-sex couples"] = len(first), int((~mixed).sum())
        if rules.female and not rules.couples.gap_by_role:
            gaps = np.where(members.female[first], -gaps, gaps)[mixed]
        profile.couple_gaps = _counted(gaps)


def _examples(problem: Problem, population: Population, seed: int) -> list[dict[str, Any]]:
    """Each household draws a lot, and the lowest lots win, so the draw is even over all batches."""
    households, persons = population.units["households"], population.units.get("persons")
    lots = generator(seed, "examples", str(households.zone[0])).random(len(households))
    examples, rows = [], np.argsort(lots)[:EXAMPLES]
    home = persons.within["households"] if persons else np.zeros(0, np.int64)
    chosen = np.flatnonzero(np.isin(home, rows, kind="table"))
    listed = persons.take(chosen).frame.to_dicts() if persons else []
    for row in rows.tolist():
        members = [member for member, own in zip(listed, home[chosen], strict=False) if own == row]
        attributes = households.frame.row(row, named=True) if households.frame.width else {}
        zone = problem.geography.zones[households.zone[row]]
        examples.append({"lot": lots[row], "zone": zone, "household": attributes, "members": members[:30]})
    return examples
