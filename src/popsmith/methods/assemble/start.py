"""A zone's first plan: the tendencies raked to the tables, then rounded."""

import math

import numpy as np

from popsmith.fitting.compiled import inner, step
from popsmith.fitting.draws import systematic, uniform
from popsmith.methods.assemble.menu import Menu
from popsmith.methods.assemble.plan import (
    Leeway,
    Plan,
    change_members,
    count_household,
    kind_strain,
    note_occupancy,
    seats_of,
)
from popsmith.methods.assemble.tally import Prices

_PASSES = 12


@step
def _rake(weights: np.ndarray, cells: np.ndarray, prices: Prices, sums: np.ndarray) -> None:
    for table in range(cells.shape[1]):
        for row in range(len(weights)):
            sums[cells[row, table]] = 0.0
        for row in range(len(weights)):
            sums[cells[row, table]] += weights[row]
        for row in range(len(weights)):
            cell = cells[row, table]
            ratio = (prices.target[cell] + 1e-4) / (sums[cell] + 1e-12)
            if (prices.under[cell] if ratio > 1 else prices.over[cell]) > 0:
                weights[row] *= ratio


@inner
def likely_households(menu: Menu, prices: Prices, leeway: Leeway, persons: float) -> np.ndarray:
    weights, sums = np.zeros(len(menu.kind_size)), np.zeros(len(prices.target))
    members = 0.0
    for kind in range(len(weights)):
        weights[kind] = math.exp(-kind_strain(menu, leeway, kind))
        members += weights[kind] * menu.kind_size[kind]
    for kind in range(len(weights)):
        weights[kind] *= persons / members
    for _ in range(_PASSES):
        _rake(weights, menu.kind_cells, prices, sums)
    return weights


@inner
def fill_plan(menu: Menu, plan: Plan, prices: Prices, likely: np.ndarray, households: float, rng: np.ndarray) -> None:
    counts = np.zeros(len(likely), np.int64)
    systematic(rng, likely, int(households + uniform(rng)), counts)
    seats = np.zeros(len(menu.group_seats), np.int64)
    for kind in range(len(counts)):
        context = menu.kind_context[kind]
        count_household(menu, plan, kind, counts[kind])
        note_occupancy(plan, kind)
        for group in range(menu.context_groups[context], menu.context_groups[context + 1]):
            seats[group] += counts[kind] * seats_of(menu, kind, group)

    weights, sums = np.zeros(len(menu.option_strain)), np.zeros(len(prices.target))
    for option in range(len(weights)):
        weights[option] = math.exp(-menu.option_strain[option])
    for _ in range(_PASSES):
        _fill_seats(menu, weights, seats)
        _rake(weights, menu.option_cells, prices, sums)
    members = np.zeros(len(weights), np.int64)
    _fill_seats(menu, weights, seats)
    for group in range(len(seats)):
        first, end = menu.group_options[group], menu.group_options[group + 1]
        systematic(rng, weights[first:end], seats[group], members[first:end])
        for option in range(first, end):
            change_members(menu, plan, group, option, members[option])


@step
def _fill_seats(menu: Menu, weights: np.ndarray, seats: np.ndarray) -> None:
    for group in range(len(seats)):
        total = 0.0
        for option in range(menu.group_options[group], menu.group_options[group + 1]):
            weights[option] += 1e-30
            total += weights[option]
        for option in range(menu.group_options[group], menu.group_options[group + 1]):
            weights[option] *= seats[group] / total
