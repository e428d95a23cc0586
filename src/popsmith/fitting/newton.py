"""The change of a nesting's duals that would, to first order, move its cells by given amounts.

Each cell also yields `diagonal` for each unit of its own dual. A cell whose diagonal is zero keeps its dual.
"""

from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, tight_step
from popsmith.fitting.incidence import Incidence, dot, spread
from popsmith.fitting.lanes import LANES, add_row
from popsmith.fitting.nesting import Fitted, Nesting

_MOST_CELLS_ELIMINATED = 700
"""Elimination is exact and takes the cube of the cells. Past this, conjugate gradients are quicker."""

_NEGLIGIBLE = 1e-6
_PRECISION = 1e-5
"""The share of the squared residual at which conjugate gradients stop."""


class _Workspace(NamedTuple):
    """By group: the mean cells of its members, the cells of those they live with, and its seats beside each nearby
    group's. `used` is one more than the last group that added to a cell's row.
    """

    matrix: np.ndarray
    means: np.ndarray
    partners: np.ndarray
    together: np.ndarray
    used: np.ndarray


@tight_step
def _add_squares(rows: Incidence, row: int, weight: float, place: np.ndarray, matrix: np.ndarray) -> None:
    for at in range(rows.starts[row], rows.starts[row + 1]):
        for other in range(rows.starts[row], rows.starts[row + 1]):
            matrix[place[rows.cells[at]], place[rows.cells[other]]] += weight * rows.amounts[at] * rows.amounts[other]


@tight_step
def _product(moments: tuple[float, float, float], one: tuple[float, float], other: tuple[float, float]) -> float:
    """Summed over a series' households. Each factor is its amount in the first kind, and its step from kind to kind."""
    total, steps, squares = moments
    return one[0] * (total * other[0] + steps * other[1]) + one[1] * (steps * other[0] + squares * other[1])


@tight_step
def _line(rows: Incidence, at: int, stride: int) -> tuple[float, float]:
    return rows.amounts[at], rows.amounts[at + stride] - rows.amounts[at]


@tight_step
def _add_series(nesting: Nesting, fitted: Fitted, first: int, end: int, work: _Workspace, place: np.ndarray) -> None:
    seats, kinds, span = nesting.seats, nesting.kinds, work.together.shape[1] // 2
    total = steps = squares = 0.0
    for kind in range(first, end):
        number, step = fitted.households[kind], kind - first
        total, steps, squares = total + number, steps + number * step, squares + number * step * step
    moments = total, steps, squares
    cells, groups = (
        range(kinds.starts[first], kinds.starts[first + 1]),
        range(seats.starts[first], seats.starts[first + 1]),
    )
    cell_stride, group_stride = len(cells) * (end > first + 1), len(groups) * (end > first + 1)
    for at in cells:
        row, own = place[kinds.cells[at]], _line(kinds, at, cell_stride)
        for other in cells:
            work.matrix[row, place[kinds.cells[other]]] += _product(moments, own, _line(kinds, other, cell_stride)) / 2
        for other in groups:
            work.partners[seats.cells[other], row] += _product(moments, own, _line(seats, other, group_stride))
    for at in groups:
        group, own = seats.cells[at], _line(seats, at, group_stride)
        for other in groups:
            beside = span + seats.cells[other] - group
            work.together[group, beside] += _product(moments, own, _line(seats, other, group_stride))


@tight_step
def _add_half_hessian(nesting: Nesting, fitted: Fitted, work: _Workspace, place: np.ndarray) -> None:
    """Added to its transpose, it gives how each cell moves with each dual. Cells left out have the last place."""
    options = nesting.options
    matrix, means, partners, together, used = work
    span = together.shape[1] // 2
    for group in range(len(fitted.seats)):
        together[group, span] = -fitted.seats[group]
        for option in range(nesting.group_options[group], nesting.group_options[group + 1]):
            if fitted.seats[group] > _NEGLIGIBLE:
                _add_squares(options, option, fitted.seats[group] * fitted.shares[option] / 2, place, matrix)
                for at in range(options.starts[option], options.starts[option + 1]):
                    means[group, place[options.cells[at]]] += fitted.shares[option] * options.amounts[at]
    for series in range(len(nesting.series) - 1):
        _add_series(nesting, fitted, nesting.series[series], nesting.series[series + 1], work, place)
    for group in range(len(fitted.seats)):
        for offset in range(2 * span + 1 if fitted.seats[group] > _NEGLIGIBLE else 0):
            if together[group, offset] != 0:
                add_row(partners, group, together[group, offset] / 2, means, group + offset - span, 0)
        options_cells = range(
            options.starts[nesting.group_options[group]], options.starts[nesting.group_options[group + 1]]
        )
        for at in options_cells:
            cell = place[options.cells[at]]
            if means[group, cell] != 0 and used[cell] <= group:
                add_row(matrix, cell, means[group, cell], partners, group, 0)
                used[cell] = group + 1


@tight_step
def _solve(matrix: np.ndarray, least: np.ndarray, solved: np.ndarray) -> None:
    """The upper triangle, with the right-hand side as a further column. No pivot falls under its `least`."""
    size = len(solved) - 1
    for row in range(size):
        matrix[row, row] = max(matrix[row, row], least[row])
        scale = -1 / matrix[row, row]
        for below in range(row + 1, size):
            if matrix[row, below] != 0:
                add_row(matrix, below, matrix[row, below] * scale, matrix, row, below & -LANES)
    for row in range(size - 1, -1, -1):
        solved[row] = matrix[row, size] / matrix[row, row]
        for above in range(row):
            matrix[above, size] -= matrix[above, row] * solved[row]


@inner
def _by_elimination(
    nesting: Nesting, fitted: Fitted, diagonal: np.ndarray, wanted: np.ndarray, place: np.ndarray, size: int
) -> np.ndarray:
    groups, width, seats, span = len(fitted.seats), (size // LANES + 1) * LANES, nesting.seats, 0
    for kind in range(len(fitted.households)):
        if seats.starts[kind + 1] > seats.starts[kind]:
            span = max(span, seats.cells[seats.starts[kind + 1] - 1] - seats.cells[seats.starts[kind]])
    matrix, least, solved = np.zeros((size + 1, width)), np.zeros(size + 1), np.zeros(size + 1)
    by_group = np.zeros((groups, width)), np.zeros((groups, width)), np.zeros((groups, 2 * span + 1))
    _add_half_hessian(nesting, fitted, _Workspace(matrix, *by_group, np.zeros(size + 1)), place)
    _complete(matrix, place, diagonal, wanted, least)
    _solve(matrix, least, solved)
    for cell in range(len(wanted)):
        alone = wanted[cell] / diagonal[cell] if diagonal[cell] > 0 else 0.0
        wanted[cell] = solved[place[cell]] if place[cell] < size else alone
    return wanted


@tight_step
def _complete(
    matrix: np.ndarray, place: np.ndarray, diagonal: np.ndarray, wanted: np.ndarray, least: np.ndarray
) -> None:
    size = len(least) - 1
    for row in range(size):
        for column in range(row, size):
            matrix[row, column] += matrix[column, row]
    for cell in range(len(wanted)):
        matrix[place[cell], place[cell]] += diagonal[cell]
        matrix[place[cell], size], least[place[cell]] = wanted[cell], diagonal[cell]


@inner
def _response(nesting: Nesting, fitted: Fitted, change: np.ndarray) -> np.ndarray:
    """How the cells move with a small change of the duals."""
    groups, response = len(fitted.seats), np.zeros(len(change))
    means, more_seats, own = np.zeros(groups), np.zeros(groups), np.zeros(len(fitted.shares))
    for group in range(groups):
        for option in range(nesting.group_options[group], nesting.group_options[group + 1]):
            own[option] = dot(nesting.options, option, change)
            means[group] += fitted.shares[option] * own[option]
    for kind in range(len(fitted.households)):
        more = fitted.households[kind] * (dot(nesting.kinds, kind, change) + dot(nesting.seats, kind, means))
        spread(nesting.kinds, kind, more, response)
        spread(nesting.seats, kind, more, more_seats)
    for group in range(groups):
        for option in range(nesting.group_options[group], nesting.group_options[group + 1]):
            more = more_seats[group] + fitted.seats[group] * (own[option] - means[group])
            spread(nesting.options, option, more * fitted.shares[option], response)
    return response


@inner
def _by_conjugate_gradients(nesting: Nesting, fitted: Fitted, diagonal: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Uses up `wanted`."""
    cells, size = len(wanted), 0.0
    scale, search, change = np.zeros(cells), np.zeros(cells), np.zeros(cells)
    for cell in range(cells):
        scale[cell] = 1 / (abs(fitted.cells[cell]) + diagonal[cell]) if diagonal[cell] > 0 else 0.0
        search[cell] = scale[cell] * wanted[cell]
        size += search[cell] * wanted[cell]
    enough = _PRECISION * size
    for _ in range(_MOST_CELLS_ELIMINATED):
        if size <= enough:
            break
        response, curve, before, size = _response(nesting, fitted, search), 1e-300, size, 0.0
        for cell in range(cells):
            response[cell] += diagonal[cell] * search[cell]
            curve += search[cell] * response[cell]
        for cell in range(cells):
            change[cell] += before / curve * search[cell]
            wanted[cell] -= before / curve * response[cell]
            size += scale[cell] * wanted[cell] ** 2
        for cell in range(cells):
            search[cell] = scale[cell] * wanted[cell] + size / before * search[cell]
    return change


@inner
def newton_step(nesting: Nesting, fitted: Fitted, diagonal: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Uses up `wanted`. A cell that nothing can be in needs no place in the matrix."""
    place, size = np.zeros(len(wanted), np.int64), 0
    for cell in nesting.order:
        size += diagonal[cell] > 0
        place[cell] = size if diagonal[cell] > 0 else 0
    if size > _MOST_CELLS_ELIMINATED:
        return _by_conjugate_gradients(nesting, fitted, diagonal, wanted)
    for cell in range(len(place)):
        place[cell] = place[cell] - 1 if place[cell] else size
    return _by_elimination(nesting, fitted, diagonal, wanted, place, size)
