"""The floor: the least absolute error that any population could have in each zone, by linear program."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from popsmith.check.possible_units import PossibleUnits, possible_units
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
    """The floor's linear program, with a variable in `columns` for each possible household or person.

    The variables add to the merged cells, and then to `balances` rows that must sum to zero. `merged` maps each cell to
    its merged cell. A miss is free in a `one_sided` cell, as it is in one whose target is unknown.
    """

    columns: Incidence
    merged: np.ndarray
    one_sided: np.ndarray
    balances: int = 0

    def floors(self, targets: np.ndarray) -> np.ndarray:
        """Solves the program for each row of `targets`."""
        cells, count = len(self.one_sided), len(self.columns.starts) - 1
        program = Nearest(self.columns, np.zeros(count), np.full(count, np.inf), np.ones(cells), self.balances)
        known = summed_columns(np.nan_to_num(targets), self.merged, cells)
        free = (summed_columns(np.isnan(targets).astype(float), self.merged, cells) > 0) | self.one_sided
        floors = [program.cost(*zone_inputs) for zone_inputs in zip(known, free, strict=True)]
        return np.maximum(floors, 0).round(6)


def _from_rules(possible: PossibleUnits) -> _Program:
    """Builds the program with a balance row for each slot group: its persons must equal the households' slots."""
    slots, starts = possible.slots, np.cumsum([0, *map(len, possible.one_sided)])
    assert slots is not None
    household_count, persons = slots.household.max() + 1, np.arange(len(slots.group_of_person))
    columns = [slots.household, household_count + persons]
    cells = [starts[-1] + slots.group, starts[-1] + slots.group_of_person]
    amounts = [-slots.number, np.ones(len(persons))]
    for table, unit_cells, start in zip(possible.tables, possible.cells, starts, strict=False):
        columns.append(np.arange(len(unit_cells)) + household_count * (table.counts == "persons"))
        cells.append(np.where(unit_cells < 0, -1, unit_cells + start))
        amounts.append(np.ones(len(unit_cells)))
    matrix = incidence(
        np.concatenate(columns), np.concatenate(cells), np.concatenate(amounts), household_count + len(persons)
    )
    merged = np.concatenate(
        [table_merged + start for table_merged, start in zip(possible.merged, starts, strict=False)]
    )
    return _Program(
        matrix.merged()[0],
        merged,
        np.concatenate(possible.one_sided),
        max(slots.group.max(), slots.group_of_person.max()) + 1,
    )


def floors_of(
    problem: Problem,
    zones: np.ndarray,
    from_sample: bool,
    map_over: Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]],
    most_households: int | None = None,
) -> np.ndarray:
    """Returns each zone's floor, for households that the rules allow or that the sample contains.

    It covers the fitted counts of the smallest level. A sample with more households than the optional limit is thinned,
    which gives an error that can be reached rather than the least error.
    """
    tables = [t for t in problem.zone_tables if t.scored and t.counts != "families"]
    if not tables:
        return np.zeros(len(zones))
    areas, sample = np.zeros(len(zones), np.int64), problem.sample
    if from_sample and sample is not None and sample.linked:
        tables = [
            margin
            for table in tables
            for margin in projected(problem, table, problem.unsampled)
            if not margin.cost.at_least
        ]
        rows, cells = household_incidence(sample, tables), sum(table.size for table in tables)
        by_area = [np.arange(len(rows.starts) - 1)]
        # A zone may lie in several areas of a crossing level, so all the sample counts as possible there.
        if sample.level not in problem.geography.crossing_levels:
            by_area, areas = area_rows(problem, sample, by_area[0]), problem.geography.areas_of(sample.level)[zones]
        by_area = [in_area[:: len(in_area) // (most_households or len(in_area) + 1) + 1] for in_area in by_area]
        programs = {
            a: _Program(rows.take(by_area[a]).merged()[0], np.arange(cells), np.zeros(cells, bool))
            for a in set(areas.tolist())
        }
    else:
        possible = possible_units(problem, tables, from_sample=False)
        tables, programs = possible.tables, {0: _from_rules(possible)}
    if not tables:
        return np.zeros(len(zones))
    entries = max(len(program.columns.cells) for program in programs.values())
    at_once = np.clip(_ENTRIES_AT_ONCE // (entries + 1), 1, _ZONES_AT_ONCE)
    cuts = np.flatnonzero((np.diff(areas) != 0) | (np.arange(1, len(zones)) % at_once == 0)) + 1

    def solved(positions: np.ndarray) -> np.ndarray:
        return programs[areas[positions[0]]].floors(np.hstack([table.targets[zones[positions]] for table in tables]))

    return np.concatenate(list(map_over(solved, np.split(np.arange(len(zones)), cuts))))
