"""The upper tail of the chi-square distribution.

Every run needs it, and importing SciPy's takes 0.2 s, which adds 12% to the benchmark on calm.
"""

import math

import numpy as np

_TERMS_AT_ONCE = 1 << 15


def chi_square_tail(degrees_of_freedom: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the probability of exceeding each value. For whole degrees of freedom it is a finite series."""
    halves, tails = np.clip(values / 2, 1e-300, 1e300), np.zeros(len(values))
    for degrees in set(degrees_of_freedom.tolist()):
        rows, powers = np.flatnonzero(degrees_of_freedom == degrees), np.arange(degrees % 2 / 2, degrees / 2)
        log_factorials = np.array([math.lgamma(power + 1) for power in powers])
        for part in np.array_split(rows, min(len(rows) * len(powers) // _TERMS_AT_ONCE + 1, len(rows))):
            half = halves[part, None]
            tails[part] = np.exp(powers * np.log(half) - half - log_factorials).sum(axis=1)
        if degrees % 2:
            tails[rows] += list(map(math.erfc, np.sqrt(halves[rows]).tolist()))
    return np.minimum(tails, 1)
