"""Rounds a zone's fractional targets without regard to the other zones, whose tables a scenario may change."""

from dataclasses import replace

import numpy as np

from popsmith.fitting.draws import stream
from popsmith.fitting.systematic import rounded_from_sums
from popsmith.methods.common.whole import with_whole_targets
from popsmith.model.problem import Problem


def _systematic(row: np.ndarray, point: float) -> np.ndarray:
    is_unknown = np.isnan(row)
    rounded = rounded_from_sums(np.where(is_unknown, 0, row).cumsum().round(9), point)
    rounded[is_unknown] = np.nan
    return rounded


def rounded_targets(problem: Problem, zone: int) -> list[np.ndarray]:
    """Rounds each of the zone's tables at random, which keeps rare cells. Tables with equal totals still have them."""
    point = int(stream(problem.settings.seed, "rounding", problem.geography.zones[zone])[0]) / 2**64
    rows = [table.targets[zone] for table in problem.zone_tables]
    return [
        row if table.sum_of is not None or not (row > np.floor(row)).any() else _systematic(row, point)
        for table, row in zip(problem.zone_tables, rows, strict=True)
    ]


def with_rounded_targets(problem: Problem, zones: np.ndarray) -> Problem:
    """Returns the problem with whole targets, which in these zones are those of `rounded_targets`."""
    whole = with_whole_targets(problem)
    if whole is problem:
        return problem
    targets = {table.name: table.targets.copy() for table in whole.zone_tables}
    for zone in zones.tolist():
        for table, row in zip(problem.zone_tables, rounded_targets(problem, zone), strict=True):
            targets[table.name][zone] = row
    return replace(whole, tables=tuple(replace(t, targets=targets.get(t.name, t.targets)) for t in whole.tables))
