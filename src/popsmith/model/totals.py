"""How many persons and households the tables imply."""

import numpy as np

from popsmith.model.problem import Attribute, Problem
from popsmith.model.table import Dimension, Table, Unit

_OLD = 65


def label_places(dimension: Dimension, attribute: Attribute) -> np.ndarray:
    """For each of the attribute's labels, its place in the dimension, or -1."""
    if dimension.bands and attribute.bands:
        holding = np.array([[own.holds(band) for own in dimension.bands] for band in attribute.bands])
        return np.where(holding.any(axis=1), holding.argmax(axis=1), -1)
    places = {label: place for place, label in enumerate(dimension.labels)}
    return np.array([places.get(label, -1) for label in attribute.labels], np.int64)


def lists_all(dimension: Dimension, attribute: Attribute) -> bool:
    return bool((label_places(dimension, attribute) >= 0).all())


def _counts_all(problem: Problem, table: Table) -> bool:
    if table.expressions or table.counts == "families" or table.total_of or np.isnan(table.targets).all(axis=0).any():
        return False
    age = table.dimension(problem.rules.age)
    if age and age.bands and not table.complete and not (age.bands[0].low == 0 and age.bands[-1].high >= _OLD):
        return False
    return table.complete or all(lists_all(own, problem.attributes[own.name]) for own in table.dimensions)


def whole_tables(problem: Problem, unit: Unit) -> list[Table]:
    return [table for table in problem.tables if table.fitted and table.counts == unit and _counts_all(problem, table)]


def implied_total(problem: Problem, unit: Unit) -> int | None:
    """The middle one of the tables that count all of them. Those with fewest unknown cells go first."""
    tables = whole_tables(problem, unit)
    known = [table for table in tables if not np.isnan(table.targets).any()]
    return round(float(np.median([table.total for table in known or tables]))) if tables else None
