"""Gives newcomers the homes of the households that left, when a population with homes is updated without [homes]."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from popsmith.fitting.groups import places_within
from popsmith.model.population import Population
from popsmith.model.problem import Problem
from popsmith.model.table import Unit
from popsmith.stages.homes.columns import HOME_COLUMNS, X
from popsmith.stages.stage import Stage, Update

_NO_HOME = "new households have no home, as the project has no [homes] section"


class VacatedHomes(Stage):
    name = "homes"
    update: Update

    @classmethod
    def create(cls, problem: Problem, update: Update | None) -> Stage | None:
        has_homes = update is not None and not set(HOME_COLUMNS).isdisjoint(update.removed["households"].columns)
        return cls(problem, update) if has_homes else None

    @property
    def reads(self) -> frozenset[str]:
        return frozenset()

    @property
    def writes(self) -> dict[Unit, tuple[str, ...]]:
        present = self.update.removed["households"].columns
        return {"households": tuple(name for name in HOME_COLUMNS if name in present)}

    def fill(self, population: Population) -> Population:
        households, vacated = population.units["households"], self.update.removed["households"]
        names, first = self.writes["households"], len(households) - self.update.newcomers
        # Newcomers who were copied from a sample may have such columns of their own.
        blank = households.frame[first:].select(pl.all_horizontal(pl.col(names).is_null())).to_series().to_numpy()
        rows = first + np.flatnonzero(blank)
        source = self._vacated_row(households.zone[rows])
        for name in names:
            column = households.frame[name].cast(vacated[name].dtype, strict=False)
            population = population.with_column("households", column.scatter(rows, vacated[name].gather(source)))
        homeless = population.units["households"].frame[first:][X].null_count() if X in names else 0
        return replace(population, events=Counter(population.events) + Counter({_NO_HOME: homeless}))

    def _vacated_row(self, zones: np.ndarray) -> pl.Series:
        """The first newcomer of a zone takes the home of the first household that left it, and so on."""
        geography, vacated = self.problem.geography, self.update.removed["households"]
        codes = vacated.get_column(
            geography.smallest, default=pl.Series([geography.zones[0]] * len(vacated), dtype=pl.String)
        )
        vacancies = (
            pl.DataFrame({"zone": codes}).with_row_index().with_columns(turn=pl.int_range(pl.len()).over("zone"))
        )
        newcomers = pl.DataFrame({"zone": pl.Series(geography.zones).gather(zones), "turn": places_within(zones)})
        return newcomers.join(vacancies, on=["zone", "turn"], how="left", maintain_order="left")["index"]

    def record(self) -> dict[str, Any]:
        return {key: value for key, value in self.update.record.items() if key == "crs"}
