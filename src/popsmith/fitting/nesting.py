"""Households and their members as a log-linear model, with a dual value for each cell.

An option's weight is its prior times exp(the duals of its cells). A kind's count is its prior times exp(the duals of
its own cells) times, for each slot, the summed weight of the options that may take it.
"""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import loop
from popsmith.fitting.incidence import Incidence, dot, spread


class Nesting(NamedTuple):
    """The model's structure. `kinds` and `options` say what each adds to the cells.

    `slots` has a row for each kind, which gives its number of slots in each slot group.

    Group g has the options from `group_options[g]` up to `group_options[g + 1]`, whose prior shares add up to one.
    Series s has the kinds from `series[s]` up to `series[s + 1]`. They have the same cells and groups, and their
    amounts grow by equal steps, as with a household's larger sizes. So its first two kinds can stand for them all.
    `order` lists the cells in use. Elimination is quickest if cells that are linked to few others come first.
    """

    kinds: Incidence
    options: Incidence
    slots: Incidence
    group_options: np.ndarray
    series: np.ndarray
    order: np.ndarray
    kind_log_prior: np.ndarray
    option_log_prior: np.ndarray


class Fitted(NamedTuple):
    """Households by kind, each option's share of its group, slots by group, and the count in each cell."""

    households: np.ndarray
    shares: np.ndarray
    slots: np.ndarray
    cells: np.ndarray


@loop
def evaluate(nesting: Nesting, duals: np.ndarray, fitted: Fitted, log_weights: np.ndarray) -> None:
    """Fills `fitted` with the counts that these duals imply, and `log_weights` with each group's log total weight."""
    for group in range(len(fitted.slots)):
        first, end, max_log_weight, total = (
            nesting.group_options[group],
            nesting.group_options[group + 1],
            -math.inf,
            0.0,
        )
        for option in range(first, end):
            fitted.shares[option] = nesting.option_log_prior[option] + dot(nesting.options, option, duals)
            max_log_weight = max(max_log_weight, fitted.shares[option])
        for option in range(first, end):
            fitted.shares[option] = math.exp(fitted.shares[option] - max_log_weight)
            total += fitted.shares[option]
        for option in range(first, end):
            fitted.shares[option] /= total
        log_weights[group] = max_log_weight + math.log(total) if end > first else -math.inf
        fitted.slots[group] = 0.0
    for cell in range(len(duals)):
        fitted.cells[cell] = 0.0
    for series in range(len(nesting.series) - 1):
        first, end = nesting.series[series], nesting.series[series + 1]
        exponent = dot(nesting.kinds, first, duals) + dot(nesting.slots, first, log_weights)
        exponent_step = total = steps = 0.0
        if end > first + 1:
            exponent_step = dot(nesting.kinds, first + 1, duals) + dot(nesting.slots, first + 1, log_weights) - exponent
        for kind in range(first, end):
            number = math.exp(min(nesting.kind_log_prior[kind] + exponent + (kind - first) * exponent_step, 100.0))
            fitted.households[kind], total, steps = number, total + number, steps + (kind - first) * number
        for kind in range(first, min(first + 2, end)):
            spread(nesting.kinds, kind, steps if kind > first else total - steps, fitted.cells)
            spread(nesting.slots, kind, steps if kind > first else total - steps, fitted.slots)
    for group in range(len(fitted.slots)):
        for option in range(nesting.group_options[group], nesting.group_options[group + 1]):
            spread(nesting.options, option, fitted.slots[group] * fitted.shares[option], fitted.cells)
