"""IPF's inner loop: scale a table to one margin and sum it to the next, in one trip through memory."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from popsmith.fitting.compiled import kernel, step

Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
_ENTRIES_PER_CHUNK = 1 << 20
_MIN_RUN_LENGTH = 8


class CellMap(NamedTuple):
    """Entry (r, c) of a table falls in cell `rows[r] + columns[c]` of a margin.

    Between one of `edges` and the next, the cell rises by `stride` (0 or 1) with each column, which lets the processor
    take several at once. There are no edges if such runs are short.
    """

    rows: np.ndarray
    columns: np.ndarray
    edges: np.ndarray
    stride: int


def cell_map_of(rows: np.ndarray, columns: np.ndarray) -> CellMap:
    rises = np.diff(columns)
    stride = int((rises == 1).sum() > (rises == 0).sum())
    edges = np.concatenate([[0], np.flatnonzero(rises != stride) + 1, [len(columns)]])
    worthwhile = len(edges) * _MIN_RUN_LENGTH <= len(columns)
    return CellMap(rows.astype(np.int64), columns.astype(np.uint32), edges if worthwhile else edges[:0], stride)


@step
def _scale(values: np.ndarray, cell_map: CellMap, factors: np.ndarray) -> None:
    if not len(cell_map.edges):
        for column in range(len(values)):
            values[column] *= factors[cell_map.columns[column]]
    for index in range(len(cell_map.edges) - 1):
        run, run_factors = (
            values[cell_map.edges[index] : cell_map.edges[index + 1]],
            factors[cell_map.columns[cell_map.edges[index]] :],
        )
        if cell_map.stride:
            for column in range(len(run)):
                run[column] *= run_factors[column]
        else:
            factor = run_factors[0]
            for column in range(len(run)):
                run[column] *= factor


@step
def _total(run: np.ndarray) -> float:
    """Adds up the values in four parallel partial sums, in an order that is the same on every processor."""
    first = second = third = fourth = 0.0
    for index in range(len(run) // 4):
        first, second = first + run[4 * index], second + run[4 * index + 1]
        third, fourth = third + run[4 * index + 2], fourth + run[4 * index + 3]
    for index in range(len(run) // 4 * 4, len(run)):
        first += run[index]
    return (first + second) + (third + fourth)


@step
def _add(values: np.ndarray, cell_map: CellMap, sums: np.ndarray) -> None:
    if not len(cell_map.edges):
        cell, running = cell_map.columns[0], 0.0
        for column in range(len(values)):
            if cell_map.columns[column] != cell:
                sums[cell] += running
                cell, running = cell_map.columns[column], 0.0
            running += values[column]
        sums[cell] += running
    for index in range(len(cell_map.edges) - 1):
        run, run_sums = (
            values[cell_map.edges[index] : cell_map.edges[index + 1]],
            sums[cell_map.columns[cell_map.edges[index]] :],
        )
        if cell_map.stride:
            for column in range(len(run)):
                run_sums[column] += run[column]
        else:
            run_sums[0] += _total(run)


@kernel
def _scale_and_sum(
    table: np.ndarray, first: int, end: int, scaled: CellMap, factors: np.ndarray, summed: CellMap, sums: np.ndarray
) -> None:
    for row in range(first, min(end, len(table))):
        _scale(table[row], scaled, factors[scaled.rows[row] :])
        _add(table[row], summed, sums[summed.rows[row] :])


def sweep(
    table: np.ndarray, scaled: CellMap, factors: np.ndarray, summed: CellMap, cells: int, map_over: Map
) -> np.ndarray:
    """Multiplies `table` by one margin's `factors`, and returns the sums of the other's cells."""
    height = -(-len(table) // -(-table.size // _ENTRIES_PER_CHUNK))

    def chunk(first: int) -> np.ndarray:
        sums = np.zeros(cells)
        _scale_and_sum(table, first, first + height, scaled, factors, summed, sums)
        return sums

    return chunk(0) if height == len(table) else np.sum(list(map_over(chunk, range(0, len(table), height))), axis=0)
