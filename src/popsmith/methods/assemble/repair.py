"""The last word on the age rule: households that still break it get the ages that cost the tables least."""

import math

import numpy as np

from popsmith.fitting.compiled import inner, loop, step
from popsmith.fitting.draws import allowance_of, below
from popsmith.methods.assemble.arrangement import TABLE_WEIGHT, Arrangement, recount
from popsmith.methods.assemble.kinship import is_woman, kin_of, mother_of, penalty_of
from popsmith.methods.assemble.lookup import Lookup
from popsmith.methods.assemble.slots import People
from popsmith.methods.assemble.tendencies import CHILD, PARENT, Ages
from popsmith.methods.common.space import AGE

UNBREAKABLE = 1e6
"""The price of breaking a rule."""

_PER_YEAR, _PER_PARTNERED_YEAR = 0.5, 2.0
"""The penalty of changing an age. Moving a partner also widens the couple's gap."""

_MOST_STEPS, _LONGEST_STEP, _WALK_HEAT, _SETTLING_PASSES = 20_000, 15, 0.2 * UNBREAKABLE, 3
"""Of the walk that repairs further relations. Its heat lets a breach widen by a few years on the way."""


@step
def breaks_rule(ages: Ages, people: People, home: int) -> bool:
    return penalty_of(ages, people, home, UNBREAKABLE) >= UNBREAKABLE


@step
def _cheapest_age(
    ages: Ages, people: People, costs: np.ndarray, person: int, mother: int, her_age: int
) -> tuple[int, float]:
    """`costs` is the tables' price of each age class for this person."""
    low, high, kin = 0, len(ages.pyramid) - 1, kin_of(ages, people, person)
    if person == mother:
        low = high = her_age
    elif kin == CHILD:
        low, high = max(her_age - ages.most_gap, 0), min(her_age - ages.least_gap, high)
    elif kin == PARENT and is_woman(ages, people, person) == is_woman(ages, people, mother):
        low = her_age
    best, least, per_year = -1, math.inf, _PER_PARTNERED_YEAR if people.partner[person] >= 0 else _PER_YEAR
    for age_class in range(ages.class_of[low], ages.class_of[high] + 1 if low <= high else 0):
        age = min(
            max(people.age[person], low, ages.class_starts[age_class]), high, ages.class_starts[age_class + 1] - 1
        )
        cost = costs[age_class] + abs(age - people.age[person]) * per_year
        if cost < least:
            best, least = age, cost
    return best, least


@inner
def repair(lookup: Lookup, ages: Ages, people: People, state: Arrangement) -> None:
    """A household for which no ages will do is left as it is."""
    for home in range(len(people.kinds)):
        if not breaks_rule(ages, people, home):
            continue
        first, end, mother = people.starts[home], people.starts[home + 1], mother_of(ages, people, home)
        costs = np.zeros((end - first, lookup.lengths[AGE]))
        for person in range(first, end):
            own = people.codes[person, AGE]
            for age_class in range(lookup.lengths[AGE]):
                people.codes[person, AGE] = age_class
                costs[person - first, age_class] = TABLE_WEIGHT * recount(lookup, people, state, person)
                people.codes[person, AGE] = own
                recount(lookup, people, state, person)
        best, least = -1, TABLE_WEIGHT * UNBREAKABLE * 1e5
        for her_age in range(len(ages.pyramid)):
            cost = 0.0
            for person in range(first, end):
                cost += _cheapest_age(ages, people, costs[person - first], person, mother, her_age)[1]
            if cost < least:
                best, least = her_age, cost
        for person in range(first, end if best >= 0 else first):
            people.age[person] = _cheapest_age(ages, people, costs[person - first], person, mother, best)[0]
            people.codes[person, AGE] = ages.class_of[people.age[person]]
            recount(lookup, people, state, person)


@loop
def _set_age(lookup: Lookup, ages: Ages, people: People, state: Arrangement, person: int, age: int) -> float:
    """Returns what it costs in the tables, plus the household's penalty afterwards."""
    people.age[person], people.codes[person, AGE] = age, ages.class_of[age]
    cost = TABLE_WEIGHT * recount(lookup, people, state, person)
    return cost + penalty_of(ages, people, people.home[person], UNBREAKABLE)


@loop
def repair_relations(lookup: Lookup, ages: Ages, people: People, state: Arrangement, rng: np.ndarray) -> None:
    """Relations can form chains, so the ages take a random walk until all are kept, and then the cheapest that do."""
    oldest = len(ages.pyramid) - 1
    for home in range(len(people.kinds)):
        first, end = people.starts[home], people.starts[home + 1]
        if not ages.relations.in_context[people.context[first]]:
            continue
        penalty = _set_age(lookup, ages, people, state, first, people.age[first])
        if penalty < UNBREAKABLE:
            continue
        for _ in range(_MOST_STEPS):
            person = first + below(rng, end - first)
            old = people.age[person]
            new = min(max(old + below(rng, 2 * _LONGEST_STEP + 1) - _LONGEST_STEP, 0), oldest)
            accepted = _set_age(lookup, ages, people, state, person, new) < penalty + allowance_of(rng, _WALK_HEAT)
            if not accepted:
                _set_age(lookup, ages, people, state, person, old)
            penalty = _set_age(lookup, ages, people, state, person, people.age[person])
            if penalty < UNBREAKABLE:
                break
        for turn in range(_SETTLING_PASSES * (end - first)):
            person = first + turn % (end - first)
            best, least = people.age[person], math.inf
            start = best
            for age in range(oldest + 1):
                cost = _set_age(lookup, ages, people, state, person, age)
                _set_age(lookup, ages, people, state, person, start)
                if cost < least:
                    best, least = age, cost
            _set_age(lookup, ages, people, state, person, best)
