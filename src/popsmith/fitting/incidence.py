"""What each row adds to each cell, as a sparse matrix."""

from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import kernel, tight_step
from popsmith.fitting.groups import distinct_keys, distinct_rows


class Incidence(NamedTuple):
    """Row r adds `amounts[at]` to `cells[at]` for each `at` from `starts[r]` up to `starts[r + 1]`."""

    starts: np.ndarray
    cells: np.ndarray
    amounts: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def take(self, rows: np.ndarray) -> "Incidence":
        lengths = np.diff(self.starts)[rows]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        at = np.arange(starts[-1]) + np.repeat(self.starts[rows] - starts[:-1], lengths)
        return Incidence(starts, self.cells[at], self.amounts[at])

    def totals(self, weights: np.ndarray, cells: int) -> np.ndarray:
        """`cells` is how many there are."""
        return self.totals_by_row(weights[None], cells)[0]

    def totals_by_row(self, weights: np.ndarray, cells: int) -> np.ndarray:
        """For each row of weights."""
        assert weights.shape[1] == len(self.starts) - 1
        return _totals(self, np.ascontiguousarray(weights, float), int(cells))

    def merged(self) -> tuple["Incidence", np.ndarray]:
        """The distinct rows, and each row's place among them. Rows are compared by two random projections."""
        rows, height = self.rows, len(self.starts) - 1
        marks = np.random.default_rng(0).random((2, self.cells.max(initial=0) + 1))
        keys = [np.bincount(rows, mark[self.cells] * self.amounts, height) for mark in marks]
        first, pattern = distinct_rows(np.array(keys).T)
        return self.take(first), pattern


@tight_step
def dot(rows: Incidence, row: int, values: np.ndarray) -> float:
    total = 0.0
    for at in range(rows.starts[row], rows.starts[row + 1]):
        total += rows.amounts[at] * values[rows.cells[at]]
    return total


@tight_step
def spread(rows: Incidence, row: int, amount: float, values: np.ndarray) -> None:
    for at in range(rows.starts[row], rows.starts[row + 1]):
        values[rows.cells[at]] += amount * rows.amounts[at]


@kernel
def _totals(rows: Incidence, weights: np.ndarray, cells: int) -> np.ndarray:
    totals = np.zeros((len(weights), cells))
    for cell in rows.cells:
        if cell >= cells:
            raise IndexError("a row adds to a cell past the last")
    for own in range(len(weights)):
        for row in range(weights.shape[1] if len(rows.cells) else 0):
            if weights[own, row] != 0:
                spread(rows, row, weights[own, row], totals[own])
    return totals


def incidence(rows: np.ndarray, cells: np.ndarray, amounts: np.ndarray, height: int) -> Incidence:
    """From triples in any order; repeats add up, and a cell of -1 is left out."""
    kept = (cells >= 0) & (amounts != 0)
    width = int(cells.max(initial=0)) + 1
    keys = rows[kept] * width + cells[kept]
    first, place = distinct_keys(keys)
    keys = keys[first]
    summed = np.bincount(place, amounts[kept], len(keys)).astype(float)
    return Incidence(np.searchsorted(keys, np.arange(height + 1) * width), keys % width, summed)
