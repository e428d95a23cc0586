"""Divides the targets of higher-level tables among their zones, so that each zone can be fitted by itself.

Each zone gets a share near what it is expected to hold anyway. What a zone then misses is carried over to the next zone
of the same area, and the largest zone goes last.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import kernel
from popsmith.fitting.groups import distinct_keys
from popsmith.fitting.rounding import round_two_way
from popsmith.fitting.two_way import raked
from popsmith.model.cost import CLOSING_WEIGHT, PASSING_WEIGHT, certainty
from popsmith.model.problem import Problem
from popsmith.model.table import Table

_RAKING_PASSES = 30


def shared_out(problem: Problem, table: Table, expected: np.ndarray, batches: Sequence[np.ndarray]) -> np.ndarray:
    """Returns the table's shares by zone and cell. They sum to the targets in each area, and to integers in a batch."""
    areas = problem.geography.areas_of(table.level)
    batch_of = np.repeat(np.arange(len(batches)), [len(batch) for batch in batches])
    shares = np.full(expected.shape, np.nan)
    order = np.argsort(areas, kind="stable")
    for zones in np.split(order, np.flatnonzero(np.diff(areas[order])) + 1):
        targets = table.targets[areas[zones[0]]]
        known = ~np.isnan(targets)
        area_shares = _raked(expected[zones][:, known], targets[known], problem.zone_sizes[zones])
        batch_index = np.cumsum(np.diff(batch_of[zones], prepend=batch_of[zones[0]]) > 0)
        if batch_index[-1] > 0 and known.any():
            sums = np.add.reduceat(area_shares, np.flatnonzero(np.diff(batch_index, prepend=-1)))
            area_shares *= np.divide(round_two_way(sums), sums, out=np.zeros_like(sums), where=sums > 0)[batch_index]
        shares[np.ix_(zones, np.flatnonzero(known))] = area_shares
    return shares


def _raked(expected: np.ndarray, targets: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Scales the expected counts of an area's zones to the area's targets, by IPF."""
    totals = expected.sum(axis=1) + 1e-6 * sizes + 1e-12
    shares = expected + 1e-3 * np.outer(totals, targets / max(targets.sum(), 1e-12))
    return raked(shares, totals, targets, _RAKING_PASSES)


class RunningTargets(NamedTuple):
    """A batch's targets, and the amounts carried over from zone to zone, as arrays for kernels.

    `shared_cells` are the cells of higher tables. For each zone and shared cell, `remainder_index` gives a position in
    `remainders`, which holds what the zones of that area have so far failed to supply.
    """

    targets: np.ndarray
    shared_cells: np.ndarray
    remainder_index: np.ndarray
    remainders: np.ndarray


@kernel
def next_zone_targets(running_targets: RunningTargets, position: int) -> np.ndarray:
    """Returns the zone's targets plus what the earlier zones have missed. It must be called only once for each zone."""
    targets = np.zeros(running_targets.targets.shape[1])
    for cell in range(len(targets)):
        targets[cell] = running_targets.targets[position, cell]
    for index, cell in enumerate(running_targets.shared_cells):
        entry = running_targets.remainder_index[position, index]
        running_targets.remainders[entry] += targets[cell]
        targets[cell] = 0.0 if running_targets.remainders[entry] < 0 else running_targets.remainders[entry]
    return targets


@kernel
def settle(running_targets: RunningTargets, position: int, results: np.ndarray) -> None:
    """Subtracts the zone's results from what its areas still need in the shared cells."""
    for index, cell in enumerate(running_targets.shared_cells):
        running_targets.remainders[running_targets.remainder_index[position, index]] -= results[cell]


def _cell_weights(problem: Problem, tables: Sequence[Table], zones: np.ndarray, by_area: bool) -> np.ndarray | None:
    """Returns the factors from margins of error and, if asked, from `area_weights`, by zone and cell. None means ones.

    A zone's least certain cell keeps the ordinary price, because a search would neglect a cheaper one.
    """
    if all(table.margins is None and table.area_weights is None for table in tables):
        return None
    areas = [problem.geography.areas_of(table.level)[zones] for table in tables]
    weights = np.hstack([certainty(table, rows) for table, rows in zip(tables, areas, strict=True)])
    weights /= weights.min(axis=1, keepdims=True)
    ends = np.cumsum([table.size for table in tables])
    for table, rows, end in zip(tables, areas, ends, strict=True):
        if by_area and table.area_weights is not None:
            weights[:, end - table.size : end] *= table.area_weights[rows, None]
    return weights


class BatchTargets:
    """One batch's targets and price factors, over the concatenated cells of `tables`. Zones are fitted in `order`."""

    def __init__(
        self, problem: Problem, tables: Sequence[Table], shares: dict[str, np.ndarray], zones: np.ndarray
    ) -> None:
        self.targets = np.hstack([shares.get(table.name, table.targets)[zones] for table in tables], dtype=float)
        self.order = np.argsort(problem.zone_sizes[zones], kind="stable") if shares else np.arange(len(zones))
        shared_cells = np.flatnonzero(np.repeat([t.name in shares for t in tables], [t.size for t in tables]))
        remainder_index, remainder_count = [np.zeros((len(zones), 0), np.int64)], 0
        for table in (table for table in tables if table.name in shares):
            first, area = distinct_keys(problem.geography.areas_of(table.level)[zones])
            remainder_index.append(remainder_count + area[:, None] * table.size + np.arange(table.size))
            remainder_count += len(first) * table.size
        self.running_targets = RunningTargets(
            np.ascontiguousarray(self.targets), shared_cells, np.hstack(remainder_index), np.zeros(remainder_count)
        )
        self._cell_weights = _cell_weights(problem, tables, zones, by_area=bool(shares))
        self._last_zone = np.zeros(remainder_count, np.int64)
        for position in self.order if shares else ():
            self._last_zone[self.running_targets.remainder_index[position]] = position

    def passes_on(self, positions: np.ndarray) -> np.ndarray:
        """Marks the cells whose misses the zones at these positions in the batch pass on to a later zone."""
        passes = np.zeros((len(positions), self.targets.shape[1]), bool)
        last_zone = self._last_zone[self.running_targets.remainder_index[positions]]
        passes[:, self.running_targets.shared_cells] = last_zone != positions[:, None]
        return passes

    def factors(self, positions: np.ndarray) -> np.ndarray:
        """Returns the factor on the price of each cell, for the zones at these positions in the batch."""
        factors = np.ones((len(positions), self.targets.shape[1]))
        factors[:, self.running_targets.shared_cells] = CLOSING_WEIGHT
        factors[self.passes_on(positions)] = PASSING_WEIGHT
        return factors if self._cell_weights is None else factors * self._cell_weights[positions]

    def turns(self, max_zones: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yields positions in the batch and their targets, for up to `max_zones` independent zones at a time."""
        if len(self.running_targets.shared_cells):
            yield from (
                (np.array([position]), next_zone_targets(self.running_targets, position)[None])
                for position in self.order
            )
            return
        for positions in np.split(self.order, range(max_zones, len(self.order), max_zones)):
            yield positions, self.targets[positions]

    def settle(self, position: int, results: np.ndarray) -> None:
        """Records a zone's results, so that its misses are carried over to the next zone."""
        if len(self.running_targets.shared_cells):
            settle(self.running_targets, position, results.astype(float))
