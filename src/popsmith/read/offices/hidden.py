"""Deals with a drafted table whose figures are hidden, in part or altogether."""

import numpy as np

from popsmith.read.offices.download import DraftedTable
from popsmith.read.offices.figures import chosen_rows, table_figures
from popsmith.read.offices.spec import match
from popsmith.read.words import TOTAL


def drop_if_empty(table: DraftedTable) -> None:
    """Leaves the table out, with a note, if it has no figure at all."""
    figures = table_figures(table.download, table.keys)[chosen_rows(table.download, table.keys)]
    if figures.size and np.isnan(figures).all():
        table.keys, table.total = {}, None
        table.notes = [
            f"its table {table.recipe.name} has no figures, and was left out. {table.download.office.without_figures}"
        ]


def add_total_if_needed(table: DraftedTable) -> None:
    """Adds the published total to a table that hides some cells, as the total then says how many they hold."""
    download, keys = table.download, table.keys
    cells = keys.get("columns") or keys.get("rows", {}).get(download.office.variable)
    if not isinstance(cells, dict) or not isinstance(labels := next(iter(cells.values())), dict):
        return
    total = table.total_column or _first_line(table, next(iter(cells)))
    if total and np.isnan(table_figures(download, keys)[chosen_rows(download, keys)]).any():
        cells[total] = dict.fromkeys(labels, TOTAL)


def _first_line(table: DraftedTable, cell: str) -> str | None:
    """Returns the name of line 1 in the table to which a numbered cell belongs, if the download has it."""
    download, pattern = table.download, table.download.office.numbered_cell
    if not pattern or not (own := match(pattern, cell)):
        return None
    for title in download.variables or download.names:
        if (found := match(pattern, title)) and found["table"] == own["table"] and int(found["line"]) == 1:
            return title
    return None
