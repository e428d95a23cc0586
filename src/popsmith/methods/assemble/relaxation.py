"""The continuous relaxation of a zone's problem: the same costs as in the search, with fractional households."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner
from popsmith.fitting.groups import distinct_rows
from popsmith.fitting.incidence import Incidence, incidence
from popsmith.fitting.interior import Costs, fit_nested
from popsmith.fitting.nesting import Fitted, Nesting
from popsmith.methods.assemble.program import Program
from popsmith.methods.assemble.tally import Prices
from popsmith.methods.assemble.variables import Variables
from popsmith.methods.common.counting import plain_role
from popsmith.methods.common.space import AGE, ROLE, SEX

ENTROPY_WEIGHT = 0.02
"""The price of one unit of entropy, where a miss of one costs one. Lower would let tables force stranger households."""

_SMOOTHING_PRICE = 0.1
"""The price per person by which an age class misses its smoothed count, or a role its stated share of women."""

_SLACK_PER_PERSON = 0.005
"""Lowers the curvature of small cells' costs in a large zone, which may be unable to leave a cell of zero empty."""

_MIN_RELATIVE_PRICE = 0.01
"""Used as the relative price of a cell that has none. It leaves the cell's cost almost linear."""


class Relaxation(NamedTuple):
    """The part of the continuous problem that all zones share.

    Its cells are, in order: the tables' merged cells; the excess members in the open band (at index `crowding`); the
    age classes; the excess of women in each role with a stated share; and the imbalance of each context with couples.
    """

    nesting: Nesting
    crowding: int
    first_imbalance: int
    cells: int


class Zone(NamedTuple):
    """One zone's inputs, apart from its targets. `class_counts` has each age class's smoothed count, or NaN."""

    persons: float
    same_sex_share: float
    open_ratio: float
    open_mean: float
    open_price: float
    class_counts: np.ndarray


def _sex_share_cells(variables: Variables) -> tuple[np.ndarray, np.ndarray]:
    """Returns for each option the index of its stated share of women (or -1), and what it adds to their excess."""
    space, stated = variables.space, dict[tuple[str, str], int]()
    share_indices, shares = (
        np.full((len(space.context_composition), len(space.roles)), -1),
        np.zeros((len(space.context_composition), len(space.roles))),
    )
    for context, composition in enumerate(space.context_composition if space.is_female.any() else ()):
        for index, role in enumerate(map(plain_role, space.roles)):
            if (share := composition.type.women.get(role, space.rules.women.get(role))) is not None:
                key = composition.type.place if role in composition.type.women else "", role
                share_indices[context, index], shares[context, index] = stated.setdefault(key, len(stated)), share
    context_and_role = variables.option_context, variables.option_codes[:, ROLE]
    return share_indices[context_and_role], space.is_female[variables.option_codes[:, SEX]] - shares[context_and_role]


def _series(program: Program) -> np.ndarray:
    """Returns the boundaries of the runs of kinds in which each differs from the last only by one more open slot."""
    alike = np.column_stack(
        [
            program.kind_cells,
            program.kind_context,
            program.kind_possible,
            program.kind_extra > 0,
            program.kind_beyond >= 0,
        ]
    )
    one_larger = (np.diff(program.kind_extra) == 1) & (np.diff(program.kind_size) == 1)
    return np.flatnonzero([True, *(np.diff(alike, axis=0).any(axis=1) | ~one_larger), True])


def relaxation_of(
    variables: Variables, program: Program, kind_prior: np.ndarray, option_prior: np.ndarray
) -> Relaxation:
    nobody = len(program.one_sided) - 1
    crowding, first_class = nobody + 1, nobody + 2
    first_sex = first_class + len(variables.space.age_starts) - 1
    stated, excess = _sex_share_cells(variables)
    first_imbalance = first_sex + int(stated.max()) + 1
    paired = np.unique(variables.option_context[program.option_imbalance != 0])

    def rows(cells: list[np.ndarray], amounts: list[np.ndarray]) -> Incidence:
        height, flat = len(cells[0]), np.concatenate(cells)
        amounts = [np.ones(height)] * (len(cells) - len(amounts)) + amounts
        row = np.tile(np.arange(height), len(cells))
        return incidence(row, np.where(flat == nobody, -1, flat), np.concatenate(amounts), height)

    # One more than the members beyond, so that every kind in the open band has an entry.
    kinds = rows([*program.kind_cells.T, np.full(len(kind_prior), crowding)], [program.kind_beyond + 1.0])
    class_counts = (
        first_class + program.option_codes[:, AGE] if not variables.age_deferred else np.full(len(option_prior), -1)
    )
    imbalance = first_imbalance + np.searchsorted(paired, variables.option_context)
    options = rows(
        [*program.option_cells.T, class_counts, np.where(stated < 0, -1, first_sex + stated), imbalance],
        [excess, program.option_imbalance.astype(float)],
    )
    slots = variables.slots()
    contexts = np.append(program.kind_context[kinds.rows], variables.option_context[options.rows])
    cells = np.append(kinds.cells, options.cells)
    contexts_per_cell = np.bincount(cells[distinct_rows(np.array([cells, contexts]).T)[0]])
    order = np.argsort(contexts_per_cell, kind="stable")[(contexts_per_cell == 0).sum() :]
    with np.errstate(divide="ignore"):
        priors = np.log(kind_prior), np.log(option_prior)
    nesting = Nesting(kinds, options, slots, program.group_options, _series(program), order, *priors)
    return Relaxation(nesting, crowding, first_imbalance, first_imbalance + len(paired))


@inner
def relax(program: Program, relaxation: Relaxation, prices: Prices, zone: Zone, same_sex_price: float) -> Fitted:
    """Solves one zone's continuous problem by the interior-point method."""
    cells, shared = relaxation.cells, relaxation.nesting
    costs = Costs(np.zeros(cells), np.zeros(cells), np.zeros(cells), np.zeros(cells))
    for cell in range(cells):
        target, under, over, relative = 0.0, same_sex_price / 2, same_sex_price / 2, 0.0
        if cell < relaxation.crowding:
            target, under, over = prices.target[cell], prices.under[cell], prices.over[cell]
            relative = prices.relative[cell]
        elif cell == relaxation.crowding:
            under, over = 0.0, zone.open_price
        elif cell < relaxation.first_imbalance:
            class_index = cell - relaxation.crowding - 1
            target = zone.class_counts[class_index] if class_index < len(zone.class_counts) else 0.0
            under = over = relative = 0.0 if math.isnan(target) else _SMOOTHING_PRICE
            target = target if relative else 0.0
        costs.target[cell], costs.under[cell] = target, under / ENTROPY_WEIGHT
        # The search's (√result − √target)² is close to a parabola, except above a target near zero.
        costs.over[cell] = (over + relative / (1 + 4 * target) if relative else over) / ENTROPY_WEIGHT
        size = target + 1 + _SLACK_PER_PERSON * zone.persons if relative else zone.persons
        costs.curve[cell] = max(relative, _MIN_RELATIVE_PRICE) / (2 * size * ENTROPY_WEIGHT)

    amounts, log_prior, persons = np.zeros(len(shared.kinds.amounts)), np.zeros(len(program.kind_size)), 0.0
    for entry in range(len(amounts)):
        is_crowding_cell = shared.kinds.cells[entry] == relaxation.crowding
        amounts[entry] = shared.kinds.amounts[entry] - is_crowding_cell * (1 + zone.open_mean)
    for kind in range(len(log_prior)):
        log_prior[kind] = shared.kind_log_prior[kind] + max(program.kind_beyond[kind], 0) * math.log(zone.open_ratio)
        persons += math.exp(log_prior[kind]) * program.kind_size[kind]
    for kind in range(len(log_prior)):
        log_prior[kind] += math.log((zone.persons + 1e-3) / persons)
    kinds = Incidence(shared.kinds.starts, shared.kinds.cells, amounts)
    structure = shared.options, shared.slots, shared.group_options, shared.series, shared.order
    nesting = Nesting(kinds, *structure, log_prior, shared.option_log_prior)
    return fit_nested(nesting, costs, zone.persons)
