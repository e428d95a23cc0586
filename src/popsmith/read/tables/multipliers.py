"""Applies a table's `multiplier`, for counts that are given in thousands or the like."""

import numpy as np
import polars as pl

from popsmith.model.columns import Columns, as_numbers
from popsmith.model.errors import InputError
from popsmith.model.parsing import parse_expression
from popsmith.read.files.grid import Grid
from popsmith.read.tables.sheet import Sheet

_TOLERANCE = 1e-12


def multiplier_columns(multiplier: float | str, place: str) -> list[str]:
    """Return the names of the columns that a multiplier uses."""
    return sorted(parse_expression(multiplier, place).columns) if isinstance(multiplier, str) else []


def row_multipliers(multiplier: str, sheet: Sheet, body: Grid) -> np.ndarray:
    """Work out an expression for each row of `body`, which has some of the sheet's rows."""
    expression = parse_expression(multiplier, f"{body.name}: 'multiplier'")
    frame = pl.DataFrame(
        [
            pl.Series(name, as_numbers(body.columns[sheet.require(name)]), nan_to_null=True)
            for name in sorted(expression.columns)
        ]
    )
    factors = Columns(frame, len(body.lines)).worked_out(expression)
    if (invalid := ~(np.isfinite(factors) & (factors > 0))).any():
        raise InputError(
            f"{body.place(int(invalid.argmax()))}: the multiplier {multiplier!r} is not a positive number. "
            "Correct the row, or 'multiplier'."
        )
    return factors


def multiplied(counts: np.ndarray, factors: np.ndarray | float) -> np.ndarray:
    """Multiply, and round off the error of binary fractions, so that 1.1 thousand is a whole number."""
    products = counts * factors
    return np.where(np.isclose(products, products.round(), _TOLERANCE, 0), products.round(), products)
