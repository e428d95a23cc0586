"""A multinomial logit on categorical factors, with a Gaussian prior that keeps a small sample from overfitting."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

_MAX_ITERATIONS, _MIN_GAIN = 36, 1e-5
"""The two fits share the iterations. Each stops when an iteration gains only this share of the loss.

The prior then matters more than the remaining error.
"""

_ISOTROPIC_SHARE = 0.25
"""The share of the prior's variance that is the same for all labels. The rest follows the first fit's covariance."""


class Logit(NamedTuple):
    """`coefficients` has a row for each level of each factor. `scores` is the labels' first principal component."""

    coefficients: np.ndarray
    scores: np.ndarray


def _design_matrix(levels: np.ndarray, level_count: int, dtype: type = float) -> sparse.csr_array:
    """Return units by levels, with a one at each unit's level of each factor."""
    factors, units = levels.shape
    row_starts = np.arange(units + 1, dtype=np.int32) * factors
    return sparse.csr_array((np.ones(levels.size, dtype), levels.T.ravel(), row_starts), (units, level_count))


def probabilities_of(coefficients: np.ndarray, levels: np.ndarray, offsets: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return units by labels. `levels`, by factor and unit, indexes `coefficients`; `rows` indexes `offsets`."""
    utilities = _design_matrix(levels, len(coefficients), np.float32) @ coefficients.astype(np.float32)
    utilities += offsets.astype(np.float32).take(rows, 0)
    odds = np.exp(utilities, out=utilities)
    odds /= np.einsum("ij->i", odds)[:, None]
    return odds


def fit_logit(
    levels: np.ndarray,
    bases: Sequence[np.ndarray],
    observed: np.ndarray,
    weights: np.ndarray,
    offsets: np.ndarray,
    once: bool = False,
) -> Logit:
    """Fit by L-BFGS. A factor's coefficients are its basis, of levels by terms, times terms with a normal prior.

    `observed` is units by labels. Labels such as bands of income mostly vary together, along one or two directions.
    A first fit finds these. Unless `once` is set, a second fit gives them most of the prior's variance.
    """
    basis, width = sparse.csr_array(sparse.block_diag(bases)), offsets.shape[1]
    basis.eliminate_zeros()
    design = _design_matrix(levels, basis.shape[0])
    transposed = design.T
    weighted_observed = observed * weights[:, None]
    shares = np.average(observed, axis=0, weights=weights)
    information = basis.power(2).T @ (transposed @ weights)

    def fit_terms(start: np.ndarray, prior_root: np.ndarray, iterations: int) -> np.ndarray:
        # Scaling each term by its approximate curvature makes L-BFGS converge in far fewer iterations.
        variances = np.diag(prior_root @ (np.diag(shares) - np.outer(shares, shares)) @ prior_root.T)
        scales = 1 / np.sqrt(1 + np.outer(information, variances.clip(0)))

        def loss_and_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
            terms = flat.reshape(-1, width) * scales
            utilities = design @ (basis @ (terms @ prior_root))
            utilities += offsets
            negative_log_likelihood = -np.einsum("ij,ij->", weighted_observed, utilities)
            odds = np.exp(utilities, out=utilities)
            totals = np.einsum("ij->i", odds)
            negative_log_likelihood += (weights * np.log(totals)).sum()
            odds *= (weights / totals)[:, None]
            gradient = basis.T @ (transposed @ np.subtract(odds, weighted_observed, out=odds))
            return (terms**2).sum() / 2 + negative_log_likelihood, ((gradient @ prior_root.T + terms) * scales).ravel()

        initial = (np.linalg.solve(prior_root.T, start.T).T / scales).ravel()
        options = {"maxiter": iterations, "ftol": _MIN_GAIN}
        found = minimize(loss_and_gradient, initial, jac=True, method="L-BFGS-B", options=options).x
        return (found.reshape(-1, width) * scales) @ prior_root

    iterations = _MAX_ITERATIONS if once else _MAX_ITERATIONS // 2
    terms = fit_terms(np.zeros((basis.shape[1], width)), np.eye(width), iterations)
    if once:
        return Logit(basis @ terms, np.zeros(width))
    effects = design @ (basis @ terms)
    effects = effects - effects.mean(axis=0)
    effects = (effects - (effects @ shares)[:, None]) * (shares > 0)
    variances, directions = np.linalg.eigh(effects.T @ effects)
    freedom = max(int(np.count_nonzero(shares)) - 1, 1)
    explained = variances.clip(0) / max(variances.sum(), 1e-300)
    prior_variances = _ISOTROPIC_SHARE + (1 - _ISOTROPIC_SHARE) * freedom * explained
    scores = directions[:, -1] / max(np.sqrt(shares @ directions[:, -1] ** 2), 1e-9)
    return Logit(basis @ fit_terms(terms, np.sqrt(prior_variances)[:, None] * directions.T, iterations), scores)
