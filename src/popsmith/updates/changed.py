"""Which zones' tables are no longer those that a population was made for."""

import numpy as np
import polars as pl

from popsmith.model.problem import Problem
from popsmith.model.table import Table
from popsmith.read.samples.stored import Stored


def changed_zones(problem: Problem, tables: list[Table], old: Stored) -> np.ndarray:
    """True for every zone, where the old tables are not known."""
    changed = np.zeros(len(problem.geography.zones), bool)
    if old.fit is None or old.record.get("command") == "evaluate" or old.record.get("newcomers_only"):
        return changed | bool(tables)
    fitted = {row["table"] for row in old.record["summary"]["tables"] if row["use"] != "validation"}
    earlier = {name: own for (name,), own in old.fit.partition_by("table", as_dict=True).items() if name in fitted}
    for table in tables:
        # A table's name is its file's, which a new year may have changed.
        alike = [earlier[table.name]] if table.name in earlier else earlier.values()
        same = np.any(
            [_same_areas(problem, table, own) for own in alike] or [np.zeros(len(table.targets), bool)], axis=0
        )
        changed |= ~same[problem.geography.areas_of(table.level)]
    return changed


def _same_areas(problem: Problem, table: Table, fit: pl.DataFrame) -> np.ndarray:
    def places(column: str, names: tuple[str, ...]) -> np.ndarray:
        return fit[column].replace_strict(dict(zip(names, range(len(names)), strict=True)), default=-1).to_numpy()

    areas, cells = places("zone", problem.geography.codes_of(table.level)), places("cell", table.cell_names)
    before, known = (
        np.full((len(table.targets) + 1, table.size + 1), np.inf),
        fit["target"].fill_null(np.nan).to_numpy(),
    )
    before[areas, cells] = known
    now, before = table.targets[:, : table.listed], before[:-1, : table.listed]
    # A label that is new to the table is no change where nobody has it, and nor is one that has gone.
    same = np.isclose(now, before, rtol=1e-12, equal_nan=True) | (np.isinf(before) & (now == 0))
    gone = np.bincount(areas + 1, (cells < 0) & (known > 0), len(now) + 1)[1:] > 0
    return same.all(axis=1) & ~gone & ~np.isinf(before).all(axis=1)
