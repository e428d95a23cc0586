"""A first matching. Each seat takes, from its pool, someone whose age suits those already seated."""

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

_MOST_CHILDREN_RANKED = 4


class _Waiting(NamedTuple):
    """`left[pool, age]` persons still wait, in `queue` from `starts[pool * years + age]` on."""

    pool: np.ndarray
    left: np.ndarray
    queue: np.ndarray
    starts: np.ndarray
    span: np.ndarray
    taken: np.ndarray
    weights: np.ndarray


@inner
def pools_of(lookup: Lookup, people: People, sort: int) -> tuple[np.ndarray, int]:
    """Each seat's pool, numbered within the zone, and how many there are."""
    sexes = lookup.lengths[SEX]
    number, pool, pools = np.zeros(lookup.pools[sort].size * sexes, np.int64), np.zeros(len(people.age), np.int64), 0
    for person in range(len(pool)):
        key = lookup.pools[sort, people.context[person], people.codes[person, ROLE]] * sexes + people.codes[person, SEX]
        if number[key] == 0:
            pools += 1
            number[key] = pools
        pool[person] = number[key] - 1
    return pool, pools


@inner
def by_pool_and_age(people: People, pool: np.ndarray, pools: int, years: int) -> tuple[np.ndarray, np.ndarray]:
    keys = np.zeros(len(pool), np.int64)
    for person in range(len(pool)):
        keys[person] = pool[person] * years + people.age[person]
    return grouped(keys, pools * years)


@inner
def match(lookup: Lookup, ages: Ages, people: People, rng: np.ndarray) -> None:
    persons, years = len(people.age), len(ages.pyramid)
    pool, pools = pools_of(lookup, people, SAME_OPTIONS)
    queue, starts = by_pool_and_age(people, pool, pools, years)
    left, span = np.zeros((pools, years)), np.zeros((pools, 2), np.int64)
    rank, codes = np.zeros(len(people.kinds), np.int64), np.zeros(people.codes.shape, np.int32)
    for person in range(persons):
        own, age = pool[person], people.age[person]
        left[own, age] += 1
        span[own, 0], span[own, 1] = max(span[own, 0], years - age), max(span[own, 1], age + 1)
        rank[people.home[person]] += kin_of(ages, people, person) == CHILD
        for axis in range(people.codes.shape[1]):
            codes[person, axis] = people.codes[person, axis]
    for home in range(len(rank)):
        rank[home] = max(_MOST_CHILDREN_RANKED - rank[home], 0)
    waiting = _Waiting(pool, left, queue, starts, span, np.zeros(persons, np.int64), np.zeros(years))
    _seat_all(ages, people, waiting, grouped(rank, len(rank) + _MOST_CHILDREN_RANKED + 1)[0], rng)
    for person in range(persons):
        for axis in range(people.codes.shape[1]):
            people.codes[person, axis] = codes[waiting.taken[person] - 1, axis]


@step
def _seat_all(ages: Ages, people: People, waiting: _Waiting, homes: np.ndarray, rng: np.ndarray) -> None:
    """The largest families choose first; in each, the children, then the mother, then the rest."""
    for home in homes:
        first, end = people.starts[home], people.starts[home + 1]
        mother, sibling = mother_of(ages, people, home), -1
        for turn in range(3):
            for person in range(first, end):
                is_child = kin_of(ages, people, person) == CHILD
                if turn != (0 if is_child else 1 if person == mother else 2):
                    continue
                own, partner = waiting.pool[person], people.partner[person]
                low = len(waiting.weights) - waiting.span[own, 0]
                weights = waiting.weights[low : waiting.span[own, 1]]
                for index in range(len(weights)):
                    weights[index] = waiting.left[own, low + index]
                if is_child and sibling >= 0:
                    _favour(weights, ages.sibling_chance, low - people.age[sibling], 1)
                for child in range(first, end if person == mother else first):
                    if kin_of(ages, people, child) == CHILD:
                        _favour(weights, ages.birth_chance, low - people.age[child], 1)
                if partner >= 0 and waiting.taken[partner]:
                    _favour(weights, ages.couple_chance, low - people.age[partner], gap_sign(ages, people, person))
                age = low + pick(rng, weights)
                waiting.left[own, age] -= 1
                at = waiting.starts[own * len(waiting.weights) + age] + int(waiting.left[own, age])
                waiting.taken[person], people.age[person] = waiting.queue[at] + 1, age
                sibling = person if is_child else sibling


@tight_step
def _favour(weights: np.ndarray, chance: np.ndarray, first_gap: int, sign: int) -> None:
    for index in range(len(weights)):
        # The floor keeps a product over many children from vanishing.
        weights[index] = max(weights[index] * chance[sign * (first_gap + index) + OLDEST], min(weights[index], 1e-200))
