"""Gives a country's tendencies to a method that builds households from the rules, and cannot copy from the pool."""

from dataclasses import replace

import numpy as np

from popsmith.methods.country.pool import ROLES, Pool, roles_of
from popsmith.model.bands import Band
from popsmith.model.cost import MissCost
from popsmith.model.population import SIZE
from popsmith.model.problem import Attribute, Problem
from popsmith.model.rules import OLDEST, HouseholdType, Rules
from popsmith.model.table import Dimension, Table

_SIZES = {"size_1": Band(1, 1), "size_2_3": Band(2, 3), "size_4_5": Band(4, 5), "size_6_plus": Band(6, np.inf)}
_SIZES_WEIGHT = 0.1
"""The weight of the country's sizes against the lightest table, which must prevail."""

_SMOOTHING = np.hanning(9)


def with_pool_tendencies(problem: Problem, pool: Pool) -> Problem:
    """Replaces the preset's shares, age profiles and shares of women with those counted in the country's pool."""
    rules = problem.rules
    types = (_counted(rules, pool, index) if each.private else each for index, each in enumerate(rules.types))
    return replace(problem, rules=replace(rules, types=tuple(types)))


def _counted(rules: Rules, pool: Pool, index: int) -> HouseholdType:
    household_type, roster = rules.types[index], pool.roster
    weights, roles = pool.weights * (pool.types == index), roles_of(roster)
    profiles, women = {}, {}
    for role in household_type.members:
        members = weights[roster.household] * (roles == ROLES.index(role))
        if members.any() and role not in rules.age_profiles:
            by_age = np.bincount(roster.age.clip(0, OLDEST), members, OLDEST + 1)
            profiles[role] = np.convolve(by_age, _SMOOTHING, "same") / members.sum() / _SMOOTHING.sum()
        if members.any() and role not in rules.women:
            women[role] = float(members[roster.female].sum() / members.sum())
    return replace(household_type, share=max(float(weights.sum()), 1e-4), age_profiles=profiles, women=women)


def with_country_sizes(problem: Problem) -> Problem:
    """Adds a light table of the country's household sizes, if no table counts households or mentions sizes."""
    country, tables = problem.rules.country, [table for table in problem.tables if table.fitted]
    if country is None or not problem.rules.types or SIZE in problem.attributes:
        return problem
    if any(table.counts == "households" for table in tables):
        return problem
    shares = np.array([country.indicators[name] for name in _SIZES])
    targets = np.outer(problem.zone_sizes / country.indicators["mean_size"], shares / shares.sum())
    labels, bands = tuple(map(str, _SIZES.values())), tuple(_SIZES.values())
    cost = MissCost(weight=_SIZES_WEIGHT * min(table.cost.weight for table in tables))
    sizes = Table(
        "the country's sizes",
        "households",
        problem.geography.smallest,
        targets,
        (Dimension(SIZE, labels, bands),),
        cost=cost,
    )
    ratio = problem.rules.open_size_ratio or _open_size_ratio(country.indicators["mean_size"], shares / shares.sum())
    return replace(
        problem,
        tables=(*problem.tables, sizes),
        attributes=problem.attributes | {SIZE: Attribute(SIZE, "households", labels, bands)},
        rules=replace(problem.rules, open_size_ratio=ratio),
    )


def _open_size_ratio(mean_size: float, shares: np.ndarray) -> float:
    """Returns the ratio of the geometric tail from six members that gives the mean size."""
    beyond_six = max((mean_size - shares[:3] @ (1, 2.5, 4.4)) / max(shares[3], 1e-3) - 6, 0.5)
    return min(beyond_six / (1 + beyond_six), 0.9)
