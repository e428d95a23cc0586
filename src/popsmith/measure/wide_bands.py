"""Finds records whose value is a band, such as an age of "20-49", with a table's or rule's boundary inside it."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from popsmith.model.bands import Band, parse_band
from popsmith.model.columns import Columns, coded, number_in
from popsmith.model.expression import Expression
from popsmith.model.population import Population
from popsmith.model.problem import Problem
from popsmith.model.table import Table, Unit
from popsmith.model.totals import known_zones

_OPEN_END = 1e15
"""A finite stand-in for the end of an open band."""


def wide_bands(problem: Problem, population: Population, in_zones: bool = False) -> Iterator[str]:
    """Yields a sentence for each table or rule whose result depends on where in its band a record's value lies.

    With `in_zones`, the records live in the problem's zones, and only a table that has targets there can count them.
    """
    rules = problem.rules
    tests = [*rules.impossible, *(derived.who for derived in rules.from_members.values())]
    consumers = [(f"table {table.name!r}", table) for table in problem.tables if not table.conditions]
    consumers += [
        (f"the rule {test.text!r}", Table("", "persons", None, np.zeros((1, 1)), where=test)) for test in tests
    ]
    for unit, agents in population.units.items():
        for series in agents.frame:
            relevant = [(description, table) for description, table in consumers if series.name in table.attributes]
            if not relevant or series.dtype.is_numeric() or series.dtype == pl.Boolean:
                continue
            attribute, (codes, labels) = problem.attributes.get(series.name), coded(series)
            bands = [parse_band(label) or Band(number_in(label), number_in(label)) for label in labels]
            if (attribute and attribute.bands is None) or not any(band.low < band.high for band in bands):
                continue
            low, high = np.array([*bands, (math.nan, math.nan)]).clip(-_OPEN_END, _OPEN_END)[codes].T
            for description, table in relevant:
                counted = known_zones(problem, table)[agents.zone] if in_zones else True
                columns_at = _with_value(population, unit, series.name, *np.where(counted, (low, high), math.nan))
                row = _first_ambiguous_row(table, series.name, columns_at)
                if row is not None:
                    record = population.units[table.counts].within.get(unit, np.arange(row + 1))[row]
                    yield f"{series.name} {labels[codes[record]]!r} is a wider band than {description} tells apart"


def _with_value(
    population: Population, unit: Unit, name: str, low: np.ndarray, high: np.ndarray
) -> Callable[[float], dict[Unit, Columns]]:
    """Returns a function that gives the columns with each record set as near to a value as its band allows."""
    return lambda value: population.with_column(unit, pl.Series(name, np.clip(value, low, high))).columns()


def _first_ambiguous_row(table: Table, name: str, columns_at: Callable[[float], dict[Unit, Columns]]) -> int | None:
    """Returns the first unit that the table counts differently at two values within its band, or None."""
    lowest = columns_at(-_OPEN_END).get(table.counts)
    if lowest is None or not table.attributes <= set(lowest.names):
        return None
    dimension = table.dimension(name)
    edges = {edge for band in (dimension.bands or () if dimension else ()) for edge in band}
    edges.update(number for expression in table.expressions for number in _numbers_in(expression))
    cells, amounts = table.cells_of(lowest), table.amounts_of(lowest)
    for value in sorted({_OPEN_END, *(edge + step for edge in edges if math.isfinite(edge) for step in (0, 1))}):
        other = columns_at(value)[table.counts]
        if (differs := (table.cells_of(other) != cells) | ((table.amounts_of(other) != amounts) & (cells >= 0))).any():
            return int(differs.argmax())
    return None


def _numbers_in(expression: Expression) -> Iterator[float]:
    for node in expression.root.walk():
        if node.kind == "number":
            yield node.value
        elif node.kind == "text":
            yield from parse_band(node.value) or ()
