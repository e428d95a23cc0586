"""Finds the groups of cells in which two tables count the same units."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from popsmith.fitting.groups import components
from popsmith.model.problem import Problem
from popsmith.model.table import Table
from popsmith.model.totals import label_places


class CommonGroups(NamedTuple):
    """The group of each cell of two tables, or -1, and the number of groups."""

    of_one: np.ndarray
    of_other: np.ndarray
    group_count: int


def common_groups(problem: Problem, one: Table, other: Table, counting_all: Collection[Table]) -> CommonGroups | None:
    """Returns None for tables of different universes. `counting_all` are the tables that count every unit."""
    if one.counts != other.counts or any(table.sum_of or table.conditions for table in (one, other)):
        return None
    covers_its_universe = (t in counting_all or t.complete or not t.dimensions for t in (one, other))
    if one.where != other.where or not all(covers_its_universe):
        return None
    of_one, of_other = _groups(problem, one, other)
    return CommonGroups(of_one, of_other, max(of_one.max(), of_other.max()) + 1)


def _groups(problem: Problem, one: Table, other: Table) -> tuple[np.ndarray, np.ndarray]:
    """Groups the cells of both tables, as finely as it can, so that each group counts the same units in both."""
    tables, count = (one, other), 1
    groups = [np.zeros(table.listed, np.int64) for table in tables]
    for first in one.dimensions:
        if (second := other.dimension(first.name)) is None:
            continue
        left, right = (label_places(dimension, problem.attributes[first.name]) for dimension in (first, second))
        both, width = (left >= 0) & (right >= 0), len(first.labels)
        part = components(left[both], right[both] + width, width + len(second.labels))
        for index, (dimension, labels) in enumerate(((first, part[:width]), (second, part[width:]))):
            table = tables[index]
            positions = np.unravel_index(np.arange(table.listed), table.shape)[table.dimensions.index(dimension)]
            groups[index] = groups[index] + count * labels[positions]
        count *= part.max() + 1
    first_groups, second_groups = (
        np.append(cells, np.full(table.size - table.listed, -1)) for table, cells in zip(tables, groups, strict=True)
    )
    return first_groups, second_groups
