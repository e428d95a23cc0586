"""A zone's first solution: the tendencies raked to the tables, then rounded."""

import math

import numpy as np

from popsmith.fitting.compiled import inner, step
from popsmith.fitting.draws import systematic, uniform
from popsmith.methods.assemble.program import Program
from popsmith.methods.assemble.solution import (
    Solution,
    Tolerance,
    change_members,
    count_household,
    kind_penalty,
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
def likely_households(program: Program, prices: Prices, tolerance: Tolerance, persons: float) -> np.ndarray:
    weights, sums = np.zeros(len(program.kind_size)), np.zeros(len(prices.target))
    members = 0.0
    for kind in range(len(weights)):
        weights[kind] = math.exp(-kind_penalty(program, tolerance, kind))
        members += weights[kind] * program.kind_size[kind]
    for kind in range(len(weights)):
        weights[kind] *= persons / members
    for _ in range(_PASSES):
        _rake(weights, program.kind_cells, prices, sums)
    return weights


@inner
def fill_solution(
    program: Program, solution: Solution, prices: Prices, likely: np.ndarray, households: float, rng: np.ndarray
) -> None:
    counts = np.zeros(len(likely), np.int64)
    systematic(rng, likely, int(households + uniform(rng)), counts)
    seats = np.zeros(len(program.group_seats), np.int64)
    for kind in range(len(counts)):
        context = program.kind_context[kind]
        count_household(program, solution, kind, counts[kind])
        note_occupancy(solution, kind)
        for group in range(program.context_groups[context], program.context_groups[context + 1]):
            seats[group] += counts[kind] * seats_of(program, kind, group)

    weights, sums = np.zeros(len(program.option_penalty)), np.zeros(len(prices.target))
    for option in range(len(weights)):
        weights[option] = math.exp(-program.option_penalty[option])
    for _ in range(_PASSES):
        _fill_seats(program, weights, seats)
        _rake(weights, program.option_cells, prices, sums)
    members = np.zeros(len(weights), np.int64)
    _fill_seats(program, weights, seats)
    for group in range(len(seats)):
        first, end = program.group_options[group], program.group_options[group + 1]
        systematic(rng, weights[first:end], seats[group], members[first:end])
        for option in range(first, end):
            change_members(program, solution, group, option, members[option])


@step
def _fill_seats(program: Program, weights: np.ndarray, seats: np.ndarray) -> None:
    for group in range(len(seats)):
        total = 0.0
        for option in range(program.group_options[group], program.group_options[group + 1]):
            weights[option] += 1e-30
            total += weights[option]
        for option in range(program.group_options[group], program.group_options[group + 1]):
            weights[option] *= seats[group] / total
