"""What it costs to miss a target. The solvers, the floor, `update` and the warnings all take it from here."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from popsmith.model.table import Table

EXACT_WEIGHT = 1000.0
"""A miss in an exact table costs this many times the table's weight. It is finite, as exact tables may conflict."""

PASSING_WEIGHT, CLOSING_WEIGHT = 0.3, 0.6
"""Factors on the price of a table of a higher level.

PASSING_WEIGHT applies in a zone that can pass its miss on to the next zone, and CLOSING_WEIGHT in the last zone of the
area. Both are below one, so that the smaller level prevails in a conflict.
"""


STANDARD_ERRORS_IN_MARGIN = 1.645
"""A 90% margin of error is this many standard errors."""


def certainty(table: "Table", areas: np.ndarray | slice) -> np.ndarray:
    """Returns the factor that its margin of error puts on the price of each cell in these areas: one for no margin.

    The square root keeps the factors within a range that the searches can handle.
    """
    if table.margins is None:
        return np.ones(table.targets[areas].shape)
    return (1 + table.margins[areas] / STANDARD_ERRORS_IN_MARGIN) ** -0.5


@dataclass(frozen=True)
class MissCost:
    """The cost of missing one of a table's cells.

    With `at_least`, the targets are lower bounds. `rounding` is the base to which the publisher rounded them.
    """

    weight: float = 1.0
    exact: bool = False
    rounding: int = 0
    at_least: bool = False

    @property
    def price(self) -> float:
        """The cost of falling short of a target by one."""
        return self.weight * (EXACT_WEIGHT if self.exact else 1.0)

    def is_violated(self, targets: np.ndarray, results: np.ndarray) -> bool:
        """Whether an exact table is missed. A fractional target is met by either of its roundings."""
        return self.exact and bool((np.abs(results - targets) >= 1).any())


@dataclass(frozen=True, eq=False)
class CellCosts:
    """The `MissCost` of each cell of several tables, concatenated, relative to the lowest reference table's weight.

    `shortfall` and `excess` are the prices of one too few and one too many. `weight` does not include EXACT_WEIGHT.
    """

    shortfall: np.ndarray
    excess: np.ndarray
    weight: np.ndarray
    exact: np.ndarray


def cell_costs(tables: Sequence["Table"], reference: Sequence["Table"], zone_level: str | None = None) -> CellCosts:
    """Returns the costs of the tables' cells, scaled so that the lowest weight among `reference` is one.

    With `zone_level`, the tables of other levels get CLOSING_WEIGHT, for a solver that takes whole areas at once.
    """
    costs, min_weight = [table.cost for table in tables], min(table.cost.weight for table in reference)

    def by_cell(values: list[float]) -> np.ndarray:
        return np.repeat(values, [table.size for table in tables])

    shortfall = by_cell([cost.price / min_weight for cost in costs])
    shortfall *= by_cell([1.0 if zone_level in (None, table.level) else CLOSING_WEIGHT for table in tables])
    return CellCosts(
        shortfall,
        shortfall * by_cell([not cost.at_least for cost in costs]),
        by_cell([cost.weight / min_weight for cost in costs]),
        by_cell([cost.exact for cost in costs]),
    )
