"""Builds from the rules those zones, such as a barracks, whose tables no mix of the pool's households can meet."""

from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.measure.tabulation import tabulate
from popsmith.methods.common.base import Synthesiser
from popsmith.model.country import KIN_LABELS, RELATION, Kin
from popsmith.model.population import Population, joined
from popsmith.model.problem import Problem

_MIN_GAIN_SHARE, _MIN_GAIN = 0.015, 5
"""A zone is built from the rules if that saves this share of its tables' counts, and this many. Less would trade more
zones' kinship for fit; on a twentieth of New South Wales, whose tables conflict, these leave most zones copied."""

_REBUILT = "zones fit their tables better without the country's simulated families, and were built from the rules"


class BestOfBoth:
    """Makes zones with `copier`, and takes `builder`'s where those fit clearly better."""

    def __init__(self, problem: Problem, copier: Synthesiser, builder: Synthesiser) -> None:
        self.tables, self.role, self.copier, self.builder = problem.zone_tables, problem.rules.role, copier, builder
        self.notes, self.independent_zones = copier.notes, copier.independent_zones
        self.lightest = min(table.cost.weight for table in self.tables)
        totals = sum(np.nansum(table.targets, axis=1) for table in self.tables)
        self.min_gain = np.maximum(_MIN_GAIN_SHARE * totals, _MIN_GAIN)

    def _errors(self, population: Population, zones: np.ndarray) -> np.ndarray:
        errors = np.zeros(len(zones))
        for table, counts in zip(self.tables, tabulate(self.tables, population, zones), strict=True):
            misses = table.targets[zones] - counts
            errors += np.nansum(misses.clip(0) if table.cost.at_least else abs(misses), axis=1) * table.cost.price
        return errors / self.lightest

    def make(self, zones: np.ndarray) -> Population:
        copied = self.copier.make(zones)
        limits = self._errors(copied, zones) - self.min_gain[zones]
        if not len(missed := zones[limits > 0]):
            return copied
        built = self.builder.make(missed)
        if not len(rebuilt := missed[self._errors(built, missed) < limits[limits > 0]]):
            return copied
        both = joined([copied.only(np.setdiff1d(zones, rebuilt)), self._like(built.only(rebuilt), copied)])
        return replace(_in_zone_order(both), events=Counter(copied.events) + Counter({_REBUILT: len(rebuilt)}))

    def _like(self, built: Population, copied: Population) -> Population:
        """Gives `built` the columns of `copied`. A member with the role "other" is taken to be no relative."""
        assert self.role is not None
        persons = built.units["persons"]
        roles = persons.frame[self.role].cast(pl.String).replace("other", KIN_LABELS[Kin.UNRELATED])
        built = built.with_column(
            "persons", roles.scatter(np.flatnonzero(persons.within["households"] < 0), None).alias(RELATION)
        )
        units = {}
        for unit, agents in built.units.items():
            columns = (
                agents.frame.get_column(name, default=pl.Series(name, [None] * len(agents)))
                .cast(pl.String if isinstance(dtype, pl.Enum) else dtype)
                .cast(dtype)
                for name, dtype in copied.units[unit].frame.schema.items()
            )
            units[unit] = replace(agents, frame=pl.DataFrame(list(columns)))
        return Population(units)


def _in_zone_order(population: Population) -> Population:
    order = {unit: np.argsort(agents.zone, kind="stable") for unit, agents in population.units.items()}
    households, persons = (agents.take(order[unit]) for unit, agents in population.units.items())
    new_row = np.append(np.argsort(order["households"]), -1)
    persons = replace(persons, within={"households": new_row[persons.within["households"]]})
    return Population({"households": households, "persons": persons})
