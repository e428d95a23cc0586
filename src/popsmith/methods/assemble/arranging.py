"""Annealing over persons: exchanges that make ages suit each other, and changes that bring tables closer."""

import math

import numpy as np

from popsmith.fitting.compiled import loop, tight_step
from popsmith.fitting.draws import below, uniform
from popsmith.methods.assemble.arrangement import (
    BY_AGE,
    BY_POOL,
    TABLE_WEIGHT,
    Arrangement,
    exchange_ranks,
    recount,
    someone_aged,
)
from popsmith.methods.assemble.dealing import draw_year
from popsmith.methods.assemble.kinship import kin_of, penalty_of
from popsmith.methods.assemble.lookup import Lookup
from popsmith.methods.assemble.seating import People
from popsmith.methods.assemble.tally import can_improve
from popsmith.methods.assemble.tendencies import PARENT, Ages
from popsmith.methods.space import AGE, SEX

PLAIN_TABLE_WEIGHT = 8.0
"""For attributes that no tendency concerns, where the search should roam more."""

_SUITOR_YEARS = 6


@tight_step
def exchange(people: People, one: int, other: int, first_axis: int, end_axis: int) -> None:
    for axis in range(first_axis, end_axis):
        people.codes[one, axis], people.codes[other, axis] = people.codes[other, axis], people.codes[one, axis]
    if first_axis == AGE:
        people.age[one], people.age[other] = people.age[other], people.age[one]


@tight_step
def _double_of(ages: Ages, people: People, state: Arrangement, person: int, rng: np.ndarray) -> int:
    """Someone of this person's sex and age class whose sex no rule or tendency depends on, or -1."""
    for _ in range(12):
        other = someone_aged(state, BY_AGE, person, people.age[person], 2, rng)
        alike = (
            people.codes[other, SEX] == people.codes[person, SEX]
            and people.codes[other, AGE] == people.codes[person, AGE]
        )
        home = people.home[other]
        alone = people.starts[home + 1] - people.starts[home] == 1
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
def _try_exchange(
    lookup: Lookup, ages: Ages, people: People, state: Arrangement, rng: np.ndarray, one: int, breach_price: float
) -> None:
    """Two persons trade seats, or just their ages."""
    draw, partner = below(rng, 32), people.partner[one]
    courting = partner >= 0 and draw & 1 == 1
    age, reach = (people.age[partner], _SUITOR_YEARS) if courting else (people.age[one], 3 << (draw >> 1 & 3))
    other = someone_aged(state, BY_POOL if draw < 16 else BY_AGE, one, age, reach, rng)
    same_sex = people.codes[one, SEX] == people.codes[other, SEX]
    keeps_sex = not same_sex and max(partner, people.partner[other]) >= 0 and partner != other
    end_axis = AGE + 1 if keeps_sex or below(rng, 4) == 0 else people.codes.shape[1]
    if people.age[one] == people.age[other] and (same_sex or end_axis == AGE + 1):
        return
    homes, allowance = (people.home[one], people.home[other]), -math.log(uniform(rng))
    exchange(people, one, other, AGE, end_axis)
    penalties = (penalty_of(ages, people, homes[0], breach_price), penalty_of(ages, people, homes[1], breach_price))
    cost = penalties[0] + penalties[1] - state.penalty[homes[0]] - state.penalty[homes[1]]
    cost *= 0.5 if homes[0] == homes[1] else 1.0
    # Tables seldom gain from an exchange, so they are asked only now and then about one that adds penalty.
    if cost >= allowance and draw < 28:
        exchange(people, one, other, AGE, end_axis)
        return
    first = second = -1
    if keeps_sex and cost < -1 and people.codes[one, AGE] != people.codes[other, AGE]:
        # A man and a woman who trade ages upset a table by age and sex, unless two bystanders trade sexes.
        first, second = _double_of(ages, people, state, one, rng), _double_of(ages, people, state, other, rng)
        first, second = (first, second) if min(first, second) >= 0 else (-1, -1)
    moved, sexes_end = (one, other, first, second), SEX + 1 if first >= 0 else SEX
    exchange(people, first, second, SEX, sexes_end)
    if cost + _recount_all(lookup, people, state, moved) < allowance:
        state.penalty[homes[0]], state.penalty[homes[1]] = penalties
        exchange_ranks(state, BY_AGE, one, other)
        if state.pool[one] == state.pool[other]:
            exchange_ranks(state, BY_POOL, one, other)
        return
    exchange(people, first, second, SEX, sexes_end)
    exchange(people, one, other, AGE, end_axis)
    _recount_all(lookup, people, state, moved)


@tight_step
def _try_change(
    lookup: Lookup, ages: Ages, people: People, state: Arrangement, rng: np.ndarray, person: int, breach_price: float
) -> None:
    """Another label of one attribute, for this person alone or in exchange with a second."""
    axis = AGE + below(rng, people.codes.shape[1] - AGE)
    old, old_age, home = people.codes[person, axis], people.age[person], people.home[person]
    other = (
        someone_aged(state, BY_AGE, person, old_age, 2 << below(rng, 6), rng)
        if axis > SEX and below(rng, 2)
        else person
    )
    new = people.codes[other, axis] if other != person else below(rng, lookup.lengths[axis])
    if new == old or (axis == SEX and people.partner[person] >= 0):
        return
    people.codes[other, axis] = old
    people.codes[person, axis] = new
    cost = recount(lookup, people, state, person) + recount(lookup, people, state, other)
    if axis > SEX:
        if PLAIN_TABLE_WEIGHT * cost < -math.log(uniform(rng)):
            return
    elif cost < -1e-9:
        people.age[person] = draw_year(ages, state.pyramid, new, rng) if axis == AGE else old_age
        penalty = penalty_of(ages, people, home, breach_price)
        if TABLE_WEIGHT * cost + penalty < state.penalty[home]:
            state.penalty[home] = penalty
            return
    people.codes[other, axis] = new
    people.codes[person, axis], people.age[person] = old, old_age
    recount(lookup, people, state, person)
    recount(lookup, people, state, other)


@loop
def arrange(
    lookup: Lookup,
    ages: Ages,
    people: People,
    state: Arrangement,
    rng: np.ndarray,
    exchanges: int,
    changes: int,
    breach_price: float,
    calm: float,
) -> None:
    """Gives each member of each household penalised by more than `calm` a person that many tries."""
    for home in range(len(people.kinds)):
        state.penalty[home] = penalty_of(ages, people, home, breach_price)
    for turn in range(max(exchanges, changes)):
        changing = turn < changes and can_improve(state.tally)
        for home in range(len(people.kinds)):
            first, end = people.starts[home], people.starts[home + 1]
            if state.penalty[home] >= calm * (end - first + 2):
                for person in range(first, end):
                    if turn < exchanges:
                        _try_exchange(lookup, ages, people, state, rng, person, breach_price)
                    if changing:
                        _try_change(lookup, ages, people, state, rng, person, breach_price)
