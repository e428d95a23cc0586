"""Zones take their households in turn, each from what those before it have left of the bounds and the shares."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, kernel, step
from popsmith.fitting.incidence import Incidence, spread
from popsmith.methods.common.shares import Book, due, settle
from popsmith.methods.reweight.bounds import UNBOUNDED, Allowance, set_next_bounds
from popsmith.methods.reweight.selection import Choice, Goal, select

_MOVES_PER_HOUSEHOLD, _MOVES_PER_CELL = 2, 60
_FURTHER_TRIES, _MORE_MOVES = 6, 4
_FAR_SHARE, _FAR_MISSES = 0.003, 4.0
"""A zone tries again if its error is past both of these beyond twice that of its fractional weights."""

_NEARLY = 2.0
"""Past this multiple of its aim, a zone is held back by the sample rather than by luck, unless the choice is rich."""

_RICH_CHOICE = 100
"""Sample households for each of the zone's. Among so many, finding the right few takes several tries."""


class Offer(NamedTuple):
    """One sample area's households. `outside` lists those that stand in for persons outside households.

    Where there are no bounds, the `allowance` has no rows.
    """

    rows: Incidence
    start: np.ndarray
    outside: np.ndarray
    allowance: Allowance


class Turns(NamedTuple):
    """By zone: its place in the book, its weights, the `price` and `slack` of a `Goal`, and its random stream."""

    places: np.ndarray
    weights: np.ndarray
    price: np.ndarray
    slack: np.ndarray
    total_is_given: np.ndarray
    streams: np.ndarray


@step
def _error(goal: Goal, miss: np.ndarray) -> float:
    error = 0.0
    for cell in range(len(miss)):
        error += goal.price[cell] * abs(miss[cell]) if abs(miss[cell]) > goal.slack[cell] else 0.0
    return error


@inner
def _afresh(goal: Goal) -> Goal:
    return Goal(goal.miss.copy(), goal.price, goal.slack, goal.households, goal.exact_total)


@inner
def _best_selection(choice: Choice, goal: Goal, moves: int, rng: np.ndarray) -> tuple[np.ndarray, Goal]:
    """As `select`, with further tries for a zone that is left far from its fractional weights."""
    wanted, best = 0.0, _afresh(goal)
    for cell in range(len(goal.miss)):
        wanted += abs(goal.miss[cell]) * min(goal.price[cell], 1.0)
    copies, enough = select(choice, best, moves, rng), max(_FAR_SHARE * wanted, _FAR_MISSES)
    error, rich = _error(goal, best.miss), len(copies) >= _RICH_CHOICE * goal.households
    if error <= enough or (not rich and error > _NEARLY * enough):
        return copies, best
    fractional = goal.miss.copy()
    for row in range(len(copies)):
        spread(choice.rows, row, choice.weights[row], fractional)
    enough = max(enough, 2 * _error(goal, fractional))
    for tried in range(_FURTHER_TRIES if rich else 1):
        if error <= enough or (tried and error > _NEARLY**2 * enough):
            break
        again = _afresh(goal)
        others = select(choice, again, _MORE_MOVES * moves, rng)
        if _error(goal, again.miss) < error:
            copies, best, error = others, again, _error(goal, again.miss)
    return copies, best


@inner
def _drawn_outside(choice: Choice, rows: np.ndarray, goal: Goal, rng: np.ndarray) -> np.ndarray:
    """Persons outside households are only drawn. Their rows leave the choice, and the rest make up for their misses."""
    size, total, anyhow = len(choice.weights), 0.5, np.zeros(len(goal.slack))
    own = Choice(choice.rows, np.zeros(size), np.zeros(size), np.zeros(size, np.int64), np.zeros(size, np.int64))
    for row in rows:
        total += choice.weights[row]
        own.weights[row], own.start[row] = choice.weights[row], choice.start[row]
        own.least[row], own.most[row] = choice.least[row], choice.most[row]
        choice.weights[row] = choice.start[row] = 0.0
        choice.least[row] = choice.most[row] = 0
    for cell in range(len(anyhow)):
        anyhow[cell] = math.inf
    return select(own, Goal(goal.miss, goal.price, anyhow, int(total), goal.exact_total), 0, rng)


@inner
def _choice_of(offer: Offer, weights: np.ndarray) -> tuple[Choice, int, bool]:
    """Within the zone's bounds. Also returns how many households the weights make, and whether there are any."""
    size, total, outside = len(weights), 0.0, 0.0
    choice = Choice(offer.rows, np.empty(size), np.empty(size), np.empty(size, np.int64), np.empty(size, np.int64))
    for row in range(size):
        choice.weights[row], choice.start[row] = weights[row], offer.start[row]
        choice.least[row], choice.most[row] = 0, UNBOUNDED
        total += weights[row]
    for row in offer.outside:
        outside += weights[row]
    households = int(total - outside + 0.5)
    set_next_bounds(offer.allowance, choice, households)
    return choice, households, total > 0


@kernel
def take_turns(offer: Offer, turns: Turns, book: Book, effort: float) -> np.ndarray:
    """The copies of each household in each zone."""
    copies = np.zeros(turns.weights.shape, np.int32)
    for turn, at in enumerate(turns.places):
        choice, households, peopled = _choice_of(offer, turns.weights[turn])
        targets, miss, rng = due(book, at), np.zeros(turns.price.shape[1]), turns.streams[turn]
        for cell in range(len(miss)):
            targets[cell] = 0.0 if math.isnan(targets[cell]) else targets[cell]
            miss[cell] = -targets[cell]
        exact_total = turns.total_is_given[turn] or not peopled
        goal = Goal(miss, turns.price[turn], turns.slack[turn], households, exact_total)
        if len(offer.outside):
            drawn = _drawn_outside(choice, offer.outside, goal, rng)
            for row in offer.outside:
                copies[turn, row] = drawn[row]
        wanted = households > 0 or not exact_total
        for row in range(0 if wanted else len(choice.least)):
            wanted |= choice.least[row] > 0
        if wanted and len(choice.start):
            moves = int(effort * (_MOVES_PER_HOUSEHOLD * households + _MOVES_PER_CELL * len(miss)))
            selected, goal = _best_selection(choice, goal, moves, rng)
            for row in range(len(selected)):
                copies[turn, row] += selected[row]
        for cell in range(len(targets)):
            targets[cell] += goal.miss[cell]
        settle(book, at, targets)
        for row in range(len(offer.allowance.used)):
            offer.allowance.used[row] += copies[turn, row]
    return copies
