"""Carries an old population's places through an update whose project no longer has their section."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from popsmith.model.population import Population
from popsmith.model.problem import Problem
from popsmith.model.table import Unit
from popsmith.stages.homes.buildings import rows_with_ids
from popsmith.stages.homes.columns import X, Y
from popsmith.stages.places.kinds import GENERATED, TABLE_PREFIX
from popsmith.stages.stage import Stage, Update


class FormerPlaces(Stage):
    """Those who stay keep their place. Newcomers get none, as that of the person whom they copy may be full."""

    name, needs_whole_region = "former places", True
    update: Update

    @classmethod
    def create(cls, problem: Problem, update: Update | None) -> Stage | None:
        return stage if update and "persons" in update.removed and (stage := cls(problem, update)).kinds else None

    @property
    def kinds(self) -> list[str]:
        current = {kind.name for kind in self.problem.sections.get("places", ())}
        return [name for name in self.update.record.get("places", ()) if name not in current]

    @property
    def reads(self) -> frozenset[str]:
        return frozenset()

    @property
    def writes(self) -> dict[Unit, tuple[str, ...]]:
        names = [f"{kind}_{ending}" for kind in self.kinds for ending in ("id", "x", "y", "km", "zone", "group")]
        if not any(kind.is_residence for kind in self.problem.sections.get("places", ())):
            names += [X, Y]
        return {"persons": tuple(name for name in names if name in self.update.removed["persons"].columns)}

    @property
    def tables(self) -> tuple[str, ...]:
        return tuple(TABLE_PREFIX + kind for kind in self.kinds)

    def record(self) -> dict[str, Any]:
        return {"places": self.kinds, GENERATED: list(self.update.record.get(GENERATED, ()))}

    def fill(self, population: Population) -> Population:
        tables, events = dict(population.tables), Counter(population.events)
        frames = (population.units["persons"].frame, self.update.untouched["persons"])
        for kind, name in zip(self.kinds, self.tables, strict=True):
            event = f"new households have no {kind}_id, as the project has no [places.{kind}] section"
            events[event] += self.update.newcomers
            if (table := tables.get(name)) is not None:
                rows = [rows_with_ids(table["id"], frame[f"{kind}_id"]) for frame in frames if f"{kind}_id" in frame]
                counts = np.bincount(np.concatenate([[-1], *rows]) + 1, minlength=len(table) + 1)[1:]
                tables[name] = table.with_columns(persons=pl.Series(counts))
        return replace(population, tables=tables, events=events)
