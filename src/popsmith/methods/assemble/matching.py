"""The initial, greedy matching: each slot draws from its pool a person whose age suits the members already placed."""

from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, step, tight_step
from popsmith.fitting.draws import grouped, pick
from popsmith.methods.assemble.kinship import gap_sign, kin_of, mother_of
from popsmith.methods.assemble.lookup import SAME_OPTIONS, Lookup
from popsmith.methods.assemble.slots import People
from popsmith.methods.assemble.tendencies import CHILD, Ages
from popsmith.methods.common.space import ROLE, SEX
from popsmith.model.rules import OLDEST

_MAX_CHILDREN_RANKED = 4


class _Unassigned(NamedTuple):
    """The persons who have no slot yet: `remaining[pool, age]` of them, in `queue` from `starts[pool * years + age]`.

    `span` has each pool's `years` minus its lowest age, and its highest age plus one. `taken` has each slot's person
    plus one, or 0 while it is empty. `weights` is scratch space.
    """

    pool: np.ndarray
    remaining: np.ndarray
    queue: np.ndarray
    starts: np.ndarray
    span: np.ndarray
    taken: np.ndarray
    weights: np.ndarray


@inner
def pools_of(lookup: Lookup, people: People, pooling: int) -> tuple[np.ndarray, int]:
    """Returns each slot's pool, numbered within the zone, and the number of pools."""
    sexes = lookup.lengths[SEX]
    number, pool, pools = np.zeros(lookup.pools[pooling].size * sexes, np.int64), np.zeros(len(people.age), np.int64), 0
    for person in range(len(pool)):
        key = (
            lookup.pools[pooling, people.context[person], people.codes[person, ROLE]] * sexes
            + people.codes[person, SEX]
        )
        if number[key] == 0:
            pools += 1
            number[key] = pools
        pool[person] = number[key] - 1
    return pool, pools


@inner
def by_pool_and_age(people: People, pool: np.ndarray, pools: int, years: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns the persons sorted by pool and age, and the position at which each pool and age starts."""
    keys = np.zeros(len(pool), np.int64)
    for person in range(len(pool)):
        keys[person] = pool[person] * years + people.age[person]
    return grouped(keys, pools * years)


@inner
def match(lookup: Lookup, ages: Ages, people: People, rng: np.ndarray) -> None:
    """Redistributes the persons of each pool among its slots, so that housemates' ages are plausible."""
    persons, years = len(people.age), len(ages.pyramid)
    pool, pools = pools_of(lookup, people, SAME_OPTIONS)
    queue, starts = by_pool_and_age(people, pool, pools, years)
    remaining, span = np.zeros((pools, years)), np.zeros((pools, 2), np.int64)
    rank, codes = np.zeros(len(people.kinds), np.int64), np.zeros(people.codes.shape, np.int32)
    for person in range(persons):
        person_pool, age = pool[person], people.age[person]
        remaining[person_pool, age] += 1
        span[person_pool, 0], span[person_pool, 1] = (
            max(span[person_pool, 0], years - age),
            max(span[person_pool, 1], age + 1),
        )
        rank[people.household[person]] += kin_of(ages, people, person) == CHILD
        for axis in range(people.codes.shape[1]):
            codes[person, axis] = people.codes[person, axis]
    for household in range(len(rank)):
        rank[household] = max(_MAX_CHILDREN_RANKED - rank[household], 0)
    unassigned = _Unassigned(pool, remaining, queue, starts, span, np.zeros(persons, np.int64), np.zeros(years))
    _assign_persons(ages, people, unassigned, grouped(rank, len(rank) + _MAX_CHILDREN_RANKED + 1)[0], rng)
    for person in range(persons):
        for axis in range(people.codes.shape[1]):
            people.codes[person, axis] = codes[unassigned.taken[person] - 1, axis]


@step
def _assign_persons(
    ages: Ages, people: People, unassigned: _Unassigned, households: np.ndarray, rng: np.ndarray
) -> None:
    """Fills the slots of the largest families first; in each, the children's, then the mother's, then the rest."""
    for household in households:
        first, end = people.starts[household], people.starts[household + 1]
        mother, sibling = mother_of(ages, people, household), -1
        for phase in range(3):
            for person in range(first, end):
                is_child = kin_of(ages, people, person) == CHILD
                if phase != (0 if is_child else 1 if person == mother else 2):
                    continue
                person_pool, partner = unassigned.pool[person], people.partner[person]
                low = len(unassigned.weights) - unassigned.span[person_pool, 0]
                weights = unassigned.weights[low : unassigned.span[person_pool, 1]]
                for index in range(len(weights)):
                    weights[index] = unassigned.remaining[person_pool, low + index]
                if is_child and sibling >= 0:
                    _weight_by_gap(weights, ages.sibling_probability, low - people.age[sibling], 1)
                for child in range(first, end if person == mother else first):
                    if kin_of(ages, people, child) == CHILD:
                        _weight_by_gap(weights, ages.birth_probability, low - people.age[child], 1)
                if partner >= 0 and unassigned.taken[partner]:
                    _weight_by_gap(
                        weights, ages.couple_probability, low - people.age[partner], gap_sign(ages, people, person)
                    )
                age = low + pick(rng, weights)
                unassigned.remaining[person_pool, age] -= 1
                position = unassigned.starts[person_pool * len(unassigned.weights) + age] + int(
                    unassigned.remaining[person_pool, age]
                )
                unassigned.taken[person], people.age[person] = unassigned.queue[position] + 1, age
                sibling = person if is_child else sibling


@tight_step
def _weight_by_gap(weights: np.ndarray, gap_probability: np.ndarray, first_gap: int, sign: int) -> None:
    """Multiplies each age's weight by the probability of the age gap that it would give."""
    for index in range(len(weights)):
        # The lower bound keeps a product over many children from underflowing.
        weights[index] = max(
            weights[index] * gap_probability[sign * (first_gap + index) + OLDEST], min(weights[index], 1e-200)
        )
