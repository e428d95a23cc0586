"""The engine of iterative proportional fitting, for dense tables, lists of rows, and lists in many zones alike.

Each is a two-way array whose entry (r, c) falls in cell `rows[r] + columns[c]` of a constraint.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from popsmith.fitting.sweeping import Map, cell_map_of, sweep

Status = Literal["converged", "stalled", "infeasible"]
_STALL, _STILL_GROWING = 1e-6, 1 + 1e-4
"""A fit has stalled once a pass moves the sums by this share of their miss, unless some tiny entry grows this fast."""


@dataclass(frozen=True, eq=False)
class Constraint:
    """`targets` is flat, with NaN where there is none. They may be off by up to `slack`, as after random rounding."""

    rows: np.ndarray
    columns: np.ndarray
    targets: np.ndarray
    slack: float = 0.0


@dataclass(frozen=True)
class Fit:
    """`errors` is the largest miss of each constraint, and `pooled_error` that of a row's total over the zones."""

    status: Status
    passes: int
    errors: tuple[float, ...]
    pooled_error: float = 0.0


def listed_constraint(cells: np.ndarray, targets: np.ndarray, areas: np.ndarray, slack: float = 0.0) -> Constraint:
    """Builds a constraint for a table with a row for each zone and a column for each record.

    Record i is in cell `cells[i]`, or in none if that is -1. Zone z counts towards `targets[areas[z]]`.
    """
    padded = np.column_stack([targets, np.full(len(targets), np.nan)])
    return Constraint(areas * padded.shape[1], cells % padded.shape[1], padded.ravel(), slack)


def reconciled(targets: Sequence[np.ndarray]) -> tuple[list[np.ndarray], list[int]]:
    """Scales margins (zones by cells) that each count everyone to the first one's totals. Also lists those changed."""
    totals = np.full(len(targets[0]), np.nan) if targets else np.zeros(0)
    scaled, changed = [], []
    for index, margin in enumerate(targets):
        sums = margin.sum(axis=1)
        totals = np.where(np.isnan(totals), sums, totals)
        differs = (np.abs(sums - totals) > 1e-9 * (1 + totals)) & (sums > 0)
        scaled.append(margin * np.divide(totals, sums, out=np.ones(len(sums)), where=differs)[:, None])
        changed += [index] * bool(differs.any())
    return scaled, changed


def rake(
    table: np.ndarray, constraints: Sequence[Constraint], tolerance: float, max_passes: int, map_over: Map = map
) -> Fit:
    """Fits `table` in place. It ends when every margin is met, or when a pass no longer changes anything."""
    if not constraints or not table.size:
        return Fit("converged" if not constraints else "infeasible", 0, tuple(0.0 for _ in constraints))
    cell_maps = [cell_map_of(c.rows, c.columns) for c in constraints]
    last, factors = cell_maps[0], np.ones(len(constraints[0].targets))
    allowed = [tolerance * np.maximum(c.targets, 1) for c in constraints]
    previous_sums = [np.full(len(c.targets), np.inf) for c in constraints]
    passes, empty, previous_table = 0, False, None
    while passes < max_passes:
        passes += 1
        miss = change = 0.0
        for index, constraint in enumerate(constraints):
            sums = sweep(table, last, factors, cell_maps[index], len(constraint.targets), map_over)
            last, factors = cell_maps[index], np.ones(len(sums))
            deviation = np.abs(sums - constraint.targets)
            if (deviation > allowed[index]).any():
                miss = max(miss, np.nanmax(deviation))
                np.divide(constraint.targets, sums, out=factors, where=(sums > 1e-280) & ~np.isnan(deviation))
            change, previous_sums[index] = max(change, np.abs(sums - previous_sums[index]).max()), sums
        if miss == 0:
            misses = [np.abs(sums - c.targets) for sums, c in zip(previous_sums, constraints, strict=True)]
            return Fit("converged", passes, tuple(float(np.fmax.reduce(deviation, initial=0)) for deviation in misses))
        if (
            change <= _STALL * miss
            and previous_table is not None
            and not (table > previous_table * _STILL_GROWING).any()
        ):
            break
        previous_table = table.copy() if change <= _STALL * miss else None
    errors, within = [], True
    for index, constraint in enumerate(constraints):
        sums = sweep(table, last, factors, cell_maps[index], len(constraint.targets), map_over)
        last, factors, deviation = cell_maps[index], np.ones(len(sums)), np.abs(sums - constraint.targets)
        errors.append(float(np.fmax.reduce(deviation, initial=0)))
        beyond = deviation > allowed[index] + constraint.slack
        within, empty = within and not beyond.any(), empty or bool((beyond & (sums == 0)).any())
    return Fit("converged" if within else "infeasible" if empty else "stalled", passes, tuple(errors))


def rake_zones_together(
    pooled: np.ndarray, zones: int, constraints: Sequence[Constraint], tolerance: float, max_passes: int, map_over: Map
) -> tuple[np.ndarray, Fit]:
    """The second of Beckman's two stages: fits zones by records, fixing each record's total over zones at `pooled`."""
    table = np.tile(pooled / zones, (zones, 1))
    all_way = Constraint(np.zeros(zones, np.int64), np.arange(len(pooled)), pooled, max(c.slack for c in constraints))
    fit = rake(table, [all_way, *constraints], tolerance, max_passes, map_over)
    return table, replace(fit, errors=fit.errors[1:], pooled_error=fit.errors[0])
