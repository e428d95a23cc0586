"""Counting a population into tables' cells. This is a recount from the columns, not any method's own bookkeeping."""

from collections.abc import Mapping, Sequence

import numpy as np

from popsmith.fitting.incidence import Incidence, incidence
from popsmith.model.columns import Columns
from popsmith.model.population import Population
from popsmith.model.table import Table, Unit


def tabulate(
    tables: Sequence[Table], population: Population, zones: np.ndarray, columns: dict[Unit, Columns] | None = None
) -> list[np.ndarray]:
    """For each table, a row for each of `zones`, which are in rising order and include every agent's."""
    columns = columns or population.columns()
    row_of = np.zeros(zones[-1] + 1, np.int64)
    row_of[zones] = np.arange(len(zones))
    counts = []
    for table in tables:
        agents, own = population.units[table.counts], columns[table.counts]
        amounts = agents.weight if table.sum_of is None else table.amounts_of(own)
        if table.sum_of is not None and agents.weight is not None:
            amounts = amounts * agents.weight
        spots = row_of[agents.zone] * (table.size + 1) + table.cells_of(own) + 1
        counted = np.bincount(spots, amounts, len(zones) * (table.size + 1))
        counts.append(counted.reshape(len(zones), -1)[:, 1:].astype(float))
    return counts


def owners_incidence(
    tables: Sequence[Table], population: Population, owners: Mapping[Unit, np.ndarray], height: int
) -> Incidence:
    """What each of `height` owners, such as households, adds through its agents to the tables' cells, end to end."""
    columns, start = population.columns(), 0
    rows, cells, amounts = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0)]
    for table in tables:
        own = table.cells_of(columns[table.counts])
        rows.append(owners[table.counts])
        cells.append(np.where(own < 0, -1, own + start))
        amounts.append(table.amounts_of(columns[table.counts]))
        start += table.size
    return incidence(np.concatenate(rows), np.concatenate(cells), np.concatenate(amounts), height)
