"""IPF's inner loop: scale a table to one margin and sum it to the next, in one trip through memory."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from popsmith.fitting.compiled import kernel, step

Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
_ENTRIES_PER_CHUNK = 1 << 20
_SHORTEST_RUN = 8


class Placing(NamedTuple):
    """Entry (r, c) of a table falls in cell `rows[r] + columns[c]` of a margin.

    Between one of `edges` and the next, the cell rises by `stride` (0 or 1) with each column, which lets the processor
    take several at once. There are no edges if such runs are short.
    """

    rows: np.ndarray
    columns: np.ndarray
    edges: np.ndarray
    stride: int


def placing_of(rows: np.ndarray, columns: np.ndarray) -> Placing:
    rises = np.diff(columns)
    stride = int((rises == 1).sum() > (rises == 0).sum())
    edges = np.concatenate([[0], np.flatnonzero(rises != stride) + 1, [len(columns)]])
    worthwhile = len(edges) * _SHORTEST_RUN <= len(columns)
    return Placing(rows.astype(np.int64), columns.astype(np.uint32), edges if worthwhile else edges[:0], stride)


@step
def _scale(values: np.ndarray, placing: Placing, factors: np.ndarray) -> None:
    if not len(placing.edges):
        for column in range(len(values)):
            values[column] *= factors[placing.columns[column]]
    for at in range(len(placing.edges) - 1):
        run, own = values[placing.edges[at] : placing.edges[at + 1]], factors[placing.columns[placing.edges[at]] :]
        if placing.stride:
            for column in range(len(run)):
                run[column] *= own[column]
        else:
            factor = own[0]
            for column in range(len(run)):
                run[column] *= factor


@step
def _total(run: np.ndarray) -> float:
    """Four sums side by side, in an order that is the same on every processor."""
    first = second = third = fourth = 0.0
    for at in range(len(run) // 4):
        first, second = first + run[4 * at], second + run[4 * at + 1]
        third, fourth = third + run[4 * at + 2], fourth + run[4 * at + 3]
    for at in range(len(run) // 4 * 4, len(run)):
        first += run[at]
    return (first + second) + (third + fourth)


@step
def _add(values: np.ndarray, placing: Placing, sums: np.ndarray) -> None:
    if not len(placing.edges):
        cell, running = placing.columns[0], 0.0
        for column in range(len(values)):
            if placing.columns[column] != cell:
                sums[cell] += running
                cell, running = placing.columns[column], 0.0
            running += values[column]
        sums[cell] += running
    for at in range(len(placing.edges) - 1):
        run, own = values[placing.edges[at] : placing.edges[at + 1]], sums[placing.columns[placing.edges[at]] :]
        if placing.stride:
            for column in range(len(run)):
                own[column] += run[column]
        else:
            own[0] += _total(run)


@kernel
def _scale_and_sum(
    table: np.ndarray, first: int, end: int, scaled: Placing, factors: np.ndarray, summed: Placing, sums: np.ndarray
) -> None:
    for row in range(first, min(end, len(table))):
        _scale(table[row], scaled, factors[scaled.rows[row] :])
        _add(table[row], summed, sums[summed.rows[row] :])


def sweep(
    table: np.ndarray, scaled: Placing, factors: np.ndarray, summed: Placing, cells: int, map_over: Map
) -> np.ndarray:
    """Multiplies `table` by one margin's `factors`, and returns the sums of the other's cells."""
    height = -(-len(table) // -(-table.size // _ENTRIES_PER_CHUNK))

    def chunk(first: int) -> np.ndarray:
        sums = np.zeros(cells)
        _scale_and_sum(table, first, first + height, scaled, factors, summed, sums)
        return sums

    return chunk(0) if height == len(table) else np.sum(list(map_over(chunk, range(0, len(table), height))), axis=0)
