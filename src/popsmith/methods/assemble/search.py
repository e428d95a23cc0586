"""Annealing over a zone's solution. Every move keeps the composition rules."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import loop, tight_step
from popsmith.fitting.draws import allowance_of, below
from popsmith.methods.assemble.moves import NONE, Move, any_kind, propose, seat_changes
from popsmith.methods.assemble.program import Program
from popsmith.methods.assemble.solution import (
    CHANGES,
    IMBALANCED,
    SAME_SEX_PRICE,
    Solution,
    Tolerance,
    change_best,
    change_household,
    count_household,
    note_occupancy,
    reweighed,
    undo_members,
)
from popsmith.methods.assemble.tally import Prices, error_of

COLD = 0.03
"""The heat of the last stages, at which the tendencies have their say."""

STAGES, COLD_STAGES = 20, 3
_HOUSEHOLD_MOVES_IN_TURN, _FEWEST_MEMBER_MOVES = 24, 8
_BENEFIT_OF_DOUBT = 0.5
"""How much better than the last a seat of a half-made move is hoped to do. More gives up fewer moves early."""

_FIRST_CHOICE_NOISE = 1.0
"""Spreads the member that a move takes out over more options than the cheapest."""


class Schedule(NamedTuple):
    """The heat falls from `hot` to `cool`. The search ends early once the tables' error is down to `enough`.

    With `keeps_total`, no household is added or dropped. The tendencies weigh `faith` times the heat, where that is
    more than their usual weight.
    """

    moves: int
    hot: float
    cool: float
    enough: float
    keeps_total: bool
    faith: float


@tight_step
def _try_households(
    program: Program, solution: Solution, tolerance: Tolerance, move: Move, rng: np.ndarray, heat: float
) -> None:
    solution.totals[CHANGES], cost, allowance = 0, 0.0, allowance_of(rng, heat)
    for index in range(4):
        cost += change_household(program, solution, tolerance, move[index], 2 * (index & 1) - 1)
    lost, gained = seat_changes(program, move, solution.seats)
    rounds = max(lost, gained)
    for index in range(rounds):
        before, imbalanced = cost, solution.totals[IMBALANCED]
        for side in range(2):
            if index < (gained if side else lost):
                cost += change_best(
                    program, solution, tolerance, rng, solution.seats[side, index], 2 * side - 1, heat, NONE
                )
        # Costs are convex, so the seats still to change will hardly do better than this one did. Half a couple looks
        # like a same-sex couple until the other half follows.
        hopeful = cost - SAME_SEX_PRICE / 2 * max(solution.totals[IMBALANCED] - imbalanced, 0)
        each = min(hopeful - before - _BENEFIT_OF_DOUBT, _BENEFIT_OF_DOUBT)
        if index + 1 < rounds and hopeful + (rounds - index - 1) * each > allowance:
            cost = math.inf
            break
    if cost < allowance:
        for index in range(4):
            note_occupancy(solution, move[index])
        return
    undo_members(program, solution)
    for index in range(4):
        count_household(program, solution, move[index], 1 - 2 * (index & 1))


@tight_step
def _any_group(program: Program, solution: Solution, rng: np.ndarray) -> int:
    """A group that has members and a choice of them, or NONE."""
    kind = any_kind(solution, rng)
    if kind == NONE:
        return NONE
    first, end = (
        program.context_groups[program.kind_context[kind]],
        program.context_groups[program.kind_context[kind] + 1],
    )
    group = first + below(rng, end - first)
    group = group if solution.seated[group] else first
    return (
        group
        if solution.seated[group] and program.group_options[group + 1] - program.group_options[group] > 1
        else NONE
    )


@tight_step
def _try_members(program: Program, solution: Solution, tolerance: Tolerance, rng: np.ndarray, heat: float) -> None:
    """One member becomes another sort of person; if that does not pay, a second group may make up for it."""
    solution.totals[CHANGES], cost, allowance = 0, 0.0, allowance_of(rng, heat)
    for turn in range(4):
        adding = turn & 1
        group = solution.journal[turn - 1, 0] if adding else _any_group(program, solution, rng)
        if group == NONE:
            break
        barred = solution.journal[turn - 1, 1] if adding else NONE
        cost += change_best(
            program, solution, tolerance, rng, group, 2 * adding - 1, heat if turn else _FIRST_CHOICE_NOISE, barred
        )
        if adding and cost < allowance:
            return
    undo_members(program, solution)


@tight_step
def _is_done(solution: Solution, prices: Prices, tolerance: Tolerance, enough: float) -> bool:
    return solution.totals[IMBALANCED] <= 2 * tolerance.same_sex_couples and error_of(solution.tally, prices) <= enough


@loop
def anneal(
    program: Program, solution: Solution, prices: Prices, given: Tolerance, schedule: Schedule, rng: np.ndarray
) -> None:
    options = len(program.option_codes) // len(program.group_seats)
    member_moves = min(max(options, _FEWEST_MEMBER_MOVES), _HOUSEHOLD_MOVES_IN_TURN)
    for stage in range(STAGES):
        fall = stage / (STAGES - COLD_STAGES - 1)
        heat = schedule.hot * (schedule.cool / schedule.hot) ** fall if fall <= 1 else COLD
        tolerance = reweighed(given, max(schedule.faith * heat, given.weight))
        for turn in range(schedule.moves // (STAGES * _HOUSEHOLD_MOVES_IN_TURN) + 1):
            if turn & 3 == 0 and _is_done(solution, prices, tolerance, schedule.enough):
                return
            for _ in range(_HOUSEHOLD_MOVES_IN_TURN):
                move = propose(program, solution, rng)
                if (min(move[0], move[1]) if schedule.keeps_total else max(move[0], move[1])) != NONE:
                    _try_households(program, solution, tolerance, move, rng, heat)
            for _ in range(member_moves):
                _try_members(program, solution, tolerance, rng, heat)
