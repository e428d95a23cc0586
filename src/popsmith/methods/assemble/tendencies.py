"""Tendencies of age as arrays: how likely each age and age gap is before any table is seen."""

from typing import NamedTuple

import numpy as np

from popsmith.methods.assemble.relations import Relations, relations_of
from popsmith.methods.common.compositions import types_of
from popsmith.methods.common.counting import plain_role
from popsmith.methods.common.space import AGE, Space
from popsmith.model.rules import FIRST_MEMBER, FURTHER_MEMBER, GAPS, OLDEST, HouseholdType, Parents

PARENT, CHILD = 1, 2
RARE = 1e-3
"""The least relative chance of a role at any age that the rules allow, so that tables can always have their way."""

_TAIL_SHARE, _TAIL_YEARS = 0.01, 2.5
"""The share of age gaps that fall outside a stated distribution, and the years over which they thin out by e."""


class Ages(NamedTuple):
    """Gap arrays are indexed by the gap plus OLDEST. A `penalty` is minus the log of a `chance`, and at least 0.

    `role_penalty` goes by household type, role, sex and age.
    """

    couple_chance: np.ndarray
    birth_chance: np.ndarray
    sibling_chance: np.ndarray
    couple_penalty: np.ndarray
    birth_penalty: np.ndarray
    sibling_penalty: np.ndarray
    role_penalty: np.ndarray
    context_type: np.ndarray
    kin: np.ndarray
    is_female: np.ndarray
    gap_by_role: bool
    least_gap: int
    most_gap: int
    pyramid: np.ndarray
    class_starts: np.ndarray
    class_of: np.ndarray
    relations: Relations


def _with_tails(shares: np.ndarray) -> np.ndarray:
    """No gap is out of the question, and a gap far out is drawn back towards the likely ones."""
    tails = np.exp(-np.abs(GAPS[:, None] - GAPS) / _TAIL_YEARS) @ shares
    chance = shares + _TAIL_SHARE * tails / tails.sum()
    return chance / chance.max()


def base_pyramid(space: Space) -> np.ndarray:
    """The project's pyramid, or else the survivors of a long-lived population."""
    years = np.arange(space.oldest + 1)
    given = space.rules.pyramid
    shape = np.exp(-np.exp((years - 87) / 10.0)) if given is None else given[years] + 1e-6 * given.max()
    return shape / shape.sum()


def _propensity(space: Space, kind: HouseholdType, role: str, pyramid: np.ndarray) -> np.ndarray:
    """By age, the relative chance that a person has this role."""
    rules, years = space.rules, np.arange(space.oldest + 1)
    grown = 1 / (1 + np.exp((21 - years) / 2.0))
    if (given := kind.age_profiles.get(role, rules.age_profiles.get(role))) is not None:
        shape = given[years] / pyramid
    elif any(isinstance(relation, Parents) and role in relation.children for relation in rules.relations):
        shape = np.exp(-np.maximum(years - 18, 0) / 7.0)
    elif any(role in relation.roles for relation in rules.relations):
        shape = 1 / (1 + np.exp((25 - years) / 2.5))
        if all(composition.couples(rules) for composition in space.whole_compositions if role in composition.fixed):
            shape /= 1 + np.exp((years - 82) / 7.0)  # widowhood
    elif role == FURTHER_MEMBER:
        shape = 1 - 0.7 * grown
    elif all(
        not composition.type.private
        for composition in space.whole_compositions
        if role in (*composition.fixed, *composition.open)
    ):
        shape = grown * (0.05 + 1 / (1 + np.exp((86 - years) / 4.0)))
    elif role == FIRST_MEMBER or any(composition.fixed == {role: 1} for composition in space.whole_compositions):
        shape = grown
    else:
        # Those who live with neither partner nor parent are mostly young adults and the very old.
        shape = 0.15 + np.exp(-(((years - 25) / 8.0) ** 2)) + 0.5 / (1 + np.exp((82 - years) / 4.0))
    return np.maximum(shape / max(shape.max(), 1e-300), RARE)


def _by_sex_and_age(space: Space, kind: HouseholdType, role: str, pyramid: np.ndarray) -> np.ndarray:
    """In a couple, the man's curve lies the mean gap beyond the woman's."""
    shape, couples, years = _propensity(space, kind, role, pyramid), space.rules.couples, np.arange(len(pyramid))
    paired = any(c.type == kind and role in c.fixed and c.couples(space.rules) for c in space.whole_compositions)
    shifts = np.zeros(len(space.is_female))
    if couples and paired and role in couples.roles and space.is_female.any() and not couples.gap_by_role:
        shifts = np.where(space.is_female, 0.5, -0.5) * np.average(GAPS, weights=couples.age_gap)
    women = kind.women.get(role, space.rules.women.get(role, 0.5))
    shares = np.maximum(np.where(space.is_female, women, 1 - women) / max(women, 1 - women), RARE)
    return np.array([np.interp(years + shift, years, shape) for shift in shifts]) * shares[:, None]


def ages_of(space: Space) -> Ages:
    rules, flat = space.rules, np.ones(len(GAPS))
    parents = rules.parents if space.axes[AGE].name else None
    couples = rules.couples if space.axes[AGE].name else None
    least, most = (int(min(edge, OLDEST)) for edge in parents.older_by) if parents else (-OLDEST, OLDEST)
    couple = _with_tails(couples.age_gap) if couples else flat
    birth = _with_tails(parents.age_at_birth) if parents else flat
    sibling = _with_tails(parents.sibling_spacing)[np.abs(GAPS) + OLDEST] if parents else flat
    pyramid, types = base_pyramid(space), types_of(space.problem)
    roles = [plain_role(role) for role in space.roles]
    kin = [parents and (PARENT * (role in parents.roles) + CHILD * (role in parents.children)) for role in roles]
    return Ages(
        couple,
        np.where((least <= GAPS) & (most >= GAPS), birth + 1e-5, 1e-9 * birth),
        sibling,
        -np.log(couple),
        -np.log(birth),
        -np.log(sibling),
        -np.log([[_by_sex_and_age(space, kind, role, pyramid) for role in roles] for kind in types]),
        np.array([types.index(composition.type) for composition in space.context_composition]),
        np.array([value or 0 for value in kin], np.int64),
        space.is_female,
        bool(couples and (couples.gap_by_role or not space.is_female.any())),
        least,
        most,
        pyramid,
        space.age_starts,
        space.class_of_age,
        relations_of(space, _with_tails),
    )
