"""Computes a batch's target table of housemate pairs by labels, from the baseline table that the draw gave."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from popsmith.fitting.two_way import raked
from popsmith.measure.housemates import Pairs
from popsmith.model.columns import Columns
from popsmith.model.rules import Housemates

_RAKING_PASSES, _BISECTIONS, _MAX_LOG_ODDS = 20, 14, 10.0
_SMOOTHING = 0.01
"""The weight of the independence table that is mixed into a table of pairs, so that a sampling zero can be filled."""

PairFinder = Callable[[np.ndarray, Columns], Mapping[str, Pairs | None]]
"""Takes each person's household and the persons' columns, and returns the pairs of each relation."""


@dataclass(frozen=True, eq=False)
class Association:
    """A tendency or rule of housemates (`tie`). It applies to the pairs that `find_pairs` returns under `relation`.

    If `relative` is set, the tie's table of pairs gives only the odds ratios, and not how common each label is.
    """

    tie: Housemates
    find_pairs: PairFinder
    relation: str
    relative: bool = False

    @property
    def is_regional(self) -> bool:
        """Whether the target is for the whole region, so that one batch's part of it depends on the other batches."""
        return self.tie.share is not None or self.tie.pairs is not None


def _smoothed(table: np.ndarray) -> np.ndarray:
    independent = np.outer(table.sum(axis=1), table.sum(axis=0)) / max(table.sum(), 1e-300)
    return (1 - _SMOOTHING) * table + _SMOOTHING * independent


def _raked(table: np.ndarray, margins_from: np.ndarray) -> np.ndarray:
    return raked(table, margins_from.sum(axis=1), margins_from.sum(axis=0), _RAKING_PASSES)


def with_alike_count(baseline: np.ndarray, alike_count: float) -> np.ndarray:
    """Returns `baseline` with its diagonal scaled to sum to `alike_count`, keeping its margins and other odds ratios.

    The scale factor is found by bisection.
    """
    low, high, table = -_MAX_LOG_ODDS, _MAX_LOG_ODDS, baseline
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        table = _raked(baseline * np.exp(middle * np.eye(len(baseline))), baseline)
        low, high = (middle, high) if table.trace() < alike_count else (low, middle)
    return table


def target_pairs_of(association: Association, batch: np.ndarray, region: np.ndarray) -> tuple[np.ndarray, float]:
    """Returns the batch's target table of pairs, and the number of pairs that must have the same label, or NaN.

    `batch` and `region` are the tables of pairs before any swaps.
    """
    tie, batch, region = association.tie, _smoothed(batch), _smoothed(region)
    if tie.pairs is not None:
        regional_target = _raked(tie.pairs + 1e-9, region) if association.relative else tie.pairs * region.sum()
        table = (batch + 1e-9) * regional_target / (region + 1e-9)
        if association.relative:
            return _raked(table, batch), np.nan
    share = tie.share if tie.pairs is None else float(tie.pairs.trace())
    baseline_share = region.trace() / max(region.sum(), 1e-300)
    if share is not None and share < baseline_share:
        alike_count = batch.trace() * share / baseline_share
    else:
        closeness = tie.closeness if share is None else (share - baseline_share) / max(1 - baseline_share, 1e-300)
        alike_count = batch.trace() + (closeness or 0.0) * (batch.sum() - batch.trace())
    if tie.pairs is not None:
        return table * batch.sum() / max(table.sum(), 1e-300), alike_count
    return with_alike_count(batch, alike_count), alike_count
