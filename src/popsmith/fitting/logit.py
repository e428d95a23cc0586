"""A multinomial logit on categorical factors, under a Gaussian prior that a thin sample can lean on."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import short_loop_kernel, tight_step
from popsmith.fitting.descent import descend
from popsmith.fitting.groups import summed_columns
from popsmith.fitting.incidence import Incidence, incidence
from popsmith.fitting.lanes import LANES, add_row, exp_lanes, in_lanes

_MOST_STEPS, _LEAST_GAIN = 36, 1e-5
"""Two fits share the steps. Each ends at a step that gains only this share of the loss.

The prior matters more than what is then left.
"""

_EVEN_SHARE = 0.25
"""Of the prior's variance, what is spread evenly over the labels. The rest follows how a first fit has them differ."""

_UNITS_AT_ONCE = 128
"""Few enough to stay in the processor's cache while each factor in turn is added."""


class _Records(NamedTuple):
    levels: np.ndarray
    observed: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray


class Logit(NamedTuple):
    """`coefficients` go by all factors' levels end to end. `scores` line the labels up as they differ most."""

    coefficients: np.ndarray
    scores: np.ndarray


@tight_step
def _add_levels(sums: np.ndarray, coefficients: np.ndarray, levels: np.ndarray, first: int, count: int) -> None:
    """Row 0 of `sums` is that of the unit `first`."""
    for factor in range(len(levels)):
        for row in range(count):
            add_row(sums, row, 1.0, coefficients, levels[factor, first + row], 0)


@tight_step
def _start(sums: np.ndarray, row: int, offsets: np.ndarray, other: int) -> None:
    for column in range(0, sums.shape[1], LANES):
        for lane in range(LANES):
            sums[row, column + lane] = offsets[other, column + lane]


@tight_step
def _exponentiate(sums: np.ndarray, count: int) -> None:
    for column in range(0, sums.shape[1], LANES):
        for row in range(count):
            exp_lanes(sums, row, column)


@tight_step
def _total(sums: np.ndarray, row: int, width: int) -> float:
    total = 0.0
    for label in range(width):
        total += sums[row, label]
    return total


@short_loop_kernel
def _fill_chances(
    chances: np.ndarray, coefficients: np.ndarray, levels: np.ndarray, offsets: np.ndarray, rows: np.ndarray
) -> None:
    sums = np.zeros((_UNITS_AT_ONCE, offsets.shape[1]))
    for first in range(0, len(rows), _UNITS_AT_ONCE):
        count = min(_UNITS_AT_ONCE, len(rows) - first)
        for row in range(count):
            _start(sums, row, offsets, rows[first + row])
        _add_levels(sums, coefficients, levels, first, count)
        _exponentiate(sums, count)
        for row in range(count):
            scale = 1 / _total(sums, row, chances.shape[1])
            for label in range(chances.shape[1]):
                chances[first + row, label] = sums[row, label] * scale


def chances_of(coefficients: np.ndarray, levels: np.ndarray, offsets: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Units by labels. `levels` goes by factor and unit, and gives rows of `coefficients`; `rows` are of `offsets`."""
    chances = np.empty((len(rows), offsets.shape[1]), np.float32)
    _fill_chances(chances, in_lanes(coefficients), levels, in_lanes(offsets), rows)
    return chances


@tight_step
def _expand(basis: Incidence, terms: np.ndarray, by_level: np.ndarray) -> None:
    """Adds what the terms give each level."""
    for level in range(len(by_level)):
        for at in range(basis.starts[level], basis.starts[level + 1]):
            add_row(by_level, level, basis.amounts[at], terms, basis.cells[at], 0)


@tight_step
def _collect(basis: Incidence, terms: np.ndarray, by_level: np.ndarray) -> None:
    """Adds what the levels give each term."""
    for level in range(len(by_level)):
        for at in range(basis.starts[level], basis.starts[level + 1]):
            add_row(terms, basis.cells[at], basis.amounts[at], by_level, level, 0)


@tight_step
def _add_slopes(records: _Records, sums: np.ndarray, first: int, count: int, by_level: np.ndarray) -> float:
    """Uses up `sums`, and returns minus the log likelihood of these units."""
    surprise, width = 0.0, records.observed.shape[1]
    for row in range(count):
        own = 0.0
        for label in range(width):
            own += records.observed[first + row, label] * sums[row, label]
        surprise -= records.weights[first + row] * own
    _exponentiate(sums, count)
    for row in range(count):
        total = _total(sums, row, width)
        surprise += records.weights[first + row] * math.log(total)
        for label in range(width):
            sums[row, label] = sums[row, label] * (1 / total) - records.observed[first + row, label]
    for row in range(count):
        for factor in range(len(records.levels)):
            add_row(by_level, records.levels[factor, first + row], records.weights[first + row], sums, row, 0)
    return surprise


@short_loop_kernel
def _surprise(records: _Records, basis: Incidence, terms: np.ndarray, slopes: np.ndarray) -> float:
    """The slope by each term is added to `slopes`."""
    shape, surprise = (len(basis.starts) - 1, terms.shape[1]), 0.0
    coefficients, by_level, sums = np.zeros(shape), np.zeros(shape), np.zeros((_UNITS_AT_ONCE, terms.shape[1]))
    _expand(basis, terms, coefficients)
    for first in range(0, len(records.weights), _UNITS_AT_ONCE):
        count = min(_UNITS_AT_ONCE, len(records.weights) - first)
        for row in range(count):
            _start(sums, row, records.offsets, first + row)
        _add_levels(sums, coefficients, records.levels, first, count)
        surprise += _add_slopes(records, sums, first, count, by_level)
    _collect(basis, slopes, by_level)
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
    basis, width, count = _side_by_side(bases), offsets.shape[1], sum(own.shape[1] for own in bases)
    records = _Records(levels, observed, weights, in_lanes(offsets))
    mixing, shares = np.eye(width), np.average(observed, axis=0, weights=weights)
    by_level = np.bincount(levels.ravel(), np.tile(weights, len(levels)), len(basis.starts) - 1)
    evidence = basis._replace(amounts=basis.amounts**2).totals(by_level, count)

    def fitted(start: np.ndarray, steps: int) -> np.ndarray:
        # Terms that many records bear on are far stiffer than the rest, and the search is quickest with all alike.
        variances = np.diag(mixing @ (np.diag(shares) - np.outer(shares, shares)) @ mixing.T)
        scales = 1 / np.sqrt(1 + np.outer(evidence, variances.clip(0)))

        def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
            terms, slopes = flat.reshape(-1, width) * scales, np.zeros((len(scales), records.offsets.shape[1]))
            surprise = _surprise(records, basis, in_lanes(terms @ mixing), slopes)
            return (terms**2).sum() / 2 + surprise, ((slopes[:, :width] @ mixing.T + terms) * scales).ravel()

        found = descend(loss, (np.linalg.solve(mixing.T, start.T).T / scales).ravel(), steps, _LEAST_GAIN)
        return (found.reshape(-1, width) * scales) @ mixing

    def coefficients(terms: np.ndarray) -> np.ndarray:
        return summed_columns(terms[basis.cells].T * basis.amounts, basis.rows, len(by_level)).T

    terms = fitted(np.zeros((count, width)), _MOST_STEPS if once else _MOST_STEPS // 2)
    first = coefficients(terms)
    if once:
        return Logit(first, np.zeros(width))
    effects = reduce(np.add, (first.take(own, 0) for own in levels))
    effects = effects - effects.mean(axis=0)
    effects = (effects - (effects @ shares)[:, None]) * (shares > 0)
    variances, ways = np.linalg.eigh(effects.T @ effects)
    present = max(int(np.count_nonzero(shares)) - 1, 1)
    spread = _EVEN_SHARE + (1 - _EVEN_SHARE) * present * variances.clip(0) / max(variances.sum(), 1e-300)
    mixing = np.sqrt(spread)[:, None] * ways.T
    scores = ways[:, -1] / max(np.sqrt(shares @ ways[:, -1] ** 2), 1e-9)
    return Logit(coefficients(fitted(terms, _MOST_STEPS // 2)), scores)
