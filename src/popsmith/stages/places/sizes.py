"""The distribution of the sizes of generated places."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.model.bands import parse_band
from popsmith.model.errors import InputError
from popsmith.read.files.finding import Files
from popsmith.read.project.distributions import stated_shares
from popsmith.read.words import is_total
from popsmith.stages.places.spec import SizesSpec

_PARETO_SHAPE = 2.0
"""Sizes in an open band have a Pareto tail. With this shape their mean is twice the band's lower end."""


class Sizes(NamedTuple):
    """The `shares` of places in bands from `low` to `high`, or else a log-normal distribution of this mean and sd."""

    low: np.ndarray
    high: np.ndarray
    shares: np.ndarray
    mean_and_sd: tuple[float, float] | None = None

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        if self.mean_and_sd:
            mean, sd = self.mean_and_sd
            variance = math.log1p((sd / mean) ** 2)
            sizes = np.rint(rng.lognormal(math.log(mean) - variance / 2, math.sqrt(variance), count))
        else:
            band, point = rng.choice(len(self.shares), count, p=self.shares), rng.random(count)
            low, high = self.low[band], self.high[band]
            # Small places are the more common, so sizes within a band are uniform in their logarithm.
            within = low * ((np.where(np.isinf(high), low, high) + 1) / low) ** point
            sizes = np.where(np.isinf(high), low * (1 - point) ** (-1 / _PARETO_SHAPE), within)
        return sizes.clip(1, 2**31).astype(np.int64)

    def covering(self, total: int, rng: np.random.Generator) -> np.ndarray:
        """Draws sizes until they add up to at least `total`."""
        sizes = self.draw(100, rng)
        while sizes.sum() < total:
            sizes = np.append(sizes, self.draw(len(sizes), rng))
        return sizes[: np.searchsorted(np.cumsum(sizes), total) + 1]


def read_sizes(spec: SizesSpec, place: str, files: Files) -> Sizes:
    if (stated := stated_shares(spec, place, files, "sizes")) is None:
        return Sizes(np.zeros(0), np.zeros(0), np.zeros(0), (spec.mean or 1, spec.sd or 0))
    source, rows = stated[0], []
    for label, share in sorted(stated[1]):
        if is_total(label) or math.isnan(share):
            continue
        if (band := parse_band(label)) is None:
            raise InputError(f"{source}: {label!r} is not a size or a band of sizes. Write it like '10-49' or '250+'.")
        if band.high >= 1 and share > 0:
            rows.append((max(band.low, 1), band.high, share))
    if not rows:
        raise InputError(f"{source}: no size of 1 or more has a share above zero. Give at least one.")
    low, high, shares = np.array(rows, float).T
    order = np.argsort(low)
    if len(twice := low[order][1:][low[order][1:] <= high[order][:-1]]):
        raise InputError(f"{source}: the size {twice[0]:g} is in two bands. Give bands that do not overlap.")
    return Sizes(low, high, shares / shares.sum())
