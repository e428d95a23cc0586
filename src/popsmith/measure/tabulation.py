"""Counts a population into tables' cells. This is a recount from the columns, not any method's own bookkeeping."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from popsmith.fitting.incidence import Incidence, incidence
from popsmith.model.columns import Columns
from popsmith.model.pieces import areas_of
from popsmith.model.population import Population
from popsmith.model.problem import Problem
from popsmith.model.table import Table, Unit


def tabulate(
    tables: Sequence[Table], population: Population, zones: np.ndarray, columns: dict[Unit, Columns] | None = None
) -> list[np.ndarray]:
    """Returns each table's counts by zone and cell. `zones` must be ascending, and include every agent's zone."""
    columns = columns or population.columns()
    row_of = np.zeros(zones[-1] + 1, np.int64)
    row_of[zones] = np.arange(len(zones))
    counts = []
    for table in tables:
        agents, unit_columns = population.units[table.counts], columns[table.counts]
        amounts = agents.weight if table.sum_of is None else table.amounts_of(unit_columns)
        if table.sum_of is not None and agents.weight is not None:
            amounts = amounts * agents.weight
        flat_index = row_of[agents.zone] * (table.size + 1) + table.cells_of(unit_columns) + 1
        counted = np.bincount(flat_index, amounts, len(zones) * (table.size + 1))
        counts.append(counted.reshape(len(zones), -1)[:, 1:].astype(float))
    return counts


def owners_incidence(
    tables: Sequence[Table], population: Population, owners: Mapping[Unit, np.ndarray], owner_count: int
) -> Incidence:
    """Returns what each owner, such as a household, adds through its agents to the tables' concatenated cells.

    `owners` gives the index of each agent's owner, by unit.
    """
    columns, start = population.columns(), 0
    rows, cells, amounts = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0)]
    for table in tables:
        table_cells = table.cells_of(columns[table.counts])
        rows.append(owners[table.counts])
        cells.append(np.where(table_cells < 0, -1, table_cells + start))
        amounts.append(table.amounts_of(columns[table.counts]))
        start += table.size
    return incidence(np.concatenate(rows), np.concatenate(cells), np.concatenate(amounts), owner_count)


def tabulate_problem(
    problem: Problem, population: Population, zones: np.ndarray, columns: dict[Unit, Columns]
) -> list[np.ndarray]:
    """Counts all the problem's tables by zone, but those of a crossing level by area, with its index in front."""
    crossing, crossing_levels = problem.geography.crossing, problem.geography.crossing_levels
    by_zone = iter(tabulate([t for t in problem.tables if t.level not in crossing_levels], population, zones, columns))
    counts = []
    for table in problem.tables:
        if crossing is None or table.level not in crossing.levels:
            counts.append(next(by_zone))
            continue
        # Counted from one, so that agents who have no area come first and can be left out.
        area = areas_of(crossing, table.level, population, table.counts) + 1
        areas = np.union1d([0], area)
        by_area = Population({table.counts: replace(population.units[table.counts], zone=area)})
        counts.append(np.column_stack([areas - 1, *tabulate([table], by_area, areas, columns)])[1:])
    return counts
