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
    """One attribute as one table divides it. `bands`, in rising order, are there for a numeric attribute."""

    name: str
    labels: tuple[str, ...]
    bands: tuple[Band, ...] | None = None

    def positions(self, columns: Columns) -> np.ndarray:
        if self.bands is None:
            return columns.positions(self.name, self.labels)
        numbers = columns.numbers(self.name)
        # Ages and sizes have few values, and looking them up is quicker than searching for each.
        few = len(numbers) and numbers.min() >= 0 and numbers.max() < len(numbers)
        if few and ((whole := numbers.astype(np.int64)) == numbers).all():
            return self._bands_of(np.arange(whole.max() + 1)).take(whole)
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

    BY_AREA: ClassVar = ("targets",)
    """The arrays of which a cluster's task is sent only its own zones' rows."""

    @property
    def size(self) -> int:
        return self.targets.shape[1]

    @property
    def listed(self) -> int:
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
            ", ".join(f"{d.name}={d.labels[at]}" for d, at in zip(self.dimensions, index, strict=True)) or "all"
            for index in np.ndindex(self.shape)
        ]
        return (*names, *[REST] * self.complete)

    def cells_of(self, columns: Columns) -> np.ndarray:
        """The cell of each unit, or -1."""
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
        """What each unit adds to its cell."""
        return np.ones(columns.length) if self.sum_of is None else columns.amount(self.sum_of)

    def margin(self, *names: str, areas: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The known targets, summed to zones by the named dimensions, in that order."""
        own = [dimension.name for dimension in self.dimensions]
        grid = np.nan_to_num(self.targets[areas, : self.listed]).reshape(-1, *self.shape)
        return np.einsum(grid, range(len(own) + 1), [0, *(own.index(name) + 1 for name in names)])


def known_sum(values: np.ndarray, targets: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Over the cells whose target is known. NumPy's nansum would copy the table."""
    return values.sum(axis=axis, where=~np.isnan(targets) if np.isnan(targets.sum()) else True)
