"""A zone's plan: how many households of each kind and members of each option, with the cost of each change."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, step, tight_step
from popsmith.fitting.draws import below
from popsmith.methods.assemble.menu import Menu
from popsmith.methods.assemble.tally import Prices, Tally, cost_of, empty_tally

TENDENCY_WEIGHT = 0.04
"""Small enough that no tendency outweighs a miss of one in a table."""

SAME_SEX_PRICE = 5.0
MOST_WEIGHED = 64
LOGS = np.log(np.maximum(np.arange(4096.0), 1))
NOISE = np.log(
    -np.log(np.random.default_rng(0).permutation(1024 + MOST_WEIGHED) / (1024 + MOST_WEIGHED) * 0.999 + 5e-4)
)
OCCUPIED, LEANING, IN_OPEN_BAND, BEYOND, CHANGES = range(5)


class Leeway(NamedTuple):
    """What a zone's tendencies allow free of charge."""

    log_households: float
    same_sex_couples: int
    open_strain: float
    open_mean: float
    open_spread: float
    open_price: float


@step
def leeway_of(households: float, same_sex_couples: int, open_ratio: float, open_price: float) -> Leeway:
    """Sizes in the open band are geometric with `open_ratio`, give or take two standard deviations."""
    mean, spread = open_ratio / (1 - open_ratio), 2 * math.sqrt(open_ratio) / (1 - open_ratio)
    return Leeway(math.log(households + 0.5), same_sex_couples, -math.log(open_ratio), mean, spread, open_price)


class Plan(NamedTuple):
    """`occupied` lists the kinds in use; `place` counts from 1 in it.

    `journal` holds the member changes of a move, so that it can be undone.
    """

    households: np.ndarray
    members: np.ndarray
    seated: np.ndarray
    lean: np.ndarray
    totals: np.ndarray
    occupied: np.ndarray
    place: np.ndarray
    journal: np.ndarray
    seats: np.ndarray
    tally: Tally


@inner
def empty_plan(menu: Menu, prices: Prices) -> Plan:
    kinds = len(menu.kind_size)
    return Plan(
        np.zeros(kinds, np.int64),
        np.zeros(len(menu.option_strain), np.int64),
        np.zeros(len(menu.group_seats), np.int64),
        np.zeros(len(menu.context_couples), np.int64),
        np.zeros(5, np.int64),
        np.zeros(kinds, np.int64),
        np.zeros(kinds, np.int64),
        np.zeros((4 * menu.kind_at.shape[2] + 8, 3), np.int64),
        np.zeros((2, 2 * menu.kind_at.shape[2]), np.int64),
        empty_tally(prices),
    )


@inner
def merged_prices(menu: Menu, prices: Prices) -> Prices:
    """An outline cell that takes in an unknown cell may be exceeded freely."""
    cells = len(menu.one_sided)
    merged = Prices(np.zeros(cells), np.zeros(cells), np.zeros(cells), np.zeros(cells))
    for cell in range(len(menu.merged)):
        into = menu.merged[cell]
        merged.target[into] += prices.target[cell]
        merged.under[into] = merged.over[into] = max(merged.under[into], prices.under[cell])
        merged.relative[into] = max(merged.relative[into], prices.relative[cell])
    for cell in range(len(menu.merged)):
        if menu.one_sided[menu.merged[cell]] or prices.over[cell] == 0:
            merged.over[menu.merged[cell]] = merged.relative[menu.merged[cell]] = 0.0
    return merged


@tight_step
def _log(count: int) -> float:
    return LOGS[count] if count < len(LOGS) else math.log(count)


@tight_step
def seats_of(menu: Menu, kind: int, group: int) -> int:
    """How many seats a household of this kind has in one of the groups of its context."""
    return menu.group_seats[group] if menu.group_seats[group] else menu.kind_extra[kind]


@tight_step
def kind_strain(menu: Menu, leeway: Leeway, kind: int) -> float:
    return menu.kind_strain[kind] + max(menu.kind_beyond[kind], 0) * leeway.open_strain


@tight_step
def _crowding(plan: Plan, leeway: Leeway) -> float:
    """The price of members in the open band beyond what its tendency, and chance, account for."""
    households = plan.totals[IN_OPEN_BAND]
    likely = households * leeway.open_mean + leeway.open_spread * math.sqrt(households)
    return leeway.open_price * max(0.0, plan.totals[BEYOND] - likely)


@tight_step
def count_household(menu: Menu, plan: Plan, kind: int, change: int) -> None:
    """Adds or removes a household, but not its members. A kind of -1 changes nothing."""
    if kind >= 0:
        plan.households[kind] += change
        for table in range(menu.kind_cells.shape[1]):
            plan.tally.at[menu.kind_cells[kind, table]] += change
        if menu.kind_beyond[kind] >= 0:
            plan.totals[IN_OPEN_BAND] += change
            plan.totals[BEYOND] += change * menu.kind_beyond[kind]


@tight_step
def change_household(menu: Menu, plan: Plan, leeway: Leeway, kind: int, change: int) -> float:
    """`count_household`, with its cost."""
    if kind < 0:
        return 0.0
    strain = _log(plan.households[kind] + (change > 0)) + kind_strain(menu, leeway, kind) - leeway.log_households
    cost = change * TENDENCY_WEIGHT * strain
    for table in range(menu.kind_cells.shape[1]):
        cost += cost_of(plan.tally, menu.kind_cells[kind, table], change)
    before = _crowding(plan, leeway) if menu.kind_beyond[kind] >= 0 else 0.0
    count_household(menu, plan, kind, change)
    return cost + _crowding(plan, leeway) - before if menu.kind_beyond[kind] >= 0 else cost


@tight_step
def note_occupancy(plan: Plan, kind: int) -> None:
    if kind >= 0 and plan.households[kind] and not plan.place[kind]:
        plan.occupied[plan.totals[OCCUPIED]] = kind
        plan.totals[OCCUPIED] += 1
        plan.place[kind] = plan.totals[OCCUPIED]
    elif kind >= 0 and plan.place[kind] and not plan.households[kind]:
        plan.totals[OCCUPIED] -= 1
        moved = plan.occupied[plan.totals[OCCUPIED]]
        plan.occupied[plan.place[kind] - 1], plan.place[moved] = moved, plan.place[kind]
        plan.place[kind] = 0


@tight_step
def _same_sex_cost(plan: Plan, leeway: Leeway, context: int, lean: int) -> float:
    before = plan.totals[LEANING] - 2 * leeway.same_sex_couples
    after = before + abs(plan.lean[context] + lean) - abs(plan.lean[context])
    return SAME_SEX_PRICE / 2 * (max(after, 0) - max(before, 0)) + 0.1 * (after - before)


@tight_step
def _own_cost(menu: Menu, plan: Plan, leeway: Leeway, group: int, option: int, change: int) -> float:
    """Leaves out the tables in which all the group's options share a cell."""
    cost = change * TENDENCY_WEIGHT * (_log(plan.members[option] + (change > 0)) + menu.option_strain[option])
    for table in range(menu.group_telling[group]):
        cost += cost_of(plan.tally, menu.option_telling[option, table], change)
    if menu.option_lean[option]:
        cost += _same_sex_cost(plan, leeway, menu.group_context[group], change * menu.option_lean[option])
    return cost


@tight_step
def change_members(menu: Menu, plan: Plan, group: int, option: int, change: int) -> None:
    plan.members[option] += change
    plan.seated[group] += change
    for table in range(menu.option_cells.shape[1]):
        plan.tally.at[menu.option_cells[option, table]] += change
    if menu.option_lean[option]:
        context = menu.group_context[group]
        plan.totals[LEANING] -= abs(plan.lean[context])
        plan.lean[context] += change * menu.option_lean[option]
        plan.totals[LEANING] += abs(plan.lean[context])


@tight_step
def change_best(
    menu: Menu, plan: Plan, leeway: Leeway, rng: np.ndarray, group: int, change: int, noise: float, barred: int
) -> float:
    """Adds or removes the group's cheapest member, give or take `noise`, and notes it in the journal."""
    first, end = menu.group_options[group], menu.group_options[group + 1]
    draw = below(rng, 1 << 30)
    option = first if end - first <= MOST_WEIGHED else first + (draw >> 10) % (end - first)
    best, best_score, best_cost, weighed = barred, math.inf, math.inf, 0
    for _ in range(end - first):
        if option != barred and (change > 0 or plan.members[option] > 0):
            cost = _own_cost(menu, plan, leeway, group, option, change)
            score = cost + noise * NOISE[(draw & 1023) + weighed]
            if score < best_score:
                best, best_score, best_cost = option, score, cost
            weighed += 1
            if weighed == MOST_WEIGHED:
                break
        option = option + 1 if option + 1 < end else first
    for table in range(menu.group_telling[group], menu.option_telling.shape[1]):
        best_cost += cost_of(plan.tally, menu.option_telling[best, table], change)
    # Measured against a group's own variety, so that small groups are not charged for having few members.
    crowd = _log(plan.seated[group] + (change >> 1) + menu.group_variety[group])
    change_members(menu, plan, group, best, change)
    entry = plan.totals[CHANGES]
    plan.journal[entry, 0], plan.journal[entry, 1], plan.journal[entry, 2] = group, best, change
    plan.totals[CHANGES] += 1
    return best_cost - change * TENDENCY_WEIGHT * crowd


@tight_step
def undo_members(menu: Menu, plan: Plan) -> None:
    for entry in range(plan.totals[CHANGES]):
        change_members(menu, plan, plan.journal[entry, 0], plan.journal[entry, 1], -plan.journal[entry, 2])
