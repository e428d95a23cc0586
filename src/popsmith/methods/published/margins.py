"""A problem's tables as margins for IPF."""

from collections.abc import Sequence

import numpy as np

from popsmith.fitting.raking import reconciled
from popsmith.model.table import Table


def agreed_targets(tables: Sequence[Table], notes: list[str]) -> list[np.ndarray]:
    """The targets of one unit's tables. Those that count everyone at one level are scaled to the same totals."""
    targets = {table.name: table.targets for table in tables}
    for level in {table.level for table in tables}:
        whole = [t for t in tables if t.level == level and not t.expressions and (t.complete or not t.dimensions)]
        whole.sort(key=lambda table: (-table.cost.price, len(table.dimensions) > 0))
        scaled, changed = reconciled([table.targets for table in whole])
        targets |= {table.name: own for table, own in zip(whole, scaled, strict=True)}
        notes += [f"Table {whole[at].name} was scaled to the totals of {whole[0].name} before IPF." for at in changed]
    return [targets[table.name] for table in tables]


def in_raking_order(tables: Sequence[Table]) -> list[Table]:
    """Under a conflict the last margin of a pass prevails, so the weightiest go last."""
    return sorted(tables, key=lambda table: table.cost.price)
