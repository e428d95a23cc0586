"""A multinomial logit on categorical factors, under a Gaussian prior that a thin sample can lean on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import kernel, tight_step

_MOST_STEPS, _LEAST_GAIN = 35, 1e-5
"""A fit ends at a step that gains only this share of the loss. The prior matters more than what is then left."""

_EVEN_SHARE = 0.25
"""Of the prior's variance, what is spread evenly over the labels. The rest follows how a first fit has them differ."""


class Logit(NamedTuple):
    """`coefficients` go by all factors' levels end to end. `scores` line the labels up as they differ most."""

    coefficients: np.ndarray
    scores: np.ndarray


@tight_step
def _fill_chances(chances: np.ndarray, coefficients: np.ndarray, levels: np.ndarray, unit: int) -> None:
    total = 0.0
    for label in range(chances.shape[1]):
        exponent = chances[unit, label]
        for factor in range(len(levels)):
            exponent += coefficients[levels[factor, unit], label]
        chances[unit, label] = np.exp(exponent)
        total += chances[unit, label]
    for label in range(chances.shape[1]):
        chances[unit, label] /= total


@kernel
def chances_of(coefficients: np.ndarray, levels: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Units by labels. `levels` goes by factor and unit, and gives rows of `coefficients`."""
    chances = offsets.copy()
    for unit in range(len(chances)):
        _fill_chances(chances, coefficients, levels, unit)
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
    mixing, shares = np.eye(width), np.average(observed, axis=0, weights=weights)
    by_term, by_level = basis.T.tocsr(), design.T
    evidence = by_term.power(2) @ (by_level @ weights)

    def fitted() -> np.ndarray:
        # Terms that many records bear on are far stiffer than the rest, and the search is quickest with all alike.
        variances = np.diag(mixing @ (np.diag(shares) - np.outer(shares, shares)) @ mixing.T)
        scales = 1 / np.sqrt(1 + np.outer(evidence, variances.clip(0)))

        def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
            terms = flat.reshape(-1, width) * scales
            chances = chances_of(basis @ terms @ mixing, levels, offsets)
            slope = (by_term @ (by_level @ ((chances - observed) * weights[:, None]))) @ mixing.T + terms
            surprise = weights @ (observed * np.log(chances + 1e-300)).sum(axis=1)
            return (terms**2).sum() / 2 - surprise, (slope * scales).ravel()

        options = {"maxiter": _MOST_STEPS, "ftol": _LEAST_GAIN}
        found = minimize(loss, np.zeros(scales.size), jac=True, method="L-BFGS-B", options=options)
        return (found.x.reshape(-1, width) * scales) @ mixing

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
