"""Chooses which of a zone's old households stay in an update."""

import numpy as np

from popsmith.fitting.groups import distinct_keys, distinct_rows, places_within
from popsmith.fitting.incidence import Incidence
from popsmith.fitting.linear import Nearest

_PRICE_OF_LEAVING = 0.25
"""The cost of removing a household, where a miss of one in the lowest-weighted table costs 1.

A lower cost would replace more households for the same gain.
"""

_WORTH_OF_A_COPY = 0.05
"""A newcomer who was copied from an old household is this much as well worth keeping."""

_RELEASE_WEIGHT_PER_EXCESS_CELL = 3.0
"""How much likelier a household is to be removed, for each of its cells that is over its target."""


def stacked(first: Incidence, second: Incidence) -> Incidence:
    starts = np.append(first.starts, second.starts[1:] + first.starts[-1])
    return Incidence(starts, np.append(first.cells, second.cells), np.append(first.amounts, second.amounts))


def choose_stayers(
    old: Incidence,
    is_copy: np.ndarray,
    fresh: Incidence,
    targets: np.ndarray,
    prices: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Marks as many old households as can stay while the best fit remains possible, by a linear program.

    The program may add any number of households like the `old` or the `fresh` ones. Those marked `is_copy` leave first.
    """
    first, pattern = distinct_keys(2 * old.merged()[1] + is_copy)
    old_patterns, addable_patterns = old.take(first), stacked(old, fresh).merged()[0]
    old_counts, addable_count = np.bincount(pattern), len(addable_patterns.starts) - 1
    costs = np.append(-_PRICE_OF_LEAVING * np.where(is_copy[first], _WORTH_OF_A_COPY, 1), np.zeros(addable_count))
    program = Nearest(
        stacked(old_patterns, addable_patterns), costs, np.append(old_counts, np.full(addable_count, np.inf)), prices
    )
    program.cost(targets, np.zeros(len(targets), bool))
    leaving = np.diff(
        np.floor(np.cumsum((old_counts - program.taken[: len(old_counts)]).clip(0).round(6)) + rng.random()), prepend=0
    )
    order, stays = rng.permutation(len(pattern)), np.zeros(len(pattern), bool)
    stays[order] = places_within(pattern[order]) >= leaving[pattern[order]]
    return stays


def release_more(
    old: Incidence, is_copy: np.ndarray, stays: np.ndarray, number: int, excess: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Returns `stays` with `number` more households removed, which gives newcomers more ways to meet the tables."""
    release_weight = 1 + _RELEASE_WEIGHT_PER_EXCESS_CELL * np.bincount(old.rows, excess[old.cells] > 0, len(stays))
    release_weight, stays = release_weight / np.where(is_copy, _WORTH_OF_A_COPY, 1), stays.copy()
    stays[np.argsort(np.where(stays, rng.exponential(size=len(stays)) / release_weight, np.inf))[:number]] = False
    return stays


def match_equivalent(removed: Incidence, added: Incidence, categories: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs removed with added groups of the same category and the same cells. Returns a mask of the paired in each."""
    key = distinct_rows(np.column_stack([stacked(removed, added).merged()[1], categories]))[1]
    keys = np.split(key, [len(removed.starts) - 1])
    pairs = np.minimum(*(np.bincount(side, minlength=key.max(initial=0) + 1) for side in keys))
    return places_within(keys[0]) < pairs[keys[0]], places_within(keys[1]) < pairs[keys[1]]
