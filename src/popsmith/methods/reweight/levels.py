"""Arranges one level's tables as the arrays that entropy balancing needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from popsmith.fitting.compiled import kernel
from popsmith.fitting.entropy import Targets
from popsmith.fitting.incidence import Incidence, dot, incidence
from popsmith.methods.common.sampled import household_incidence
from popsmith.model.cost import cell_costs, certainty
from popsmith.model.sample import Sample
from popsmith.model.table import Table

_CEILING = 12.0
_UPPER_CEILING = 6.0
"""The ceiling on a higher level's multipliers. It is below a zone's, so that the smaller level wins a conflict."""

_TOTAL_PRICE = 1e4
"""The price of the cells that count all households. It is high, so that those totals are met first."""


@dataclass
class Level:
    """One level's balancing problem, over the sample's distinct patterns.

    The cells are the level's own (the first `level_cell_count`), then those of the levels below, then the totals. A
    higher level keeps the cells of the levels below at their current values, so that it changes only what they leave
    open. The last cell counts every row. If some rows stand in for persons outside households, the cell before it
    counts the other rows.

    `values` (the targets) and `multipliers` (the Lagrange multipliers) are by area and cell. A cell's miss grows with
    its `softness` times its multiplier, and its target is given up as the multiplier nears `ceiling`.
    """

    name: str | None
    patterns: Incidence
    pattern_of: np.ndarray
    level_cell_count: int
    values: np.ndarray
    softness: np.ndarray
    ceiling: np.ndarray
    multipliers: np.ndarray
    total_cell: int

    BY_AREA: ClassVar = ("values", "multipliers")

    def targets(self, values: np.ndarray) -> Targets:
        return Targets(values, self.softness * np.sqrt(np.abs(values) + 1), self.ceiling)

    def factors(self, multipliers: np.ndarray) -> np.ndarray:
        """Returns the factor that these multipliers put on the weight of each pattern."""
        return _factors(self.patterns, np.ascontiguousarray(multipliers))


@kernel
def _factors(patterns: Incidence, multipliers: np.ndarray) -> np.ndarray:
    factors = np.zeros(len(patterns.starts) - 1)
    for pattern in range(len(factors)):
        factors[pattern] = math.exp(min(max(dot(patterns, pattern, multipliers), -200.0), 200.0))
    return factors


def cell_scales(rows: Incidence, tables: Sequence[Table]) -> np.ndarray:
    """Returns a scale for each cell, so that sums such as incomes can be weighed against counts.

    The scale of a sum is what a household typically adds to it, and the scale of a count is one.
    """
    cells = sum(table.size for table in tables)
    typical = np.bincount(rows.cells, np.abs(rows.amounts), cells) / np.maximum(np.bincount(rows.cells, None, cells), 1)
    is_sum = np.repeat([table.sum_of is not None for table in tables], [table.size for table in tables])
    return np.where(is_sum & (typical > 0), typical, 1.0)


def level_of(
    level_tables: list[Table], below: list[Table], sample: Sample, totals: np.ndarray, softness: float
) -> Level:
    """Builds the `Level` for these tables. `totals` is each area's number of households, or NaN."""
    tables = [*level_tables, *below]
    rows = household_incidence(sample, tables)
    scale, height = cell_scales(rows, tables), len(rows.starts) - 1
    private = sample.records.private
    total_amounts = [private] if private.all() else [private, np.ones(height)]
    with_totals = incidence(
        np.append(rows.rows, np.tile(np.arange(height), len(total_amounts))),
        np.append(rows.cells, len(scale) + np.arange(len(total_amounts)).repeat(height)),
        np.append(rows.amounts / scale[rows.cells], total_amounts),
        height,
    )
    unknown = [np.full((len(totals), table.size), np.nan) for table in below]
    no_targets = [np.full(len(totals), np.nan)] * (len(total_amounts) - 1)
    values = np.column_stack(
        [np.hstack([*(table.targets for table in level_tables), *unknown]) / scale, totals, *no_targets]
    )
    price = cell_costs(tables, tables).shortfall
    if any(table.margins is not None for table in tables):
        # The areas share their prices here, so each cell has its mean. The selection then uses each area's own.
        mean_certainty = np.concatenate([certainty(table, slice(None)).mean(axis=0) for table in tables])
        price = price * mean_certainty / mean_certainty.min()
    price = np.append(price, [_TOTAL_PRICE] * len(total_amounts))
    cells = sum(table.size for table in level_tables)
    ceiling = np.where((np.arange(len(price)) < cells) & bool(below), _UPPER_CEILING, _CEILING) * np.minimum(price, 4)
    ceiling[len(scale) :] = 1e3
    multipliers = np.zeros(values.shape)
    return Level(
        level_tables[0].level, *with_totals.merged(), cells, values, softness / price, ceiling, multipliers, len(scale)
    )
