"""Chooses a fraction of each zone's rows as they pass, so that a smaller fraction is part of a larger one."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from popsmith.fitting.draws import GOLDEN
from popsmith.fitting.groups import places_within

_HALVINGS = 60


def _quotas(sizes: np.ndarray, fraction: float, rng: np.random.Generator) -> np.ndarray:
    """Shares out the rounded total by a divisor method, under which no zone's quota falls as the total rises."""
    offsets, total = rng.random(len(sizes)), round(fraction * sizes.sum())
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if np.floor(middle * sizes + offsets).sum() < total else (low, middle)
    return np.floor(high * sizes + offsets)


class Sampler:
    """A systematic sample. Row k of a zone's n has the rank (start + k * step) mod n, and the lowest ranks are kept.

    The step is near n over the golden ratio, which spreads the sample evenly over the stored order.
    """

    def __init__(self, zones: Iterable[pl.Series], fraction: float, rng: np.random.Generator) -> None:
        """`zones` yields the zone of every row, as text, in pieces."""
        counts = pl.DataFrame(schema={"zone": pl.String, "size": pl.Int64})
        for piece in zones:
            rows = piece.to_frame("zone").with_columns(size=pl.lit(1, pl.Int64))
            counts = pl.concat([counts, rows]).group_by("zone").sum()
        counts = counts.sort("zone")
        self._zones, self._sizes = counts["zone"], counts["size"].to_numpy()
        self._quotas, self._starts = _quotas(self._sizes, fraction, rng), rng.integers(self._sizes)
        self._steps = np.rint(self._sizes * GOLDEN).astype(np.int64)
        while (shares_a_factor := np.gcd(self._steps, self._sizes) > 1).any():
            self._steps += shares_a_factor
        self._passed = np.zeros_like(self._sizes)

    def keeps(self, zones: pl.Series) -> np.ndarray:
        """Marks which of the next rows are in the sample."""
        zone = self._zones.search_sorted(zones).to_numpy().astype(np.int64)
        position = self._passed[zone] + places_within(zone)
        self._passed += np.bincount(zone, minlength=len(self._sizes))
        return (self._starts[zone] + position * self._steps[zone]) % self._sizes[zone] < self._quotas[zone]
