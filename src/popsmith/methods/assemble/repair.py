"""The final enforcement of the age rules: households that still break one get the ages that cost the tables least."""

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

HARD_BREACH_PRICE = 1e6
"""The price of breaking a rule."""

_PER_YEAR, _PER_PARTNERED_YEAR = 0.5, 2.0
"""The penalty of changing an age. Moving a partner also widens the couple's gap."""

_MAX_STEPS, _MAX_STEP_YEARS, _WALK_TEMPERATURE, _GREEDY_PASSES = 20_000, 15, 0.2 * HARD_BREACH_PRICE, 3
"""Settings of the random walk that repairs further relations. Its temperature lets a breach widen by a few years."""


@step
def breaks_rule(ages: Ages, people: People, household: int) -> bool:
    return penalty_of(ages, people, household, HARD_BREACH_PRICE) >= HARD_BREACH_PRICE


@step
def _cheapest_age(
    ages: Ages, people: People, costs: np.ndarray, person: int, mother: int, mother_age: int
) -> tuple[int, float]:
    """Returns the person's cheapest age that keeps the rule if the mother is `mother_age`, and its cost.

    `costs` has the tables' price of each age class for this person.
    """
    low, high, kin = 0, len(ages.pyramid) - 1, kin_of(ages, people, person)
    if person == mother:
        low = high = mother_age
    elif kin == CHILD:
        low, high = max(mother_age - ages.max_gap, 0), min(mother_age - ages.min_gap, high)
    elif kin == PARENT and is_woman(ages, people, person) == is_woman(ages, people, mother):
        low = mother_age
    best, min_cost, per_year = -1, math.inf, _PER_PARTNERED_YEAR if people.partner[person] >= 0 else _PER_YEAR
    for age_class in range(ages.class_of[low], ages.class_of[high] + 1 if low <= high else 0):
        age = min(
            max(people.age[person], low, ages.class_starts[age_class]), high, ages.class_starts[age_class + 1] - 1
        )
        cost = costs[age_class] + abs(age - people.age[person]) * per_year
        if cost < min_cost:
            best, min_cost = age, cost
    return best, min_cost


@inner
def repair(lookup: Lookup, ages: Ages, people: People, state: Arrangement) -> None:
    """Fixes breaches of the parents' age rule by trying every age of the mother.

    A household that no ages can fix is left as it is.
    """
    for household in range(len(people.kinds)):
        if not breaks_rule(ages, people, household):
            continue
        first, end, mother = people.starts[household], people.starts[household + 1], mother_of(ages, people, household)
        costs = np.zeros((end - first, lookup.lengths[AGE]))
        for person in range(first, end):
            current_class = people.codes[person, AGE]
            for age_class in range(lookup.lengths[AGE]):
                people.codes[person, AGE] = age_class
                costs[person - first, age_class] = TABLE_WEIGHT * recount(lookup, people, state, person)
                people.codes[person, AGE] = current_class
                recount(lookup, people, state, person)
        best, min_cost = -1, TABLE_WEIGHT * HARD_BREACH_PRICE * 1e5
        for mother_age in range(len(ages.pyramid)):
            cost = 0.0
            for person in range(first, end):
                cost += _cheapest_age(ages, people, costs[person - first], person, mother, mother_age)[1]
            if cost < min_cost:
                best, min_cost = mother_age, cost
        for person in range(first, end if best >= 0 else first):
            people.age[person] = _cheapest_age(ages, people, costs[person - first], person, mother, best)[0]
            people.codes[person, AGE] = ages.class_of[people.age[person]]
            recount(lookup, people, state, person)


@loop
def _set_age(lookup: Lookup, ages: Ages, people: People, state: Arrangement, person: int, age: int) -> float:
    """Sets the person's age. Returns the cost to the tables, plus the household's penalty afterwards."""
    people.age[person], people.codes[person, AGE] = age, ages.class_of[age]
    cost = TABLE_WEIGHT * recount(lookup, people, state, person)
    return cost + penalty_of(ages, people, people.household[person], HARD_BREACH_PRICE)


@loop
def repair_relations(lookup: Lookup, ages: Ages, people: People, state: Arrangement, rng: np.ndarray) -> None:
    """Fixes breaches of further relations.

    Relations can form chains, so the ages take a random walk until all are kept. Each member in turn then takes the
    cheapest age that still keeps them.
    """
    oldest = len(ages.pyramid) - 1
    for household in range(len(people.kinds)):
        first, end = people.starts[household], people.starts[household + 1]
        if not ages.relations.in_context[people.context[first]]:
            continue
        penalty = _set_age(lookup, ages, people, state, first, people.age[first])
        if penalty < HARD_BREACH_PRICE:
            continue
        for _ in range(_MAX_STEPS):
            person = first + below(rng, end - first)
            old = people.age[person]
            new = min(max(old + below(rng, 2 * _MAX_STEP_YEARS + 1) - _MAX_STEP_YEARS, 0), oldest)
            accepted = _set_age(lookup, ages, people, state, person, new) < penalty + allowance_of(
                rng, _WALK_TEMPERATURE
            )
            if not accepted:
                _set_age(lookup, ages, people, state, person, old)
            penalty = _set_age(lookup, ages, people, state, person, people.age[person])
            if penalty < HARD_BREACH_PRICE:
                break
        for turn in range(_GREEDY_PASSES * (end - first)):
            person = first + turn % (end - first)
            best, min_cost = people.age[person], math.inf
            start = best
            for age in range(oldest + 1):
                cost = _set_age(lookup, ages, people, state, person, age)
                _set_age(lookup, ages, people, state, person, start)
                if cost < min_cost:
                    best, min_cost = age, cost
            _set_age(lookup, ages, people, state, person, best)
