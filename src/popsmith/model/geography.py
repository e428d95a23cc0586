"""Zones, and the larger areas in which they nest."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

REGION = "region"
NO_AREA = "(none)"
"""The code, at a crossing level, of what lies in none of its areas, such as the land between towns."""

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
    which need not nest in the levels. The areas of a `crossing` level are in `codes`, but not in `parents`.
    """

    levels: tuple[str, ...]
    codes: dict[str, tuple[str, ...]]
    parents: dict[str, np.ndarray]
    outlines: dict[str, list[np.ndarray]] = field(default_factory=dict)
    crossing: "Crossing | None" = None

    @property
    def crossing_levels(self) -> tuple[str, ...]:
        return self.crossing.levels if self.crossing else ()

    @property
    def all_levels(self) -> tuple[str, ...]:
        """The levels that households have a column for."""
        return (*self.levels, *self.crossing_levels)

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

    def areas_touching(self, level: str | None, zones: np.ndarray) -> np.ndarray:
        """Returns the areas of any level that overlap these zones. An area may be repeated."""
        if self.crossing and level in self.crossing.levels:
            return self.crossing.pieces.areas_of(level)[self.crossing.pieces_of(zones)]
        return self.areas_of(level)[zones]

    def depth(self, level: str | None) -> int:
        """Returns the level's index, or -1 for the region. A level that does not nest ranks with the smallest."""
        return -1 if level is None else self.levels.index(level) if level in self.levels else len(self.levels) - 1

    def name(self, level: str | None, area: int) -> str:
        return "the whole region" if level is None else f"{level} {self.codes[level][area]}"

    def areas_above(self, level: str | None, outer: str | None) -> np.ndarray:
        """Returns, for each area of `level`, the area of `outer` that it lies in."""
        finest = self.crossing.pieces if self.crossing else self
        above = np.zeros(len(self.codes_of(level)), np.int64)
        above[finest.areas_of(level)] = finest.areas_of(outer)
        return above

    def summed(self, values: np.ndarray, level: str | None, to_level: str | None) -> np.ndarray:
        """Sums `values`, which has a row for each area of `level`, to the areas of a level at or above it.

        A zone's values reach a crossing level in proportion to the weights of its pieces.
        """
        if level == to_level:
            return values
        if self.crossing and {level, to_level} & {*self.crossing.levels}:
            pieces = self.crossing.pieces
            if level == self.smallest:
                values, level = (values[self.crossing.zone].T * self.crossing.weights).T, pieces.smallest
            return pieces.summed(values, level, to_level)
        total = np.zeros((len(self.codes_of(to_level)), *values.shape[1:]))
        np.add.at(total, self.areas_above(level, to_level), values)
        return total

    def lies_within(self, level: str | None, outer: str | None) -> bool:
        """Whether each area of `level` lies wholly inside one area of `outer`."""
        if not (self.crossing and {level, outer} & {*self.crossing.levels}):
            return self.depth(level) >= self.depth(outer)
        inner_areas, outer_areas = map(self.crossing.pieces.areas_of, (level, outer))
        return bool((self.areas_above(level, outer)[inner_areas] == outer_areas).all())

    def common_level(self, one: str | None, other: str | None) -> str | None:
        """Returns the smallest level to which tables of both these levels can be summed."""
        if not {one, other} & {*self.crossing_levels}:
            return min(one, other, key=self.depth)
        candidates = (one, other, *self.levels[::-1], *self.crossing_levels)
        return next((c for c in candidates if self.lies_within(one, c) and self.lies_within(other, c)), None)


@dataclass(frozen=True, eq=False)
class Crossing:
    """The levels that do not nest with the zones, and the pieces into which they cut them.

    `pieces` is a geography whose zones are the pieces, in the order of the zones that they belong to. For each piece,
    `zone` is that zone, and `weights` the share of it that the piece is expected to hold. `shapes` has the outline of
    each area, for the levels that were given any, in the coordinate system `crs`.
    """

    levels: tuple[str, ...]
    pieces: Geography
    zone: np.ndarray
    weights: np.ndarray
    shapes: dict[str, np.ndarray] = field(default_factory=dict)
    crs: Any = None

    @cached_property
    def starts(self) -> np.ndarray:
        """Zone z has the pieces from `starts[z]` up to `starts[z + 1]`."""
        return np.searchsorted(self.zone, np.arange(self.zone[-1] + 2))

    @cached_property
    def is_partial(self) -> np.ndarray:
        """Marks the pieces that are less than a whole zone."""
        return np.diff(self.starts)[self.zone] > 1

    @cached_property
    def area_with_code(self) -> dict[str, dict[str, int]]:
        return {level: {code: area for area, code in enumerate(self.pieces.codes[level])} for level in self.levels}

    def pieces_of(self, zones: np.ndarray) -> np.ndarray:
        """Returns the pieces of these zones, zone after zone."""
        counts = self.starts[zones + 1] - self.starts[zones]
        return np.repeat(self.starts[zones] - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())

    def piece_at(self, zones: np.ndarray, areas: Mapping[str, np.ndarray]) -> np.ndarray:
        """Returns, for each row, the first piece of its zone that lies in its area of each given level, or -1."""
        found, first, end = np.full(len(zones), -1), self.starts[zones], self.starts[zones + 1]
        for offset in reversed(range(int((end - first).max(initial=0)))):
            rows = np.flatnonzero(first + offset < end)
            for level, area in areas.items():
                rows = rows[self.pieces.parents[level][first[rows] + offset] == area[rows]]
            found[rows] = first[rows] + offset
        return found


@dataclass(frozen=True, eq=False)
class Boundaries:
    """Where the zones of an old population are now.

    `overlaps` maps an old zone's code to new codes and their weights.
    """

    source: str
    overlaps: dict[str, dict[str, float]]
    has_weights: bool
    old_column: str

    @property
    def digest(self) -> str:
        """A run records this, so that a population that is in the new zones already is not moved again."""
        return hashlib.sha256(repr(sorted((old, list(new)) for old, new in self.overlaps.items())).encode()).hexdigest()
