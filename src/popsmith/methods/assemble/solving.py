"""A zone's counts of households and members: solved as a continuous problem, rounded, and then repaired."""

import math

import numpy as np

from popsmith.fitting.compiled import inner
from popsmith.fitting.draws import uniform
from popsmith.fitting.nesting import Fitted
from popsmith.methods.assemble.program import Program
from popsmith.methods.assemble.relaxation import Relaxation, Zone, relax
from popsmith.methods.assemble.rounding import round_solution
from popsmith.methods.assemble.search import Schedule, anneal
from popsmith.methods.assemble.solution import SAME_SEX_PRICE, Solution, Tolerance, empty_solution, merged_prices
from popsmith.methods.assemble.tally import Prices, error_of, miss_cost, set_prices

_OPEN_MINDED_PRICE = 0.3
"""Of a same-sex couple while asking how many the tables need: less than any miss, and more than any tendency."""

_SAME_SEX_SPREAD = 1.0
"""By how many standard deviations any zone's tables may raise its same-sex couples above their share."""

_SAME_SEX_PER_MISS = 1.0
"""For each unit by which a zone's tables contradict each other, this many same-sex couples are put down to noise."""

_MOST_COUPLES_REPAIRED = 25
"""Past so many same-sex couples too many, solving again is quicker than leaving them to the search."""

_OPEN_SPREAD = 2.0
"""In standard deviations, how far chance may take the open band's members beyond their mean."""

_TENDENCY_WEIGHT = 0.04
"""Small enough that no tendency outweighs a miss of one in a table."""

_FAITH = 2.0
"""In a first, hopeful attempt, the tendencies weigh this many times the heat, or a small zone's repair would use
whichever odd household came to hand."""

_USUAL_KINDS, _USUAL_OPTIONS = 0.01, 0.02
"""How much of the prior is mixed into the continuous solution, so that the search may use what that leaves empty."""

_BLUR, _BLUR_PER_CELL = 3.0, 0.25
"""How much error the continuous solution may show, in all and in one cell, where an exact fit exists.

It leaves a few misses there rather than make an odd household, which the search may yet find.
"""

_FAR_FROM_DONE, _STUCK = 1.5, 3.0
"""Multiples of the continuous error. Past the first a zone earns another attempt, and past the second, advice."""

_NOISY, _ROUNDING = 5.0, 15.0
"""Tables with more continuous error than the first are noisy: whole households alone then add about the second."""

_STUCK_PER_PERSON, _STUCK_MISSES = 0.01, 10.0
_NEGLIGIBLE_PER_PERSON = 5e-4
"""Where no exact fit exists, error this far above the continuous one is not worth more moves."""

_MOVES_PER_VARIABLE, _FEWEST_VARIABLES, _VARIABLES_PER_PERSON, _MOST_VARIABLES = 18, 50, 4, 2000
"""The first attempt's moves. Rounding errs by the number of variables in use, whatever the zone's size."""

_VARIABLES_PER_CELL = 20
"""Few cells leave few misses to mend, however many variables add to them."""

_FIRST_SHARE = 0.75
"""Of those, where the tables are noisy. More gain little there, and a zone still far off gets further attempts."""

_ATTEMPTS, _MORE_MOVES, _HOPEFUL_PRICE = 3, 1.5, 1.0
_HEATS = np.array([[0.25, 0.1], [0.25, 0.13], [0.6, 0.15]])
"""From and to, in a first attempt, in one on noisy tables, and in later ones. Heat escapes a dead end, and
forgets the tendencies."""


@inner
def _misses(prices: Prices, fitted: Fitted) -> tuple[float, float]:
    """At their prices, and as a plain count."""
    error = count = 0.0
    for cell in range(len(prices.target)):
        miss, cost = abs(fitted.cells[cell] - prices.target[cell]), miss_cost(prices, cell, fitted.cells[cell])
        if miss > _BLUR_PER_CELL and cost > 0:
            error, count = error + cost, count + miss
    return error, count


@inner
def _band_is_full(program: Program, relaxation: Relaxation, fitted: Fitted, zone: Zone) -> bool:
    """Whether the open band has as many members as it may, and one more would cost more than a miss."""
    households = 0.0
    for kind in range(len(fitted.households)):
        households += fitted.households[kind] * (program.kind_beyond[kind] >= 0)
    return zone.open_price > _HOPEFUL_PRICE and households > 0.5 and fitted.cells[relaxation.crowding] > -_BLUR_PER_CELL


@inner
def _same_sex_couples(program: Program, relaxation: Relaxation, fitted: Fitted, zone: Zone) -> tuple[float, float]:
    """How many the tendency expects, and how many the continuous solution has."""
    expected = needed = 0.0
    for kind in range(len(fitted.households)):
        expected += zone.same_sex_share * fitted.households[kind] * program.context_couples[program.kind_context[kind]]
    for cell in range(relaxation.first_imbalance, relaxation.cells):
        needed += abs(fitted.cells[cell]) / 2
    return expected, needed


@inner
def _tolerance(program: Program, relaxation: Relaxation, fitted: Fitted, zone: Zone, same_sex: int) -> Tolerance:
    prior, kinds, options = relaxation.nesting, np.zeros(len(fitted.households)), np.zeros(len(fitted.shares))
    for kind in range(len(kinds)):
        usual = math.exp(prior.kind_log_prior[kind] + max(program.kind_beyond[kind], 0) * math.log(zone.open_ratio))
        kinds[kind] = -math.log(fitted.households[kind] + _USUAL_KINDS * zone.persons * usual + 1e-12)
    for option in range(len(options)):
        options[option] = -math.log(fitted.shares[option] + _USUAL_OPTIONS * math.exp(prior.option_log_prior[option]))
    spread = _OPEN_SPREAD * math.sqrt(zone.open_ratio) / (1 - zone.open_ratio)
    return Tolerance(kinds, options, same_sex, zone.open_mean, spread, zone.open_price, _TENDENCY_WEIGHT)


@inner
def solved(
    program: Program, relaxation: Relaxation, zone: Zone, prices: Prices, effort: float, rng: np.ndarray
) -> tuple[Solution, bool]:
    """Also returns whether the moves ran out while the solution was still far from the continuous one."""
    prices, luck, same_sex = merged_prices(program, prices), uniform(rng), 0
    for price in (_OPEN_MINDED_PRICE, SAME_SEX_PRICE):
        fitted = relax(program, relaxation, prices, zone, price)
        least, contradiction = _misses(prices, fitted)
        expected, needed = _same_sex_couples(program, relaxation, fitted, zone)
        believed = max(expected, needed - _SAME_SEX_PER_MISS * contradiction)
        same_sex = int(believed + _SAME_SEX_SPREAD * math.sqrt(believed) + luck)
        if believed > expected or needed < same_sex + _MOST_COUPLES_REPAIRED:
            break
    # Misses that a full open band accounts for are no blur, and the last attempt would only forget the tendencies.
    accounted = least * _band_is_full(program, relaxation, fitted, zone)
    least *= contradiction > _BLUR
    tolerance = _tolerance(program, relaxation, fitted, zone, same_sex)
    solution = empty_solution(program, prices)
    round_solution(program, relaxation.nesting, fitted, solution, rng)
    variables = program.option_cells.size / 2 + program.kind_cells.shape[1] * len(program.one_sided) / 4
    most = min(_VARIABLES_PER_PERSON * zone.persons, _VARIABLES_PER_CELL * len(prices.target), _MOST_VARIABLES)
    variables = _FEWEST_VARIABLES + min(variables, most)
    margin = 0.5 + (least > 0) * _NEGLIGIBLE_PER_PERSON * zone.persons
    noisy = least > _NOISY
    for attempt in range(_ATTEMPTS):
        heats = _HEATS[2 if attempt else int(noisy)]
        share = _FIRST_SHARE if noisy and attempt == 0 else 1.0
        moves = int(effort * share * _MOVES_PER_VARIABLE * variables * _MORE_MOVES**attempt)
        # Where all tables can be met, their weights only raise walls. And a household added to make up for a few
        # persons is hard to be rid of. So both wait for the last attempt.
        hopeful = least == 0 and attempt < _ATTEMPTS - 1
        set_prices(solution.tally, prices, _HOPEFUL_PRICE if hopeful else math.inf)
        schedule = Schedule(moves, heats[0], heats[1], least + margin, hopeful, _FAITH * (hopeful and attempt == 0))
        anneal(program, solution, prices, tolerance, schedule, rng)
        near = max(_FAR_FROM_DONE * least, accounted if attempt else 0.0)
        if error_of(solution.tally, prices) <= near + margin + _ROUNDING * noisy:
            break
    stuck = _STUCK * least + _STUCK_PER_PERSON * zone.persons + _STUCK_MISSES
    return solution, error_of(solution.tally, prices) > stuck
