"""Finds the zones whose targets or population differ from what the old fit file records."""

import numpy as np
import polars as pl

from popsmith.measure.tabulation import tabulate
from popsmith.model.population import Population
from popsmith.model.problem import Problem
from popsmith.model.table import Table
from popsmith.read.samples.stored import Stored


def changed_zones(problem: Problem, tables: list[Table], old: Stored, population: Population) -> np.ndarray:
    """Marks the changed zones. Without an old fit, every zone counts as changed.

    The population is recounted, as it may have been edited.
    """
    geography = problem.geography
    changed = np.zeros(len(geography.zones), bool)
    if old.fit is None or old.record.get("command") == "evaluate" or old.record.get("newcomers_only"):
        return changed | bool(tables)
    fitted = {row["table"] for row in old.record["summary"]["tables"] if row["use"] != "validation"}
    old_fits = {name: fit for (name,), fit in old.fit.partition_by("table", as_dict=True).items() if name in fitted}
    for table, counts in zip(tables, tabulate(tables, population, np.arange(len(changed))), strict=True):
        results, same = geography.summed(counts, geography.smallest, table.level), np.zeros(len(table.targets), bool)
        # A table's name is its file's, which a new year may have changed.
        for fit in [old_fits[table.name]] if table.name in old_fits else old_fits.values():
            same |= _unchanged_areas(problem, table, table.targets, fit, "target") & _unchanged_areas(
                problem, table, results, fit, "result"
            )
        changed |= ~same[geography.areas_of(table.level)]
    return changed


def _unchanged_areas(problem: Problem, table: Table, values: np.ndarray, fit: pl.DataFrame, column: str) -> np.ndarray:
    """Marks the areas in which all the table's `values` equal those in one column of the old fit."""

    def positions(key: str, names: tuple[str, ...]) -> np.ndarray:
        return fit[key].replace_strict(dict(zip(names, range(len(names)), strict=True)), default=-1).to_numpy()

    areas, cells = positions("zone", problem.geography.codes_of(table.level)), positions("cell", table.cell_names)
    recorded, old_values = fit[column].fill_null(np.nan).to_numpy(), np.full((len(values) + 1, table.size + 1), np.inf)
    old_values[areas, cells] = recorded
    old_values = old_values[:-1, :-1]
    # A cell that only the new table or only the old fit has does not count as a change if it is zero.
    same = np.isclose(values, old_values, rtol=1e-9, equal_nan=True) | (np.isinf(old_values) & (values == 0))
    lost_cell = np.bincount(areas + 1, (cells < 0) & (recorded > 0), len(values) + 1)[1:] > 0
    return same.all(axis=1) & ~lost_cell & ~np.isinf(old_values).all(axis=1)
