"""Simulated annealing over a zone's persons.

A *swap* between two persons makes housemates' ages more plausible. A *change* of one person's age class or sex improves
the fit to the tables.
"""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import loop, tight_step
from popsmith.fitting.draws import allowance_of, below
from popsmith.methods.assemble.age_assignment import draw_year
from popsmith.methods.assemble.arrangement import (
    BY_AGE,
    BY_POOL,
    TABLE_WEIGHT,
    Arrangement,
    random_person_near_age,
    recount,
    swap_ranks,
)
from popsmith.methods.assemble.kinship import gap_sign, kin_of, penalty_of
from popsmith.methods.assemble.lookup import Lookup
from popsmith.methods.assemble.slots import People
from popsmith.methods.assemble.tally import can_improve
from popsmith.methods.assemble.tendencies import PARENT, Ages
from popsmith.methods.common.space import AGE, SEX
from popsmith.model.rules import OLDEST

_PARTNER_SEARCH_YEARS = 6
"""A better partner for a person is sought within this many years of the person's age."""

_MIN_SEARCH_YEARS = 3
"""Other swaps search within this many years, or two, four or eight times as many."""

_SWAP_DRAWS, _WITHIN_POOL_DRAWS, _EARLY_REJECTION_DRAWS = 32, 16, 28
"""Out of `_SWAP_DRAWS` swaps, how many stay within the pool, and how many may be rejected on their penalty alone."""

_MAX_COUPLE_PENALTY_RISE = 0.25
"""A swap that raises the couples' penalty this far past its allowance is rejected early, as the rest of their
households would seldom make up for it.
"""

_SUBSTITUTE_TRIES, _SUBSTITUTE_YEARS = 12, 2
_THRESHOLD_EXTRA_MEMBERS = 2
"""Added to a household's size in its threshold, as a small household's penalty varies more for its size."""


@tight_step
def swap_persons(people: People, one: int, other: int, first_axis: int, end_axis: int) -> None:
    """Swaps two persons' codes from `first_axis` up to `end_axis`, and their ages in years if it starts at age."""
    for axis in range(first_axis, end_axis):
        people.codes[one, axis], people.codes[other, axis] = people.codes[other, axis], people.codes[one, axis]
    if first_axis == AGE:
        people.age[one], people.age[other] = people.age[other], people.age[one]


@tight_step
def _substitute_for(ages: Ages, people: People, state: Arrangement, person: int, rng: np.ndarray) -> int:
    """Returns someone of this person's sex and age class whose sex no rule or tendency depends on, or -1."""
    for _ in range(_SUBSTITUTE_TRIES):
        other = random_person_near_age(state, BY_AGE, person, people.age[person], _SUBSTITUTE_YEARS, rng)
        alike = (
            people.codes[other, SEX] == people.codes[person, SEX]
            and people.codes[other, AGE] == people.codes[person, AGE]
        )
        household = people.household[other]
        alone = people.starts[household + 1] - people.starts[household] == 1
        if alike and other != person and people.partner[other] < 0 and (alone or kin_of(ages, people, other) != PARENT):
            return other
    return -1


@tight_step
def _recount_all(lookup: Lookup, people: People, state: Arrangement, persons: tuple[int, int, int, int]) -> float:
    cost = 0.0
    for person in persons:
        if person >= 0:
            cost += recount(lookup, people, state, person)
    return TABLE_WEIGHT * cost


@tight_step
def _couple_penalty_rise(ages: Ages, people: People, person: int, other: int) -> float:
    """Returns how much the penalty of this person's couple would rise if the person took the other's age."""
    partner = people.partner[person]
    if partner < 0:
        return 0.0
    sign, age = gap_sign(ages, people, person), people.age[partner]
    before = ages.couple_penalty[sign * (people.age[person] - age) + OLDEST]
    return ages.couple_penalty[sign * (people.age[other] - age) + OLDEST] - before


@tight_step
def _try_swap(
    lookup: Lookup, ages: Ages, people: People, state: Arrangement, rng: np.ndarray, one: int, breach_price: float
) -> int:
    """Tries to swap `one`'s slot, or just age, with a random person's. Returns that person's household, or -1 if no
    swap is made.
    """
    draw, partner = below(rng, _SWAP_DRAWS), people.partner[one]
    near_partner = partner >= 0 and draw & 1 == 1
    age, radius = (
        (people.age[partner], _PARTNER_SEARCH_YEARS)
        if near_partner
        else (people.age[one], _MIN_SEARCH_YEARS << (draw >> 1 & 3))
    )
    other = random_person_near_age(state, BY_POOL if draw < _WITHIN_POOL_DRAWS else BY_AGE, one, age, radius, rng)
    if draw == 0 and partner >= 0 and ages.relations.in_context[people.context[one]]:
        # Swap the two partners, as which of them has which role matters to their further relatives.
        other = partner
    same_sex = people.codes[one, SEX] == people.codes[other, SEX]
    keeps_sex = not same_sex and max(partner, people.partner[other]) >= 0 and partner != other
    end_axis = AGE + 1 if keeps_sex or below(rng, 4) == 0 else people.codes.shape[1]
    if people.age[one] == people.age[other] and (same_sex or end_axis == AGE + 1):
        return -1
    households, allowance = (people.household[one], people.household[other]), allowance_of(rng, 1.0)
    if households[0] != households[1] and draw < _EARLY_REJECTION_DRAWS:
        couple_penalty_rise = _couple_penalty_rise(ages, people, one, other) + _couple_penalty_rise(
            ages, people, other, one
        )
        if (
            couple_penalty_rise > allowance + _MAX_COUPLE_PENALTY_RISE
            and max(state.penalty[households[0]], state.penalty[households[1]]) < breach_price
        ):
            return -1
    swap_persons(people, one, other, AGE, end_axis)
    penalties = (
        penalty_of(ages, people, households[0], breach_price),
        penalty_of(ages, people, households[1], breach_price),
    )
    cost = penalties[0] + penalties[1] - state.penalty[households[0]] - state.penalty[households[1]]
    cost *= 0.5 if households[0] == households[1] else 1.0
    # A swap seldom improves the tables, so one that adds penalty is only occasionally checked against them.
    if cost >= allowance and draw < _EARLY_REJECTION_DRAWS:
        swap_persons(people, one, other, AGE, end_axis)
        return -1
    first = second = -1
    if keeps_sex and cost < -1 and people.codes[one, AGE] != people.codes[other, AGE]:
        # A man and a woman who swap ages change a table by age and sex, unless two other persons swap sexes.
        first, second = _substitute_for(ages, people, state, one, rng), _substitute_for(ages, people, state, other, rng)
        first, second = (first, second) if min(first, second) >= 0 else (-1, -1)
    moved, sex_end_axis = (one, other, first, second), SEX + 1 if first >= 0 else SEX
    swap_persons(people, first, second, SEX, sex_end_axis)
    if cost + _recount_all(lookup, people, state, moved) < allowance:
        state.penalty[households[0]], state.penalty[households[1]] = penalties
        swap_ranks(state, BY_AGE, one, other)
        if state.pool[one] == state.pool[other]:
            swap_ranks(state, BY_POOL, one, other)
        return households[1]
    swap_persons(people, first, second, SEX, sex_end_axis)
    swap_persons(people, one, other, AGE, end_axis)
    _recount_all(lookup, people, state, moved)
    return -1


@tight_step
def _try_change(
    lookup: Lookup, ages: Ages, people: People, state: Arrangement, rng: np.ndarray, person: int, breach_price: float
) -> None:
    """Tries a random other age class or sex for this person, and keeps it if it improves the fit to the tables."""
    axis = AGE + below(rng, 2)
    old_code, old_age, household = people.codes[person, axis], people.age[person], people.household[person]
    new_code = below(rng, lookup.lengths[axis])
    if new_code == old_code or (axis == SEX and people.partner[person] >= 0):
        return
    people.codes[person, axis] = new_code
    cost = recount(lookup, people, state, person)
    if cost < -1e-9:
        people.age[person] = draw_year(ages, state.pyramid, new_code, rng) if axis == AGE else old_age
        penalty = penalty_of(ages, people, household, breach_price)
        if TABLE_WEIGHT * cost + penalty < state.penalty[household]:
            state.penalty[household] = penalty
            return
    people.codes[person, axis], people.age[person] = old_code, old_age
    recount(lookup, people, state, person)


@tight_step
def _only_couples_exceed_threshold(
    ages: Ages, people: People, state: Arrangement, household: int, threshold: float
) -> bool:
    """Returns whether the household would be under its threshold if each couple's penalty were capped at it."""
    first, end, penalty = people.starts[household], people.starts[household + 1], state.penalty[household]
    for person in range(first, end):
        if people.partner[person] > person:
            gap = gap_sign(ages, people, person) * (people.age[person] - people.age[people.partner[person]])
            penalty -= max(ages.couple_penalty[gap + OLDEST] - threshold, 0.0)
    return penalty < threshold * (end - first + _THRESHOLD_EXTRA_MEMBERS)


@tight_step
def _exceeds_threshold(people: People, state: Arrangement, household: int, threshold: float) -> bool:
    return state.penalty[household] >= threshold * (
        people.starts[household + 1] - people.starts[household] + _THRESHOLD_EXTRA_MEMBERS
    )


@tight_step
def _add_to_worklist(people: People, state: Arrangement, household: int, threshold: float, listed: int) -> int:
    """Adds the household if it exceeds its threshold and is not yet listed. Returns the worklist's new length."""
    if household < 0 or state.in_worklist[household] or not _exceeds_threshold(people, state, household, threshold):
        return listed
    state.worklist[listed], state.in_worklist[household] = household, True
    return listed + 1


class Sweep(NamedTuple):
    """The settings of one pass over the households whose penalty per person exceeds `threshold`.

    `swaps` and `changes` are how many tries each of their members gets at each move.
    """

    swaps: float
    changes: float
    breach_price: float
    threshold: float
    only_further_relations: bool = False


@loop
def arrange(
    lookup: Lookup, ages: Ages, people: People, state: Arrangement, sweep: Sweep, tries: float, rng: np.ndarray
) -> None:
    """Runs one sweep, with its numbers of swaps and changes multiplied by `tries`."""
    swaps, changes, threshold, listed = sweep.swaps * tries, sweep.changes * tries, sweep.threshold, 0
    for household in range(len(people.kinds)):
        state.penalty[household], state.in_worklist[household] = (
            penalty_of(ages, people, household, sweep.breach_price),
            False,
        )
        if sweep.only_further_relations and not ages.relations.in_context[people.context[people.starts[household]]]:
            # Marking it as listed keeps it off the worklist.
            state.in_worklist[household] = True
        listed = _add_to_worklist(people, state, household, threshold, listed)
    for attempt in range(math.ceil(max(swaps, changes))):
        if not listed:
            return
        changing, position = attempt < changes and can_improve(state.tally), 0
        while position < listed and (changing or attempt < swaps):
            household = state.worklist[position]
            if not _exceeds_threshold(people, state, household, threshold):
                listed -= 1
                state.worklist[position], state.in_worklist[household] = state.worklist[listed], False
                continue
            position += 1
            only_partners = threshold > 0 and _only_couples_exceed_threshold(ages, people, state, household, threshold)
            for person in range(people.starts[household], people.starts[household + 1]):
                if attempt < swaps and (people.partner[person] >= 0 or not only_partners):
                    other_household = _try_swap(lookup, ages, people, state, rng, person, sweep.breach_price)
                    listed = _add_to_worklist(people, state, other_household, threshold, listed)
                if changing:
                    _try_change(lookup, ages, people, state, rng, person, sweep.breach_price)
