"""Many zones at a time, from their targets to their households.

Every call of a kernel takes the GIL, for which the other workers may have to wait, so each takes all the zones. There
are two, so that two processes can compile them.
"""

from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, short_loop_kernel
from popsmith.methods.assemble.arrangement import Arrangement
from popsmith.methods.assemble.program import Program
from popsmith.methods.assemble.relaxation import Relaxation, Zone
from popsmith.methods.assemble.repair import UNBREAKABLE
from popsmith.methods.assemble.slots import People
from popsmith.methods.assemble.solution import IMBALANCED
from popsmith.methods.assemble.solving import solved
from popsmith.methods.assemble.tally import Prices
from popsmith.methods.assemble.zone import Model, arranged, peopled


class Zones(NamedTuple):
    """The fields of `Zone`, the arrays of `Prices` and a random stream, with a row for each zone."""

    persons: np.ndarray
    same_sex_share: float
    open_ratio: np.ndarray
    open_mean: np.ndarray
    open_price: float
    classes: np.ndarray
    prices: np.ndarray
    streams: np.ndarray


class _Solutions(NamedTuple):
    """By zone: households of each kind, members of each option, same-sex couples, and whether moves ran out."""

    households: np.ndarray
    members: np.ndarray
    same_sex: np.ndarray
    unfinished: np.ndarray


class _Seated(NamedTuple):
    """Households and persons, zone after zone. `counts` has each zone's persons of sound households by cell."""

    kinds: np.ndarray
    sound: np.ndarray
    codes: np.ndarray
    ages: np.ndarray
    counts: np.ndarray


class Made(NamedTuple):
    """`rows` are the households' places among the zones, their kinds and sizes, and their members' codes and ages."""

    rows: tuple[np.ndarray, ...]
    counts: np.ndarray
    unfinished: int
    left_out: int


@inner
def _prices_of(zones: Zones, at: int) -> Prices:
    return Prices(zones.prices[at, 0], zones.prices[at, 1], zones.prices[at, 2], zones.prices[at, 3])


@short_loop_kernel
def solve_all(program: Program, relaxation: Relaxation, zones: Zones, effort: float, found: _Solutions) -> None:
    for at in range(len(zones.persons)):
        open_band = zones.open_ratio[at], zones.open_mean[at], zones.open_price
        zone = Zone(zones.persons[at], zones.same_sex_share, *open_band, zones.classes[at])
        solution, unfinished = solved(program, relaxation, zone, _prices_of(zones, at), effort, zones.streams[at])
        found.same_sex[at], found.unfinished[at] = solution.totals[IMBALANCED] // 2, unfinished
        for kind in range(len(solution.households)):
            found.households[at, kind] = solution.households[kind]
        for option in range(len(solution.members)):
            found.members[at, option] = solution.members[option]


@inner
def _copy_out(people: People, state: Arrangement, seated: _Seated, at: int, homes: int, persons: int) -> None:
    """After so many `homes` and `persons` of earlier zones."""
    for home in range(len(people.kinds)):
        seated.kinds[homes + home], seated.sound[homes + home] = people.kinds[home], state.penalty[home] < UNBREAKABLE
    for person in range(len(people.age)):
        seated.ages[persons + person] = people.age[person]
        for axis in range(people.codes.shape[1]):
            seated.codes[persons + person, axis] = people.codes[person, axis]
        for grid in range(state.cells.shape[1]):
            seated.counts[at, state.cells[person, grid]] += seated.sound[homes + people.home[person]]


@short_loop_kernel
def seat_all(model: Model, zones: Zones, found: _Solutions, effort: float, seated: _Seated) -> None:
    homes = persons = 0
    for at in range(len(zones.persons)):
        prices, rng, couples = _prices_of(zones, at), zones.streams[at], (zones.same_sex_share, found.same_sex[at])
        people, pyramid = peopled(model, found.households[at], found.members[at], couples, prices, rng)
        _copy_out(people, arranged(model, people, prices, pyramid, effort, rng), seated, at, homes, persons)
        homes, persons = homes + len(people.kinds), persons + len(people.age)


def _unsolved(program: Program, zones: int) -> _Solutions:
    by_variable = (np.zeros((zones, len(own)), np.int64) for own in (program.kind_size, program.option_codes))
    return _Solutions(*by_variable, np.zeros(zones, np.int64), np.zeros(zones, bool))  # type: ignore[call-arg]


def _seated(model: Model, zones: Zones, found: _Solutions, effort: float) -> _Seated:
    homes, persons = found.households.sum(), (found.households @ model.program.kind_size).sum()
    seated = _Seated(
        np.zeros(homes, np.int64),
        np.zeros(homes, bool),
        np.zeros((persons, model.program.option_codes.shape[1]), np.int32),
        np.zeros(persons, np.int64),
        np.zeros((len(zones.persons), zones.prices.shape[2]), np.int64),
    )
    seat_all(model, zones, found, effort, seated)
    return seated


def rehearse(model: Model) -> None:
    """Seats no zones."""
    none = np.zeros(0)
    zones = Zones(none, 0.0, none, none, 0.0, np.zeros((0, 0)), np.zeros((0, 0, 0)), np.zeros((0, 1), np.uint64))
    _seated(model, zones, _unsolved(model.program, 0), 1.0)


def assemble_zones(model: Model, zones: Zones, effort: float) -> Made:
    """A household that no ages would make sound is left out."""
    program, height = model.program, len(zones.persons)
    found = _unsolved(program, height)
    solve_all(program, model.relaxation, zones, effort, found)
    kinds, sound, codes, ages, counts = _seated(model, zones, found, effort)
    place = np.repeat(np.arange(height), found.households.sum(axis=1))
    if not sound.all():
        np.subtract.at(found.households, (place[~sound], kinds[~sound]), 1)
        kept = np.repeat(sound, program.kind_size[kinds])
        place, kinds, codes, ages = place[sound], kinds[sound], codes[kept], ages[kept]
    by_cell = np.zeros((height, len(program.one_sided)), np.int64)
    at, kind = np.nonzero(found.households)
    np.add.at(by_cell, (at[:, None], program.kind_cells[kind]), found.households[at, kind, None])
    counts = counts[:, : len(program.merged)] + by_cell[:, program.merged]
    return Made(
        (place, kinds, program.kind_size[kinds], codes, ages), counts, int(found.unfinished.sum()), int((~sound).sum())
    )
