"""Splits a table's age bands among their age classes, so that a zone's age pyramid is smooth."""

import numpy as np

from popsmith.methods.assemble.age_assignment import smooth_pyramid
from popsmith.methods.assemble.tendencies import Ages
from popsmith.methods.common.space import AGE, Space


class Smoother:
    """Smooths the zone table of all persons by age that has the most bands, preferring a complete one."""

    def __init__(self, space: Space, ages: Ages, enabled: bool) -> None:
        self.ages, self.name, starts = ages, space.axes[AGE].name or "", ages.class_starts[:-1]
        candidates = [
            (table, dimension.bands)
            for table in space.problem.zone_tables
            if enabled and table.counts == "persons" and table.where is None and not table.cost.at_least
            if (dimension := table.dimension(self.name)) and dimension.bands
        ]
        candidates.sort(key=lambda pair: (pair[0].complete, len(pair[1])))
        self.table, bands = candidates[-1][0] if candidates else None, candidates[-1][1] if candidates else ()
        self.band = np.searchsorted([band.low for band in bands], starts, side="right") - 1
        self.listed = starts <= np.array([*(band.high for band in bands), -1])[self.band]
        self.same_band = (self.band[:, None] == self.band) & self.listed[:, None]
        self.is_split = self.listed & (self.same_band.sum(axis=0) > 1)

    def counts(self, zones: np.ndarray) -> np.ndarray:
        """Returns smoothed counts by zone and age class, with NaN where a class needs no smoothing."""
        if self.table is None or not self.is_split.any():
            return np.full((len(zones), len(self.band)), np.nan)
        ages, in_band = self.ages, self.table.margin(self.name, areas=zones)[:, self.band] * self.listed
        # With contiguous rows, one compilation of the kernel serves this call and that from `arrange_all`.
        rough = np.ascontiguousarray(self._split_bands(in_band, np.bincount(ages.class_of, ages.pyramid)))
        smooth = self._split_bands(
            in_band, np.array([np.bincount(ages.class_of, smooth_pyramid(ages, zone_counts)) for zone_counts in rough])
        )
        known = ~np.isnan(self.table.targets[zones]).any(axis=1, keepdims=True)
        return np.where(self.is_split & known, smooth, np.nan)

    def _split_bands(self, in_band: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Splits each band's count among its age classes, in proportion to `weights`."""
        return in_band * weights / np.maximum(weights @ self.same_band, 1e-300)
