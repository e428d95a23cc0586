"""Rakes each unit's label probabilities to the tables (iterative proportional fitting)."""

from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import short_loop_kernel, tight_step
from popsmith.fitting.incidence import Incidence

_MAX_RATIO = 1e15
_MIN_RATIO, _MIN_PROBABILITY = 1e-9, 1e-25
"""A target of zero leaves a tiny probability, which another table can raise if it has no other way to be met."""

_TINY = np.float64(1e-300)
"""Keeps a divisor above zero. Uncompiled, a plain float would vanish when added to a float32."""


class Cells(NamedTuple):
    """The cells of a step's tables in a batch's areas, concatenated. A cell whose two prices are zero has no target.

    `of_lines[line, label]` is a cell's index. A label that is in no cell maps to the last cell, which has no target.
    """

    of_lines: np.ndarray
    line_table: np.ndarray
    target: np.ndarray
    shortfall_price: np.ndarray
    excess_price: np.ndarray


class Groups(NamedTuple):
    """Groups of units that have the same lines and label probabilities. `sizes` is the number of units in each."""

    lines: Incidence
    sizes: np.ndarray
    probabilities: np.ndarray


@tight_step
def _scale(
    probabilities: np.ndarray, group: int, ratios: np.ndarray, line: int, power: float, scaled: np.ndarray
) -> None:
    """Multiplies the group's probabilities by the line's ratios raised to `power`, and normalises them."""
    total = _TINY
    for label in range(len(scaled)):
        ratio = ratios[line, label] if power == 1 else min(ratios[line, label] ** power, _MAX_RATIO)
        scaled[label] = probabilities[group, label] * ratio
        total += scaled[label]
    for label in range(len(scaled)):
        probabilities[group, label] = max(scaled[label] * (1 / total), _MIN_PROBABILITY * (scaled[label] > 0))


class _Runs(NamedTuple):
    """Runs of consecutive groups whose probabilities are all multiplied by the same `factors`.

    Run r has the groups from `starts[r]` up to `starts[r + 1]`. `mean` is its mean probabilities before raking, `raked`
    is that mean after raking, and `factors` is `raked / mean`.
    """

    starts: np.ndarray
    mean: np.ndarray
    raked: np.ndarray
    factors: np.ndarray


@tight_step
def _expected_counts(groups: Groups, runs: _Runs, run: int, counts: np.ndarray) -> None:
    """Fills `counts` with the expected number of the run's units that have each label."""
    for label in range(len(counts)):
        counts[label] = 0.0
    for group in range(runs.starts[run], runs.starts[run + 1]):
        total = _TINY
        for label in range(len(counts)):
            total += groups.probabilities[group, label] * runs.factors[run, label]
        scale = groups.sizes[group] / total
        for label in range(len(counts)):
            counts[label] += groups.probabilities[group, label] * runs.factors[run, label] * scale


@tight_step
def _rake_to_table(
    groups: Groups,
    runs: _Runs,
    cells: Cells,
    table: int,
    exponent: float,
    weights: np.ndarray,
    ratios: np.ndarray,
    scaled: np.ndarray,
) -> None:
    """Does one raking step, to one table. `weights`, `ratios` and `scaled` are scratch arrays."""
    lines, labels = groups.lines, len(scaled)
    for cell in range(len(ratios)):
        ratios[cell] = 0.0
    for run in range(len(runs.mean)):
        _expected_counts(groups, runs, run, scaled)
        for entry in range(lines.starts[runs.starts[run]], lines.starts[runs.starts[run] + 1]):
            for label in range(labels if cells.line_table[lines.cells[entry]] == table else 0):
                ratios[cells.of_lines[lines.cells[entry], label]] += lines.amounts[entry] * scaled[label]
    for line in range(len(weights)):
        for label in range(labels if cells.line_table[line] == table else 0):
            cell = cells.of_lines[line, label]
            ratio = max(cells.target[cell] / (ratios[cell] + 1e-30), _MIN_RATIO)
            weights[line, label] = (
                ratio if (cells.shortfall_price[cell] if ratio > 1 else cells.excess_price[cell]) > 0 else 1.0
            )
    for run in range(len(runs.mean)):
        for entry in range(lines.starts[runs.starts[run]], lines.starts[runs.starts[run] + 1]):
            if cells.line_table[lines.cells[entry]] == table:
                _scale(runs.raked, run, weights, lines.cells[entry], lines.amounts[entry] * exponent, scaled)
        for label in range(labels):
            runs.factors[run, label] = runs.raked[run, label] / (runs.mean[run, label] + _TINY)


@short_loop_kernel
def _rake(groups: Groups, runs: _Runs, cells: Cells, exponents: np.ndarray, passes: int) -> None:
    weights, ratios = np.zeros(cells.of_lines.shape), np.zeros(len(cells.target))
    scaled = np.zeros(groups.probabilities.shape[1])
    for _ in range(passes):
        for table in range(len(exponents)):
            _rake_to_table(groups, runs, cells, table, exponents[table], weights, ratios, scaled)
    for run in range(len(runs.mean)):
        for group in range(runs.starts[run], runs.starts[run + 1]):
            _scale(groups.probabilities, group, runs.factors, run, 1.0, scaled)


def rake(groups: Groups, run_starts: np.ndarray, cells: Cells, exponents: np.ndarray, passes: int) -> None:
    """Rakes `groups.probabilities` in place; each row sums to one. Each table's ratios are raised to its exponent.

    A run of groups begins at each of `run_starts`. The groups of a run are on the same lines and are allowed the same
    labels.
    """
    starts = np.append(run_starts, len(groups.sizes))
    mean = (np.add.reduceat(groups.probabilities, run_starts) / np.diff(starts)[:, None]).astype(np.float32)
    _rake(groups, _Runs(starts, mean, mean.copy(), np.ones(mean.shape)), cells, exponents, passes)
