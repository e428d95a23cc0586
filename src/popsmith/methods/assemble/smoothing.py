"""Where an age band holds several age classes, the counts that keep a zone's pyramid smooth across them."""

import numpy as np

from popsmith.methods.assemble.age_assignment import smooth_pyramid
from popsmith.methods.assemble.tendencies import Ages
from popsmith.methods.common.space import AGE, Space


class Smoother:
    def __init__(self, space: Space, ages: Ages, wanted: bool) -> None:
        self.ages, self.name, starts = ages, space.axes[AGE].name or "", ages.class_starts[:-1]
        everyone = [
            (table, dimension.bands)
            for table in space.problem.zone_tables
            if wanted and table.counts == "persons" and table.where is None and not table.cost.at_least
            if (dimension := table.dimension(self.name)) and dimension.bands
        ]
        everyone.sort(key=lambda pair: (pair[0].complete, len(pair[1])))
        self.table, bands = everyone[-1][0] if everyone else None, everyone[-1][1] if everyone else ()
        self.band = np.searchsorted([band.low for band in bands], starts, side="right") - 1
        self.listed = starts <= np.array([*(band.high for band in bands), -1])[self.band]
        self.same_band = (self.band[:, None] == self.band) & self.listed[:, None]
        self.cut = self.listed & (self.same_band.sum(axis=0) > 1)

    def counts(self, zones: np.ndarray) -> np.ndarray:
        """Zones by age classes; NaN where a class needs no help."""
        if self.table is None or not self.cut.any():
            return np.full((len(zones), len(self.band)), np.nan)
        ages, in_band = self.ages, self.table.margin(self.name, areas=zones)[:, self.band] * self.listed
        rough = self._shared(in_band, np.bincount(ages.class_of, ages.pyramid))
        smooth = self._shared(
            in_band, np.array([np.bincount(ages.class_of, smooth_pyramid(ages, own)) for own in rough])
        )
        known = ~np.isnan(self.table.targets[zones]).any(axis=1, keepdims=True)
        return np.where(self.cut & known, smooth, np.nan)

    def _shared(self, in_band: np.ndarray, mass: np.ndarray) -> np.ndarray:
        return in_band * mass / np.maximum(mass @ self.same_band, 1e-300)
