"""Each level's weights in each zone of one sample area, fitted so that the levels agree on what they share."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from popsmith.fitting.raking import Map, listed_constraint, rake, rake_zones_together
from popsmith.methods.published.pritchard.links import Tie
from popsmith.model.settings import PritchardSettings
from popsmith.model.table import Unit

_TOLERANCE = 1e-5
_TILTS, _MOST_TILT = 30, 3.0
"""Rounds, and the logarithm of the greatest factor for one seat. Past that the parents' own tables forbid the seats."""


@dataclass(frozen=True)
class Target:
    """`cells` by sample row, `values` by area and cell, and `areas` by zone."""

    cells: np.ndarray
    values: np.ndarray
    areas: np.ndarray
    slack: float = 0.5


@dataclass
class AreaFit:
    """`rows` are the area's sample rows of each unit, which every array here is cut down to."""

    rows: dict[Unit, np.ndarray]
    start: dict[Unit, np.ndarray]
    own: dict[Unit, list[Target]]
    sizes: np.ndarray
    settings: PritchardSettings
    map: Map
    events: Counter[str]

    def weights(self, ties: list[Tie]) -> dict[Unit, np.ndarray]:
        """Zones by rows. As in the paper, the level above persons is fitted to both its neighbours."""
        units = list(self.rows)
        fitted = {
            unit: self._fitted(unit, self.own[unit], len(units) == 1) for unit in units if unit not in units[-2:-1]
        }
        if len(units) == 1:
            return fitted
        middle, lowest = units[-2:]
        shared = [self._from_parents(tie, fitted) for tie in ties if tie.child == middle]
        if self.own[lowest]:
            shared += [self._from_children(t, fitted) for t in ties if t.parent == middle and t.number.max() == 1]
        fitted[middle] = self._fitted(middle, [*shared, *self.own[middle]], True)
        if several := [tie for tie in ties if tie.parent == middle and tie.number.max() > 1 and self.own[lowest]]:
            self._tilt(fitted, several, [*shared, *self.own[middle]])
        shared = [self._from_parents(tie, fitted) for tie in ties if tie.child == lowest]
        fitted[lowest] = self._fitted(lowest, [*self.own[lowest], *shared], True)
        return fitted

    def _tilt(self, fitted: dict[Unit, np.ndarray], ties: list[Tie], margins: list[Target]) -> None:
        """Seats that a parent has several of are a sum, and no margin. So a parent's weight gets a factor for each of
        its seats, in turn with passes of IPF, until the seats are as many as the children.
        """
        weights, zones = fitted[ties[0].parent], np.arange(len(self.sizes))
        constraints = [listed_constraint(t.cells, t.values, t.areas, t.slack) for t in margins]
        wanted = [self._from_children(tie, fitted).values for tie in ties]
        tilts = [np.zeros((len(zones), tie.size + 1)) for tie in ties]
        for _ in range(min(self.settings.max_passes, _TILTS)):
            for tie, children, tilt in zip(ties, wanted, tilts, strict=True):
                keys, number = self._keys(tie)[0], tie.number[self.rows[tie.parent]]
                seats, squares = (self._by_key(tie, weights, keys, number**power) + 1e-12 for power in (1, 2))
                step = np.pad(np.nan_to_num(np.log(children / seats).clip(-1, 1)) * seats / squares, ((0, 0), (0, 1)))
                step = (tilt + step).clip(-_MOST_TILT, _MOST_TILT) - tilt
                tilt += step
                weights *= np.exp(step[:, keys] * number)
            rake(weights, constraints, _TOLERANCE, 1, self.map)
        rake(weights, constraints, _TOLERANCE, self.settings.max_passes, self.map)

    def _keys(self, tie: Tie) -> tuple[np.ndarray, np.ndarray]:
        return tie.keys[0][0][self.rows[tie.parent]], tie.keys[0][1][self.rows[tie.child]]

    def _by_key(self, tie: Tie, weights: np.ndarray, keys: np.ndarray, factor: np.ndarray | float) -> np.ndarray:
        return np.array([np.bincount(keys + 1, zone * factor, tie.size + 1)[1:] for zone in weights])

    def _from_parents(self, tie: Tie, fitted: dict[Unit, np.ndarray]) -> Target:
        parents, children = self._keys(tie)
        values = self._by_key(tie, fitted[tie.parent], parents, tie.number[self.rows[tie.parent]])
        values[:, ~np.isin(np.arange(tie.size), children)] = np.nan
        return Target(children, values, np.arange(len(values)))

    def _from_children(self, tie: Tie, fitted: dict[Unit, np.ndarray]) -> Target:
        parents, children = self._keys(tie)
        values = self._by_key(tie, fitted[tie.child], children, 1.0)
        values[:, ~(np.isin(np.arange(tie.size), parents) & np.isin(np.arange(tie.size), children))] = np.nan
        # Kept above zero, so that the parents' own tables can still be met.
        return Target(parents, np.maximum(values, 1e-9), np.arange(len(values)))

    def _fitted(self, unit: Unit, targets: list[Target], final: bool) -> np.ndarray:
        start, zones, passes = self.start[unit], len(self.sizes), self.settings.max_passes
        start = start * (self.sizes.sum() / max(start.sum(), 1e-300))
        only = np.zeros(1, np.int64)
        if self.settings.multizone and zones > 1 and targets:
            pooled = start[None].copy()
            summed = [listed_constraint(t.cells, t.values[np.unique(t.areas)].sum(axis=0)[None], only) for t in targets]
            rake(pooled, summed, _TOLERANCE, passes)
            margins = [listed_constraint(t.cells, t.values, t.areas, t.slack) for t in targets]
            weights, fit = rake_zones_together(pooled[0], zones, margins, _TOLERANCE, passes, self.map)
            statuses = [fit.status]
        else:
            weights = np.outer(self.sizes / max(self.sizes.sum(), 1e-300), start)

            def alone(zone: int) -> str:
                margins = [listed_constraint(t.cells, t.values[t.areas[zone]][None], only, t.slack) for t in targets]
                return rake(weights[zone : zone + 1], margins, _TOLERANCE, passes).status

            statuses = list(self.map(alone, range(zones)))
        self.events.update(f"fits of {unit} ended {status}" for status in statuses if final and status != "converged")
        return weights
