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
"""The minimum relative probability of a role at any age that the rules allow, so that tables can always override it."""

_TAIL_SHARE, _TAIL_YEARS = 0.01, 2.5
"""The share of age gaps that fall outside a stated distribution, and the years over which they decay by a factor e."""


class Ages(NamedTuple):
    """The age tendencies and rules. Arrays of gaps are indexed by the gap plus OLDEST.

    A `penalty` is the negative log of a relative `probability`, and at least 0. `role_penalty` is indexed by household
    type, role, sex and age.
    """

    couple_probability: np.ndarray
    birth_probability: np.ndarray
    sibling_probability: np.ndarray
    couple_penalty: np.ndarray
    birth_penalty: np.ndarray
    sibling_penalty: np.ndarray
    role_penalty: np.ndarray
    context_type: np.ndarray
    kin: np.ndarray
    is_female: np.ndarray
    gap_by_role: bool
    min_gap: int
    max_gap: int
    pyramid: np.ndarray
    class_starts: np.ndarray
    class_of: np.ndarray
    relations: Relations


def _with_tails(shares: np.ndarray) -> np.ndarray:
    """Returns relative probabilities with exponential tails, so that every gap is possible and nearer ones likelier."""
    tails = np.exp(-np.abs(GAPS[:, None] - GAPS) / _TAIL_YEARS) @ shares
    probability = shares + _TAIL_SHARE * tails / tails.sum()
    return probability / probability.max()


def base_pyramid(space: Space) -> np.ndarray:
    """Returns the project's age pyramid, or else the Gompertz survival curve of a long-lived population."""
    years = np.arange(space.oldest + 1)
    given = space.rules.pyramid
    shape = np.exp(-np.exp((years - 87) / 10.0)) if given is None else given[years] + 1e-6 * given.max()
    return shape / shape.sum()


def _propensity(space: Space, household_type: HouseholdType, role: str, pyramid: np.ndarray) -> np.ndarray:
    """Returns, by age, the relative probability that a person has this role."""
    rules, years = space.rules, np.arange(space.oldest + 1)
    is_adult = 1 / (1 + np.exp((21 - years) / 2.0))
    if (given := household_type.age_profiles.get(role, rules.age_profiles.get(role))) is not None:
        shape = given[years] / pyramid
    elif any(isinstance(relation, Parents) and role in relation.children for relation in rules.relations):
        shape = np.exp(-np.maximum(years - 18, 0) / 7.0)
    elif any(role in relation.roles for relation in rules.relations):
        shape = 1 / (1 + np.exp((25 - years) / 2.5))
        if all(composition.couples(rules) for composition in space.whole_compositions if role in composition.fixed):
            shape /= 1 + np.exp((years - 82) / 7.0)  # widowhood
    elif role == FURTHER_MEMBER:
        shape = 1 - 0.7 * is_adult
    elif all(
        not composition.type.private
        for composition in space.whole_compositions
        if role in (*composition.fixed, *composition.open)
    ):
        shape = is_adult * (0.05 + 1 / (1 + np.exp((86 - years) / 4.0)))
    elif role == FIRST_MEMBER or any(composition.fixed == {role: 1} for composition in space.whole_compositions):
        shape = is_adult
    else:
        # Those who live with neither partner nor parent are mostly young adults and the very old.
        shape = 0.15 + np.exp(-(((years - 25) / 8.0) ** 2)) + 0.5 / (1 + np.exp((82 - years) / 4.0))
    return np.maximum(shape / max(shape.max(), 1e-300), RARE)


def _by_sex_and_age(space: Space, household_type: HouseholdType, role: str, pyramid: np.ndarray) -> np.ndarray:
    """Returns the role's propensity by sex and age. In a couple, the man's curve is later by the mean age gap."""
    shape, couples, years = (
        _propensity(space, household_type, role, pyramid),
        space.rules.couples,
        np.arange(len(pyramid)),
    )
    paired = any(
        c.type == household_type and role in c.fixed and c.couples(space.rules) for c in space.whole_compositions
    )
    shifts = np.zeros(len(space.is_female))
    if couples and paired and role in couples.roles and space.is_female.any() and not couples.gap_by_role:
        shifts = np.where(space.is_female, 0.5, -0.5) * np.average(GAPS, weights=couples.age_gap)
    women = household_type.women.get(role, space.rules.women.get(role, 0.5))
    shares = np.maximum(np.where(space.is_female, women, 1 - women) / max(women, 1 - women), RARE)
    return np.array([np.interp(years + shift, years, shape) for shift in shifts]) * shares[:, None]


def ages_of(space: Space) -> Ages:
    rules, flat = space.rules, np.ones(len(GAPS))
    parents = rules.parents if space.axes[AGE].name else None
    couples = rules.couples if space.axes[AGE].name else None
    min_gap, max_gap = (int(min(edge, OLDEST)) for edge in parents.older_by) if parents else (-OLDEST, OLDEST)
    couple = _with_tails(couples.age_gap) if couples else flat
    birth = _with_tails(parents.age_at_birth) if parents else flat
    sibling = _with_tails(parents.sibling_spacing)[np.abs(GAPS) + OLDEST] if parents else flat
    pyramid, types = base_pyramid(space), types_of(space.problem)
    roles = [plain_role(role) for role in space.roles]
    kin = [parents and (PARENT * (role in parents.roles) + CHILD * (role in parents.children)) for role in roles]
    return Ages(
        couple,
        np.where((min_gap <= GAPS) & (max_gap >= GAPS), birth + 1e-5, 1e-9 * birth),
        sibling,
        -np.log(couple),
        -np.log(birth),
        -np.log(sibling),
        -np.log(
            [[_by_sex_and_age(space, household_type, role, pyramid) for role in roles] for household_type in types]
        ),
        np.array([types.index(composition.type) for composition in space.context_composition]),
        np.array([value or 0 for value in kin], np.int64),
        space.is_female,
        bool(couples and (couples.gap_by_role or not space.is_female.any())),
        min_gap,
        max_gap,
        pyramid,
        space.age_starts,
        space.class_of_age,
        relations_of(space, _with_tails),
    )
