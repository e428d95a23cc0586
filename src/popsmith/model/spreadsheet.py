"""Escapes text so that a spreadsheet does not run it as a formula on opening a CSV file (CSV injection)."""

import re
from typing import Any

import polars as pl

from popsmith.model.frames import unnamed

_FORMULA = re.compile(r"^'*([\t\r]|[ \n]*[=+\-@])")
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?")


def neutralised(text: str) -> str:
    """Prefixes an apostrophe to text that starts like a formula, even if it has one, so that this can be undone."""
    return f"'{text}" if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text


def restoring(text: pl.Expr) -> pl.Expr:
    """Returns a Polars expression that undoes `neutralised`."""
    marked = text.str.starts_with("'") & text.str.contains(_FORMULA.pattern)
    return pl.when(marked).then(text.str.slice(1)).otherwise(text)


def restored(text: pl.Series) -> pl.Series:
    """Undoes `neutralised` on a series."""
    return (
        text.to_frame().select(restoring(pl.first())).to_series() if unnamed(text).str.starts_with("'").any() else text
    )


def header_of(source: Any, **options: Any) -> list[str]:
    """Returns the names in a CSV file's first line, as they were before `neutralised`.

    The line is read as data, because Polars would leave a quote doubled in a header.
    """
    first = pl.scan_csv(source, has_header=False, infer_schema=False, n_rows=1, **options)
    return [name or "" for name in first.select(restoring(pl.all()).name.keep()).collect().row(0)]
