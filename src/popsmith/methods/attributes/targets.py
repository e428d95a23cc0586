"""The targets and prices of a step's cells in one batch."""

from collections.abc import Callable, Sequence

import numpy as np

from popsmith.methods.attributes.layout import Lines
from popsmith.methods.attributes.raking import Cells
from popsmith.model.cost import cell_costs
from popsmith.model.problem import Problem
from popsmith.model.table import Table

_ZERO_PRICE = 1.5
"""On a unit in a cell of zero. It keeps such cells empty, yet lets a zone's table prevail over a higher one."""

Targets = Callable[[Table, np.ndarray], np.ndarray]
"""A table's targets in these areas."""


def own_targets(table: Table, areas: np.ndarray) -> np.ndarray:
    return table.targets[areas]


def cells_of(problem: Problem, tables: Sequence[Table], lines: Lines, targets_in: Targets) -> Cells:
    starts, parts = np.zeros(len(lines.table), np.int64), list[np.ndarray]()
    for index, table in enumerate(tables):
        areas, place = np.unique(lines.area[lines.table == index], return_inverse=True)
        starts[lines.table == index] = sum(part.shape[1] for part in parts) + place * table.size
        targets = targets_in(table, areas).reshape(len(areas), table.size)
        costs, known = cell_costs([table], problem.zone_tables, problem.geography.smallest), ~np.isnan(targets)
        over = costs.excess * known * np.where(targets == 0, _ZERO_PRICE, 1)
        parts.append(np.array([np.nan_to_num(targets), costs.shortfall * known, over]).reshape(3, -1))
    target, under, over = np.hstack([*parts, np.zeros((3, 1))])
    of_lines = np.where(lines.cells < 0, len(target) - 1, lines.cells + starts[:, None])
    return Cells(of_lines, lines.table, target, under, over)
