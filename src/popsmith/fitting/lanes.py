"""Eight numbers at a time. The compiler's own vector loops leave most of a short row to their slow remainder."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from popsmith.fitting.compiled import step

LANES = 8


@intrinsic
def add_lanes(_: Any, to: Any, row: Any, factor: Any, values: Any, other: Any, column: Any) -> Any:
    """`to[row, c] += factor * values[other, c]` for the LANES columns from `column`, which both matrices must have."""

    def code(context: Any, builder: Any, signature: Any, given: Any) -> None:
        vector, kinds = ir.VectorType(ir.DoubleType(), LANES), signature.args
        places = []
        for at in (0, 3):
            matrix = context.make_array(kinds[at])(context, builder, given[at])
            place = cgutils.get_item_pointer(context, builder, kinds[at], matrix, [given[at + 1], given[5]])
            places.append(builder.bitcast(place, vector.as_pointer()))
        factors = ir.Constant(vector, None)
        for lane in range(LANES):
            factors = builder.insert_element(factors, given[2], ir.Constant(ir.IntType(32), lane))
        old, added = (builder.load(place, align=8) for place in places)
        builder.store(builder.fadd(old, builder.fmul(factors, added)), places[0], align=8)

    matrix = types.float64[:, ::1]
    return types.void(matrix, types.intp, types.float64, matrix, types.intp, types.intp), code


@step
def add_row(to: np.ndarray, row: int, factor: float, values: np.ndarray, other: int, column: int) -> None:
    """`add_lanes` from `column` to the end. It and the matrices' width are multiples of LANES."""
    while column < to.shape[1]:
        add_lanes(to, row, factor, values, other, column)
        column += LANES


def in_lanes(matrix: np.ndarray) -> np.ndarray:
    """A copy, with columns of zeros up to a multiple of LANES."""
    wider = np.zeros((len(matrix), -(-matrix.shape[1] // LANES) * LANES))
    wider[:, : matrix.shape[1]] = matrix
    return wider
