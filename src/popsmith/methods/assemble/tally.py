"""The running count of each cell, and what one more or one fewer would cost."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, tight_step

_ROOM_OVER_TARGET, _SHARE_OVER_TARGET = 8, 1.1
"""A cell's marginal costs are tabulated up to its target times the second number, plus the first."""


class Prices(NamedTuple):
    """A cell costs `under` for each unit short, `over` for each too many, and `relative` x (√result − √target)²."""

    target: np.ndarray
    under: np.ndarray
    over: np.ndarray
    relative: np.ndarray


class Tally(NamedTuple):
    """`marginal_costs[first[cell] + n]` is the cost of going from n to n + 1. It is constant from `last[cell]` on.

    Each cell's count is stored as a position in `marginal_costs`: `first[cell]` plus the count.
    """

    marginal_costs: np.ndarray
    first: np.ndarray
    last: np.ndarray
    at: np.ndarray


@inner
def empty_tally(prices: Prices) -> Tally:
    """Returns a tally with all counts at zero. Its costs are zero until `set_prices` is called."""
    cells = len(prices.target)
    first, last, at = np.zeros(cells, np.int64), np.zeros(cells, np.int64), np.zeros(cells, np.int64)
    used = 0
    for cell in range(cells):
        first[cell] = at[cell] = used
        used += int(prices.target[cell] * _SHARE_OVER_TARGET) + _ROOM_OVER_TARGET
        last[cell] = used - 1
    return Tally(np.zeros(used), first, last, at)


@inner
def set_prices(tally: Tally, prices: Prices, max_price: float) -> None:
    """Tabulates the marginal costs. A cell whose price is above `max_price` has its costs scaled down to that."""
    for cell in range(len(prices.target)):
        target, root = prices.target[cell], 0.0
        scale = min(max_price / (min(prices.under[cell], prices.over[cell] or math.inf) + 1e-300), 1.0)
        for count in range(tally.last[cell] - tally.first[cell] + 1):
            shortfall, next_root = min(max(target - count, 0.0), 1.0), math.sqrt(count + 1.0)
            absolute = prices.over[cell] * (1 - shortfall) - prices.under[cell] * shortfall
            relative = prices.relative[cell] * (1 - 2 * math.sqrt(target) * (next_root - root))
            tally.marginal_costs[tally.first[cell] + count], root = scale * (absolute + relative), next_root


@tight_step
def cost_of(tally: Tally, cell: int, change: int) -> float:
    """Returns the cost of changing the cell's count by `change`, which is 1 or -1."""
    return change * tally.marginal_costs[min(tally.at[cell] + (change >> 1), tally.last[cell])]


@tight_step
def shift(tally: Tally, cell: int, change: int) -> float:
    """Changes the cell's count by 1 or -1, and returns the cost."""
    cost = cost_of(tally, cell, change)
    tally.at[cell] += change
    return cost


@tight_step
def can_improve(tally: Tally) -> bool:
    """Returns whether any cell would be nearer its target with one more or one fewer."""
    for cell in range(len(tally.at)):
        if cost_of(tally, cell, 1) < -1e-9 or (tally.at[cell] > tally.first[cell] and cost_of(tally, cell, -1) < -1e-9):
            return True
    return False


@tight_step
def error_of(tally: Tally, prices: Prices) -> float:
    """Returns the sum of the absolute misses, weighted by their prices."""
    error = 0.0
    for cell in range(len(tally.at)):
        error += miss_cost(prices, cell, tally.at[cell] - tally.first[cell])
    return error


@tight_step
def miss_cost(prices: Prices, cell: int, count: float) -> float:
    return max(prices.under[cell] * (prices.target[cell] - count), prices.over[cell] * (count - prices.target[cell]))
