"""Adds one row of a matrix to another in vector instructions."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from popsmith.fitting._numba_internals import VECTOR_WIDTH

_VECTOR, _MATRIX = ir.VectorType(ir.DoubleType(), VECTOR_WIDTH), types.float64[:, ::1]


def _vector_pointer(context: Any, builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    array = context.make_array(_MATRIX)(context, builder, matrix)
    pointer = cgutils.get_item_pointer(context, builder, _MATRIX, array, [row, column])
    return builder.bitcast(pointer, _VECTOR.as_pointer())


@intrinsic
def add_vector(_: Any, target: Any, row: Any, factor: Any, source: Any, source_row: Any, column: Any) -> Any:
    """`target[row, c] += factor * source[source_row, c]` for the VECTOR_WIDTH columns from `column`."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        target, row, factor, source, source_row, column = arguments
        target_pointer = _vector_pointer(context, builder, target, row, column)
        added = builder.load(_vector_pointer(context, builder, source, source_row, column), align=8)
        factors = ir.Constant(_VECTOR, None)
        for position in range(VECTOR_WIDTH):
            factors = builder.insert_element(factors, factor, ir.Constant(ir.IntType(32), position))
        total = builder.fadd(builder.load(target_pointer, align=8), builder.fmul(factors, added))
        builder.store(total, target_pointer, align=8)

    return types.void(_MATRIX, types.intp, types.float64, _MATRIX, types.intp, types.intp), generate
