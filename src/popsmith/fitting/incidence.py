"""The incidence matrix, which says what each row (such as a household) adds to each cell, in sparse (CSR) form."""

from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import kernel, tight_step
from popsmith.fitting.groups import distinct_keys, distinct_rows


class Incidence(NamedTuple):
    """Row r adds `amounts[i]` to `cells[i]` for each `i` from `starts[r]` up to `starts[r + 1]`."""

    starts: np.ndarray
    cells: np.ndarray
    amounts: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        """The row of each stored entry."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def take(self, rows: np.ndarray) -> "Incidence":
        lengths = np.diff(self.starts)[rows]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        entries = np.arange(starts[-1]) + np.repeat(self.starts[rows] - starts[:-1], lengths)
        return Incidence(starts, self.cells[entries], self.amounts[entries])

    def totals(self, weights: np.ndarray, cells: int) -> np.ndarray:
        """Returns the weighted total of each cell. `cells` is the number of cells."""
        return self.totals_by_row(weights[None], cells)[0]

    def totals_by_row(self, weights: np.ndarray, cells: int) -> np.ndarray:
        """Returns a row of cell totals for each row of `weights`."""
        assert weights.shape[1] == len(self.starts) - 1
        return _totals(self, np.ascontiguousarray(weights, float), int(cells))

    def merged(self) -> tuple["Incidence", np.ndarray]:
        """Returns the distinct rows, and each row's index among them. Two random projections compare the rows."""
        rows, height = self.rows, len(self.starts) - 1
        projections = np.random.default_rng(0).random((2, self.cells.max(initial=0) + 1))
        keys = [np.bincount(rows, projection[self.cells] * self.amounts, height) for projection in projections]
        first, pattern = distinct_rows(np.array(keys).T)
        return self.take(first), pattern


@tight_step
def dot(rows: Incidence, row: int, values: np.ndarray) -> float:
    total = 0.0
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        total += rows.amounts[entry] * values[rows.cells[entry]]
    return total


@tight_step
def spread(rows: Incidence, row: int, amount: float, values: np.ndarray) -> None:
    """Adds `amount` times one row to `values`."""
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        values[rows.cells[entry]] += amount * rows.amounts[entry]


@kernel
def _totals(rows: Incidence, weights: np.ndarray, cells: int) -> np.ndarray:
    totals = np.zeros((len(weights), cells))
    for cell in rows.cells:
        if cell >= cells:
            raise IndexError("a row adds to a cell past the last")
    for weight_set in range(len(weights)):
        for row in range(weights.shape[1] if len(rows.cells) else 0):
            if weights[weight_set, row] != 0:
                spread(rows, row, weights[weight_set, row], totals[weight_set])
    return totals


def incidence(rows: np.ndarray, cells: np.ndarray, amounts: np.ndarray, height: int) -> Incidence:
    """Builds the matrix from (row, cell, amount) triples in any order. Repeats add up; a cell of -1 is left out."""
    kept = (cells >= 0) & (amounts != 0)
    width = int(cells.max(initial=0)) + 1
    keys = rows[kept] * width + cells[kept]
    first, position = distinct_keys(keys)
    keys = keys[first]
    summed = np.bincount(position, amounts[kept], len(keys)).astype(float)
    return Incidence(np.searchsorted(keys, np.arange(height + 1) * width), keys % width, summed)
