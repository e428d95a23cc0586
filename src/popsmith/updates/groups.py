"""A population as the units that stay or go whole: its households, and then its persons outside households."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from popsmith.fitting.incidence import Incidence
from popsmith.measure.tabulation import owners_incidence
from popsmith.model.population import Population
from popsmith.model.table import Table, Unit


@dataclass(frozen=True)
class Groups:
    """`owners` gives each agent's group, and `adds` what each group adds to the tables' cells, end to end."""

    population: Population
    owners: dict[Unit, np.ndarray]
    zone: np.ndarray
    adds: Incidence
    cells: int

    @property
    def private(self) -> np.ndarray:
        return np.arange(len(self.zone)) < len(self.population.units["households"])

    def counts(self, zones: int, kept: np.ndarray | None = None) -> np.ndarray:
        """By zone and cell."""
        rows = self.adds.rows
        amounts = self.adds.amounts if kept is None else self.adds.amounts * kept[rows]
        return (
            np.bincount(self.zone[rows] * self.cells + self.adds.cells, amounts, zones * self.cells).reshape(zones, -1)
            * 1.0
        )

    def by_zone(self, zones: int) -> list[np.ndarray]:
        return np.split(np.argsort(self.zone, kind="stable"), np.cumsum(np.bincount(self.zone, minlength=zones))[:-1])

    def agents(self, kept: np.ndarray) -> dict[Unit, np.ndarray]:
        return {unit: kept[own] for unit, own in self.owners.items()}


def groups_of(population: Population, tables: Sequence[Table]) -> Groups:
    zone, owners = population.units["households"].zone, dict[Unit, np.ndarray]()
    for unit, agents in population.units.items():
        home = agents.within.get("households", np.arange(len(agents)))
        owners[unit] = np.where(home < 0, len(zone) + np.cumsum(home < 0) - 1, home)
        zone = np.append(zone, agents.zone[home < 0])
    adds = owners_incidence(tables, population, owners, len(zone))
    return Groups(population, owners, zone, adds, sum(table.size for table in tables))
