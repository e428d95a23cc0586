"""Entropy balancing: finds the weights that meet targets while staying nearest their start in relative entropy.

It uses Newton's method on the dual problem, which has one dual variable (Lagrange multiplier) for each cell.
"""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, kernel, tight_step
from popsmith.fitting.incidence import Incidence

_MAX_STEPS = 80
_MAX_STEP_LENGTH = 4.0
_STEEPNESS = 16
_SIGNED, _HAS_WEIGHT, _KEEPS_WEIGHT = 1, 2, 4
"""Bit flags of a cell: it has a negative amount; it has a row with weight; such a row is in no zero-target cell.

A sum with terms of both signs can be zero with every row in it, so a zero target there excludes no row.
"""


class Targets(NamedTuple):
    """Soft targets: a cell ends `softness` x its dual short of its value. NaN is no target.

    The shortfall grows steeply as the dual nears `max_dual`. So when the targets cannot all be met, the least important
    are relaxed first.
    """

    values: np.ndarray
    softness: np.ndarray
    max_dual: np.ndarray


class Start(NamedTuple):
    """Starting weights, and bounds on the fitted ones. The bounds are empty when there are none."""

    weights: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def unbounded(weights: np.ndarray) -> Start:
    return Start(weights, np.zeros(0), np.zeros(0))


@tight_step
def _steep_softness(targets: Targets, cell: int, dual: float) -> float:
    """Returns the part of a cell's shortfall that grows steeply near `max_dual`, divided by the dual."""
    return (
        (abs(targets.values[cell]) + 1) / targets.max_dual[cell] * (dual / targets.max_dual[cell]) ** (_STEEPNESS - 2)
    )


@tight_step
def _dual_objective(rows: Incidence, start: Start, targets: Targets, duals: np.ndarray, weights: np.ndarray) -> float:
    """Returns the dual objective, and fills `weights` with the weights that these duals imply."""
    value = 0.0
    for row in range(len(weights)):
        exponent = 0.0
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            exponent += rows.amounts[entry] * duals[rows.cells[entry]]
        unclipped = start.weights[row] * math.exp(min(exponent, 600.0)) if start.weights[row] > 0 else 0.0
        weights[row] = min(max(unclipped, start.lower[row]), start.upper[row]) if len(start.lower) else unclipped
        value += weights[row]
        if weights[row] != unclipped and weights[row] > 0:
            value += weights[row] * (exponent - math.log(weights[row] / (start.weights[row] + 1e-300)))
    for cell in range(len(duals)):
        if not math.isnan(targets.values[cell]):
            dual = duals[cell]
            value += dual * dual * (targets.softness[cell] / 2 + _steep_softness(targets, cell, dual) / _STEEPNESS)
            value -= dual * targets.values[cell]
    return value


@tight_step
def _cholesky_solve(matrix: np.ndarray, vector: np.ndarray) -> None:
    """Solves a positive definite system in place by Cholesky's method, using the matrix's lower triangle."""
    size = len(vector)
    for row in range(size):
        for column in range(row + 1):
            remainder = matrix[row, column]
            for earlier in range(column):
                remainder -= matrix[row, earlier] * matrix[column, earlier]
            if column < row:
                matrix[row, column] = remainder / matrix[column, column]
            else:
                matrix[row, row] = math.sqrt(max(remainder, 1e-13 * matrix[row, row]))
        for earlier in range(row):
            vector[row] -= matrix[row, earlier] * vector[earlier]
        vector[row] /= matrix[row, row]
    for row in range(size - 1, -1, -1):
        vector[row] /= matrix[row, row]
        for earlier in range(row):
            vector[earlier] -= matrix[row, earlier] * vector[row]


@tight_step
def _keep_outside_zero_cells(rows: Incidence, targets: np.ndarray, kept: np.ndarray, flags: np.ndarray) -> bool:
    """Zeroes `kept` for the rows in a cell whose target is zero, and sets each cell's `flags`.

    Returns False if that takes all the weight from a cell whose target is positive.
    """
    for entry in range(len(rows.cells)):
        flags[rows.cells[entry]] |= _SIGNED * (rows.amounts[entry] < 0)
    for row in range(len(kept)):
        excluded = False
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            excluded |= (targets[rows.cells[entry]] == 0) & (flags[rows.cells[entry]] & _SIGNED == 0)
        flag = (kept[row] > 0) * (_HAS_WEIGHT if excluded else _HAS_WEIGHT | _KEEPS_WEIGHT)
        kept[row] *= not excluded
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            flags[rows.cells[entry]] |= flag
    feasible = True
    for cell in range(len(targets)):
        feasible &= not (targets[cell] > 0 and flags[cell] & (_HAS_WEIGHT | _KEEPS_WEIGHT) == _HAS_WEIGHT)
    return feasible


@inner
def _balance_area(rows: Incidence, start: Start, targets: Targets, duals: np.ndarray, tolerance: float) -> np.ndarray:
    """Fits one area's weights by Newton's method with a backtracking line search. Updates `duals` in place."""
    cells, kept, required_flag = len(duals), start.weights.copy(), _HAS_WEIGHT
    flags, position, size = np.zeros(cells, np.int64), np.zeros(cells, np.int64), 0
    if _keep_outside_zero_cells(rows, targets.values, kept, flags):
        start, required_flag = Start(kept, start.lower, start.upper), _KEEPS_WEIGHT
    for cell in range(cells):
        fitted = flags[cell] & required_flag != 0 and not math.isnan(targets.values[cell])
        size += fitted
        position[cell] = size - 1 if fitted else -1
    weights, trial = np.zeros(len(start.weights)), np.zeros(cells)
    value = _dual_objective(rows, start, targets, duals, weights)
    for _ in range(_MAX_STEPS):
        gradient, hessian = np.zeros(size), np.zeros((size, size))
        if _derivatives(rows, start, targets, duals, weights, position, gradient, hessian) < tolerance:
            break
        _cholesky_solve(hessian, gradient)
        length = 1.0
        for change in gradient:
            length = min(length, _MAX_STEP_LENGTH / (abs(change) + 1e-300))
        while True:
            for cell in range(cells):
                trial[cell] = duals[cell] - (length * gradient[position[cell]] if position[cell] >= 0 else 0.0)
            trial_value = _dual_objective(rows, start, targets, trial, weights)
            if trial_value <= value + 1e-13 * abs(value) or length < 1e-12:
                break
            length *= 0.3
        for cell in range(cells):
            duals[cell] = trial[cell]
        value = trial_value
    return weights


@tight_step
def _derivatives(
    rows: Incidence,
    start: Start,
    targets: Targets,
    duals: np.ndarray,
    weights: np.ndarray,
    position: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
) -> float:
    """Fills the gradient and the Hessian for the cells with a `position`. Returns the largest relative gradient."""
    for row in range(len(weights)):
        # A weight at its bound does not move, but a small share of it keeps the Hessian from vanishing.
        hessian_share = 1.0
        if len(start.lower) and (weights[row] <= start.lower[row] or weights[row] >= start.upper[row]):
            hessian_share = 1e-4
        for entry in range(rows.starts[row], rows.starts[row + 1] if weights[row] > 0 else 0):
            index, amount = position[rows.cells[entry]], weights[row] * rows.amounts[entry]
            if index >= 0:
                gradient[index] += amount
                for other in range(rows.starts[row], entry + 1):
                    if position[rows.cells[other]] >= 0:
                        hessian[index, position[rows.cells[other]]] += hessian_share * amount * rows.amounts[other]
    worst = 0.0
    for cell in range(len(duals)):
        index = position[cell]
        if index >= 0:
            steep_softness = _steep_softness(targets, cell, duals[cell])
            gradient[index] += (targets.softness[cell] + steep_softness) * duals[cell] - targets.values[cell]
            hessian[index, index] += targets.softness[cell] + (_STEEPNESS - 1) * steep_softness
            worst = max(worst, abs(gradient[index]) / (abs(targets.values[cell]) + 1))
    return worst


@kernel
def balance(rows: Incidence, start: Start, targets: Targets, duals: np.ndarray, tolerance: float) -> np.ndarray:
    """Returns the weights, start x exp(rows · duals). `duals` holds the initial guess, and is left at the optimum.

    The result, `duals`, and the targets' `values` and `softness` have a row for each area.
    """
    weights = np.zeros((len(duals), len(start.weights)))
    for area in range(len(duals)):
        area_targets = Targets(targets.values[area], targets.softness[area], targets.max_dual)
        area_weights = _balance_area(rows, start, area_targets, duals[area], tolerance)
        for row in range(len(area_weights)):
            weights[area, row] = area_weights[row]
    return weights
