"""Bounds on a household's copies over all zones, handed down to batches and then to zones."""

from typing import Any, NamedTuple

import numpy as np

from popsmith.fitting.compiled import loop, step
from popsmith.fitting.draws import GOLDEN
from popsmith.methods.reweight.selection import Choice
from popsmith.model.sample import Sample

UNBOUNDED = 1 << 40


def whole_bounds(
    sample: Sample, usable: np.ndarray, wanted: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """`wanted` is each sample area's number of households."""
    assert sample.lower is not None and sample.upper is not None
    areas = sample.records.units["households"].zone
    upper = np.floor(np.minimum(sample.upper, UNBOUNDED) + 1e-9) * usable
    lower = np.minimum(np.ceil(sample.lower - 1e-9), upper)
    crowded = (np.bincount(areas, lower, len(wanted)) > wanted)[areas]
    if (lower > sample.lower)[crowded].any():
        notes.append("Rounding the least weights up would give more households than the tables have, so they go down.")
    return np.where(crowded, np.minimum(np.floor(sample.lower + 1e-9), upper), lower), upper


def _owed(bound: Any, fraction: Any, row: Any) -> Any:
    """That fraction of the bound. Rows round at different points, so that no one zone takes all the rounding."""
    return (fraction > 1 - 1e-9) * bound + (fraction <= 1 - 1e-9) * np.floor(bound * fraction + row * GOLDEN % 1)


_owed_by_row = step(_owed)


class Allowance(NamedTuple):
    """What one batch has left of the bounds on one sample area's households, for `zones[0]` more zones."""

    rows: np.ndarray
    least: np.ndarray
    most: np.ndarray
    expected: np.ndarray
    so_far: np.ndarray
    used: np.ndarray
    zones: np.ndarray


def allowance_for(zones: int, rows: np.ndarray, least: np.ndarray, most: np.ndarray, expected: np.ndarray) -> Allowance:
    return Allowance(rows, least, most, expected, np.zeros(len(rows)), np.zeros(len(rows), np.int64), np.array([zones]))


@loop
def set_next_bounds(allowance: Allowance, choice: Choice, households: int) -> None:
    """Gives the choice its least and most copies for the next zone, leaving enough for those to come."""
    rows, least, most, expected, so_far, used, zones = allowance
    zones[0] -= 1
    is_last = zones[0] == 0
    for at in range(len(rows)):
        so_far[at] += choice.weights[at]
        done = 1.0 if is_last else min(so_far[at] / expected[at], 1.0) if expected[at] > 0 else 0.0
        due = max(int(_owed_by_row(least[at], done, rows[at])) - used[at], 0) if least[at] else 0
        due = due if is_last else min(due, households)
        reserved = int(min(expected[at], most[at]) * (1 - done))
        choice.least[at], choice.most[at], households = due, max(most[at] - used[at] - reserved, due), households - due


def split_bounds(
    lower: np.ndarray, upper: np.ndarray, rows: np.ndarray, expected: list[np.ndarray]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The least and most copies of these rows for each batch, in proportion to what it is expected to use."""
    shares = np.array([weights + 1e-9 * weights.mean() + 1e-300 for weights in expected])
    done = np.cumsum(shares, axis=0) / shares.sum(axis=0)
    least = np.diff(_owed(lower[rows], done, rows).astype(np.int64), axis=0, prepend=0)
    spare = np.diff(_owed(upper[rows] - lower[rows], done, rows).astype(np.int64), axis=0, prepend=0)
    return list(zip(least, least + spare, strict=True))
