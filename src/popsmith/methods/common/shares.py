"""Tables of higher levels, shared out among their zones so that each zone can be fitted by itself.

Each zone gets a share near what it is expected to hold anyway. What a zone then misses is handed to the next zone of
the same area, and the largest zone goes last.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import kernel
from popsmith.fitting.groups import distinct_keys
from popsmith.fitting.rounding import round_two_way
from popsmith.fitting.two_way import raked
from popsmith.model.cost import CLOSING_WEIGHT, PASSING_WEIGHT
from popsmith.model.problem import Problem
from popsmith.model.table import Table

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


class Book(NamedTuple):
    """A zone's `shared` cells each have one of the `accounts`: a place in `owed`, which its whole area draws on."""

    targets: np.ndarray
    shared: np.ndarray
    accounts: np.ndarray
    owed: np.ndarray


@kernel
def due(book: Book, at: int) -> np.ndarray:
    """The zone's targets, with all that those before it have missed. Each zone asks once."""
    targets = np.zeros(book.targets.shape[1])
    for cell in range(len(targets)):
        targets[cell] = book.targets[at, cell]
    for index, cell in enumerate(book.shared):
        account = book.accounts[at, index]
        book.owed[account] += targets[cell]
        targets[cell] = 0.0 if book.owed[account] < 0 else book.owed[account]
    return targets


@kernel
def settle(book: Book, at: int, results: np.ndarray) -> None:
    for index, cell in enumerate(book.shared):
        book.owed[book.accounts[at, index]] -= results[cell]


class Ledger:
    """Each zone's targets and weights over `tables` end to end, for one batch. Zones take their turns in `order`."""

    def __init__(
        self, problem: Problem, tables: Sequence[Table], shares: dict[str, np.ndarray], zones: np.ndarray
    ) -> None:
        self.targets = np.hstack([shares.get(table.name, table.targets)[zones] for table in tables], dtype=float)
        self.order = np.argsort(problem.zone_sizes[zones], kind="stable") if shares else np.arange(len(zones))
        shared = np.flatnonzero(np.repeat([t.name in shares for t in tables], [t.size for t in tables]))
        accounts, opened = [np.zeros((len(zones), 0), np.int64)], 0
        for table in (table for table in tables if table.name in shares):
            first, area = distinct_keys(problem.geography.areas_of(table.level)[zones])
            accounts.append(opened + area[:, None] * table.size + np.arange(table.size))
            opened += len(first) * table.size
        self.book = Book(np.ascontiguousarray(self.targets), shared, np.hstack(accounts), np.zeros(opened))
        self._last_to_draw = np.zeros(opened, np.int64)
        for at in self.order if shares else ():
            self._last_to_draw[self.book.accounts[at]] = at

    def factors(self, places: np.ndarray) -> np.ndarray:
        """On the price of each cell of these zones."""
        factors = np.ones((len(places), self.targets.shape[1]))
        closing = self._last_to_draw[self.book.accounts[places]] == places[:, None]
        factors[:, self.book.shared] = np.where(closing, CLOSING_WEIGHT, PASSING_WEIGHT)
        return factors

    def turns(self, most: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Places in the batch and their targets, for up to `most` zones that need not wait for each other's results."""
        if len(self.book.shared):
            yield from ((np.array([at]), due(self.book, at)[None]) for at in self.order)
            return
        for places in np.split(self.order, range(most, len(self.order), most)):
            yield places, self.targets[places]

    def settle(self, at: int, results: np.ndarray) -> None:
        if len(self.book.shared):
            settle(self.book, at, results.astype(float))
