"""Where tables disagree with each other, with other levels, or with what households are possible."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from popsmith.check.reach import Reach, further_reaches, reach_of
from popsmith.fitting.groups import components, distinct_rows
from popsmith.model.errors import figure, listed
from popsmith.model.geography import Geography
from popsmith.model.problem import Problem
from popsmith.model.table import Table

_LEAST_GAP, _CELLS_AT_ONCE = 0.999, 1 << 18
_SINGULARS = (
    ("^ (household|person)s", r" \1"),
    ("^ families", " family"),
    ("need at least $", "needs at least "),
    ("have room for at most $", "has room for at most "),
)


@dataclass(frozen=True)
class Clash:
    """One kind of contradiction: in `areas` of `level`, by `gaps`. Rows of `figures` go between the `wording`."""

    level: str | None
    areas: np.ndarray
    gaps: np.ndarray
    wording: tuple[str, ...]
    figures: np.ndarray
    in_floor: bool = True

    def sentence(self, geography: Geography, at: int) -> str:
        numbers = [figure(value) for value in self.figures[:, at]]
        text = "".join(map(_agreeing, numbers, self.wording[1:]))
        return f"{geography.name(self.level, self.areas[at])}: {self.wording[0]}{text}"


def _agreeing(number: str, words: str) -> str:
    for many, one in _SINGULARS if number == "1" else ():
        words = re.sub(many, one, words)
    return number + words


@dataclass(frozen=True)
class Contradictions:
    geography: Geography
    clashes: list[Clash]

    def __len__(self) -> int:
        return sum(len(clash.areas) for clash in self.clashes)

    def gaps_by_zone(self, in_floor: bool) -> np.ndarray:
        """Of the contradictions that the floor takes in, the largest; of the others, their sum."""
        gaps = np.zeros(len(self.geography.zones))
        for clash in self.clashes:
            if clash.level == self.geography.smallest and clash.in_floor == in_floor:
                (np.maximum if in_floor else np.add).at(gaps, clash.areas, clash.gaps)
        return gaps

    def worst(self, most: int | None, zone: int | None = None) -> list[str]:
        """Largest gap first. With `zone`, only those of that zone and of the areas that it lies in."""
        found = []
        for clash in self.clashes:
            own = (
                np.argsort(-clash.gaps, kind="stable")[:most]
                if zone is None
                else (np.flatnonzero(clash.areas == self.geography.areas_of(clash.level)[zone]))
            )
            found += [
                (-self.geography.depth(clash.level) * (zone is not None), -clash.gaps[at], clash, at) for at in own
            ]
        found.sort(key=lambda entry: entry[:2])
        return [clash.sentence(self.geography, at) for *_, clash, at in found[:most]]


def find_contradictions(problem: Problem, from_sample: bool, zones: np.ndarray | None = None) -> Contradictions:
    tables = [table for table in problem.tables if table.scored]
    reach, geography = reach_of(problem, tables, from_sample), problem.geography
    clashes = list(_clashes_in(reach, geography))
    for further in further_reaches(problem, tables, reach):
        clashes += [replace(clash, in_floor=False) for clash in _clashes_in(replace(further, seats=None), geography)]
    if zones is not None:
        kept = [np.isin(clash.areas, geography.areas_of(clash.level)[zones]) for clash in clashes]
        clashes = [
            replace(c, areas=c.areas[keep], gaps=c.gaps[keep], figures=c.figures[:, keep])
            for c, keep in zip(clashes, kept, strict=True)
        ]
    return Contradictions(geography, clashes)


def _clashes_in(reach: Reach, geography: Geography) -> Iterator[Clash]:
    for index in range(len(reach.tables)):
        yield from _unreachable(reach, index)
    seating = cache(lambda index: _seating(reach, index))
    for first, second in itertools.permutations(range(len(reach.tables)), 2):
        one, other = reach.tables[first], reach.tables[second]
        if one.counts == other.counts and first < second:
            yield from _disagreements(reach, first, second, geography)
        elif (one.counts, other.counts) == ("households", "persons") and reach.seats is not None:
            yield from _shortages(reach, first, second, seating(second), geography)


def _areas_with(gaps: np.ndarray) -> np.ndarray:
    return np.flatnonzero(gaps > _LEAST_GAP)


def _clash(
    level: str | None, areas: np.ndarray, gaps: np.ndarray, wording: tuple[str, ...], *figures: np.ndarray
) -> Clash:
    return Clash(level, areas, gaps[areas], wording, np.array([values[areas] for values in figures]))


def _described(table: Table, cells: np.ndarray) -> str:
    """What these cells have in common, as words to follow the unit."""
    cells = cells[cells < table.listed]
    where = f" where {table.where.text}" if table.where else ""
    if len(cells) == table.listed and not table.conditions:
        return where
    if table.conditions or not len(cells):
        return f" in {listed((table.cell_names[cell] for cell in cells), 8)}" if len(cells) else " of other kinds"
    parts = []
    for dimension, places in zip(table.dimensions, np.unravel_index(cells, table.shape), strict=True):
        labels = [dimension.labels[place] for place in np.unique(places)]
        if len(labels) < len(dimension.labels):
            parts.append(
                f"{dimension.name} {' or '.join(labels) if len(labels) < 4 else f'{labels[0]} ... {labels[-1]}'}"
            )
    return (f" with {' and '.join(parts)}" if parts else "") + where


def _unreachable(reach: Reach, index: int) -> Iterator[Clash]:
    table = reach.tables[index]
    for cell in np.flatnonzero(~np.isin(reach.merged[index], reach.cells[index])):
        if len(areas := _areas_with(given := table.targets[:, cell])):
            who = f" {table.counts}{_described(table, np.array([cell]))}"
            wording = (f"{table.name} has ", f"{who}, but there can be none, given {reach.basis}")
            yield _clash(table.level, areas, given, wording, given)


def _total(table: Table, cells: np.ndarray, level: str | None, geography: Geography) -> np.ndarray:
    return geography.summed(table.targets[:, cells].sum(axis=1), table.level, level)


def _sums(targets: np.ndarray, sets: list[np.ndarray]) -> np.ndarray:
    """By set of cells and by area. A few areas at a time stay in the processor's cache for all the sets."""
    sums, height = np.zeros((len(sets), len(targets))), _CELLS_AT_ONCE // targets.shape[1] + 1
    for first in range(0, len(targets), height):
        by_cell = targets[first : first + height].T.copy()
        for own, cells in zip(sums, sets, strict=True):
            own[first : first + height] = by_cell[cells].sum(axis=0)
    return sums


def _distinct_pairs(firsts: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    pairs = np.array([firsts, seconds])
    return pairs[:, distinct_rows(pairs.T)[0]]


def _disagreements(reach: Reach, first: int, second: int, geography: Geography) -> Iterator[Clash]:
    """Cells of two tables that hold the very same units must have the same sum."""
    one, other = reach.tables[first], reach.tables[second]
    (left, right), width = _distinct_pairs(reach.cells[first], reach.cells[second]), len(reach.loose[first])
    both = (left >= 0) & (right >= 0)
    part = components(left[both], right[both] + width, width + len(reach.loose[second]))
    level = min(one.level, other.level, key=geography.depth)
    # A table may hold more than the other if it has units that the other leaves out, or may leave out.
    one_holds_more = {*part[left[(left >= 0) & ~both]], *part[width:][reach.loose[second]]}
    other_holds_more = {*part[width:][right[(right >= 0) & ~both]], *part[:width][reach.loose[first]]}
    for shared in np.unique(part[left[both]]):
        in_one, in_other = part[:width] == shared, part[width:] == shared
        cells = [np.flatnonzero(in_one[reach.merged[first]]), np.flatnonzero(in_other[reach.merged[second]])]
        sums = [_total(table, own, level, geography) for table, own in zip((one, other), cells, strict=True)]
        excess = sums[0] - sums[1]
        gaps = np.maximum(excess * (shared not in one_holds_more), -excess * (shared not in other_holds_more))
        if not len(areas := _areas_with(gaps)):
            continue
        over = [f", summed from the {t.level} level," * (t.level != level) for t in (one, other)]
        smaller = max(one.level, other.level, key=geography.depth)
        prevails = f" (the {smaller} level prevails, unless weights say otherwise)" * (one.level != other.level)
        wording = (
            f"{one.name}{over[0]} has ",
            f" {one.counts}{_described(one, cells[0])}; {other.name}{over[1]} has ",
            f"{_described(other, cells[1])}: a gap of ",
            prevails,
        )
        yield _clash(level, areas, gaps, wording, *sums, gaps)


def _person_sets(table: Table, merged: np.ndarray) -> Iterator[np.ndarray]:
    """The whole table, and each label of each attribute, where that cuts no merged cell in two."""
    yield np.arange(table.size)
    cells = np.arange(table.listed).reshape(table.shape or -1)
    for axis in range(cells.ndim):
        for place in range(cells.shape[axis] if cells.shape[axis] > 1 else 0):
            own = np.take(cells, place, axis).ravel()
            if np.isin(merged[: table.listed], merged[own]).sum() == len(own):
                yield own


class _Seating(NamedTuple):
    """A set of a table's cells, its targets by area, and how many of it each kind of household must and may hold."""

    cells: np.ndarray
    sums: np.ndarray
    fewest: np.ndarray
    most: np.ndarray


def _seating(reach: Reach, index: int) -> list[_Seating]:
    persons, seats, found = reach.tables[index], reach.seats, []
    assert seats is not None
    groups, sets = seats.group.max(initial=0) + 1, list(_person_sets(persons, reach.merged[index]))
    homes = max(len(own) for table, own in zip(reach.tables, reach.cells, strict=True) if table.counts == "households")
    group, cell = _distinct_pairs(seats.group_of_person, reach.cells[index])
    for cells, sums in zip(sets, _sums(persons.targets, sets), strict=True):
        inside = np.zeros(len(reach.loose[index]) + 1, bool)
        inside[reach.merged[index][cells]] = True
        may = inside[cell]
        always = np.bincount(group, ~may | reach.loose[index][cell], groups) == 0
        sometimes = np.bincount(group, may, groups) > 0
        limits = (np.bincount(seats.home, seats.number * own[seats.group], homes) for own in (always, sometimes))
        found.append(_Seating(cells, sums, *limits))
    return found


def _shortages(reach: Reach, first: int, second: int, seating: list[_Seating], geography: Geography) -> Iterator[Clash]:
    """The households of one table need at least, and have room for at most, so many of another's persons."""
    homes, persons = reach.tables[first], reach.tables[second]
    level, home_cells = min(homes.level, persons.level, key=geography.depth), reach.cells[first]
    targets = geography.summed(homes.targets, homes.level, level).T.copy()
    for cells, sums, fewest_by_kind, most_by_kind in seating:
        fewest, most = np.full(homes.size + 1, np.inf), np.zeros(homes.size + 1)
        np.minimum.at(fewest, home_cells, fewest_by_kind)
        np.maximum.at(most, home_cells, most_by_kind)
        fewest[np.isinf(fewest)] = 0
        given = geography.summed(sums, persons.level, level)
        for limit, sign, verb in ((fewest, 1, "need at least"), (most, -1, "have room for at most")):
            counted = np.flatnonzero(limit[:-1])
            if len(counted) and (sign > 0 or not most[-1]):
                bound = np.einsum("c,ca->a", limit[counted], own := targets[counted])
                if len(areas := _areas_with(gaps := sign * (bound - given))):
                    who = f" persons{_described(persons, cells)}; {persons.name} has "
                    wording = ("", f" households in {homes.name} {verb} ", who, "")
                    yield _clash(level, areas, gaps, wording, own.sum(axis=0), bound, given)
