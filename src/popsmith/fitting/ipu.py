"""Iterative proportional updating (Ye et al. 2009)."""

import math

import numpy as np

from popsmith.fitting.compiled import kernel, step
from popsmith.fitting.incidence import Incidence


@step
def _weighted_sum(types: Incidence, weights: np.ndarray, kind: int) -> float:
    total = 0.0
    for entry in range(types.starts[kind], types.starts[kind + 1]):
        total += types.amounts[entry] * weights[types.cells[entry]]
    return total


@step
def _deviation(types: Incidence, targets: np.ndarray, weights: np.ndarray) -> float:
    total = 0.0
    for kind in range(len(targets)):
        if targets[kind] > 0:
            total += abs(_weighted_sum(types, weights, kind) - targets[kind]) / targets[kind]
    return total / len(targets)


@kernel
def updated(types: Incidence, targets: np.ndarray, weights: np.ndarray, tolerance: float, passes: int) -> np.ndarray:
    """Runs IPU on `weights` in place, and returns the weights of the best pass.

    `types` has a row for each household type or person type, and a column for each household.
    """
    best, best_deviation, deviation = np.zeros(len(weights)), math.inf, _deviation(types, targets, weights)
    for _ in range(passes):
        for kind in range(len(targets)):
            total = _weighted_sum(types, weights, kind)
            for entry in range(types.starts[kind], types.starts[kind + 1] if total > 1e-280 else 0):
                weights[types.cells[entry]] *= targets[kind] / total
        previous, deviation = deviation, _deviation(types, targets, weights)
        if deviation < best_deviation:
            best_deviation = deviation
            for household in range(len(weights)):
                best[household] = weights[household]
        if abs(deviation - previous) <= tolerance:
            break
    return best
