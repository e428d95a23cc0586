"""The state of the search over a zone's persons: their cells, their households' penalties, and an index by age."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, tight_step
from popsmith.fitting.draws import below
from popsmith.methods.assemble.lookup import SAME_CELLS, Lookup, cell_in
from popsmith.methods.assemble.matching import by_pool_and_age, pools_of
from popsmith.methods.assemble.slots import People
from popsmith.methods.assemble.tally import Prices, Tally, empty_tally, set_prices, shift
from popsmith.methods.assemble.tendencies import Ages

TABLE_WEIGHT = 25.0
"""The penalty of missing a cell by one. It is high enough that tendencies decide only what the tables leave open."""

BY_POOL, BY_AGE = 0, 1


class Arrangement(NamedTuple):
    """`ranked` lists the persons in two orderings, by pool and age and by age alone. `rank` is its inverse.

    `starts` gives the position in `ranked` at which each age begins. `worklist` has the households that a sweep is
    still trying to improve.
    """

    cells: np.ndarray
    tally: Tally
    penalty: np.ndarray
    pool: np.ndarray
    ranked: np.ndarray
    rank: np.ndarray
    starts: np.ndarray
    pyramid: np.ndarray
    worklist: np.ndarray
    in_worklist: np.ndarray


@inner
def arrangement_of(lookup: Lookup, ages: Ages, people: People, prices: Prices, pyramid: np.ndarray) -> Arrangement:
    persons, years = len(people.age), len(ages.pyramid)
    pool, pools = pools_of(lookup, people, SAME_CELLS)
    state = Arrangement(
        np.zeros((persons, len(lookup.strides)), np.int32),
        empty_tally(prices),
        np.zeros(len(people.kinds)),
        pool,
        np.zeros((2, persons), np.int64),
        np.zeros((2, persons), np.int64),
        np.zeros((2, pools * years + 1), np.int64),
        pyramid,
        np.zeros(len(people.kinds), np.int64),
        np.zeros(len(people.kinds), np.bool_),
    )
    set_prices(state.tally, prices, math.inf)
    for ordering in (BY_AGE, BY_POOL):
        ranked, starts = by_pool_and_age(
            people, pool if ordering == BY_POOL else np.zeros(persons, np.int64), pools, years
        )
        for rank in range(persons):
            state.ranked[ordering, rank], state.rank[ordering, ranked[rank]] = ranked[rank], rank
        for index in range(len(starts)):
            state.starts[ordering, index] = starts[index]
    for person in range(persons):
        for grid in range(len(lookup.strides)):
            state.cells[person, grid] = cell_in(lookup, grid, people.context[person], people.codes, person)
            state.tally.at[state.cells[person, grid]] += 1
    return state


@tight_step
def recount(lookup: Lookup, people: People, state: Arrangement, person: int) -> float:
    """Moves a person whose codes have changed to the right cells, and returns the cost."""
    cost = 0.0
    for grid in range(state.cells.shape[1]):
        old, new = state.cells[person, grid], cell_in(lookup, grid, people.context[person], people.codes, person)
        if new != old:
            cost += shift(state.tally, old, -1) + shift(state.tally, new, 1)
            state.cells[person, grid] = new
    return cost


@tight_step
def swap_ranks(state: Arrangement, ordering: int, one: int, other: int) -> None:
    """Swaps two persons' positions in one ordering, after they have swapped ages."""
    first, second = state.rank[ordering, one], state.rank[ordering, other]
    state.rank[ordering, one], state.rank[ordering, other] = second, first
    state.ranked[ordering, first], state.ranked[ordering, second] = other, one


@tight_step
def random_person_near_age(
    state: Arrangement, ordering: int, person: int, age: int, radius: int, rng: np.ndarray
) -> int:
    """Returns a random person within about `radius` years of `age`, or `person` if there is none.

    With the ordering `BY_POOL`, the choice is limited to the pool of `person`.
    """
    years = len(state.pyramid)
    pool_start = state.pool[person] * years if ordering == BY_POOL else 0
    first, end = (
        state.starts[ordering, pool_start + max(age - radius, 0)],
        state.starts[ordering, pool_start + min(age + radius + 1, years)],
    )
    return state.ranked[ordering, first + below(rng, end - first)] if end > first else person
