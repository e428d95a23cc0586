"""The variables and the tendencies, as the flat arrays that the solution's search reads."""

from typing import NamedTuple

import numpy as np

from popsmith.methods.assemble.tendencies import CHILD, PARENT, Ages, age_profile, extra_rate, kind_shares
from popsmith.methods.assemble.variables import Variables
from popsmith.methods.compositions import open_band_start
from popsmith.methods.space import AGE, ROLE, SEX
from popsmith.model.errors import InputError

FIRST_PARTNER, SECOND_PARTNER, BOTH_PARTNERS = 1, 2, 3


class Program(NamedTuple):
    """A `penalty` is minus the log of a prior share. `kind_beyond` counts members past the open band's start, or is -1.

    `option_imbalance` is 1 for a woman in a couple's seat and -1 for a man; a context's sum shows its same-sex couples.
    `option_telling` is `option_cells` with the `group_telling` tables that tell a group's options apart coming first.
    """

    kind_cells: np.ndarray
    kind_context: np.ndarray
    kind_composition: np.ndarray
    kind_combination: np.ndarray
    kind_size: np.ndarray
    kind_extra: np.ndarray
    kind_beyond: np.ndarray
    kind_penalty: np.ndarray
    kind_at: np.ndarray
    free_shape: np.ndarray
    context_groups: np.ndarray
    context_couples: np.ndarray
    group_context: np.ndarray
    group_seats: np.ndarray
    group_partner: np.ndarray
    group_options: np.ndarray
    group_variety: np.ndarray
    group_telling: np.ndarray
    option_cells: np.ndarray
    option_telling: np.ndarray
    option_codes: np.ndarray
    option_penalty: np.ndarray
    option_imbalance: np.ndarray
    merged: np.ndarray
    one_sided: np.ndarray


def program_of(variables: Variables, ages: Ages) -> Program:
    space, groups = variables.space, variables.groups
    _refuse_impossible_families(variables, ages)
    couples = np.array([composition.couples(space.rules) for composition in space.context_composition])
    pair = space.rules.couples.roles if space.rules.couples else ()
    partner = np.array(
        [
            (BOTH_PARTNERS if len(pair) == 1 else 1 + pair.index(group.roles[0]))
            if group.seats and couples[group.context] and group.roles[0] in pair
            else 0
            for group in groups
        ]
    )
    shares = np.concatenate([_option_shares(variables, ages, index) for index in range(len(groups))])
    entropy = np.bincount(variables.option_group, -shares * np.log(shares), len(groups))
    imbalance = np.where(space.is_female[variables.option_codes[:, SEX]], 1, -1) * (partner[variables.option_group] > 0)
    start = open_band_start(space.problem)
    cells = variables.option_cells
    telling = np.array([(cells[group.options] != cells[group.options[:1]]).any(axis=0) for group in groups])
    return Program(
        variables.kind_cells,
        space.kind_context,
        np.ascontiguousarray(space.kind_composition),
        np.ascontiguousarray(space.kind_combination),
        np.ascontiguousarray(space.kind_size),
        variables.kind_extra,
        np.maximum(space.kind_size - (start or space.largest + 1), -1),
        np.where(variables.kind_possible, -np.log(kind_shares(space) + 1e-12), np.inf),
        np.where(np.append(variables.kind_possible, False)[space.kind_at], space.kind_at, -1),
        np.array(space.free_shape, np.int64),
        np.searchsorted([group.context for group in groups], np.arange(len(couples) + 1)),
        couples,
        np.array([group.context for group in groups]),
        np.array([group.seats for group in groups]),
        partner,
        np.array([0, *(group.options.stop for group in groups)]),
        np.maximum(1, np.rint(0.7 * np.exp(entropy))).astype(np.int64),
        telling.sum(axis=1),
        cells,
        np.take_along_axis(cells, np.argsort(~telling, axis=1, kind="stable")[variables.option_group], axis=1),
        np.ascontiguousarray(variables.option_codes, np.int32),
        -np.log(shares),
        imbalance * bool(space.is_female.any() and not space.is_female.all()),
        variables.merged,
        variables.one_sided,
    )


def _option_shares(variables: Variables, ages: Ages, index: int) -> np.ndarray:
    space, group = variables.space, variables.groups[index]
    codes = variables.option_codes[group.options.start : group.options.stop]
    shares = np.zeros(len(codes))
    for role in group.roles:
        own = codes[:, ROLE] == space.roles.index(role)
        by_class = np.bincount(ages.class_of, age_profile(space, ages, group.context, role))
        classes = codes[own, AGE]
        weights = (by_class[classes] if AGE in variables.kept else 1.0) / np.bincount(classes, minlength=1)[classes]
        shares[own] = weights * extra_rate(space, space.context_composition[group.context], role)
    shares += 1e-5 * shares.sum() + 1e-12
    return shares / shares.sum()


def _refuse_impossible_families(variables: Variables, ages: Ages) -> None:
    space = variables.space
    gaps = np.subtract.outer(*[np.arange(space.oldest + 1)] * 2)
    suits = (gaps >= ages.least_gap) & (gaps <= ages.most_gap)
    for context, composition in enumerate(space.context_composition):
        kin = {role: ages.kin[space.roles.index(role)] for role in composition.fixed}
        years = {role: age_profile(space, ages, context, role) > 0 for role in composition.fixed}
        if variables.possible[context] and PARENT in kin.values():
            possible = np.any([years[role] for role in kin if kin[role] == PARENT], axis=0)
            for child in (role for role in kin if kin[role] == CHILD):
                possible &= suits[:, years[child]].any(axis=1)
            if not possible.any():
                raise InputError(
                    f"{composition.type.place}: no age of a parent suits all its children. "
                    "Widen households.parents.older_by or households.ages."
                )
