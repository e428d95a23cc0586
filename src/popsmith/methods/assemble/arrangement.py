"""The persons of a zone in their seats: their cells, their households' penalty, and how to find persons of an age."""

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
"""A miss of one in a table, in units of penalty: enough that tendencies only settle what the tables leave open."""

BY_POOL, BY_AGE = 0, 1


class Arrangement(NamedTuple):
    """`ranked` lists the persons by pool and age, and by age alone; `rank` is its inverse.

    `starts` is where each age begins. `restless` lists the households that a sweep is at work on.
    """

    cells: np.ndarray
    tally: Tally
    penalty: np.ndarray
    pool: np.ndarray
    ranked: np.ndarray
    rank: np.ndarray
    starts: np.ndarray
    pyramid: np.ndarray
    restless: np.ndarray
    is_listed: np.ndarray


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
    for order in (BY_AGE, BY_POOL):
        ranked, starts = by_pool_and_age(
            people, pool if order == BY_POOL else np.zeros(persons, np.int64), pools, years
        )
        for rank in range(persons):
            state.ranked[order, rank], state.rank[order, ranked[rank]] = ranked[rank], rank
        for index in range(len(starts)):
            state.starts[order, index] = starts[index]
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
def exchange_ranks(state: Arrangement, order: int, one: int, other: int) -> None:
    first, second = state.rank[order, one], state.rank[order, other]
    state.rank[order, one], state.rank[order, other] = second, first
    state.ranked[order, first], state.ranked[order, second] = other, one


@tight_step
def someone_aged(state: Arrangement, order: int, person: int, age: int, reach: int, rng: np.ndarray) -> int:
    """Someone within about `reach` years of `age`; by pool, from this person's pool. Failing that, this person."""
    years = len(state.pyramid)
    base = state.pool[person] * years if order == BY_POOL else 0
    first, end = (
        state.starts[order, base + max(age - reach, 0)],
        state.starts[order, base + min(age + reach + 1, years)],
    )
    return state.ranked[order, first + below(rng, end - first)] if end > first else person
