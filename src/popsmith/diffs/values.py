"""Brings a column to one form, whatever the tool and the file format that stored it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

_MISSING = ["NA", "N/A", "#N/A", "NaN", "nan", "NULL", "null"]
"""What R, pandas and databases write for a missing number or id."""


class Column(NamedTuple):
    """`rows` has each row's place in `values`, so that a label is held and parsed once. None means one value a row."""

    values: pl.Series
    rows: np.ndarray | None = None

    def by_row(self, of_values: pl.Series) -> pl.Series:
        """Spreads something that was worked out for each of `values` to the rows."""
        return of_values if self.rows is None else of_values.gather(self.rows)


def as_labels(values: pl.Series) -> pl.Series:
    """Returns the values as trimmed text, with blanks as null, 3.0 as 3, and True as true."""
    text = (values.fill_nan(None) if values.dtype.is_float() else values).cast(pl.String)
    if values.dtype.is_integer():
        return text
    # Most columns need none of these changes, and testing is much quicker than copying.
    if text.str.contains(r"^\s|\s$|^$").any():
        text = text.str.strip_chars().replace("", None)
    if (text.str.len_bytes() > text.str.len_chars()).any():
        text = text.str.normalize("NFC")
    if text.str.ends_with(".0").any():
        text = text.str.replace(r"^(-?\d+)\.0$", "$1")
    return text.str.to_lowercase() if text.is_in(["True", "False", "TRUE", "FALSE"]).all() else text


def as_ids(values: pl.Series) -> pl.Series:
    """Returns a 64-bit hash of each id, or null where there is none."""
    if values.dtype.is_integer() or values.dtype == pl.String:
        integers = values.cast(pl.Int64, strict=False)
        if integers.null_count() == values.null_count():
            return integers.hash().set(integers.is_null(), None)
    text = as_labels(values)
    integers = text.cast(pl.Int64, strict=False)
    return text.hash().zip_with(integers.is_null(), integers.hash()).set(text.is_in(_MISSING).fill_null(True), None)


def as_numbers(values: pl.Series) -> pl.Series | None:
    """Returns the values as floats, or None if any is not a number."""
    if values.dtype.is_integer() or values.dtype == pl.Float64:
        numbers = values.cast(pl.Float64)
    else:
        text = as_labels(values)
        numbers = text.cast(pl.Float64, strict=False)
        if not text.filter(numbers.is_null()).drop_nulls().is_in(_MISSING).all():
            return None
    return numbers.fill_nan(None)


def are_codes(columns: Sequence[pl.Series]) -> bool:
    """Returns whether every column has values such as 007, which are labels although they are all digits."""
    return all(values.dtype == pl.String and values.str.contains(r"^0\d").any() for values in columns)
