"""Fits each unit's weights in the zones of one sample area by IPF, so that linked units agree on shared attributes."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from popsmith.fitting.raking import Map, listed_constraint, rake, rake_zones_together
from popsmith.methods.published.pritchard.links import EncodedLink
from popsmith.model.settings import PritchardSettings
from popsmith.model.table import Unit

_TOLERANCE = 1e-5
_TILT_ROUNDS, _MAX_TILT = 30, 3.0
"""The rounds of exponential tilting, and the logarithm of the largest factor for one slot. If a larger factor is
needed, the parents' own tables rule out that number of slots."""


@dataclass(frozen=True)
class Target:
    """One margin for IPF. `cells` is by sample row, `values` by area and cell, and `areas` by zone."""

    cells: np.ndarray
    values: np.ndarray
    areas: np.ndarray
    slack: float = 0.5


@dataclass
class AreaFit:
    """The fit of one sample area. `rows` are its sample rows of each unit, and every array here covers only those."""

    rows: dict[Unit, np.ndarray]
    start: dict[Unit, np.ndarray]
    unit_targets: dict[Unit, list[Target]]
    sizes: np.ndarray
    settings: PritchardSettings
    map: Map
    events: Counter[str]

    def weights(self, links: list[EncodedLink]) -> dict[Unit, np.ndarray]:
        """Returns weights by zone and row. As in the paper, the unit above persons is fitted to both its neighbours."""
        units = list(self.rows)
        fitted = {
            unit: self._fit_unit(unit, self.unit_targets[unit], len(units) == 1)
            for unit in units
            if unit not in units[-2:-1]
        }
        if len(units) == 1:
            return fitted
        middle, lowest = units[-2:]
        shared = [self._from_parents(link, fitted) for link in links if link.child == middle]
        if self.unit_targets[lowest]:
            shared += [self._from_children(t, fitted) for t in links if t.parent == middle and t.number.max() == 1]
        fitted[middle] = self._fit_unit(middle, [*shared, *self.unit_targets[middle]], True)
        if multi_slot_links := [
            link for link in links if link.parent == middle and link.number.max() > 1 and self.unit_targets[lowest]
        ]:
            self._tilt(fitted, multi_slot_links, [*shared, *self.unit_targets[middle]])
        shared = [self._from_parents(link, fitted) for link in links if link.child == lowest]
        fitted[lowest] = self._fit_unit(lowest, [*self.unit_targets[lowest], *shared], True)
        return fitted

    def _tilt(self, fitted: dict[Unit, np.ndarray], links: list[EncodedLink], margins: list[Target]) -> None:
        """Adjusts the parents' weights by exponential tilting, until they have as many slots as there are children.

        When a parent has several slots of one link, their number is a sum and not a margin, so IPF alone cannot fit it.
        Instead the parent's weight gets a factor for each of its slots, alternating with passes of IPF.
        """
        weights, zones = fitted[links[0].parent], np.arange(len(self.sizes))
        constraints = [listed_constraint(t.cells, t.values, t.areas, t.slack) for t in margins]
        wanted = [self._from_children(link, fitted).values for link in links]
        tilts = [np.zeros((len(zones), link.size + 1)) for link in links]
        for _ in range(min(self.settings.max_passes, _TILT_ROUNDS)):
            for link, children, tilt in zip(links, wanted, tilts, strict=True):
                keys, number = self._keys(link)[0], link.number[self.rows[link.parent]]
                slots, squares = (self._by_key(link, weights, keys, number**power) + 1e-12 for power in (1, 2))
                step = np.pad(np.nan_to_num(np.log(children / slots).clip(-1, 1)) * slots / squares, ((0, 0), (0, 1)))
                step = (tilt + step).clip(-_MAX_TILT, _MAX_TILT) - tilt
                tilt += step
                weights *= np.exp(step[:, keys] * number)
            rake(weights, constraints, _TOLERANCE, 1, self.map)
        rake(weights, constraints, _TOLERANCE, self.settings.max_passes, self.map)

    def _keys(self, link: EncodedLink) -> tuple[np.ndarray, np.ndarray]:
        """Returns the strictest keys of the area's parents and of its children."""
        return link.keys[0][0][self.rows[link.parent]], link.keys[0][1][self.rows[link.child]]

    def _by_key(
        self, link: EncodedLink, weights: np.ndarray, keys: np.ndarray, factor: np.ndarray | float
    ) -> np.ndarray:
        """Sums `weights` times `factor` by zone and key."""
        return np.array([np.bincount(keys + 1, zone * factor, link.size + 1)[1:] for zone in weights])

    def _from_parents(self, link: EncodedLink, fitted: dict[Unit, np.ndarray]) -> Target:
        """Returns a margin for the children: the number of slots that the fitted parents have for each key."""
        parents, children = self._keys(link)
        values = self._by_key(link, fitted[link.parent], parents, link.number[self.rows[link.parent]])
        values[:, ~np.isin(np.arange(link.size), children)] = np.nan
        return Target(children, values, np.arange(len(values)))

    def _from_children(self, link: EncodedLink, fitted: dict[Unit, np.ndarray]) -> Target:
        """Returns a margin for the parents: the number of fitted children with each key."""
        parents, children = self._keys(link)
        values = self._by_key(link, fitted[link.child], children, 1.0)
        values[:, ~(np.isin(np.arange(link.size), parents) & np.isin(np.arange(link.size), children))] = np.nan
        # Kept above zero, so that the parents' own tables can still be met.
        return Target(parents, np.maximum(values, 1e-9), np.arange(len(values)))

    def _fit_unit(self, unit: Unit, targets: list[Target], final: bool) -> np.ndarray:
        """Fits one unit's weights to the margins by IPF. Only a `final` fit reports a failure to converge."""
        start, zones, passes = self.start[unit], len(self.sizes), self.settings.max_passes
        start = start * (self.sizes.sum() / max(start.sum(), 1e-300))
        single_area = np.zeros(1, np.int64)
        if self.settings.multizone and zones > 1 and targets:
            pooled = start[None].copy()
            summed = [
                listed_constraint(t.cells, t.values[np.unique(t.areas)].sum(axis=0)[None], single_area) for t in targets
            ]
            rake(pooled, summed, _TOLERANCE, passes)
            margins = [listed_constraint(t.cells, t.values, t.areas, t.slack) for t in targets]
            weights, fit = rake_zones_together(pooled[0], zones, margins, _TOLERANCE, passes, self.map)
            statuses = [fit.status]
        else:
            weights = np.outer(self.sizes / max(self.sizes.sum(), 1e-300), start)

            def fit_zone(zone: int) -> str:
                margins = [
                    listed_constraint(t.cells, t.values[t.areas[zone]][None], single_area, t.slack) for t in targets
                ]
                return rake(weights[zone : zone + 1], margins, _TOLERANCE, passes).status

            statuses = list(self.map(fit_zone, range(zones)))
        self.events.update(f"fits of {unit} ended {status}" for status in statuses if final and status != "converged")
        return weights
