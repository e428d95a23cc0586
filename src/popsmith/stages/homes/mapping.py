"""The report's map of the homes."""

from collections import Counter

import numpy as np

from popsmith.stages.homes.buildings import Housing

_SQUARES_PER_SIDE = 120
"""The number of squares along the map's longer side."""


def households_by_square(housing: Housing, points: np.ndarray) -> Counter[str]:
    """Counts the households in each map square. A key is row (from the south) x `_SQUARES_PER_SIDE` + column."""
    axis_scale = np.array([np.cos(np.radians(housing.bounds[:, 1].mean())) if housing.in_degrees else 1.0, 1.0])
    side = (np.ptp(housing.bounds, axis=0) * axis_scale).max() / _SQUARES_PER_SIDE + 1e-12
    known = points[np.isfinite(points).all(axis=1)]
    squares = np.floor((known - housing.bounds[0]) * axis_scale / side).clip(0, _SQUARES_PER_SIDE - 1).astype(np.int64)
    counts = np.bincount(squares @ (1, _SQUARES_PER_SIDE))
    return Counter({str(square): int(counts[square]) for square in np.flatnonzero(counts)})


def map_of(squares: dict[int, int], subject: str = "homes", title: str = "Homes: households in each square") -> str:
    from popsmith.report.charts import square_map
    from popsmith.report.pages import shaded_map

    keys, counts = np.array(sorted(squares.items())).T
    edges = np.unique(np.quantile(counts, [0.2, 0.4, 0.6, 0.8, 1]).round())
    rows, columns = np.divmod(keys, _SQUARES_PER_SIDE)
    chart = square_map(f"Map of the {subject}", columns, rows, np.asarray(np.searchsorted(edges, counts)))
    return shaded_map(title, chart, edges.tolist())
