"""The pool: simulated households in the project's own columns, weighted to the country's indicators."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from popsmith.fitting.calibration import calibrated
from popsmith.fitting.draws import generator
from popsmith.measure.breaches import households_in_breach
from popsmith.measure.coresidence import indicators_of
from popsmith.methods.common.compositions import ROOM_IN_OPEN_BAND, largest_size, open_band_start
from popsmith.methods.common.space import oldest_age
from popsmith.methods.country.families import Families, Roster
from popsmith.model.columns import Columns, labelled
from popsmith.model.country import KIN_LABELS, RELATION, Kin
from popsmith.model.members import with_members_attributes
from popsmith.model.population import SIZE, Agents, Population
from popsmith.model.problem import Problem
from popsmith.model.rules import HouseholdType, Rules

TYPE = "household_type"
ROLES = ("head", "partner", "child", "other")
_ROLE_OF_KIN = np.array([{Kin.HEAD: 0, Kin.PARTNER: 1, Kin.CHILD: 2}.get(kin, 3) for kin in Kin])

_SIMULATED = 24_000
"""More households give more even weights, at about a hundredth of a second for each thousand."""

_PUBLISHED, _ESTIMATED, _STATED = 0.02, 1.5, 0.002
"""The softness of a published indicator, of an estimated one, and of what the project itself states. Sources of
different years conflict, and meeting them exactly would put the weight on a few odd households."""

_PROFILE_BAND, _SMOOTHING_PASSES, _LAST_AGE_NEEDED = 5, 30, 70

Target = tuple[np.ndarray, float]
"""Each household's deviation from a target for the mean, and the target's softness."""


class Pool(NamedTuple):
    """`roster` has the same persons as `records`, and `types` each household's position in the project's types."""

    records: Population
    roster: Roster
    types: np.ndarray
    weights: np.ndarray


def can_simulate(problem: Problem) -> bool:
    """Whether the project has the preset's roles as the preset spells them. Its tables may have their own spelling."""
    return set(ROLES) <= set(problem.rules.roles)


def pool_of(problem: Problem, seed: int) -> Pool | None:
    """Returns the pool, in which a household that breaks a rule has no weight, or None if all of them do."""
    rules = problem.rules
    assert rules.country is not None
    oldest = oldest_age(problem)
    roster, start = Families(rules.country, rules, oldest, generator(seed, "country")).simulated(_SIMULATED)
    types = _types_of(rules, roster)
    records = with_members_attributes(rules, _records(problem, roster, types))
    sizes = np.bincount(roster.household)
    broken = np.any(list(households_in_breach(problem, records, records.columns()).values()), axis=0)
    broken |= sizes > largest_size(problem, 2 * ROOM_IN_OPEN_BAND)
    broken[roster.household[(roster.age > oldest) | (roster.age < 0)]] = True
    if broken.all():
        return None
    weights = start * ~broken
    # The indicators are of the whole country, so the region's own ages come after them.
    for targets in (list(_targets(problem, roster, sizes)), list(_regional_ages(problem, roster))):
        if targets:
            deviations, softness = map(np.array, zip(*targets, strict=True))
            weights[~broken] = calibrated(weights[~broken], deviations[:, ~broken], softness)
    return Pool(records, roster, types, weights)


def roles_of(roster: Roster) -> np.ndarray:
    """Returns each member's position in `ROLES`."""
    return _ROLE_OF_KIN[roster.kin]


def _types_of(rules: Rules, roster: Roster) -> np.ndarray:
    roles = roles_of(roster)
    numbers = [np.bincount(roster.household[roles == index], minlength=_SIMULATED) for index in range(len(ROLES))]

    def suits(household_type: HouseholdType) -> np.ndarray:
        bands = (household_type.members.get(role, (0, 0)) for role in ROLES)
        return np.all([(low <= n) & (n <= high) for n, (low, high) in zip(numbers, bands, strict=True)], axis=0)

    return np.argmax([suits(household_type) for household_type in rules.types], axis=0)


def person_columns(problem: Problem, role: np.ndarray, age: np.ndarray, female: np.ndarray) -> list[pl.Series]:
    """Returns those of these columns that the project has. `role` has positions among the role attribute's labels."""
    rules, attributes = problem.rules, problem.attributes
    assert rules.role is not None
    columns = [labelled(rules.role, role, attributes[rules.role].labels)]
    if rules.age in attributes:
        columns.append(pl.Series(rules.age, age, pl.Int64))
    if sex := attributes.get(rules.sex or ""):
        women = sex.labels.index(rules.female) if rules.female in sex.labels else 0
        columns.append(labelled(sex.name, np.where(female, women, len(sex.labels) - 1 - women), sex.labels))
    return columns


def _records(problem: Problem, roster: Roster, types: np.ndarray) -> Population:
    rules, labels = problem.rules, problem.attributes[TYPE].labels
    role_codes = np.array([problem.attributes[rules.role or ""].labels.index(role) for role in ROLES])
    type_codes = np.array([labels.index(each.attributes[TYPE][0]) if each.private else -1 for each in rules.types])
    households = [labelled(TYPE, type_codes[types], labels), pl.Series(SIZE, np.bincount(roster.household), pl.Int64)]
    persons = person_columns(problem, role_codes[roles_of(roster)], roster.age, roster.female)
    persons.append(labelled(RELATION, roster.kin, KIN_LABELS))
    zone = np.zeros(_SIMULATED, np.int64)
    return Population(
        {
            "households": Agents(pl.DataFrame(households), zone),
            "persons": Agents(pl.DataFrame(persons), zone[roster.household], {"households": roster.household}),
        }
    )


def _targets(problem: Problem, roster: Roster, sizes: np.ndarray) -> Iterator[Target]:
    """Yields the targets of the country's indicators, and of the project's own tendencies."""
    rules, country = problem.rules, problem.rules.country
    assert country is not None
    has_households = any(table.fitted and table.counts == "households" for table in problem.tables)
    values = indicators_of(roster.household, len(sizes), roster.age, roster.female, roster.kin == Kin.HEAD, roster.kin)
    for name, value in values.items():
        is_size = name == "mean_size" or name.startswith("size_")
        softness = _PUBLISHED if name in country.years else _ESTIMATED
        if not (name in ("female_head", "lone_mother") and "head" in rules.women):
            yield value - country.indicators[name], _STATED if is_size and not has_households else softness

    roles = roles_of(roster)
    for index, role in enumerate(ROLES):
        if role in rules.age_profiles:
            yield from _age_shares(roster, roles == index, rules.age_profiles[role])
        if (women := rules.women.get(role)) is not None:
            yield from _shares_among(roster, roles == index, roster.female.astype(int), np.array([1 - women, women]))
    if rules.open_size_ratio and (start := open_band_start(problem)):
        yield (sizes - start - rules.open_size_ratio / (1 - rules.open_size_ratio)) * (sizes >= start), _STATED
    # With nothing to count households, fitting each zone's ages would pull the sizes away from the country's.
    if not has_households:
        yield from _regional_ages(problem, roster)


def _shares_among(roster: Roster, members: np.ndarray, groups: np.ndarray, shares: np.ndarray) -> Iterator[Target]:
    """Yields the targets that give each group its share of these members."""
    number = np.bincount(roster.household[members], minlength=_SIMULATED)
    for group in np.flatnonzero(np.bincount(groups[members].clip(0), minlength=len(shares))[: len(shares)]):
        in_group = np.bincount(roster.household[members & (groups == group)], minlength=_SIMULATED)
        yield in_group - shares[group] / shares.sum() * number, _STATED


def _age_shares(roster: Roster, members: np.ndarray, by_year: np.ndarray) -> Iterator[Target]:
    by_band = np.add.reduceat(by_year, np.arange(0, len(by_year), _PROFILE_BAND))
    return _shares_among(roster, members, roster.age // _PROFILE_BAND, by_band)


def _regional_ages(problem: Problem, roster: Roster) -> Iterator[Target]:
    """Yields the targets of a smooth pyramid through the bands of the largest table by age, if that has all ages."""
    rules, years = problem.rules, np.arange(oldest_age(problem) + 1)
    tables = [table for table in problem.tables if table.fitted and table.where is None and table.total > 0]
    by_age = [(table, age) for table in tables if (age := table.dimension(rules.age)) and age.bands]
    if not by_age:
        return
    table, age = max(by_age, key=lambda pair: pair[0].total)
    bands = age.positions(Columns(pl.DataFrame({age.name: years}), len(years)))
    if (bands[:_LAST_AGE_NEEDED] < 0).any():
        return
    totals = np.append(table.margin(age.name).sum(axis=0), 0)
    bands = bands % len(totals)
    shape = np.exp(-np.exp((years - 85) / 10)) if rules.pyramid is None else rules.pyramid[years] + 1e-9
    factors = np.ones(len(years))
    for _ in range(_SMOOTHING_PASSES if rules.pyramid is None else 1):
        factors = np.convolve(np.pad(factors, 2, "edge"), np.full(5, 0.2), "valid") + 1e-9
        factors *= totals[bands] / np.bincount(bands, factors * shape)[bands]
    yield from _age_shares(roster, np.ones(len(roster.age), bool), factors * shape)
