"""Zones, and the larger areas in which they nest."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

REGION = "region"
_DIGITS = re.compile(r"([0-9]{1,30})")


def natural(text: str) -> tuple[Any, ...]:
    """Returns a key for natural sorting, under which 'HF2' comes before 'HF10'."""
    parts: list[Any] = _DIGITS.split(text)
    parts[1::2] = map(int, parts[1::2])
    return tuple(parts), text


@dataclass(frozen=True, eq=False)
class Geography:
    """`levels` run from largest to smallest. An area belongs to any level; a zone is an area of the smallest level.

    Zones are ordered so that each area's zones are together. `parents[level]` gives, for each zone, the index of its
    area in `codes[level]`. The level None is the whole region. `codes` and `parents` may also include a sample's areas,
    which need not nest in the levels.
    """

    levels: tuple[str, ...]
    codes: dict[str, tuple[str, ...]]
    parents: dict[str, np.ndarray]
    outlines: dict[str, list[np.ndarray]] = field(default_factory=dict)

    @property
    def smallest(self) -> str:
        return self.levels[-1]

    @property
    def zones(self) -> tuple[str, ...]:
        return self.codes[self.smallest]

    def codes_of(self, level: str | None) -> tuple[str, ...]:
        return ("all",) if level is None else self.codes[level]

    def areas_of(self, level: str | None) -> np.ndarray:
        """Returns, for each zone, the index of its area at this level."""
        return np.zeros(len(self.zones), np.int64) if level is None else self.parents[level]

    def depth(self, level: str | None) -> int:
        """Returns the level's index, or -1 for the region. A level that does not nest ranks with the smallest."""
        return -1 if level is None else self.levels.index(level) if level in self.levels else len(self.levels) - 1

    def name(self, level: str | None, area: int) -> str:
        return "the whole region" if level is None else f"{level} {self.codes[level][area]}"

    def summed(self, values: np.ndarray, level: str | None, to_level: str | None) -> np.ndarray:
        """Sums `values`, which has a row for each area of `level`, to the areas of a level at or above it."""
        if level == to_level:
            return values
        above = np.zeros(len(values), np.int64)
        above[self.areas_of(level)] = self.areas_of(to_level)
        total = np.zeros((len(self.codes_of(to_level)), *values.shape[1:]))
        np.add.at(total, above, values)
        return total
