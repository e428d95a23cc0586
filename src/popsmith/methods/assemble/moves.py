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
RESIZE, RESIZE_TWO, SWAP_COMPOSITIONS, ADD_SAME, SPLIT, ADD_OTHER, CHANGE_KIND, DROP = range(8)
MOVE_MIX = np.repeat(np.arange(8), [22, 10, 7, 4, 3, 7, 6, 5])
"""How often each move is proposed: about as often as it is accepted, on tables that contradict each other."""

_SURPLUS_TRIES, _SIMILAR_KIND_TRIES, _SIZE_TRIES = 3, 2, 7
"""How many kinds are sampled for one proposal. More tries give better proposals, but fewer in the same time."""

_RARE_DRAW_ONE_IN = 8
"""Once in this many draws, a similar kind is also one larger (or one smaller), or an added kind is wholly random."""


@tight_step
def random_kind_in_use(solution: Solution, rng: np.ndarray) -> int:
    return solution.occupied[below(rng, solution.totals[OCCUPIED])] if solution.totals[OCCUPIED] else NONE


@tight_step
def _kind_at_size(program: Program, kind: int, size: int) -> int:
    """Returns the kind with the same composition and attributes at another size, or NONE."""
    return program.kind_at[
        program.kind_composition[kind], program.kind_combination[kind], min(size, program.kind_at.shape[2] - 1)
    ]


@tight_step
def _approximate_cost(program: Program, solution: Solution, kind: int, change: int) -> float:
    """Estimates the cost of one household more or fewer, from the household tables and one member's cells."""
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
    """Samples `tries` kinds in use, and returns the one that is cheapest to remove. With no tries, returns any."""
    best, min_cost = random_kind_in_use(solution, rng), math.inf
    for _ in range(tries if best != NONE else 0):
        kind = random_kind_in_use(solution, rng)
        cost = _approximate_cost(program, solution, kind, -1)
        if cost < min_cost:
            best, min_cost = kind, cost
    return best


@tight_step
def _similar_kind(program: Program, solution: Solution, rng: np.ndarray, kind: int) -> int:
    """Returns a kind of about the same size, with another composition or another label of one attribute."""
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
    best, min_cost = NONE, math.inf
    for _ in range(_SIMILAR_KIND_TRIES):
        draw, other_composition = below(rng, _RARE_DRAW_ONE_IN), below(rng, program.kind_at.shape[0])
        if program.generations and below(rng, 2):
            # Neighbouring compositions differ only in the mother's age.
            other_composition = min(max(composition + 2 * below(rng, 2) - 1, 0), program.kind_at.shape[0] - 1)
        other = program.kind_at[other_composition, combination, size + (draw == 0) - (draw == 1)]
        cost = (
            math.inf
            if other == NONE or other_composition == composition
            else _approximate_cost(program, solution, other, 1)
        )
        if cost < min_cost:
            best, min_cost = other, cost
    return best


@tight_step
def _random_kind_of_size(program: Program, solution: Solution, rng: np.ndarray, size: int) -> int:
    """Returns a random kind in use, which has this size if one is found within a few tries."""
    kind = NONE
    for _ in range(_SIZE_TRIES):
        kind = random_kind_in_use(solution, rng)
        if program.kind_size[kind] == size:
            break
    return kind


@tight_step
def propose(program: Program, solution: Solution, rng: np.ndarray) -> Move:
    """Returns a random move, or all NONE if the move drawn is impossible."""
    draw = below(rng, 2 * len(MOVE_MIX))
    move, direction = MOVE_MIX[draw >> 1], 2 * (draw & 1) - 1
    old = _surplus_kind(program, solution, rng, _SURPLUS_TRIES if move >= CHANGE_KIND else 0)
    if old == NONE or (move == ADD_OTHER and below(rng, _RARE_DRAW_ONE_IN) == 0):
        new = below(rng, len(program.kind_size))
        return NONE, new if program.kind_possible[new] else NONE, NONE, NONE
    if move == DROP:
        return old, NONE, NONE, NONE
    size, new, other, replacement = program.kind_size[old], old, NONE, NONE
    if move >= ADD_OTHER:
        new = _similar_kind(program, solution, rng, old)
    elif move <= RESIZE_TWO:
        new = _kind_at_size(program, old, size + direction)
    if new != NONE and RESIZE_TWO <= move <= SWAP_COMPOSITIONS:
        other = _random_kind_of_size(program, solution, rng, size + direction)
        new = new if move == RESIZE_TWO else _kind_at_size(program, other, size)
        replacement = _kind_at_size(
            program, other if move == RESIZE_TWO else old, program.kind_size[other] - direction * (move == RESIZE_TWO)
        )
    elif move == SPLIT:
        other = _kind_at_size(program, old, size + below(rng, 3))
        replacement = _kind_at_size(program, old, program.kind_size[other] - 1) if other != NONE else NONE
    old = NONE if ADD_SAME <= move <= ADD_OTHER else old
    if new == NONE or (other != NONE and (replacement == NONE or solution.households[other] <= (other == old))):
        return NONE, NONE, NONE, NONE
    return old, new, other, replacement


@tight_step
def slot_changes(program: Program, move: Move, changed_slots: np.ndarray) -> tuple[int, int]:
    """Lists the group of each slot that the move removes in `changed_slots[0]`, and of each that it adds in
    `changed_slots[1]`. Returns the lengths of the two lists.
    """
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
        # The group of extra slots comes last, and is the only one that a change of size affects.
        end = program.context_groups[context + 1]
        for group in range(program.context_groups[context] if households else end - 1, end):
            change = extra if group == end - 1 else households * program.group_slots[group]
            for _ in range(change):
                changed_slots[1, gained] = group
                gained += 1
            for _ in range(-change):
                changed_slots[0, lost] = group
                lost += 1
    return lost, gained
