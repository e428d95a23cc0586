"""Eight numbers at a time. The compiler's own vector loops leave most of a short row to their slow remainder."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from popsmith.fitting.compiled import step

LANES = 8
_VECTOR, _MATRIX = ir.VectorType(ir.DoubleType(), LANES), types.float64[:, ::1]
_SQUARINGS, _SERIES = 10, 6


def _place(context: Any, builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    array = context.make_array(_MATRIX)(context, builder, matrix)
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, _MATRIX, array, [row, column]), _VECTOR.as_pointer()
    )


@intrinsic
def add_lanes(_: Any, to: Any, row: Any, factor: Any, values: Any, other: Any, column: Any) -> Any:
    """`to[row, c] += factor * values[other, c]` for the LANES columns from `column`, which both matrices must have."""

    def code(context: Any, builder: Any, _: Any, given: Any) -> None:
        places = [_place(context, builder, given[at], given[at + 1], given[5]) for at in (0, 3)]
        factors = ir.Constant(_VECTOR, None)
        for lane in range(LANES):
            factors = builder.insert_element(factors, given[2], ir.Constant(ir.IntType(32), lane))
        old, added = (builder.load(place, align=8) for place in places)
        builder.store(builder.fadd(old, builder.fmul(factors, added)), places[0], align=8)

    return types.void(_MATRIX, types.intp, types.float64, _MATRIX, types.intp, types.intp), code


@intrinsic
def exp_lanes(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Turns the LANES numbers from `column` into their exponentials, to eight digits for those within 70 of zero.

    The series is summed for a small fraction of each, and squared back up.
    """

    def code(context: Any, builder: Any, _: Any, given: Any) -> None:
        def term(power: int) -> Any:
            return ir.Constant(_VECTOR, [2.0 ** (-_SQUARINGS * power) / math.factorial(power)] * LANES)

        place = _place(context, builder, *given)
        numbers, result = builder.load(place, align=8), term(_SERIES)
        for power in reversed(range(_SERIES)):
            result = builder.fadd(builder.fmul(result, numbers), term(power))
        for _ in range(_SQUARINGS):
            result = builder.fmul(result, result)
        builder.store(result, place, align=8)

    return types.void(_MATRIX, types.intp, types.intp), code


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
