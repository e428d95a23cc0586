"""Gives one attribute's units their numbers: their own where they have one, and otherwise a draw in their band."""

import math

import numpy as np

from popsmith.fitting.draws import generator
from popsmith.methods.common.space import USUAL_OLDEST
from popsmith.model.columns import Columns
from popsmith.model.population import SIZE
from popsmith.model.problem import Attribute, Problem
from popsmith.stages.values.density import Observed, distribution_of
from popsmith.stages.values.zone_bands import Banding, bandings_of, bands_in

_REGION_UNITS = 25
"""The region's shares count as this many units in each zone. Fewer let a small zone's chance counts bend the curve,
and more hide what is special about the zone."""

_EMPTY_BAND = 0.01
"""The units given to a band that the whole region lacks, as a density must be positive."""


class ValueDrawer:
    """`has_fractions` says whether the sample's own numbers have any, which sets the column's type in all batches."""

    def __init__(self, problem: Problem, attribute: Attribute) -> None:
        self.problem, self.attribute = problem, attribute
        bandings, self.banding_of_zone = bandings_of(problem, attribute)
        self.bands = [banding.bands for banding in bandings]
        self.region_units = [_region_units(banding, attribute.name) for banding in bandings]
        numbers, weights = _sample_numbers(problem, attribute)
        self.has_fractions = bool((numbers % 1).any())
        order = np.flatnonzero(weights > 0)[np.argsort(numbers[weights > 0], kind="stable")]
        # A whole number stands at the middle of the interval that rounds down to it.
        observed = Observed(np.floor(numbers[order]) + 0.5, np.append(0, np.cumsum(weights[order])))
        self.observed = observed if len(order) else None

    def filled(self, columns: Columns, zones: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Returns the `present` numbers, with one added for each unit that has a band but no number."""
        low, high = self._possible(*columns.ranges(self.attribute.name))
        numbers = np.where(np.isnan(present) & (low == high), low, present)
        banded = np.flatnonzero(~np.isnan(low))
        banded = banded[np.argsort(zones[banded], kind="stable")]
        for rows in np.split(banded, np.flatnonzero(np.diff(zones[banded])) + 1):
            if (lacking := np.isnan(numbers[rows])).any():
                numbers[rows[lacking]] = self._drawn(int(zones[rows[0]]), low[rows], high[rows])[lacking]
        return numbers

    def _possible(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Closes the open ends that have a natural limit: zero, a size of one, and the oldest age."""
        name = self.attribute.name
        never_negative = all(band.high >= 0 and not -math.inf < band.low < 0 for band in self.attribute.bands or ())
        low = np.where(np.isinf(low) & never_negative, np.minimum(int(name == SIZE), high), low)
        if name == self.problem.rules.age:
            high = np.where(np.isinf(high), np.maximum(USUAL_OLDEST, low + 4), high)
        return low, high

    def _drawn(self, zone: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Draws for all of a zone's units, so that an update's newcomers do not repeat the first units' draws."""
        banding = self.banding_of_zone[zone]
        bands = self.bands[banding]
        positions = np.searchsorted([band.low for band in bands[1:]], low, side="right")
        units = np.bincount(positions, minlength=len(bands)) + self.region_units[banding]
        rng = generator(self.problem.settings.seed, "values", self.attribute.name, self.problem.geography.zones[zone])
        return distribution_of(bands, units / units.sum(), self.observed).draw(low, high, rng.random(len(low)))


def _region_units(banding: Banding, name: str) -> np.ndarray:
    """Returns `_REGION_UNITS` divided among the bands, as the table of counts with the most bands divides its own."""
    counts = np.zeros(len(banding.bands))
    tables = [table for table in banding.tables if table.sum_of is None]
    if table := max(tables, key=lambda table: (table.fitted, len(bands_in(table, name))), default=None):
        widths = np.array([band.high + 1 - band.low for band in banding.bands])
        # An open piece counts as the widest closed one.
        widths[np.isinf(widths)] = widths[np.isfinite(widths)].max(initial=1)
        for outer, count in zip(bands_in(table, name), table.margin(name).sum(axis=0), strict=True):
            pieces = widths * [outer.holds(band) for band in banding.bands]
            counts += count * pieces / pieces.sum()
    return _REGION_UNITS * counts / (counts.sum() or 1) + _EMPTY_BAND


def _sample_numbers(problem: Problem, attribute: Attribute) -> tuple[np.ndarray, np.ndarray]:
    """Returns the exact numbers that the sample has for the attribute, and their weights."""
    sample = problem.sample
    agents = sample.records.units.get(attribute.unit) if sample else None
    if sample is None or agents is None or attribute.name not in agents.frame:
        return np.zeros(0), np.zeros(0)
    low, high = Columns(agents.frame, len(agents)).ranges(attribute.name)
    weights = sample.weights(attribute.unit)
    if agents.weight is None and "households" in agents.within:
        weights = sample.weights("households")[agents.within["households"]]
    return low[low == high], weights[low == high]
