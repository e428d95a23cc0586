"""Giving persons the attributes that the solution left out, and ages in whole years."""

import math

import numpy as np

from popsmith.fitting.compiled import inner, kernel, step
from popsmith.fitting.draws import GOLDEN, pick, pick_at, shuffle, uniform
from popsmith.methods.assemble.lookup import Lookup, cell_in, is_allowed
from popsmith.methods.assemble.seating import People
from popsmith.methods.assemble.tally import Prices
from popsmith.methods.assemble.tendencies import Ages
from popsmith.methods.space import AGE, ROLE


@step
def _set_codes(lookup: Lookup, deal: int, codes: np.ndarray, person: int, combination: int) -> None:
    for axis in range(codes.shape[1]):
        if lookup.deals[deal, 2 + axis]:
            if combination < lookup.lengths[axis]:
                codes[person, axis], combination = combination, 0
            else:
                codes[person, axis] = combination % lookup.lengths[axis]
                combination //= lookup.lengths[axis]


@step
def _appeal(prices: Prices, left: np.ndarray, cell: int) -> float:
    """Cells that are short fill first, then those with no target, and only then do cells overflow."""
    if prices.over[cell] == 0:
        return 1e-4
    return left[cell] if left[cell] >= 0.5 else 1e-8 * (prices.target[cell] + 1e-4) + 1e-6 * max(left[cell], 0.0)


@inner
def deal(lookup: Lookup, people: People, prices: Prices, early: bool, rng: np.ndarray) -> None:
    order, left = np.zeros(len(people.home), np.int64), np.zeros(len(prices.target))
    for place in range(len(order)):
        order[place] = place
    for cell in range(len(left)):
        left[cell] = prices.target[cell]
    for row in range(len(lookup.deals)):
        if lookup.deals[row, 1] != early:
            continue
        grid, combinations = lookup.deals[row, 0], 1
        for axis in range(len(lookup.lengths)):
            combinations *= lookup.lengths[axis] if lookup.deals[row, 2 + axis] else 1
        weights = np.zeros(combinations)
        shuffle(rng, order)
        points = np.zeros(lookup.pool.size * lookup.lengths[AGE])
        for sort in range(len(points)):
            points[sort] = uniform(rng)
        for place in range(len(order)):
            person = order[place]
            context = people.context[person]
            for combination in range(combinations):
                _set_codes(lookup, row, people.codes, person, combination)
                weight = _appeal(prices, left, cell_in(lookup, grid, context, people.codes, person))
                if early:
                    weight *= lookup.class_share[people.codes[person, AGE]] * is_allowed(
                        lookup, context, people.codes, person
                    )
                weights[combination] = weight
            # Each sort of seat steps evenly through the labels, so that chance ties none of them to a role or a type.
            sort = (context * lookup.pool.shape[1] + people.codes[person, ROLE]) * lookup.lengths[AGE]
            sort += 0 if early else people.codes[person, AGE]
            points[sort] = (points[sort] + GOLDEN) % 1
            _set_codes(lookup, row, people.codes, person, pick_at(points[sort], weights))
            left[cell_in(lookup, grid, context, people.codes, person)] -= 1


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
        bend[index] = math.log((by_class[index] + 3) / (total * base + 3))
    pyramid = np.zeros(len(ages.pyramid))
    for year in range(len(pyramid)):
        own = ages.class_of[year]
        middle = (starts[own] + starts[own + 1] - 1) / 2
        other = min(own + 1, classes - 1) if year > middle else max(own - 1, 0)
        distance = abs((starts[other] + starts[other + 1] - 1) / 2 - middle)
        # A sharp peak stays in its own band: its neighbours lean towards it only so far.
        slope = min(max((bend[other] - bend[own]) / max(distance, 1.0), -0.1), 0.1)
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
