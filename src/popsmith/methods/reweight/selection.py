"""A zone's whole households: drawn systematically from the fitted weights, then improved by annealing."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import kernel, loop, step
from popsmith.fitting.draws import below, pick_cumulative, systematic, uniform
from popsmith.fitting.incidence import Incidence

HOT, COLD = 0.35, 0.08
STAGES = 16
NONE = -1
_UNFITTED_SHARE = 0.03
"""Some proposals come from the starting weights, since the closest compromise may use a household that fits nowhere."""


class Choice(NamedTuple):
    """The households on offer to a zone, and the least and most copies of each."""

    rows: Incidence
    weights: np.ndarray
    start: np.ndarray
    least: np.ndarray
    most: np.ndarray


class Goal(NamedTuple):
    """`miss` is each cell's result less its target, kept up to date. `unit` is the price of a typical miss of one."""

    miss: np.ndarray
    price: np.ndarray
    unit: float
    households: int
    exact_total: bool


@step
def _shift(rows: Incidence, goal: Goal, row: int, sign: float) -> float:
    cost = 0.0
    for at in range(rows.starts[row] if row != NONE else 0, rows.starts[row + 1]):
        cell = rows.cells[at]
        before = goal.miss[cell]
        goal.miss[cell] = before + sign * rows.amounts[at]
        cost += goal.price[cell] * (abs(goal.miss[cell]) - abs(before))
    return cost


@step
def _is_met(goal: Goal) -> bool:
    for cell in range(len(goal.miss)):  # noqa: SIM110 (a kernel cannot use all())
        if goal.price[cell] > 0 and abs(goal.miss[cell]) > 0.5:
            return False
    return True


@kernel
def _drawn(choice: Choice, households: int, rng: np.ndarray) -> np.ndarray:
    """Copies within the bounds that add up to `households`, or come as near as the bounds allow."""
    size = len(choice.weights)
    copies, more, room = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size)
    wanted = households
    for row in range(size):
        copies[row] = choice.least[row]
        wanted -= copies[row]
    for attempt in range(1000):
        for row in range(size):
            weight = choice.weights[row] - (0 if attempt else copies[row])
            room[row] = max(weight, 0.0) + 1e-12 * choice.start[row] if copies[row] < choice.most[row] else 0.0
        systematic(rng, room, max(wanted, 0), more)
        added = 0
        for row in range(size):
            fits = min(more[row], choice.most[row] - copies[row])
            copies[row] += fits
            added += fits
        wanted -= added
        if wanted <= 0 or added == 0:
            break
    return copies


@kernel
def select(choice: Choice, goal: Goal, moves: int, rng: np.ndarray) -> np.ndarray:
    """The copies of each household. `goal.miss` comes in as minus the targets."""
    copies = _drawn(choice, goal.households, rng)
    count, fitted, unfitted = 0, 1e-300, 1e-300
    for row in range(len(copies)):
        count += copies[row]
        fitted += choice.weights[row]
        unfitted += choice.start[row]
    chosen, cumulative = np.zeros(2 * count + 8, np.int64), np.zeros(len(copies))
    count, running = 0, 0.0
    for row in range(len(copies)):
        running += choice.weights[row] / fitted + _UNFITTED_SHARE * choice.start[row] / unfitted
        cumulative[row] = running
        for _ in range(copies[row]):
            chosen[count] = row
            count += 1
        if copies[row]:
            _shift(choice.rows, goal, row, float(copies[row]))
    _anneal(choice, goal, copies, chosen, count, cumulative, moves, rng)
    return copies


@loop
def _anneal(
    choice: Choice,
    goal: Goal,
    copies: np.ndarray,
    chosen: np.ndarray,
    count: int,
    cumulative: np.ndarray,
    moves: int,
    rng: np.ndarray,
) -> None:
    for stage in range(STAGES + 1):
        heat = goal.unit * (HOT * (COLD / HOT) ** (stage / (STAGES - 1)) if stage < STAGES else 1e-6)
        for move in range(moves // STAGES + 1):
            if move & 63 == 0 and _is_met(goal):
                return
            kind = 2 if goal.exact_total else below(rng, 6)
            place = count if kind == 0 or count == 0 else below(rng, count)
            old, new = chosen[place] if place < count else NONE, NONE if kind == 1 else pick_cumulative(rng, cumulative)
            if old == NONE and (goal.exact_total or count + 1 == len(chosen)):
                continue
            if (old != NONE and copies[old] <= choice.least[old]) or (new != NONE and copies[new] >= choice.most[new]):
                continue
            cost = _shift(choice.rows, goal, old, -1.0) + _shift(choice.rows, goal, new, 1.0)
            if old == new or (cost > 0 and (cost > 12 * heat or cost > -heat * math.log(uniform(rng)))):
                _shift(choice.rows, goal, old, 1.0)
                _shift(choice.rows, goal, new, -1.0)
                continue
            copies[old] -= old != NONE
            copies[new] += new != NONE
            count += (new != NONE) - (old != NONE)
            chosen[place] = chosen[count] if new == NONE else new
