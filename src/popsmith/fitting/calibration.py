"""Calibrates weights to approximate means, by penalised entropy balancing on a dense matrix."""

import numpy as np

_MAX_STEPS, _MAX_HALVINGS, _TOLERANCE = 30, 20, 1e-7


def calibrated(start: np.ndarray, deviations: np.ndarray, softness: np.ndarray) -> np.ndarray:
    """Returns weights that add up to 1, are near `start` in entropy, and bring each deviation's mean near zero.

    `deviations` has a row for each target and a column for each weight. A mean is left off zero by its `softness`
    times its multiplier, in standard deviations, so targets that conflict share the miss and the weights stay finite.
    """
    start = start / start.sum()
    spread = np.sqrt(np.einsum("tw,tw,w->t", deviations, deviations, start))
    scaled = deviations / np.maximum(spread, 1e-9)[:, None]

    def tilted(multipliers: np.ndarray) -> tuple[np.ndarray, float]:
        """Returns the weights and the dual objective."""
        exponents = np.einsum("t,tw->w", multipliers, scaled)
        weights = start * np.exp(exponents - exponents.max())
        total = max(weights.sum(), 1e-300)
        return weights / total, np.log(total) + exponents.max() + softness @ multipliers**2 / 2

    multipliers = np.zeros(len(scaled))
    weights, objective = tilted(multipliers)
    for _ in range(_MAX_STEPS):
        means = np.einsum("tw,w->t", scaled, weights)
        gradient = means + softness * multipliers
        step = np.linalg.solve((scaled * weights) @ scaled.T - np.outer(means, means) + np.diag(softness), gradient)
        if gradient @ step < _TOLERANCE:
            break
        for _ in range(_MAX_HALVINGS):
            if (trial := tilted(multipliers - step))[1] < objective:
                multipliers, (weights, objective) = multipliers - step, trial
                break
            step /= 2
    return weights
