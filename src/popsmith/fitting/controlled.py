"""Controlled rounding of a table of any number of dimensions."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from popsmith.fitting.rounding import round_two_way, snapped
from popsmith.model.errors import InputError

_CELLS_AT_ONCE, _ROUNDS, _NODES = 2_000, 30, 500
"""The size of each integer program, how many are tried, and how far each is searched. More keep harder margins."""

_MOST_AXES_CROSSED = 8
"""Past so many dimensions, margins of more than two axes are not looked for."""

_PRICE_OF_MISS, _MORE_FOR_FEWER_AXES = 10.0, 10.0
"""Against one for the whole distance from the given cells. The total and the one-way margins come first."""


class _Margin(NamedTuple):
    """`cells` is by cell of the table; the bounds are on how many of its cells are rounded up."""

    cells: np.ndarray
    least: np.ndarray
    most: np.ndarray
    price: float

    def sums(self, raised: np.ndarray) -> np.ndarray:
        return np.bincount(self.cells, raised, len(self.least))

    def misses(self, raised: np.ndarray) -> np.ndarray:
        sums = self.sums(raised)
        return np.abs(sums - sums.clip(self.least, self.most))


def round_table(table: ArrayLike) -> np.ndarray:
    """Rounds each cell up or down so that the total and every one-way margin is too, and a whole one stays as it is.

    So does any further margin that is whole throughout, as those that `ipf` has fitted are. Past two dimensions that
    cannot always be done, and the margins of fewer axes then prevail.
    """
    try:
        values = np.array(table, float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise InputError("round_table takes a table of finite numbers. Give one.")
    whole = np.floor(values + 1e-7)
    open_cells = np.flatnonzero(values - whole > 1e-7)
    if values.ndim == 2 and len(open_cells) > _CELLS_AT_ONCE:
        return round_two_way(values)
    if len(open_cells):
        whole.flat[open_cells] += _raised((values - whole).flat[open_cells], _margins(values, whole, open_cells))
    return whole.astype(np.int64)


def _margins(values: np.ndarray, whole: np.ndarray, open_cells: np.ndarray) -> list[_Margin]:
    places, margins, every = np.unravel_index(open_cells, values.shape), [], range(values.ndim)
    for ways in range(values.ndim if values.ndim <= _MOST_AXES_CROSSED else 3):
        for axes in itertools.combinations(every, ways):
            others = tuple(axis for axis in every if axis not in axes)
            sums = snapped(values.sum(axis=others)).ravel() - whole.sum(axis=others).ravel()
            if ways <= 1 or not (sums % 1).any():
                shape = [values.shape[axis] for axis in axes]
                cells = np.ravel_multi_index([places[axis] for axis in axes], shape) if axes else 0 * open_cells
                price = _PRICE_OF_MISS * _MORE_FOR_FEWER_AXES ** max(2 - ways, 0)
                margins.append(_Margin(cells, np.floor(sums), np.ceil(sums), price))
    return margins


def _raised(rests: np.ndarray, margins: list[_Margin]) -> np.ndarray:
    """A large table is rounded in a row, and then mended a few cells at a time."""
    if len(rests) <= _CELLS_AT_ONCE:
        return _solved(rests, margins, np.rint(rests), np.arange(len(rests)))
    raised, rng = np.diff(np.floor(np.cumsum(rests) + 0.5), prepend=0), np.random.default_rng(0)
    for _ in range(_ROUNDS):
        missed = sum(margin.misses(raised)[margin.cells] > 0 for margin in margins)
        if not np.any(missed):
            break
        free = np.argsort(rng.exponential(size=len(rests)) / (0.1 + missed))[:_CELLS_AT_ONCE]
        raised = _solved(rests, margins, raised, np.sort(free))
    return raised


def _solved(rests: np.ndarray, margins: list[_Margin], raised: np.ndarray, free: np.ndarray) -> np.ndarray:
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    held, blocks, least, most, prices = raised.copy(), [], [], [], []
    held[free] = 0
    for margin in margins:
        used, row = np.unique(margin.cells[free], return_inverse=True)
        blocks.append(sparse.coo_array((np.ones(len(free)), (row, np.arange(len(free))))))
        least.append((margin.least - margin.sums(held))[used])
        most.append((margin.most - margin.sums(held))[used])
        prices.append(np.full(len(used), margin.price))
    price = np.concatenate(prices)
    slack = sparse.identity(len(price))
    matrix = sparse.hstack([sparse.vstack(blocks), slack, -slack, sparse.coo_array((len(price), 1))])
    # The last variable is fixed, and lifts the objective so that the gap below ends the search once margins hold.
    costs = np.concatenate([(1 - 2 * rests[free]) / len(free), price, price, [2.0]])
    integral = np.arange(len(costs)) < len(free)
    bounds = Bounds(np.arange(len(costs)) == len(costs) - 1, np.where(integral, 1, np.inf))
    rows = LinearConstraint(matrix.tocsr(), np.concatenate(least), np.concatenate(most))
    options = {"node_limit": _NODES, "mip_rel_gap": 0.0 if len(margins) <= 3 else 0.1}
    found = milp(costs, constraints=rows, integrality=integral, bounds=bounds, options=options).x
    if found is None:
        return raised
    held[free] = np.rint(found[: len(free)])
    return min(held, raised, key=lambda own: sum(margin.price * margin.misses(own).sum() for margin in margins))
