"""Proposals for changing a plan's households. A move is two pairs of (kind taken out, kind put in)."""

import math

import numpy as np

from popsmith.fitting.compiled import tight_step
from popsmith.fitting.draws import below
from popsmith.methods.assemble.menu import Menu
from popsmith.methods.assemble.plan import OCCUPIED, Plan
from popsmith.methods.assemble.tally import cost_of

Move = tuple[int, int, int, int]
NONE = -1
RESIZE, RESIZE_TWO, TRADE_FORMS, ADD_LIKE, SPLIT, ADD_OTHER, RECAST, DROP = range(8)
MIX = np.repeat(np.arange(8), [22, 10, 7, 4, 3, 7, 6, 5])


@tight_step
def any_kind(plan: Plan, rng: np.ndarray) -> int:
    return plan.occupied[below(rng, plan.totals[OCCUPIED])] if plan.totals[OCCUPIED] else NONE


@tight_step
def _sized(menu: Menu, kind: int, size: int) -> int:
    """The same form and attributes at another size, if there is such a kind."""
    return menu.kind_at[menu.kind_form[kind], menu.kind_combination[kind], min(size, menu.kind_at.shape[2] - 1)]


@tight_step
def _rough_cost(menu: Menu, plan: Plan, kind: int, change: int) -> float:
    """What the household tables, and the person tables of one member, say to one more or one fewer."""
    cost = 0.0
    for table in range(menu.kind_cells.shape[1]):
        cost += cost_of(plan.tally, menu.kind_cells[kind, table], change)
    group = menu.context_groups[menu.kind_context[kind]]
    for table in range(menu.option_cells.shape[1]):
        cell = menu.option_cells[menu.group_options[group], table]
        if change > 0 or plan.tally.at[cell] > plan.tally.first[cell]:
            cost += cost_of(plan.tally, cell, change)
    return cost


@tight_step
def _surplus_kind(menu: Menu, plan: Plan, rng: np.ndarray, tries: int) -> int:
    best, least = any_kind(plan, rng), math.inf
    for _ in range(tries if best != NONE else 0):
        kind = any_kind(plan, rng)
        cost = _rough_cost(menu, plan, kind, -1)
        if cost < least:
            best, least = kind, cost
    return best


@tight_step
def _recast(menu: Menu, plan: Plan, rng: np.ndarray, kind: int) -> int:
    """A kind of about the same size, with another form or another label of one attribute."""
    form, combination, size = menu.kind_form[kind], menu.kind_combination[kind], menu.kind_size[kind]
    attribute = below(rng, len(menu.free_shape) + 1)
    if attribute < len(menu.free_shape):
        stride, labels = 1, menu.free_shape[attribute]
        for later in range(attribute + 1, len(menu.free_shape)):
            stride *= menu.free_shape[later]
        return menu.kind_at[form, combination + stride * (below(rng, labels) - combination // stride % labels), size]
    best, least = NONE, math.inf
    for _ in range(2):
        draw, other_form = below(rng, 8), below(rng, menu.kind_at.shape[0])
        other = menu.kind_at[other_form, combination, size + (draw == 0) - (draw == 1)]
        cost = math.inf if other == NONE or other_form == form else _rough_cost(menu, plan, other, 1)
        if cost < least:
            best, least = other, cost
    return best


@tight_step
def _of_size(menu: Menu, plan: Plan, rng: np.ndarray, size: int) -> int:
    """A kind in use, of this size if one turns up soon."""
    kind = NONE
    for _ in range(7):
        kind = any_kind(plan, rng)
        if menu.kind_size[kind] == size:
            break
    return kind


@tight_step
def propose(menu: Menu, plan: Plan, rng: np.ndarray) -> Move:
    """All NONE when the draw makes no sense."""
    draw = below(rng, 2 * len(MIX))
    move, way = MIX[draw >> 1], 2 * (draw & 1) - 1
    old = _surplus_kind(menu, plan, rng, 3 if move >= RECAST else 0)
    if old == NONE or (move == ADD_OTHER and below(rng, 8) == 0):
        new = below(rng, len(menu.kind_size))
        return NONE, NONE if math.isinf(menu.kind_strain[new]) else new, NONE, NONE
    if move == DROP:
        return old, NONE, NONE, NONE
    size, new, other, replacement = menu.kind_size[old], old, NONE, NONE
    if move >= ADD_OTHER:
        new = _recast(menu, plan, rng, old)
    elif move <= RESIZE_TWO:
        new = _sized(menu, old, size + way)
    if new != NONE and RESIZE_TWO <= move <= TRADE_FORMS:
        other = _of_size(menu, plan, rng, size + way)
        new = new if move == RESIZE_TWO else _sized(menu, other, size)
        replacement = _sized(
            menu, other if move == RESIZE_TWO else old, menu.kind_size[other] - way * (move == RESIZE_TWO)
        )
    elif move == SPLIT:
        other = _sized(menu, old, size + below(rng, 3))
        replacement = _sized(menu, old, menu.kind_size[other] - 1) if other != NONE else NONE
    old = NONE if ADD_LIKE <= move <= ADD_OTHER else old
    if new == NONE or (other != NONE and (replacement == NONE or plan.households[other] <= (other == old))):
        return NONE, NONE, NONE, NONE
    return old, new, other, replacement


@tight_step
def seat_changes(menu: Menu, move: Move, seats: np.ndarray) -> tuple[int, int]:
    """Lists the group of each seat lost in `seats[0]` and of each gained in `seats[1]`, and returns their numbers."""
    lost = gained = counted = 0
    for index in range(4):
        if move[index] == NONE or counted >> index & 1:
            continue
        context, households, extra = menu.kind_context[move[index]], 0, 0
        for other in range(index, 4):
            if move[other] != NONE and menu.kind_context[move[other]] == context:
                sign = 2 * (other & 1) - 1
                households, extra = households + sign, extra + sign * menu.kind_extra[move[other]]
                counted |= 1 << other
        # The extra seats come last, and are all that a change of size touches.
        end = menu.context_groups[context + 1]
        for group in range(menu.context_groups[context] if households else end - 1, end):
            change = extra if group == end - 1 else households * menu.group_seats[group]
            for _ in range(change):
                seats[1, gained] = group
                gained += 1
            for _ in range(-change):
                seats[0, lost] = group
                lost += 1
    return lost, gained
