"""The stage that adds `NAME_value`, a number inside each unit's band, for attributes with `value = true`."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from popsmith.model.columns import Columns
from popsmith.model.population import Population
from popsmith.model.problem import Attribute, Problem
from popsmith.model.table import UNITS, Unit
from popsmith.stages.stage import Invalid, Stage, Update
from popsmith.stages.values.drawing import ValueDrawer


class Values(Stage):
    name = "values"
    refilled = "were given one that agrees"

    def __init__(self, problem: Problem, update: Update | None) -> None:
        super().__init__(problem, update)
        self.attributes = [attribute for attribute in problem.attributes.values() if attribute.has_value]
        self.drawers = {attribute.name: ValueDrawer(problem, attribute) for attribute in self.attributes}

    @classmethod
    def create(cls, problem: Problem, update: Update | None) -> Stage | None:
        return cls(problem, update) if any(a.has_value for a in problem.attributes.values()) else None

    @property
    def reads(self) -> frozenset[str]:
        return frozenset(self.drawers)

    @property
    def writes(self) -> dict[Unit, tuple[str, ...]]:
        return {unit: tuple(a.value_column for a in self.attributes if a.unit == unit) for unit in UNITS}

    def _present(self, population: Population) -> Iterator[tuple[Attribute, Columns, np.ndarray]]:
        """Yields each attribute that the population has, with its unit's columns and the numbers that it has so far."""
        by_unit = population.columns()
        for attribute in self.attributes:
            if (columns := by_unit.get(attribute.unit)) and attribute.name in columns.frame:
                numbers = np.full(columns.length, np.nan)
                if attribute.value_column in columns.frame:
                    low, high = columns.ranges(attribute.value_column)
                    numbers = np.where((low == high) & np.isfinite(low), low, np.nan)
                yield attribute, columns, numbers

    def invalid(self, population: Population) -> Iterator[Invalid]:
        for attribute, columns, numbers in self._present(population):
            low, high = columns.ranges(attribute.name)
            rows = ~np.isnan(numbers) & ~((numbers >= low) & (numbers < high + 1))
            reason = f"had a number in {attribute.value_column} that does not agree with their {attribute.name}"
            yield Invalid(attribute.unit, rows, reason, (attribute.value_column,))

    def fill(self, population: Population) -> Population:
        for attribute, columns, present in list(self._present(population)):
            drawer = self.drawers[attribute.name]
            numbers = drawer.filled(columns, population.units[attribute.unit].zone, present)
            series = pl.Series(numbers, nan_to_null=True)
            if not (drawer.has_fractions or (np.nan_to_num(numbers) % 1).any()):
                series = series.cast(pl.Int64)
            population = population.with_column(attribute.unit, series.alias(attribute.value_column))
        return population
