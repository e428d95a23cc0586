"""Rounding that keeps totals."""

import numpy as np

_FIT_LEAVES, _MOST_LEFT = 1e-6, 0.02
"""Of a total, and as a number."""

_MOST_CARRIED = 2000
"""Past so many columns, a flow is quicker than going through them in turn."""


def round_keeping_total(values: np.ndarray, total: int | None = None) -> np.ndarray:
    """Largest remainders. With `total`, the values are first scaled to it."""
    mass = values.sum()
    if total is None:
        total = int(mass + 0.5)
    elif mass > 0:
        values = values * (total / mass)
    else:
        return np.zeros(len(values), np.int64)
    whole = np.floor(values + 1e-9).astype(np.int64)
    whole[np.argsort(whole - values, kind="stable")[: total - whole.sum()]] += 1
    return whole


def round_rows(table: np.ndarray) -> np.ndarray:
    """Rounds each cell up or down, row after row, carrying what is lost to the next. NaN stays.

    So the totals of any run of rows hold too, and two tables with the same row totals keep the same ones.
    """
    rounded = np.floor(table + 1e-9)
    rests = np.nan_to_num(table - rounded)
    numbers = np.diff(np.floor(np.cumsum(np.nansum(table, axis=1)) + 0.5 + 1e-7), prepend=0) - np.nansum(
        rounded, axis=1
    )
    owed = np.zeros(table.shape[1])
    for row, (rest, number) in enumerate(zip(rests, numbers.astype(int).tolist(), strict=True)):
        owed += rest
        raised = np.argsort(np.where(rest > 1e-9, -owed, np.inf), kind="stable")[
            : min(max(number, 0), (rest > 1e-9).sum())
        ]
        rounded[row, raised] += 1
        owed[raised] -= 1
    return rounded


def snapped(sums: np.ndarray) -> np.ndarray:
    """Whole where they are off only by what a fit leaves."""
    near = np.abs(sums - np.rint(sums)) <= np.clip(_FIT_LEAVES * np.abs(sums), _FIT_LEAVES, _MOST_LEFT)
    return np.where(near, np.rint(sums), sums)


def _keeps_totals(rounded: np.ndarray, table: np.ndarray) -> bool:
    return all((np.abs(rounded.sum(axis) - snapped(table.sum(axis))) < 1).all() for axis in (0, 1))


def round_two_way(table: np.ndarray) -> np.ndarray:
    """Rounds each cell up or down so that every row and column total is too. A total that is whole stays as it is."""
    if 1 in table.shape:
        return round_keeping_total(table.ravel()).reshape(table.shape)
    # Carrying usually holds both ways, and spares a short run the import of SciPy.
    if len(table) <= table.shape[1] <= _MOST_CARRIED and _keeps_totals(carried := round_rows(table.T).T, table):
        return carried.astype(np.int64)
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_flow

    # A further row and column make every total whole; rounding up is then a flow from rows to columns.
    padded = np.pad(table, (0, 1))
    padded[:-1, -1] = -snapped(table.sum(axis=1)) % 1
    padded[-1, :-1] = -snapped(table.sum(axis=0)) % 1
    padded[-1, -1] = -snapped(padded[:, -1].sum()) % 1
    whole = np.floor(padded + 1e-7)
    rest = padded - whole
    height, width = padded.shape
    rows, columns = np.nonzero(rest > 1e-7)
    source, sink = height + width, height + width + 1
    tails = np.concatenate([rows, np.full(height, source), height + np.arange(width)]).astype(np.int32)
    heads = np.concatenate([height + columns, np.arange(height), np.full(width, sink)]).astype(np.int32)
    room = np.rint(np.concatenate([np.ones(len(rows)), rest.sum(axis=1), rest.sum(axis=0)])).astype(np.int32)
    flow = maximum_flow(csr_array((room, (tails, heads)), shape=(sink + 1, sink + 1)), source, sink).flow
    return (whole + flow[:height, height:source].toarray())[:-1, :-1].astype(np.int64)
