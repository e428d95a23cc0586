"""Rounds the continuous solution by systematic sampling, with each group correcting the errors of those before it."""

import math

import numpy as np

from popsmith.fitting.compiled import inner
from popsmith.fitting.draws import systematic, uniform
from popsmith.fitting.incidence import Incidence, dot, spread
from popsmith.fitting.nesting import Fitted, Nesting
from popsmith.methods.assemble.program import Program
from popsmith.methods.assemble.solution import Solution, change_members, count_household, slots_of, update_occupied

_FEEDBACK = 1.2
"""How much a unit of residual in a cell raises a log probability. A higher value fits closer, but biases the draw."""

_MAX_FEEDBACK = 8.0


@inner
def _rounded(
    rows: Incidence, first: int, fractional: np.ndarray, total: int, residuals: np.ndarray, rng: np.ndarray
) -> np.ndarray:
    """Rounds `fractional`, the values of the rows from `first` on, to integers that sum to `total`.

    `residuals` has what each cell has lost to rounding so far, and is updated.
    """
    rounded, probabilities = np.zeros(len(fractional), np.int64), np.zeros(len(fractional))
    for index in range(len(fractional)):
        total -= int(fractional[index])
        feedback = min(max(_FEEDBACK * dot(rows, first + index, residuals), -_MAX_FEEDBACK), _MAX_FEEDBACK)
        probabilities[index] = fractional[index] % 1 * math.exp(feedback) + 1e-12 * fractional[index]
    systematic(rng, probabilities, total, rounded)
    for index in range(len(fractional)):
        rounded[index] += int(fractional[index])
        spread(rows, first + index, fractional[index] - rounded[index], residuals)
    return rounded


@inner
def round_solution(program: Program, nesting: Nesting, fitted: Fitted, solution: Solution, rng: np.ndarray) -> None:
    """Fills the empty `solution`: first households, one composition at a time, and then members, group by group."""
    residuals, slots = np.zeros(len(fitted.cells)), np.zeros(len(fitted.slots), np.int64)
    first, carried = 0, uniform(rng)
    for end in range(1, len(fitted.households) + 1):
        carried += fitted.households[end - 1]
        if end == len(fitted.households) or program.kind_composition[end] != program.kind_composition[first]:
            counts = _rounded(nesting.kinds, first, fitted.households[first:end], int(carried), residuals, rng)
            for kind in range(first, end):
                context = program.kind_context[kind]
                count_household(program, solution, kind, counts[kind - first])
                update_occupied(solution, kind)
                for group in range(program.context_groups[context], program.context_groups[context + 1]):
                    slots[group] += counts[kind - first] * slots_of(program, kind, group)
            first, carried = end, carried % 1

    fractional = np.zeros(len(fitted.shares))
    for group in range(len(slots)):
        for option in range(program.group_options[group], program.group_options[group + 1]):
            fractional[option] = slots[group] * fitted.shares[option]
            spread(nesting.options, option, fitted.slots[group] * fitted.shares[option] - fractional[option], residuals)
    for group in range(len(slots)):
        first, end = program.group_options[group], program.group_options[group + 1]
        if slots[group]:
            counts = _rounded(nesting.options, first, fractional[first:end], slots[group], residuals, rng)
            for option in range(first, end):
                change_members(program, solution, group, option, counts[option - first])
