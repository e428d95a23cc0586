"""How alike housemates should be in one batch, given how alike chance alone has made them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from popsmith.fitting.two_way import raked
from popsmith.measure.housemates import Pairs
from popsmith.model.columns import Columns
from popsmith.model.rules import Housemates

_RAKING_PASSES, _BISECTIONS, _MOST_LOG_ODDS = 20, 14, 10.0
_SMOOTHING = 0.01
"""The share of independence mixed into a table of pairs, so that a cell left empty by chance can be filled."""

Finder = Callable[[np.ndarray, Columns], Mapping[str, Pairs | None]]
"""Takes each person's household and columns, and gives pairs by relation."""


@dataclass(frozen=True, eq=False)
class Bond:
    """A tendency or rule, and how to find its pairs: those of `relation`, among all that `find` gives.

    A table of pairs that is `relative` gives only who goes with whom, and not how common each label is.
    """

    tie: Housemates
    find: Finder
    relation: str
    relative: bool = False

    @property
    def is_regional(self) -> bool:
        """Whether it speaks of the whole region, so that a batch's part in it depends on the others."""
        return self.tie.share is not None or self.tie.pairs is not None


def _smoothed(table: np.ndarray) -> np.ndarray:
    independent = np.outer(table.sum(axis=1), table.sum(axis=0)) / max(table.sum(), 1e-300)
    return (1 - _SMOOTHING) * table + _SMOOTHING * independent


def _raked(table: np.ndarray, like: np.ndarray) -> np.ndarray:
    return raked(table, like.sum(axis=1), like.sum(axis=0), _RAKING_PASSES)


def with_alike(chance: np.ndarray, alike: float) -> np.ndarray:
    """The same margins and odds, but for one factor on the diagonal."""
    low, high, table = -_MOST_LOG_ODDS, _MOST_LOG_ODDS, chance
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        table = _raked(chance * np.exp(middle * np.eye(len(chance))), chance)
        low, high = (middle, high) if table.trace() < alike else (low, middle)
    return table


def wanted_pairs(bond: Bond, own: np.ndarray, region: np.ndarray) -> tuple[np.ndarray, float]:
    """The batch's table of pairs, and how many must be alike, or NaN. `own` and `region` are the tables by chance."""
    tie, own, region = bond.tie, _smoothed(own), _smoothed(region)
    if tie.pairs is not None:
        wanted = _raked(tie.pairs + 1e-9, region) if bond.relative else tie.pairs * region.sum()
        table = (own + 1e-9) * wanted / (region + 1e-9)
        if bond.relative:
            return _raked(table, own), np.nan
    share = tie.share if tie.pairs is None else float(tie.pairs.trace())
    by_chance = region.trace() / max(region.sum(), 1e-300)
    if share is not None and share < by_chance:
        alike = own.trace() * share / by_chance
    else:
        closeness = tie.closeness if share is None else (share - by_chance) / max(1 - by_chance, 1e-300)
        alike = own.trace() + (closeness or 0.0) * (own.sum() - own.trace())
    if tie.pairs is not None:
        return table * own.sum() / max(table.sum(), 1e-300), alike
    return with_alike(own, alike), alike
