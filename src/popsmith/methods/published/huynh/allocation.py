"""The first stage: each household gets the members that its type requires, role by role."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import kernel, step
from popsmith.fitting.draws import below, grouped, pick, pick_cumulative
from popsmith.methods.published.huynh.inputs import CHILD, COUPLE, PARENT, Steps
from popsmith.model.rules import OLDEST

SEATED, CREATED, DROPPED_HOUSEHOLDS = range(3)
GONE = -1


class Zone(NamedTuple):
    """`pool` is by role, sex and year; `census` and `made` by role, sex and band. `seated`: (home, role, sex, age)."""

    pool: np.ndarray
    census: np.ndarray
    made: np.ndarray
    compositions: np.ndarray
    sizes: np.ndarray
    mother_age: np.ndarray
    seated: np.ndarray
    tallies: np.ndarray


@step
def seat(zone: Zone, home: int, role: int, sex: int, age: int) -> None:
    at = zone.tallies[SEATED]
    zone.seated[at, 0], zone.seated[at, 1], zone.seated[at, 2], zone.seated[at, 3] = home, role, sex, age
    zone.tallies[SEATED] += 1
    zone.pool[role, sex, age] -= 1
    zone.sizes[home] += 1


@step
def _left(zone: Zone, role: int, sex: int) -> int:
    total = 0
    for age in range(zone.pool.shape[2]):
        total += zone.pool[role, sex, age]
    return total


@step
def _waiting(zone: Zone, role: int) -> int:
    total = 0
    for sex in range(zone.pool.shape[1]):
        total += _left(zone, role, sex)
    return total


@step
def _create(steps: Steps, zone: Zone, role: int, rng: np.ndarray) -> None:
    """Adds to the pool the person who leaves the role's shares by sex and age with the least root mean square error."""
    wanted, present = 1e-9, 1.0
    for sex in range(zone.census.shape[1]):
        for band in range(zone.census.shape[2]):
            wanted, present = wanted + zone.census[role, sex, band], present + zone.made[role, sex, band]
    best_sex, best_band, most = 0, 0, -math.inf
    for sex in range(zone.census.shape[1]):
        for band in range(zone.census.shape[2]):
            short = (
                zone.census[role, sex, band] / wanted - zone.made[role, sex, band] / present + 1e-12 * below(rng, 99)
            )
            if short > most and pick(rng, steps.years[role, band]) >= 0:
                best_sex, best_band, most = sex, band, short
    zone.made[role, best_sex, best_band] += 1
    zone.pool[role, best_sex, max(pick(rng, steps.years[role, best_band]), 0)] += 1
    zone.tallies[CREATED] += 1


@step
def _seat_anyone(steps: Steps, zone: Zone, home: int, role: int, youngest: int, rng: np.ndarray) -> tuple[int, int]:
    """At random among those of at least that age, if there are any. Returns the sex and the age."""
    years = zone.pool.shape[2]
    for attempt in range(3):
        low, total = youngest if attempt == 0 else 0, 0
        if attempt == 2:
            _create(steps, zone, role, rng)
        for sex in range(zone.pool.shape[1]):
            for age in range(low, years):
                total += zone.pool[role, sex, age]
        chosen = below(rng, total)
        for sex in range(zone.pool.shape[1] if total else 0):
            for age in range(low, years):
                chosen -= zone.pool[role, sex, age]
                if chosen < 0:
                    seat(zone, home, role, sex, age)
                    return sex, age
    return 0, 0


@step
def _seat_couple(steps: Steps, zone: Zone, home: int, role: int, rng: np.ndarray) -> None:
    """The pair whose gap is nearest one drawn, the woman or the younger being old enough for the type's children."""
    years, her, him = zone.pool.shape[2], steps.female, steps.female
    for sex in range(zone.pool.shape[1]):
        him = sex if sex != steps.female and _left(zone, role, sex) else him
    her = her if _left(zone, role, her) else him
    if her == him and _left(zone, role, her) < 2:
        her, him = _two_sexes_left(zone, role)
    gap, start = pick_cumulative(rng, steps.gap) - OLDEST, below(rng, years)
    gap = abs(gap) if her == him else gap
    for youngest in range(min(steps.youngest_parent[zone.compositions[home]], years - 1), -1, -1):
        for distance in range(4 * years):
            difference = gap + (distance + 1) // 2 * (1 if distance & 1 else -1)
            for turn in range(years if her != him or difference >= 0 else 0):
                age = start + turn - years * (start + turn >= years)
                suitable = age >= youngest and zone.pool[role, her, age] > 0 and 0 <= age + difference < years
                if suitable and zone.pool[role, him, age + difference] > (her == him and difference == 0):
                    seat(zone, home, role, her, age)
                    seat(zone, home, role, him, age + difference)
                    zone.mother_age[home] = age
                    return


@step
def _two_sexes_left(zone: Zone, role: int) -> tuple[int, int]:
    first = last = -1
    for sex in range(zone.pool.shape[1]):
        if _left(zone, role, sex):
            first, last = sex if first < 0 else first, sex
    return first, last


@step
def _seat_child(steps: Steps, zone: Zone, home: int, role: int, rng: np.ndarray) -> None:
    """The oldest within the limits on the gap to the mother, or else the one nearest them."""
    if _waiting(zone, role) == 0:
        _create(steps, zone, role, rng)
    oldest, youngest = zone.mother_age[home] - steps.least_gap, zone.mother_age[home] - steps.most_gap
    sexes, best_sex, best_age, least = zone.pool.shape[1], 0, 0, math.inf
    for age in range(zone.pool.shape[2] - 1, -1, -1):
        beyond = max(age - oldest, youngest - age, 0)
        for sex in range(sexes):
            if zone.pool[role, sex, age] and beyond < least:
                best_age, least = age, beyond
    best_sex = pick(rng, zone.pool[role, :, best_age])
    seat(zone, home, role, best_sex, best_age)


@kernel
def allocate(steps: Steps, zone: Zone, wanted_sizes: np.ndarray, rng: np.ndarray) -> None:
    """Households that find no couple are marked GONE. Untyped ones come last, and are filled to `wanted_sizes`."""
    homes = len(zone.compositions)
    for role in steps.roles:
        by_age = np.zeros(homes, np.int64)
        for home in range(homes):
            by_age[home] = OLDEST - zone.mother_age[home] if steps.kin[role] == CHILD else 0
        for home in grouped(by_age, OLDEST + 1)[0]:
            composition = zone.compositions[home]
            if composition == GONE or not steps.typed[composition]:
                continue
            needed = steps.required[composition, role]
            if steps.kin[role] == COUPLE and needed >= 2:
                if _waiting(zone, role) == 0:
                    zone.compositions[home] = GONE
                    zone.tallies[DROPPED_HOUSEHOLDS] += 1
                    continue
                if _waiting(zone, role) == 1:
                    _create(steps, zone, role, rng)
                _seat_couple(steps, zone, home, role, rng)
                needed -= 2
            for _ in range(needed):
                if steps.kin[role] == CHILD:
                    _seat_child(steps, zone, home, role, rng)
                    continue
                is_parent = steps.kin[role] <= PARENT
                sex, age = _seat_anyone(steps, zone, home, role, steps.youngest_parent[composition] * is_parent, rng)
                if is_parent and (sex == steps.female or zone.mother_age[home] == 0):
                    zone.mother_age[home] = age
    for home in range(homes):
        composition = zone.compositions[home]
        if composition != GONE and not steps.typed[composition]:
            for role in range(len(steps.kin)):
                for _ in range(steps.required[composition, role]):
                    _seat_anyone(steps, zone, home, role, 0, rng)
            while zone.sizes[home] < wanted_sizes[home]:
                _seat_anyone(steps, zone, home, pick(rng, steps.is_open[composition]), 0, rng)
