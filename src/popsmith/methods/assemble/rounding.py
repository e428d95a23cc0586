"""A zone's first solution: the continuous one, rounded so that each group makes up for those before it."""

import math

import numpy as np

from popsmith.fitting.compiled import inner
from popsmith.fitting.draws import systematic, uniform
from popsmith.fitting.incidence import Incidence, dot, spread
from popsmith.fitting.nesting import Fitted, Nesting
from popsmith.methods.assemble.program import Program
from popsmith.methods.assemble.solution import Solution, change_members, count_household, note_occupancy, seats_of

_FEEDBACK = 1.2
"""In logarithms, how much each unit owed to a cell raises a chance. More gives closer cells and a less fair draw."""

_MOST_FEEDBACK = 8.0


@inner
def _rounded(
    rows: Incidence, first: int, wanted: np.ndarray, total: int, owed: np.ndarray, rng: np.ndarray
) -> np.ndarray:
    """For the rows from `first` on. `owed` is what each cell has lost to rounding so far, and is kept up to date."""
    whole, chances = np.zeros(len(wanted), np.int64), np.zeros(len(wanted))
    for at in range(len(wanted)):
        total -= int(wanted[at])
        pull = min(max(_FEEDBACK * dot(rows, first + at, owed), -_MOST_FEEDBACK), _MOST_FEEDBACK)
        chances[at] = wanted[at] % 1 * math.exp(pull) + 1e-12 * wanted[at]
    systematic(rng, chances, total, whole)
    for at in range(len(wanted)):
        whole[at] += int(wanted[at])
        spread(rows, first + at, wanted[at] - whole[at], owed)
    return whole


@inner
def round_solution(program: Program, nesting: Nesting, fitted: Fitted, solution: Solution, rng: np.ndarray) -> None:
    owed, seats = np.zeros(len(fitted.cells)), np.zeros(len(fitted.seats), np.int64)
    first, carried = 0, uniform(rng)
    for end in range(1, len(fitted.households) + 1):
        carried += fitted.households[end - 1]
        if end == len(fitted.households) or program.kind_composition[end] != program.kind_composition[first]:
            numbers = _rounded(nesting.kinds, first, fitted.households[first:end], int(carried), owed, rng)
            for kind in range(first, end):
                context = program.kind_context[kind]
                count_household(program, solution, kind, numbers[kind - first])
                note_occupancy(solution, kind)
                for group in range(program.context_groups[context], program.context_groups[context + 1]):
                    seats[group] += numbers[kind - first] * seats_of(program, kind, group)
            first, carried = end, carried % 1

    wanted = np.zeros(len(fitted.shares))
    for group in range(len(seats)):
        for option in range(program.group_options[group], program.group_options[group + 1]):
            wanted[option] = seats[group] * fitted.shares[option]
            spread(nesting.options, option, fitted.seats[group] * fitted.shares[option] - wanted[option], owed)
    for group in range(len(seats)):
        first, end = program.group_options[group], program.group_options[group + 1]
        if seats[group]:
            numbers = _rounded(nesting.options, first, wanted[first:end], seats[group], owed, rng)
            for option in range(first, end):
                change_members(program, solution, group, option, numbers[option - first])
