"""One zone, from its targets to its households.

Its stages are three kernels, as every call from Python takes the GIL, for which the other workers may have to wait.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from popsmith.fitting.compiled import kernel
from popsmith.fitting.draws import stream
from popsmith.methods.assemble.arrangement import Arrangement, arrangement_of
from popsmith.methods.assemble.arranging import Sweep, arrange
from popsmith.methods.assemble.evening import even_out
from popsmith.methods.assemble.lookup import Lookup
from popsmith.methods.assemble.matching import match
from popsmith.methods.assemble.program import Program
from popsmith.methods.assemble.relaxation import Relaxation, Zone
from popsmith.methods.assemble.repair import UNBREAKABLE, repair
from popsmith.methods.assemble.seating import People, seat
from popsmith.methods.assemble.solution import CHANGES, Solution
from popsmith.methods.assemble.solving import solved
from popsmith.methods.assemble.tally import Prices, Tally
from popsmith.methods.assemble.tendencies import Ages
from popsmith.methods.assemble.years import give_age_classes, give_years

PASSING_BREACH = 15.0
"""The penalty of a broken age rule while persons are still changing places."""

_SMALL_ZONE = 200
"""A zone of fewer persons gets as many tries as one of this size, since it has fewer good matches to find."""

_LARGE_ZONE = 2000
"""From this size, a household that still breaks the age rule has more likely been unlucky than has no match."""

_EVERYONE = Sweep(exchanges=2.0, changes=1.0, breach_price=PASSING_BREACH, calm=0.0)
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


@kernel
def peopled(
    model: Model, solution: Solution, same_sex_share: float, prices: Prices, rng: np.ndarray
) -> tuple[People, np.ndarray]:
    """Returns the solution's persons in their seats, and the zone's pyramid."""
    people = seat(model.program, solution, same_sex_share, rng)
    if model.lookup.age_grid >= 0:
        give_age_classes(model.lookup, people, prices, rng)
    pyramid = give_years(model.ages, people, rng)
    match(model.lookup, model.ages, people, rng)
    return people, pyramid


@kernel
def arranged(
    model: Model, people: People, prices: Prices, pyramid: np.ndarray, effort: float, rng: np.ndarray
) -> Arrangement:
    lookup, ages = model.lookup, model.ages
    state = arrangement_of(lookup, ages, people, prices, pyramid)
    tries = effort * max(1.0, _SMALL_ZONE / (len(people.age) + 1))
    for sweep in (_EVERYONE, _ILL_SUITED, _BROKEN, _STUBBORN, _REPAIRED):
        if sweep.exchanges == _STUBBORN.exchanges and len(people.age) < _LARGE_ZONE:
            continue
        if sweep.breach_price == UNBREAKABLE:
            repair(lookup, ages, people, state)
        arrange(lookup, ages, people, state, sweep, tries, rng)
    for children, penalties in enumerate(model.pair_penalties):
        even_out(lookup, ages, people, state, penalties, bool(children), math.ceil(_EVENING_TRIES * tries), rng)
    return state


def rehearse(model: Model) -> None:
    """Seats and arranges a zone of nobody."""
    program, prices = model.program, Prices(*np.zeros((4, model.lookup.forbidden + 1)))
    none = np.zeros(len(program.kind_size) + len(program.option_codes) + len(program.group_seats) + CHANGES, np.int64)
    arrays: dict[str, Any] = dict.fromkeys(Solution._fields, none) | dict.fromkeys(
        ("journal", "seats"), np.array([none])
    )
    arrays["tally"] = Tally(np.zeros(0), none, none, none)
    people, pyramid = peopled(model, Solution(**arrays), 0.0, prices, stream(0))
    arranged(model, people, prices, pyramid, 1.0, stream(0))


def assemble_zone(
    model: Model, zone: Zone, prices: Prices, effort: float, rng: np.ndarray
) -> tuple[tuple[np.ndarray, ...], np.ndarray, bool]:
    """Returns (kinds, sizes, codes, ages), the count of each cell, and whether more effort would help."""
    program = model.program
    solution, unfinished = solved(program, model.relaxation, zone, prices, effort, rng)
    people, pyramid = peopled(model, solution, zone.same_sex_share, prices, rng)
    state = arranged(model, people, prices, pyramid, effort, rng)
    sound = state.penalty < UNBREAKABLE
    kinds, seated = people.kinds[sound], sound[people.home]
    counts = np.bincount(state.cells[seated].ravel(), minlength=len(prices.target))[: len(program.merged)]
    counts += np.bincount(program.kind_cells[kinds].ravel(), minlength=len(program.one_sided))[program.merged]
    return (kinds, program.kind_size[kinds], people.codes[seated], people.age[seated]), counts, unfinished
