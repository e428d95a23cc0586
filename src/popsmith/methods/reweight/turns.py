"""Selects households for zones one after another, in a single kernel.

Each zone gets what the earlier zones have left of the bounds and of the higher tables' targets.
"""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, kernel, step
from popsmith.fitting.incidence import Incidence, spread
from popsmith.methods.common.shares import RunningTargets, next_zone_targets, settle
from popsmith.methods.reweight.bounds import UNBOUNDED, Allowance, set_next_bounds
from popsmith.methods.reweight.selection import Candidates, Goal, select

_MOVES_PER_HOUSEHOLD, _MOVES_PER_CELL = 2, 60
_MAX_RETRIES, _RETRY_MOVES_FACTOR = 6, 4
_ACCEPTABLE_SHARE, _ACCEPTABLE_MISSES = 0.003, 4.0
"""A zone tries again if its error exceeds this share of its targets, this number of misses, and twice the error of its
fractional weights."""

_RETRY_ERROR_RATIO = 2.0
"""Above this multiple of the acceptable error, the cause is the sample and not the draw, unless the sample is large."""

_LARGE_SAMPLE_RATIO = 100
"""A sample is large if it has this many households for each of the zone's. Finding the right few then takes retries."""


class AreaSample(NamedTuple):
    """One sample area's households. `outside` lists those that stand in for persons outside households.

    If there are no bounds, the `allowance` has no rows.
    """

    rows: Incidence
    start: np.ndarray
    outside: np.ndarray
    allowance: Allowance


class Turns(NamedTuple):
    """Arrays with a row for each zone, in the order in which the zones are selected.

    They hold its position in the batch, its weights, the `price` and `slack` of its `Goal`, and its random stream.
    """

    positions: np.ndarray
    weights: np.ndarray
    price: np.ndarray
    slack: np.ndarray
    total_is_given: np.ndarray
    streams: np.ndarray


@step
def _error(goal: Goal, miss: np.ndarray) -> float:
    """Returns the total cost of the misses that are greater than their slack."""
    error = 0.0
    for cell in range(len(miss)):
        error += goal.price[cell] * abs(miss[cell]) if abs(miss[cell]) > goal.slack[cell] else 0.0
    return error


@inner
def _copy_goal(goal: Goal) -> Goal:
    return Goal(goal.miss.copy(), goal.price, goal.slack, goal.households, goal.exact_total)


@inner
def _best_selection(candidates: Candidates, goal: Goal, moves: int, rng: np.ndarray) -> tuple[np.ndarray, Goal]:
    """Runs `select`, and retries if the result fits much worse than the zone's fractional weights."""
    target_total, best = 0.0, _copy_goal(goal)
    for cell in range(len(goal.miss)):
        target_total += abs(goal.miss[cell]) * min(goal.price[cell], 1.0)
    copies, acceptable_error = (
        select(candidates, best, moves, rng),
        max(_ACCEPTABLE_SHARE * target_total, _ACCEPTABLE_MISSES),
    )
    error, large_sample = _error(goal, best.miss), len(copies) >= _LARGE_SAMPLE_RATIO * goal.households
    if error <= acceptable_error or (not large_sample and error > _RETRY_ERROR_RATIO * acceptable_error):
        return copies, best
    fractional = goal.miss.copy()
    for row in range(len(copies)):
        spread(candidates.rows, row, candidates.weights[row], fractional)
    acceptable_error = max(acceptable_error, 2 * _error(goal, fractional))
    for retry in range(_MAX_RETRIES if large_sample else 1):
        if error <= acceptable_error or (retry and error > _RETRY_ERROR_RATIO**2 * acceptable_error):
            break
        retry_goal = _copy_goal(goal)
        retry_copies = select(candidates, retry_goal, _RETRY_MOVES_FACTOR * moves, rng)
        if _error(goal, retry_goal.miss) < error:
            copies, best, error = retry_copies, retry_goal, _error(goal, retry_goal.miss)
    return copies, best


@inner
def _draw_outside(candidates: Candidates, rows: np.ndarray, goal: Goal, rng: np.ndarray) -> np.ndarray:
    """Draws the rows of persons outside households, with no annealing, and removes them from the candidates.

    Their misses stay in `goal`, for the households to make up.
    """
    size, total, infinite_slack = len(candidates.weights), 0.5, np.zeros(len(goal.slack))
    outside_candidates = Candidates(
        candidates.rows, np.zeros(size), np.zeros(size), np.zeros(size, np.int64), np.zeros(size, np.int64)
    )
    for row in rows:
        total += candidates.weights[row]
        outside_candidates.weights[row], outside_candidates.start[row] = candidates.weights[row], candidates.start[row]
        outside_candidates.min_copies[row], outside_candidates.max_copies[row] = (
            candidates.min_copies[row],
            candidates.max_copies[row],
        )
        candidates.weights[row] = candidates.start[row] = 0.0
        candidates.min_copies[row] = candidates.max_copies[row] = 0
    for cell in range(len(infinite_slack)):
        infinite_slack[cell] = math.inf
    return select(outside_candidates, Goal(goal.miss, goal.price, infinite_slack, int(total), goal.exact_total), 0, rng)


@inner
def _zone_candidates(area_sample: AreaSample, weights: np.ndarray) -> tuple[Candidates, int, bool]:
    """Returns the zone's candidates with their bounds, its number of households, and whether it has any weight."""
    size, total, outside = len(weights), 0.0, 0.0
    candidates = Candidates(
        area_sample.rows, np.empty(size), np.empty(size), np.empty(size, np.int64), np.empty(size, np.int64)
    )
    for row in range(size):
        candidates.weights[row], candidates.start[row] = weights[row], area_sample.start[row]
        candidates.min_copies[row], candidates.max_copies[row] = 0, UNBOUNDED
        total += weights[row]
    for row in area_sample.outside:
        outside += weights[row]
    households = int(total - outside + 0.5)
    set_next_bounds(area_sample.allowance, candidates, households)
    return candidates, households, total > 0


@kernel
def take_turns(area_sample: AreaSample, turns: Turns, running_targets: RunningTargets, effort: float) -> np.ndarray:
    """Returns the number of copies of each household in each zone."""
    copies = np.zeros(turns.weights.shape, np.int32)
    for turn, position in enumerate(turns.positions):
        candidates, households, has_persons = _zone_candidates(area_sample, turns.weights[turn])
        targets, miss, rng = (
            next_zone_targets(running_targets, position),
            np.zeros(turns.price.shape[1]),
            turns.streams[turn],
        )
        for cell in range(len(miss)):
            targets[cell] = 0.0 if math.isnan(targets[cell]) else targets[cell]
            miss[cell] = -targets[cell]
        exact_total = turns.total_is_given[turn] or not has_persons
        goal = Goal(miss, turns.price[turn], turns.slack[turn], households, exact_total)
        if len(area_sample.outside):
            drawn = _draw_outside(candidates, area_sample.outside, goal, rng)
            for row in area_sample.outside:
                copies[turn, row] = drawn[row]
        needs_selection = households > 0 or not exact_total
        for row in range(0 if needs_selection else len(candidates.min_copies)):
            needs_selection |= candidates.min_copies[row] > 0
        if needs_selection and len(candidates.start):
            moves = int(effort * (_MOVES_PER_HOUSEHOLD * households + _MOVES_PER_CELL * len(miss)))
            selected, goal = _best_selection(candidates, goal, moves, rng)
            for row in range(len(selected)):
                copies[turn, row] += selected[row]
        for cell in range(len(targets)):
            targets[cell] += goal.miss[cell]
        settle(running_targets, position, targets)
        for row in range(len(area_sample.allowance.used)):
            area_sample.allowance.used[row] += copies[turn, row]
    return copies
