"""Rounding that keeps totals."""

import numpy as np

_SNAP_TOLERANCE, _MAX_SNAP_DISTANCE = 1e-6, 0.02
"""How far from an integer a fitted sum may be and still count as one: as a share of the sum, and at most."""

_MAX_COLUMNS_TO_CARRY = 2000
"""With more columns than this, a maximum flow is quicker than carrying the error from column to column."""


def round_keeping_total(values: np.ndarray, total: int | None = None) -> np.ndarray:
    """Rounds by largest remainders. With `total`, the values are first scaled to it."""
    mass = values.sum()
    if total is None:
        total = int(mass + 0.5)
    elif mass > 0:
        values = values * (total / mass)
    else:
        return np.zeros(len(values), np.int64)
    rounded = np.floor(values + 1e-9).astype(np.int64)
    rounded[np.argsort(rounded - values, kind="stable")[: total - rounded.sum()]] += 1
    return rounded


def round_rows(table: np.ndarray) -> np.ndarray:
    """Rounds each cell up or down, row by row, carrying the rounding error to the next row. NaN stays NaN.

    So the total of any consecutive rows is kept too, and two tables with equal row totals still have equal ones.
    """
    rounded = np.floor(table + 1e-9)
    fractions = np.nan_to_num(table - rounded)
    numbers = np.diff(np.floor(np.cumsum(np.nansum(table, axis=1)) + 0.5 + 1e-7), prepend=0) - np.nansum(
        rounded, axis=1
    )
    carried_error = np.zeros(table.shape[1])
    for row, (fraction, number) in enumerate(zip(fractions, numbers.astype(int).tolist(), strict=True)):
        carried_error += fraction
        rounded_up = np.argsort(np.where(fraction > 1e-9, -carried_error, np.inf), kind="stable")[
            : min(max(number, 0), (fraction > 1e-9).sum())
        ]
        rounded[row, rounded_up] += 1
        carried_error[rounded_up] -= 1
    return rounded


def snap_to_integers(sums: np.ndarray) -> np.ndarray:
    """Rounds the sums that differ from an integer only by a fit's residual error, and leaves the others."""
    near = np.abs(sums - np.rint(sums)) <= np.clip(_SNAP_TOLERANCE * np.abs(sums), _SNAP_TOLERANCE, _MAX_SNAP_DISTANCE)
    return np.where(near, np.rint(sums), sums)


def _keeps_totals(rounded: np.ndarray, table: np.ndarray) -> bool:
    return all((np.abs(rounded.sum(axis) - snap_to_integers(table.sum(axis))) < 1).all() for axis in (0, 1))


def round_two_way(table: np.ndarray) -> np.ndarray:
    """Rounds each cell up or down so that every row and column total is too. A total that is whole stays as it is."""
    if 1 in table.shape:
        return round_keeping_total(table.ravel()).reshape(table.shape)
    # Carrying the error usually keeps both margins, and spares a short run the import of SciPy.
    if len(table) <= table.shape[1] <= _MAX_COLUMNS_TO_CARRY and _keeps_totals(carried := round_rows(table.T).T, table):
        return carried.astype(np.int64)
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_flow

    # A further row and column make every total whole; rounding up is then a flow from rows to columns.
    padded = np.pad(table, (0, 1))
    padded[:-1, -1] = -snap_to_integers(table.sum(axis=1)) % 1
    padded[-1, :-1] = -snap_to_integers(table.sum(axis=0)) % 1
    padded[-1, -1] = -snap_to_integers(padded[:, -1].sum()) % 1
    rounded = np.floor(padded + 1e-7)
    fraction = padded - rounded
    height, width = padded.shape
    rows, columns = np.nonzero(fraction > 1e-7)
    source, sink = height + width, height + width + 1
    tails = np.concatenate([rows, np.full(height, source), height + np.arange(width)]).astype(np.int32)
    heads = np.concatenate([height + columns, np.arange(height), np.full(width, sink)]).astype(np.int32)
    capacities = np.rint(np.concatenate([np.ones(len(rows)), fraction.sum(axis=1), fraction.sum(axis=0)])).astype(
        np.int32
    )
    flow = maximum_flow(csr_array((capacities, (tails, heads)), shape=(sink + 1, sink + 1)), source, sink).flow
    return (rounded + flow[:height, height:source].toarray())[:-1, :-1].astype(np.int64)
