"""Counting a population into tables' cells. This is a recount from the columns, not any method's own bookkeeping."""

from collections.abc import Sequence

import numpy as np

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
