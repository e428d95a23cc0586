"""Simulated annealing over a zone's counts of households and members. Every move keeps the composition rules."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import loop, tight_step
from popsmith.fitting.draws import allowance_of, below
from popsmith.methods.assemble.moves import NONE, Move, propose, random_kind_in_use, slot_changes
from popsmith.methods.assemble.program import Program
from popsmith.methods.assemble.solution import (
    CHANGES,
    IMBALANCED,
    SAME_SEX_PRICE,
    Solution,
    Tolerance,
    change_best_member,
    change_household,
    count_household,
    undo_members,
    update_occupied,
    with_weight,
)
from popsmith.methods.assemble.tally import Prices, error_of

FINAL_TEMPERATURE = 0.03
"""The temperature of the last stages, which is low enough for the tendencies to matter."""

STAGES, FINAL_STAGES = 20, 3
_HOUSEHOLD_MOVES_PER_ROUND, _MIN_MEMBER_MOVES = 24, 8
_OPTIMISM_PER_SLOT = 0.5
"""How much cheaper than the last slot each remaining slot of a move is assumed to be. A higher value abandons fewer
moves early.
"""

_FIRST_CHOICE_NOISE = 1.0
"""The noise in choosing the member that a move removes, so that it is not always the cheapest option."""


class Schedule(NamedTuple):
    """The cooling schedule. The search ends early once the tables' error is down to `target_error`.

    With `keeps_total`, no household is added or dropped. The tendencies' weight is `tendency_factor` times the
    temperature, where that is more than their usual weight.
    """

    moves: int
    start_temperature: float
    end_temperature: float
    target_error: float
    keeps_total: bool
    tendency_factor: float


@tight_step
def _try_households(
    program: Program, solution: Solution, tolerance: Tolerance, move: Move, rng: np.ndarray, temperature: float
) -> None:
    """Applies a move and fills or empties its slots greedily, then undoes it unless the Metropolis test accepts it."""
    solution.totals[CHANGES], cost, allowance = 0, 0.0, allowance_of(rng, temperature)
    for index in range(4):
        cost += change_household(program, solution, tolerance, move[index], 2 * (index & 1) - 1)
    lost, gained = slot_changes(program, move, solution.changed_slots)
    rounds = max(lost, gained)
    for index in range(rounds):
        before, imbalanced = cost, solution.totals[IMBALANCED]
        for side in range(2):
            if index < (gained if side else lost):
                cost += change_best_member(
                    program,
                    solution,
                    tolerance,
                    rng,
                    solution.changed_slots[side, index],
                    2 * side - 1,
                    temperature,
                    NONE,
                )
        # Costs are convex, so the slots still to change will hardly do better than this one did. Half a couple looks
        # like a same-sex couple until the other half follows.
        optimistic_cost = cost - SAME_SEX_PRICE / 2 * max(solution.totals[IMBALANCED] - imbalanced, 0)
        cost_per_slot = min(optimistic_cost - before - _OPTIMISM_PER_SLOT, _OPTIMISM_PER_SLOT)
        if index + 1 < rounds and optimistic_cost + (rounds - index - 1) * cost_per_slot > allowance:
            cost = math.inf
            break
    if cost < allowance:
        for index in range(4):
            update_occupied(solution, move[index])
        return
    undo_members(program, solution)
    for index in range(4):
        count_household(program, solution, move[index], 1 - 2 * (index & 1))


@tight_step
def _random_group(program: Program, solution: Solution, rng: np.ndarray) -> int:
    """Returns a random group that has members and more than one option, or NONE."""
    kind = random_kind_in_use(solution, rng)
    if kind == NONE:
        return NONE
    first, end = (
        program.context_groups[program.kind_context[kind]],
        program.context_groups[program.kind_context[kind] + 1],
    )
    group = first + below(rng, end - first)
    group = group if solution.slot_counts[group] else first
    return (
        group
        if solution.slot_counts[group] and program.group_options[group + 1] - program.group_options[group] > 1
        else NONE
    )


@tight_step
def _try_members(
    program: Program, solution: Solution, tolerance: Tolerance, rng: np.ndarray, temperature: float
) -> None:
    """Tries moving one member to another option. If that costs too much, a second such change may make up for it."""
    solution.totals[CHANGES], cost, allowance = 0, 0.0, allowance_of(rng, temperature)
    for turn in range(4):
        adding = turn & 1
        group = solution.journal[turn - 1, 0] if adding else _random_group(program, solution, rng)
        if group == NONE:
            break
        excluded = solution.journal[turn - 1, 1] if adding else NONE
        cost += change_best_member(
            program,
            solution,
            tolerance,
            rng,
            group,
            2 * adding - 1,
            temperature if turn else _FIRST_CHOICE_NOISE,
            excluded,
        )
        if adding and cost < allowance:
            return
    undo_members(program, solution)


@tight_step
def _is_done(solution: Solution, prices: Prices, tolerance: Tolerance, target_error: float) -> bool:
    return (
        solution.totals[IMBALANCED] <= 2 * tolerance.same_sex_couples
        and error_of(solution.tally, prices) <= target_error
    )


@loop
def anneal(
    program: Program, solution: Solution, prices: Prices, base_tolerance: Tolerance, schedule: Schedule, rng: np.ndarray
) -> None:
    """Improves `solution` in place, alternating moves of households with moves of members."""
    options = len(program.option_codes) // len(program.group_slots)
    member_moves = min(max(options, _MIN_MEMBER_MOVES), _HOUSEHOLD_MOVES_PER_ROUND)
    for stage in range(STAGES):
        progress = stage / (STAGES - FINAL_STAGES - 1)
        temperature = (
            schedule.start_temperature * (schedule.end_temperature / schedule.start_temperature) ** progress
            if progress <= 1
            else FINAL_TEMPERATURE
        )
        tolerance = with_weight(base_tolerance, max(schedule.tendency_factor * temperature, base_tolerance.weight))
        for turn in range(schedule.moves // (STAGES * _HOUSEHOLD_MOVES_PER_ROUND) + 1):
            if turn & 3 == 0 and _is_done(solution, prices, tolerance, schedule.target_error):
                return
            for _ in range(_HOUSEHOLD_MOVES_PER_ROUND):
                move = propose(program, solution, rng)
                if (min(move[0], move[1]) if schedule.keeps_total else max(move[0], move[1])) != NONE:
                    _try_households(program, solution, tolerance, move, rng, temperature)
            for _ in range(member_moves):
                _try_members(program, solution, tolerance, rng, temperature)
