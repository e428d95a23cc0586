"""A multinomial logit on categorical factors, under a Gaussian prior that a thin sample can lean on."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import short_loop_kernel, tight_step
from popsmith.fitting.descent import descend
from popsmith.fitting.incidence import Incidence, incidence
from popsmith.fitting.lanes import add_row, in_lanes

_MOST_STEPS, _LEAST_GAIN = 35, 1e-5
"""A fit ends at a step that gains only this share of the loss. The prior matters more than what is then left."""

_EVEN_SHARE = 0.25
"""Of the prior's variance, what is spread evenly over the labels. The rest follows how a first fit has them differ."""

_UNITS_AT_ONCE = 128
"""Few enough to stay in the processor's cache while each factor in turn is added."""


class _Records(NamedTuple):
    levels: np.ndarray
    observed: np.ndarray
    weights: np.ndarray


class Logit(NamedTuple):
    """`coefficients` go by all factors' levels end to end. `scores` line the labels up as they differ most."""

    coefficients: np.ndarray
    scores: np.ndarray


@tight_step
def _add_levels(sums: np.ndarray, coefficients: np.ndarray, levels: np.ndarray) -> None:
    for first in range(0, len(sums), _UNITS_AT_ONCE):
        for factor in range(len(levels)):
            for unit in range(first, min(first + _UNITS_AT_ONCE, len(sums))):
                add_row(sums, unit, 1.0, coefficients, levels[factor, unit], 0)


@tight_step
def _to_chances(sums: np.ndarray, unit: int, width: int) -> float:
    """Returns what the exponentials added up to."""
    total = 0.0
    for label in range(width):
        sums[unit, label] = math.exp(sums[unit, label])
        total += sums[unit, label]
    for label in range(width):
        sums[unit, label] *= 1 / total
    return total


@short_loop_kernel
def _add_effects(sums: np.ndarray, coefficients: np.ndarray, levels: np.ndarray, width: int) -> None:
    """Adds each unit's coefficients to its sums, and turns the first `width` of them, if any, into chances."""
    _add_levels(sums, coefficients, levels)
    for unit in range(len(sums)):
        _to_chances(sums, unit, width)


def chances_of(coefficients: np.ndarray, levels: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Units by labels. `levels` goes by factor and unit, and gives rows of `coefficients`."""
    sums = in_lanes(offsets)
    _add_effects(sums, in_lanes(coefficients), levels, offsets.shape[1])
    return sums[:, : offsets.shape[1]]


@tight_step
def _expand(basis: Incidence, terms: np.ndarray, by_level: np.ndarray, back: bool) -> None:
    """Adds what the terms give each level; or `back`, what the levels give each term."""
    for level in range(len(by_level)):
        for at in range(basis.starts[level], basis.starts[level + 1]):
            if back:
                add_row(terms, basis.cells[at], basis.amounts[at], by_level, level, 0)
            else:
                add_row(by_level, level, basis.amounts[at], terms, basis.cells[at], 0)


@tight_step
def _add_slopes(records: _Records, sums: np.ndarray, by_level: np.ndarray) -> float:
    """Uses up `sums`, and returns minus the log likelihood."""
    surprise, width = 0.0, records.observed.shape[1]
    for unit in range(len(sums)):
        for label in range(width):
            surprise -= records.weights[unit] * records.observed[unit, label] * sums[unit, label]
        surprise += records.weights[unit] * math.log(_to_chances(sums, unit, width))
        for label in range(width):
            sums[unit, label] -= records.observed[unit, label]
    for unit in range(len(sums)):
        for factor in range(len(records.levels)):
            add_row(by_level, records.levels[factor, unit], records.weights[unit], sums, unit, 0)
    return surprise


@short_loop_kernel
def _surprise(records: _Records, basis: Incidence, terms: np.ndarray, sums: np.ndarray, slopes: np.ndarray) -> float:
    """`sums` comes in as the offsets. The slope by each term is added to `slopes`."""
    shape = len(basis.starts) - 1, terms.shape[1]
    coefficients, by_level = np.zeros(shape), np.zeros(shape)
    _expand(basis, terms, coefficients, False)
    _add_levels(sums, coefficients, records.levels)
    surprise = _add_slopes(records, sums, by_level)
    _expand(basis, slopes, by_level, True)
    return surprise


def _side_by_side(bases: Sequence[np.ndarray]) -> Incidence:
    """Levels by terms, with both numbered over all factors end to end."""
    corners = np.cumsum([(0, 0), *(basis.shape for basis in bases)], axis=0)
    rows, terms = np.vstack([np.argwhere(basis) + at for basis, at in zip(bases, corners, strict=False)]).T
    return incidence(rows, terms, np.concatenate([basis[basis != 0] for basis in bases]), corners[-1, 0])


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
    basis, width, padded = _side_by_side(bases), offsets.shape[1], in_lanes(offsets)
    records, ends = _Records(levels, observed, weights), np.cumsum([own.shape[1] for own in bases])
    mixing, shares = np.eye(width), np.average(observed, axis=0, weights=weights)
    by_level = np.bincount(levels.ravel(), np.tile(weights, len(levels)), len(basis.starts) - 1)
    evidence = basis._replace(amounts=basis.amounts**2).totals(by_level, ends[-1])

    def fitted() -> np.ndarray:
        # Terms that many records bear on are far stiffer than the rest, and the search is quickest with all alike.
        variances = np.diag(mixing @ (np.diag(shares) - np.outer(shares, shares)) @ mixing.T)
        scales = 1 / np.sqrt(1 + np.outer(evidence, variances.clip(0)))

        def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
            terms, slopes = flat.reshape(-1, width) * scales, np.zeros((len(scales), padded.shape[1]))
            surprise = _surprise(records, basis, in_lanes(terms @ mixing), padded.copy(), slopes)
            return (terms**2).sum() / 2 + surprise, ((slopes[:, :width] @ mixing.T + terms) * scales).ravel()

        terms = (descend(loss, np.zeros(scales.size), _MOST_STEPS, _LEAST_GAIN).reshape(-1, width) * scales) @ mixing
        return np.vstack([own @ part for own, part in zip(bases, np.split(terms, ends[:-1]), strict=True)])

    first = fitted()
    if once:
        return Logit(first, np.zeros(width))
    effects = np.zeros(padded.shape)
    _add_effects(effects, in_lanes(first), levels, 0)
    effects = (effects - effects.mean(axis=0))[:, :width]
    effects = (effects - (effects @ shares)[:, None]) * (shares > 0)
    variances, ways = np.linalg.eigh(effects.T @ effects)
    present = max(int(np.count_nonzero(shares)) - 1, 1)
    spread = _EVEN_SHARE + (1 - _EVEN_SHARE) * present * variances.clip(0) / max(variances.sum(), 1e-300)
    mixing = np.sqrt(spread)[:, None] * ways.T
    scores = ways[:, -1] / max(np.sqrt(shares @ ways[:, -1] ** 2), 1e-9)
    return Logit(fitted(), scores)
