"""Reconciles tables that have margins of error with the others, by weighted least squares.

Where two tables count the same units differently, each cell takes a part of the gap in proportion to its variance.
Doing so for each pair in turn, again and again, converges on the least change that makes them all agree.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from popsmith.fitting.groups import summed_columns
from popsmith.methods.common.cell_groups import common_groups
from popsmith.model.problem import Problem
from popsmith.model.table import Table
from popsmith.model.totals import whole_tables

_MAX_PASSES, _TOLERANCE = 50, 0.01


class _Side(NamedTuple):
    """One table of a pair, with the common area of each of its rows and the common group of each of its cells."""

    table: Table
    area: np.ndarray
    group: np.ndarray
    shape: tuple[int, int]

    def summed(self, values: np.ndarray) -> np.ndarray:
        sums = np.zeros(self.shape)
        np.add.at(sums, self.area, summed_columns(values, self.group, self.shape[1]))
        return sums

    def by_cell(self, sums: np.ndarray) -> np.ndarray:
        return np.pad(sums, ((0, 0), (0, 1)))[self.area][:, self.group]


def reconciled(problem: Problem) -> Problem:
    """Returns the problem with its uncertain targets moved to agree with the other tables. No other target moves."""
    variances = {
        table: (table.margins / table.cost.weight) ** 2
        for table in problem.tables
        if table.fitted and table.margins is not None and not table.cost.exact
    }
    if not variances:
        return problem
    pairs, targets = list(_pairs(problem, variances)), {table: table.targets for table in problem.tables}
    for _ in range(_MAX_PASSES):
        if max([_close_gaps(one, other, targets, variances) for one, other in pairs], default=0) < _TOLERANCE:
            break
    changed = {table: replace(table, targets=targets[table]) for table in variances}
    return replace(problem, tables=tuple(changed.get(table, table) for table in problem.tables))


def _pairs(problem: Problem, uncertain: dict[Table, np.ndarray]) -> Iterator[tuple[_Side, _Side]]:
    """Yields the pairs with an uncertain table. Those with a certain one come last, by price, and so prevail."""
    geography = problem.geography
    counting_all = [*whole_tables(problem, "households"), *whole_tables(problem, "persons")]
    tables = sorted((t for t in problem.tables if t.fitted), key=lambda t: (t not in uncertain, t.cost.price))
    for index, other in enumerate(tables):
        for one in itertools.takewhile(uncertain.__contains__, tables[:index]):
            if groups := common_groups(problem, one, other, counting_all):
                level = geography.common_level(one.level, other.level)
                shape = len(geography.codes_of(level)), groups.group_count
                yield (
                    _Side(one, geography.areas_above(one.level, level), groups.of_one, shape),
                    _Side(other, geography.areas_above(other.level, level), groups.of_other, shape),
                )


def _close_gaps(
    one: _Side, other: _Side, targets: dict[Table, np.ndarray], variances: dict[Table, np.ndarray]
) -> float:
    """Moves the uncertain targets of a pair towards each other, and returns the largest move."""
    gaps = np.nan_to_num(one.summed(targets[one.table]) - other.summed(targets[other.table]))
    if np.abs(gaps).max() < _TOLERANCE:
        return 0.0
    movable = []
    for side, sign in ((one, -1), (other, 1)):
        if side.table in variances:
            # A count of zero can only rise.
            can_move = (targets[side.table] > 0) | (sign * side.by_cell(gaps) > 0)
            movable.append((side, sign, variances[side.table] * can_move))
    total = sum(side.summed(variance) for side, _, variance in movable)
    steps, largest = np.divide(gaps, total, out=np.zeros(gaps.shape), where=np.greater(total, 0)), 0.0
    for side, sign, variance in movable:
        moves = sign * side.by_cell(steps) * variance
        targets[side.table], largest = np.maximum(targets[side.table] + moves, 0), max(largest, np.abs(moves).max())
    return largest
