"""The change of a nesting's duals that would, to first order, move its cells by given amounts.

Each cell also yields `diagonal` for each unit of its own dual. A cell whose diagonal is zero keeps its dual.
"""

import numpy as np

from popsmith.fitting.compiled import inner, step, tight_step
from popsmith.fitting.incidence import Incidence
from popsmith.fitting.nesting import Fitted, Nesting, dot, spread

_MOST_CELLS_ELIMINATED = 700
"""Elimination is exact and takes the cube of the cells. Past this, conjugate gradients are quicker."""

_NEGLIGIBLE = 1e-6
_PRECISION = 1e-5
"""The share of the squared residual at which conjugate gradients stop."""


@tight_step
def _add_scaled(to: np.ndarray, row: int, factor: float, values: np.ndarray, other: int, first: int) -> None:
    for column in range(np.uint64(first), np.uint64(to.shape[1])):
        to[row, column] += factor * values[other, column]


@step
def _add_squares(rows: Incidence, row: int, weight: float, place: np.ndarray, matrix: np.ndarray) -> None:
    for at in range(rows.starts[row], rows.starts[row + 1]):
        for other in range(rows.starts[row], rows.starts[row + 1]):
            matrix[place[rows.cells[at]], place[rows.cells[other]]] += weight * rows.amounts[at] * rows.amounts[other]


@inner
def _half_hessian(nesting: Nesting, fitted: Fitted, place: np.ndarray, size: int) -> np.ndarray:
    """Added to its transpose, it gives how each cell moves with each dual. The last place is for cells left out."""
    groups, seats, kinds, options = len(fitted.seats), nesting.seats, nesting.kinds, nesting.options
    matrix, means, partners = np.zeros((size + 1, size + 1)), np.zeros((groups, size + 1)), np.zeros((groups, size + 1))
    span = 0
    for kind in range(len(fitted.households)):
        if seats.starts[kind + 1] > seats.starts[kind]:
            span = max(span, seats.cells[seats.starts[kind + 1] - 1] - seats.cells[seats.starts[kind]])
    together = np.zeros((groups, 2 * span + 1))
    for group in range(groups):
        together[group, span] = -fitted.seats[group]
        for option in range(nesting.group_options[group], nesting.group_options[group + 1]):
            if fitted.seats[group] > _NEGLIGIBLE:
                _add_squares(options, option, fitted.seats[group] * fitted.shares[option] / 2, place, matrix)
                for at in range(options.starts[option], options.starts[option + 1]):
                    means[group, place[options.cells[at]]] += fitted.shares[option] * options.amounts[at]
    for kind in range(len(fitted.households)):
        _add_squares(kinds, kind, fitted.households[kind] / 2, place, matrix)
        for at in range(seats.starts[kind], seats.starts[kind + 1]):
            group, number = seats.cells[at], fitted.households[kind] * seats.amounts[at]
            for own in range(kinds.starts[kind], kinds.starts[kind + 1]):
                partners[group, place[kinds.cells[own]]] += number * kinds.amounts[own]
            for other in range(seats.starts[kind], seats.starts[kind + 1]):
                together[group, span + seats.cells[other] - group] += number * seats.amounts[other]
    for group in range(groups):
        for offset in range(2 * span + 1 if fitted.seats[group] > _NEGLIGIBLE else 0):
            if together[group, offset] != 0:
                _add_scaled(partners, group, together[group, offset] / 2, means, group + offset - span, 0)
        for cell in range(size):
            if means[group, cell] != 0:
                _add_scaled(matrix, cell, means[group, cell], partners, group, 0)
    return matrix


@inner
def _by_elimination(
    nesting: Nesting, fitted: Fitted, diagonal: np.ndarray, wanted: np.ndarray, size: int
) -> np.ndarray:
    place, used = np.zeros(len(wanted), np.int64), 0
    for cell in range(len(wanted)):
        place[cell] = used if diagonal[cell] > 0 else size
        used += diagonal[cell] > 0
    matrix, pivot, least = _half_hessian(nesting, fitted, place, size), np.zeros((1, size + 1)), np.zeros(size + 1)
    for row in range(size):
        for column in range(row, size):
            matrix[row, column] += matrix[column, row]
    for cell in range(len(wanted)):
        matrix[place[cell], place[cell]] += diagonal[cell]
        matrix[place[cell], size], least[place[cell]] = wanted[cell], diagonal[cell]
    for row in range(size):
        matrix[row, row] = max(matrix[row, row], least[row])
        for column in range(row, size + 1):
            pivot[0, column] = matrix[row, column]
        for below in range(row + 1, size):
            if pivot[0, below] != 0:
                _add_scaled(matrix, below, -pivot[0, below] / pivot[0, row], pivot, 0, below)
    solved, change = np.zeros(size + 1), np.zeros(len(wanted))
    for row in range(size - 1, -1, -1):
        rest = matrix[row, size]
        for column in range(row + 1, size):
            rest -= matrix[row, column] * solved[column]
        solved[row] = rest / matrix[row, row]
    for cell in range(len(wanted)):
        change[cell] = solved[place[cell]]
    return change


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
    size = 0
    for value in diagonal:
        size += value > 0
    if size > _MOST_CELLS_ELIMINATED:
        return _by_conjugate_gradients(nesting, fitted, diagonal, wanted)
    return _by_elimination(nesting, fitted, diagonal, wanted, size)
