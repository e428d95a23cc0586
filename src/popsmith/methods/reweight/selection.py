"""Selects integer copies of households for one zone: systematic sampling by weight, then simulated annealing."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, loop, step, tight_step
from popsmith.fitting.draws import below, systematic, uniform
from popsmith.fitting.incidence import Incidence

START_TEMPERATURE, END_TEMPERATURE = 0.35, 0.08
COOLING_STEPS = 16
NONE = -1
_FIRST_HALF_PROBES, _SECOND_HALF_PROBES = 4, 24
_UNFITTED_SHARE = 0.03
"""The share of proposals drawn by starting weight, as the best compromise may use a household with no fitted weight."""


class Candidates(NamedTuple):
    """The households that a zone can copy, with their fitted and starting weights and the bounds on their copies."""

    rows: Incidence
    weights: np.ndarray
    start: np.ndarray
    min_copies: np.ndarray
    max_copies: np.ndarray


class Goal(NamedTuple):
    """What the search minimises: the sum over cells of `price` times the absolute `miss`.

    `miss` is each cell's result minus its target, and is kept up to date. The search ends when every miss is within
    `slack`. A miss of one in the table with the lowest weight has a `price` of one.
    """

    miss: np.ndarray
    price: np.ndarray
    slack: np.ndarray
    households: int
    exact_total: bool


class _SearchState(NamedTuple):
    """The state of the search.

    The zone's households are the first `counters[0]` entries of `rows`. `counters[1]` is the row that the current move
    has just added or removed. `proposals` lists each row about as often as it should be proposed.
    """

    copies: np.ndarray
    rows: np.ndarray
    counters: np.ndarray
    proposals: np.ndarray


@tight_step
def _apply_row(rows: Incidence, goal: Goal, row: int, sign: float) -> float:
    """Adds `sign` copies of a row to `goal.miss`, and returns the change in cost. A row of NONE changes nothing."""
    cost = 0.0
    for entry in range(rows.starts[row] if row != NONE else 0, rows.starts[row + 1]):
        cell = rows.cells[entry]
        before = goal.miss[cell]
        goal.miss[cell] = before + sign * rows.amounts[entry]
        cost += goal.price[cell] * (abs(goal.miss[cell]) - abs(before))
    return cost


@tight_step
def _is_met(goal: Goal) -> bool:
    for cell in range(len(goal.miss)):  # noqa: SIM110 (a kernel cannot use all())
        if abs(goal.miss[cell]) > goal.slack[cell]:
            return False
    return True


@inner
def _draw_copies(candidates: Candidates, households: int, rng: np.ndarray) -> np.ndarray:
    """Draws copies within the bounds that add up to `households`, or come as near as the bounds allow."""
    size = len(candidates.weights)
    copies, drawn, draw_weights = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size)
    wanted = households
    for row in range(size):
        copies[row] = candidates.min_copies[row]
        wanted -= copies[row]
    for attempt in range(1000):
        for row in range(size):
            weight = candidates.weights[row] - (0 if attempt else copies[row])
            draw_weights[row] = (
                max(weight, 0.0) + 1e-12 * candidates.start[row] if copies[row] < candidates.max_copies[row] else 0.0
            )
        systematic(rng, draw_weights, max(wanted, 0), drawn)
        added = 0
        for row in range(size):
            accepted = min(drawn[row], candidates.max_copies[row] - copies[row])
            copies[row] += accepted
            added += accepted
        wanted -= added
        if wanted <= 0 or added == 0:
            break
    return copies


@inner
def _repeated_rows(copies: np.ndarray, length: int) -> np.ndarray:
    """Returns an array of the given length that starts with each row number, repeated once for each copy."""
    rows, count = np.zeros(length + 1, np.int64), 0
    # Writing each row at its first position and then filling forward avoids branch mispredictions.
    for row in range(len(copies)):
        rows[min(count, length)] = row
        count += copies[row]
    for position in range(1, min(count, length)):
        rows[position] = max(rows[position], rows[position - 1])
    return rows[:length]


@inner
def select(candidates: Candidates, goal: Goal, moves: int, rng: np.ndarray) -> np.ndarray:
    """Returns the number of copies of each household. On entry, `goal.miss` must be minus the targets."""
    copies = _draw_copies(candidates, goal.households, rng)
    counters, fitted_total, start_total = np.zeros(2, np.int64), 1e-300, 1e-300
    for row in range(len(copies)):
        counters[0] += copies[row]
        fitted_total += candidates.weights[row]
        start_total += candidates.start[row]
        if copies[row]:
            _apply_row(candidates.rows, goal, row, float(copies[row]))
    proposal_weights, proposal_copies = np.zeros(len(copies)), np.zeros(len(copies), np.int64)
    for row in range(len(copies)):
        proposal_weights[row] = (
            candidates.weights[row] / fitted_total + _UNFITTED_SHARE * candidates.start[row] / start_total
        )
    proposal_count = min(max(2 * len(copies), 1024), 50 * counters[0] + 2048)
    systematic(rng, proposal_weights, proposal_count, proposal_copies)
    _anneal(
        candidates,
        goal,
        _SearchState(
            copies,
            _repeated_rows(copies, 2 * counters[0] + 8),
            counters,
            _repeated_rows(proposal_copies, proposal_count),
        ),
        moves,
        rng,
    )
    return copies


@tight_step
def _probe(rows: Incidence, goal: Goal, row: int, sign: float) -> tuple[float, float]:
    """Returns the change in cost that `_apply_row` would make, and the gain in those cells that would improve."""
    cost = gain = 0.0
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        miss = goal.miss[rows.cells[entry]]
        change = goal.price[rows.cells[entry]] * (abs(miss + sign * rows.amounts[entry]) - abs(miss))
        cost, gain = cost + change, gain - min(change, 0.0)
    return cost, gain


@tight_step
def _best_proposal(
    candidates: Candidates, goal: Goal, state: _SearchState, adding: bool, first_half: bool, rng: np.ndarray
) -> int:
    """Returns the best of a few random proposals: a row to add, a position in `state.rows` to remove, or NONE.

    The first half of a move looks for the greatest gain, and the second half for the lowest cost.
    """
    best, best_score = NONE, math.inf
    for _ in range(_FIRST_HALF_PROBES if first_half else _SECOND_HALF_PROBES):
        position = below(rng, len(state.proposals) if adding else state.counters[0])
        row = state.proposals[position] if adding else state.rows[position]
        cost, gain = _probe(candidates.rows, goal, row, 1.0 if adding else -1.0)
        score = -gain if first_half else cost
        if score >= best_score or row == state.counters[1]:
            continue
        if state.copies[row] < candidates.max_copies[row] if adding else state.copies[row] > candidates.min_copies[row]:
            best, best_score = row if adding else position, score
    return best


@step
def _try_move(candidates: Candidates, goal: Goal, state: _SearchState, temperature: float, rng: np.ndarray) -> None:
    """Proposes a replacement (or one addition or removal, if the total is free), and applies the Metropolis rule."""
    draw, count = below(rng, 8), state.counters[0]
    halves = 1 if draw < 2 and not goal.exact_total else 2
    new, position, cost, state.counters[1] = NONE, NONE, 0.0, NONE
    for half in range(halves):
        adding = (draw + half) & 1 == 1
        found = _best_proposal(candidates, goal, state, adding, half == 0, rng) if adding or count else NONE
        if found == NONE:
            cost = math.inf
            break
        new, position = (found, position) if adding else (new, found)
        state.counters[1] = found if adding else state.rows[found]
        cost += _apply_row(candidates.rows, goal, state.counters[1], 1.0 if adding else -1.0)
    old = state.rows[position] if position != NONE else NONE
    if cost > -temperature * math.log(uniform(rng)) or (old == NONE and count == len(state.rows)):
        _apply_row(candidates.rows, goal, old, 1.0)
        _apply_row(candidates.rows, goal, new, -1.0)
        return
    state.copies[old] -= old != NONE
    state.copies[new] += new != NONE
    state.counters[0] += int(new != NONE) - int(old != NONE)
    state.rows[count if old == NONE else position] = state.rows[count - 1] if new == NONE else new


@loop
def _anneal(candidates: Candidates, goal: Goal, state: _SearchState, moves: int, rng: np.ndarray) -> None:
    """Tries moves at falling temperatures and then greedily, stopping early once every cell is met."""
    for cooling_step in range(COOLING_STEPS + 1):
        temperature = (
            START_TEMPERATURE * (END_TEMPERATURE / START_TEMPERATURE) ** (cooling_step / (COOLING_STEPS - 1))
            if cooling_step < COOLING_STEPS
            else 1e-6
        )
        for move in range(moves // COOLING_STEPS + 1):
            if move & 3 == 0 and _is_met(goal):
                return
            _try_move(candidates, goal, state, temperature, rng)
