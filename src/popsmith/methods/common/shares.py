"""Tables of higher levels, shared out among their zones so that each zone can be fitted by itself.

Each zone gets a share near what it is expected to hold anyway. What a zone then misses is handed to the next zone of
the same area, and the largest zone goes last.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from popsmith.fitting.rounding import round_two_way
from popsmith.fitting.two_way import raked
from popsmith.model.problem import Problem
from popsmith.model.table import Table

PASSING_WEIGHT, CLOSING_WEIGHT = 0.3, 0.6
"""A share counts for less than the zone's own tables, so that the smaller level prevails in a conflict."""

_RAKING_PASSES = 30


def shared_out(problem: Problem, table: Table, expected: np.ndarray, batches: Sequence[np.ndarray]) -> np.ndarray:
    """Zones by cells. The shares of an area add up to its targets, and those of a batch to whole numbers."""
    areas = problem.geography.areas_of(table.level)
    batch_of = np.repeat(np.arange(len(batches)), [len(batch) for batch in batches])
    shares = np.full(expected.shape, np.nan)
    for zones in np.split(np.arange(len(areas)), np.flatnonzero(np.diff(areas)) + 1):
        targets = table.targets[areas[zones[0]]]
        known = ~np.isnan(targets)
        own = _raked(expected[zones][:, known], targets[known], problem.zone_sizes[zones])
        part = batch_of[zones] - batch_of[zones[0]]
        if part[-1] > 0 and known.any():
            sums = np.add.reduceat(own, np.flatnonzero(np.diff(part, prepend=-1)))
            own *= np.divide(round_two_way(sums), sums, out=np.zeros_like(sums), where=sums > 0)[part]
        shares[np.ix_(zones, np.flatnonzero(known))] = own
    return shares


def _raked(expected: np.ndarray, targets: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    totals = expected.sum(axis=1) + 1e-6 * sizes + 1e-12
    shares = expected + 1e-3 * np.outer(totals, targets / max(targets.sum(), 1e-12))
    return raked(shares, totals, targets, _RAKING_PASSES)


class Ledger:
    """Each zone's targets and weights over `tables` end to end, for one batch."""

    def __init__(
        self, problem: Problem, tables: Sequence[Table], shares: dict[str, np.ndarray], zones: np.ndarray
    ) -> None:
        self.zones = zones
        self.starts = np.cumsum([0, *(table.size for table in tables)])
        self.targets = np.hstack([shares.get(table.name, table.targets)[zones] for table in tables])
        self.shared = [
            (slice(self.starts[index], self.starts[index + 1]), problem.geography.areas_of(table.level)[zones], table)
            for index, table in enumerate(tables)
            if table.name in shares
        ]
        self.order = np.argsort(problem.zone_sizes[zones], kind="stable") if shares else np.arange(len(zones))
        self._waiting = [np.bincount(areas) for _, areas, _ in self.shared]
        self._owed = [np.zeros((areas.max() + 1, table.size)) for _, areas, table in self.shared]

    def __iter__(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each zone's place in the batch, its targets, and a factor on each cell's price."""
        for at in self.order:
            targets, factors = self.targets[at].copy(), np.ones(self.starts[-1])
            for (cells, areas, _), waiting, owed in zip(self.shared, self._waiting, self._owed, strict=True):
                owed[areas[at]] += targets[cells]
                waiting[areas[at]] -= 1
                targets[cells] = np.maximum(owed[areas[at]], 0)
                factors[cells] = PASSING_WEIGHT if waiting[areas[at]] else CLOSING_WEIGHT
            yield int(at), targets, factors

    def turns(self, most: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The same in rows, for up to `most` zones at a time that need not wait for each other's results."""
        if self.shared:
            yield from ((np.array([at]), targets[None], factors[None]) for at, targets, factors in self)
            return
        for places in np.split(self.order, range(most, len(self.order), most)):
            yield places, self.targets[places], np.ones((len(places), self.starts[-1]))

    def settle(self, at: int, results: np.ndarray) -> None:
        for (cells, areas, _), owed in zip(self.shared, self._owed, strict=True):
            owed[areas[at]] -= results[cells]
