"""Prepares a problem's tables as margins for iterative proportional fitting (IPF)."""

from collections.abc import Sequence

import numpy as np

from popsmith.fitting.raking import reconciled
from popsmith.model.table import Table


def agreed_targets(tables: Sequence[Table], notes: list[str]) -> list[np.ndarray]:
    """Returns the targets of one unit's tables, scaling those that count everyone at one level to the same totals."""
    targets = {table.name: table.targets for table in tables}
    for level in {table.level for table in tables}:
        total_tables = [
            t for t in tables if t.level == level and not t.expressions and (t.complete or not t.dimensions)
        ]
        total_tables.sort(key=lambda table: (-table.cost.price, len(table.dimensions) > 0))
        scaled, changed = reconciled([table.targets for table in total_tables])
        targets |= {table.name: scaled_targets for table, scaled_targets in zip(total_tables, scaled, strict=True)}
        notes += [
            f"Table {total_tables[index].name} was scaled to the totals of {total_tables[0].name} before IPF."
            for index in changed
        ]
    return [targets[table.name] for table in tables]


def in_raking_order(tables: Sequence[Table]) -> list[Table]:
    """Sorts the tables by rising price, because the last margin of an IPF pass wins a conflict."""
    return sorted(tables, key=lambda table: table.cost.price)
