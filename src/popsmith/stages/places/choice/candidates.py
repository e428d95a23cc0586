"""Groups points into cells, and samples the pairs of cells that a gravity model weighs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from popsmith.fitting.groups import distinct_keys

_MOST_CELLS, _MOST_PAIRS, _FEWEST_NEIGHBOURS = 40_000, 5_000_000, 12
"""These bound time and memory. Above them, cells grow and distant pairs are sampled."""

_THINNING = 4
"""Each ring of destinations around an origin is sampled this many times more thinly than the one inside it."""

_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Cells(NamedTuple):
    """Groups of nearby points of one zone and category. `variance` is their mean squared distance from the centre."""

    of_point: np.ndarray
    centre: np.ndarray
    variance: np.ndarray
    zone: np.ndarray
    category: np.ndarray
    weight: np.ndarray


def cells_of(points: np.ndarray, zone: np.ndarray, category: np.ndarray, weight: np.ndarray, side: float) -> Cells:
    """Groups points by a grid of this `side`, or by a coarser one if that gives too many cells."""
    first, kind = distinct_keys((zone + 1) * (category.max() + 1) + category)
    limit, corner = max(_MOST_CELLS, 1.25 * len(first)), points.min(axis=0)
    while True:
        keys = kind.astype(np.uint64)
        for axis, values in enumerate(points.T):
            keys = keys * _MIXER + ((values - corner[axis]) / side).astype(np.uint64)
        first, cell = distinct_keys(keys * _MIXER >> np.uint64(24))
        if len(first) <= limit:
            break
        side *= max(1.5, np.sqrt(len(first) / limit))
    totals = np.bincount(cell, weight)
    centre = np.column_stack([np.bincount(cell, weight * values) / totals for values in points.T])
    squares = sum((values - centre[cell, axis]) ** 2 for axis, values in enumerate(points.T))
    return Cells(cell, centre, np.bincount(cell, weight * squares) / totals, zone[first], category[first], totals)


def _rings(
    origins: np.ndarray, destinations: np.ndarray, neighbours: int, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
    """Yields pairs of an origin and a destination, with the number of pairs that each stands for.

    Each origin has its nearest destinations, then the nearest beyond those in a random part of them, and so on.
    """
    covered, parts = np.full(len(origins), -1.0), 1
    while np.isfinite(covered).any():
        part_of_origin, shuffled = rng.integers(parts, size=len(origins)), rng.permutation(len(destinations))
        for part in range(parts):
            rows, members = np.flatnonzero((part_of_origin == part) & np.isfinite(covered)), shuffled[part::parts]
            if len(members) and len(rows):
                ranks = range(1, min(neighbours, len(members)) + 1)
                distance, found = KDTree(destinations[members]).query(origins[rows], ranks)
                row, rank = np.nonzero(distance > covered[rows, None])
                yield rows[row], members[found[row, rank]], parts
                covered[rows] = np.maximum(covered[rows], distance[:, -1])
            if len(members) <= neighbours:
                covered[rows] = np.inf
        parts *= _THINNING


def sampled_pairs(origins: Cells, destinations: Cells, admits: np.ndarray, rng: np.random.Generator) -> csr_array:
    """Returns a matrix of origins by destinations, whose entries are the number of pairs that each stands for."""
    budget, pairs = _MOST_PAIRS // len(origins.zone), []
    for category in np.unique(origins.category):
        rows = np.flatnonzero(origins.category == category).astype(np.int32)
        columns = np.flatnonzero(admits[category, destinations.category]).astype(np.int32)
        rings = 2 + np.log(max(len(columns) / max(budget, 1), 1)) / np.log(_THINNING)
        neighbours = len(columns) if len(columns) <= budget else max(int(budget / rings), _FEWEST_NEIGHBOURS)
        # Sampling a town centre would send an origin there far too often, or never.
        columns = columns[np.argsort(-destinations.weight[columns], kind="stable")]
        largest, others = np.split(columns, [neighbours if neighbours >= len(columns) else neighbours // 2])
        pairs.append((np.repeat(rows, len(largest)), np.tile(largest, len(rows)), 1))
        for row, column, count in _rings(origins.centre[rows], destinations.centre[others], neighbours, rng):
            pairs.append((rows[row], others[column], count))
    counts = np.concatenate([np.full(len(row), count, np.float32) for row, _, count in pairs])
    at = tuple(np.concatenate([pair[axis] for pair in pairs]) for axis in (0, 1))
    return csr_array((counts, at), (len(origins.zone), len(destinations.zone)))
