"""Draws distinct pairs within groups."""

from collections.abc import Iterator

import numpy as np

_EDGES_AT_ONCE = 1 << 18


def edges_within(sizes: np.ndarray, mean: float, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields the two rows of each edge, in at least one piece. The groups have `sizes` consecutive rows each.

    A group gets as many edges as give its members `mean` contacts, or else every pair. Its pairs are numbered and cut
    into one range for each edge, and one is drawn from each range, so that none can be drawn twice.
    """
    sizes = sizes.astype(np.int64)
    pairs = sizes * (sizes - 1) // 2
    edges = np.minimum(pairs, np.floor(sizes * mean / 2 + rng.random(len(sizes)))).astype(np.int64)
    first_rows, edge_ends, total = np.cumsum(sizes) - sizes, np.cumsum(edges), int(edges.sum())
    for first in range(0, max(total, 1), _EDGES_AT_ONCE):
        edge = np.arange(first, min(first + _EDGES_AT_ONCE, total))
        group = np.searchsorted(edge_ends, edge, side="right")
        count, size = edges[group], sizes[group]
        edge -= edge_ends[group] - count
        width, spare = np.divmod(pairs[group], count)
        low, high = (index * width + index * spare // count for index in (edge, edge + 1))
        # With the members on a circle, the pairs are numbered by their distance along it, and then by the first.
        gap, one = np.divmod(rng.integers(low, high), size)
        yield first_rows[group] + one, first_rows[group] + (one + gap + 1) % size
