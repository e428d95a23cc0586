"""A multinomial logit on categorical factors, under a Gaussian prior that a thin sample can lean on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import kernel

_MOST_STEPS = 100
_EVEN_SHARE = 0.25
"""Of the prior's variance, what is spread evenly over the labels. The rest follows how a first fit has them differ."""


class Logit(NamedTuple):
    """`coefficients` go by all factors' levels end to end. `scores` line the labels up as they differ most."""

    coefficients: np.ndarray
    scores: np.ndarray


@kernel
def chances_of(coefficients: np.ndarray, levels: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Units by labels. `levels` goes by factor and unit, and gives rows of `coefficients`."""
    chances = np.zeros(offsets.shape)
    for unit in range(len(chances)):
        total = 0.0
        for label in range(offsets.shape[1]):
            exponent = offsets[unit, label]
            for factor in range(len(levels)):
                exponent += coefficients[levels[factor, unit], label]
            chances[unit, label] = np.exp(exponent)
            total += chances[unit, label]
        for label in range(offsets.shape[1]):
            chances[unit, label] /= total
    return chances


def fit_logit(
    levels: np.ndarray,
    bases: Sequence[np.ndarray],
    observed: np.ndarray,
    weights: np.ndarray,
    offsets: np.ndarray,
    once: bool = False,
) -> Logit:
    """A factor's coefficients are its basis, of levels by terms, times terms that are standard normal beforehand.

    `observed` goes by unit and label. Labels such as bands of income mostly move together, in one or two ways.
    A first fit finds these, and unless it is done `once`, a second looks harder for them than for anything else.
    """
    from scipy.optimize import minimize
    from scipy.sparse import block_diag, csr_array

    basis, (count, width) = csr_array(block_diag(bases)), offsets.shape
    starts = np.arange(count + 1) * len(levels)
    design = csr_array((np.ones(levels.size), levels.T.ravel(), starts), shape=(count, basis.shape[0]))
    mixing = np.eye(width)

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        terms = flat.reshape(-1, width)
        chances = chances_of(basis @ terms @ mixing, levels, offsets)
        slope = (basis.T @ (design.T @ ((chances - observed) * weights[:, None]))) @ mixing.T + terms
        return (flat @ flat) / 2 - weights @ (observed * np.log(chances + 1e-300)).sum(axis=1), slope.ravel()

    def fitted() -> np.ndarray:
        found = minimize(
            loss, np.zeros(basis.shape[1] * width), jac=True, method="L-BFGS-B", options={"maxiter": _MOST_STEPS}
        )
        return found.x.reshape(-1, width) @ mixing

    shares = np.average(observed, axis=0, weights=weights)
    first = basis @ fitted()
    if once:
        return Logit(first, np.zeros(width))
    effects = design @ first
    effects = effects - effects.mean(axis=0)
    effects = (effects - (effects @ shares)[:, None]) * (shares > 0)
    variances, ways = np.linalg.eigh(effects.T @ effects)
    present = max(int(np.count_nonzero(shares)) - 1, 1)
    spread = _EVEN_SHARE + (1 - _EVEN_SHARE) * present * variances.clip(0) / max(variances.sum(), 1e-300)
    mixing = np.sqrt(spread)[:, None] * ways.T
    scores = ways[:, -1] / max(np.sqrt(shares @ ways[:, -1] ** 2), 1e-9)
    return Logit(basis @ fitted(), scores)
