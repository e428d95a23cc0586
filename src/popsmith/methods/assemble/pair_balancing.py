"""Takes the luck out of who lives with whom.

Chance alone leaves a small zone's table of partners' (or mothers' and children's) age classes far from what the age
gaps lead one to expect. Exchanges within a pool, which cost the tables nothing, round it to near its expectation.
"""

import math

import numpy as np

from popsmith.fitting.compiled import inner, tight_step
from popsmith.fitting.draws import allowance_of, below
from popsmith.methods.assemble.arrangement import BY_POOL, Arrangement, exchange_ranks, recount, someone_aged
from popsmith.methods.assemble.kinship import gap_sign, kin_of, mother_of, penalty_of
from popsmith.methods.assemble.lookup import Lookup
from popsmith.methods.assemble.repair import UNBREAKABLE
from popsmith.methods.assemble.slots import People
from popsmith.methods.assemble.swapping import exchange
from popsmith.methods.assemble.tendencies import CHILD, Ages
from popsmith.methods.common.space import AGE, SEX
from popsmith.model.rules import OLDEST

_FIRMNESS = 5.0
"""How hard a pair of classes is pulled to its expectation, against the households' own penalties."""

_NEAREST_REACH = 8
"""An exchange looks this many years away, or two or four times as far."""

_HOPELESS = -2.0
"""An exchange that must gain more than this in its two households is not worked out."""


@tight_step
def _anchor_of(ages: Ages, people: People, person: int, children: bool) -> int:
    """The person whose age this one's gap is taken from, or -1."""
    if children:
        return mother_of(ages, people, people.home[person]) if kin_of(ages, people, person) == CHILD else -1
    return people.partner[person] if people.partner[person] >= 0 and gap_sign(ages, people, person) < 0 else -1


def pair_penalties(ages: Ages) -> np.ndarray:
    """For couples and for children, minus the log of how well two age classes suit each other."""
    years = np.arange(len(ages.pyramid))
    within = (ages.class_of == np.arange(ages.class_of[-1] + 1)[:, None]) * ages.pyramid
    within /= within.sum(axis=1, keepdims=True)
    gaps = years[:, None] - years + OLDEST
    return -np.log([within @ chance[gaps] @ within.T for chance in (ages.couple_chance, ages.birth_chance)])


@inner
def even_out(
    lookup: Lookup,
    ages: Ages,
    people: People,
    state: Arrangement,
    penalties: np.ndarray,
    children: bool,
    tries: int,
    rng: np.ndarray,
) -> None:
    persons, anchored = len(people.age), 0
    pairs, rows, takers = np.zeros(penalties.shape, np.int64), np.zeros(persons, np.int64), np.zeros(persons, np.int64)
    for person in range(persons):
        anchor = _anchor_of(ages, people, person, children)
        rows[person] = people.codes[anchor, AGE] if anchor >= 0 else -1
        if anchor >= 0:
            pairs[rows[person], people.codes[person, AGE]] += 1
            takers[anchored], anchored = person, anchored + 1
    for _ in range(tries * anchored):
        one = takers[below(rng, anchored)]
        other = someone_aged(state, BY_POOL, one, people.age[one], _NEAREST_REACH << below(rng, 3), rng)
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
        allowance = allowance_of(rng, 1.0) - _FIRMNESS * (cost + math.log(odds))
        if allowance > _HOPELESS and _exchanged(lookup, ages, people, state, one, other, allowance):
            pairs[row, column] -= 1
            pairs[other_row, other_column] -= 1
            pairs[row, other_column] += 1
            pairs[other_row, column] += 1


@tight_step
def _exchanged(
    lookup: Lookup, ages: Ages, people: People, state: Arrangement, one: int, other: int, allowance: float
) -> bool:
    first, second = people.home[one], people.home[other]
    exchange(people, one, other, AGE, people.codes.shape[1])
    penalties = (penalty_of(ages, people, first, UNBREAKABLE), penalty_of(ages, people, second, UNBREAKABLE))
    accepted = penalties[0] + penalties[1] - state.penalty[first] - state.penalty[second] < allowance
    if not accepted:
        exchange(people, one, other, AGE, people.codes.shape[1])
        return False
    state.penalty[first], state.penalty[second] = penalties
    exchange_ranks(state, BY_POOL, one, other)
    for person in (one, other):
        recount(lookup, people, state, person)
    return True
