"""Keeping text from being run as a formula when a CSV file is opened in a spreadsheet."""

import re
from typing import Any

import polars as pl

from popsmith.model.frames import unnamed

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
    return (
        text.to_frame().select(restoring(pl.first())).to_series() if unnamed(text).str.starts_with("'").any() else text
    )


def header_of(source: Any, **options: Any) -> list[str]:
    """The names in a CSV file's first line, as they were before `neutralised`. Polars would leave a quote doubled."""
    first = pl.scan_csv(source, has_header=False, infer_schema=False, n_rows=1, **options)
    return [name or "" for name in first.select(restoring(pl.all()).name.keep()).collect().row(0)]
