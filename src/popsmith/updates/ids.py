"""Gives newcomers ids that follow from their zone and their place in it, and so do not depend on the other zones."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from popsmith.model.table import Unit

_MAX_ID_DIGITS = 18


def highest_id(ids: pl.Series) -> int:
    numbers = (
        ids if ids.dtype.is_integer() else ids.cast(pl.String).str.extract(rf"^([0-9]{{1,{_MAX_ID_DIGITS}}})(\.0)?$")
    )
    return int(numbers.cast(pl.Int64).max() or 0)  # type: ignore[arg-type]


@dataclass(frozen=True)
class NewIds:
    """The zones take turns: the ids of one zone are `stride` apart, and start at its `offsets` above the `highest`."""

    highest: dict[str, int]
    offsets: np.ndarray
    stride: int

    def of(self, unit: Unit, zones: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Returns the ids of the agents that have these numbers within their zones."""
        return self.highest.get(unit, 0) + 1 + self.offsets[zones] + self.stride * numbers


def new_ids(record: Mapping[str, Any], present: Mapping[str, int], is_inhabited: np.ndarray) -> NewIds:
    """Starts above the highest ids that are `present`, and those that the `record` says an earlier update removed.

    The zones that the old population lives in come first, with room to spare, as a scenario may add a zone.
    """
    recorded = record.get("highest_ids", {})
    highest = recorded | {unit: max(recorded.get(unit, 0), last) for unit, last in present.items()}
    inhabited = int(is_inhabited.sum())
    offsets = np.argsort(np.argsort(~is_inhabited, kind="stable"))
    return NewIds(highest, offsets, max(len(is_inhabited), inhabited + inhabited // 4 + 2))
