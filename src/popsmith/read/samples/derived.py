"""Adds the columns that a project derives from a sample's original columns, which are left unchanged."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from popsmith.model.columns import Coded, Columns
from popsmith.model.errors import InputError, suggest
from popsmith.model.expression import Expression
from popsmith.model.parsing import parse_expression
from popsmith.model.sample import DerivedColumn
from popsmith.model.table import Unit
from popsmith.read.files.grid import in_use, relabelled
from popsmith.read.samples.ranges import refuse_bands_as_numbers
from popsmith.read.spec import ProjectSpec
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


def derived_columns(spec: ProjectSpec, project: str) -> tuple[DerivedColumn, ...]:
    found = []
    for name, definition in spec.sample.columns.items() if spec.sample else ():
        texts: Mapping[Any, str] = definition if isinstance(definition, dict) else {None: definition}
        place, depth = f"{project}: sample.columns.{name}", spec.limits.expression_depth
        expressions = {label: parse_expression(text, place, depth) for label, text in texts.items()}
        found.append(DerivedColumn(name, expressions, spec.attributes[name].rename if name in spec.attributes else {}))
    return tuple(found)


def with_derived_columns(spec: ProjectSpec, records: dict[Unit, Records], project: str) -> dict[Unit, Records]:
    """Adds each column of [sample.columns] to the first file that has all the columns it needs."""
    records = dict(records)
    for derived in derived_columns(spec, project):
        name, expressions, place = derived.name, derived.expressions, f"{project}: sample.columns.{derived.name}"
        needs = {column for expression in expressions.values() for column in expression.columns}
        unit = min(records, key=lambda candidate: len(needs - records[candidate].columns.keys()))
        unit_records = records[unit]
        if name in unit_records.columns:
            raise InputError(f"{place}: {unit_records.grid.name} has such a column already. Choose another name.")
        columns = columns_for(unit_records, *expressions.values())
        for expression in expressions.values():
            if None not in expressions or expression.root.kind != "column":
                refuse_bands_as_numbers(columns, expression, unit_records.grid.name)
        if None not in expressions:
            values = first_label(columns, expressions)
        elif expressions[None].root.kind == "column":
            values = unit_records.columns[next(iter(needs))]
        else:
            values = _numbers_as_text(columns.worked_out(expressions[None]), unit_records.decimal)
        records[unit] = replace(unit_records, columns=unit_records.columns | {name: values})
    return records


def first_label(columns: Columns, tests: Mapping[Any, Expression]) -> Coded:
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
