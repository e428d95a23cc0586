"""Keeping text from being run as a formula when a CSV file is opened in a spreadsheet."""

import re

import polars as pl

_FORMULA = re.compile(r"^'*([\t\r]|[ \n]*[=+\-@])")
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?")


def neutralised(text: str) -> str:
    """Text that starts like a formula gains a leading apostrophe. So does such text that already has one."""
    return f"'{text}" if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text


def restoring(text: pl.Expr) -> pl.Expr:
    """The inverse of `neutralised`."""
    marked = text.str.starts_with("'") & text.str.contains(_FORMULA.pattern)
    return pl.when(marked).then(text.str.slice(1)).otherwise(text)


def restored(text: pl.Series) -> pl.Series:
    return text.to_frame().select(restoring(pl.first())).to_series() if text.str.starts_with("'").any() else text
