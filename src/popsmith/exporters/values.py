"""Reads numbers, bands and sexes from a population's columns, whatever their types."""

import math

import polars as pl

from popsmith.model.bands import parse_band
from popsmith.model.frames import column
from popsmith.read.words import FEMALE

EMPLOYED_CODES = [1.0, 2.0, 4.0, 5.0]
"""The values of the US PUMS's ESR for those with a job."""

MISSING_MARKS = ["", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "."]


def text(name: str) -> pl.Expr:
    """Returns the column as text. A whole number loses its '.0', so that codes match whichever type they had."""
    return column(name).cast(pl.String).str.strip_suffix(".0")


def number(name: str) -> pl.Expr:
    """Returns the column's finite numbers, and null for anything else."""
    values = column(name).cast(pl.String).cast(pl.Float64, strict=False)
    return pl.when(values.is_finite()).then(values)


def is_female(name: str) -> pl.Expr:
    return pl.when(~text(name).is_in(MISSING_MARKS)).then(text(name).str.to_lowercase().is_in([*FEMALE, "2"]))


def _within(label: str) -> float | None:
    """Returns a band's middle, or its lower end if it has no upper one. Only a band of just 0 gives 0."""
    if (band := parse_band(label)) is None:
        return None
    low = band.low if math.isfinite(band.low) else min(band.high, 0)
    value = low if math.isinf(band.high) else (low + band.high) // 2
    return float(value) if value or band.high == 0 else None


def in_band(name: str) -> pl.Expr:
    """Like `number`, but a band gives a number within it."""

    def convert(labels: pl.Series) -> pl.Series:
        distinct = labels.drop_nulls().unique()
        return labels.replace_strict(distinct, list(map(_within, distinct)), default=None, return_dtype=pl.Float64)

    labels = pl.when(number(name).is_null()).then(column(name).cast(pl.String)).alias("label")
    return pl.coalesce(number(name), labels.map_batches(convert, pl.Float64))
