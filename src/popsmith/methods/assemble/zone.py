"""Takes one zone from its solution to its households: fills the slots, assigns ages, then swaps and repairs."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner
from popsmith.methods.assemble.age_assignment import assign_age_classes, assign_years
from popsmith.methods.assemble.arrangement import Arrangement, arrangement_of
from popsmith.methods.assemble.lookup import Lookup
from popsmith.methods.assemble.matching import match
from popsmith.methods.assemble.pair_balancing import balance_age_pairs
from popsmith.methods.assemble.program import Program
from popsmith.methods.assemble.relaxation import Relaxation
from popsmith.methods.assemble.repair import HARD_BREACH_PRICE, repair, repair_relations
from popsmith.methods.assemble.slots import People, fill_slots
from popsmith.methods.assemble.swapping import Sweep, arrange
from popsmith.methods.assemble.tally import Prices
from popsmith.methods.assemble.tendencies import Ages

SOFT_BREACH_PRICE = 15.0
"""The penalty of a broken age rule while persons are still being swapped."""

_SMALL_ZONE = 200
"""A zone of fewer persons gets as many tries as one of this size, since it has fewer good matches to find."""

_LARGE_ZONE = 2000
"""In a zone of this many persons, a household that still breaks the age rule probably has a match not yet tried."""

_ALL_HOUSEHOLDS = Sweep(swaps=2.0, changes=1.0, breach_price=SOFT_BREACH_PRICE, threshold=0.0)
_FURTHER_RELATIONS = Sweep(
    swaps=200.0, changes=0.0, breach_price=SOFT_BREACH_PRICE, threshold=0.0, only_further_relations=True
)
_HIGH_PENALTY = Sweep(swaps=50.0, changes=0.0, breach_price=SOFT_BREACH_PRICE, threshold=1.8)
_BREACHES = Sweep(swaps=150.0, changes=0.0, breach_price=3 * SOFT_BREACH_PRICE, threshold=3.5)
_REMAINING_BREACHES = Sweep(swaps=1000.0, changes=0.0, breach_price=3 * SOFT_BREACH_PRICE, threshold=6.0)
_AFTER_REPAIR = Sweep(swaps=0.0, changes=1.0, breach_price=HARD_BREACH_PRICE, threshold=0.0)
_BALANCING_TRIES = 12
"""Higher numbers of tries, here and in the sweeps above, give more plausible age gaps and take longer."""


class Model(NamedTuple):
    """The arrays that all zones share."""

    program: Program
    relaxation: Relaxation
    lookup: Lookup
    ages: Ages
    pair_penalties: np.ndarray


@inner
def make_people(
    model: Model,
    households: np.ndarray,
    members: np.ndarray,
    same_sex: tuple[float, int],
    prices: Prices,
    rng: np.ndarray,
) -> tuple[People, np.ndarray]:
    """Returns the solution's persons, with ages and matched to slots, and the zone's age pyramid."""
    people = fill_slots(model.program, households, members, same_sex, rng)
    if model.lookup.age_grid >= 0:
        assign_age_classes(model.lookup, people, prices, rng)
    pyramid = assign_years(model.ages, people, rng)
    match(model.lookup, model.ages, people, rng)
    return people, pyramid


@inner
def arrange_people(
    model: Model, people: People, prices: Prices, pyramid: np.ndarray, effort: float, rng: np.ndarray
) -> Arrangement:
    """Improves `people` in place by sweeps of swaps, repair and pair balancing. Returns the final state."""
    lookup, ages = model.lookup, model.ages
    state = arrangement_of(lookup, ages, people, prices, pyramid)
    tries = effort * max(1.0, _SMALL_ZONE / (len(people.age) + 1))
    has_further_relations = False
    for in_context in ages.relations.in_context:
        has_further_relations |= in_context
    for sweep in (_ALL_HOUSEHOLDS, _FURTHER_RELATIONS, _HIGH_PENALTY, _BREACHES, _REMAINING_BREACHES, _AFTER_REPAIR):
        if sweep.swaps == _REMAINING_BREACHES.swaps and len(people.age) < _LARGE_ZONE:
            continue
        if sweep.only_further_relations and not has_further_relations:
            continue
        if sweep.breach_price == HARD_BREACH_PRICE:
            repair(lookup, ages, people, state)
            repair_relations(lookup, ages, people, state, rng)
        arrange(lookup, ages, people, state, sweep, tries, rng)
    for children, penalties in enumerate(model.pair_penalties):
        balance_age_pairs(
            lookup, ages, people, state, penalties, bool(children), math.ceil(_BALANCING_TRIES * tries), rng
        )
    return state
