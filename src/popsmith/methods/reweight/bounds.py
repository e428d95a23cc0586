"""Divides the bounds on a household's total number of copies among batches, and then among each batch's zones."""

from typing import Any, NamedTuple

import numpy as np

from popsmith.fitting.compiled import loop, step
from popsmith.fitting.draws import GOLDEN
from popsmith.methods.reweight.selection import Candidates
from popsmith.model.sample import Sample

UNBOUNDED = 1 << 40


def integer_bounds(
    sample: Sample, usable: np.ndarray, area_households: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Rounds the sample's bounds on weights to integers. `area_households` is each sample area's household total."""
    assert sample.lower is not None and sample.upper is not None
    areas = sample.records.units["households"].zone
    upper = np.floor(np.minimum(sample.upper, UNBOUNDED) + 1e-9) * usable
    lower = np.minimum(np.ceil(sample.lower - 1e-9), upper)
    too_many = (np.bincount(areas, lower, len(area_households)) > area_households)[areas]
    if (lower > sample.lower)[too_many].any():
        notes.append(
            "Rounding the minimum weights up would give more households than the tables have, so they are rounded down."
        )
    return np.where(too_many, np.minimum(np.floor(sample.lower + 1e-9), upper), lower), upper


def _rounded_share(bound: Any, fraction: Any, row: Any) -> Any:
    """Returns that fraction of the bound, rounded to an integer.

    Each row rounds at a different point, so that no one zone takes all the rounding.
    """
    return (fraction > 1 - 1e-9) * bound + (fraction <= 1 - 1e-9) * np.floor(bound * fraction + row * GOLDEN % 1)


_rounded_share_step = step(_rounded_share)


class Allowance(NamedTuple):
    """One batch's part of the bounds on one sample area's households, and how much of it has been used.

    `expected` is each row's fractional weight over the batch, `weight_so_far` its weight in the zones already done, and
    `used` its copies in them. `zones_left[0]` counts the zones that remain.
    """

    rows: np.ndarray
    min_copies: np.ndarray
    max_copies: np.ndarray
    expected: np.ndarray
    weight_so_far: np.ndarray
    used: np.ndarray
    zones_left: np.ndarray


def allowance_for(
    zones_left: int, rows: np.ndarray, min_copies: np.ndarray, max_copies: np.ndarray, expected: np.ndarray
) -> Allowance:
    return Allowance(
        rows,
        min_copies,
        max_copies,
        expected,
        np.zeros(len(rows)),
        np.zeros(len(rows), np.int64),
        np.array([zones_left]),
    )


@loop
def set_next_bounds(allowance: Allowance, candidates: Candidates, households: int) -> None:
    """Sets the candidates' minimum and maximum copies for the next zone, leaving enough for the later zones."""
    rows, min_copies, max_copies, expected, weight_so_far, used, zones_left = allowance
    zones_left[0] -= 1
    is_last = zones_left[0] == 0
    for index in range(len(rows)):
        weight_so_far[index] += candidates.weights[index]
        fraction_done = (
            1.0 if is_last else min(weight_so_far[index] / expected[index], 1.0) if expected[index] > 0 else 0.0
        )
        required = (
            max(int(_rounded_share_step(min_copies[index], fraction_done, rows[index])) - used[index], 0)
            if min_copies[index]
            else 0
        )
        required = required if is_last else min(required, households)
        reserved = int(min(expected[index], max_copies[index]) * (1 - fraction_done))
        candidates.min_copies[index], candidates.max_copies[index], households = (
            required,
            max(max_copies[index] - used[index] - reserved, required),
            households - required,
        )


def split_bounds(
    lower: np.ndarray, upper: np.ndarray, rows: np.ndarray, expected: list[np.ndarray]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Returns each batch's minimum and maximum copies of these rows, in proportion to its expected weights."""
    shares = np.array([weights + 1e-9 * weights.mean() + 1e-300 for weights in expected])
    fraction_done = np.cumsum(shares, axis=0) / shares.sum(axis=0)
    min_copies = np.diff(_rounded_share(lower[rows], fraction_done, rows).astype(np.int64), axis=0, prepend=0)
    spare = np.diff(_rounded_share(upper[rows] - lower[rows], fraction_done, rows).astype(np.int64), axis=0, prepend=0)
    return list(zip(min_copies, min_copies + spare, strict=True))
