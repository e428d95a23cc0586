"""The floor: the least absolute error that any population could have in each zone, by linear program."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from popsmith.check.reach import Reach, reach_of
from popsmith.fitting.groups import summed_columns
from popsmith.fitting.incidence import Incidence, incidence
from popsmith.fitting.linear import Nearest
from popsmith.methods.common.projection import projected
from popsmith.methods.common.sampled import area_rows, household_incidence
from popsmith.model.problem import Problem

_ZONES_AT_ONCE, _ENTRIES_AT_ONCE = 100, 200_000
"""A piece of work has at most this many zones, and fewer where the program has many entries."""


@dataclass(frozen=True)
class _Program:
    """`columns` add to the cells, and then to `balances` rows that must come to zero."""

    columns: Incidence
    merged: np.ndarray
    loose: np.ndarray
    balances: int = 0

    def floors(self, targets: np.ndarray) -> np.ndarray:
        cells, count = len(self.loose), len(self.columns.starts) - 1
        program = Nearest(self.columns, np.zeros(count), np.full(count, np.inf), np.ones(cells), self.balances)
        known = summed_columns(np.nan_to_num(targets), self.merged, cells)
        free = (summed_columns(np.isnan(targets).astype(float), self.merged, cells) > 0) | self.loose
        floors = [program.cost(*own) for own in zip(known, free, strict=True)]
        return np.maximum(floors, 0).round(6)


def _from_rules(reach: Reach) -> _Program:
    seats, starts = reach.seats, np.cumsum([0, *map(len, reach.loose)])
    assert seats is not None
    homes, persons = seats.home.max() + 1, np.arange(len(seats.group_of_person))
    columns = [seats.home, homes + persons]
    cells = [starts[-1] + seats.group, starts[-1] + seats.group_of_person]
    amounts = [-seats.number, np.ones(len(persons))]
    for table, own, start in zip(reach.tables, reach.cells, starts, strict=False):
        columns.append(np.arange(len(own)) + homes * (table.counts == "persons"))
        cells.append(np.where(own < 0, -1, own + start))
        amounts.append(np.ones(len(own)))
    matrix = incidence(np.concatenate(columns), np.concatenate(cells), np.concatenate(amounts), homes + len(persons))
    merged = np.concatenate([own + start for own, start in zip(reach.merged, starts, strict=False)])
    return _Program(
        matrix.merged()[0], merged, np.concatenate(reach.loose), max(seats.group.max(), seats.group_of_person.max()) + 1
    )


def floors_of(
    problem: Problem,
    zones: np.ndarray,
    from_sample: bool,
    map_over: Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]],
    most_households: int | None = None,
) -> np.ndarray:
    """Over the fitted counts of the smallest level, for households allowed by the rules or found in the sample.

    With `most_households`, a larger sample is thinned, which gives an error that can be reached rather than the least.
    """
    tables = [t for t in problem.zone_tables if t.scored and t.counts != "families"]
    if not tables:
        return np.zeros(len(zones))
    areas, sample = np.zeros(len(zones), np.int64), problem.sample
    if from_sample and sample is not None and sample.linked:
        tables = [
            own for table in tables for own in projected(problem, table, problem.unsampled) if not own.cost.at_least
        ]
        rows, cells = household_incidence(sample, tables), sum(table.size for table in tables)
        by_area = area_rows(problem, sample, np.arange(len(rows.starts) - 1))
        by_area = [own[:: len(own) // (most_households or len(own) + 1) + 1] for own in by_area]
        areas = problem.geography.areas_of(sample.level)[zones]
        programs = {
            a: _Program(rows.take(by_area[a]).merged()[0], np.arange(cells), np.zeros(cells, bool)) for a in set(areas)
        }
    else:
        reach = reach_of(problem, tables, from_sample=False)
        tables, programs = reach.tables, {0: _from_rules(reach)}
    if not tables:
        return np.zeros(len(zones))
    entries = max(len(program.columns.cells) for program in programs.values())
    at_once = np.clip(_ENTRIES_AT_ONCE // (entries + 1), 1, _ZONES_AT_ONCE)
    cuts = np.flatnonzero((np.diff(areas) != 0) | (np.arange(1, len(zones)) % at_once == 0)) + 1

    def solved(places: np.ndarray) -> np.ndarray:
        return programs[areas[places[0]]].floors(np.hstack([table.targets[zones[places]] for table in tables]))

    return np.concatenate(list(map_over(solved, np.split(np.arange(len(zones)), cuts))))
