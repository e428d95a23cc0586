"""Warns of tables and zones for which no count is known."""

from collections.abc import Iterator

import numpy as np

from popsmith.model.errors import listed, plural
from popsmith.model.problem import Problem
from popsmith.model.table import Table
from popsmith.model.totals import whole_tables

_ZONES_NAMED = 10


def unknown_counts(problem: Problem) -> Iterator[str]:
    """Yields a warning for each table without a figure, and one for the zones that have no count to be filled from."""
    for table in problem.tables:
        if (
            table.fitted
            and table.total_of is None
            and not table.total
            and np.isnan(table.targets[:, : table.listed]).all()
        ):
            yield (
                f"Table {table.name} has no known count, so nothing in the result rests on it. Remove it, or get it "
                "for a level at which it is published."
            )
    if len(zones := _unknown_zones(problem)):
        geography = problem.geography
        yield (
            f"No count is known for {plural(len(zones), 'zone')} ({geography.smallest} "
            f"{listed((geography.zones[zone] for zone in zones), _ZONES_NAMED)}), which will be left empty. Add a "
            "table with a total for each, such as what a table of a higher level leaves after the other zones."
        )


def _unknown_zones(problem: Problem) -> np.ndarray:
    """Returns the zones that have an unknown cell and no count above zero, unless a table shows that they are empty."""
    if not len(zones := np.flatnonzero(problem.zone_sizes == 0)):
        return zones
    whole = [*whole_tables(problem, "persons"), *whole_tables(problem, "households")]
    is_hidden, is_empty = np.zeros(len(zones), bool), np.zeros(len(zones), bool)
    for table in problem.zone_tables:
        hidden = _has_hidden_cell(table, zones)
        is_hidden |= hidden
        if table in whole or (table.total_of and not table.dimensions and not table.expressions):
            is_empty |= ~hidden
    return zones[is_hidden & ~is_empty]


def _has_hidden_cell(table: Table, zones: np.ndarray) -> np.ndarray:
    """A cell that is unknown in every zone is one that a partial table does not list, and is passed over."""
    unknown = np.isnan(table.targets[:, : table.listed])
    listed_cells = ~unknown.all(axis=0)
    return unknown[zones][:, listed_cells].any(axis=1) | (not listed_cells.any())
