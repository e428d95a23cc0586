"""Tests whether rows add up to another row, and how likely such an agreement is by chance."""

import numpy as np

from popsmith.read.drafting.general.sums import allowance

_MAX_SERIES = 24
_HIDDEN_COUNT = 30
"""A suppressed cell is taken to hide no more than this."""

_LOOSE_SHARE = 0.004
"""Where codes or names suggest a total, it may also hold this share of persons whom no part has."""

_MAX_INDEPENDENT_SERIES = 8


class RowSums:
    """`totals` has each row's total, in which `hidden` cells are missing. `cells` has other counts, with NaN."""

    def __init__(self, totals: np.ndarray, hidden: np.ndarray, cells: np.ndarray, rounding: int, terms: int) -> None:
        """`terms` is the number of rounded cells that were added up to make each total."""
        cells = cells[:, np.argsort(-np.nansum(cells, axis=0))[:_MAX_SERIES]]
        self.totals, self.rounding, self.terms = totals, rounding, terms
        self.counts = np.column_stack([totals, np.nan_to_num(cells)])
        self.hidden = np.column_stack([hidden, np.isnan(cells)]).astype(float)
        occupied = totals > 0
        self.usual_total = float(np.median(totals[occupied])) if occupied.any() else 1.0
        self.step = max(1, int(np.gcd.reduce(np.round(totals).astype(np.int64))))
        # How far each series strays from its share of the total. Rows that are all alike add up by construction.
        expected = np.outer(totals, self.counts.sum(axis=0) / max(totals.sum(), 1))
        self.scatter = (
            3 * np.median(np.abs(self.counts - expected)[occupied], axis=0) if occupied.any() else expected[0]
        )
        self.scatter[0] = 4 * totals[occupied].std() if occupied.any() else 0

    def _chances(
        self, total: np.ndarray, parts: np.ndarray, hidden: np.ndarray, terms: np.ndarray, loose: bool
    ) -> np.ndarray:
        """Returns the log probability of each agreement by chance, or NaN where there is none. Each has a row."""
        misses = np.abs(total - parts)
        all_terms = terms[:, None] * np.array([self.terms, *[1] * (total.shape[1] - 1)])
        allowed = 3 * allowance(total, all_terms, self.rounding) + _HIDDEN_COUNT * hidden + loose * _LOOSE_SHARE * total
        agrees = misses <= allowed
        spread = self.scatter * np.sqrt(np.maximum(total[:, :1] / self.usual_total, 1e-9))
        # If the run's length was free, its sum comes within one row of any total.
        spread[:, 0] = np.minimum(self.scatter[0] * np.sqrt(terms), total[:, 0] / (1 if loose else terms))
        logs = np.log(np.minimum((2 * misses + self.step) / np.maximum(spread, 1e-9), 1))
        # Series depend on each other and on the total, so only some of them count.
        independent = min((total.shape[1] - 1) / 2, _MAX_INDEPENDENT_SERIES)
        chances = logs[:, 0] + (independent * logs[:, 1:].mean(axis=1) if independent else 0)
        return np.where(agrees[:, 0] & (agrees.mean(axis=1) >= 0.9), chances, np.nan)

    def chance(self, total: int | np.ndarray, parts: np.ndarray, loose: bool = False) -> float | None:
        """Returns the log probability that the parts agree so well with the total by chance, or None if they do not.

        The total may be several rows. `loose` says that names or codes suggested the parts, not their sum.
        """
        rows = np.atleast_1d(total)
        counts, hidden = (matrix[rows].sum(axis=0)[None] for matrix in (self.counts, self.hidden))
        part_counts, part_hidden = (matrix[parts].sum(axis=0)[None] for matrix in (self.counts, self.hidden))
        found = self._chances(counts, part_counts, hidden + part_hidden, np.array([len(parts)]), loose)[0]
        return None if np.isnan(found) else float(found)

    def _best_runs(
        self, totals: np.ndarray, starts: np.ndarray, running: tuple[np.ndarray, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the end of the run from each start whose sum is nearest to each total, and the agreement's chance."""
        counts, hidden = running
        targets = counts[starts, 0] + self.totals[totals]
        above = np.searchsorted(counts[:, 0], targets).clip(1, len(counts) - 1)
        ends = above - (targets - counts[above - 1, 0] < counts[above, 0] - targets)
        # Take in the empty rows at the run's end.
        ends = np.searchsorted(counts[:, 0], counts[ends, 0], side="right") - 1
        terms = np.maximum(ends - starts, 1)
        gaps, missing = np.abs(counts[ends, 0] - targets), hidden[ends, 0] - hidden[starts, 0] + self.hidden[totals, 0]
        near = gaps <= 3 * allowance(self.totals[totals], terms * self.terms, self.rounding) + _HIDDEN_COUNT * missing
        near &= (ends > starts) & (self.totals[totals] > 0)
        chances, first, last = np.full(len(starts), np.nan), starts[near], ends[near]
        all_hidden = hidden[last] - hidden[first] + self.hidden[totals[near]]
        chances[near] = self._chances(
            self.counts[totals[near]], counts[last] - counts[first], all_hidden, terms[near], False
        )
        return ends, chances

    def _running(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        counts, hidden = (
            np.vstack([np.zeros(m.shape[1]), np.cumsum(m[rows], axis=0)]) for m in (self.counts, self.hidden)
        )
        return counts, hidden

    def following_runs(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the position in `rows` of the last part of each row's run, or -1, and the chance of each."""
        ends, chances = self._best_runs(rows, np.arange(1, len(rows) + 1), self._running(rows))
        return np.where(np.isnan(chances), -1, ends - 1), np.nan_to_num(chances)

    def distant_runs(self, totals: np.ndarray, rows: np.ndarray) -> list[float]:
        """Returns, for each total, the chance of its best agreement with a run of two or more other rows, or 0."""
        running, starts, found = self._running(rows), np.arange(len(rows)), []
        for total, position in zip(totals, np.searchsorted(rows, totals), strict=True):
            ends, chances = self._best_runs(np.full(len(rows), total), starts, running)
            is_apart = (ends - starts > 1) & ((position < starts) | (position >= ends))
            found.append(float(np.nan_to_num(chances[is_apart]).min(initial=0)))
        return found
