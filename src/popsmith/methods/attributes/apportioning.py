"""Apportions the targets of higher-level tables among the batches, by raking the whole region at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from popsmith.methods.attributes.labelling import Labelling
from popsmith.methods.attributes.layout import Lines, joined_lines
from popsmith.methods.attributes.raking import Groups, rake
from popsmith.methods.attributes.steps import Step
from popsmith.methods.attributes.targets import cells_of, full_targets
from popsmith.methods.common.shares import shared_out
from popsmith.model.problem import Problem
from popsmith.model.table import Table

_PASSES = 40

Shares = dict[tuple[int, int], np.ndarray]
"""A table's apportioned targets, keyed by a batch's first zone and an area."""


class Summary(NamedTuple):
    """A batch's units by profile: their lines, zone, number, and mean probabilities before raking."""

    lines: Lines
    zone: np.ndarray
    sizes: np.ndarray
    probabilities: np.ndarray


def summary_of(labelling: Labelling) -> Summary:
    layout = labelling.layout
    # Groups are in order of profile.
    starts = np.searchsorted(labelling.profile, np.arange(len(layout.sizes)))
    summed = np.add.reduceat(labelling.prior * labelling.sizes[:, None], starts)
    return Summary(
        layout.lines, layout.zone, layout.sizes.astype(float), (summed / layout.sizes[:, None]).astype(np.float32)
    )


def is_split(problem: Problem, table: Table, batches: Sequence[np.ndarray]) -> bool:
    """Returns whether some area of the table lies in more than one batch."""
    areas = problem.geography.areas_of(table.level)
    return sum(len(np.unique(areas[batch])) for batch in batches) > len(np.unique(areas))


def shares_of(
    problem: Problem, step: Step, summaries: Sequence[Summary], batches: Sequence[np.ndarray]
) -> dict[Table, Shares]:
    """Returns each batch's share of the targets, for each of the step's tables that is split between batches."""
    lines = joined_lines([summary.lines for summary in summaries])
    zone, sizes, probabilities = (np.concatenate(arrays) for arrays in list(zip(*summaries, strict=True))[1:])
    rake(
        Groups(lines.of_units, sizes, probabilities),
        np.arange(len(sizes)),
        cells_of(problem, step.tables, lines, full_targets),
        step.exponents,
        _PASSES,
    )
    shares, zones, entries = {}, len(problem.geography.zones), lines.of_units
    for index, table in enumerate(step.tables):
        if not is_split(problem, table, batches):
            continue
        in_table = lines.table[entries.cells] == index
        profile, cells = entries.rows[in_table], lines.cells[entries.cells[in_table]]
        flat_cells = zone[profile, None] * (table.size + 1) + cells + 1
        amounts = probabilities[profile] * (sizes[profile] * entries.amounts[in_table])[:, None]
        expected = np.bincount(flat_cells.ravel(), amounts.ravel(), zones * (table.size + 1)).reshape(zones, -1)[:, 1:]
        by_zone, areas = shared_out(problem, table, expected, batches), problem.geography.areas_of(table.level)
        shares[table] = {
            (int(batch[0]), int(area)): by_zone[batch[areas[batch] == area]].sum(axis=0).round()
            for batch in batches
            for area in np.unique(areas[batch])
        }
    return shares
