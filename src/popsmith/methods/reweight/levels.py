"""One level's tables, set out for balancing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from popsmith.fitting.compiled import kernel
from popsmith.fitting.entropy import Targets
from popsmith.fitting.incidence import Incidence, dot, incidence
from popsmith.methods.common.sampled import household_incidence
from popsmith.model.cost import cell_costs
from popsmith.model.sample import Sample
from popsmith.model.table import Table

_CEILING = 12.0
_UPPER_CEILING = 6.0
"""Lower than a zone's, so that the smaller level prevails in a conflict."""

_FIRM = 1e4


@dataclass
class Level:
    """Over the sample's distinct patterns: the level's own cells, those of the levels below, and every household.

    A higher level holds the cells of the levels below where they are, so that it changes only what they leave open.
    The last cell counts every row. If some stand in for persons outside households, the one before counts the others.
    """

    name: str | None
    patterns: Incidence
    pattern_of: np.ndarray
    own: int
    values: np.ndarray
    give: np.ndarray
    ceiling: np.ndarray
    prices: np.ndarray
    total_cell: int

    BY_AREA: ClassVar = ("values", "prices")

    def targets(self, values: np.ndarray) -> Targets:
        return Targets(values, self.give * np.sqrt(np.abs(values) + 1), self.ceiling)

    def factors(self, prices: np.ndarray) -> np.ndarray:
        """By pattern."""
        return _factors(self.patterns, np.ascontiguousarray(prices))


@kernel
def _factors(patterns: Incidence, prices: np.ndarray) -> np.ndarray:
    factors = np.zeros(len(patterns.starts) - 1)
    for pattern in range(len(factors)):
        factors[pattern] = math.exp(min(max(dot(patterns, pattern, prices), -200.0), 200.0))
    return factors


def cell_scales(rows: Incidence, tables: Sequence[Table]) -> np.ndarray:
    """For a sum, what a household typically adds, so that incomes can be weighed against counts; for a count, one."""
    cells = sum(table.size for table in tables)
    typical = np.bincount(rows.cells, np.abs(rows.amounts), cells) / np.maximum(np.bincount(rows.cells, None, cells), 1)
    is_sum = np.repeat([table.sum_of is not None for table in tables], [table.size for table in tables])
    return np.where(is_sum & (typical > 0), typical, 1.0)


def level_of(own: list[Table], below: list[Table], sample: Sample, totals: np.ndarray, give: float) -> Level:
    tables = [*own, *below]
    rows = household_incidence(sample, tables)
    scale, height = cell_scales(rows, tables), len(rows.starts) - 1
    private = sample.records.private
    counting = [private] if private.all() else [private, np.ones(height)]
    counted = incidence(
        np.append(rows.rows, np.tile(np.arange(height), len(counting))),
        np.append(rows.cells, len(scale) + np.arange(len(counting)).repeat(height)),
        np.append(rows.amounts / scale[rows.cells], counting),
        height,
    )
    unknown = [np.full((len(totals), table.size), np.nan) for table in below]
    free = [np.full(len(totals), np.nan)] * (len(counting) - 1)
    values = np.column_stack([np.hstack([*(table.targets for table in own), *unknown]) / scale, totals, *free])
    price = np.append(cell_costs(tables, tables).shortfall, [_FIRM] * len(counting))
    cells = sum(table.size for table in own)
    ceiling = np.where((np.arange(len(price)) < cells) & bool(below), _UPPER_CEILING, _CEILING) * np.minimum(price, 4)
    ceiling[len(scale) :] = 1e3
    prices = np.zeros(values.shape)
    return Level(own[0].level, *counted.merged(), cells, values, give / price, ceiling, prices, len(scale))
