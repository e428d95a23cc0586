"""Collects the targets and prices of a step's cells in one batch."""

from collections.abc import Callable, Sequence

import numpy as np

from popsmith.methods.attributes.layout import Lines
from popsmith.methods.attributes.raking import Cells
from popsmith.model.cost import cell_costs, certainty
from popsmith.model.problem import Problem
from popsmith.model.table import Table

_ZERO_PRICE = 1.5
"""The factor on the price of a unit in a cell whose target is zero. It keeps such cells empty, yet lets a zone's table
prevail over one of a higher level."""

Targets = Callable[[Table, np.ndarray], np.ndarray]
"""Returns a table's targets in the given areas."""


def full_targets(table: Table, areas: np.ndarray) -> np.ndarray:
    """Returns the table's targets as given, not apportioned among batches."""
    return table.targets[areas]


def cells_of(problem: Problem, tables: Sequence[Table], lines: Lines, targets_in: Targets) -> Cells:
    starts, parts = np.zeros(len(lines.table), np.int64), list[np.ndarray]()
    least_certainty = 1.0
    for index, table in enumerate(tables):
        areas, area_index = np.unique(lines.area[lines.table == index], return_inverse=True)
        starts[lines.table == index] = sum(part.shape[1] for part in parts) + area_index * table.size
        targets = targets_in(table, areas).reshape(len(areas), table.size)
        costs, known = cell_costs([table], problem.zone_tables, problem.geography.smallest), ~np.isnan(targets)
        certain = certainty(table, areas)
        least_certainty = min(least_certainty, certain.min(initial=1))
        factors = known * certain * (1 if table.area_weights is None else table.area_weights[areas, None])
        excess_price = costs.excess * factors * np.where(targets == 0, _ZERO_PRICE, 1)
        parts.append(np.array([np.nan_to_num(targets), costs.shortfall * factors, excess_price]).reshape(3, -1))
    target, shortfall_price, excess_price = np.hstack([*parts, np.zeros((3, 1))])
    shortfall_price, excess_price = shortfall_price / least_certainty, excess_price / least_certainty
    of_lines = np.where(lines.cells < 0, len(target) - 1, lines.cells + starts[:, None])
    return Cells(of_lines, lines.table, target, shortfall_price, excess_price)
