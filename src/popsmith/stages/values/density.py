"""A smooth distribution that has given shares in given bands, and draws from parts of it.

Band `a-b` is the interval from a up to b + 1, so that rounding a draw down gives a whole number of the band.
"""

import math
from typing import NamedTuple

import numpy as np

from popsmith.model.bands import Band

_STEPS = np.linspace(0, 1, 49)
"""The points of a band at which the distribution is worked out. It is linear between them."""

_TAIL_DEPTHS = 20 * _STEPS**2
"""The same for an open band, as minus the logarithm of the share that lies further out."""

_TAIL_KEPT = 0.999
"""The share of a tail that is drawn from. Beyond it, one household could outweigh its zone's total income."""

_PARETO_FROM = 100
"""An open band that starts here or above is taken for an amount, such as income, and one below for a count."""

_MIN_PARETO_INDEX = 2.0
"""The heaviest tail, whose mean is twice its start. Two bands of a rich zone can suggest one with no finite mean.
On the incomes of Utah's PUMS it gives a mean 6% too high above $200,000, and 2% too low above $100,000."""

_MAX_COUNT_SCALE, _MAX_COUNT_SCALE_SHARE = 1.5, 0.25
"""A count's tail falls by a factor of e within this many, or within this share of its start if that is more. Set by
judgement, so that '1+' has a mean near 2 and '65+' one near 80, however common the band is."""

_MAX_WIDTHS_TO_ZERO = 10
"""A band open below starts at zero, unless that is more than this many widths of the next band away, as for years."""

_SAMPLE_HALF_WEIGHT = 50
"""With this many of the sample's numbers in a band, their shape and the smooth one weigh the same. Fewer would repeat
the gaps of a thin sample, and more would ignore a real tail. Set by judgement."""


class Observed(NamedTuple):
    """A sample's numbers in ascending order, and the weight that lies before each and after the last."""

    numbers: np.ndarray
    weight_before: np.ndarray


class Distribution(NamedTuple):
    """A cumulative distribution function, linear between ascending `points`."""

    points: np.ndarray
    cumulative: np.ndarray

    def draw(self, low: np.ndarray, high: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """Turns uniform numbers into whole numbers, each from its `low` to its `high`."""
        start, end = (np.interp(edge, self.points, self.cumulative) for edge in (low, high + 1))
        is_open = np.isinf(low) | np.isinf(high)
        shares = np.where(is_open, uniform * _TAIL_KEPT + np.isinf(low) * (1 - _TAIL_KEPT), uniform)
        drawn = np.interp(start + shares * (end - start), self.cumulative, self.points)
        # A sample's band may lie beyond all the tables' bands, where nothing is known of the shape.
        beyond = (end <= start) & ~is_open
        drawn[beyond] = low[beyond] + uniform[beyond] * (high[beyond] + 1 - low[beyond])
        return np.clip(np.floor(drawn), low, high)


def distribution_of(bands: tuple[Band, ...], shares: np.ndarray, observed: Observed | None) -> Distribution:
    """Spreads positive `shares` over ascending bands that have no gaps.

    The density is linear in each half of a closed band. At an edge it is the harmonic mean of the two bands' mean
    densities, which keeps it continuous and never negative, or else that of the tail which starts there.
    """
    edges = np.array([*(band.low for band in bands), bands[-1].high + 1], float)
    next_width = edges[2] - edges[1] if len(bands) > 1 else math.inf
    if math.isinf(edges[0]) and 0 < edges[1] <= _MAX_WIDTHS_TO_ZERO * next_width:
        edges[0] = 0
    closed = np.isfinite(np.diff(edges))
    points, within = np.empty((2, len(bands), len(_STEPS)))
    within[~closed] = -np.expm1(-_TAIL_DEPTHS)
    end_densities = [math.nan, math.nan]
    if math.isinf(edges[0]):
        scale = next_width if math.isfinite(next_width) else _MAX_COUNT_SCALE
        points[0], within[0] = edges[1] - scale * _TAIL_DEPTHS[::-1], np.exp(-_TAIL_DEPTHS[::-1])
        end_densities[0] = shares[0] / scale
    if math.isinf(edges[-1]):
        points[-1], hazard = _upper_tail(edges, shares)
        end_densities[1] = shares[-1] * hazard
    if closed.any():
        starts, widths = edges[:-1][closed], np.diff(edges)[closed]
        points[closed] = starts[:, None] + widths[:, None] * _STEPS
        within[closed] = _closed_shapes(shares[closed] / widths, end_densities)
    if observed is not None:
        within = _blended(within, points, observed)
    cumulative = (np.cumsum(shares) - shares)[:, None] + shares[:, None] * within
    return Distribution(np.maximum.accumulate(points.ravel()), np.maximum.accumulate(cumulative.ravel()))


def _upper_tail(edges: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, float]:
    """Returns the points of the last band, and its density at its start as a share of the band.

    The tail goes on thinning at the rate at which the band before it thins the units that are left.
    """
    start, beyond = edges[-2], np.cumsum(shares[::-1])[::-1]
    thinning = np.log(beyond[:-1] / beyond[1:])
    if start >= _PARETO_FROM:
        positive = edges[:-2] > 0
        indices = thinning[positive] / np.log(edges[1:-1][positive] / edges[:-2][positive])
        # The index of real incomes is still rising at the last band, so its last rise is repeated.
        rise = max(np.diff(indices)[-1:].sum(), 0)
        index = max(indices[-1:].sum() + rise, _MIN_PARETO_INDEX)
        return start * np.exp(_TAIL_DEPTHS / index), index / start
    rates = thinning / np.diff(edges)[:-1]
    rate = max(rates[-1:].sum(), 1 / max(_MAX_COUNT_SCALE, _MAX_COUNT_SCALE_SHARE * start))
    return start + _TAIL_DEPTHS / rate, rate


def _closed_shapes(means: np.ndarray, end_densities: list[float]) -> np.ndarray:
    """Returns each closed band's cumulative shares at `_STEPS`. An end with no tail has a density of NaN."""
    at_edges = np.concatenate([end_densities[:1], 2 / (1 / means[:-1] + 1 / means[1:]), end_densities[1:]])
    left, right = np.minimum(at_edges[:-1] / means, 2), np.minimum(at_edges[1:] / means, 2)
    # With nothing beyond an end, the density is one straight line through the band.
    left = np.where(np.isnan(left), 2 - np.nan_to_num(right, nan=1), left)
    right = np.where(np.isnan(right), 2 - left, right)
    towards_end = np.abs(_STEPS[:-1] + _STEPS[1:] - 1)
    at_end = np.where(_STEPS[:-1] < 0.5, left[:, None], right[:, None])
    density = at_end * towards_end + (2 - (left + right) / 2)[:, None] * (1 - towards_end)
    shapes = np.zeros((len(means), len(_STEPS)))
    shapes[:, 1:] = np.cumsum(density, axis=1) / density.sum(axis=1, keepdims=True)
    return shapes


def _blended(within: np.ndarray, points: np.ndarray, observed: Observed) -> np.ndarray:
    """Moves each band's shape towards that of the sample's numbers in it, the further the more there are."""
    ranks = np.searchsorted(observed.numbers, points)
    weight = observed.weight_before[ranks] - observed.weight_before[ranks[:, :1]]
    records = ranks[:, -1:] - ranks[:, :1]
    trust = records / (records + _SAMPLE_HALF_WEIGHT)
    return (1 - trust) * within + trust * weight / np.where(records > 0, weight[:, -1:], 1)
