"""Divides a population into groups that stay or leave together: each household, then each person outside one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from popsmith.fitting.incidence import Incidence
from popsmith.measure.tabulation import owners_incidence
from popsmith.model.population import Population
from popsmith.model.table import Table, Unit


@dataclass(frozen=True)
class Groups:
    """A population's groups. `incidence` is what each adds to the cells of all the tables, concatenated."""

    population: Population
    group_of_agent: dict[Unit, np.ndarray]
    zone: np.ndarray
    incidence: Incidence
    cells: int

    @property
    def is_household(self) -> np.ndarray:
        return np.arange(len(self.zone)) < len(self.population.units["households"])

    def counts(self, zones: int, kept: np.ndarray | None = None) -> np.ndarray:
        """Tabulates the groups, or only the `kept` ones, by zone and cell."""
        rows = self.incidence.rows
        amounts = self.incidence.amounts if kept is None else self.incidence.amounts * kept[rows]
        return (
            np.bincount(self.zone[rows] * self.cells + self.incidence.cells, amounts, zones * self.cells).reshape(
                zones, -1
            )
            * 1.0
        )

    def by_zone(self, zones: int) -> list[np.ndarray]:
        return np.split(np.argsort(self.zone, kind="stable"), np.cumsum(np.bincount(self.zone, minlength=zones))[:-1])

    def agents(self, kept: np.ndarray) -> dict[Unit, np.ndarray]:
        """Turns a mask of groups into a mask of each unit's rows."""
        return {unit: kept[group_of_agent] for unit, group_of_agent in self.group_of_agent.items()}


def groups_of(population: Population, tables: Sequence[Table]) -> Groups:
    zone, group_of_agent = population.units["households"].zone, dict[Unit, np.ndarray]()
    for unit, agents in population.units.items():
        household = agents.within.get("households", np.arange(len(agents)))
        group_of_agent[unit] = np.where(household < 0, len(zone) + np.cumsum(household < 0) - 1, household)
        zone = np.append(zone, agents.zone[household < 0])
    incidence = owners_incidence(tables, population, group_of_agent, len(zone))
    return Groups(population, group_of_agent, zone, incidence, sum(table.size for table in tables))
