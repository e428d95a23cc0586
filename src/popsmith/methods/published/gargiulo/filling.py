"""Filling a zone's households from its pool, one member at a time."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import kernel, loop, step
from popsmith.fitting.draws import pick, pick_cumulative, shuffle, uniform
from popsmith.methods.published.gargiulo.inputs import NO_ROLE, Shapes
from popsmith.model.rules import OLDEST

UNKNOWN = -1


class Draws(NamedTuple):
    """Cumulative distributions, and the counts that they come from.

    `head[row]` is over age classes: a row for each type, or in the 2010 form a row for living alone and one for not.
    `child[type, mother's age]` is over years. `gap` is over the head's age less the partner's.
    `beside[head's age]` weighs each year for the other members of an "other" household, and is not cumulative.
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
    beside: np.ndarray


class Homes(NamedTuple):
    """A seat's age is UNKNOWN until it is filled; so is a household's type in the 2010 form."""

    starts: np.ndarray
    types: np.ndarray
    ages: np.ndarray
    roles: np.ndarray


@step
def _take(pool: np.ndarray, homes: Homes, seat: int, age: int, role: int) -> bool:
    if age < 0 or age >= len(pool) or pool[age] == 0:
        return False
    pool[age] -= 1
    homes.ages[seat], homes.roles[seat] = age, role
    return True


@step
def _type_given_head(shapes: Shapes, draws: Draws, size: int, age_class: int, work: np.ndarray, rng: np.ndarray) -> int:
    """Couple or lone parent goes by the head's age alone. The size then tells whether a couple has children."""
    couples = fitting_couples = 0.0
    for kind in range(len(work)):
        possible = shapes.least[kind] <= size <= shapes.most[kind] and kind != shapes.complex
        work[kind] = draws.heads[kind, age_class] if possible else 0.0
        if shapes.partner[kind] != NO_ROLE:
            work[kind] += 1e-9 * possible
            couples, fitting_couples = couples + draws.heads[kind, age_class], fitting_couples + work[kind]
    for kind in range(len(work)):
        if shapes.partner[kind] != NO_ROLE and work[kind] > 0:
            work[kind] *= couples / fitting_couples
    return pick(rng, work)


@step
def _attempt(
    shapes: Shapes, draws: Draws, pool: np.ndarray, homes: Homes, home: int, work: np.ndarray, rng: np.ndarray
) -> bool:
    """On failure, everyone goes back to the pool."""
    first, end, kind = homes.starts[home], homes.starts[home + 1], homes.types[home]
    age_class = pick_cumulative(rng, draws.head[kind if kind != UNKNOWN else int(end - first > 1)])
    year = pick(rng, pool[draws.class_starts[age_class] : draws.class_starts[age_class + 1]])
    kind = kind if kind != UNKNOWN or year < 0 else _type_given_head(shapes, draws, end - first, age_class, work, rng)
    if year < 0 or kind == UNKNOWN:
        return False
    mother = draws.class_starts[age_class] + year
    filled, seat = _take(pool, homes, first, mother, shapes.head[kind]), first + 1
    if shapes.partner[kind] != NO_ROLE:
        age = mother - (pick_cumulative(rng, draws.gap) - OLDEST)
        filled = 0 <= age < len(pool) and draws.adult[age] and _take(pool, homes, seat, age, shapes.partner[kind])
        mother, seat = age if draws.mother_is_partner else mother, seat + 1
    while filled and seat < end and shapes.child[kind] != NO_ROLE:
        chances = draws.child[kind, mother]
        filled = chances[-1] > 0 and _take(pool, homes, seat, pick_cumulative(rng, chances), shapes.child[kind])
        seat += 1
    for seat in range(first, first if filled else end):
        if homes.ages[seat] != UNKNOWN:
            pool[homes.ages[seat]] += 1
            homes.ages[seat] = UNKNOWN
    homes.types[home] = kind if filled else homes.types[home]
    return filled


@step
def _beside(draws: Draws, pool: np.ndarray, head: int, rng: np.ndarray) -> int:
    """The age of someone who is left, to live with a head of this age; or -1."""
    total, chosen = 0.0, -1
    for age in range(len(pool)):
        total += pool[age] * draws.beside[head, age]
    left = uniform(rng) * total
    for age in range(len(pool)):
        if pool[age] and left > 0:
            chosen, left = age, left - pool[age] * draws.beside[head, age]
    return chosen


@step
def _has_heads(draws: Draws, pool: np.ndarray, row: int) -> bool:
    for age in range(len(pool)):
        age_class = draws.class_of[age]
        if pool[age] and draws.head[row, age_class] > (draws.head[row, age_class - 1] if age_class else 0.0):
            return True
    return False


@loop
def _fill(
    shapes: Shapes,
    draws: Draws,
    pool: np.ndarray,
    homes: Homes,
    order: np.ndarray,
    trials: int,
    work: np.ndarray,
    rng: np.ndarray,
) -> int:
    """Returns how many households ran out of trials. They, and any seats that no draw fills, take the leftovers."""
    failed = 0
    for home in order:
        size, kind = homes.starts[home + 1] - homes.starts[home], homes.types[home]
        row, filled = kind if kind != UNKNOWN else int(size > 1), False
        for trial in range(trials if draws.head[row, -1] > 0 else 0):
            filled = _attempt(shapes, draws, pool, homes, home, work, rng)
            # Trials that cannot succeed need not be run.
            if filled or (trial == 8 and not _has_heads(draws, pool, row)):
                break
        if not filled:
            failed += 1
            homes.types[home] = shapes.complex if size > 1 else _first_that_fits(shapes, size)
    for home in order:
        first, end = homes.starts[home], homes.starts[home + 1]
        headless = homes.ages[first] == UNKNOWN
        for seat in range(first, end):
            if homes.ages[seat] != UNKNOWN:
                continue
            age = pick(rng, pool) if headless else _beside(draws, pool, homes.ages[first], rng)
            if _take(pool, homes, seat, age, shapes.other_role):
                if headless and homes.ages[seat] > homes.ages[first]:
                    homes.ages[first], homes.ages[seat] = homes.ages[seat], homes.ages[first]
                homes.roles[first] = shapes.head[homes.types[home]]
    return failed


@step
def _first_that_fits(shapes: Shapes, size: int) -> int:
    for kind in range(len(shapes.least)):
        if shapes.least[kind] <= size <= shapes.most[kind]:
            return kind
    return shapes.complex


@step
def _chi_square(made: np.ndarray, wanted: np.ndarray, scale: float) -> float:
    total = 0.0
    for cell in range(len(made)):
        total += (
            (made[cell] - scale * wanted[cell]) ** 2 / (scale * wanted[cell]) if scale * wanted[cell] > 1e-3 else 0.0
        )
    return total


@kernel
def _distance(shapes: Shapes, draws: Draws, homes: Homes) -> float:
    """From the distributions of heads, of children and of couples' gaps."""
    heads, children, gaps = np.zeros(draws.heads.shape), np.zeros(draws.heads.shape), np.zeros(len(draws.gap))
    couples = 0.0
    for home in range(len(homes.types)):
        first, kind = homes.starts[home], homes.types[home]
        for seat in range(first, homes.starts[home + 1]):
            if homes.ages[seat] == UNKNOWN:
                continue
            if seat == first:
                heads[kind, draws.class_of[homes.ages[seat]]] += 1
            elif homes.roles[seat] == shapes.child[kind]:
                children[kind, draws.class_of[homes.ages[seat]]] += 1
            elif homes.roles[seat] == shapes.partner[kind]:
                gaps[homes.ages[first] - homes.ages[seat] + OLDEST] += 1
                couples += 1
    distance = _chi_square(gaps, draws.gap_shares, couples)
    for kind in range(len(heads)):
        distance += _chi_square(heads[kind], draws.heads[kind], 1.0) + _chi_square(
            children[kind], draws.children[kind], 1.0
        )
    return distance


@kernel
def best_filling(
    shapes: Shapes, draws: Draws, pool: np.ndarray, empty: Homes, trials: int, repeats: int, rng: np.ndarray
) -> tuple[Homes, int]:
    """The closest of `repeats` fillings, and how many of its households ran out of trials."""
    best, least, best_failed = empty, math.inf, 0
    order, work = np.arange(len(empty.types)), np.zeros(len(shapes.head))
    for _ in range(repeats):
        homes = Homes(empty.starts, empty.types.copy(), empty.ages.copy(), empty.roles.copy())
        shuffle(rng, order)
        failed = _fill(shapes, draws, pool.copy(), homes, order, trials, work, rng)
        distance = _distance(shapes, draws, homes)
        if distance < least:
            best, least, best_failed = homes, distance, failed
    return best, best_failed
