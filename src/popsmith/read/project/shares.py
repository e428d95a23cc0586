"""Converts tables that give only a mix, as shares or as counts of another total, into counts."""

from dataclasses import replace

import numpy as np

from popsmith.model.errors import InputError
from popsmith.model.geography import Geography
from popsmith.model.table import Table

_SHARE_TOTALS, _TOLERANCE = (1.0, 100.0, 1000.0), 0.05
"""Shares must add up to one of these totals, within this relative tolerance for rounding."""


def as_counts(
    share_tables: list[Table], scaled_tables: list[Table], count_tables: list[Table], geography: Geography, project: str
) -> list[Table]:
    """Scales each area's cells to its total in the highest-priced table of counts with the same unit and universe."""
    return [
        convert(table, _area_totals(table, count_tables, geography, project), geography, project)
        for tables, convert in ((share_tables, _from_shares), (scaled_tables, _from_other_counts))
        for table in tables
        if table.total_of is None
    ]


def _area_totals(table: Table, count_tables: list[Table], geography: Geography, project: str) -> np.ndarray:
    bases = [
        other
        for other in count_tables
        if other.fitted and (other.counts, other.where, other.sum_of) == (table.counts, table.where, None)
        if (other.complete or not other.dimensions)
        and (other.level == geography.smallest or geography.lies_within(other.level, table.level))
    ]
    if not bases:
        raise InputError(
            f"{project}: table {table.name!r} holds shares or is scaled, but no table counts all the same "
            f"{table.counts} at its level or below. Add one, with the same 'where'."
        )

    def preference(other: Table) -> tuple[bool, float, int, str]:
        # Zones reach a crossing level only through the weights, which are a guess.
        return geography.lies_within(other.level, table.level), other.cost.price, -len(other.dimensions), other.name

    base = max(bases, key=preference)
    return geography.summed(base.targets.sum(axis=1), base.level, table.level)


def _from_other_counts(table: Table, totals: np.ndarray, geography: Geography, project: str) -> Table:
    """An area with an unknown cell or total has no factor of its own, and takes that of the other areas together."""
    sums = table.targets.sum(axis=1)
    has_factor = (sums > 0) & ~np.isnan(totals)
    if not has_factor.any():
        raise InputError(
            f"{project}: table {table.name!r} is scaled, but no area has all of its cells and a total. Remove 'scaled'."
        )
    factors = np.full(len(sums), totals[has_factor].sum() / sums[has_factor].sum())
    factors[has_factor] = totals[has_factor] / sums[has_factor]
    factors[(sums == 0) & (totals != 0)] = np.nan  # an area with no counts says nothing about the mix
    margins = None if table.margins is None else table.margins * np.nan_to_num(factors)[:, None]
    return replace(table, targets=table.targets * factors[:, None], margins=margins)


def _from_shares(table: Table, totals: np.ndarray, geography: Geography, project: str) -> Table:
    sums = np.nansum(table.targets, axis=1)
    share_total = min(_SHARE_TOTALS, key=lambda total: abs(np.log(max(sums.max(), 1e-9) / total)))
    is_complete = table.complete & ~np.isnan(table.targets).any(axis=1) & (sums > 0)
    if (
        wrong := (sums > share_total * (1 + _TOLERANCE)) | (is_complete & (sums < share_total * (1 - _TOLERANCE)))
    ).any() or not is_complete.any():
        area = int(wrong.argmax())
        raise InputError(
            f"{project}: the shares of table {table.name!r} in {geography.name(table.level, area)} add up to "
            f"{sums[area]:g}. They must list every category, and add up to 1 or 100 in each area. "
            "If they are counts, set scaled = true instead."
        )
    shares = table.targets / np.where(is_complete, sums, share_total)[:, None]
    margins = None if table.margins is None else table.margins * np.nan_to_num(totals)[:, None] / share_total
    return replace(table, targets=np.where(sums[:, None] > 0, shares * totals[:, None], np.nan), margins=margins)
