"""Each unit's chances of each label, raked to the tables."""

from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import short_loop_kernel, tight_step
from popsmith.fitting.incidence import Incidence

_MOST_RATIO = 1e15
_LEAST_RATIO, _LEAST_CHANCE = 1e-9, 1e-25
"""A cell of zero leaves a trace of a chance, which another table can raise if it has no other way to be met."""


class Cells(NamedTuple):
    """The cells of a step's tables in a batch's areas, end to end. One with neither price has no target.

    `of_lines` goes by line and label. A label that is in no cell has the last, which has no target.
    """

    of_lines: np.ndarray
    line_table: np.ndarray
    target: np.ndarray
    under: np.ndarray
    over: np.ndarray


class Groups(NamedTuple):
    """Units that are alike in their lines and their chances: `sizes` of them to a group."""

    lines: Incidence
    sizes: np.ndarray
    chances: np.ndarray


@tight_step
def _scale(chances: np.ndarray, group: int, ratios: np.ndarray, line: int, power: float, scaled: np.ndarray) -> None:
    total = 1e-300
    for label in range(len(scaled)):
        ratio = ratios[line, label] if power == 1 else min(ratios[line, label] ** power, _MOST_RATIO)
        scaled[label] = chances[group, label] * ratio
        total += scaled[label]
    for label in range(len(scaled)):
        chances[group, label] = max(scaled[label] * (1 / total), _LEAST_CHANCE * (scaled[label] > 0))


@tight_step
def _rake_to(
    groups: Groups,
    cells: Cells,
    table: int,
    pace: float,
    weights: np.ndarray,
    ratios: np.ndarray,
    scaled: np.ndarray,
) -> None:
    """The last three are room to work in."""
    lines, chances, labels = groups.lines, groups.chances, groups.chances.shape[1]
    for line in range(len(weights)):
        for label in range(labels if cells.line_table[line] == table else 0):
            weights[line, label] = ratios[cells.of_lines[line, label]] = 0.0
    for group in range(len(groups.sizes)):
        for at in range(lines.starts[group], lines.starts[group + 1]):
            line, amount = lines.cells[at], groups.sizes[group] * lines.amounts[at]
            if cells.line_table[line] == table:
                for label in range(labels):
                    weights[line, label] += amount * chances[group, label]
    for line in range(len(weights)):
        for label in range(labels if cells.line_table[line] == table else 0):
            ratios[cells.of_lines[line, label]] += weights[line, label]
    for line in range(len(weights)):
        for label in range(labels if cells.line_table[line] == table else 0):
            cell = cells.of_lines[line, label]
            ratio = max(cells.target[cell] / (ratios[cell] + 1e-30), _LEAST_RATIO)
            weights[line, label] = ratio if (cells.under[cell] if ratio > 1 else cells.over[cell]) > 0 else 1.0
    for group in range(len(groups.sizes)):
        for at in range(lines.starts[group], lines.starts[group + 1]):
            if cells.line_table[lines.cells[at]] == table:
                _scale(chances, group, weights, lines.cells[at], lines.amounts[at] * pace, scaled)


@short_loop_kernel
def rake(groups: Groups, cells: Cells, paces: np.ndarray, passes: int) -> None:
    """Changes `groups.chances`, whose rows each add up to one. Each table's ratios are raised to its pace."""
    weights, ratios = np.zeros(cells.of_lines.shape), np.zeros(len(cells.target))
    scaled = np.zeros(groups.chances.shape[1])
    for _ in range(passes):
        for table in range(len(paces)):
            _rake_to(groups, cells, table, paces[table], weights, ratios, scaled)
