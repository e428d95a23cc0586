"""From a solution to households with a person in every seat."""

from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, step
from popsmith.fitting.draws import below, grouped, shuffle, uniform
from popsmith.methods.assemble.program import BOTH_PARTNERS, SECOND_PARTNER, Program
from popsmith.methods.assemble.solution import seats_of
from popsmith.methods.common.space import ROLE

_TRIES_PER_TRADE = 400
"""Random pairs looked at for each two same-sex couples wanted. Few pairs are of one context."""


class People(NamedTuple):
    """Household h has the persons from `starts[h]` up to `starts[h + 1]`. Of two partners, the first comes first."""

    kinds: np.ndarray
    starts: np.ndarray
    home: np.ndarray
    context: np.ndarray
    partner: np.ndarray
    codes: np.ndarray
    age: np.ndarray


@inner
def repeated(counts: np.ndarray, rng: np.ndarray) -> np.ndarray:
    """Each index as often as its count says, in random order."""
    total = 0
    for count in counts:
        total += count
    values, used = np.zeros(total, np.int64), 0
    for index in range(len(counts)):
        for _ in range(counts[index]):
            values[used] = index
            used += 1
    shuffle(rng, values)
    return values


@inner
def seat(
    program: Program, households: np.ndarray, members: np.ndarray, same_sex: tuple[float, int], rng: np.ndarray
) -> People:
    """`same_sex` is the share of such couples that is wanted, and the number that the solution has."""
    kinds = repeated(households, rng)
    starts = np.zeros(len(kinds) + 1, np.int64)
    for home in range(len(kinds)):
        starts[home + 1] = starts[home] + program.kind_size[kinds[home]]
    total = starts[-1]
    people = People(
        kinds,
        starts,
        np.zeros(total, np.int64),
        np.zeros(total, np.int64),
        np.zeros(total, np.int64),
        np.zeros((total, program.option_codes.shape[1]), np.int32),
        np.zeros(total, np.int64),
    )
    places, place_starts = grouped(_lay_out(program, people), 2 * len(program.group_seats))
    option_of = np.zeros(total, np.int64)
    for group in range(len(program.group_seats)):
        first, end = program.group_options[group], program.group_options[group + 1]
        options = repeated(members[first:end], rng)
        seats = places[place_starts[2 * group] : place_starts[2 * group + 2]]
        # Women fill first partners' seats from the front and second partners' from the back, so that they meet men.
        front, back = 0, len(seats) - 1
        for option in options:
            at_front = (program.option_imbalance[first + option] > 0) != (
                program.group_partner[group] == SECOND_PARTNER
            )
            option_of[seats[front if at_front else back]] = first + option
            front, back = front + at_front, back - (not at_front)
    _add_same_sex_couples(program, people, option_of, *same_sex, rng)
    for person in range(total):
        for axis in range(people.codes.shape[1]):
            people.codes[person, axis] = program.option_codes[option_of[person], axis]
    return people


@inner
def _lay_out(program: Program, people: People) -> np.ndarray:
    """Fills in homes and partners. Returns each seat's group, doubled, plus one for a shared role's second seats."""
    keys = np.zeros(len(people.home), np.int64)
    for home in range(len(people.kinds)):
        kind, person = people.kinds[home], people.starts[home]
        context = program.kind_context[kind]
        couples = program.context_couples[context]
        firsts, seconds, single = person, person + 1, person + 2 * couples
        for group in range(program.context_groups[context], program.context_groups[context + 1]):
            side = program.group_partner[group]
            for index in range(seats_of(program, kind, group)):
                second = index & 1 if side == BOTH_PARTNERS else side == SECOND_PARTNER
                at = seconds if second else firsts
                side = side if at < person + 2 * couples else 0
                if side == 0:
                    at, single = single, single + 1
                else:
                    firsts, seconds = firsts + 2 * (1 - second), seconds + 2 * second
                keys[at] = 2 * group + (second if side == BOTH_PARTNERS else 0)
                people.home[at], people.context[at] = home, context
                people.partner[at] = -1 if side == 0 else at + 1 - 2 * second
    return keys


@step
def _is_mixed(program: Program, people: People, option_of: np.ndarray, person: int) -> bool:
    other = people.partner[person]
    return other >= 0 and program.option_imbalance[option_of[person]] != program.option_imbalance[option_of[other]]


@step
def _add_same_sex_couples(
    program: Program, people: People, option_of: np.ndarray, share: float, present: int, rng: np.ndarray
) -> None:
    """Two mixed couples of one context trade partners, which changes no table, until the share is reached."""
    partnered = 0
    for person in range(len(option_of)):
        partnered += program.option_imbalance[option_of[person]] != 0
    trades = int((share * partnered / 2 - present) / 2 + uniform(rng))
    for _ in range(_TRIES_PER_TRADE * max(trades, 0)):
        one, other = below(rng, len(option_of)), below(rng, len(option_of))
        if trades and _is_mixed(program, people, option_of, one) and _is_mixed(program, people, option_of, other):
            first, second = option_of[one], option_of[other]
            alike = people.context[one] == people.context[other] and people.partner[one] != other
            alike &= program.option_codes[first, ROLE] == program.option_codes[second, ROLE]
            if alike and program.option_imbalance[first] != program.option_imbalance[second]:
                option_of[one], option_of[other] = second, first
                trades -= 1
