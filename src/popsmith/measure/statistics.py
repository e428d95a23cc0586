"""Measures of fit between a target table and a result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

SIGNIFICANCE = 0.05


@dataclass(frozen=True, eq=False)
class Measures:
    """Fit of a result to a target. The arrays have one value for each zone; the rest cover all zones together.

    `pgp` is the proportion of good predictions, `srmse` the root mean squared error over the mean target, and `apd`
    the mean absolute percentage deviation of the cells whose target is not zero. A `_pass` is the share of zones
    whose p-value is above 0.05, among those with any target or result.
    A figure that is undefined, as for a table of zeros, is NaN.
    """

    absolute_error: float
    pgp: float
    srmse: float
    apd: float
    chi_square: np.ndarray
    chi_square_p: np.ndarray
    chi_square_pass: float
    freeman_tukey: np.ndarray
    freeman_tukey_p: np.ndarray
    freeman_tukey_pass: float


def _ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom else math.nan


def measures_of(target: np.ndarray, result: np.ndarray, cells: int | None = None) -> Measures:
    """Both are zones by cells; NaN in either leaves a cell out. Only the first `cells` give degrees of freedom."""
    from scipy.special import chdtrc

    known = ~(np.isnan(target) | np.isnan(result))
    target, result = np.where(known, target, 0), np.where(known, result, 0)
    miss, positive = np.abs(result - target), target > 0
    relative = np.divide(miss, target, out=np.zeros(miss.shape), where=positive)
    chi_square = (relative * miss).sum(axis=1)
    freeman_tukey = 4 * ((np.sqrt(np.abs(target)) - np.sqrt(np.abs(result))) ** 2).sum(axis=1)
    listed, measured = known[:, :cells].sum(axis=1), ((target != 0) | (result != 0)).any(axis=1)
    chi_square_p = np.where(measured, chdtrc(np.maximum(positive.sum(axis=1) - 1, 1), chi_square), np.nan)
    freeman_tukey_p = np.where(measured, chdtrc(np.maximum(listed - 1, 1), freeman_tukey), np.nan)
    return Measures(
        absolute_error=float(miss.sum()),
        pgp=1 - _ratio(miss.sum(), 2 * target.sum()),
        srmse=_ratio(math.sqrt((miss**2).sum() * listed.sum()), target.sum()),
        apd=100 * _ratio(relative.sum(), positive.sum()),
        chi_square=chi_square,
        chi_square_p=chi_square_p,
        chi_square_pass=_ratio((chi_square_p > SIGNIFICANCE).sum(), measured.sum()),
        freeman_tukey=freeman_tukey,
        freeman_tukey_p=freeman_tukey_p,
        freeman_tukey_pass=_ratio((freeman_tukey_p > SIGNIFICANCE).sum(), measured.sum()),
    )


def interval(values: Sequence[float]) -> dict[str, float]:
    """The mean and its 95% confidence interval, by Student's t."""
    from scipy.special import stdtrit

    mean, count = float(np.mean(values)), len(values)
    reach = float(stdtrit(count - 1, 0.975) * np.std(values, ddof=1)) / math.sqrt(count) if count > 1 else math.nan
    return {"mean": mean, "low": mean - reach, "high": mean + reach}
