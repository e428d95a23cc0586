"""Keeping text from being run as a formula when a CSV file is opened in a spreadsheet."""

import polars as pl

_FORMULA = r"^'*[\t\r]|^'*\s*[=+\-@]"
_PLAIN_NUMBER = r"^[+-]?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?$"


def neutralised(text: pl.Series) -> pl.Series:
    """Text that starts like a formula gains a leading apostrophe. So does such text that already has one."""
    risky = text.str.contains(_FORMULA) & ~text.str.contains(_PLAIN_NUMBER)
    return text.zip_with(~risky.fill_null(False), "'" + text) if risky.any() else text


def restored(text: pl.Series) -> pl.Series:
    """The inverse of `neutralised`."""
    marked = text.str.starts_with("'") & text.str.contains(_FORMULA)
    return text.zip_with(~marked.fill_null(False), text.str.slice(1)) if marked.any() else text
