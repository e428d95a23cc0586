"""Bounds on a household's copies over all zones, handed down to batches and then to zones."""

from dataclasses import dataclass

import numpy as np

from popsmith.fitting.draws import GOLDEN
from popsmith.model.sample import Sample

UNBOUNDED = 1 << 40


def whole_bounds(
    sample: Sample, usable: np.ndarray, wanted: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """`wanted` is each sample area's number of households."""
    assert sample.lower is not None and sample.upper is not None
    areas = sample.records.units["households"].zone
    upper = np.floor(np.minimum(sample.upper, UNBOUNDED) + 1e-9) * usable
    lower = np.minimum(np.ceil(sample.lower - 1e-9), upper)
    crowded = (np.bincount(areas, lower, len(wanted)) > wanted)[areas]
    if (lower > sample.lower)[crowded].any():
        notes.append("Rounding the least weights up would give more households than the tables have, so they go down.")
    return np.where(crowded, np.minimum(np.floor(sample.lower + 1e-9), upper), lower), upper


def _owed(bound: np.ndarray, fraction: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """That fraction of the bound. Rows round at different points, so that no one zone takes all the rounding."""
    return np.where(fraction > 1 - 1e-9, bound, np.floor(bound * fraction + rows * GOLDEN % 1)).astype(np.int64)


@dataclass
class Allowance:
    """What one batch has left of the bounds on one sample area's households."""

    rows: np.ndarray
    least: np.ndarray
    most: np.ndarray
    expected: np.ndarray
    zones: int

    def __post_init__(self) -> None:
        self.so_far, self.used = np.zeros(len(self.rows)), np.zeros(len(self.rows), np.int64)

    def for_zone(self, weights: np.ndarray, households: int) -> tuple[np.ndarray, np.ndarray]:
        """The least and most copies for the next zone, leaving enough for those to come."""
        self.so_far += weights
        self.zones -= 1
        done = np.divide(self.so_far, self.expected, out=np.zeros(len(weights)), where=self.expected > 0)
        done = np.minimum(done, 1) if self.zones else np.ones(len(weights))
        reserved = (np.minimum(self.expected, self.most) * (1 - done)).astype(np.int64)
        least = np.maximum(_owed(self.least, done, self.rows) - self.used, 0) if self.least.any() else self.least
        if self.zones and least.any():
            least = np.diff(np.minimum(np.cumsum(least), households), prepend=0)
        return least, np.maximum(self.most - self.used - reserved, least)


def split_bounds(
    lower: np.ndarray, upper: np.ndarray, rows: np.ndarray, expected: list[np.ndarray]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The least and most copies of these rows for each batch, in proportion to what it is expected to use."""
    shares = np.array([weights + 1e-9 * weights.mean() + 1e-300 for weights in expected])
    done = np.cumsum(shares, axis=0) / shares.sum(axis=0)
    least = np.diff(_owed(lower[rows], done, rows), axis=0, prepend=0)
    spare = np.diff(_owed(upper[rows] - lower[rows], done, rows), axis=0, prepend=0)
    return list(zip(least, least + spare, strict=True))
