"""The stage that gives households their areas at the crossing levels, where no table has settled them."""

from collections.abc import Iterator

import numpy as np

from popsmith.fitting.draws import generator
from popsmith.model.geography import Crossing
from popsmith.model.pieces import area_columns, areas_of, pieces_of, units_with_areas
from popsmith.model.population import Population
from popsmith.model.problem import Problem
from popsmith.model.table import Unit
from popsmith.stages.stage import Invalid, Stage, Update


class CrossingAreas(Stage):
    name, refilled = "crossing", "were given one that it does"

    @classmethod
    def create(cls, problem: Problem, update: Update | None) -> Stage | None:
        return cls(problem, update) if problem.geography.crossing else None

    @property
    def crossing(self) -> Crossing:
        assert self.problem.geography.crossing is not None
        return self.problem.geography.crossing

    @property
    def reads(self) -> frozenset[str]:
        return frozenset()

    @property
    def writes(self) -> dict[Unit, tuple[str, ...]]:
        return {"households": self.crossing.levels, "persons": self.crossing.levels}

    @property
    def not_copied(self) -> dict[Unit, tuple[str, ...]]:
        return {}

    def invalid(self, population: Population) -> Iterator[Invalid]:
        households, levels = population.units["households"], self.crossing.levels
        if all(level in households.frame.columns for level in levels):
            has_areas = np.all([households.frame[level].is_not_null().to_numpy() for level in levels], axis=0)
            reason = f"had a {' or '.join(levels)} that their {self.problem.geography.smallest} does not overlap"
            yield Invalid("households", has_areas & (pieces_of(self.crossing, population, "households") < 0), reason)

    def fill(self, population: Population) -> Population:
        for unit in units_with_areas(population):
            zones, pieces = population.units[unit].zone, pieces_of(self.crossing, population, unit)
            lacking = np.flatnonzero(pieces < 0)
            lacking = lacking[np.argsort(zones[lacking], kind="stable")]
            known = np.array([areas_of(self.crossing, level, population, unit) for level in self.crossing.levels])
            for rows in np.split(lacking, np.flatnonzero(np.diff(zones[lacking])) + 1) if len(lacking) else ():
                pieces[rows] = self._draw_pieces(int(zones[rows[0]]), unit, known[:, rows].T)
            for column in area_columns(self.crossing, pieces):
                population = population.with_column(unit, column)
        return population

    def _draw_pieces(self, zone: int, unit: Unit, known: np.ndarray) -> np.ndarray:
        """Shares agents among a zone's pieces by weight. `known` has their areas by level, which they keep, or -1."""
        crossing, drawn = self.crossing, np.zeros(len(known), np.int64)
        pieces = crossing.pieces_of(np.array([zone]))
        areas = np.array([crossing.pieces.parents[level][pieces] for level in crossing.levels]).T
        rng = generator(self.problem.settings.seed, f"crossing {unit}", self.problem.geography.zones[zone])
        for kept in np.unique(known, axis=0):
            rows = rng.permutation(np.flatnonzero((known == kept).all(axis=1)))
            agrees = ((areas == kept) | (kept < 0)).all(axis=1)
            ends = np.cumsum(crossing.weights[pieces] * (agrees if agrees.any() else 1))
            steps = (np.arange(len(rows)) + rng.random()) / len(rows)
            drawn[rows] = pieces[np.searchsorted(ends / ends[-1], steps, side="right").clip(max=len(pieces) - 1)]
        return drawn
