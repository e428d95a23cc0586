"""Reduces sampling noise in the ages of partners, and of mothers and their children.

In a small zone, noise alone leaves the cross-tabulation of partners' (or mothers' and children's) age classes far from
what the age gap distribution predicts. Swaps within a pool, which change no table, bring it near its expectation.
"""

import math

import numpy as np

from popsmith.fitting.compiled import inner, tight_step
from popsmith.fitting.draws import allowance_of, below
from popsmith.methods.assemble.arrangement import BY_POOL, Arrangement, random_person_near_age, recount, swap_ranks
from popsmith.methods.assemble.kinship import gap_sign, kin_of, mother_of, penalty_of
from popsmith.methods.assemble.lookup import Lookup
from popsmith.methods.assemble.repair import HARD_BREACH_PRICE
from popsmith.methods.assemble.slots import People
from popsmith.methods.assemble.swapping import swap_persons
from popsmith.methods.assemble.tendencies import CHILD, Ages
from popsmith.methods.common.space import AGE, SEX
from popsmith.model.rules import OLDEST

_BALANCING_WEIGHT = 5.0
"""How strongly the count of a pair of classes is pulled to its expectation, relative to the households' penalties."""

_MIN_SEARCH_YEARS = 8
"""A swap searches within this many years, or two or four times as many."""

_MIN_ALLOWANCE = -2.0
"""A swap is skipped if its allowance is below this, as its two households' penalties would have to fall too far."""


@tight_step
def _reference_person(ages: Ages, people: People, person: int, children: bool) -> int:
    """Returns the person from whom this one's age gap is measured (the mother or the partner), or -1."""
    if children:
        return mother_of(ages, people, people.household[person]) if kin_of(ages, people, person) == CHILD else -1
    return people.partner[person] if people.partner[person] >= 0 and gap_sign(ages, people, person) < 0 else -1


def pair_penalties(ages: Ages) -> np.ndarray:
    """Returns, for couples and for mothers with children, the negative log probability of each pair of age classes."""
    years = np.arange(len(ages.pyramid))
    year_shares = (ages.class_of == np.arange(ages.class_of[-1] + 1)[:, None]) * ages.pyramid
    year_shares /= year_shares.sum(axis=1, keepdims=True)
    gaps = years[:, None] - years + OLDEST
    return -np.log(
        [
            year_shares @ probability[gaps] @ year_shares.T
            for probability in (ages.couple_probability, ages.birth_probability)
        ]
    )


@inner
def balance_age_pairs(
    lookup: Lookup,
    ages: Ages,
    people: People,
    state: Arrangement,
    penalties: np.ndarray,
    children: bool,
    tries: int,
    rng: np.ndarray,
) -> None:
    """Balances the age classes of mothers and children if `children` is true, and otherwise those of couples."""
    persons, candidate_count = len(people.age), 0
    pairs, rows, candidates = (
        np.zeros(penalties.shape, np.int64),
        np.zeros(persons, np.int64),
        np.zeros(persons, np.int64),
    )
    for person in range(persons):
        reference = _reference_person(ages, people, person, children)
        rows[person] = people.codes[reference, AGE] if reference >= 0 else -1
        if reference >= 0:
            pairs[rows[person], people.codes[person, AGE]] += 1
            candidates[candidate_count], candidate_count = person, candidate_count + 1
    for _ in range(tries * candidate_count):
        one = candidates[below(rng, candidate_count)]
        other = random_person_near_age(state, BY_POOL, one, people.age[one], _MIN_SEARCH_YEARS << below(rng, 3), rng)
        row, column, other_row, other_column = rows[one], people.codes[one, AGE], rows[other], people.codes[other, AGE]
        if (
            (other_row < 0)
            | (row == other_row)
            | (column == other_column)
            | (people.codes[one, SEX] != people.codes[other, SEX])
        ):
            continue
        odds = (
            (pairs[row, other_column] + 1)
            * (pairs[other_row, column] + 1)
            / (pairs[row, column] * pairs[other_row, other_column])
        )
        cost = (
            penalties[row, other_column]
            + penalties[other_row, column]
            - penalties[row, column]
            - penalties[other_row, other_column]
        )
        allowance = allowance_of(rng, 1.0) - _BALANCING_WEIGHT * (cost + math.log(odds))
        if allowance > _MIN_ALLOWANCE and _try_swap(lookup, ages, people, state, one, other, allowance):
            pairs[row, column] -= 1
            pairs[other_row, other_column] -= 1
            pairs[row, other_column] += 1
            pairs[other_row, column] += 1


@tight_step
def _try_swap(
    lookup: Lookup, ages: Ages, people: People, state: Arrangement, one: int, other: int, allowance: float
) -> bool:
    """Swaps two persons of one pool if their households' penalties rise by under `allowance`. Returns True if so."""
    first, second = people.household[one], people.household[other]
    swap_persons(people, one, other, AGE, people.codes.shape[1])
    penalties = (
        penalty_of(ages, people, first, HARD_BREACH_PRICE),
        penalty_of(ages, people, second, HARD_BREACH_PRICE),
    )
    accepted = penalties[0] + penalties[1] - state.penalty[first] - state.penalty[second] < allowance
    if not accepted:
        swap_persons(people, one, other, AGE, people.codes.shape[1])
        return False
    state.penalty[first], state.penalty[second] = penalties
    swap_ranks(state, BY_POOL, one, other)
    for person in (one, other):
        recount(lookup, people, state, person)
    return True
