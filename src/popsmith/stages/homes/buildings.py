"""Where households may be placed: buildings, and failing those the zones' outlines."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from popsmith.model.columns import Columns
from popsmith.model.expression import Expression


@dataclass(frozen=True, eq=False)
class Buildings:
    """In order of zone: zone z has those from `starts[z]` up to `starts[z + 1]`. `suits` is by rule and building."""

    ids: pl.Series
    points: np.ndarray
    starts: np.ndarray
    weight: np.ndarray
    capacity: np.ndarray
    suits: np.ndarray

    def rows_of(self, ids: pl.Series) -> np.ndarray:
        """The row of the building with each id, or -1. A stored id may have become text, or a float."""
        known, wanted = (series.cast(pl.String).str.strip_suffix(".0") for series in (self.ids, ids))
        return wanted.replace_strict(known, np.arange(len(known)), default=-1, return_dtype=pl.Int64).to_numpy(
            writable=True
        )

    def occupancy(self, rows: np.ndarray) -> np.ndarray:
        """How many households each building has, from the row of each household's building."""
        return np.bincount(rows[rows >= 0], minlength=len(self.ids)).astype(float)


@dataclass(frozen=True, eq=False)
class Housing:
    """A household goes by the first of `rules` that holds for it. `triangles` fill the zones' `outlines`.

    `bounds` are the least and the greatest point. `crs` is None where the files do not say.
    """

    buildings: Buildings | None
    rules: tuple[Expression, ...]
    outlines: np.ndarray
    triangles: dict[int, np.ndarray]
    bounds: np.ndarray
    crs: str | None
    in_degrees: bool

    def rule_of(self, households: Columns) -> np.ndarray:
        """The first rule that holds for each household, or the number of rules where none does."""
        rule = np.full(households.length, len(self.rules))
        for index, test in reversed(list(enumerate(self.rules))):
            rule[households.holds(test)] = index
        return rule
