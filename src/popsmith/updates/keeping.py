"""Which of a zone's households stay."""

import numpy as np

from popsmith.fitting.groups import distinct_rows, places_within
from popsmith.fitting.incidence import Incidence
from popsmith.fitting.linear import Nearest

_PRICE_OF_LEAVING = 0.25
"""Against a miss of one in the lightest table. Less would move more households for the same gain."""

_PULL_OF_EXCESS = 3.0
"""How much likelier to be released a household is for each cell of its that is over its target."""


def stacked(first: Incidence, second: Incidence) -> Incidence:
    starts = np.append(first.starts, second.starts[1:] + first.starts[-1])
    return Incidence(starts, np.append(first.cells, second.cells), np.append(first.amounts, second.amounts))


def staying(
    old: Incidence, fresh: Incidence, targets: np.ndarray, prices: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """As many as leave room for the best fit, if any number of households like the old or the fresh can be added."""
    (own, pattern), (others, _) = old.merged(), stacked(old, fresh).merged()
    numbers, further = np.bincount(pattern), len(others.starts) - 1
    costs = np.append(np.full(len(numbers), -_PRICE_OF_LEAVING), np.zeros(further))
    program = Nearest(stacked(own, others), costs, np.append(numbers, np.full(further, np.inf)), prices)
    program.cost(targets, np.zeros(len(targets), bool))
    leaving = np.diff(
        np.floor(np.cumsum((numbers - program.taken[: len(numbers)]).clip(0).round(6)) + rng.random()), prepend=0
    )
    order, stays = rng.permutation(len(pattern)), np.zeros(len(pattern), bool)
    stays[order] = places_within(pattern[order]) >= leaving[pattern[order]]
    return stays


def released(
    old: Incidence, stays: np.ndarray, number: int, excess: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """`stays` without so many more, whose going leaves the newcomers more ways to meet the tables."""
    pull = 1 + _PULL_OF_EXCESS * np.bincount(old.rows, excess[old.cells] > 0, len(stays))
    stays = stays.copy()
    stays[np.argsort(np.where(stays, rng.exponential(size=len(stays)) / pull, np.inf))[:number]] = False
    return stays


def twins(left: Incidence, come: Incidence, sorts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those that left and those that came, paired off where they are of one sort and in all the same cells."""
    kind = distinct_rows(np.column_stack([stacked(left, come).merged()[1], sorts]))[1]
    kinds = np.split(kind, [len(left.starts) - 1])
    pairs = np.minimum(*(np.bincount(own, minlength=kind.max(initial=0) + 1) for own in kinds))
    return places_within(kinds[0]) < pairs[kinds[0]], places_within(kinds[1]) < pairs[kinds[1]]
