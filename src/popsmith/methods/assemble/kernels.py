"""The two kernels that take many zones from their targets to their households, and the code that calls them.

Every call of a kernel takes the GIL, for which other workers may have to wait, so each call handles many zones. The
work is split into two kernels so that two processes can compile them at once.
"""

from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, short_loop_kernel
from popsmith.methods.assemble.arrangement import Arrangement
from popsmith.methods.assemble.program import Program
from popsmith.methods.assemble.relaxation import Relaxation, Zone
from popsmith.methods.assemble.repair import HARD_BREACH_PRICE
from popsmith.methods.assemble.slots import People
from popsmith.methods.assemble.solution import IMBALANCED
from popsmith.methods.assemble.solving import solve_zone
from popsmith.methods.assemble.tally import Prices
from popsmith.methods.assemble.zone import Model, arrange_people, make_people


class Zones(NamedTuple):
    """The fields of `Zone`, the arrays of `Prices` and a random stream, with a row for each zone."""

    persons: np.ndarray
    same_sex_share: float
    open_ratio: np.ndarray
    open_mean: np.ndarray
    open_price: float
    class_counts: np.ndarray
    prices: np.ndarray
    streams: np.ndarray


class _Solutions(NamedTuple):
    """By zone: households of each kind, members of each option, same-sex couples, and whether moves ran out."""

    households: np.ndarray
    members: np.ndarray
    same_sex: np.ndarray
    unfinished: np.ndarray


class _Output(NamedTuple):
    """The households and persons, zone after zone.

    A household `is_valid` if it breaks no age rule. `counts` has each zone's persons in valid households, by cell.
    """

    kinds: np.ndarray
    is_valid: np.ndarray
    codes: np.ndarray
    ages: np.ndarray
    counts: np.ndarray


class AssembledZones(NamedTuple):
    """`rows` has each household's zone index, kind and size, and each member's codes and age.

    `counts` is by zone and cell. `unfinished` counts zones whose moves ran out, and `left_out` dropped households.
    """

    rows: tuple[np.ndarray, ...]
    counts: np.ndarray
    unfinished: int
    left_out: int


@inner
def _prices_of(zones: Zones, zone_index: int) -> Prices:
    return Prices(
        zones.prices[zone_index, 0],
        zones.prices[zone_index, 1],
        zones.prices[zone_index, 2],
        zones.prices[zone_index, 3],
    )


@short_loop_kernel
def solve_all(program: Program, relaxation: Relaxation, zones: Zones, effort: float, solutions: _Solutions) -> None:
    """Solves each zone for its counts of households and members, and writes them into `solutions`."""
    for zone_index in range(len(zones.persons)):
        open_band = zones.open_ratio[zone_index], zones.open_mean[zone_index], zones.open_price
        zone = Zone(zones.persons[zone_index], zones.same_sex_share, *open_band, zones.class_counts[zone_index])
        solution, unfinished = solve_zone(
            program, relaxation, zone, _prices_of(zones, zone_index), effort, zones.streams[zone_index]
        )
        solutions.same_sex[zone_index], solutions.unfinished[zone_index] = solution.totals[IMBALANCED] // 2, unfinished
        for kind in range(len(solution.households)):
            solutions.households[zone_index, kind] = solution.households[kind]
        for option in range(len(solution.members)):
            solutions.members[zone_index, option] = solution.members[option]


@inner
def _copy_out(
    people: People, state: Arrangement, output: _Output, zone_index: int, household_offset: int, person_offset: int
) -> None:
    """Copies one zone's households and persons into `output`, starting at the two offsets."""
    for household in range(len(people.kinds)):
        output.kinds[household_offset + household], output.is_valid[household_offset + household] = (
            people.kinds[household],
            state.penalty[household] < HARD_BREACH_PRICE,
        )
    for person in range(len(people.age)):
        output.ages[person_offset + person] = people.age[person]
        for axis in range(people.codes.shape[1]):
            output.codes[person_offset + person, axis] = people.codes[person, axis]
        for grid in range(state.cells.shape[1]):
            output.counts[zone_index, state.cells[person, grid]] += output.is_valid[
                household_offset + people.household[person]
            ]


@short_loop_kernel
def arrange_all(model: Model, zones: Zones, solutions: _Solutions, effort: float, output: _Output) -> None:
    """Turns each zone's counts into households with members and ages, and writes them into `output`."""
    household_offset = person_offset = 0
    for zone_index in range(len(zones.persons)):
        prices, rng, couples = (
            _prices_of(zones, zone_index),
            zones.streams[zone_index],
            (zones.same_sex_share, solutions.same_sex[zone_index]),
        )
        people, pyramid = make_people(
            model, solutions.households[zone_index], solutions.members[zone_index], couples, prices, rng
        )
        _copy_out(
            people,
            arrange_people(model, people, prices, pyramid, effort, rng),
            output,
            zone_index,
            household_offset,
            person_offset,
        )
        household_offset, person_offset = household_offset + len(people.kinds), person_offset + len(people.age)


def _empty_solutions(program: Program, zones: int) -> _Solutions:
    by_variable = (
        np.zeros((zones, len(variables)), np.int64) for variables in (program.kind_size, program.option_codes)
    )
    return _Solutions(*by_variable, np.zeros(zones, np.int64), np.zeros(zones, bool))  # type: ignore[call-arg]


def _make_households(model: Model, zones: Zones, solutions: _Solutions, effort: float) -> _Output:
    """Allocates the output arrays, and calls the kernel that fills them."""
    households, persons = solutions.households.sum(), (solutions.households @ model.program.kind_size).sum()
    output = _Output(
        np.zeros(households, np.int64),
        np.zeros(households, bool),
        np.zeros((persons, model.program.option_codes.shape[1]), np.int32),
        np.zeros(persons, np.int64),
        np.zeros((len(zones.persons), zones.prices.shape[2]), np.int64),
    )
    arrange_all(model, zones, solutions, effort, output)
    return output


def warm_up(model: Model) -> None:
    """Calls the second kernel with no zones, so that it is compiled."""
    empty = np.zeros(0)
    zones = Zones(empty, 0.0, empty, empty, 0.0, np.zeros((0, 0)), np.zeros((0, 0, 0)), np.zeros((0, 1), np.uint64))
    _make_households(model, zones, _empty_solutions(model.program, 0), 1.0)


def assemble_zones(model: Model, zones: Zones, effort: float) -> AssembledZones:
    """Runs both kernels. A household that still breaks an age rule after repair is left out."""
    program, zone_count = model.program, len(zones.persons)
    solutions = _empty_solutions(program, zone_count)
    solve_all(program, model.relaxation, zones, effort, solutions)
    kinds, is_valid, codes, ages, counts = _make_households(model, zones, solutions, effort)
    household_zone = np.repeat(np.arange(zone_count), solutions.households.sum(axis=1))
    if not is_valid.all():
        np.subtract.at(solutions.households, (household_zone[~is_valid], kinds[~is_valid]), 1)
        kept = np.repeat(is_valid, program.kind_size[kinds])
        household_zone, kinds, codes, ages = household_zone[is_valid], kinds[is_valid], codes[kept], ages[kept]
    by_cell = np.zeros((zone_count, len(program.one_sided)), np.int64)
    zone_index, kind = np.nonzero(solutions.households)
    np.add.at(by_cell, (zone_index[:, None], program.kind_cells[kind]), solutions.households[zone_index, kind, None])
    counts = counts[:, : len(program.merged)] + by_cell[:, program.merged]
    return AssembledZones(
        (household_zone, kinds, program.kind_size[kinds], codes, ages),
        counts,
        int(solutions.unfinished.sum()),
        int((~is_valid).sum()),
    )
