"""A zone's solution: how many households of each kind and members of each option, with the cost of each change."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, step, tight_step
from popsmith.fitting.draws import LOGS, below
from popsmith.methods.assemble.program import Program
from popsmith.methods.assemble.tally import Prices, Tally, cost_of, empty_tally

SAME_SEX_PRICE, _SAME_SEX_NUDGE = 5.0, 0.1
"""Of a same-sex couple beyond the zone's tolerance, and of each partner in one within it."""

MOST_WEIGHED = 64
"""The options weighed for one seat. It bounds the cost of a move where there are single years of age."""

NOISE = np.log(
    -np.log(np.random.default_rng(0).permutation(1024 + MOST_WEIGHED) / (1024 + MOST_WEIGHED) * 0.999 + 5e-4)
)
OCCUPIED, IMBALANCED, IN_OPEN_BAND, BEYOND, CHANGES = range(5)


class Tolerance(NamedTuple):
    """What a zone's tendencies make cheap or free. A `penalty` is minus the log of a kind's count or an option's share.

    The open band may hold `open_mean` members a household beyond its start, and `open_spread` x √households more.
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
def reweighed(own: Tolerance, weight: float) -> Tolerance:
    open_band = own.open_mean, own.open_spread, own.open_price
    return Tolerance(own.kind_penalty, own.option_penalty, own.same_sex_couples, *open_band, weight)


class Solution(NamedTuple):
    """`occupied` lists the kinds in use; `place` counts from 1 in it.

    `journal` holds the member changes of a move, so that it can be undone.
    """

    households: np.ndarray
    members: np.ndarray
    seated: np.ndarray
    imbalance: np.ndarray
    totals: np.ndarray
    occupied: np.ndarray
    place: np.ndarray
    journal: np.ndarray
    seats: np.ndarray
    tally: Tally


@inner
def empty_solution(program: Program, prices: Prices) -> Solution:
    kinds = len(program.kind_size)
    return Solution(
        np.zeros(kinds, np.int64),
        np.zeros(len(program.option_codes), np.int64),
        np.zeros(len(program.group_seats), np.int64),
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
    """A merged cell that takes in an unknown cell may be exceeded freely."""
    cells = len(program.one_sided)
    merged = Prices(np.zeros(cells), np.zeros(cells), np.zeros(cells), np.zeros(cells))
    for cell in range(len(program.merged)):
        into = program.merged[cell]
        merged.target[into] += prices.target[cell]
        merged.under[into] = merged.over[into] = max(merged.under[into], prices.under[cell])
        merged.relative[into] = max(merged.relative[into], prices.relative[cell])
    for cell in range(len(program.merged)):
        if program.one_sided[program.merged[cell]] or prices.over[cell] == 0:
            merged.over[program.merged[cell]] = merged.relative[program.merged[cell]] = 0.0
    return merged


@tight_step
def _log(count: int) -> float:
    return LOGS[count] if count < len(LOGS) else math.log(count)


@tight_step
def seats_of(program: Program, kind: int, group: int) -> int:
    """How many seats a household of this kind has in one of the groups of its context."""
    return program.group_seats[group] if program.group_seats[group] else program.kind_extra[kind]


@tight_step
def _crowding(solution: Solution, tolerance: Tolerance) -> float:
    """The price of members in the open band beyond what its tendency, and chance, account for."""
    households = solution.totals[IN_OPEN_BAND]
    likely = households * tolerance.open_mean + tolerance.open_spread * math.sqrt(households)
    return tolerance.open_price * max(0.0, solution.totals[BEYOND] - likely)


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
    """`count_household`, with its cost."""
    if kind < 0:
        return 0.0
    penalty = _log(solution.households[kind] + (change > 0)) + tolerance.kind_penalty[kind]
    cost = change * tolerance.weight * penalty
    for table in range(program.kind_cells.shape[1]):
        cost += cost_of(solution.tally, program.kind_cells[kind, table], change)
    before = _crowding(solution, tolerance) if program.kind_beyond[kind] >= 0 else 0.0
    count_household(program, solution, kind, change)
    return cost + _crowding(solution, tolerance) - before if program.kind_beyond[kind] >= 0 else cost


@tight_step
def note_occupancy(solution: Solution, kind: int) -> None:
    if kind >= 0 and solution.households[kind] and not solution.place[kind]:
        solution.occupied[solution.totals[OCCUPIED]] = kind
        solution.totals[OCCUPIED] += 1
        solution.place[kind] = solution.totals[OCCUPIED]
    elif kind >= 0 and solution.place[kind] and not solution.households[kind]:
        solution.totals[OCCUPIED] -= 1
        moved = solution.occupied[solution.totals[OCCUPIED]]
        solution.occupied[solution.place[kind] - 1], solution.place[moved] = moved, solution.place[kind]
        solution.place[kind] = 0


@tight_step
def _same_sex_cost(solution: Solution, tolerance: Tolerance, context: int, imbalance: int) -> float:
    before = solution.totals[IMBALANCED] - 2 * tolerance.same_sex_couples
    after = before + abs(solution.imbalance[context] + imbalance) - abs(solution.imbalance[context])
    return SAME_SEX_PRICE / 2 * (max(after, 0) - max(before, 0)) + _SAME_SEX_NUDGE * (after - before)


@tight_step
def _own_cost(
    program: Program, solution: Solution, tolerance: Tolerance, group: int, option: int, change: int
) -> float:
    """Leaves out the tables in which all the group's options share a cell."""
    cost = (
        change * tolerance.weight * (_log(solution.members[option] + (change > 0)) + tolerance.option_penalty[option])
    )
    for table in range(program.group_telling[group]):
        cost += cost_of(solution.tally, program.option_telling[option, table], change)
    if program.option_imbalance[option]:
        cost += _same_sex_cost(
            solution, tolerance, program.group_context[group], change * program.option_imbalance[option]
        )
    return cost


@tight_step
def change_members(program: Program, solution: Solution, group: int, option: int, change: int) -> None:
    solution.members[option] += change
    solution.seated[group] += change
    for table in range(program.option_cells.shape[1]):
        solution.tally.at[program.option_cells[option, table]] += change
    if program.option_imbalance[option]:
        context = program.group_context[group]
        solution.totals[IMBALANCED] -= abs(solution.imbalance[context])
        solution.imbalance[context] += change * program.option_imbalance[option]
        solution.totals[IMBALANCED] += abs(solution.imbalance[context])


@tight_step
def change_best(
    program: Program,
    solution: Solution,
    tolerance: Tolerance,
    rng: np.ndarray,
    group: int,
    change: int,
    noise: float,
    barred: int,
) -> float:
    """Adds or removes the group's cheapest member, give or take `noise`, and notes it in the journal."""
    first, end = program.group_options[group], program.group_options[group + 1]
    draw = below(rng, 1 << 30)
    option = first if end - first <= MOST_WEIGHED else first + (draw >> 10) % (end - first)
    best, best_score, best_cost, weighed = barred, math.inf, math.inf, 0
    for _ in range(end - first):
        if option != barred and (change > 0 or solution.members[option] > 0):
            cost = _own_cost(program, solution, tolerance, group, option, change)
            score = cost + noise * NOISE[(draw & 1023) + weighed]
            if score < best_score:
                best, best_score, best_cost = option, score, cost
            weighed += 1
            if weighed == MOST_WEIGHED:
                break
        option = option + 1 if option + 1 < end else first
    for table in range(program.group_telling[group], program.option_telling.shape[1]):
        best_cost += cost_of(solution.tally, program.option_telling[best, table], change)
    # Measured against a group's own variety, so that small groups are not charged for having few members.
    crowd = _log(solution.seated[group] + (change >> 1) + program.group_variety[group])
    change_members(program, solution, group, best, change)
    entry = solution.totals[CHANGES]
    solution.journal[entry, 0], solution.journal[entry, 1], solution.journal[entry, 2] = group, best, change
    solution.totals[CHANGES] += 1
    return best_cost - change * tolerance.weight * crowd


@tight_step
def undo_members(program: Program, solution: Solution) -> None:
    for entry in range(solution.totals[CHANGES]):
        change_members(
            program, solution, solution.journal[entry, 0], solution.journal[entry, 1], -solution.journal[entry, 2]
        )
