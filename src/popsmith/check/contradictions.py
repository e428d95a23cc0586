"""Finds where tables disagree with each other, with other levels, or with the households that are possible."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from popsmith.check.possible_units import PossibleUnits, further_possible_units, possible_units
from popsmith.fitting.groups import components, distinct_rows
from popsmith.model.errors import figure, listed
from popsmith.model.geography import Geography
from popsmith.model.problem import Problem
from popsmith.model.table import Table

_MIN_GAP, _CELLS_AT_ONCE = 0.999, 1 << 18
_SINGULARS = (
    ("^ (household|person)s", r" \1"),
    ("^ families", " family"),
    ("need at least $", "needs at least "),
    ("have room for at most $", "has room for at most "),
)


@dataclass(frozen=True)
class Conflict:
    """One kind of contradiction, found in `areas` of `level`, where its sizes are `gaps`.

    Its sentence is the parts of `wording` with numbers between them. `figures` has a row for each of those numbers, and
    a column for each area. `in_floor` says whether the floor accounts for it.
    """

    level: str | None
    areas: np.ndarray
    gaps: np.ndarray
    wording: tuple[str, ...]
    figures: np.ndarray
    in_floor: bool = True

    def sentence(self, geography: Geography, index: int) -> str:
        numbers = [figure(value) for value in self.figures[:, index]]
        text = "".join(map(_with_number, numbers, self.wording[1:]))
        return f"{geography.name(self.level, self.areas[index])}: {self.wording[0]}{text}"


def _with_number(number: str, words: str) -> str:
    """Joins a number to the words that follow it, making them singular if it is 1."""
    for many, one in _SINGULARS if number == "1" else ():
        words = re.sub(many, one, words)
    return number + words


@dataclass(frozen=True)
class Contradictions:
    geography: Geography
    conflicts: list[Conflict]

    def __len__(self) -> int:
        return sum(len(conflict.areas) for conflict in self.conflicts)

    def gaps_by_zone(self, in_floor: bool) -> np.ndarray:
        """Returns each zone's largest gap among those that the floor accounts for, or else the sum of the others."""
        gaps = np.zeros(len(self.geography.zones))
        for conflict in self.conflicts:
            if conflict.level == self.geography.smallest and conflict.in_floor == in_floor:
                (np.maximum if in_floor else np.add).at(gaps, conflict.areas, conflict.gaps)
        return gaps

    def worst(self, max_count: int | None, zone: int | None = None) -> list[str]:
        """Returns sentences, largest gap first. With `zone`, only those of that zone and the areas that contain it."""
        found = []
        for conflict in self.conflicts:
            indices = (
                np.argsort(-conflict.gaps, kind="stable")[:max_count]
                if zone is None
                else np.flatnonzero(
                    np.isin(conflict.areas, self.geography.areas_touching(conflict.level, np.array([zone])))
                )
            )
            found += [
                (-self.geography.depth(conflict.level) * (zone is not None), -conflict.gaps[index], conflict, index)
                for index in indices
            ]
        found.sort(key=lambda entry: entry[:2])
        return [conflict.sentence(self.geography, index) for *_, conflict, index in found[:max_count]]


def find_contradictions(problem: Problem, from_sample: bool, zones: np.ndarray | None = None) -> Contradictions:
    tables = [table for table in problem.tables if table.scored]
    possible, geography = possible_units(problem, tables, from_sample), problem.geography
    conflicts = list(_conflicts_in(possible, geography))
    for further in further_possible_units(problem, tables, possible):
        conflicts += [
            replace(conflict, in_floor=False) for conflict in _conflicts_in(replace(further, slots=None), geography)
        ]
    if zones is not None:
        kept = [np.isin(conflict.areas, geography.areas_touching(conflict.level, zones)) for conflict in conflicts]
        conflicts = [
            replace(c, areas=c.areas[keep], gaps=c.gaps[keep], figures=c.figures[:, keep])
            for c, keep in zip(conflicts, kept, strict=True)
        ]
    return Contradictions(geography, conflicts)


def _conflicts_in(possible: PossibleUnits, geography: Geography) -> Iterator[Conflict]:
    for index in range(len(possible.tables)):
        yield from _unreachable(possible, index)
    person_bounds = cache(lambda index: _person_bounds(possible, index))
    for first, second in itertools.permutations(range(len(possible.tables)), 2):
        one, other = possible.tables[first], possible.tables[second]
        if one.counts == other.counts and first < second:
            yield from _disagreements(possible, first, second, geography)
        elif (one.counts, other.counts) == ("households", "persons") and possible.slots is not None:
            yield from _shortages(possible, first, second, person_bounds(second), geography)


def _areas_with(gaps: np.ndarray) -> np.ndarray:
    return np.flatnonzero(gaps > _MIN_GAP)


def _conflict(
    level: str | None, areas: np.ndarray, gaps: np.ndarray, wording: tuple[str, ...], *figures: np.ndarray
) -> Conflict:
    return Conflict(level, areas, gaps[areas], wording, np.array([values[areas] for values in figures]))


def _described(table: Table, cells: np.ndarray) -> str:
    """Describes what these cells have in common, in words that follow the unit's name, such as " with sex male"."""
    cells = cells[cells < table.listed]
    where = f" where {table.where.text}" if table.where else ""
    if len(cells) == table.listed and not table.conditions:
        return where
    if table.conditions or not len(cells):
        return f" in {listed((table.cell_names[cell] for cell in cells), 8)}" if len(cells) else " of other kinds"
    parts = []
    for dimension, positions in zip(table.dimensions, np.unravel_index(cells, table.shape), strict=True):
        labels = [dimension.labels[position] for position in np.unique(positions)]
        if len(labels) < len(dimension.labels):
            parts.append(
                f"{dimension.name} {' or '.join(labels) if len(labels) < 4 else f'{labels[0]} ... {labels[-1]}'}"
            )
    return (f" with {' and '.join(parts)}" if parts else "") + where


def _unreachable(possible: PossibleUnits, index: int) -> Iterator[Conflict]:
    """Yields a conflict for each cell that has a positive target, though no possible unit falls in it."""
    table = possible.tables[index]
    for cell in np.flatnonzero(~np.isin(possible.merged[index], possible.cells[index])):
        if len(areas := _areas_with(given := table.targets[:, cell])):
            who = f" {table.counts}{_described(table, np.array([cell]))}"
            wording = (f"{table.name} has ", f"{who}, but there can be none, given {possible.basis}")
            yield _conflict(table.level, areas, given, wording, given)


def _total(table: Table, cells: np.ndarray, level: str | None, geography: Geography) -> np.ndarray:
    return geography.summed(table.targets[:, cells].sum(axis=1), table.level, level)


def _sums(targets: np.ndarray, sets: list[np.ndarray]) -> np.ndarray:
    """Sums the targets by set of cells and by area, a few areas at a time so that they stay in the CPU's cache."""
    sums, rows_at_once = np.zeros((len(sets), len(targets))), _CELLS_AT_ONCE // targets.shape[1] + 1
    for first in range(0, len(targets), rows_at_once):
        by_cell = targets[first : first + rows_at_once].T.copy()
        for set_sums, cells in zip(sums, sets, strict=True):
            set_sums[first : first + rows_at_once] = by_cell[cells].sum(axis=0)
    return sums


def _distinct_pairs(firsts: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    pairs = np.array([firsts, seconds])
    return pairs[:, distinct_rows(pairs.T)[0]]


def _disagreements(possible: PossibleUnits, first: int, second: int, geography: Geography) -> Iterator[Conflict]:
    """Yields conflicts where cells of two tables count exactly the same units, but have different sums."""
    one, other = possible.tables[first], possible.tables[second]
    (left, right), width = (
        _distinct_pairs(possible.cells[first], possible.cells[second]),
        len(possible.one_sided[first]),
    )
    both = (left >= 0) & (right >= 0)
    component = components(left[both], right[both] + width, width + len(possible.one_sided[second]))
    level = geography.common_level(one.level, other.level)
    # A table may hold more than the other if it has units that the other leaves out, or may leave out.
    one_may_exceed = {*component[left[(left >= 0) & ~both]], *component[width:][possible.one_sided[second]]}
    other_may_exceed = {*component[width:][right[(right >= 0) & ~both]], *component[:width][possible.one_sided[first]]}
    for shared in np.unique(component[left[both]]):
        in_one, in_other = component[:width] == shared, component[width:] == shared
        cells = [np.flatnonzero(in_one[possible.merged[first]]), np.flatnonzero(in_other[possible.merged[second]])]
        sums = [
            _total(table, table_cells, level, geography) for table, table_cells in zip((one, other), cells, strict=True)
        ]
        excess = sums[0] - sums[1]
        gaps = np.maximum(excess * (shared not in one_may_exceed), -excess * (shared not in other_may_exceed))
        if not len(areas := _areas_with(gaps)):
            continue
        summed_from = [f", summed from the {t.level} level," * (t.level != level) for t in (one, other)]
        smaller = max(one.level, other.level, key=lambda name: (name == geography.smallest, geography.depth(name)))
        prevails = f" (the {smaller} level prevails, unless weights say otherwise)" * (one.level != other.level)
        wording = (
            f"{one.name}{summed_from[0]} has ",
            f" {one.counts}{_described(one, cells[0])}; {other.name}{summed_from[1]} has ",
            f"{_described(other, cells[1])}: a gap of ",
            prevails,
        )
        yield _conflict(level, areas, gaps, wording, *sums, gaps)


def _person_sets(table: Table, merged: np.ndarray) -> Iterator[np.ndarray]:
    """Yields the cells of the whole table, and then of each attribute's labels, unless that splits a merged cell."""
    yield np.arange(table.size)
    cells = np.arange(table.listed).reshape(table.shape or -1)
    for axis in range(cells.ndim):
        for position in range(cells.shape[axis] if cells.shape[axis] > 1 else 0):
            label_cells = np.take(cells, position, axis).ravel()
            if np.isin(merged[: table.listed], merged[label_cells]).sum() == len(label_cells):
                yield label_cells


class _PersonBounds(NamedTuple):
    """A set of a person table's cells, with its targets by area.

    `min_persons` and `max_persons` are how many persons of the set each kind of household must and may contain.
    """

    cells: np.ndarray
    sums: np.ndarray
    min_persons: np.ndarray
    max_persons: np.ndarray


def _person_bounds(possible: PossibleUnits, index: int) -> list[_PersonBounds]:
    persons, slots, found = possible.tables[index], possible.slots, []
    assert slots is not None
    groups, sets = slots.group.max(initial=0) + 1, list(_person_sets(persons, possible.merged[index]))
    household_count = max(
        len(unit_cells)
        for table, unit_cells in zip(possible.tables, possible.cells, strict=True)
        if table.counts == "households"
    )
    group, cell = _distinct_pairs(slots.group_of_person, possible.cells[index])
    for cells, sums in zip(sets, _sums(persons.targets, sets), strict=True):
        inside = np.zeros(len(possible.one_sided[index]) + 1, bool)
        inside[possible.merged[index][cells]] = True
        is_inside = inside[cell]
        always = np.bincount(group, ~is_inside | possible.one_sided[index][cell], groups) == 0
        sometimes = np.bincount(group, is_inside, groups) > 0
        limits = (
            np.bincount(slots.household, slots.number * mask[slots.group], household_count)
            for mask in (always, sometimes)
        )
        found.append(_PersonBounds(cells, sums, *limits))
    return found


def _shortages(
    possible: PossibleUnits, first: int, second: int, person_bounds: list[_PersonBounds], geography: Geography
) -> Iterator[Conflict]:
    """Yields conflicts where one table's households need more persons than another table has, or fit fewer."""
    households, persons = possible.tables[first], possible.tables[second]
    level, household_cells = geography.common_level(households.level, persons.level), possible.cells[first]
    targets = geography.summed(households.targets, households.level, level).T.copy()
    for cells, sums, min_by_kind, max_by_kind in person_bounds:
        min_persons, max_persons = np.full(households.size + 1, np.inf), np.zeros(households.size + 1)
        np.minimum.at(min_persons, household_cells, min_by_kind)
        np.maximum.at(max_persons, household_cells, max_by_kind)
        min_persons[np.isinf(min_persons)] = 0
        given = geography.summed(sums, persons.level, level)
        for limit, sign, verb in ((min_persons, 1, "need at least"), (max_persons, -1, "have room for at most")):
            counted = np.flatnonzero(limit[:-1])
            if len(counted) and (sign > 0 or not max_persons[-1]):
                bound = np.einsum("c,ca->a", limit[counted], counted_targets := targets[counted])
                if len(areas := _areas_with(gaps := sign * (bound - given))):
                    who = f" persons{_described(persons, cells)}; {persons.name} has "
                    wording = ("", f" households in {households.name} {verb} ", who, "")
                    yield _conflict(level, areas, gaps, wording, counted_targets.sum(axis=0), bound, given)
