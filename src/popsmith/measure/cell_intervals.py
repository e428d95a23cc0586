"""Each cell's mean and interval over the replicates."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.measure.outcome import Outcome, fit_frame

_CONFIDENCE = 0.9
"""That of the offices' margins of error."""


class CellIntervals:
    """Sums the replicates' counts as they come, as differences from those of the `first` population."""

    def __init__(self, first: Outcome) -> None:
        self.first, self.count = first, 0
        self.sums = {name: np.zeros((2, *counts.shape)) for name, counts in first.counts.items()}

    def add(self, outcome: Outcome) -> None:
        self.count += 1
        for name, sums in self.sums.items():
            difference = outcome.counts[name] - self.first.counts[name]
            sums += difference, difference**2

    def frames(self) -> Iterator[pl.DataFrame]:
        """Yields, table by table, the interval in which one more replicate would fall, by Student's t."""
        from scipy.special import stdtrit

        problem, count = self.first.problem, self.count
        factor = stdtrit(count - 1, (1 + _CONFIDENCE) / 2) * math.sqrt(1 + 1 / count)
        for table in problem.tables:
            areas, targets, results = self.first.beside(table)
            difference, square = self.sums[table.name][:, areas, : table.listed] / count
            mean = results[:, : table.listed] + difference
            half_width = factor * np.sqrt((square - difference**2).clip(0) * count / (count - 1))
            low, high = mean - half_width, mean + half_width
            if not (table.sum_of or problem.settings.weights_only):
                low, high = low.clip(0).round(), high.round()
            listed = replace(table, targets=table.targets[:, : table.listed], complete=False)
            yield (
                fit_frame(problem, listed, areas, targets[:, : table.listed], mean)
                .drop("result")
                .with_columns(
                    pl.Series(name, values.ravel().round(2))
                    for name, values in (("mean", mean), ("low", low), ("high", high))
                )
            )
