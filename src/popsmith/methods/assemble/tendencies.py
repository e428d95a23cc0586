"""Tendencies as arrays: how likely each age, age gap and household size is before any table is seen."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.methods.compositions import Composition, open_band_start
from popsmith.methods.space import AGE, Space
from popsmith.model.rules import FIRST_MEMBER, FURTHER_MEMBER, GAPS, OLDEST

PARENT, CHILD = 1, 2
USUAL_OPEN_RATIO = 0.35
_RARE = 1e-3


class Ages(NamedTuple):
    """Gap arrays are indexed by the gap plus OLDEST. A `penalty` is minus the log of a `chance`, and at least 0."""

    couple_chance: np.ndarray
    birth_chance: np.ndarray
    sibling_chance: np.ndarray
    couple_penalty: np.ndarray
    birth_penalty: np.ndarray
    sibling_penalty: np.ndarray
    role_penalty: np.ndarray
    kin: np.ndarray
    is_female: np.ndarray
    gap_by_role: bool
    least_gap: int
    most_gap: int
    pyramid: np.ndarray
    class_starts: np.ndarray
    class_of: np.ndarray


def _with_tails(shares: np.ndarray) -> np.ndarray:
    """No gap is out of the question, and a gap far out is drawn back towards the likely ones."""
    tails = np.exp(-np.abs(GAPS[:, None] - GAPS) / 2.5) @ shares
    chance = shares + 0.01 * tails / tails.sum()
    return chance / chance.max()


def base_pyramid(space: Space) -> np.ndarray:
    """The project's pyramid, or else the survivors of a long-lived population."""
    years = np.arange(space.oldest + 1)
    given = space.rules.pyramid
    shape = np.exp(-np.exp((years - 87) / 10.0)) if given is None else given[years] + 1e-6 * given.max()
    return shape / shape.sum()


def _propensity(space: Space, role: str, pyramid: np.ndarray) -> np.ndarray:
    """By age, the relative chance that a person has this role."""
    rules, years = space.rules, np.arange(space.oldest + 1)
    grown = 1 / (1 + np.exp((21 - years) / 2.0))
    if role in rules.age_profiles:
        shape = rules.age_profiles[role][years] / pyramid
    elif rules.parents and role in rules.parents.children:
        shape = np.exp(-np.maximum(years - 18, 0) / 7.0)
    elif role in (*(rules.couples.roles if rules.couples else ()), *(rules.parents.roles if rules.parents else ())):
        shape = 1 / (1 + np.exp((25 - years) / 2.5))
        if all(composition.couples(rules) for composition in space.compositions if role in composition.fixed):
            shape /= 1 + np.exp((years - 82) / 7.0)  # widowhood
    elif role == FURTHER_MEMBER:
        shape = 1 - 0.7 * grown
    elif all(
        not composition.type.private
        for composition in space.compositions
        if role in (*composition.fixed, *composition.open)
    ):
        shape = grown * (0.05 + 1 / (1 + np.exp((86 - years) / 4.0)))
    elif role == FIRST_MEMBER or any(composition.fixed == {role: 1} for composition in space.compositions):
        shape = grown
    else:
        # Those who live with neither partner nor parent are mostly young adults and the very old.
        shape = 0.15 + np.exp(-(((years - 25) / 8.0) ** 2)) + 0.5 / (1 + np.exp((82 - years) / 4.0))
    return np.maximum(shape / max(shape.max(), 1e-300), _RARE)


def ages_of(space: Space) -> Ages:
    rules, flat = space.rules, np.ones(len(GAPS))
    parents = rules.parents if space.axes[AGE].name else None
    couples = rules.couples if space.axes[AGE].name else None
    least, most = (int(min(edge, OLDEST)) for edge in parents.older_by) if parents else (-OLDEST, OLDEST)
    couple = _with_tails(couples.age_gap) if couples else flat
    birth = _with_tails(parents.age_at_birth) if parents else flat
    sibling = _with_tails(parents.sibling_spacing)[np.abs(GAPS) + OLDEST] if parents else flat
    pyramid = base_pyramid(space)
    kin = [parents and (PARENT * (role in parents.roles) + CHILD * (role in parents.children)) for role in space.roles]
    return Ages(
        couple,
        np.where((least <= GAPS) & (most >= GAPS), birth + 1e-5, 1e-9 * birth),
        sibling,
        -np.log(couple),
        -np.log(birth),
        -np.log(sibling),
        -np.log([_propensity(space, role, pyramid) for role in space.roles]),
        np.array([value or 0 for value in kin], np.int64),
        space.is_female,
        bool(couples and (couples.gap_by_role or not space.is_female.any())),
        least,
        most,
        pyramid,
        space.age_starts,
        space.class_of_age,
    )


def age_profile(space: Space, ages: Ages, context: int, role: str) -> np.ndarray:
    """The likely ages of a role in a context: parents are of an age to have the children that it requires."""
    years, composition = np.arange(space.oldest + 1), space.context_composition[context]

    def alone(role: str) -> np.ndarray:
        index = space.roles.index(role)
        allowed = space.allowed[context, index].reshape(len(space.age_starts) - 1, -1).any(axis=1)[ages.class_of]
        return ages.pyramid * np.exp(-ages.role_penalty[index]) * allowed

    profile = alone(role)
    if ages.kin[space.roles.index(role)] == PARENT:
        for child in (other for other in composition.fixed if ages.kin[space.roles.index(other)] == CHILD):
            suited = ages.birth_chance[years[:, None] - years + OLDEST] @ alone(child)
            profile = profile * (suited / max(suited.max(), 1e-300) + _RARE)
    return profile / max(profile.sum(), 1e-300)


def extra_rate(space: Space, composition: Composition, role: str) -> float:
    """How many of an open role a household tends to have beyond those it must."""
    parents = space.rules.parents
    if role == FURTHER_MEMBER:
        return 1.4
    if parents and role in parents.children:
        return 0.7
    return (
        0.5
        if role in composition.fixed or len(composition.open) == 1 and not composition.couples(space.rules)
        else 0.08
    )


def kind_shares(space: Space) -> np.ndarray:
    """Up to the open band. Sizes within it share its first size's value, as their decline is set zone by zone."""
    start = open_band_start(space.problem) or space.largest
    shares = np.zeros((len(space.compositions), space.largest + 1))
    for index, composition in enumerate(space.compositions):
        rate = sum(extra_rate(space, composition, role) for role in composition.open)
        extras = [min(size, max(start, composition.sizes[0])) - composition.least for size in composition.sizes]
        poisson = [math.exp(n * math.log(rate + 1e-9) - rate - math.lgamma(n + 1)) for n in extras]
        chances = np.array(poisson) + 0.02 * USUAL_OPEN_RATIO ** np.minimum(extras, 30)
        distinct = chances[np.unique(extras, return_index=True)[1]].sum()
        shares[index, composition.sizes] = (
            composition.share * chances / distinct / (space.kind_at[index, :, composition.sizes[0]] >= 0).sum()
        )
    return shares[space.kind_composition, space.kind_size] / sum(
        composition.share for composition in space.compositions
    )


def open_size_ratios(space: Space) -> np.ndarray:
    """By zone, how many households have one more member for each that has a given size in the open band.

    It continues the decline that the zone's own table shows from the last closed size to the open band.
    """
    problem, start = space.problem, open_band_start(space.problem)
    ratios = np.full(len(problem.geography.zones), space.rules.open_size_ratio or USUAL_OPEN_RATIO)
    if not start or space.rules.open_size_ratio is not None:
        return ratios
    for table in problem.zone_tables:
        size = table.dimension("size")
        if (
            table.counts == "households"
            and size
            and size.bands
            and size.bands[-2:] == ((start - 1,) * 2, (start, math.inf))
        ):
            last, beyond = table.margin("size")[:, -2:].T
            return np.clip((beyond + 10 * USUAL_OPEN_RATIO) / (last + beyond + 10), 0.1, 0.9)
    return ratios
