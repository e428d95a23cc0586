"""Columns that a project works out from a sample's own, which stay as they are."""

from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.model.columns import Coded, Columns
from popsmith.model.errors import InputError, suggest
from popsmith.model.expression import Expression
from popsmith.model.parsing import parse_expression
from popsmith.model.table import Unit
from popsmith.read.files.grid import in_use, relabelled
from popsmith.read.spec import SampleSpec
from popsmith.read.tables.records import Records, as_series, with_plain_numbers


def columns_for(found: Records, *expressions: Expression) -> Columns:
    for expression in expressions:
        for name in sorted(expression.columns - found.columns.keys()):
            raise InputError(
                f"{expression.place}: {found.grid.name} has no column {name!r}. {suggest(name, found.columns)}"
            )
    names = sorted({name for expression in expressions for name in expression.columns})
    return Columns(pl.DataFrame([as_series(name, with_plain_numbers(found, name)) for name in names]), len(found))


def with_derived_columns(
    spec: SampleSpec, records: dict[Unit, Records], project: str, depth: int
) -> dict[Unit, Records]:
    """Each goes to the first file that has all that it needs."""
    records = dict(records)
    for name, meaning in spec.columns.items():
        place = f"{project}: sample.columns.{name}"
        texts = meaning if isinstance(meaning, dict) else {"": meaning}
        expressions = {label: parse_expression(text, place, depth) for label, text in texts.items()}
        needs = {column for expression in expressions.values() for column in expression.columns}
        unit = min(records, key=lambda own: len(needs - records[own].columns.keys()))
        found = records[unit]
        if name in found.columns:
            raise InputError(f"{place}: {found.grid.name} has such a column already. Choose another name.")
        columns = columns_for(found, *expressions.values())
        if isinstance(meaning, dict):
            values = _labelled(columns, expressions)
        elif expressions[""].root.kind == "column":
            values = found.columns[next(iter(needs))]
        else:
            values = _numbered(columns.worked_out(expressions[""]), found.decimal)
        records[unit] = replace(found, columns=found.columns | {name: values})
    return records


def _labelled(columns: Columns, tests: dict[str, Expression]) -> Coded:
    """The first label whose test holds, or else a blank."""
    codes = np.full(columns.length, -1, np.int32)
    for code, test in reversed(list(enumerate(tests.values()))):
        codes[columns.holds(test)] = code
    return in_use(Coded(codes, tuple(tests)))


def _numbered(numbers: np.ndarray, decimal: str | None) -> Coded:
    """As text, with the decimal mark of the file's other columns."""
    distinct, codes = np.unique(np.where(np.isfinite(numbers), numbers, np.inf), return_inverse=True)
    texts = (str(own).removesuffix(".0").replace(".", decimal or ".") for own in distinct.tolist())
    return relabelled(Coded(codes, ()), (None if text == "inf" else text for text in texts))
