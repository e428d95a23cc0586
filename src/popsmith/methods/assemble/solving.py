"""Finds a zone's counts of households and members: solves the continuous relaxation, rounds it, and anneals."""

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

_TRIAL_SAME_SEX_PRICE = 0.3
"""A same-sex couple's price while finding how many the tables need: less than any miss, more than any tendency."""

_SAME_SEX_SPREAD = 1.0
"""By how many standard deviations any zone's tables may raise its same-sex couples above their share."""

_SAME_SEX_PER_MISS = 1.0
"""For each unit by which a zone's tables contradict each other, this many same-sex couples are put down to noise."""

_MAX_COUPLES_REPAIRED = 25
"""With more surplus same-sex couples than this, solving again is quicker than leaving them to the search."""

_OPEN_SPREAD = 2.0
"""By how many standard deviations the open band's members may exceed their mean at no cost."""

_TENDENCY_WEIGHT = 0.04
"""Small enough that no tendency outweighs a miss of one in a table."""

_TENDENCY_FACTOR = 2.0
"""In a first attempt at an exact fit, the tendencies' weight is this many times the temperature. Otherwise a small
zone's search would accept any implausible household that fits.
"""

_KIND_PRIOR_WEIGHT, _OPTION_PRIOR_WEIGHT = 0.01, 0.02
"""How much of the prior is mixed into the continuous solution, so that the search may use what that leaves empty."""

_NEGLIGIBLE_ERROR, _NEGLIGIBLE_CELL_ERROR = 3.0, 0.25
"""How much error the continuous solution may show, in total and in one cell, where an exact fit exists.

The continuous solution prefers a few misses to an unlikely household, which the search may still find.
"""

_RETRY_ERROR_RATIO, _UNFINISHED_ERROR_RATIO = 1.5, 3.0
"""Multiples of the continuous error. Above the first a zone is tried again; above the second the user is warned."""

_NOISY_ERROR, _ROUNDING_ERROR = 5.0, 15.0
"""Tables with more continuous error than the first are noisy. Rounding to integers then adds about the second."""

_UNFINISHED_PER_PERSON, _UNFINISHED_MISSES = 0.01, 10.0
_NEGLIGIBLE_PER_PERSON = 5e-4
"""Where no exact fit exists, error this far above the continuous one is not worth more moves."""

_MOVES_PER_VARIABLE, _MIN_VARIABLES, _VARIABLES_PER_PERSON, _MAX_VARIABLES = 18, 50, 4, 2000
"""These set the first attempt's moves. Rounding error grows with the variables in use, whatever the zone's size."""

_VARIABLES_PER_CELL = 20
"""Caps the variables counted, as few cells leave few misses to fix, however many variables add to them."""

_NOISY_MOVES_SHARE = 0.75
"""The share of those moves made on noisy tables. More gain little there, and a zone still far off is tried again."""

_ATTEMPTS, _MOVES_GROWTH, _CAPPED_PRICE = 3, 1.5, 1.0
_TEMPERATURES = np.array([[0.25, 0.1], [0.25, 0.13], [0.6, 0.15]])
"""The start and end temperatures of a first attempt, of a first on noisy tables, and of later ones. A higher
temperature escapes local minima, but loses the tendencies.
"""


@inner
def _misses(prices: Prices, fitted: Fitted) -> tuple[float, float]:
    """Returns the continuous solution's total miss, weighted by price and unweighted."""
    error = count = 0.0
    for cell in range(len(prices.target)):
        miss, cost = abs(fitted.cells[cell] - prices.target[cell]), miss_cost(prices, cell, fitted.cells[cell])
        if miss > _NEGLIGIBLE_CELL_ERROR and cost > 0:
            error, count = error + cost, count + miss
    return error, count


@inner
def _band_is_full(program: Program, relaxation: Relaxation, fitted: Fitted, zone: Zone) -> bool:
    """Returns whether the open band has as many members as it may, and one more would cost more than a miss."""
    households = 0.0
    for kind in range(len(fitted.households)):
        households += fitted.households[kind] * (program.kind_beyond[kind] >= 0)
    return (
        zone.open_price > _CAPPED_PRICE
        and households > 0.5
        and fitted.cells[relaxation.crowding] > -_NEGLIGIBLE_CELL_ERROR
    )


@inner
def _same_sex_couples(program: Program, relaxation: Relaxation, fitted: Fitted, zone: Zone) -> tuple[float, float]:
    """Returns how many same-sex couples the tendency expects, and how many the continuous solution has."""
    expected = needed = 0.0
    for kind in range(len(fitted.households)):
        expected += zone.same_sex_share * fitted.households[kind] * program.context_couples[program.kind_context[kind]]
    for cell in range(relaxation.first_imbalance, relaxation.cells):
        needed += abs(fitted.cells[cell]) / 2
    return expected, needed


@inner
def _tolerance(program: Program, relaxation: Relaxation, fitted: Fitted, zone: Zone, same_sex: int) -> Tolerance:
    """Returns the search's tendencies, which are centred on the continuous solution."""
    prior, kinds, options = relaxation.nesting, np.zeros(len(fitted.households)), np.zeros(len(fitted.shares))
    for kind in range(len(kinds)):
        kind_prior = math.exp(
            prior.kind_log_prior[kind] + max(program.kind_beyond[kind], 0) * math.log(zone.open_ratio)
        )
        kinds[kind] = -math.log(fitted.households[kind] + _KIND_PRIOR_WEIGHT * zone.persons * kind_prior + 1e-12)
    for option in range(len(options)):
        options[option] = -math.log(
            fitted.shares[option] + _OPTION_PRIOR_WEIGHT * math.exp(prior.option_log_prior[option])
        )
    spread = _OPEN_SPREAD * math.sqrt(zone.open_ratio) / (1 - zone.open_ratio)
    return Tolerance(kinds, options, same_sex, zone.open_mean, spread, zone.open_price, _TENDENCY_WEIGHT)


@inner
def solve_zone(
    program: Program, relaxation: Relaxation, zone: Zone, prices: Prices, effort: float, rng: np.ndarray
) -> tuple[Solution, bool]:
    """Returns the zone's solution, and whether the moves ran out while it was still far from the continuous one."""
    prices, rounding_draw, same_sex = merged_prices(program, prices), uniform(rng), 0
    for price in (_TRIAL_SAME_SEX_PRICE, SAME_SEX_PRICE):
        fitted = relax(program, relaxation, prices, zone, price)
        continuous_error, contradiction = _misses(prices, fitted)
        expected, needed = _same_sex_couples(program, relaxation, fitted, zone)
        plausible = max(expected, needed - _SAME_SEX_PER_MISS * contradiction)
        same_sex = int(plausible + _SAME_SEX_SPREAD * math.sqrt(plausible) + rounding_draw)
        if plausible > expected or needed < same_sex + _MAX_COUPLES_REPAIRED:
            break
    # Misses caused by a full open band are real, so the last attempt would lose the tendencies and gain nothing.
    open_band_error = continuous_error * _band_is_full(program, relaxation, fitted, zone)
    continuous_error *= contradiction > _NEGLIGIBLE_ERROR
    tolerance = _tolerance(program, relaxation, fitted, zone, same_sex)
    solution = empty_solution(program, prices)
    round_solution(program, relaxation.nesting, fitted, solution, rng)
    variables = program.option_cells.size / 2 + program.kind_cells.shape[1] * len(program.one_sided) / 4
    max_variables = min(_VARIABLES_PER_PERSON * zone.persons, _VARIABLES_PER_CELL * len(prices.target), _MAX_VARIABLES)
    variables = _MIN_VARIABLES + min(variables, max_variables)
    margin = 0.5 + (continuous_error > 0) * _NEGLIGIBLE_PER_PERSON * zone.persons
    noisy = continuous_error > _NOISY_ERROR
    for attempt in range(_ATTEMPTS):
        temperatures = _TEMPERATURES[2 if attempt else int(noisy)]
        share = _NOISY_MOVES_SHARE if noisy and attempt == 0 else 1.0
        moves = int(effort * share * _MOVES_PER_VARIABLE * variables * _MOVES_GROWTH**attempt)
        # Where all tables can be met, their weights only create barriers to the search. And a household added to make
        # up for a few persons is hard to remove again. So both are used only in the last attempt.
        expects_exact_fit = continuous_error == 0 and attempt < _ATTEMPTS - 1
        set_prices(solution.tally, prices, _CAPPED_PRICE if expects_exact_fit else math.inf)
        schedule = Schedule(
            moves,
            temperatures[0],
            temperatures[1],
            continuous_error + margin,
            expects_exact_fit,
            _TENDENCY_FACTOR * (expects_exact_fit and attempt == 0),
        )
        anneal(program, solution, prices, tolerance, schedule, rng)
        acceptable_error = max(_RETRY_ERROR_RATIO * continuous_error, open_band_error if attempt else 0.0)
        if error_of(solution.tally, prices) <= acceptable_error + margin + _ROUNDING_ERROR * noisy:
            break
    unfinished_error = (
        _UNFINISHED_ERROR_RATIO * continuous_error + _UNFINISHED_PER_PERSON * zone.persons + _UNFINISHED_MISSES
    )
    return solution, error_of(solution.tally, prices) > unfinished_error
