"""Adding a multiple of one row of a matrix to another, which is most of the work of a Newton step.

The rows are too short for the compiler's own vector loops, and NumPy cannot be called from a kernel without allocating.
With a plain loop in place of `add_vector`, a run on a twentieth of New South Wales takes 15% to 19% longer.
"""

import numpy as np

from popsmith.fitting._numba_internals import VECTOR_WIDTH
from popsmith.fitting.compiled import USES_INTERNALS, step

if USES_INTERNALS:
    from popsmith.fitting._numba_internals.vectors import add_vector
else:

    @step
    def add_vector(
        target: np.ndarray, row: int, factor: float, source: np.ndarray, source_row: int, column: int
    ) -> None:
        for index in range(column, column + VECTOR_WIDTH):
            target[row, index] += factor * source[source_row, index]


@step
def padded_width(columns: int) -> int:
    """The least width that `add_row` accepts for a matrix of this many columns."""
    return (columns + VECTOR_WIDTH - 1) // VECTOR_WIDTH * VECTOR_WIDTH


@step
def add_row(target: np.ndarray, row: int, factor: float, source: np.ndarray, source_row: int, first: int) -> None:
    """`target[row] += factor * source[source_row]` from column `first`. A few columns before it may change too."""
    column = first & -VECTOR_WIDTH
    while column < target.shape[1]:
        add_vector(target, row, factor, source, source_row, column)
        column += VECTOR_WIDTH
