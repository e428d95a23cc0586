"""A Newton step for the model of `nesting.py`: solves (Hessian + diag(`diagonal`)) x = `right_side`.

The Hessian says how each cell's count changes with each dual. A cell whose diagonal is zero keeps its dual.
"""

from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, tight_step
from popsmith.fitting.incidence import Incidence, dot, spread
from popsmith.fitting.nesting import Fitted, Nesting
from popsmith.fitting.row_operations import add_row, padded_width

_MAX_CELLS_ELIMINATED = 700
"""Gaussian elimination is exact, but cubic in the number of cells. Above this, conjugate gradients are quicker."""

_NEGLIGIBLE = 1e-6
_PRECISION = 1e-5
"""The share of the squared residual at which conjugate gradients stop."""


class _Workspace(NamedTuple):
    """The Hessian's `matrix`, and three arrays with a row for each slot group.

    `means` is what one member adds to each cell, on average. `partners` is what the group's housemates and households
    add. `together` sums the products of its slots with those of each nearby group. `used` is, for each cell, one more
    than the last group that added to its row.
    """

    matrix: np.ndarray
    means: np.ndarray
    partners: np.ndarray
    together: np.ndarray
    used: np.ndarray


@tight_step
def _add_squares(rows: Incidence, row: int, weight: float, row_of: np.ndarray, matrix: np.ndarray) -> None:
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        for other in range(rows.starts[row], rows.starts[row + 1]):
            matrix[row_of[rows.cells[entry]], row_of[rows.cells[other]]] += (
                weight * rows.amounts[entry] * rows.amounts[other]
            )


@tight_step
def _product(moments: tuple[float, float, float], one: tuple[float, float], other: tuple[float, float]) -> float:
    """Sum a product over a series' households. Each factor is (its amount in the first kind, its step per kind)."""
    total, steps, squares = moments
    return one[0] * (total * other[0] + steps * other[1]) + one[1] * (steps * other[0] + squares * other[1])


@tight_step
def _amount_and_step(rows: Incidence, entry: int, stride: int) -> tuple[float, float]:
    return rows.amounts[entry], rows.amounts[entry + stride] - rows.amounts[entry]


@tight_step
def _add_series(nesting: Nesting, fitted: Fitted, first: int, end: int, work: _Workspace, row_of: np.ndarray) -> None:
    slots, kinds, span = nesting.slots, nesting.kinds, work.together.shape[1] // 2
    total = steps = squares = 0.0
    for kind in range(first, end):
        number, step = fitted.households[kind], kind - first
        total, steps, squares = total + number, steps + number * step, squares + number * step * step
    moments = total, steps, squares
    cells, groups = (
        range(kinds.starts[first], kinds.starts[first + 1]),
        range(slots.starts[first], slots.starts[first + 1]),
    )
    cell_stride, group_stride = len(cells) * (end > first + 1), len(groups) * (end > first + 1)
    for entry in cells:
        row, line = row_of[kinds.cells[entry]], _amount_and_step(kinds, entry, cell_stride)
        for other in cells:
            work.matrix[row, row_of[kinds.cells[other]]] += (
                _product(moments, line, _amount_and_step(kinds, other, cell_stride)) / 2
            )
        for other in groups:
            work.partners[slots.cells[other], row] += _product(
                moments, line, _amount_and_step(slots, other, group_stride)
            )
    for entry in groups:
        group, line = slots.cells[entry], _amount_and_step(slots, entry, group_stride)
        for other in groups:
            offset = span + slots.cells[other] - group
            work.together[group, offset] += _product(moments, line, _amount_and_step(slots, other, group_stride))


@tight_step
def _add_half_hessian(nesting: Nesting, fitted: Fitted, work: _Workspace, row_of: np.ndarray) -> None:
    """Fill the matrix so that adding its transpose gives the Hessian. Cells left out share the last row."""
    options = nesting.options
    matrix, means, partners, together, used = work
    span = together.shape[1] // 2
    for group in range(len(fitted.slots)):
        together[group, span] = -fitted.slots[group]
        for option in range(nesting.group_options[group], nesting.group_options[group + 1]):
            if fitted.slots[group] > _NEGLIGIBLE:
                _add_squares(options, option, fitted.slots[group] * fitted.shares[option] / 2, row_of, matrix)
                for entry in range(options.starts[option], options.starts[option + 1]):
                    means[group, row_of[options.cells[entry]]] += fitted.shares[option] * options.amounts[entry]
    for series in range(len(nesting.series) - 1):
        _add_series(nesting, fitted, nesting.series[series], nesting.series[series + 1], work, row_of)
    for group in range(len(fitted.slots)):
        for offset in range(2 * span + 1 if fitted.slots[group] > _NEGLIGIBLE else 0):
            if together[group, offset] != 0:
                add_row(partners, group, together[group, offset] / 2, means, group + offset - span, 0)
        options_cells = range(
            options.starts[nesting.group_options[group]], options.starts[nesting.group_options[group + 1]]
        )
        for entry in options_cells:
            cell = row_of[options.cells[entry]]
            if means[group, cell] != 0 and used[cell] <= group:
                add_row(matrix, cell, means[group, cell], partners, group, 0)
                used[cell] = group + 1


@tight_step
def _solve(matrix: np.ndarray, min_pivots: np.ndarray, solution: np.ndarray) -> None:
    """Solve a symmetric system, given as its upper triangle with the right-hand side in the next column."""
    size = len(solution) - 1
    for row in range(size):
        matrix[row, row] = max(matrix[row, row], min_pivots[row])
        scale = -1 / matrix[row, row]
        for below in range(row + 1, size):
            if matrix[row, below] != 0:
                add_row(matrix, below, matrix[row, below] * scale, matrix, row, below)
    for row in range(size - 1, -1, -1):
        solution[row] = matrix[row, size] / matrix[row, row]
        for above in range(row):
            matrix[above, size] -= matrix[above, row] * solution[row]


@inner
def _by_elimination(
    nesting: Nesting, fitted: Fitted, diagonal: np.ndarray, right_side: np.ndarray, row_of: np.ndarray, size: int
) -> np.ndarray:
    groups, width, slots, span = len(fitted.slots), padded_width(size + 1), nesting.slots, 0
    for kind in range(len(fitted.households)):
        if slots.starts[kind + 1] > slots.starts[kind]:
            span = max(span, slots.cells[slots.starts[kind + 1] - 1] - slots.cells[slots.starts[kind]])
    matrix, min_pivots, solution = np.zeros((size + 1, width)), np.zeros(size + 1), np.zeros(size + 1)
    by_group = np.zeros((groups, width)), np.zeros((groups, width)), np.zeros((groups, 2 * span + 1))
    _add_half_hessian(nesting, fitted, _Workspace(matrix, *by_group, np.zeros(size + 1)), row_of)
    _symmetrise_and_augment(matrix, row_of, diagonal, right_side, min_pivots)
    _solve(matrix, min_pivots, solution)
    for cell in range(len(right_side)):
        alone = right_side[cell] / diagonal[cell] if diagonal[cell] > 0 else 0.0
        right_side[cell] = solution[row_of[cell]] if row_of[cell] < size else alone
    return right_side


@tight_step
def _symmetrise_and_augment(
    matrix: np.ndarray, row_of: np.ndarray, diagonal: np.ndarray, right_side: np.ndarray, min_pivots: np.ndarray
) -> None:
    size = len(min_pivots) - 1
    for row in range(size):
        for column in range(row, size):
            matrix[row, column] += matrix[column, row]
    for cell in range(len(right_side)):
        matrix[row_of[cell], row_of[cell]] += diagonal[cell]
        matrix[row_of[cell], size], min_pivots[row_of[cell]] = right_side[cell], diagonal[cell]


@inner
def _hessian_times(nesting: Nesting, fitted: Fitted, change: np.ndarray) -> np.ndarray:
    """Return the Hessian times `change`, without forming the Hessian."""
    groups, product = len(fitted.slots), np.zeros(len(change))
    means, slot_changes, option_changes = np.zeros(groups), np.zeros(groups), np.zeros(len(fitted.shares))
    for group in range(groups):
        for option in range(nesting.group_options[group], nesting.group_options[group + 1]):
            option_changes[option] = dot(nesting.options, option, change)
            means[group] += fitted.shares[option] * option_changes[option]
    for kind in range(len(fitted.households)):
        count_change = fitted.households[kind] * (dot(nesting.kinds, kind, change) + dot(nesting.slots, kind, means))
        spread(nesting.kinds, kind, count_change, product)
        spread(nesting.slots, kind, count_change, slot_changes)
    for group in range(groups):
        for option in range(nesting.group_options[group], nesting.group_options[group + 1]):
            count_change = slot_changes[group] + fitted.slots[group] * (option_changes[option] - means[group])
            spread(nesting.options, option, count_change * fitted.shares[option], product)
    return product


@inner
def _by_conjugate_gradients(
    nesting: Nesting, fitted: Fitted, diagonal: np.ndarray, right_side: np.ndarray
) -> np.ndarray:
    """Solve with a diagonal preconditioner, overwriting `right_side`."""
    cells, size = len(right_side), 0.0
    scale, direction, change = np.zeros(cells), np.zeros(cells), np.zeros(cells)
    for cell in range(cells):
        scale[cell] = 1 / (abs(fitted.cells[cell]) + diagonal[cell]) if diagonal[cell] > 0 else 0.0
        direction[cell] = scale[cell] * right_side[cell]
        size += direction[cell] * right_side[cell]
    tolerance = _PRECISION * size
    for _ in range(_MAX_CELLS_ELIMINATED):
        if size <= tolerance:
            break
        product, curvature, before, size = _hessian_times(nesting, fitted, direction), 1e-300, size, 0.0
        for cell in range(cells):
            product[cell] += diagonal[cell] * direction[cell]
            curvature += direction[cell] * product[cell]
        for cell in range(cells):
            change[cell] += before / curvature * direction[cell]
            right_side[cell] -= before / curvature * product[cell]
            size += scale[cell] * right_side[cell] ** 2
        for cell in range(cells):
            direction[cell] = scale[cell] * right_side[cell] + size / before * direction[cell]
    return change


@inner
def newton_step(nesting: Nesting, fitted: Fitted, diagonal: np.ndarray, right_side: np.ndarray) -> np.ndarray:
    """Return the change of the duals, overwriting `right_side`. A cell that must stay empty gets no row."""
    row_of, size = np.zeros(len(right_side), np.int64), 0
    for cell in nesting.order:
        size += diagonal[cell] > 0
        row_of[cell] = size if diagonal[cell] > 0 else 0
    if size > _MAX_CELLS_ELIMINATED:
        return _by_conjugate_gradients(nesting, fitted, diagonal, right_side)
    for cell in range(len(row_of)):
        row_of[cell] = row_of[cell] - 1 if row_of[cell] else size
    return _by_elimination(nesting, fitted, diagonal, right_side, row_of, size)
