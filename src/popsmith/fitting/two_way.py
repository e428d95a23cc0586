"""Raking a small table to its two margins, where NumPy's calls would take longer than the sums."""

import numpy as np

from popsmith.fitting.compiled import short_loop_kernel


@short_loop_kernel
def _rake(table: np.ndarray, rows: np.ndarray, columns: np.ndarray, passes: int) -> None:
    for turn in range(2 * passes):
        targets, others = (columns, len(rows)) if turn & 1 else (rows, len(columns))
        for line in range(len(targets)):
            total = 1e-300
            for other in range(others):
                total += table[(other, line) if turn & 1 else (line, other)]
            for other in range(others):
                cell = (other, line) if turn & 1 else (line, other)
                table[cell] = table[cell] / total * targets[line]


def raked(table: np.ndarray, rows: np.ndarray, columns: np.ndarray, passes: int) -> np.ndarray:
    """Returns a copy scaled alternately to these row and column sums. Columns are scaled last, so their sums hold."""
    table = np.array(table, float, order="C")
    _rake(table, np.array(rows, float), np.array(columns, float), passes)
    return table
