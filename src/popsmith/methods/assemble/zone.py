"""One zone, from its solution to its households."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner
from popsmith.methods.assemble.age_assignment import give_age_classes, give_years
from popsmith.methods.assemble.arrangement import Arrangement, arrangement_of
from popsmith.methods.assemble.lookup import Lookup
from popsmith.methods.assemble.matching import match
from popsmith.methods.assemble.pair_balancing import even_out
from popsmith.methods.assemble.program import Program
from popsmith.methods.assemble.relaxation import Relaxation
from popsmith.methods.assemble.repair import UNBREAKABLE, repair, repair_relations
from popsmith.methods.assemble.slots import People, seat
from popsmith.methods.assemble.swapping import Sweep, arrange
from popsmith.methods.assemble.tally import Prices
from popsmith.methods.assemble.tendencies import Ages

PASSING_BREACH = 15.0
"""The penalty of a broken age rule while persons are still changing places."""

_SMALL_ZONE = 200
"""A zone of fewer persons gets as many tries as one of this size, since it has fewer good matches to find."""

_LARGE_ZONE = 2000
"""From this size, a household that still breaks the age rule has more likely been unlucky than has no match."""

_EVERYONE = Sweep(exchanges=2.0, changes=1.0, breach_price=PASSING_BREACH, calm=0.0)
_RELATED = Sweep(exchanges=200.0, changes=0.0, breach_price=PASSING_BREACH, calm=0.0, only_further_relations=True)
_ILL_SUITED = Sweep(exchanges=50.0, changes=0.0, breach_price=PASSING_BREACH, calm=1.8)
_BROKEN = Sweep(exchanges=150.0, changes=0.0, breach_price=3 * PASSING_BREACH, calm=3.5)
_STUBBORN = Sweep(exchanges=1000.0, changes=0.0, breach_price=3 * PASSING_BREACH, calm=6.0)
_REPAIRED = Sweep(exchanges=0.0, changes=1.0, breach_price=UNBREAKABLE, calm=0.0)
_EVENING_TRIES = 12
"""These trade time for closer age gaps."""


class Model(NamedTuple):
    """What all zones share."""

    program: Program
    relaxation: Relaxation
    lookup: Lookup
    ages: Ages
    pair_penalties: np.ndarray


@inner
def peopled(
    model: Model,
    households: np.ndarray,
    members: np.ndarray,
    same_sex: tuple[float, int],
    prices: Prices,
    rng: np.ndarray,
) -> tuple[People, np.ndarray]:
    """Returns the solution's persons in their seats, and the zone's pyramid."""
    people = seat(model.program, households, members, same_sex, rng)
    if model.lookup.age_grid >= 0:
        give_age_classes(model.lookup, people, prices, rng)
    pyramid = give_years(model.ages, people, rng)
    match(model.lookup, model.ages, people, rng)
    return people, pyramid


@inner
def arranged(
    model: Model, people: People, prices: Prices, pyramid: np.ndarray, effort: float, rng: np.ndarray
) -> Arrangement:
    lookup, ages = model.lookup, model.ages
    state = arrangement_of(lookup, ages, people, prices, pyramid)
    tries = effort * max(1.0, _SMALL_ZONE / (len(people.age) + 1))
    has_further_relations = False
    for in_context in ages.relations.in_context:
        has_further_relations |= in_context
    for sweep in (_EVERYONE, _RELATED, _ILL_SUITED, _BROKEN, _STUBBORN, _REPAIRED):
        if sweep.exchanges == _STUBBORN.exchanges and len(people.age) < _LARGE_ZONE:
            continue
        if sweep.only_further_relations and not has_further_relations:
            continue
        if sweep.breach_price == UNBREAKABLE:
            repair(lookup, ages, people, state)
            repair_relations(lookup, ages, people, state, rng)
        arrange(lookup, ages, people, state, sweep, tries, rng)
    for children, penalties in enumerate(model.pair_penalties):
        even_out(lookup, ages, people, state, penalties, bool(children), math.ceil(_EVENING_TRIES * tries), rng)
    return state
