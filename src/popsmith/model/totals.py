"""How many persons and households the tables imply."""

import numpy as np

from popsmith.model.problem import Attribute, Problem
from popsmith.model.table import Dimension, Table, Unit

_MIN_TOP_AGE = 65
"""A table whose age bands end below this age is taken to count only part of the population."""


def label_places(dimension: Dimension, attribute: Attribute) -> np.ndarray:
    """Returns the position in the dimension of each of the attribute's labels, or -1 if it has none."""
    if dimension.bands and attribute.bands:
        contains = np.array([[table_band.holds(band) for table_band in dimension.bands] for band in attribute.bands])
        return np.where(contains.any(axis=1), contains.argmax(axis=1), -1)
    positions = {label: position for position, label in enumerate(dimension.labels)}
    return np.array([positions.get(label, -1) for label in attribute.labels], np.int64)


def lists_all(dimension: Dimension, attribute: Attribute) -> bool:
    """Whether the dimension covers every label of the attribute."""
    return bool((label_places(dimension, attribute) >= 0).all())


def known_zones(problem: Problem, table: Table) -> np.ndarray:
    """Marks the zones in which the table has any target. One whose areas do not nest may have some in every zone."""
    geography = problem.geography
    if table.level not in geography.levels:
        return np.ones(len(geography.zones), bool)
    return ~np.isnan(table.targets[:, : table.listed]).all(axis=1)[geography.areas_of(table.level)]


def _counts_all(problem: Problem, table: Table) -> bool:
    """Whether the table counts every person or household, rather than a subset."""
    if table.expressions or table.counts == "families" or table.total_of or np.isnan(table.targets).all(axis=0).any():
        return False
    age = table.dimension(problem.rules.age)
    if age and age.bands and not table.complete and not (age.bands[0].low == 0 and age.bands[-1].high >= _MIN_TOP_AGE):
        return False
    return table.complete or all(
        lists_all(dimension, problem.attributes[dimension.name]) for dimension in table.dimensions
    )


def whole_tables(problem: Problem, unit: Unit) -> list[Table]:
    """Returns the fitted tables that count every one of these units."""
    return [table for table in problem.tables if table.fitted and table.counts == unit and _counts_all(problem, table)]


def implied_total(problem: Problem, unit: Unit) -> int | None:
    """Returns the median total of the tables that count every one of these units.

    Tables with unknown cells are used only if there are no others, and then with their published totals.
    """
    tables = whole_tables(problem, unit)
    tables = [table for table in tables if table not in problem.crossing_tables] or tables  # the zones prevail
    if not tables:  # a cell that is unknown in every zone leaves only the published total
        totals = [table for table in problem.tables if table.total_of and not (table.dimensions or table.expressions)]
        tables = [table for table in totals if table.fitted and table.counts == unit]
    known = [table for table in tables if not np.isnan(table.targets).any()]
    return round(float(np.median([_best_total(problem, table) for table in known or tables]))) if tables else None


def _best_total(problem: Problem, table: Table) -> float:
    """Returns the sum of the table's known cells, but in each area that hides some, what its totals there show."""
    margins = [other for other in problem.tables if other.total_of == table.name]
    if not margins or not (hidden := np.isnan(table.targets).any(axis=1)).any():
        return table.total
    sums = [np.nansum(other.targets[hidden], axis=1) for other in (table, *margins)]
    best = np.max(sums, axis=0)
    for grand_total in (other.targets[hidden, 0] for other in margins if not other.dimensions):
        best = np.where(np.isnan(grand_total), best, grand_total)
    return table.total + float((best - sums[0]).sum())
