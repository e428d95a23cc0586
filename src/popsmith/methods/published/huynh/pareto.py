"""The second stage of `huynh`: places each remaining person in a household on the Pareto front of two errors."""

import math

import numpy as np

from popsmith.fitting.compiled import kernel, step
from popsmith.fitting.draws import below, grouped, pick, shuffle
from popsmith.methods.published.huynh.allocation import DROPPED, PLACED, ZoneState, place_person
from popsmith.methods.published.huynh.inputs import Steps


@step
def _rms_error(counts: np.ndarray, shares: np.ndarray, lost: int, gained: int) -> float:
    """Returns the root mean square error between `shares` and the shares of `counts` after one unit moves.

    The unit moves from the cell `lost` to the cell `gained`, where -1 means no cell.
    """
    total = 0.0 + (gained >= 0) - (lost >= 0)
    for cell in range(len(counts)):
        total += counts[cell]
    squares = 0.0
    for cell in range(len(counts)):
        squares += ((counts[cell] + (cell == gained) - (cell == lost)) / max(total, 1.0) - shares[cell]) ** 2
    return math.sqrt(squares / len(counts))


@kernel
def _remaining(state: ZoneState, rng: np.ndarray) -> np.ndarray:
    """Returns the persons left in the pool, as flat indices into it, in random order."""
    flat = state.pool.reshape(-1)
    persons = np.repeat(np.arange(len(flat)), flat)
    shuffle(rng, persons)
    return persons


@step
def _weight_pareto_front(errors: np.ndarray, number: np.ndarray, options: int, weights: np.ndarray) -> None:
    """Weights each option by its households, or by zero if another is no worse on both errors and better on one."""
    for option in range(options):
        weights[option] = number[option]
        for other in range(options):
            no_worse = errors[other, 0] <= errors[option, 0] and errors[other, 1] <= errors[option, 1]
            if no_worse and (errors[other, 0] < errors[option, 0] or errors[other, 1] < errors[option, 1]):
                weights[option] = 0.0
                break


@kernel
def distribute(
    steps: Steps, state: ZoneState, member_shares: np.ndarray, size_shares: np.ndarray, rng: np.ndarray
) -> np.ndarray:
    """Places the remaining persons, and returns the two errors after each placement.

    A person whom no household may take is left out.
    """
    compositions, width = steps.size_cells.shape
    members, sizes = np.zeros(len(member_shares)), np.zeros(len(size_shares))
    keys = np.zeros(len(state.compositions), np.int64)
    for household in range(len(keys)):
        composition, size = state.compositions[household], min(state.sizes[household], width - 1)
        usable = composition != DROPPED and steps.typed[composition]
        keys[household] = composition * width + size if usable else compositions * width
        if usable and steps.size_cells[composition, size] >= 0:
            sizes[steps.size_cells[composition, size]] += 1
    for position in range(state.tallies[PLACED]):
        cell = steps.member_cells[state.compositions[state.placed[position, 0]], state.placed[position, 2]]
        members[cell] += cell >= 0
    # Households stay sorted by composition and size, so that picking one and moving it up a size take constant time.
    households, starts = grouped(keys, compositions * width + 1)
    persons = _remaining(state, rng)
    trace, placed_count = np.zeros((len(persons), 2)), 0
    errors, choices = np.zeros((compositions * width, 2)), np.zeros(compositions * width, np.int64)
    number, weights, by_size = (
        np.zeros(compositions * width),
        np.zeros(compositions * width),
        np.zeros((len(sizes) + 1, len(sizes) + 1)),
    )
    for person in persons:
        rest, age = divmod(person, state.pool.shape[2])
        role, sex = divmod(rest, state.pool.shape[1])
        options = 0
        by_size.fill(-1.0)
        for composition in range(compositions):
            if not steps.is_open[composition, role] or starts[composition * width] == starts[(composition + 1) * width]:
                continue
            by_type = _rms_error(members, member_shares, -1, steps.member_cells[composition, sex])
            for size in range(min(width, steps.largest)):
                key = composition * width + size
                if starts[key + 1] > starts[key]:
                    lost, gained = (
                        steps.size_cells[composition, size],
                        steps.size_cells[composition, min(size + 1, width - 1)],
                    )
                    if by_size[lost, gained] < 0:
                        by_size[lost, gained] = _rms_error(sizes, size_shares, lost, gained)
                    errors[options, 0], errors[options, 1] = by_type, by_size[lost, gained]
                    choices[options], number[options] = key, starts[key + 1] - starts[key]
                    options += 1
        if options == 0:
            continue
        _weight_pareto_front(errors, number, options, weights)
        chosen = pick(rng, weights[:options])
        key = choices[chosen]
        composition, size = divmod(key, width)
        position = starts[key] + below(rng, starts[key + 1] - starts[key])
        place_person(state, households[position], role, sex, age)
        members[steps.member_cells[composition, sex]] += steps.member_cells[composition, sex] >= 0
        if size + 1 < width:
            sizes[steps.size_cells[composition, size]] -= steps.size_cells[composition, size] >= 0
            sizes[steps.size_cells[composition, size + 1]] += steps.size_cells[composition, size + 1] >= 0
            starts[key + 1] -= 1
            households[position], households[starts[key + 1]] = households[starts[key + 1]], households[position]
        trace[placed_count, 0], trace[placed_count, 1] = errors[chosen, 0], errors[chosen, 1]
        placed_count += 1
    return trace[:placed_count]
