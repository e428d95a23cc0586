"""A table: what it counts, its cells, and their targets zone by zone."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from popsmith.model.bands import Band
from popsmith.model.columns import Columns
from popsmith.model.cost import MissCost
from popsmith.model.expression import Expression

Unit = Literal["households", "families", "persons"]
UNITS: tuple[Unit, ...] = ("households", "families", "persons")
REST = "(any other)"
IN_HOUSEHOLD = "in_household"
"""False for a person outside households, and in a sample for the row that stands in for that person's household."""


@dataclass(frozen=True)
class Dimension:
    """An attribute, with the labels that one table uses for it. A numeric one has `bands`, in ascending order."""

    name: str
    labels: tuple[str, ...]
    bands: tuple[Band, ...] | None = None

    def positions(self, columns: Columns) -> np.ndarray:
        """Returns the position of each unit's label or band, or -1."""
        if self.bands is None:
            return columns.positions(self.name, self.labels)
        numbers = columns.numbers(self.name)
        # Ages and sizes have few values, and looking them up is quicker than searching for each.
        use_lookup = len(numbers) and numbers.min() >= 0 and numbers.max() < len(numbers)
        if use_lookup and ((integers := numbers.astype(np.int64)) == numbers).all():
            return self._bands_of(np.arange(integers.max() + 1)).take(integers)
        return self._bands_of(numbers)

    def _bands_of(self, numbers: np.ndarray) -> np.ndarray:
        lows, highs = np.array(self.bands, float).T
        found = np.searchsorted(lows, numbers, side="right") - 1
        return np.where((found >= 0) & (numbers < highs[found] + 1), found, -1)


@dataclass(frozen=True, eq=False)
class Table:
    """Cells are the product of `dimensions`, or else one for each of `conditions`. A unit is in one cell at most.

    A `complete` table has one more cell, with target zero, for units of its universe that no listed cell takes.
    `targets` has a row for each zone of `level` (one row when that is None), and NaN where a cell is unknown.
    `margins` are the targets' 90% margins of error, with zero for a certain count. `area_weights` multiply the price
    of each row.
    """

    name: str
    counts: Unit
    level: str | None
    targets: np.ndarray
    dimensions: tuple[Dimension, ...] = ()
    conditions: dict[str, Expression] = field(default_factory=dict)
    where: Expression | None = None
    sum_of: Expression | None = None
    complete: bool = False
    cost: MissCost = MissCost()
    fitted: bool = True
    total_of: str | None = None
    margins: np.ndarray | None = None
    area_weights: np.ndarray | None = None
    scaled: bool = False

    BY_AREA: ClassVar = ("targets", "margins")
    """The arrays with a row for each area. A task on a cluster is sent only the rows of its own zones."""

    @property
    def size(self) -> int:
        """The number of cells, including the extra cell of a `complete` table."""
        return self.targets.shape[1]

    @property
    def listed(self) -> int:
        """The number of cells, without the extra cell of a `complete` table."""
        return self.size - self.complete

    @property
    def total(self) -> float:
        return float(known_sum(self.targets, self.targets))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(dimension.labels) for dimension in self.dimensions)

    @property
    def scored(self) -> bool:
        """Whether its misses add to the reported error. A published total would count a miss twice."""
        return self.fitted and self.total_of is None and self.sum_of is None

    @property
    def expressions(self) -> list[Expression]:
        return [e for e in (self.where, self.sum_of, *self.conditions.values()) if e is not None]

    @property
    def attributes(self) -> frozenset[str]:
        return frozenset(d.name for d in self.dimensions).union(*(e.columns for e in self.expressions))

    def dimension(self, name: str | None) -> Dimension | None:
        return next((dimension for dimension in self.dimensions if dimension.name == name), None)

    @cached_property
    def cell_names(self) -> tuple[str, ...]:
        if self.conditions:
            return tuple(self.conditions)
        names = [
            ", ".join(f"{d.name}={d.labels[position]}" for d, position in zip(self.dimensions, index, strict=True))
            or "all"
            for index in np.ndindex(self.shape)
        ]
        return (*names, *[REST] * self.complete)

    def cells_of(self, columns: Columns) -> np.ndarray:
        """Returns the cell of each unit, or -1 if the table does not count it."""
        cells = np.full(columns.length, -1 if self.conditions else 0)
        for cell, condition in enumerate(self.conditions.values()):
            cells[columns.holds(condition)] = cell
        unlisted = np.zeros(columns.length, bool)
        for dimension in self.dimensions:
            positions = dimension.positions(columns)
            cells = cells * len(dimension.labels) + positions
            unlisted |= positions < 0
        cells[unlisted] = self.listed if self.complete else -1
        if self.where is not None:
            cells[~columns.holds(self.where)] = -1
        if self.counts == "households" and IN_HOUSEHOLD in columns.frame.columns:
            cells[columns.numbers(IN_HOUSEHOLD) == 0] = -1
        return cells

    def amounts_of(self, columns: Columns) -> np.ndarray:
        """Returns what each unit adds to its cell: one, or its value of `sum_of`."""
        return np.ones(columns.length) if self.sum_of is None else columns.amount(self.sum_of)

    def margin(self, *names: str, areas: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Sums the known targets over the other dimensions. The axes are the areas, and then `names` in order."""
        dimension_names = [dimension.name for dimension in self.dimensions]
        grid = np.nan_to_num(self.targets[areas, : self.listed]).reshape(-1, *self.shape)
        return np.einsum(
            grid, range(len(dimension_names) + 1), [0, *(dimension_names.index(name) + 1 for name in names)]
        )


def known_sum(values: np.ndarray, targets: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Sums `values` over the cells whose target is known. NumPy's nansum would copy the table."""
    return values.sum(axis=axis, where=~np.isnan(targets) if np.isnan(targets.sum()) else True)
