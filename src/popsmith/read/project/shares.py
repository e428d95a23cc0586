"""Tables of shares, turned into counts."""

from dataclasses import replace

import numpy as np

from popsmith.model.errors import InputError
from popsmith.model.geography import Geography
from popsmith.model.table import Table

_WHOLES, _SLACK = (1.0, 100.0, 1000.0), 0.05
"""Shares add up to one of these, give or take this much of it for their rounding."""


def as_counts(of_shares: list[Table], of_counts: list[Table], geography: Geography, project: str) -> list[Table]:
    """Each area's shares are of the total of the weightiest table of counts that has the same unit and universe."""
    return [_scaled(table, of_counts, geography, project) for table in of_shares if table.total_of is None]


def _scaled(table: Table, of_counts: list[Table], geography: Geography, project: str) -> Table:
    bases = [
        other
        for other in of_counts
        if other.fitted and (other.counts, other.where, other.sum_of) == (table.counts, table.where, None)
        if (other.complete or not other.dimensions) and geography.depth(other.level) >= geography.depth(table.level)
    ]
    if not bases:
        raise InputError(
            f"{project}: table {table.name!r} holds shares, but no table counts all the same {table.counts} at its "
            "level or below. Add one, with the same 'where'."
        )
    base = max(bases, key=lambda other: (other.cost.price, -len(other.dimensions), other.name))
    sums = np.nansum(table.targets, axis=1)
    whole = min(_WHOLES, key=lambda own: abs(np.log(max(sums.max(), 1e-9) / own)))
    all_there = table.complete & ~np.isnan(table.targets).any(axis=1) & (sums > 0)
    if (
        wrong := (sums > whole * (1 + _SLACK)) | (all_there & (sums < whole * (1 - _SLACK)))
    ).any() or not all_there.any():
        area = int(wrong.argmax())
        raise InputError(
            f"{project}: the shares of table {table.name!r} in {geography.name(table.level, area)} add up to "
            f"{sums[area]:g}. They must list every category, and add up to 1 or 100 in each area."
        )
    totals = geography.summed(base.targets.sum(axis=1), base.level, table.level)
    shares = table.targets / np.where(all_there, sums, whole)[:, None]
    return replace(table, targets=np.where(sums[:, None] > 0, shares * totals[:, None], np.nan))
