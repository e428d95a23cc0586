"""Draws a label for each unit from its probabilities, and repairs the labels to meet the tables.

The draw uses error feedback, so that each cell's count stays near its expectation. The repair is a randomised local
search.
"""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, short_loop_kernel, tight_step
from popsmith.fitting.draws import grouped, pick, shuffle
from popsmith.methods.attributes.raking import Cells, Groups

_FEEDBACK, _MAX_FEEDBACK = 4.0, 12.0
"""How much a log probability rises for each unit by which a cell is below its expectation, and the limit of that rise.
Larger values make the counts less random."""

_EQUAL_PRICE_SWEEPS, _PRICED_SWEEPS = 30, 6
"""In the first sweeps all tables have the same price, so that a miss can move from one table to another until an
opposite miss cancels it. The last sweeps use the real prices."""

_NEUTRAL_ODDS = 0.3
"""The factor on the probability of a change that gains as much as it loses. Lower lets changes that gain go first."""

_FIRST_LOG_ODDS, _LOG_ODDS_GROWTH, _MAX_LOG_ODDS = 2.0, 0.5, 18.0
"""The log odds of a change, for each miss that it fixes. They grow with each sweep, so the likeliest units change
first."""

_NEGLIGIBLE_RATIO = 1e-4 / math.exp(_MAX_LOG_ODDS)
"""The repair ignores a label whose probability is at most this share of that of the unit's current label."""


class Units(NamedTuple):
    """The units in the order in which they are drawn, which keeps similar units together.

    `group` is each unit's row in `Groups`, and `stream` is its row in the array of random streams.
    """

    group: np.ndarray
    stream: np.ndarray
    labels: np.ndarray


@short_loop_kernel
def unit_orders(
    streams: np.ndarray, stream_of: np.ndarray, keys: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns two orders of the units: shuffled within each stream, and that order stably sorted by each row of `keys`.

    `sizes` gives the number of values that each key takes.
    """
    shuffled, starts = grouped(stream_of, len(streams))
    for stream in range(len(streams)):
        shuffle(streams[stream], shuffled[starts[stream] : starts[stream + 1]])
    order, values = shuffled, np.zeros(len(shuffled), np.int64)
    for key in range(len(keys)):
        for index in range(len(order)):
            values[index] = keys[key, order[index]]
        permutation = grouped(values, sizes[key])[0]
        for index in range(len(order)):
            permutation[index] = order[permutation[index]]
        order = permutation
    return shuffled, order


@tight_step
def _fast_exp(exponent: float) -> float:
    """Approximates the exponential as (1 + x / 256) ** 256, with x clipped to the limit of the feedback."""
    odds = 1 + min(max(exponent, -_MAX_FEEDBACK), _MAX_FEEDBACK) / 256
    for _ in range(8):
        odds *= odds
    return odds


@tight_step
def _draw_one(
    groups: Groups,
    cells: Cells,
    group: int,
    cell_deficits: np.ndarray,
    label_deficits: np.ndarray,
    weights: np.ndarray,
    rng: np.ndarray,
) -> int:
    """Draws a label for one unit of the group, favouring cells that are below expectation, and updates the deficits.

    A deficit is the expected count so far less the count drawn so far.
    """
    lines = groups.lines
    first, end = lines.starts[group], lines.starts[group + 1]
    for label in range(len(weights)):
        label_deficits[label] += groups.probabilities[group, label]
        weights[label] = label_deficits[label]
    for entry in range(first, end):
        line, amount = lines.cells[entry], lines.amounts[entry]
        for label in range(len(weights)):
            cell = cells.of_lines[line, label]
            cell_deficits[cell] += amount * groups.probabilities[group, label]
            weights[label] += cell_deficits[cell] * (1 / amount) * (cell < len(cell_deficits) - 1)
    for label in range(len(weights)):
        probability = groups.probabilities[group, label]
        weights[label] = (
            probability
            * _fast_exp(_FEEDBACK * (weights[label] * (1 / (1 + end - first)) - probability / 2))
            * (probability > 1e-7)
        )
    label = pick(rng, weights)
    label_deficits[label] -= 1
    for entry in range(first, end):
        cell_deficits[cells.of_lines[lines.cells[entry], label]] -= lines.amounts[entry]
    return label


@short_loop_kernel
def draw(groups: Groups, cells: Cells, units: Units, streams: np.ndarray) -> None:
    """Fills `units.labels`, drawing the units in order."""
    cell_deficits, weights = np.zeros(len(cells.target)), np.zeros(groups.probabilities.shape[1])
    # A deficit for each label spreads the labels evenly along the order, even where no table does.
    label_deficits = np.zeros(len(weights))
    for unit in range(len(units.group)):
        for label in range(len(label_deficits) if unit and units.stream[unit] != units.stream[unit - 1] else 0):
            label_deficits[label] = 0.0
        units.labels[unit] = _draw_one(
            groups, cells, units.group[unit], cell_deficits, label_deficits, weights, streams[units.stream[unit]]
        )


@tight_step
def add_to_cells(
    groups: Groups, cells: Cells, misses: np.ndarray, group: int, label: int, sign: float, priced: bool
) -> float:
    """Adds a unit of the group to the label's cells, or removes it if `sign` is -1. Returns the change in cost."""
    cost = 0.0
    for entry in range(groups.lines.starts[group], groups.lines.starts[group + 1]):
        cell = cells.of_lines[groups.lines.cells[entry], label]
        shortfall_price, excess_price = cells.shortfall_price[cell], cells.excess_price[cell]
        if not priced:
            shortfall_price, excess_price = (
                1.0 * (shortfall_price > 0),
                1.0 * (excess_price > 0) + (excess_price > shortfall_price > 0),
            )
        before = misses[cell]
        after = misses[cell] = before + sign * groups.lines.amounts[entry]
        cost += max(-shortfall_price * after, excess_price * after) - max(
            -shortfall_price * before, excess_price * before
        )
    return cost


@inner
def misses_of(groups: Groups, cells: Cells, units: Units) -> np.ndarray:
    """Returns each cell's count less its target."""
    misses = np.zeros(len(cells.target))
    for cell in range(len(misses)):
        misses[cell] = -cells.target[cell]
    for unit in range(len(units.group)):
        add_to_cells(groups, cells, misses, units.group[unit], units.labels[unit], 1.0, True)
    return misses


@tight_step
def _improves_a_table(groups: Groups, cells: Cells, misses: np.ndarray, group: int, old: int, new: int) -> bool:
    """Returns whether some table fits better if a unit changes from label `old` to `new`."""
    for entry in range(groups.lines.starts[group], groups.lines.starts[group + 1]):
        old_cell, new_cell = (
            cells.of_lines[groups.lines.cells[entry], old],
            cells.of_lines[groups.lines.cells[entry], new],
        )
        leaving_gain = int(misses[old_cell] > 0.5) * (cells.excess_price[old_cell] > 0) - int(
            misses[old_cell] < 0.5
        ) * (cells.shortfall_price[old_cell] > 0)
        joining_gain = int(misses[new_cell] < -0.5) * (cells.shortfall_price[new_cell] > 0) - int(
            misses[new_cell] > -0.5
        ) * (cells.excess_price[new_cell] > 0)
        if old_cell != new_cell and leaving_gain + joining_gain > 0:
            return True
    return False


@tight_step
def _can_leave(groups: Groups, cells: Cells, misses: np.ndarray, group: int, label: int) -> bool:
    """Returns whether a unit with this label is in a cell that is over its target, or has no price for a shortfall."""
    for entry in range(groups.lines.starts[group], groups.lines.starts[group + 1]):
        cell = cells.of_lines[groups.lines.cells[entry], label]
        if misses[cell] > 0.5 or cells.shortfall_price[cell] == 0:
            return True
    return False


@short_loop_kernel
def repair(groups: Groups, cells: Cells, units: Units, order: np.ndarray, streams: np.ndarray) -> None:
    """Changes labels to reduce the misses, visiting the units in `order` in each sweep."""
    misses, weights = misses_of(groups, cells, units), np.zeros(groups.probabilities.shape[1])
    for sweep in range(_EQUAL_PRICE_SWEEPS + _PRICED_SWEEPS):
        log_odds_per_miss, priced, idle = _FIRST_LOG_ODDS + _LOG_ODDS_GROWTH * sweep, sweep >= _EQUAL_PRICE_SWEEPS, True
        for unit in order:
            group, old = units.group[unit], units.labels[unit]
            if not _can_leave(groups, cells, misses, group, old):
                continue
            found, min_probability = False, _NEGLIGIBLE_RATIO * groups.probabilities[group, old]
            for label in range(len(weights)):
                weights[label] = groups.probabilities[group, label] > min_probability and _improves_a_table(
                    groups, cells, misses, group, old, label
                )
                found |= weights[label] > 0
            if not found:
                continue
            idle, removal_cost = False, add_to_cells(groups, cells, misses, group, old, -1.0, priced)
            for label in range(len(weights)):
                if weights[label]:
                    gain = -removal_cost - add_to_cells(groups, cells, misses, group, label, 1.0, priced)
                    add_to_cells(groups, cells, misses, group, label, -1.0, priced)
                    odds = (
                        math.exp(min(log_odds_per_miss * gain, _MAX_LOG_ODDS))
                        if gain > 1e-9
                        else _NEUTRAL_ODDS * (gain > -1e-9)
                    )
                    weights[label] = groups.probabilities[group, label] * odds
            weights[old] = groups.probabilities[group, old] + 1e-300
            units.labels[unit] = pick(streams[units.stream[unit]], weights)
            add_to_cells(groups, cells, misses, group, units.labels[unit], 1.0, priced)
        if idle:
            return
