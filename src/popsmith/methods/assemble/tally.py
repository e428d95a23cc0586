"""The running count of each cell, and what one more or one fewer would cost."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, tight_step

_ROOM_OVER_TARGET = 8


class Prices(NamedTuple):
    """A cell costs `under` for each unit short, `over` for each too many, and `relative` x (√result − √target)²."""

    target: np.ndarray
    under: np.ndarray
    over: np.ndarray
    relative: np.ndarray


class Tally(NamedTuple):
    """`steps[first[cell] + n]` is the cost of going from n to n + 1, up to `last[cell]`, where it levels off."""

    steps: np.ndarray
    first: np.ndarray
    last: np.ndarray
    at: np.ndarray


@inner
def empty_tally(prices: Prices) -> Tally:
    cells = len(prices.target)
    first, last, at = np.zeros(cells, np.int64), np.zeros(cells, np.int64), np.zeros(cells, np.int64)
    used = 0
    for cell in range(cells):
        first[cell] = at[cell] = used
        used += int(prices.target[cell] * 1.1) + _ROOM_OVER_TARGET
        last[cell] = used - 1
    steps = np.zeros(used)
    for cell in range(cells):
        target, root = prices.target[cell], 0.0
        for count in range(last[cell] - first[cell] + 1):
            short, next_root = min(max(target - count, 0.0), 1.0), math.sqrt(count + 1.0)
            absolute = prices.over[cell] * (1 - short) - prices.under[cell] * short
            relative = prices.relative[cell] * (1 - 2 * math.sqrt(target) * (next_root - root))
            steps[first[cell] + count], root = absolute + relative, next_root
    return Tally(steps, first, last, at)


@tight_step
def cost_of(tally: Tally, cell: int, change: int) -> float:
    """Of a change of 1 or -1."""
    return change * tally.steps[min(tally.at[cell] + (change >> 1), tally.last[cell])]


@tight_step
def shift(tally: Tally, cell: int, change: int) -> float:
    cost = cost_of(tally, cell, change)
    tally.at[cell] += change
    return cost


@tight_step
def can_improve(tally: Tally) -> bool:
    """Whether any cell would be nearer its target with one more or one fewer."""
    for cell in range(len(tally.at)):
        if cost_of(tally, cell, 1) < -1e-9 or (tally.at[cell] > tally.first[cell] and cost_of(tally, cell, -1) < -1e-9):
            return True
    return False
