"""Fits fractional counts of households and members to targets, otherwise staying near the prior in relative entropy.

A primal-dual interior-point method finds the duals, so the work does not depend on how many households there are.
"""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, step
from popsmith.fitting.nesting import Fitted, Nesting, evaluate
from popsmith.fitting.newton import newton_step

_FINAL_BARRIER = 0.5
"""Divided by a cell's price, this is about how far from its target an attainable cell ends."""

_BARRIER_REDUCTION = 0.15
"""A full step multiplies the barrier by this. A slower fall takes more steps; a faster one makes them short."""

_RESIDUAL_TOLERANCE = 0.03
"""The mean residual of a cell at which to stop. Rounding adds ten times as much."""

_BARRIER_PER_RESIDUAL = 0.1
"""The barrier stays above this share of the residual, or the steps would stall at the boundary."""

_FRACTION_TO_BOUNDARY, _MAX_HALVINGS, _MAX_STEPS = 0.9, 40, 150


class Costs(NamedTuple):
    """The cost of missing each cell's target, in units of entropy.

    A shortfall s costs `under` x s + `curve` x s² / 2, and an excess likewise with `over`. A cell with neither price
    has no target.
    """

    target: np.ndarray
    under: np.ndarray
    over: np.ndarray
    curve: np.ndarray


@step
def _reduced_cost(costs: Costs, duals: np.ndarray, misses: np.ndarray, side: int, cell: int) -> float:
    """What one more unit of shortfall (side 0) or excess (side 1) would cost, less what it would save."""
    price = costs.over[cell] + duals[cell] if side else costs.under[cell] - duals[cell]
    return price + misses[side, cell] * costs.curve[cell]


@step
def _objective(costs: Costs, fitted: Fitted, duals: np.ndarray, misses: np.ndarray, barrier: float) -> float:
    """Returns the dual objective with its log barrier. It is convex, and every step reduces it."""
    value, product = 0.0, 1.0
    for number in fitted.households:
        value += number
    for cell in range(len(duals)):
        if misses[0, cell] > 0:
            product *= _reduced_cost(costs, duals, misses, 0, cell) * _reduced_cost(costs, duals, misses, 1, cell)
            value += (misses[0, cell] ** 2 + misses[1, cell] ** 2) * costs.curve[cell] / 2
            value -= costs.target[cell] * duals[cell]
            if not 1e-200 < product < 1e200:  # one logarithm serves many cells
                value, product = value - barrier * math.log(product), 1.0
    return value - barrier * math.log(product)


@inner
def fit_nested(nesting: Nesting, costs: Costs, units: float) -> Fitted:
    """Fits the model to the targets in `costs`. `units` is roughly the number of persons."""
    cells, groups, options = len(costs.target), len(nesting.group_options) - 1, len(nesting.option_log_prior)
    fitted = Fitted(np.zeros(len(nesting.kind_log_prior)), np.zeros(options), np.zeros(groups), np.zeros(cells))
    duals, residual, diagonal, log_weights = np.zeros(cells), np.zeros(cells), np.zeros(cells), np.zeros(groups)
    misses, miss_steps, sensitivities = np.zeros((2, cells)), np.zeros((2, cells)), np.zeros((2, cells))
    barrier, step_length, target_count = units + 10 * _FINAL_BARRIER, 0.0, 0
    for cell in range(cells):
        for side in range(2 if costs.under[cell] + costs.over[cell] > 0 else 0):
            price, target_count = costs.over[cell] if side else costs.under[cell], target_count + side
            misses[side, cell] = 2 * barrier / (price + math.sqrt(price**2 + 4 * barrier * costs.curve[cell]))
    evaluate(nesting, duals, fitted, log_weights)
    for _ in range(_MAX_STEPS):
        total_residual = gap = 0.0
        for cell in range(cells):
            residual[cell] = costs.target[cell] - fitted.cells[cell] - misses[0, cell] + misses[1, cell]
            for side in range(2 if misses[0, cell] > 0 else 0):
                total_residual += abs(residual[cell]) / 2
                gap += misses[side, cell] * _reduced_cost(costs, duals, misses, side, cell) / 2
        if gap <= 2 * _FINAL_BARRIER * target_count and total_residual <= _RESIDUAL_TOLERANCE * target_count:
            break
        lowest = max(min(barrier, _BARRIER_PER_RESIDUAL * total_residual), _FINAL_BARRIER)
        barrier = max(barrier * (1 - step_length * (1 - _BARRIER_REDUCTION)), lowest)
        for cell in range(cells):
            diagonal[cell] = 0.0
            for side in range(2 if misses[0, cell] > 0 else 0):
                reduced_cost, miss = _reduced_cost(costs, duals, misses, side, cell), misses[side, cell]
                stiffness = reduced_cost + miss * costs.curve[cell]
                miss_steps[side, cell], sensitivities[side, cell] = (
                    (barrier - miss * reduced_cost) / stiffness,
                    miss / stiffness,
                )
                residual[cell] += (2 * side - 1) * miss_steps[side, cell]
                diagonal[cell] += sensitivities[side, cell]
        dual_step, step_length = newton_step(nesting, fitted, diagonal, residual), 1.0
        for cell in range(cells):
            for side in range(2 if misses[0, cell] > 0 else 0):
                signed_change = (1 - 2 * side) * dual_step[cell]
                miss_steps[side, cell] += sensitivities[side, cell] * signed_change
                relative_decrease = (signed_change - miss_steps[side, cell] * costs.curve[cell]) / _reduced_cost(
                    costs, duals, misses, side, cell
                )
                step_length = min(
                    step_length,
                    _FRACTION_TO_BOUNDARY
                    / max(-miss_steps[side, cell] / misses[side, cell], relative_decrease, 1e-300),
                )
        before, applied_length = _objective(costs, fitted, duals, misses, barrier), 0.0
        for halving in range(_MAX_HALVINGS):
            step_length /= 2 if halving else 1
            for cell in range(cells):
                duals[cell] += (step_length - applied_length) * dual_step[cell]
                for side in range(2):
                    misses[side, cell] += (step_length - applied_length) * miss_steps[side, cell]
            applied_length = step_length
            evaluate(nesting, duals, fitted, log_weights)
            if _objective(costs, fitted, duals, misses, barrier) <= before + 1e-12 * abs(before):
                break
    return fitted
