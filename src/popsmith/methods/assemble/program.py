"""The integer program of a zone: its variables, as the flat arrays that the search reads."""

from typing import NamedTuple

import numpy as np

from popsmith.methods.assemble.variables import Variables
from popsmith.methods.common.compositions import open_band_start
from popsmith.methods.common.counting import plain_role
from popsmith.methods.common.space import SEX

FIRST_PARTNER, SECOND_PARTNER, BOTH_PARTNERS = 1, 2, 3
_VARIETY = 0.7
"""Multiplies a group's effective number of options (the exponential of its entropy) to give the number of members that
it must have before a rare option becomes cheaper to add.
"""


class Program(NamedTuple):
    """Each array is indexed by what its name starts with: kind, context, group or option.

    `kind_beyond` counts members past the open band's start, or is -1 below the band.

    `option_imbalance` is 1 for a woman in a partner's slot and -1 for a man. A context's sum shows its same-sex
    couples.

    `option_cells_varying_first` is `option_cells` reordered, so that the tables in which a group's options differ come
    first. `group_varying_tables` is the number of those tables.
    """

    kind_cells: np.ndarray
    kind_context: np.ndarray
    kind_composition: np.ndarray
    kind_combination: np.ndarray
    kind_size: np.ndarray
    kind_extra: np.ndarray
    kind_beyond: np.ndarray
    kind_possible: np.ndarray
    kind_at: np.ndarray
    free_shape: np.ndarray
    context_groups: np.ndarray
    context_couples: np.ndarray
    group_context: np.ndarray
    group_slots: np.ndarray
    group_partner: np.ndarray
    group_options: np.ndarray
    group_variety: np.ndarray
    group_varying_tables: np.ndarray
    option_cells: np.ndarray
    option_cells_varying_first: np.ndarray
    option_codes: np.ndarray
    option_imbalance: np.ndarray
    merged: np.ndarray
    one_sided: np.ndarray
    generations: bool


def program_of(variables: Variables, shares: np.ndarray) -> Program:
    """`shares` is the prior share of each option in its group."""
    space, groups = variables.space, variables.groups
    couples = np.array([composition.couples(space.rules) for composition in space.context_composition])
    partner = _sides(variables, couples)
    entropy = np.bincount(variables.option_group, -shares * np.log(shares), len(groups))
    imbalance = np.where(space.is_female[variables.option_codes[:, SEX]], 1, -1) * (partner[variables.option_group] > 0)
    start = open_band_start(space.problem)
    cells = variables.option_cells
    distinguishes = np.array([(cells[group.options] != cells[group.options[:1]]).any(axis=0) for group in groups])
    return Program(
        variables.kind_cells,
        space.kind_context,
        np.ascontiguousarray(space.kind_composition),
        np.ascontiguousarray(space.kind_combination),
        np.ascontiguousarray(space.kind_size),
        variables.kind_extra,
        np.maximum(space.kind_size - (start or space.largest + 1), -1),
        variables.kind_possible,
        np.where(np.append(variables.kind_possible, False)[space.kind_at], space.kind_at, -1),
        np.array(space.free_shape, np.int64),
        np.searchsorted([group.context for group in groups], np.arange(len(couples) + 1)),
        couples,
        np.array([group.context for group in groups]),
        np.array([group.slots for group in groups]),
        partner,
        np.array([0, *(group.options.stop for group in groups)]),
        np.maximum(1, np.rint(_VARIETY * np.exp(entropy))).astype(np.int64),
        distinguishes.sum(axis=1),
        cells,
        np.take_along_axis(cells, np.argsort(~distinguishes, axis=1, kind="stable")[variables.option_group], axis=1),
        np.ascontiguousarray(variables.option_codes, np.int32),
        imbalance * bool(space.is_female.any() and not space.is_female.all()),
        variables.merged,
        variables.one_sided,
        any(composition.mother for composition in space.compositions),
    )


def _sides(variables: Variables, couples: np.ndarray) -> np.ndarray:
    """Returns which partners' slots each group has: FIRST_PARTNER, SECOND_PARTNER, BOTH_PARTNERS or 0."""
    rules, sides, partner_slots = variables.space.rules, np.zeros(len(variables.groups), np.int64), 0
    pair = rules.couples.roles if rules.couples else ()
    for index, group in enumerate(variables.groups):
        if group.slots and couples[group.context] and (role := plain_role(group.roles[0])) in pair:
            # A role that both partners hold has an odd number of slots only where just one of them is counted.
            shared = FIRST_PARTNER + partner_slots % 2 if group.slots % 2 else BOTH_PARTNERS
            sides[index], partner_slots = (
                shared if len(pair) == 1 else FIRST_PARTNER + pair.index(role),
                partner_slots + group.slots,
            )
    return sides
