"""One zone, from its targets to its households.

Its stages are three kernels, as every call from Python takes the GIL, for which the other workers may have to wait.
"""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import kernel
from popsmith.fitting.draws import stream
from popsmith.methods.assemble.arrangement import Arrangement, arrangement_of
from popsmith.methods.assemble.arranging import arrange
from popsmith.methods.assemble.dealing import deal, give_years
from popsmith.methods.assemble.evening import even_out
from popsmith.methods.assemble.lookup import Lookup
from popsmith.methods.assemble.matching import match
from popsmith.methods.assemble.program import Program
from popsmith.methods.assemble.repair import UNBREAKABLE, repair
from popsmith.methods.assemble.search import anneal
from popsmith.methods.assemble.seating import People, seat
from popsmith.methods.assemble.solution import Solution, empty_solution, merged_prices, tolerance_of
from popsmith.methods.assemble.start import fill_solution, likely_households
from popsmith.methods.assemble.tally import Prices
from popsmith.methods.assemble.tendencies import Ages

PASSING_BREACH = 15.0
"""The penalty of a broken age rule while persons are still changing places."""

EVERYONE, PENALISED, BROKEN = 0.0, 1.8, 3.5
MOVES_PER_OPTION, MOVES_PER_PERSON = 45, 3
SAME_SEX_SPREAD = 1.0
"""By how many standard deviations a zone's tables may raise its same-sex couples above their share, free of charge."""


class Recipe(NamedTuple):
    program: Program
    lookup: Lookup
    ages: Ages
    pair_penalties: np.ndarray
    same_sex_share: float
    open_price: float
    sweeps: int


@kernel
def planned(
    recipe: Recipe, prices: Prices, persons: float, open_ratio: float, effort: float, rng: np.ndarray
) -> Solution:
    program = recipe.program
    merged = merged_prices(program, prices)
    likely = likely_households(program, merged, tolerance_of(0.0, 0, open_ratio, 0.0), persons)
    households = expected = 0.0
    for kind in range(len(likely)):
        households += likely[kind]
        expected += recipe.same_sex_share * likely[kind] * program.context_couples[program.kind_context[kind]]
    same_sex = int(expected + SAME_SEX_SPREAD * math.sqrt(expected) + int(rng[0] >> np.uint64(11)) * 2.0**-53)
    tolerance = tolerance_of(households, same_sex, open_ratio, recipe.open_price)
    solution = empty_solution(program, merged)
    fill_solution(program, solution, merged, likely, households, rng)
    variety = program.option_cells.size / 2 + program.kind_cells.shape[1] * len(program.one_sided) / 4 + 50
    moves = effort * (MOVES_PER_OPTION * min(variety, 50 + 4 * persons, 2000) + MOVES_PER_PERSON * persons)
    anneal(program, solution, tolerance, rng, int(moves))
    return solution


@kernel
def peopled(recipe: Recipe, solution: Solution, prices: Prices, rng: np.ndarray) -> tuple[People, np.ndarray]:
    """Returns the solution's persons in their seats, and the zone's pyramid."""
    people = seat(recipe.program, solution, recipe.same_sex_share, rng)
    deal(recipe.lookup, people, prices, True, rng)
    pyramid = give_years(recipe.ages, people, rng)
    match(recipe.lookup, recipe.ages, people, rng)
    deal(recipe.lookup, people, prices, False, rng)
    return people, pyramid


@kernel
def arranged(
    recipe: Recipe, people: People, prices: Prices, pyramid: np.ndarray, effort: float, rng: np.ndarray
) -> Arrangement:
    lookup, ages = recipe.lookup, recipe.ages
    state = arrangement_of(lookup, ages, people, prices, pyramid)

    def tries(usual: float) -> int:
        return math.ceil(usual * effort * max(1.0, 200 / (len(people.age) + 1)))

    plain = people.codes.shape[1] - 3
    arrange(lookup, ages, people, state, rng, tries(4 * recipe.sweeps), tries(1), PASSING_BREACH, EVERYONE)
    arrange(lookup, ages, people, state, rng, tries(40), 0, PASSING_BREACH, PENALISED)
    arrange(lookup, ages, people, state, rng, tries(60), 0, 3 * PASSING_BREACH, BROKEN)
    repair(lookup, ages, people, state)
    arrange(lookup, ages, people, state, rng, tries(1), tries(1), UNBREAKABLE, EVERYONE)
    for children, penalties in enumerate(recipe.pair_penalties):
        even_out(lookup, ages, people, state, penalties, bool(children), tries(8 * recipe.sweeps), rng)
    if plain:
        # Dealing again spreads these attributes evenly over the seats, which the exchanges had shuffled.
        deal(lookup, people, prices, False, rng)
        state = arrangement_of(lookup, ages, people, prices, pyramid)
        arrange(lookup, ages, people, state, rng, 0, tries(16 * plain), UNBREAKABLE, EVERYONE)
    return state


def rehearse(recipe: Recipe) -> None:
    """Arranges a zone of nobody."""
    none, codes = np.zeros(0, np.int64), np.zeros((0, len(recipe.lookup.lengths)), np.int32)
    nobody = People(none, np.zeros(1, np.int64), none, none, none, codes, none)
    prices = Prices(*np.zeros((4, recipe.lookup.forbidden + 1)))
    arranged(recipe, nobody, prices, recipe.ages.pyramid, 1.0, stream(0))


def assemble_zone(
    recipe: Recipe, prices: Prices, persons: float, open_ratio: float, effort: float, rng: np.ndarray
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Returns (kinds, sizes, codes, ages), and the count of each cell."""
    program = recipe.program
    solution = planned(recipe, prices, persons, open_ratio, effort, rng)
    people, pyramid = peopled(recipe, solution, prices, rng)
    state = arranged(recipe, people, prices, pyramid, effort, rng)
    sound = state.penalty < UNBREAKABLE
    seated = sound[people.home]
    counts = np.bincount(state.cells[seated].ravel(), minlength=len(prices.target))[: len(program.merged)]
    counts += np.bincount(program.kind_cells[people.kinds[sound]].ravel(), minlength=len(program.one_sided))[
        program.merged
    ]
    return (
        people.kinds[sound],
        program.kind_size[people.kinds[sound]],
        people.codes[seated],
        people.age[seated],
    ), counts
