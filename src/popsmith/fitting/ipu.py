"""Iterative proportional updating (Ye et al. 2009)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from popsmith.fitting.compiled import kernel, step
from popsmith.fitting.incidence import Incidence, incidence
from popsmith.fitting.ipf import checked_amounts
from popsmith.model.errors import InputError


@step
def _weighted_sum(types: Incidence, weights: np.ndarray, kind: int) -> float:
    total = 0.0
    for at in range(types.starts[kind], types.starts[kind + 1]):
        total += types.amounts[at] * weights[types.cells[at]]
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
    """`types` has a row for each household or person type, over the households. Returns the best pass's weights."""
    best, least, deviation = np.zeros(len(weights)), math.inf, _deviation(types, targets, weights)
    for _ in range(passes):
        for kind in range(len(targets)):
            total = _weighted_sum(types, weights, kind)
            for at in range(types.starts[kind], types.starts[kind + 1] if total > 1e-280 else 0):
                weights[types.cells[at]] *= targets[kind] / total
        previous, deviation = deviation, _deviation(types, targets, weights)
        if deviation < least:
            least = deviation
            for household in range(len(weights)):
                best[household] = weights[household]
        if abs(deviation - previous) <= tolerance:
            break
    return best


def ipu(
    frequencies: ArrayLike,
    targets: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    tolerance: float = 1e-7,
    max_passes: int = 1000,
) -> np.ndarray:
    """Household weights that meet household and person targets together, from the best pass.

    `frequencies` has a row for each household and a column for each target. It ends when a pass changes the mean
    relative deviation by no more than `tolerance`.
    """
    matrix, wanted = checked_amounts(frequencies, "The frequencies"), checked_amounts(targets, "The targets")
    start = np.ones(len(matrix)) if weights is None else checked_amounts(weights, "The weights")
    if wanted.ndim != 1 or start.ndim != 1 or matrix.shape != (len(start), len(wanted)) or max_passes < 1:
        raise InputError("ipu needs a row for each weight, a column for each target, and at least one pass.")
    households, kinds = np.nonzero(matrix)
    types = incidence(kinds, households, matrix[households, kinds], len(wanted))
    return updated(types, wanted, start, float(tolerance), max_passes)
