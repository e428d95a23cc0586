"""Adds the columns that a project derives from a sample's original columns, which are left unchanged."""

from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.model.columns import Coded, Columns
from popsmith.model.errors import InputError, suggest
from popsmith.model.expression import Expression
from popsmith.model.parsing import parse_expression
from popsmith.model.table import Unit
from popsmith.read.files.grid import in_use, relabelled
from popsmith.read.samples.ranges import refuse_bands_as_numbers
from popsmith.read.spec import SampleSpec
from popsmith.read.tables.records import Records, as_series, with_plain_numbers


def columns_for(unit_records: Records, *expressions: Expression) -> Columns:
    """Returns the columns that the expressions use, and refuses a name that the file lacks."""
    for expression in expressions:
        for name in sorted(expression.columns - unit_records.columns.keys()):
            raise InputError(
                f"{expression.place}: {unit_records.grid.name} has no column {name!r}. "
                f"{suggest(name, unit_records.columns)}"
            )
    names = sorted({name for expression in expressions for name in expression.columns})
    return Columns(
        pl.DataFrame([as_series(name, with_plain_numbers(unit_records, name)) for name in names]), len(unit_records)
    )


def with_derived_columns(
    spec: SampleSpec, records: dict[Unit, Records], project: str, depth: int
) -> dict[Unit, Records]:
    """Adds each column of [sample.columns] to the first file that has all the columns it needs."""
    records = dict(records)
    for name, definition in spec.columns.items():
        place = f"{project}: sample.columns.{name}"
        texts = definition if isinstance(definition, dict) else {"": definition}
        expressions = {label: parse_expression(text, place, depth) for label, text in texts.items()}
        needs = {column for expression in expressions.values() for column in expression.columns}
        unit = min(records, key=lambda candidate: len(needs - records[candidate].columns.keys()))
        unit_records = records[unit]
        if name in unit_records.columns:
            raise InputError(f"{place}: {unit_records.grid.name} has such a column already. Choose another name.")
        columns = columns_for(unit_records, *expressions.values())
        for expression in expressions.values():
            if isinstance(definition, dict) or expression.root.kind != "column":
                refuse_bands_as_numbers(columns, expression, unit_records.grid.name)
        if isinstance(definition, dict):
            values = _labelled(columns, expressions)
        elif expressions[""].root.kind == "column":
            values = unit_records.columns[next(iter(needs))]
        else:
            values = _numbers_as_text(columns.worked_out(expressions[""]), unit_records.decimal)
        records[unit] = replace(unit_records, columns=unit_records.columns | {name: values})
    return records


def _labelled(columns: Columns, tests: dict[str, Expression]) -> Coded:
    """Gives each row the first label whose test holds, or else a blank."""
    codes = np.full(columns.length, -1, np.int32)
    for code, test in reversed(list(enumerate(tests.values()))):
        codes[columns.holds(test)] = code
    return in_use(Coded(codes, tuple(tests)))


def _numbers_as_text(numbers: np.ndarray, decimal: str | None) -> Coded:
    """Formats the numbers as text, with the decimal mark of the file's other columns."""
    distinct, codes = np.unique(np.where(np.isfinite(numbers), numbers, np.inf), return_inverse=True)
    texts = (str(number).removesuffix(".0").replace(".", decimal or ".") for number in distinct.tolist())
    return relabelled(Coded(codes, ()), (None if text == "inf" else text for text in texts))
