"""Proposals for changing a solution's households. A move is two pairs of (kind taken out, kind put in)."""

import math

import numpy as np

from popsmith.fitting.compiled import tight_step
from popsmith.fitting.draws import below
from popsmith.methods.assemble.program import Program
from popsmith.methods.assemble.solution import OCCUPIED, Solution
from popsmith.methods.assemble.tally import cost_of

Move = tuple[int, int, int, int]
NONE = -1
RESIZE, RESIZE_TWO, TRADE_COMPOSITIONS, ADD_LIKE, SPLIT, ADD_OTHER, RECAST, DROP = range(8)
MIX = np.repeat(np.arange(8), [22, 10, 7, 4, 3, 7, 6, 5])
"""How often each move is proposed: about as often as it is made, on tables that contradict each other."""

_SURPLUS_TRIES, _RECAST_TRIES, _SIZE_TRIES = 3, 2, 7
"""Kinds looked at for one proposal. More make likelier proposals, and fewer of them."""

_ONE_IN = 8
"""So seldom is a recast household also one larger, or one smaller; or an added one of any kind at all."""


@tight_step
def any_kind(solution: Solution, rng: np.ndarray) -> int:
    return solution.occupied[below(rng, solution.totals[OCCUPIED])] if solution.totals[OCCUPIED] else NONE


@tight_step
def _sized(program: Program, kind: int, size: int) -> int:
    """The same composition and attributes at another size, if there is such a kind."""
    return program.kind_at[
        program.kind_composition[kind], program.kind_combination[kind], min(size, program.kind_at.shape[2] - 1)
    ]


@tight_step
def _rough_cost(program: Program, solution: Solution, kind: int, change: int) -> float:
    """What the household tables, and the person tables of one member, say to one more or one fewer."""
    cost = 0.0
    for table in range(program.kind_cells.shape[1]):
        cost += cost_of(solution.tally, program.kind_cells[kind, table], change)
    group = program.context_groups[program.kind_context[kind]]
    for table in range(program.option_cells.shape[1]):
        cell = program.option_cells[program.group_options[group], table]
        if change > 0 or solution.tally.at[cell] > solution.tally.first[cell]:
            cost += cost_of(solution.tally, cell, change)
    return cost


@tight_step
def _surplus_kind(program: Program, solution: Solution, rng: np.ndarray, tries: int) -> int:
    best, least = any_kind(solution, rng), math.inf
    for _ in range(tries if best != NONE else 0):
        kind = any_kind(solution, rng)
        cost = _rough_cost(program, solution, kind, -1)
        if cost < least:
            best, least = kind, cost
    return best


@tight_step
def _recast(program: Program, solution: Solution, rng: np.ndarray, kind: int) -> int:
    """A kind of about the same size, with another composition or another label of one attribute."""
    composition, combination, size = (
        program.kind_composition[kind],
        program.kind_combination[kind],
        program.kind_size[kind],
    )
    attribute = below(rng, len(program.free_shape) + 1)
    if attribute < len(program.free_shape):
        stride, labels = 1, program.free_shape[attribute]
        for later in range(attribute + 1, len(program.free_shape)):
            stride *= program.free_shape[later]
        return program.kind_at[
            composition, combination + stride * (below(rng, labels) - combination // stride % labels), size
        ]
    best, least = NONE, math.inf
    for _ in range(_RECAST_TRIES):
        draw, other_composition = below(rng, _ONE_IN), below(rng, program.kind_at.shape[0])
        if program.generations and below(rng, 2):
            # Neighbouring compositions differ only in the mother's age.
            other_composition = min(max(composition + 2 * below(rng, 2) - 1, 0), program.kind_at.shape[0] - 1)
        other = program.kind_at[other_composition, combination, size + (draw == 0) - (draw == 1)]
        cost = (
            math.inf if other == NONE or other_composition == composition else _rough_cost(program, solution, other, 1)
        )
        if cost < least:
            best, least = other, cost
    return best


@tight_step
def _of_size(program: Program, solution: Solution, rng: np.ndarray, size: int) -> int:
    """A kind in use, of this size if one turns up soon."""
    kind = NONE
    for _ in range(_SIZE_TRIES):
        kind = any_kind(solution, rng)
        if program.kind_size[kind] == size:
            break
    return kind


@tight_step
def propose(program: Program, solution: Solution, rng: np.ndarray) -> Move:
    """All NONE when the draw makes no sense."""
    draw = below(rng, 2 * len(MIX))
    move, way = MIX[draw >> 1], 2 * (draw & 1) - 1
    old = _surplus_kind(program, solution, rng, _SURPLUS_TRIES if move >= RECAST else 0)
    if old == NONE or (move == ADD_OTHER and below(rng, _ONE_IN) == 0):
        new = below(rng, len(program.kind_size))
        return NONE, new if program.kind_possible[new] else NONE, NONE, NONE
    if move == DROP:
        return old, NONE, NONE, NONE
    size, new, other, replacement = program.kind_size[old], old, NONE, NONE
    if move >= ADD_OTHER:
        new = _recast(program, solution, rng, old)
    elif move <= RESIZE_TWO:
        new = _sized(program, old, size + way)
    if new != NONE and RESIZE_TWO <= move <= TRADE_COMPOSITIONS:
        other = _of_size(program, solution, rng, size + way)
        new = new if move == RESIZE_TWO else _sized(program, other, size)
        replacement = _sized(
            program, other if move == RESIZE_TWO else old, program.kind_size[other] - way * (move == RESIZE_TWO)
        )
    elif move == SPLIT:
        other = _sized(program, old, size + below(rng, 3))
        replacement = _sized(program, old, program.kind_size[other] - 1) if other != NONE else NONE
    old = NONE if ADD_LIKE <= move <= ADD_OTHER else old
    if new == NONE or (other != NONE and (replacement == NONE or solution.households[other] <= (other == old))):
        return NONE, NONE, NONE, NONE
    return old, new, other, replacement


@tight_step
def seat_changes(program: Program, move: Move, seats: np.ndarray) -> tuple[int, int]:
    """Lists the group of each seat lost in `seats[0]` and of each gained in `seats[1]`, and returns their numbers."""
    lost = gained = counted = 0
    for index in range(4):
        if move[index] == NONE or counted >> index & 1:
            continue
        context, households, extra = program.kind_context[move[index]], 0, 0
        for other in range(index, 4):
            if move[other] != NONE and program.kind_context[move[other]] == context:
                sign = 2 * (other & 1) - 1
                households, extra = households + sign, extra + sign * program.kind_extra[move[other]]
                counted |= 1 << other
        # The extra seats come last, and are all that a change of size touches.
        end = program.context_groups[context + 1]
        for group in range(program.context_groups[context] if households else end - 1, end):
            change = extra if group == end - 1 else households * program.group_seats[group]
            for _ in range(change):
                seats[1, gained] = group
                gained += 1
            for _ in range(-change):
                seats[0, lost] = group
                lost += 1
    return lost, gained
