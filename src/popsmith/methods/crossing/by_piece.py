"""Restates a problem with crossing levels as one whose zones are the pieces, which any method for higher levels fits.

A crossing table becomes a table of a higher level. So does each table of the zones, for the zones that are divided.
Its split among their pieces is then only a guide, with a low price.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from popsmith.methods.common.base import Job, Synthesiser
from popsmith.methods.common.whole import with_whole_targets
from popsmith.methods.crossing.splitting import Splitter
from popsmith.model.cost import CLOSING_WEIGHT
from popsmith.model.geography import NO_AREA, Crossing, Geography
from popsmith.model.pieces import in_zones
from popsmith.model.population import Population
from popsmith.model.problem import Problem
from popsmith.model.table import Table

_GUIDE_WEIGHT = 0.1
"""The price of departing from a zone's split, below that of any miss. Chosen on invented populations."""


def problem_by_piece(problem: Problem) -> Problem:
    crossing, zone_level = problem.geography.crossing, problem.geography.smallest
    assert crossing is not None
    problem = with_whole_targets(problem)
    splitter, pieces = Splitter(problem, crossing), crossing.pieces
    divided_level, divided = f"divided {zone_level}", np.unique(crossing.zone[crossing.is_partial])
    tables = [table for table in problem.tables if table not in problem.zone_tables]
    for table in problem.zone_tables:
        tables.append(_of_pieces(table, splitter.split(table), crossing))
        if len(divided):
            tables.append(_of_divided_zones(table, divided_level, divided))
    # The last area of the divided level stands for all the whole zones, and has no targets.
    areas = np.where(crossing.is_partial, np.searchsorted(divided, crossing.zone), len(divided))
    geography = Geography(
        (*pieces.levels[:-1], divided_level, pieces.smallest),
        pieces.codes | {divided_level: (*(problem.geography.zones[zone] for zone in divided), NO_AREA)},
        pieces.parents | {divided_level: areas},
    )
    return replace(problem, geography=geography, tables=tuple(tables))


def _of_pieces(table: Table, targets: np.ndarray, crossing: Crossing) -> Table:
    guide_weight = _GUIDE_WEIGHT * table.cost.weight / table.cost.price
    return replace(
        table,
        level=crossing.pieces.smallest,
        targets=targets,
        margins=None if table.margins is None else table.margins[crossing.zone],
        area_weights=np.where(crossing.is_partial, guide_weight, 1.0) if crossing.is_partial.any() else None,
    )


def _of_divided_zones(table: Table, level: str, divided: np.ndarray) -> Table:
    def rows_of(values: np.ndarray, filling: float) -> np.ndarray:
        return np.pad(values[divided], ((0, 1), (0, 0)), constant_values=filling)

    return replace(
        table,
        name=f"{table.name} ({level})",
        level=level,
        targets=rows_of(table.targets, np.nan),
        margins=None if table.margins is None else rows_of(table.margins, 0),
        area_weights=np.full(len(divided) + 1, 1 / CLOSING_WEIGHT),
    )


class ByPiece:
    """Has a method make the pieces of the zones, and returns them as zones with a column for each crossing level."""

    def __init__(self, job: Job, prepare: Callable[[Job], Synthesiser]) -> None:
        assert job.problem.geography.crossing is not None
        self.crossing = job.problem.geography.crossing
        batches = [self.crossing.pieces_of(batch) for batch in job.batches]
        self.method = prepare(replace(job, problem=problem_by_piece(job.problem), batches=batches))
        self.independent_zones = self.method.independent_zones
        self.notes = without_repeated_notes(self.method.notes, job.problem)

    def make(self, zones: np.ndarray) -> Population:
        return in_zones(self.crossing, self.method.make(self.crossing.pieces_of(zones)))


def without_repeated_notes(notes: list[str], problem: Problem) -> list[str]:
    """Drops the notes on the tables of the divided zones, which repeat those on the tables that they come from."""
    return [note for note in notes if f" (divided {problem.geography.smallest})" not in note]
