"""The first stage of `huynh`: gives each household the members that its type requires, role by role."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import kernel, step
from popsmith.fitting.draws import below, grouped, pick, pick_cumulative
from popsmith.methods.published.huynh.inputs import CHILD, COUPLE, PARENT, Steps
from popsmith.model.rules import OLDEST

PLACED, CREATED, DROPPED_HOUSEHOLDS = range(3)
DROPPED = -1


class ZoneState(NamedTuple):
    """The state of one zone while its households are filled.

    `pool` counts the unplaced persons by role, sex and year. `census` and `made` count persons by role, sex and band.
    `placed` has a row (household, role, sex, age) for each person placed.
    """

    pool: np.ndarray
    census: np.ndarray
    made: np.ndarray
    compositions: np.ndarray
    sizes: np.ndarray
    mother_age: np.ndarray
    placed: np.ndarray
    tallies: np.ndarray


@step
def place_person(state: ZoneState, household: int, role: int, sex: int, age: int) -> None:
    """Moves one person from the pool into a household."""
    row = state.tallies[PLACED]
    state.placed[row, 0], state.placed[row, 1], state.placed[row, 2], state.placed[row, 3] = household, role, sex, age
    state.tallies[PLACED] += 1
    state.pool[role, sex, age] -= 1
    state.sizes[household] += 1


@step
def _left_of_sex(state: ZoneState, role: int, sex: int) -> int:
    total = 0
    for age in range(state.pool.shape[2]):
        total += state.pool[role, sex, age]
    return total


@step
def _left_in_role(state: ZoneState, role: int) -> int:
    total = 0
    for sex in range(state.pool.shape[1]):
        total += _left_of_sex(state, role, sex)
    return total


@step
def _create_person(steps: Steps, state: ZoneState, role: int, rng: np.ndarray) -> None:
    """Adds to the pool the person who minimises the root mean square error of the role's shares by sex and age."""
    wanted, present = 1e-9, 1.0
    for sex in range(state.census.shape[1]):
        for band in range(state.census.shape[2]):
            wanted, present = wanted + state.census[role, sex, band], present + state.made[role, sex, band]
    best_sex, best_band, max_shortfall = 0, 0, -math.inf
    for sex in range(state.census.shape[1]):
        for band in range(state.census.shape[2]):
            shortfall = (
                state.census[role, sex, band] / wanted - state.made[role, sex, band] / present + 1e-12 * below(rng, 99)
            )
            if shortfall > max_shortfall and pick(rng, steps.years[role, band]) >= 0:
                best_sex, best_band, max_shortfall = sex, band, shortfall
    state.made[role, best_sex, best_band] += 1
    state.pool[role, best_sex, max(pick(rng, steps.years[role, best_band]), 0)] += 1
    state.tallies[CREATED] += 1


@step
def _place_anyone(
    steps: Steps, state: ZoneState, household: int, role: int, youngest: int, rng: np.ndarray
) -> tuple[int, int]:
    """Places a random person of the role, aged at least `youngest` if there is one. Returns the sex and the age."""
    years = state.pool.shape[2]
    for attempt in range(3):
        low, total = youngest if attempt == 0 else 0, 0
        if attempt == 2:
            _create_person(steps, state, role, rng)
        for sex in range(state.pool.shape[1]):
            for age in range(low, years):
                total += state.pool[role, sex, age]
        chosen = below(rng, total)
        for sex in range(state.pool.shape[1] if total else 0):
            for age in range(low, years):
                chosen -= state.pool[role, sex, age]
                if chosen < 0:
                    place_person(state, household, role, sex, age)
                    return sex, age
    return 0, 0


@step
def _place_couple(steps: Steps, state: ZoneState, household: int, role: int, rng: np.ndarray) -> None:
    """Draws an age gap, and places the pair whose gap is nearest to it.

    If possible, the woman (or the younger partner) is old enough for the children of the household's type.
    """
    years, first_sex, second_sex = state.pool.shape[2], steps.female, steps.female
    for sex in range(state.pool.shape[1]):
        second_sex = sex if sex != steps.female and _left_of_sex(state, role, sex) else second_sex
    first_sex = first_sex if _left_of_sex(state, role, first_sex) else second_sex
    if first_sex == second_sex and _left_of_sex(state, role, first_sex) < 2:
        first_sex, second_sex = _two_sexes_left(state, role)
    gap, start = pick_cumulative(rng, steps.gap) - OLDEST, below(rng, years)
    gap = abs(gap) if first_sex == second_sex else gap
    for youngest in range(min(steps.youngest_parent[state.compositions[household]], years - 1), -1, -1):
        for distance in range(4 * years):
            difference = gap + (distance + 1) // 2 * (1 if distance & 1 else -1)
            for offset in range(years if first_sex != second_sex or difference >= 0 else 0):
                age = start + offset - years * (start + offset >= years)
                suitable = age >= youngest and state.pool[role, first_sex, age] > 0 and 0 <= age + difference < years
                if suitable and state.pool[role, second_sex, age + difference] > (
                    first_sex == second_sex and difference == 0
                ):
                    place_person(state, household, role, first_sex, age)
                    place_person(state, household, role, second_sex, age + difference)
                    state.mother_age[household] = age
                    return


@step
def _two_sexes_left(state: ZoneState, role: int) -> tuple[int, int]:
    first = last = -1
    for sex in range(state.pool.shape[1]):
        if _left_of_sex(state, role, sex):
            first, last = sex if first < 0 else first, sex
    return first, last


@step
def _place_child(steps: Steps, state: ZoneState, household: int, role: int, rng: np.ndarray) -> None:
    """Places the oldest child within the limits on the age gap to the mother, or else the child nearest to them."""
    if _left_in_role(state, role) == 0:
        _create_person(steps, state, role, rng)
    oldest, youngest = state.mother_age[household] - steps.min_gap, state.mother_age[household] - steps.max_gap
    sexes, best_sex, best_age, best_excess = state.pool.shape[1], 0, 0, math.inf
    for age in range(state.pool.shape[2] - 1, -1, -1):
        excess = max(age - oldest, youngest - age, 0)
        for sex in range(sexes):
            if state.pool[role, sex, age] and excess < best_excess:
                best_age, best_excess = age, excess
    best_sex = pick(rng, state.pool[role, :, best_age])
    place_person(state, household, role, best_sex, best_age)


@kernel
def allocate(steps: Steps, state: ZoneState, wanted_sizes: np.ndarray, rng: np.ndarray) -> None:
    """Places the required members of every household. A household that finds no couple is marked DROPPED.

    Untyped households come last, and are filled to `wanted_sizes`.
    """
    household_count = len(state.compositions)
    for role in steps.roles:
        by_age = np.zeros(household_count, np.int64)
        for household in range(household_count):
            by_age[household] = OLDEST - state.mother_age[household] if steps.role_group[role] == CHILD else 0
        for household in grouped(by_age, OLDEST + 1)[0]:
            composition = state.compositions[household]
            if composition == DROPPED or not steps.typed[composition]:
                continue
            needed = steps.required[composition, role]
            if steps.role_group[role] == COUPLE and needed >= 2:
                if _left_in_role(state, role) == 0:
                    state.compositions[household] = DROPPED
                    state.tallies[DROPPED_HOUSEHOLDS] += 1
                    continue
                if _left_in_role(state, role) == 1:
                    _create_person(steps, state, role, rng)
                _place_couple(steps, state, household, role, rng)
                needed -= 2
            for _ in range(needed):
                if steps.role_group[role] == CHILD:
                    _place_child(steps, state, household, role, rng)
                    continue
                is_parent = steps.role_group[role] <= PARENT
                sex, age = _place_anyone(
                    steps, state, household, role, steps.youngest_parent[composition] * is_parent, rng
                )
                if is_parent and (sex == steps.female or state.mother_age[household] == 0):
                    state.mother_age[household] = age
    for household in range(household_count):
        composition = state.compositions[household]
        if composition != DROPPED and not steps.typed[composition]:
            for role in range(len(steps.role_group)):
                for _ in range(steps.required[composition, role]):
                    _place_anyone(steps, state, household, role, 0, rng)
            while state.sizes[household] < wanted_sizes[household]:
                _place_anyone(steps, state, household, pick(rng, steps.is_open[composition]), 0, rng)
