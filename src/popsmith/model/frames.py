"""Helpers for using Polars safely with users' column names.

Polars treats the name `*`, and any name between ^ and $, as a pattern: in `pl.col`, `select`, `drop` and `cast`, and
inside most methods of a series. Indexing a frame by names is safe, and so is everything here.
"""

from collections.abc import Collection

import polars as pl


def column(name: str) -> pl.Expr:
    """Like `pl.col`, but never treats the name as a pattern."""
    return pl.selectors.by_name(name).as_expr() if name == "*" or name.startswith("^") else pl.col(name)


def unnamed(series: pl.Series) -> pl.Series:
    """Clears the name of a series, so that its methods work whatever it was called."""
    return series.alias("")


def without_columns(frame: pl.DataFrame, names: Collection[str]) -> pl.DataFrame:
    return frame[[name for name in frame.columns if name not in names]] if frame.width else frame


def as_text(frame: pl.DataFrame) -> pl.DataFrame:
    """Casts enum columns to plain strings, which is what users' own frames contain."""
    return frame.with_columns(series.cast(pl.String) for series in frame if isinstance(series.dtype, pl.Enum))
