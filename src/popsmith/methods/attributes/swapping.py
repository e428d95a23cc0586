"""Persons in the same cells trade labels, which costs no fit, until their households are as they should be."""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, short_loop_kernel, tight_step
from popsmith.fitting.draws import allowance_of, below, pick
from popsmith.methods.attributes.counters import Counters
from popsmith.methods.attributes.drawing import Units, misses_of, shift
from popsmith.methods.attributes.raking import Cells, Groups

_ROUNDS, _STEERED_ROUNDS, _ENFORCED_ROUNDS = 36, 6, 10
"""Each is half a try for every person. In the last ones, shares are steered to the pair, and rules outweigh tables."""

_GAIN, _MOST_AFFINITY = 0.3, 7.0
"""How much of a shortfall of pairs, in logarithms, is added to their affinity each round. More would overshoot."""

_CHANCE, _FEWEST_ROUNDS = 0.8, 12
"""How far chance leaves a count off on average, in its square roots. Pairs that near need no more rounds, but where
there are few, even those of strangers would be."""

_STEERING = 3.0
_FIRST_FIRMNESS, _LAST_FIRMNESS = 5.0, 25.0
"""What a miss of one costs against the logarithms of the chances."""

_RULE_PRICE, _ENFORCED_RULE_PRICE = 0.7, 1e7
_PROBES = 6
"""Persons looked at for one who has a housemate's label."""


class Bonds(NamedTuple):
    """Person p is paired with `others[at]` in `relations[at]`, for each `at` from `starts[p]` up to `starts[p + 1]`.

    `persons[at]` is p. Every pair is listed from both ends; the other end's relation is the `mirror`. By relation and
    the two labels, `wanted` is the number of pairs (negative if any will do), and `barred` marks those that break a
    rule. `alike` is the number that must have one label, or NaN.
    """

    starts: np.ndarray
    persons: np.ndarray
    others: np.ndarray
    relations: np.ndarray
    mirror: np.ndarray
    wanted: np.ndarray
    barred: np.ndarray
    alike: np.ndarray


class _State(NamedTuple):
    """`surplus` is a relation's alike pairs less those wanted. `weights` are steering, firmness and a rule's price."""

    affinity: np.ndarray
    surplus: np.ndarray
    numbers: np.ndarray
    tally_misses: np.ndarray
    misses: np.ndarray
    weights: np.ndarray


@tight_step
def _lost_affinity(bonds: Bonds, state: _State, labels: np.ndarray, person: int, new: int) -> float:
    lost, old = 0.0, labels[person]
    for at in range(bonds.starts[person], bonds.starts[person + 1]):
        relation, label = bonds.relations[at], labels[bonds.others[at]]
        lost += state.affinity[relation, old, label] - state.affinity[relation, new, label]
    return lost


@tight_step
def _household_label(counters: Counters, numbers: np.ndarray, household: int) -> int:
    label = 0
    for counted in range(len(counters.caps)):
        label += min(numbers[household, counted], counters.caps[counted]) * counters.strides[counted]
    return label


@tight_step
def _relabel(
    bonds: Bonds, counters: Counters, state: _State, labels: np.ndarray, person: int, new: int
) -> tuple[float, float]:
    """Returns what this does to the tendencies, and what it costs in rules and in tables of households."""
    old, blank, soft, hard = labels[person], state.affinity.shape[1] - 1, 0.0, 0.0
    labels[person] = new
    for at in range(bonds.starts[person], bonds.starts[person + 1]):
        relation, label = bonds.relations[at], labels[bonds.others[at]]
        soft += state.affinity[relation, old, label] - state.affinity[relation, new, label]
        hard += state.weights[2] * (bonds.barred[relation, new, label] - bonds.barred[relation, old, label])
        change = int(new == label) - int(old == label)
        if change != 0 and label != blank:
            before = state.surplus[relation]
            state.surplus[relation] += change
            state.surplus[bonds.mirror[relation]] += change
            soft += 0.0 if math.isnan(before) else state.weights[0] * (abs(state.surplus[relation]) - abs(before))
    household = counters.homes[person]
    for counted in range(len(counters.caps) if household >= 0 else 0):
        row = counters.rows[counted, person]
        change = counters.counts[row, new] - counters.counts[row, old]
        if change != 0:
            for sign in (-1.0, 1.0):
                label = _household_label(counters, state.numbers, household)
                hard += shift(counters.groups, counters.cells, state.tally_misses, household, label, sign, True)
                state.numbers[household, counted] += change * (sign < 0)
    return soft, hard


@tight_step
def _count_pairs(bonds: Bonds, labels: np.ndarray, pairs: np.ndarray) -> None:
    for at in range(len(bonds.others)):
        pairs[bonds.relations[at], labels[bonds.persons[at]], labels[bonds.others[at]]] += 1


@inner
def _adjust(bonds: Bonds, state: _State, labels: np.ndarray) -> bool:
    """Raises the affinity of the pairs of labels that are too few, and lowers that of the others.

    Returns whether each relation's pairs were already as near as chance would leave a real population's.
    """
    pairs, size = np.zeros(state.affinity.shape, np.int64), state.affinity.shape[1] - 1
    _count_pairs(bonds, labels, pairs)
    settled = True
    for relation in range(len(pairs)):
        alike = total = beyond_chance = 0.0
        for one in range(size):
            alike += pairs[relation, one, one]
            for other in range(size):
                total += pairs[relation, one, other]
        goal, lift = bonds.alike[relation], 0.0
        state.surplus[relation] = alike - goal
        if not math.isnan(goal):
            lift = math.log((goal + 1) / (alike + 1) * (total - alike + 1) / (max(total - goal, 0.0) + 1))
        for one in range(size):
            for other in range(size if bonds.wanted[relation, 0, 0] >= 0 else 0):
                wanted, found = bonds.wanted[relation, one, other], pairs[relation, one, other]
                beyond_chance += abs(found - wanted) - _CHANCE * math.sqrt(wanted)
                short = math.log((wanted + 1) / (found + 1))
                affinity = state.affinity[relation, one, other] + _GAIN * (short + lift * (one == other))
                state.affinity[relation, one, other] = min(max(affinity, -_MOST_AFFINITY), _MOST_AFFINITY)
        settled &= beyond_chance <= 0
    return settled


@tight_step
def _housemates_label(bonds: Bonds, labels: np.ndarray, person: int, rng: np.ndarray) -> int:
    """Or the person's own, for one who has no housemate."""
    first, end = bonds.starts[person], bonds.starts[person + 1]
    return labels[bonds.others[first + below(rng, end - first)] if end > first else person]


@tight_step
def _round(
    groups: Groups,
    cells: Cells,
    units: Units,
    peers: np.ndarray,
    bonds: Bonds,
    counters: Counters,
    state: _State,
    visits: np.ndarray,
    changes: bool,
    rng: np.ndarray,
) -> None:
    labels, chances = units.labels, groups.chances
    for person in visits:
        if not changes and bonds.starts[person] == bonds.starts[person + 1]:
            continue
        own, old, sought = units.group[person], labels[person], _housemates_label(bonds, labels, person, rng)
        other = person
        for _ in range(_PROBES if sought != old else 1):
            other = peers[person, 0] + below(rng, peers[person, 1] - peers[person, 0])
            if labels[other] == sought:
                break
        new, theirs, alone = labels[other], units.group[other], changes and below(rng, 3) == 0
        if alone:
            new = sought if sought != old else pick(rng, chances[own])
        if new == old:
            continue
        odds = float(chances[own, new]) / (chances[own, old] + 1e-300)
        odds *= 1.0 if alone else float(chances[theirs, old]) / (chances[theirs, new] + 1e-300)
        if odds == 0:
            continue
        soft = hard = tables = 0.0
        allowance = math.log(odds) + allowance_of(rng, 1.0)
        # Where only affinities count, most trades can be refused without being made.
        if not changes and state.weights[0] == 0:
            lost = _lost_affinity(bonds, state, labels, person, new) + _lost_affinity(bonds, state, labels, other, old)
            if lost >= allowance:
                continue
        for undo in range(2):
            for half in range(1 if alone else 2):
                more = _relabel(bonds, counters, state, labels, other if half else person, new if half == undo else old)
                soft, hard = soft + more[0], hard + more[1]
            for half in range(2 if alone else 0):
                tables += shift(groups, cells, state.misses, own, old if half == undo else new, 2.0 * half - 1, True)
            # One person alone changes only to mend something, or to pass a household's miss on to the next number.
            passing = len(counters.caps) > 0 and abs(tables) < 1e-9
            pointless = alone and ((min(hard, tables) > -1e-9 and not passing) or hard + tables > 1e-9)
            if not pointless and soft + state.weights[1] * (hard + tables) < allowance:
                break


@short_loop_kernel
def trade(
    groups: Groups,
    cells: Cells,
    units: Units,
    peers: np.ndarray,
    bonds: Bonds,
    counters: Counters,
    visits: np.ndarray,
    rules_are_kept: bool,
    rng: np.ndarray,
) -> None:
    """`peers` gives the first and the end of those in the same cells as each person. `visits` is the order of tries.

    Where the `rules_are_kept` at the start, they are enforced from the first round.
    """
    households = len(counters.groups.sizes)
    numbers = np.zeros((households, len(counters.caps)), np.int64)
    for counted in range(len(counters.caps)):
        for person in range(len(units.labels)):
            if counters.homes[person] >= 0:
                row = counters.rows[counted, person]
                numbers[counters.homes[person], counted] += counters.counts[row, units.labels[person]]
    tallies = Units(np.zeros(households, np.int64), units.stream, np.zeros(households, np.int64))
    for household in range(households):
        tallies.group[household], tallies.labels[household] = household, _household_label(counters, numbers, household)
    misses = misses_of(counters.groups, counters.cells, tallies), misses_of(groups, cells, units)
    state = _State(np.zeros(bonds.wanted.shape), np.zeros(len(bonds.alike)), numbers, misses[0], misses[1], np.zeros(3))
    ruled = False
    for mark in bonds.barred.flat:
        ruled |= mark > 0
    # Rules and tables of households must be met, which takes longer than coming near a tendency.
    changes = ruled or len(numbers) > 0
    repeats = 4 if changes else 1
    turn, steered = 0, False
    for number in bonds.alike:
        steered |= not math.isnan(number)
    while turn < _ROUNDS:
        if _adjust(bonds, state, units.labels) and turn >= _FEWEST_ROUNDS and not changes:
            if not steered:
                return
            turn = max(turn, _ROUNDS - _STEERED_ROUNDS + (turn & 1))
        state.weights[0] = _STEERING * (turn >= _ROUNDS - _STEERED_ROUNDS)
        state.weights[1] = _FIRST_FIRMNESS + (_LAST_FIRMNESS - _FIRST_FIRMNESS) * turn / _ROUNDS
        state.weights[2] = _ENFORCED_RULE_PRICE if rules_are_kept or turn >= _ROUNDS - _ENFORCED_ROUNDS else _RULE_PRICE
        half = visits[len(visits) // 2 :] if turn & 1 else visits[: len(visits) // 2]
        for _ in range(repeats):
            _round(groups, cells, units, peers, bonds, counters, state, half, changes, rng)
        turn += 1
