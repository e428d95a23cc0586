"""Whole labels from chances: drawn so that the cells keep near their expectations, then repaired to meet the tables."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, short_loop_kernel, tight_step
from popsmith.fitting.draws import grouped, pick, shuffle
from popsmith.methods.attributes.raking import Cells, Groups

_FEEDBACK, _MOST_FEEDBACK = 4.0, 12.0
"""By how much, in logarithms, each unit owed to a cell raises a chance, and at most. More leaves less to luck."""

_LEVEL_SWEEPS, _PRICED_SWEEPS = 30, 6
"""First all tables cost the same, so that a miss can pass from one to another until it meets its opposite."""

_SIDEWAYS = 0.3
"""The odds of a change that gains as much as it loses, against the chances. Lower lets those that gain go first."""

_FIRST_URGE, _URGE_GROWTH, _MOST_URGE = 2.0, 0.5, 18.0
"""In logarithms, the odds of a change for each miss that it mends. They grow, so the likeliest units change first."""

_HOPELESS = 1e-4 / math.exp(_MOST_URGE)
"""A label with this share of the chance of a unit's own is not worth weighing."""


class Units(NamedTuple):
    """In the order in which they are drawn, which keeps alike ones together. `stream` is each one's row of streams."""

    group: np.ndarray
    stream: np.ndarray
    labels: np.ndarray


@short_loop_kernel
def orders(
    streams: np.ndarray, stream_of: np.ndarray, keys: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The units stream by stream and otherwise at random, and the same sorted by each row of keys in turn.

    `sizes` are the numbers of values that the keys take.
    """
    shuffled, starts = grouped(stream_of, len(streams))
    for own in range(len(streams)):
        shuffle(streams[own], shuffled[starts[own] : starts[own + 1]])
    order, values = shuffled, np.zeros(len(shuffled), np.int64)
    for key in range(len(keys)):
        for at in range(len(order)):
            values[at] = keys[key, order[at]]
        places = grouped(values, sizes[key])[0]
        for at in range(len(order)):
            places[at] = order[places[at]]
        order = places
    return shuffled, order


@tight_step
def _odds(pull: float) -> float:
    """Nearly the exponential, and quicker."""
    odds = 1 + min(max(pull, -_MOST_FEEDBACK), _MOST_FEEDBACK) / 256
    for _ in range(8):
        odds *= odds
    return odds


@tight_step
def _draw_one(
    groups: Groups, cells: Cells, group: int, owed: np.ndarray, own: np.ndarray, weights: np.ndarray, rng: np.ndarray
) -> int:
    lines = groups.lines
    first, end = lines.starts[group], lines.starts[group + 1]
    for label in range(len(weights)):
        own[label] += groups.chances[group, label]
        weights[label] = own[label]
    for at in range(first, end):
        line, amount = lines.cells[at], lines.amounts[at]
        for label in range(len(weights)):
            cell = cells.of_lines[line, label]
            owed[cell] += amount * groups.chances[group, label]
            weights[label] += owed[cell] * (1 / amount) * (cell < len(owed) - 1)
    for label in range(len(weights)):
        chance = groups.chances[group, label]
        weights[label] = (
            chance * _odds(_FEEDBACK * (weights[label] * (1 / (1 + end - first)) - chance / 2)) * (chance > 1e-7)
        )
    label = pick(rng, weights)
    own[label] -= 1
    for at in range(first, end):
        owed[cells.of_lines[lines.cells[at], label]] -= lines.amounts[at]
    return label


@short_loop_kernel
def draw(groups: Groups, cells: Cells, units: Units, streams: np.ndarray) -> None:
    owed, weights = np.zeros(len(cells.target)), np.zeros(groups.chances.shape[1])
    # Its own account keeps the labels even along the order where no table does.
    own = np.zeros(len(weights))
    for unit in range(len(units.group)):
        for label in range(len(own) if unit and units.stream[unit] != units.stream[unit - 1] else 0):
            own[label] = 0.0
        units.labels[unit] = _draw_one(
            groups, cells, units.group[unit], owed, own, weights, streams[units.stream[unit]]
        )


@tight_step
def shift(groups: Groups, cells: Cells, misses: np.ndarray, group: int, label: int, sign: float, priced: bool) -> float:
    """Puts a unit of this group in the cells of this label, or takes it out, and returns the cost."""
    cost = 0.0
    for at in range(groups.lines.starts[group], groups.lines.starts[group + 1]):
        cell = cells.of_lines[groups.lines.cells[at], label]
        under, over = cells.under[cell], cells.over[cell]
        if not priced:
            under, over = 1.0 * (under > 0), 1.0 * (over > 0) + (over > under > 0)
        before = misses[cell]
        after = misses[cell] = before + sign * groups.lines.amounts[at]
        cost += max(-under * after, over * after) - max(-under * before, over * before)
    return cost


@inner
def misses_of(groups: Groups, cells: Cells, units: Units) -> np.ndarray:
    """Each cell's count less its target."""
    misses = np.zeros(len(cells.target))
    for cell in range(len(misses)):
        misses[cell] = -cells.target[cell]
    for unit in range(len(units.group)):
        shift(groups, cells, misses, units.group[unit], units.labels[unit], 1.0, True)
    return misses


@tight_step
def _mends(groups: Groups, cells: Cells, misses: np.ndarray, group: int, old: int, new: int) -> bool:
    """Whether some table gains if a unit goes from one label to the other."""
    for at in range(groups.lines.starts[group], groups.lines.starts[group + 1]):
        left, joined = cells.of_lines[groups.lines.cells[at], old], cells.of_lines[groups.lines.cells[at], new]
        relieved = int(misses[left] > 0.5) * (cells.over[left] > 0) - int(misses[left] < 0.5) * (cells.under[left] > 0)
        filled = int(misses[joined] < -0.5) * (cells.under[joined] > 0) - int(misses[joined] > -0.5) * (
            cells.over[joined] > 0
        )
        if left != joined and relieved + filled > 0:
            return True
    return False


@tight_step
def _can_leave(groups: Groups, cells: Cells, misses: np.ndarray, group: int, label: int) -> bool:
    """Whether a unit with this label is one too many in some cell, or in a cell with no target."""
    for at in range(groups.lines.starts[group], groups.lines.starts[group + 1]):
        cell = cells.of_lines[groups.lines.cells[at], label]
        if misses[cell] > 0.5 or cells.under[cell] == 0:
            return True
    return False


@short_loop_kernel
def repair(groups: Groups, cells: Cells, units: Units, order: np.ndarray, streams: np.ndarray) -> None:
    """Visits the units in this order."""
    misses, weights = misses_of(groups, cells, units), np.zeros(groups.chances.shape[1])
    for sweep in range(_LEVEL_SWEEPS + _PRICED_SWEEPS):
        urge, priced, idle = _FIRST_URGE + _URGE_GROWTH * sweep, sweep >= _LEVEL_SWEEPS, True
        for unit in order:
            group, old = units.group[unit], units.labels[unit]
            if not _can_leave(groups, cells, misses, group, old):
                continue
            found, least = False, _HOPELESS * groups.chances[group, old]
            for label in range(len(weights)):
                weights[label] = groups.chances[group, label] > least and _mends(
                    groups, cells, misses, group, old, label
                )
                found |= weights[label] > 0
            if not found:
                continue
            idle, saved = False, shift(groups, cells, misses, group, old, -1.0, priced)
            for label in range(len(weights)):
                if weights[label]:
                    gain = -saved - shift(groups, cells, misses, group, label, 1.0, priced)
                    shift(groups, cells, misses, group, label, -1.0, priced)
                    odds = math.exp(min(urge * gain, _MOST_URGE)) if gain > 1e-9 else _SIDEWAYS * (gain > -1e-9)
                    weights[label] = groups.chances[group, label] * odds
            weights[old] = groups.chances[group, old] + 1e-300
            units.labels[unit] = pick(streams[units.stream[unit]], weights)
            shift(groups, cells, misses, group, units.labels[unit], 1.0, priced)
        if idle:
            return
