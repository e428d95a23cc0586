"""Draws the targets of a replicate from their margins of error."""

from dataclasses import replace

import numpy as np

from popsmith.fitting.draws import generator
from popsmith.model.cost import STANDARD_ERRORS_IN_MARGIN
from popsmith.model.problem import Problem
from popsmith.model.table import Table


def with_drawn_targets(problem: Problem) -> Problem:
    """Returns the problem with each uncertain target drawn from a normal distribution, by the problem's seed."""
    return replace(problem, tables=tuple(_drawn(table, problem.settings.seed) for table in problem.tables))


def _drawn(table: Table, seed: int) -> Table:
    if table.margins is None or not table.fitted:
        return table
    noise = generator(seed, "margins", table.name).standard_normal(table.targets.shape)
    drawn = table.targets + noise * table.margins / STANDARD_ERRORS_IN_MARGIN
    if table.sum_of is not None:
        return replace(table, targets=drawn)
    # Raising negative counts to zero would inflate the totals, so the area's other uncertain cells give that back.
    uncertain, clipped = (table.margins > 0) & ~np.isnan(drawn), drawn.clip(0)
    wanted, found = (
        values.sum(axis=1, where=uncertain, keepdims=True)
        for values in (table.targets if table.scaled else drawn, clipped)
    )
    rescaled = np.where(found > 0, clipped * wanted.clip(0) / np.maximum(found, 1e-12), table.targets * table.scaled)
    return replace(table, targets=np.where(uncertain, rescaled, table.targets))
