"""Annealing over a zone's solution. Every move keeps the composition rules."""

import math

import numpy as np

from popsmith.fitting.compiled import loop, tight_step
from popsmith.fitting.draws import below
from popsmith.methods.assemble.moves import NONE, any_kind, propose, seat_changes
from popsmith.methods.assemble.program import Program
from popsmith.methods.assemble.solution import (
    CHANGES,
    IMBALANCED,
    LOGS,
    SAME_SEX_PRICE,
    Solution,
    Tolerance,
    change_best,
    change_household,
    count_household,
    note_occupancy,
    undo_members,
)
from popsmith.methods.assemble.tally import can_improve

HOT, COOL, COLD = 0.8, 0.17, 0.03
STAGES, COLD_STAGES = 20, 3
_HOUSEHOLD_MOVES_IN_TURN = 24
_BENEFIT_OF_DOUBT = 0.5


@tight_step
def _allowance(rng: np.ndarray, heat: float) -> float:
    """How much a move may cost and still be made."""
    return heat * (LOGS[len(LOGS) - 1] - LOGS[1 + below(rng, len(LOGS) - 1)])


@tight_step
def _try_households(program: Program, solution: Solution, tolerance: Tolerance, rng: np.ndarray, heat: float) -> float:
    move = propose(program, solution, rng)
    if max(move[0], move[1]) == NONE:
        return 0.0
    solution.totals[CHANGES], cost, allowance = 0, 0.0, _allowance(rng, heat)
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
        return cost
    undo_members(program, solution)
    for index in range(4):
        count_household(program, solution, move[index], 1 - 2 * (index & 1))
    return 0.0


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
def _try_members(program: Program, solution: Solution, tolerance: Tolerance, rng: np.ndarray, heat: float) -> float:
    """One member becomes another sort of person; if that does not pay, a second group may make up for it."""
    solution.totals[CHANGES], cost, allowance = 0, 0.0, _allowance(rng, heat)
    for turn in range(4):
        adding = turn & 1
        group = solution.journal[turn - 1, 0] if adding else _any_group(program, solution, rng)
        if group == NONE:
            break
        barred = solution.journal[turn - 1, 1] if adding else NONE
        cost += change_best(program, solution, tolerance, rng, group, 2 * adding - 1, heat if turn else 1.0, barred)
        if adding and cost < allowance:
            return cost
    undo_members(program, solution)
    return 0.0


@loop
def anneal(program: Program, solution: Solution, tolerance: Tolerance, rng: np.ndarray, moves: int) -> float:
    """Returns the change in cost. Once no cell can be brought closer, only the cold stages are left to run."""
    member_moves = min(max(len(program.option_penalty) // len(program.group_seats), 5), _HOUSEHOLD_MOVES_IN_TURN)
    spent = 0.0
    for stage in range(STAGES):
        warm = stage < STAGES - COLD_STAGES
        heat = HOT * (COOL / HOT) ** (stage / (STAGES - COLD_STAGES - 1)) if warm else COLD
        for _ in range(moves // (STAGES * _HOUSEHOLD_MOVES_IN_TURN) + 1):
            if warm and not can_improve(solution.tally):
                break
            for _ in range(_HOUSEHOLD_MOVES_IN_TURN):
                spent += _try_households(program, solution, tolerance, rng, heat)
            for _ in range(member_moves):
                spent += _try_members(program, solution, tolerance, rng, heat)
    return spent
