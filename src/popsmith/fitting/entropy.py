"""Weights that meet targets while staying nearest their start in relative entropy, by Newton's method on the dual."""

import math

import numpy as np

from popsmith.fitting.compiled import kernel, loop
from popsmith.fitting.incidence import Incidence

_MOST_STEPS = 60
_LARGEST_STEP = 8.0


@loop
def _dual(
    rows: Incidence, start: np.ndarray, targets: np.ndarray, give: np.ndarray, prices: np.ndarray, weights: np.ndarray
) -> float:
    value = 0.0
    for row in range(len(start)):
        exponent = 0.0
        for at in range(rows.starts[row], rows.starts[row + 1]):
            exponent += rows.amounts[at] * prices[rows.cells[at]]
        weights[row] = start[row] * math.exp(min(exponent, 600.0)) if start[row] > 0 else 0.0
        value += weights[row]
    for cell in range(len(targets)):
        if not math.isnan(targets[cell]):
            value += prices[cell] * (0.5 * give[cell] * prices[cell] - targets[cell])
    return value


@loop
def _solve(matrix: np.ndarray, vector: np.ndarray) -> None:
    """Cholesky's method in place, on the lower triangle of a positive definite matrix."""
    size = len(vector)
    for row in range(size):
        for column in range(row + 1):
            rest = matrix[row, column]
            for earlier in range(column):
                rest -= matrix[row, earlier] * matrix[column, earlier]
            if column < row:
                matrix[row, column] = rest / matrix[column, column]
            else:
                matrix[row, row] = math.sqrt(max(rest, 1e-13 * matrix[row, row]))
        for earlier in range(row):
            vector[row] -= matrix[row, earlier] * vector[earlier]
        vector[row] /= matrix[row, row]
    for row in range(size - 1, -1, -1):
        vector[row] /= matrix[row, row]
        for earlier in range(row):
            vector[earlier] -= matrix[row, earlier] * vector[row]


@kernel
def _without_zero_cells(rows: Incidence, start: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Rows in a cell whose target is zero get no weight, unless that would leave a cell that needs some with none."""
    kept, before, after = np.zeros(len(start)), np.zeros(len(targets)), np.zeros(len(targets))
    for row in range(len(start)):
        kept[row] = start[row]
        for at in range(rows.starts[row], rows.starts[row + 1]):
            if targets[rows.cells[at]] == 0:
                kept[row] = 0.0
        for at in range(rows.starts[row], rows.starts[row + 1]):
            before[rows.cells[at]] += start[row]
            after[rows.cells[at]] += kept[row]
    for cell in range(len(targets)):
        if targets[cell] > 0 and before[cell] > 0 and after[cell] == 0:
            return start
    return kept


@kernel
def balance(
    rows: Incidence, start: np.ndarray, targets: np.ndarray, give: np.ndarray, prices: np.ndarray, tolerance: float
) -> np.ndarray:
    """Returns `start` x exp(rows · prices), having moved `prices` from where they were to the optimum.

    A cell ends `give` x its price short of its target, so targets that cannot all be met bend. NaN is no target.
    """
    start = _without_zero_cells(rows, start, targets)
    place, size = np.zeros(len(targets), np.int64), 0
    for row in range(len(start)):
        for at in range(rows.starts[row], rows.starts[row + 1] if start[row] > 0 else 0):
            place[rows.cells[at]] = not math.isnan(targets[rows.cells[at]])
    for cell in range(len(targets)):
        size += place[cell]
        place[cell] = size * place[cell] - 1
    weights, trial = np.zeros(len(start)), np.zeros(len(targets))
    value = _dual(rows, start, targets, give, prices, weights)
    for _ in range(_MOST_STEPS):
        slope, curve = np.zeros(size), np.zeros((size, size))
        _derivatives(rows, weights, place, slope, curve)
        worst = 0.0
        for cell in range(len(targets)):
            if place[cell] >= 0:
                slope[place[cell]] += give[cell] * prices[cell] - targets[cell]
                curve[place[cell], place[cell]] += give[cell]
                worst = max(worst, abs(slope[place[cell]]) / (abs(targets[cell]) + 1))
        if worst < tolerance:
            break
        _solve(curve, slope)
        length = 1.0
        for change in slope:
            length = min(length, _LARGEST_STEP / (abs(change) + 1e-300))
        while True:
            for cell in range(len(targets)):
                trial[cell] = prices[cell] - (length * slope[place[cell]] if place[cell] >= 0 else 0.0)
            reached = _dual(rows, start, targets, give, trial, weights)
            if reached <= value + 1e-13 * abs(value) or length < 1e-9:
                break
            length *= 0.3
        for cell in range(len(targets)):
            prices[cell] = trial[cell]
        value = reached
    return weights


@loop
def _derivatives(rows: Incidence, weights: np.ndarray, place: np.ndarray, slope: np.ndarray, curve: np.ndarray) -> None:
    for row in range(len(weights)):
        for at in range(rows.starts[row], rows.starts[row + 1] if weights[row] > 0 else 0):
            own, amount = place[rows.cells[at]], weights[row] * rows.amounts[at]
            if own >= 0:
                slope[own] += amount
                for other in range(rows.starts[row], at + 1):
                    if place[rows.cells[other]] >= 0:
                        curve[own, place[rows.cells[other]]] += amount * rows.amounts[other]
