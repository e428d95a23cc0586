"""A zone's whole households: drawn systematically from the fitted weights, then improved by annealing."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, loop, step, tight_step
from popsmith.fitting.draws import below, systematic, uniform
from popsmith.fitting.incidence import Incidence

HOT, COLD = 0.35, 0.08
STAGES = 16
NONE = -1
_LEADING_PROBES, _PROBES = 4, 24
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
    """`miss` is each cell's result less its target, kept up to date. The search ends when all are within `slack`.

    A miss of one in the lightest table has a `price` of one.
    """

    miss: np.ndarray
    price: np.ndarray
    slack: np.ndarray
    households: int
    exact_total: bool


class _Held(NamedTuple):
    """The zone's households are the first `marks[0]` of `rows`; `marks[1]` is the row of the move under way.

    `offers` lists each row about as often as it should be proposed.
    """

    copies: np.ndarray
    rows: np.ndarray
    marks: np.ndarray
    offers: np.ndarray


@tight_step
def _shift(rows: Incidence, goal: Goal, row: int, sign: float) -> float:
    cost = 0.0
    for at in range(rows.starts[row] if row != NONE else 0, rows.starts[row + 1]):
        cell = rows.cells[at]
        before = goal.miss[cell]
        goal.miss[cell] = before + sign * rows.amounts[at]
        cost += goal.price[cell] * (abs(goal.miss[cell]) - abs(before))
    return cost


@tight_step
def _is_met(goal: Goal) -> bool:
    for cell in range(len(goal.miss)):  # noqa: SIM110 (a kernel cannot use all())
        if abs(goal.miss[cell]) > goal.slack[cell]:
            return False
    return True


@inner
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


@inner
def _listed(copies: np.ndarray, room: int) -> np.ndarray:
    rows, count = np.zeros(room + 1, np.int64), 0
    # Marking where each row starts and carrying the marks on needs no branch that the processor could misjudge.
    for row in range(len(copies)):
        rows[min(count, room)] = row
        count += copies[row]
    for place in range(1, min(count, room)):
        rows[place] = max(rows[place], rows[place - 1])
    return rows[:room]


@inner
def select(choice: Choice, goal: Goal, moves: int, rng: np.ndarray) -> np.ndarray:
    """The copies of each household. `goal.miss` comes in as minus the targets."""
    copies = _drawn(choice, goal.households, rng)
    count, fitted, unfitted = np.zeros(2, np.int64), 1e-300, 1e-300
    for row in range(len(copies)):
        count[0] += copies[row]
        fitted += choice.weights[row]
        unfitted += choice.start[row]
        if copies[row]:
            _shift(choice.rows, goal, row, float(copies[row]))
    appeal, offered = np.zeros(len(copies)), np.zeros(len(copies), np.int64)
    for row in range(len(copies)):
        appeal[row] = choice.weights[row] / fitted + _UNFITTED_SHARE * choice.start[row] / unfitted
    offers = min(max(2 * len(copies), 1024), 50 * count[0] + 2048)
    systematic(rng, appeal, offers, offered)
    _anneal(choice, goal, _Held(copies, _listed(copies, 2 * count[0] + 8), count, _listed(offered, offers)), moves, rng)
    return copies


@tight_step
def _probe(rows: Incidence, goal: Goal, row: int, sign: float) -> tuple[float, float]:
    """What `_shift` would cost, and how much of that is gain."""
    cost = gain = 0.0
    for at in range(rows.starts[row], rows.starts[row + 1]):
        miss = goal.miss[rows.cells[at]]
        change = goal.price[rows.cells[at]] * (abs(miss + sign * rows.amounts[at]) - abs(miss))
        cost, gain = cost + change, gain - min(change, 0.0)
    return cost, gain


@tight_step
def _candidate(choice: Choice, goal: Goal, held: _Held, adding: bool, leading: bool, rng: np.ndarray) -> int:
    """A row to add, or a place to empty, or NONE. A move's first half seeks a gain; its second, the least cost."""
    best, least = NONE, math.inf
    for _ in range(_LEADING_PROBES if leading else _PROBES):
        spot = below(rng, len(held.offers) if adding else held.marks[0])
        row = held.offers[spot] if adding else held.rows[spot]
        cost, gain = _probe(choice.rows, goal, row, 1.0 if adding else -1.0)
        score = -gain if leading else cost
        if score >= least or row == held.marks[1]:
            continue
        if held.copies[row] < choice.most[row] if adding else held.copies[row] > choice.least[row]:
            best, least = row if adding else spot, score
    return best


@step
def _try_move(choice: Choice, goal: Goal, held: _Held, heat: float, rng: np.ndarray) -> None:
    draw, count = below(rng, 8), held.marks[0]
    halves = 1 if draw < 2 and not goal.exact_total else 2
    new, place, cost, held.marks[1] = NONE, NONE, 0.0, NONE
    for half in range(halves):
        adding = (draw + half) & 1 == 1
        found = _candidate(choice, goal, held, adding, half == 0, rng) if adding or count else NONE
        if found == NONE:
            cost = math.inf
            break
        new, place = (found, place) if adding else (new, found)
        held.marks[1] = found if adding else held.rows[found]
        cost += _shift(choice.rows, goal, held.marks[1], 1.0 if adding else -1.0)
    old = held.rows[place] if place != NONE else NONE
    if cost > -heat * math.log(uniform(rng)) or (old == NONE and count == len(held.rows)):
        _shift(choice.rows, goal, old, 1.0)
        _shift(choice.rows, goal, new, -1.0)
        return
    held.copies[old] -= old != NONE
    held.copies[new] += new != NONE
    held.marks[0] += (new != NONE) - (old != NONE)
    held.rows[count if old == NONE else place] = held.rows[count - 1] if new == NONE else new


@loop
def _anneal(choice: Choice, goal: Goal, held: _Held, moves: int, rng: np.ndarray) -> None:
    for stage in range(STAGES + 1):
        heat = HOT * (COLD / HOT) ** (stage / (STAGES - 1)) if stage < STAGES else 1e-6
        for move in range(moves // STAGES + 1):
            if move & 3 == 0 and _is_met(goal):
                return
            _try_move(choice, goal, held, heat, rng)
