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


class _Runs(NamedTuple):
    """Run r is the groups from `starts[r]` up to `starts[r + 1]`, whose chances all get the same `factors`.

    These are what raking has made of the run's `mean` chances, which is `raked`, over that mean.
    """

    starts: np.ndarray
    mean: np.ndarray
    raked: np.ndarray
    factors: np.ndarray


@tight_step
def _expected(groups: Groups, runs: _Runs, run: int, units: np.ndarray) -> None:
    """Fills `units` with how many of the run would have each label."""
    for label in range(len(units)):
        units[label] = 0.0
    for group in range(runs.starts[run], runs.starts[run + 1]):
        total = 1e-300
        for label in range(len(units)):
            total += groups.chances[group, label] * runs.factors[run, label]
        scale = groups.sizes[group] / total
        for label in range(len(units)):
            units[label] += groups.chances[group, label] * runs.factors[run, label] * scale


@tight_step
def _rake_to(
    groups: Groups,
    runs: _Runs,
    cells: Cells,
    table: int,
    pace: float,
    weights: np.ndarray,
    ratios: np.ndarray,
    scaled: np.ndarray,
) -> None:
    """The last three are room to work in."""
    lines, labels = groups.lines, len(scaled)
    for cell in range(len(ratios)):
        ratios[cell] = 0.0
    for run in range(len(runs.mean)):
        _expected(groups, runs, run, scaled)
        for at in range(lines.starts[runs.starts[run]], lines.starts[runs.starts[run] + 1]):
            for label in range(labels if cells.line_table[lines.cells[at]] == table else 0):
                ratios[cells.of_lines[lines.cells[at], label]] += lines.amounts[at] * scaled[label]
    for line in range(len(weights)):
        for label in range(labels if cells.line_table[line] == table else 0):
            cell = cells.of_lines[line, label]
            ratio = max(cells.target[cell] / (ratios[cell] + 1e-30), _LEAST_RATIO)
            weights[line, label] = ratio if (cells.under[cell] if ratio > 1 else cells.over[cell]) > 0 else 1.0
    for run in range(len(runs.mean)):
        for at in range(lines.starts[runs.starts[run]], lines.starts[runs.starts[run] + 1]):
            if cells.line_table[lines.cells[at]] == table:
                _scale(runs.raked, run, weights, lines.cells[at], lines.amounts[at] * pace, scaled)
        for label in range(labels):
            runs.factors[run, label] = runs.raked[run, label] / (runs.mean[run, label] + 1e-300)


@short_loop_kernel
def _rake(groups: Groups, runs: _Runs, cells: Cells, paces: np.ndarray, passes: int) -> None:
    weights, ratios = np.zeros(cells.of_lines.shape), np.zeros(len(cells.target))
    scaled = np.zeros(groups.chances.shape[1])
    for _ in range(passes):
        for table in range(len(paces)):
            _rake_to(groups, runs, cells, table, paces[table], weights, ratios, scaled)
    for run in range(len(runs.mean)):
        for group in range(runs.starts[run], runs.starts[run + 1]):
            _scale(groups.chances, group, runs.factors, run, 1.0, scaled)


def rake(groups: Groups, firsts: np.ndarray, cells: Cells, paces: np.ndarray, passes: int) -> None:
    """Changes `groups.chances`, whose rows each add up to one. Each table's ratios are raised to its pace.

    A run of groups begins at each of `firsts`. Those of a run are on the same lines and may have the same labels.
    """
    starts = np.append(firsts, len(groups.sizes))
    mean = (np.add.reduceat(groups.chances, firsts) / np.diff(starts)[:, None]).astype(np.float32)
    _rake(groups, _Runs(starts, mean, mean.copy(), np.ones(mean.shape)), cells, paces, passes)
