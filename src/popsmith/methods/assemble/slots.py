"""Expands a solution's counts into individual households, with a person in every slot."""

from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, step
from popsmith.fitting.draws import below, grouped, shuffle, uniform
from popsmith.methods.assemble.program import BOTH_PARTNERS, SECOND_PARTNER, Program
from popsmith.methods.assemble.solution import slots_of
from popsmith.methods.common.space import ROLE

_TRIES_PER_SWAP = 400
"""Random pairs tried for each swap, which makes two same-sex couples. It is high, as few pairs share a context."""


class People(NamedTuple):
    """A zone's households (`kinds`, `starts`) and persons (the other arrays).

    Household h has the persons from `starts[h]` up to `starts[h + 1]`. A first partner precedes the second, and
    `partner` is -1 for a person who has none.
    """

    kinds: np.ndarray
    starts: np.ndarray
    household: np.ndarray
    context: np.ndarray
    partner: np.ndarray
    codes: np.ndarray
    age: np.ndarray


@inner
def _shuffled_repeats(counts: np.ndarray, rng: np.ndarray) -> np.ndarray:
    """Returns each index repeated as often as its count says, in random order."""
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
def fill_slots(
    program: Program, households: np.ndarray, members: np.ndarray, same_sex: tuple[float, int], rng: np.ndarray
) -> People:
    """Creates the households, and assigns each group's members to its slots at random.

    `same_sex` has the wanted share of same-sex couples, and the number of them that the solution has.
    """
    kinds = _shuffled_repeats(households, rng)
    starts = np.zeros(len(kinds) + 1, np.int64)
    for household in range(len(kinds)):
        starts[household + 1] = starts[household] + program.kind_size[kinds[household]]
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
    sorted_slots, slot_starts = grouped(_lay_out(program, people), 2 * len(program.group_slots))
    option_of = np.zeros(total, np.int64)
    for group in range(len(program.group_slots)):
        first, end = program.group_options[group], program.group_options[group + 1]
        options = _shuffled_repeats(members[first:end], rng)
        slots = sorted_slots[slot_starts[2 * group] : slot_starts[2 * group + 2]]
        # Women fill first partners' slots from the front and second partners' from the back, so they pair with men.
        front, back = 0, len(slots) - 1
        for option in options:
            at_front = (program.option_imbalance[first + option] > 0) != (
                program.group_partner[group] == SECOND_PARTNER
            )
            option_of[slots[front if at_front else back]] = first + option
            front, back = front + at_front, back - (not at_front)
    _add_same_sex_couples(program, people, option_of, *same_sex, rng)
    for person in range(total):
        for axis in range(people.codes.shape[1]):
            people.codes[person, axis] = program.option_codes[option_of[person], axis]
    return people


@inner
def _lay_out(program: Program, people: People) -> np.ndarray:
    """Sets each person's household, context and partner, and returns a sort key for each slot.

    The key is twice the slot's group, plus one for a second partner's slot in a role that both partners hold.
    """
    keys = np.zeros(len(people.household), np.int64)
    for household in range(len(people.kinds)):
        kind, person = people.kinds[household], people.starts[household]
        context = program.kind_context[kind]
        couples = program.context_couples[context]
        next_first, next_second, next_single = person, person + 1, person + 2 * couples
        for group in range(program.context_groups[context], program.context_groups[context + 1]):
            side = program.group_partner[group]
            for index in range(slots_of(program, kind, group)):
                second = index & 1 if side == BOTH_PARTNERS else side == SECOND_PARTNER
                slot = next_second if second else next_first
                side = side if slot < person + 2 * couples else 0
                if side == 0:
                    slot, next_single = next_single, next_single + 1
                else:
                    next_first, next_second = next_first + 2 * (1 - second), next_second + 2 * second
                keys[slot] = 2 * group + (second if side == BOTH_PARTNERS else 0)
                people.household[slot], people.context[slot] = household, context
                people.partner[slot] = -1 if side == 0 else slot + 1 - 2 * second
    return keys


@step
def _is_mixed(program: Program, people: People, option_of: np.ndarray, person: int) -> bool:
    """Returns whether the person has a partner of the other sex."""
    other = people.partner[person]
    return other >= 0 and program.option_imbalance[option_of[person]] != program.option_imbalance[option_of[other]]


@step
def _add_same_sex_couples(
    program: Program, people: People, option_of: np.ndarray, share: float, present: int, rng: np.ndarray
) -> None:
    """Swaps partners between mixed couples of one context, which changes no table, until the share is reached."""
    partnered = 0
    for person in range(len(option_of)):
        partnered += program.option_imbalance[option_of[person]] != 0
    swaps = int((share * partnered / 2 - present) / 2 + uniform(rng))
    for _ in range(_TRIES_PER_SWAP * max(swaps, 0)):
        one, other = below(rng, len(option_of)), below(rng, len(option_of))
        if swaps and _is_mixed(program, people, option_of, one) and _is_mixed(program, people, option_of, other):
            first, second = option_of[one], option_of[other]
            alike = people.context[one] == people.context[other] and people.partner[one] != other
            alike &= program.option_codes[first, ROLE] == program.option_codes[second, ROLE]
            if alike and program.option_imbalance[first] != program.option_imbalance[second]:
                option_of[one], option_of[other] = second, first
                swaps -= 1
