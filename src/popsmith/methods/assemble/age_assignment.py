"""Giving persons an age class where the solution left it out, and an age in whole years."""

import math

import numpy as np

from popsmith.fitting.compiled import inner, kernel, step, tight_step
from popsmith.fitting.draws import GOLDEN, pick, pick_at, shuffle, uniform
from popsmith.methods.assemble.lookup import Lookup, cell_in, place_in
from popsmith.methods.assemble.slots import People
from popsmith.methods.assemble.tally import Prices
from popsmith.methods.assemble.tendencies import Ages
from popsmith.methods.common.space import AGE, ROLE

_TRACE = 1e-4
_LEAST_COUNT = 3
"""Added to every age class when a zone's pyramid is bent, so that chance in a small one bends it little."""

_STEEPEST_BEND = 0.1
"""Per year, in logarithms. A sharp peak stays in its own band: its neighbours lean towards it only so far."""


@tight_step
def _appeal(prices: Prices, left: np.ndarray, cell: int) -> float:
    """Cells that are short fill first, then those with no target, and only then do cells overflow."""
    if prices.over[cell] == 0:
        return _TRACE
    return left[cell] if left[cell] >= 0.5 else _TRACE**2 * (prices.target[cell] + _TRACE)


@tight_step
def _weigh_classes(
    lookup: Lookup, people: People, prices: Prices, left: np.ndarray, person: int, weights: np.ndarray
) -> None:
    """For a person who is in the first class for now."""
    table, rules = lookup.age_grid, len(lookup.strides) - 1
    in_table = place_in(lookup, table, people.context[person], people.codes, person)
    in_rules = place_in(lookup, rules, people.context[person], people.codes, person)
    for age_class in range(len(weights)):
        appeal = _appeal(prices, left, lookup.cells[in_table + age_class * lookup.strides[table, AGE]])
        allowed = lookup.cells[in_rules + age_class * lookup.strides[rules, AGE]] != lookup.forbidden
        weights[age_class] = appeal * lookup.class_share[age_class] * allowed


@inner
def give_age_classes(lookup: Lookup, people: People, prices: Prices, rng: np.ndarray) -> None:
    order, left = np.zeros(len(people.home), np.int64), np.zeros(len(prices.target))
    weights, points = np.zeros(lookup.lengths[AGE]), np.zeros(lookup.pools.shape[1:])
    for place in range(len(order)):
        order[place] = place
    for cell in range(len(left)):
        left[cell] = prices.target[cell]
    shuffle(rng, order)
    for place in range(len(order)):
        person = order[place]
        context, role = people.context[person], people.codes[person, ROLE]
        people.codes[person, AGE] = 0
        _weigh_classes(lookup, people, prices, left, person, weights)
        # Each sort of seat steps evenly through the classes, so that chance ties none of them to a role or a type.
        points[context, role] = ((points[context, role] or uniform(rng)) + GOLDEN) % 1
        people.codes[person, AGE] = pick_at(points[context, role], weights)
        left[cell_in(lookup, lookup.age_grid, context, people.codes, person)] -= 1


@kernel
def smooth_pyramid(ages: Ages, by_class: np.ndarray) -> np.ndarray:
    """The base pyramid, bent smoothly from one class's middle to the next to follow a zone's own counts."""
    starts, classes = ages.class_starts, len(by_class)
    total = 0.0
    for count in by_class:
        total += count
    bend = np.zeros(classes)
    for index in range(classes):
        base = 0.0
        for year in range(starts[index], starts[index + 1]):
            base += ages.pyramid[year]
        bend[index] = math.log((by_class[index] + _LEAST_COUNT) / (total * base + _LEAST_COUNT))
    pyramid = np.zeros(len(ages.pyramid))
    for year in range(len(pyramid)):
        own = ages.class_of[year]
        middle = (starts[own] + starts[own + 1] - 1) / 2
        other = min(own + 1, classes - 1) if year > middle else max(own - 1, 0)
        distance = abs((starts[other] + starts[other + 1] - 1) / 2 - middle)
        slope = min(max((bend[other] - bend[own]) / max(distance, 1.0), -_STEEPEST_BEND), _STEEPEST_BEND)
        pyramid[year] = ages.pyramid[year] * math.exp(slope * abs(year - middle))
    return pyramid


@step
def draw_year(ages: Ages, pyramid: np.ndarray, age_class: int, rng: np.ndarray) -> int:
    first = ages.class_starts[age_class]
    return first + max(pick(rng, pyramid[first : ages.class_starts[age_class + 1]]), 0)


@inner
def give_years(ages: Ages, people: People, rng: np.ndarray) -> np.ndarray:
    """Returns the zone's pyramid."""
    by_class = np.zeros(len(ages.class_starts) - 1)
    for person in range(len(people.age)):
        by_class[people.codes[person, AGE]] += 1
    pyramid = smooth_pyramid(ages, by_class)
    for person in range(len(people.age)):
        people.age[person] = draw_year(ages, pyramid, people.codes[person, AGE], rng)
    return pyramid
