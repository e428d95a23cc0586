"""Weights that meet targets while staying nearest their start in relative entropy, by Newton's method on the dual."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, kernel, tight_step
from popsmith.fitting.incidence import Incidence

_MOST_STEPS = 80
_LARGEST_STEP = 4.0
_STEEPNESS = 16
_SIGNED, _OFFERED, _KEPT = 1, 2, 4
"""Marks on a cell. A sum with terms of both signs can be zero with everyone in it, so it shuts nobody out."""


class Targets(NamedTuple):
    """A cell ends `give` x its price short of its value, and gives way entirely as its price nears `ceiling`.

    So targets that cannot all be met bend, the least important first. NaN is no target.
    """

    values: np.ndarray
    give: np.ndarray
    ceiling: np.ndarray


class Start(NamedTuple):
    """Starting weights, and bounds on the fitted ones. The bounds are empty when there are none."""

    weights: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def unbounded(weights: np.ndarray) -> Start:
    return Start(weights, np.zeros(0), np.zeros(0))


@tight_step
def _yielding(targets: Targets, cell: int, price: float) -> float:
    """The steep part of the shortfall, over the price."""
    return (abs(targets.values[cell]) + 1) / targets.ceiling[cell] * (price / targets.ceiling[cell]) ** (_STEEPNESS - 2)


@tight_step
def _dual(rows: Incidence, start: Start, targets: Targets, prices: np.ndarray, weights: np.ndarray) -> float:
    value = 0.0
    for row in range(len(weights)):
        exponent = 0.0
        for at in range(rows.starts[row], rows.starts[row + 1]):
            exponent += rows.amounts[at] * prices[rows.cells[at]]
        free = start.weights[row] * math.exp(min(exponent, 600.0)) if start.weights[row] > 0 else 0.0
        weights[row] = min(max(free, start.lower[row]), start.upper[row]) if len(start.lower) else free
        value += weights[row]
        if weights[row] != free and weights[row] > 0:
            value += weights[row] * (exponent - math.log(weights[row] / (start.weights[row] + 1e-300)))
    for cell in range(len(prices)):
        if not math.isnan(targets.values[cell]):
            price = prices[cell]
            value += price * price * (targets.give[cell] / 2 + _yielding(targets, cell, price) / _STEEPNESS)
            value -= price * targets.values[cell]
    return value


@tight_step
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


@tight_step
def _keep_outside_zero_cells(rows: Incidence, targets: np.ndarray, kept: np.ndarray, marks: np.ndarray) -> bool:
    """Takes the weight from rows in a cell whose target is zero, and says whether each cell that needs some has any."""
    for at in range(len(rows.cells)):
        marks[rows.cells[at]] |= _SIGNED * (rows.amounts[at] < 0)
    for row in range(len(kept)):
        shut = False
        for at in range(rows.starts[row], rows.starts[row + 1]):
            shut |= (targets[rows.cells[at]] == 0) & (marks[rows.cells[at]] & _SIGNED == 0)
        mark = (kept[row] > 0) * (_OFFERED if shut else _OFFERED | _KEPT)
        kept[row] *= not shut
        for at in range(rows.starts[row], rows.starts[row + 1]):
            marks[rows.cells[at]] |= mark
    served = True
    for cell in range(len(targets)):
        served &= not (targets[cell] > 0 and marks[cell] & (_OFFERED | _KEPT) == _OFFERED)
    return served


@inner
def _balanced(rows: Incidence, start: Start, targets: Targets, prices: np.ndarray, tolerance: float) -> np.ndarray:
    cells, kept, present = len(prices), start.weights.copy(), _OFFERED
    marks, place, size = np.zeros(cells, np.int64), np.zeros(cells, np.int64), 0
    if _keep_outside_zero_cells(rows, targets.values, kept, marks):
        start, present = Start(kept, start.lower, start.upper), _KEPT
    for cell in range(cells):
        fitted = marks[cell] & present != 0 and not math.isnan(targets.values[cell])
        size += fitted
        place[cell] = size - 1 if fitted else -1
    weights, trial = np.zeros(len(start.weights)), np.zeros(cells)
    value = _dual(rows, start, targets, prices, weights)
    for _ in range(_MOST_STEPS):
        slope, curve = np.zeros(size), np.zeros((size, size))
        if _derivatives(rows, start, targets, prices, weights, place, slope, curve) < tolerance:
            break
        _solve(curve, slope)
        length = 1.0
        for change in slope:
            length = min(length, _LARGEST_STEP / (abs(change) + 1e-300))
        while True:
            for cell in range(cells):
                trial[cell] = prices[cell] - (length * slope[place[cell]] if place[cell] >= 0 else 0.0)
            reached = _dual(rows, start, targets, trial, weights)
            if reached <= value + 1e-13 * abs(value) or length < 1e-12:
                break
            length *= 0.3
        for cell in range(cells):
            prices[cell] = trial[cell]
        value = reached
    return weights


@tight_step
def _derivatives(
    rows: Incidence,
    start: Start,
    targets: Targets,
    prices: np.ndarray,
    weights: np.ndarray,
    place: np.ndarray,
    slope: np.ndarray,
    curve: np.ndarray,
) -> float:
    """Fills the gradient and the Hessian of the cells that have a `place`, and returns the worst relative slope."""
    for row in range(len(weights)):
        # A weight at its bound does not move, but a trace of it keeps the Hessian from vanishing.
        moves = 1.0
        if len(start.lower) and (weights[row] <= start.lower[row] or weights[row] >= start.upper[row]):
            moves = 1e-4
        for at in range(rows.starts[row], rows.starts[row + 1] if weights[row] > 0 else 0):
            own, amount = place[rows.cells[at]], weights[row] * rows.amounts[at]
            if own >= 0:
                slope[own] += amount
                for other in range(rows.starts[row], at + 1):
                    if place[rows.cells[other]] >= 0:
                        curve[own, place[rows.cells[other]]] += moves * amount * rows.amounts[other]
    worst = 0.0
    for cell in range(len(prices)):
        own = place[cell]
        if own >= 0:
            yielding = _yielding(targets, cell, prices[cell])
            slope[own] += (targets.give[cell] + yielding) * prices[cell] - targets.values[cell]
            curve[own, own] += targets.give[cell] + (_STEEPNESS - 1) * yielding
            worst = max(worst, abs(slope[own]) / (abs(targets.values[cell]) + 1))
    return worst


@kernel
def balance(rows: Incidence, start: Start, targets: Targets, prices: np.ndarray, tolerance: float) -> np.ndarray:
    """Returns the start x exp(rows · prices), having moved `prices` from where they were to the optimum.

    The result, `prices`, and the targets' `values` and `give` have a row for each area.
    """
    weights = np.zeros((len(prices), len(start.weights)))
    for area in range(len(prices)):
        own = Targets(targets.values[area], targets.give[area], targets.ceiling)
        found = _balanced(rows, start, own, prices[area], tolerance)
        for row in range(len(found)):
            weights[area, row] = found[row]
    return weights
