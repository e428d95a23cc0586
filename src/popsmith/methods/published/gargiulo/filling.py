"""Fills a zone's households from its pool of persons, one member at a time, by rejection sampling."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import kernel, loop, step
from popsmith.fitting.draws import pick, pick_cumulative, shuffle, uniform
from popsmith.methods.published.gargiulo.inputs import NO_ROLE, TypeLayouts
from popsmith.model.rules import OLDEST

UNKNOWN = -1


class Distributions(NamedTuple):
    """The cumulative distributions that members are drawn from, and the counts that they come from.

    `head[row]` is over age classes. It has a row for each type, or in the 2010 form a row for living alone and one for
    not. `child[type, mother's age]` is over years. `gap` is over the head's age minus the partner's.
    `other_member_weights[head's age]` weights each year for the other members of an "other" household, and is not
    cumulative.
    """

    head: np.ndarray
    child: np.ndarray
    gap: np.ndarray
    heads: np.ndarray
    children: np.ndarray
    gap_shares: np.ndarray
    class_starts: np.ndarray
    class_of: np.ndarray
    adult: np.ndarray
    mother_is_partner: bool
    other_member_weights: np.ndarray


class Households(NamedTuple):
    """A zone's households. `ages` and `roles` are by slot, and `starts` has each household's first slot.

    A slot's age is UNKNOWN until it is filled, and so is a household's type in the 2010 form.
    """

    starts: np.ndarray
    types: np.ndarray
    ages: np.ndarray
    roles: np.ndarray


@step
def _take_from_pool(pool: np.ndarray, households: Households, slot: int, age: int, role: int) -> bool:
    """Moves a person of this age from the pool into the slot. Returns False if the pool has none."""
    if age < 0 or age >= len(pool) or pool[age] == 0:
        return False
    pool[age] -= 1
    households.ages[slot], households.roles[slot] = age, role
    return True


@step
def _type_given_head(
    layouts: TypeLayouts, distributions: Distributions, size: int, age_class: int, work: np.ndarray, rng: np.ndarray
) -> int:
    """Draws a household type, for the 2010 form.

    The head's age alone decides between a couple and a lone parent. The size then says whether a couple has children.
    """
    couples = fitting_couples = 0.0
    for household_type in range(len(work)):
        possible = (
            layouts.min_size[household_type] <= size <= layouts.max_size[household_type]
            and household_type != layouts.leftover_type
        )
        work[household_type] = distributions.heads[household_type, age_class] if possible else 0.0
        if layouts.partner[household_type] != NO_ROLE:
            work[household_type] += 1e-9 * possible
            couples, fitting_couples = (
                couples + distributions.heads[household_type, age_class],
                fitting_couples + work[household_type],
            )
    for household_type in range(len(work)):
        if layouts.partner[household_type] != NO_ROLE and work[household_type] > 0:
            work[household_type] *= couples / fitting_couples
    return pick(rng, work)


@step
def _attempt(
    layouts: TypeLayouts,
    distributions: Distributions,
    pool: np.ndarray,
    households: Households,
    household: int,
    work: np.ndarray,
    rng: np.ndarray,
) -> bool:
    """Tries once to draw a head, a partner and children. On failure, returns False and puts them back in the pool."""
    first, end, household_type = (
        households.starts[household],
        households.starts[household + 1],
        households.types[household],
    )
    age_class = pick_cumulative(
        rng, distributions.head[household_type if household_type != UNKNOWN else int(end - first > 1)]
    )
    year = pick(rng, pool[distributions.class_starts[age_class] : distributions.class_starts[age_class + 1]])
    household_type = (
        household_type
        if household_type != UNKNOWN or year < 0
        else _type_given_head(layouts, distributions, end - first, age_class, work, rng)
    )
    if year < 0 or household_type == UNKNOWN:
        return False
    mother = distributions.class_starts[age_class] + year
    filled, slot = _take_from_pool(pool, households, first, mother, layouts.head[household_type]), first + 1
    if layouts.partner[household_type] != NO_ROLE:
        age = mother - (pick_cumulative(rng, distributions.gap) - OLDEST)
        filled = (
            0 <= age < len(pool)
            and distributions.adult[age]
            and _take_from_pool(pool, households, slot, age, layouts.partner[household_type])
        )
        mother, slot = age if distributions.mother_is_partner else mother, slot + 1
    while filled and slot < end and layouts.child[household_type] != NO_ROLE:
        cumulative = distributions.child[household_type, mother]
        filled = cumulative[-1] > 0 and _take_from_pool(
            pool, households, slot, pick_cumulative(rng, cumulative), layouts.child[household_type]
        )
        slot += 1
    for slot in range(first, first if filled else end):
        if households.ages[slot] != UNKNOWN:
            pool[households.ages[slot]] += 1
            households.ages[slot] = UNKNOWN
    households.types[household] = household_type if filled else households.types[household]
    return filled


@step
def _draw_other_member_age(distributions: Distributions, pool: np.ndarray, head_age: int, rng: np.ndarray) -> int:
    """Draws the age of a person in the pool to live with a head of this age. Returns -1 if the pool is empty."""
    total, chosen = 0.0, -1
    for age in range(len(pool)):
        total += pool[age] * distributions.other_member_weights[head_age, age]
    left = uniform(rng) * total
    for age in range(len(pool)):
        if pool[age] and left > 0:
            chosen, left = age, left - pool[age] * distributions.other_member_weights[head_age, age]
    return chosen


@step
def _has_heads(distributions: Distributions, pool: np.ndarray, row: int) -> bool:
    """Whether the pool still has a person who could be drawn from this row of the heads' distribution."""
    for age in range(len(pool)):
        age_class = distributions.class_of[age]
        if pool[age] and distributions.head[row, age_class] > (
            distributions.head[row, age_class - 1] if age_class else 0.0
        ):
            return True
    return False


@loop
def _fill(
    layouts: TypeLayouts,
    distributions: Distributions,
    pool: np.ndarray,
    households: Households,
    order: np.ndarray,
    trials: int,
    work: np.ndarray,
    rng: np.ndarray,
) -> int:
    """Fills the households in `order`, and returns how many of them ran out of trials.

    Those households, and any slots that no draw fills, take the persons who are left over.
    """
    failed = 0
    for household in order:
        size, household_type = (
            households.starts[household + 1] - households.starts[household],
            households.types[household],
        )
        row, filled = household_type if household_type != UNKNOWN else int(size > 1), False
        for trial in range(trials if distributions.head[row, -1] > 0 else 0):
            filled = _attempt(layouts, distributions, pool, households, household, work, rng)
            # Trials that cannot succeed need not be run.
            if filled or (trial == 8 and not _has_heads(distributions, pool, row)):
                break
        if not filled:
            failed += 1
            households.types[household] = layouts.leftover_type if size > 1 else _first_type_of_size(layouts, size)
    for household in order:
        first, end = households.starts[household], households.starts[household + 1]
        headless = households.ages[first] == UNKNOWN
        for slot in range(first, end):
            if households.ages[slot] != UNKNOWN:
                continue
            age = (
                pick(rng, pool)
                if headless
                else _draw_other_member_age(distributions, pool, households.ages[first], rng)
            )
            if _take_from_pool(pool, households, slot, age, layouts.other_role):
                if headless and households.ages[slot] > households.ages[first]:
                    households.ages[first], households.ages[slot] = households.ages[slot], households.ages[first]
                households.roles[first] = layouts.head[households.types[household]]
    return failed


@step
def _first_type_of_size(layouts: TypeLayouts, size: int) -> int:
    for household_type in range(len(layouts.min_size)):
        if layouts.min_size[household_type] <= size <= layouts.max_size[household_type]:
            return household_type
    return layouts.leftover_type


@step
def _chi_square(made: np.ndarray, wanted: np.ndarray, scale: float) -> float:
    total = 0.0
    for cell in range(len(made)):
        total += (
            (made[cell] - scale * wanted[cell]) ** 2 / (scale * wanted[cell]) if scale * wanted[cell] > 1e-3 else 0.0
        )
    return total


@kernel
def _distance(layouts: TypeLayouts, distributions: Distributions, households: Households) -> float:
    """Returns the chi-square distance from the target distributions of heads, children and couples' age gaps."""
    heads, children, gaps = (
        np.zeros(distributions.heads.shape),
        np.zeros(distributions.heads.shape),
        np.zeros(len(distributions.gap)),
    )
    couples = 0.0
    for household in range(len(households.types)):
        first, household_type = households.starts[household], households.types[household]
        for slot in range(first, households.starts[household + 1]):
            if households.ages[slot] == UNKNOWN:
                continue
            if slot == first:
                heads[household_type, distributions.class_of[households.ages[slot]]] += 1
            elif households.roles[slot] == layouts.child[household_type]:
                children[household_type, distributions.class_of[households.ages[slot]]] += 1
            elif households.roles[slot] == layouts.partner[household_type]:
                gaps[households.ages[first] - households.ages[slot] + OLDEST] += 1
                couples += 1
    distance = _chi_square(gaps, distributions.gap_shares, couples)
    for household_type in range(len(heads)):
        distance += _chi_square(heads[household_type], distributions.heads[household_type], 1.0) + _chi_square(
            children[household_type], distributions.children[household_type], 1.0
        )
    return distance


@kernel
def best_filling(
    layouts: TypeLayouts,
    distributions: Distributions,
    pool: np.ndarray,
    empty: Households,
    trials: int,
    repeats: int,
    rng: np.ndarray,
) -> tuple[Households, int]:
    """Returns the closest of `repeats` fillings, and how many of its households ran out of trials."""
    best, best_distance, best_failed = empty, math.inf, 0
    order, work = np.arange(len(empty.types)), np.zeros(len(layouts.head))
    for _ in range(repeats):
        households = Households(empty.starts, empty.types.copy(), empty.ages.copy(), empty.roles.copy())
        shuffle(rng, order)
        failed = _fill(layouts, distributions, pool.copy(), households, order, trials, work, rng)
        distance = _distance(layouts, distributions, households)
        if distance < best_distance:
            best, best_distance, best_failed = households, distance, failed
    return best, best_failed
