"""Fractional households and members that come nearest to targets, and otherwise stay nearest their prior in entropy.

A primal-dual interior-point method finds the duals, so the work does not depend on how many households there are.
"""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, step
from popsmith.fitting.nesting import Fitted, Nesting, evaluate
from popsmith.fitting.newton import newton_step

_LAST_BARRIER = 0.5
"""Over a cell's price, about how far from its target a cell that can be met is left."""

_BARRIER_FALL = 0.15
"""By how much a full step lowers the barrier. Less takes more steps; more makes them short."""

_CLOSE_ENOUGH = 0.03
"""The mean residual of a cell at which to stop. Rounding adds ten times as much."""

_BARRIER_PER_RESIDUAL = 0.1
"""The barrier stays above this share of the residual, or the steps would jam against it."""

_TO_THE_BOUNDARY, _MOST_HALVINGS, _MOST_STEPS = 0.9, 40, 150


class Costs(NamedTuple):
    """In units of entropy. A shortfall s costs `under` x s + `curve` x s² / 2, and an excess likewise with `over`.

    A cell with neither price has no target.
    """

    target: np.ndarray
    under: np.ndarray
    over: np.ndarray
    curve: np.ndarray


@step
def _room(costs: Costs, duals: np.ndarray, misses: np.ndarray, side: int, cell: int) -> float:
    """What one more unit of shortfall (side 0) or excess (side 1) would cost, less what it would save."""
    price = costs.over[cell] + duals[cell] if side else costs.under[cell] - duals[cell]
    return price + misses[side, cell] * costs.curve[cell]


@step
def _objective(costs: Costs, fitted: Fitted, duals: np.ndarray, misses: np.ndarray, barrier: float) -> float:
    """The dual problem with its barrier. It is convex, and every step leads down it."""
    value, rooms = 0.0, 1.0
    for number in fitted.households:
        value += number
    for cell in range(len(duals)):
        if misses[0, cell] > 0:
            rooms *= _room(costs, duals, misses, 0, cell) * _room(costs, duals, misses, 1, cell)
            value += (misses[0, cell] ** 2 + misses[1, cell] ** 2) * costs.curve[cell] / 2
            value -= costs.target[cell] * duals[cell]
            if not 1e-200 < rooms < 1e200:  # one logarithm serves many cells
                value, rooms = value - barrier * math.log(rooms), 1.0
    return value - barrier * math.log(rooms)


@inner
def fit_nested(nesting: Nesting, costs: Costs, units: float) -> Fitted:
    """`units` is about how many persons there are."""
    cells, groups, options = len(costs.target), len(nesting.group_options) - 1, len(nesting.option_log_prior)
    fitted = Fitted(np.zeros(len(nesting.kind_log_prior)), np.zeros(options), np.zeros(groups), np.zeros(cells))
    duals, residual, diagonal, log_weights = np.zeros(cells), np.zeros(cells), np.zeros(cells), np.zeros(groups)
    misses, moves, rates = np.zeros((2, cells)), np.zeros((2, cells)), np.zeros((2, cells))
    barrier, length, targeted = units + 10 * _LAST_BARRIER, 0.0, 0
    for cell in range(cells):
        for side in range(2 if costs.under[cell] + costs.over[cell] > 0 else 0):
            price, targeted = costs.over[cell] if side else costs.under[cell], targeted + side
            misses[side, cell] = 2 * barrier / (price + math.sqrt(price**2 + 4 * barrier * costs.curve[cell]))
    evaluate(nesting, duals, fitted, log_weights)
    for _ in range(_MOST_STEPS):
        unmet = gap = 0.0
        for cell in range(cells):
            residual[cell] = costs.target[cell] - fitted.cells[cell] - misses[0, cell] + misses[1, cell]
            for side in range(2 if misses[0, cell] > 0 else 0):
                unmet += abs(residual[cell]) / 2
                gap += misses[side, cell] * _room(costs, duals, misses, side, cell) / 2
        if gap <= 2 * _LAST_BARRIER * targeted and unmet <= _CLOSE_ENOUGH * targeted:
            break
        lowest = max(min(barrier, _BARRIER_PER_RESIDUAL * unmet), _LAST_BARRIER)
        barrier = max(barrier * (1 - length * (1 - _BARRIER_FALL)), lowest)
        for cell in range(cells):
            diagonal[cell] = 0.0
            for side in range(2 if misses[0, cell] > 0 else 0):
                room, miss = _room(costs, duals, misses, side, cell), misses[side, cell]
                stiffness = room + miss * costs.curve[cell]
                moves[side, cell], rates[side, cell] = (barrier - miss * room) / stiffness, miss / stiffness
                residual[cell] += (2 * side - 1) * moves[side, cell]
                diagonal[cell] += rates[side, cell]
        change, length = newton_step(nesting, fitted, diagonal, residual), 1.0
        for cell in range(cells):
            for side in range(2 if misses[0, cell] > 0 else 0):
                pull = (1 - 2 * side) * change[cell]
                moves[side, cell] += rates[side, cell] * pull
                closing = (pull - moves[side, cell] * costs.curve[cell]) / _room(costs, duals, misses, side, cell)
                length = min(length, _TO_THE_BOUNDARY / max(-moves[side, cell] / misses[side, cell], closing, 1e-300))
        before, taken = _objective(costs, fitted, duals, misses, barrier), 0.0
        for halving in range(_MOST_HALVINGS):
            length /= 2 if halving else 1
            for cell in range(cells):
                duals[cell] += (length - taken) * change[cell]
                for side in range(2):
                    misses[side, cell] += (length - taken) * moves[side, cell]
            taken = length
            evaluate(nesting, duals, fitted, log_weights)
            if _objective(costs, fitted, duals, misses, barrier) <= before + 1e-12 * abs(before):
                break
    return fitted
