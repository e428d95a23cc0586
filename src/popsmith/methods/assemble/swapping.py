"""Annealing over persons: exchanges that make ages suit each other, and changes that bring tables closer."""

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
    exchange_ranks,
    recount,
    someone_aged,
)
from popsmith.methods.assemble.kinship import gap_sign, kin_of, penalty_of
from popsmith.methods.assemble.lookup import Lookup
from popsmith.methods.assemble.slots import People
from popsmith.methods.assemble.tally import can_improve
from popsmith.methods.assemble.tendencies import PARENT, Ages
from popsmith.methods.common.space import AGE, SEX
from popsmith.model.rules import OLDEST

_SUITOR_YEARS = 6
"""How far from a person's age a better partner is looked for."""

_NEAREST_REACH = 3
"""Other exchanges look this many years away, or two, four or eight times as far."""

_DRAWS, _WITHIN_POOL, _TABLES_UNASKED = 32, 16, 28
"""Of so many exchanges, how many stay in the pool, and how many end as soon as they are seen to add to the penalty."""

_MOST_MADE_UP = 0.25
"""An exchange that suits couples so much worse is not worked out, as their households would seldom make up for it."""

_DOUBLE_TRIES, _DOUBLE_YEARS = 12, 2
_CALM_PER_HOUSEHOLD = 2
"""Counted as further members, since chance alone varies a small household's penalty more for its size."""


@tight_step
def exchange(people: People, one: int, other: int, first_axis: int, end_axis: int) -> None:
    for axis in range(first_axis, end_axis):
        people.codes[one, axis], people.codes[other, axis] = people.codes[other, axis], people.codes[one, axis]
    if first_axis == AGE:
        people.age[one], people.age[other] = people.age[other], people.age[one]


@tight_step
def _double_of(ages: Ages, people: People, state: Arrangement, person: int, rng: np.ndarray) -> int:
    """Someone of this person's sex and age class whose sex no rule or tendency depends on, or -1."""
    for _ in range(_DOUBLE_TRIES):
        other = someone_aged(state, BY_AGE, person, people.age[person], _DOUBLE_YEARS, rng)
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
def _widening(ages: Ages, people: People, person: int, other: int) -> float:
    """What it adds to the penalty of this person's couple, to take the other's age."""
    partner = people.partner[person]
    if partner < 0:
        return 0.0
    sign, age = gap_sign(ages, people, person), people.age[partner]
    before = ages.couple_penalty[sign * (people.age[person] - age) + OLDEST]
    return ages.couple_penalty[sign * (people.age[other] - age) + OLDEST] - before


@tight_step
def _try_exchange(
    lookup: Lookup, ages: Ages, people: People, state: Arrangement, rng: np.ndarray, one: int, breach_price: float
) -> int:
    """Two persons trade seats, or just their ages. Returns the other one's household if they did, or else -1."""
    draw, partner = below(rng, _DRAWS), people.partner[one]
    courting = partner >= 0 and draw & 1 == 1
    age, reach = (
        (people.age[partner], _SUITOR_YEARS) if courting else (people.age[one], _NEAREST_REACH << (draw >> 1 & 3))
    )
    other = someone_aged(state, BY_POOL if draw < _WITHIN_POOL else BY_AGE, one, age, reach, rng)
    if draw == 0 and partner >= 0 and ages.relations.in_context[people.context[one]]:
        # Which of the two has which role matters to their further relatives.
        other = partner
    same_sex = people.codes[one, SEX] == people.codes[other, SEX]
    keeps_sex = not same_sex and max(partner, people.partner[other]) >= 0 and partner != other
    end_axis = AGE + 1 if keeps_sex or below(rng, 4) == 0 else people.codes.shape[1]
    if people.age[one] == people.age[other] and (same_sex or end_axis == AGE + 1):
        return -1
    homes, allowance = (people.home[one], people.home[other]), allowance_of(rng, 1.0)
    if homes[0] != homes[1] and draw < _TABLES_UNASKED:
        widening = _widening(ages, people, one, other) + _widening(ages, people, other, one)
        if (
            widening > allowance + _MOST_MADE_UP
            and max(state.penalty[homes[0]], state.penalty[homes[1]]) < breach_price
        ):
            return -1
    exchange(people, one, other, AGE, end_axis)
    penalties = (penalty_of(ages, people, homes[0], breach_price), penalty_of(ages, people, homes[1], breach_price))
    cost = penalties[0] + penalties[1] - state.penalty[homes[0]] - state.penalty[homes[1]]
    cost *= 0.5 if homes[0] == homes[1] else 1.0
    # Tables seldom gain from an exchange, so they are asked only now and then about one that adds penalty.
    if cost >= allowance and draw < _TABLES_UNASKED:
        exchange(people, one, other, AGE, end_axis)
        return -1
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
        return homes[1]
    exchange(people, first, second, SEX, sexes_end)
    exchange(people, one, other, AGE, end_axis)
    _recount_all(lookup, people, state, moved)
    return -1


@tight_step
def _try_change(
    lookup: Lookup, ages: Ages, people: People, state: Arrangement, rng: np.ndarray, person: int, breach_price: float
) -> None:
    """Another age class or sex for this person, if that brings the tables closer."""
    axis = AGE + below(rng, 2)
    old, old_age, home = people.codes[person, axis], people.age[person], people.home[person]
    new = below(rng, lookup.lengths[axis])
    if new == old or (axis == SEX and people.partner[person] >= 0):
        return
    people.codes[person, axis] = new
    cost = recount(lookup, people, state, person)
    if cost < -1e-9:
        people.age[person] = draw_year(ages, state.pyramid, new, rng) if axis == AGE else old_age
        penalty = penalty_of(ages, people, home, breach_price)
        if TABLE_WEIGHT * cost + penalty < state.penalty[home]:
            state.penalty[home] = penalty
            return
    people.codes[person, axis], people.age[person] = old, old_age
    recount(lookup, people, state, person)


@tight_step
def _is_calm_but_for_couples(ages: Ages, people: People, state: Arrangement, home: int, calm: float) -> bool:
    first, end, penalty = people.starts[home], people.starts[home + 1], state.penalty[home]
    for person in range(first, end):
        if people.partner[person] > person:
            gap = gap_sign(ages, people, person) * (people.age[person] - people.age[people.partner[person]])
            penalty -= max(ages.couple_penalty[gap + OLDEST] - calm, 0.0)
    return penalty < calm * (end - first + _CALM_PER_HOUSEHOLD)


@tight_step
def _is_restless(people: People, state: Arrangement, home: int, calm: float) -> bool:
    return state.penalty[home] >= calm * (people.starts[home + 1] - people.starts[home] + _CALM_PER_HOUSEHOLD)


@tight_step
def _listed_if_restless(people: People, state: Arrangement, home: int, calm: float, listed: int) -> int:
    """Returns how many are listed afterwards."""
    if home < 0 or state.is_listed[home] or not _is_restless(people, state, home, calm):
        return listed
    state.restless[listed], state.is_listed[home] = home, True
    return listed + 1


class Sweep(NamedTuple):
    """Each member of each household whose penalty passes `calm` a person gets so many tries at each sort of move."""

    exchanges: float
    changes: float
    breach_price: float
    calm: float
    only_further_relations: bool = False


@loop
def arrange(
    lookup: Lookup, ages: Ages, people: People, state: Arrangement, sweep: Sweep, tries: float, rng: np.ndarray
) -> None:
    """`tries` multiplies those of the sweep."""
    exchanges, changes, calm, listed = sweep.exchanges * tries, sweep.changes * tries, sweep.calm, 0
    for home in range(len(people.kinds)):
        state.penalty[home], state.is_listed[home] = penalty_of(ages, people, home, sweep.breach_price), False
        if sweep.only_further_relations and not ages.relations.in_context[people.context[people.starts[home]]]:
            # It is marked as listed, and so never joins the list.
            state.is_listed[home] = True
        listed = _listed_if_restless(people, state, home, calm, listed)
    for turn in range(math.ceil(max(exchanges, changes))):
        if not listed:
            return
        changing, at = turn < changes and can_improve(state.tally), 0
        while at < listed and (changing or turn < exchanges):
            home = state.restless[at]
            if not _is_restless(people, state, home, calm):
                listed -= 1
                state.restless[at], state.is_listed[home] = state.restless[listed], False
                continue
            at += 1
            only_partners = calm > 0 and _is_calm_but_for_couples(ages, people, state, home, calm)
            for person in range(people.starts[home], people.starts[home + 1]):
                if turn < exchanges and (people.partner[person] >= 0 or not only_partners):
                    unsettled = _try_exchange(lookup, ages, people, state, rng, person, sweep.breach_price)
                    listed = _listed_if_restless(people, state, unsettled, calm, listed)
                if changing:
                    _try_change(lookup, ages, people, state, rng, person, sweep.breach_price)
