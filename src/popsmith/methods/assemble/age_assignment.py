"""Assigns each person an age class, where the solution left age out, and then an age in whole years."""

import math

import numpy as np

from popsmith.fitting.compiled import inner, kernel, step, tight_step
from popsmith.fitting.draws import GOLDEN, pick, pick_at, shuffle, uniform
from popsmith.methods.assemble.lookup import Lookup, cell_in, flat_index_in
from popsmith.methods.assemble.slots import People
from popsmith.methods.assemble.tally import Prices
from popsmith.methods.assemble.tendencies import Ages
from popsmith.methods.common.space import AGE, ROLE

_TINY_WEIGHT = 1e-4
_PSEUDOCOUNT = 3
"""Added to each age class when a zone's pyramid is estimated, so that noise in a small zone has little effect."""

_MAX_LOG_GRADIENT = 0.1
"""The limit on the log adjustment per year, so that a sharp peak in one band tilts its neighbours only slightly."""


@tight_step
def _cell_weight(prices: Prices, remaining: np.ndarray, cell: int) -> float:
    """Returns a cell's sampling weight. Cells below target fill first, then those with no target, then full ones."""
    if prices.over[cell] == 0:
        return _TINY_WEIGHT
    return remaining[cell] if remaining[cell] >= 0.5 else _TINY_WEIGHT**2 * (prices.target[cell] + _TINY_WEIGHT)


@tight_step
def _weigh_classes(
    lookup: Lookup, people: People, prices: Prices, remaining: np.ndarray, person: int, weights: np.ndarray
) -> None:
    """Fills `weights` with each age class's sampling weight. The person's age code must be 0 on entry."""
    table, rules = lookup.age_grid, len(lookup.strides) - 1
    in_table = flat_index_in(lookup, table, people.context[person], people.codes, person)
    in_rules = flat_index_in(lookup, rules, people.context[person], people.codes, person)
    for age_class in range(len(weights)):
        cell_weight = _cell_weight(prices, remaining, lookup.cells[in_table + age_class * lookup.strides[table, AGE]])
        allowed = lookup.cells[in_rules + age_class * lookup.strides[rules, AGE]] != lookup.forbidden
        weights[age_class] = cell_weight * lookup.class_share[age_class] * allowed


@inner
def assign_age_classes(lookup: Lookup, people: People, prices: Prices, rng: np.ndarray) -> None:
    """Draws each person's age class from what remains of the age table, taking persons in random order."""
    order, remaining = np.zeros(len(people.household), np.int64), np.zeros(len(prices.target))
    weights, points = np.zeros(lookup.lengths[AGE]), np.zeros(lookup.pools.shape[1:])
    for position in range(len(order)):
        order[position] = position
    for cell in range(len(remaining)):
        remaining[cell] = prices.target[cell]
    shuffle(rng, order)
    for position in range(len(order)):
        person = order[position]
        context, role = people.context[person], people.codes[person, ROLE]
        people.codes[person, AGE] = 0
        _weigh_classes(lookup, people, prices, remaining, person, weights)
        # Each context and role uses a golden-ratio sequence, so that noise does not associate it with an age class.
        points[context, role] = ((points[context, role] or uniform(rng)) + GOLDEN) % 1
        people.codes[person, AGE] = pick_at(points[context, role], weights)
        remaining[cell_in(lookup, lookup.age_grid, context, people.codes, person)] -= 1


@kernel
def smooth_pyramid(ages: Ages, by_class: np.ndarray) -> np.ndarray:
    """Returns the base pyramid, tilted log-linearly between class midpoints to follow a zone's counts by class."""
    starts, classes = ages.class_starts, len(by_class)
    total = 0.0
    for count in by_class:
        total += count
    log_ratio = np.zeros(classes)
    for index in range(classes):
        base = 0.0
        for year in range(starts[index], starts[index + 1]):
            base += ages.pyramid[year]
        log_ratio[index] = math.log((by_class[index] + _PSEUDOCOUNT) / (total * base + _PSEUDOCOUNT))
    pyramid = np.zeros(len(ages.pyramid))
    for year in range(len(pyramid)):
        age_class = ages.class_of[year]
        middle = (starts[age_class] + starts[age_class + 1] - 1) / 2
        neighbour = min(age_class + 1, classes - 1) if year > middle else max(age_class - 1, 0)
        distance = abs((starts[neighbour] + starts[neighbour + 1] - 1) / 2 - middle)
        gradient = min(
            max((log_ratio[neighbour] - log_ratio[age_class]) / max(distance, 1.0), -_MAX_LOG_GRADIENT),
            _MAX_LOG_GRADIENT,
        )
        pyramid[year] = ages.pyramid[year] * math.exp(gradient * abs(year - middle))
    return pyramid


@step
def draw_year(ages: Ages, pyramid: np.ndarray, age_class: int, rng: np.ndarray) -> int:
    """Draws an age in years within the class, in proportion to the pyramid."""
    first = ages.class_starts[age_class]
    return first + max(pick(rng, pyramid[first : ages.class_starts[age_class + 1]]), 0)


@inner
def assign_years(ages: Ages, people: People, rng: np.ndarray) -> np.ndarray:
    """Draws each person's age in years within their class, and returns the zone's smoothed pyramid."""
    by_class = np.zeros(len(ages.class_starts) - 1)
    for person in range(len(people.age)):
        by_class[people.codes[person, AGE]] += 1
    pyramid = smooth_pyramid(ages, by_class)
    for person in range(len(people.age)):
        people.age[person] = draw_year(ages, pyramid, people.codes[person, AGE], rng)
    return pyramid
