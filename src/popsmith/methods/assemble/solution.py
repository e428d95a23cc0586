"""A zone's solution: how many households of each kind and members of each option, with the cost of each change."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, step, tight_step
from popsmith.fitting.draws import LOGS, below
from popsmith.methods.assemble.program import Program
from popsmith.methods.assemble.tally import Prices, Tally, cost_of, empty_tally

SAME_SEX_PRICE, _TOLERATED_SAME_SEX_PRICE = 5.0, 0.1
"""The price of a same-sex couple beyond the zone's tolerance, and of each partner in one within it."""

MAX_CANDIDATES = 64
"""The most options evaluated for one slot. It bounds the time of a move where ages are in single years."""

NOISE = np.log(
    -np.log(np.random.default_rng(0).permutation(1024 + MAX_CANDIDATES) / (1024 + MAX_CANDIDATES) * 0.999 + 5e-4)
)
OCCUPIED, IMBALANCED, IN_OPEN_BAND, BEYOND, CHANGES = range(5)


class Tolerance(NamedTuple):
    """What a zone's tendencies make cheap or free. A `penalty` is the negative log of a kind's count or option's share.

    Beyond its start, the open band may hold `open_mean` members per household, plus `open_spread` x √households.
    `weight` is the price of a unit of penalty.
    """

    kind_penalty: np.ndarray
    option_penalty: np.ndarray
    same_sex_couples: int
    open_mean: float
    open_spread: float
    open_price: float
    weight: float


@step
def with_weight(tolerance: Tolerance, weight: float) -> Tolerance:
    open_band = tolerance.open_mean, tolerance.open_spread, tolerance.open_price
    return Tolerance(tolerance.kind_penalty, tolerance.option_penalty, tolerance.same_sex_couples, *open_band, weight)


class Solution(NamedTuple):
    """The counts of `households` by kind and `members` by option, with running totals by group and context.

    `occupied` lists the kinds in use, and `occupied_position` has each kind's position in it, from 1. `totals` is
    indexed by OCCUPIED and the constants beside it. `journal` records a move's member changes, so that it can be
    undone.
    """

    households: np.ndarray
    members: np.ndarray
    slot_counts: np.ndarray
    imbalance: np.ndarray
    totals: np.ndarray
    occupied: np.ndarray
    occupied_position: np.ndarray
    journal: np.ndarray
    changed_slots: np.ndarray
    tally: Tally


@inner
def empty_solution(program: Program, prices: Prices) -> Solution:
    kinds = len(program.kind_size)
    return Solution(
        np.zeros(kinds, np.int64),
        np.zeros(len(program.option_codes), np.int64),
        np.zeros(len(program.group_slots), np.int64),
        np.zeros(len(program.context_couples), np.int64),
        np.zeros(5, np.int64),
        np.zeros(kinds, np.int64),
        np.zeros(kinds, np.int64),
        np.zeros((4 * program.kind_at.shape[2] + 8, 3), np.int64),
        np.zeros((2, 2 * program.kind_at.shape[2]), np.int64),
        empty_tally(prices),
    )


@inner
def merged_prices(program: Program, prices: Prices) -> Prices:
    """Returns the prices of the merged cells. One that includes a cell with no target may be exceeded at no cost."""
    cells = len(program.one_sided)
    merged = Prices(np.zeros(cells), np.zeros(cells), np.zeros(cells), np.zeros(cells))
    for cell in range(len(program.merged)):
        merged_cell = program.merged[cell]
        merged.target[merged_cell] += prices.target[cell]
        merged.under[merged_cell] = merged.over[merged_cell] = max(merged.under[merged_cell], prices.under[cell])
        merged.relative[merged_cell] = max(merged.relative[merged_cell], prices.relative[cell])
    for cell in range(len(program.merged)):
        if program.one_sided[program.merged[cell]] or prices.over[cell] == 0:
            merged.over[program.merged[cell]] = merged.relative[program.merged[cell]] = 0.0
    return merged


@tight_step
def _log(count: int) -> float:
    return LOGS[count] if count < len(LOGS) else math.log(count)


@tight_step
def slots_of(program: Program, kind: int, group: int) -> int:
    """Returns how many slots a household of this kind has in one of the groups of its context."""
    return program.group_slots[group] if program.group_slots[group] else program.kind_extra[kind]


@tight_step
def _crowding_cost(solution: Solution, tolerance: Tolerance) -> float:
    """Returns the cost of members in the open band beyond what its tendency and random variation account for."""
    households = solution.totals[IN_OPEN_BAND]
    allowed = households * tolerance.open_mean + tolerance.open_spread * math.sqrt(households)
    return tolerance.open_price * max(0.0, solution.totals[BEYOND] - allowed)


@tight_step
def count_household(program: Program, solution: Solution, kind: int, change: int) -> None:
    """Adds or removes a household, but not its members. A kind of -1 changes nothing."""
    if kind >= 0:
        solution.households[kind] += change
        for table in range(program.kind_cells.shape[1]):
            solution.tally.at[program.kind_cells[kind, table]] += change
        if program.kind_beyond[kind] >= 0:
            solution.totals[IN_OPEN_BAND] += change
            solution.totals[BEYOND] += change * program.kind_beyond[kind]


@tight_step
def change_household(program: Program, solution: Solution, tolerance: Tolerance, kind: int, change: int) -> float:
    """Does what `count_household` does, and returns the cost."""
    if kind < 0:
        return 0.0
    penalty = _log(solution.households[kind] + (change > 0)) + tolerance.kind_penalty[kind]
    cost = change * tolerance.weight * penalty
    for table in range(program.kind_cells.shape[1]):
        cost += cost_of(solution.tally, program.kind_cells[kind, table], change)
    before = _crowding_cost(solution, tolerance) if program.kind_beyond[kind] >= 0 else 0.0
    count_household(program, solution, kind, change)
    return cost + _crowding_cost(solution, tolerance) - before if program.kind_beyond[kind] >= 0 else cost


@tight_step
def update_occupied(solution: Solution, kind: int) -> None:
    """Adds the kind to the list of kinds in use, or removes it, to match its count."""
    if kind >= 0 and solution.households[kind] and not solution.occupied_position[kind]:
        solution.occupied[solution.totals[OCCUPIED]] = kind
        solution.totals[OCCUPIED] += 1
        solution.occupied_position[kind] = solution.totals[OCCUPIED]
    elif kind >= 0 and solution.occupied_position[kind] and not solution.households[kind]:
        solution.totals[OCCUPIED] -= 1
        moved = solution.occupied[solution.totals[OCCUPIED]]
        solution.occupied[solution.occupied_position[kind] - 1], solution.occupied_position[moved] = (
            moved,
            solution.occupied_position[kind],
        )
        solution.occupied_position[kind] = 0


@tight_step
def _same_sex_cost(solution: Solution, tolerance: Tolerance, context: int, imbalance: int) -> float:
    """Returns the cost of adding `imbalance` to this context's imbalance."""
    before = solution.totals[IMBALANCED] - 2 * tolerance.same_sex_couples
    after = before + abs(solution.imbalance[context] + imbalance) - abs(solution.imbalance[context])
    return SAME_SEX_PRICE / 2 * (max(after, 0) - max(before, 0)) + _TOLERATED_SAME_SEX_PRICE * (after - before)


@tight_step
def _option_cost(
    program: Program, solution: Solution, tolerance: Tolerance, group: int, option: int, change: int
) -> float:
    """Returns the cost of one member more or fewer, apart from tables in which the group's options share a cell."""
    cost = (
        change * tolerance.weight * (_log(solution.members[option] + (change > 0)) + tolerance.option_penalty[option])
    )
    for table in range(program.group_varying_tables[group]):
        cost += cost_of(solution.tally, program.option_cells_varying_first[option, table], change)
    if program.option_imbalance[option]:
        cost += _same_sex_cost(
            solution, tolerance, program.group_context[group], change * program.option_imbalance[option]
        )
    return cost


@tight_step
def change_members(program: Program, solution: Solution, group: int, option: int, change: int) -> None:
    solution.members[option] += change
    solution.slot_counts[group] += change
    for table in range(program.option_cells.shape[1]):
        solution.tally.at[program.option_cells[option, table]] += change
    if program.option_imbalance[option]:
        context = program.group_context[group]
        solution.totals[IMBALANCED] -= abs(solution.imbalance[context])
        solution.imbalance[context] += change * program.option_imbalance[option]
        solution.totals[IMBALANCED] += abs(solution.imbalance[context])


@tight_step
def change_best_member(
    program: Program,
    solution: Solution,
    tolerance: Tolerance,
    rng: np.ndarray,
    group: int,
    change: int,
    noise: float,
    excluded: int,
) -> float:
    """Adds or removes the group's cheapest member after Gumbel `noise`, journals it, and returns the cost."""
    first, end = program.group_options[group], program.group_options[group + 1]
    draw = below(rng, 1 << 30)
    option = first if end - first <= MAX_CANDIDATES else first + (draw >> 10) % (end - first)
    best, best_score, best_cost, evaluated = excluded, math.inf, math.inf, 0
    for _ in range(end - first):
        if option != excluded and (change > 0 or solution.members[option] > 0):
            cost = _option_cost(program, solution, tolerance, group, option, change)
            score = cost + noise * NOISE[(draw & 1023) + evaluated]
            if score < best_score:
                best, best_score, best_cost = option, score, cost
            evaluated += 1
            if evaluated == MAX_CANDIDATES:
                break
        option = option + 1 if option + 1 < end else first
    for table in range(program.group_varying_tables[group], program.option_cells_varying_first.shape[1]):
        best_cost += cost_of(solution.tally, program.option_cells_varying_first[best, table], change)
    # The group's variety is added as a pseudocount, so that small groups are not charged for having few members.
    log_group_size = _log(solution.slot_counts[group] + (change >> 1) + program.group_variety[group])
    change_members(program, solution, group, best, change)
    entry = solution.totals[CHANGES]
    solution.journal[entry, 0], solution.journal[entry, 1], solution.journal[entry, 2] = group, best, change
    solution.totals[CHANGES] += 1
    return best_cost - change * tolerance.weight * log_group_size


@tight_step
def undo_members(program: Program, solution: Solution) -> None:
    for entry in range(solution.totals[CHANGES]):
        change_members(
            program, solution, solution.journal[entry, 0], solution.journal[entry, 1], -solution.journal[entry, 2]
        )
