"""The second stage: each person left goes to a household on the Pareto front of two root mean square errors."""

import math

import numpy as np

from popsmith.fitting.compiled import kernel, step
from popsmith.fitting.draws import below, grouped, pick, shuffle
from popsmith.methods.published.huynh.allocation import GONE, SEATED, Zone, seat
from popsmith.methods.published.huynh.inputs import Steps


@step
def _error(counts: np.ndarray, shares: np.ndarray, lost: int, gained: int) -> float:
    """Between `shares` and those of `counts` after one moves between these cells; -1 is no cell."""
    total = 0.0 + (gained >= 0) - (lost >= 0)
    for cell in range(len(counts)):
        total += counts[cell]
    squares = 0.0
    for cell in range(len(counts)):
        squares += ((counts[cell] + (cell == gained) - (cell == lost)) / max(total, 1.0) - shares[cell]) ** 2
    return math.sqrt(squares / len(counts))


@kernel
def _remaining(zone: Zone, rng: np.ndarray) -> np.ndarray:
    flat = zone.pool.reshape(-1)
    persons = np.repeat(np.arange(len(flat)), flat)
    shuffle(rng, persons)
    return persons


@step
def _front(errors: np.ndarray, number: np.ndarray, options: int, weights: np.ndarray) -> None:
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
    steps: Steps, zone: Zone, member_shares: np.ndarray, size_shares: np.ndarray, rng: np.ndarray
) -> np.ndarray:
    """Returns the two errors after each person placed. A person whom no household may take is left out."""
    compositions, width = steps.size_cells.shape
    members, sizes = np.zeros(len(member_shares)), np.zeros(len(size_shares))
    keys = np.zeros(len(zone.compositions), np.int64)
    for home in range(len(keys)):
        composition, size = zone.compositions[home], min(zone.sizes[home], width - 1)
        usable = composition != GONE and steps.typed[composition]
        keys[home] = composition * width + size if usable else compositions * width
        if usable and steps.size_cells[composition, size] >= 0:
            sizes[steps.size_cells[composition, size]] += 1
    for at in range(zone.tallies[SEATED]):
        cell = steps.member_cells[zone.compositions[zone.seated[at, 0]], zone.seated[at, 2]]
        members[cell] += cell >= 0
    # Households stay in order of composition and size, so that one of each is found, and moved up, in constant time.
    homes, starts = grouped(keys, compositions * width + 1)
    persons = _remaining(zone, rng)
    trace, placed = np.zeros((len(persons), 2)), 0
    errors, choices = np.zeros((compositions * width, 2)), np.zeros(compositions * width, np.int64)
    number, weights, by_size = (
        np.zeros(compositions * width),
        np.zeros(compositions * width),
        np.zeros((len(sizes) + 1, len(sizes) + 1)),
    )
    for person in persons:
        rest, age = divmod(person, zone.pool.shape[2])
        role, sex = divmod(rest, zone.pool.shape[1])
        options = 0
        by_size.fill(-1.0)
        for composition in range(compositions):
            if not steps.is_open[composition, role] or starts[composition * width] == starts[(composition + 1) * width]:
                continue
            by_type = _error(members, member_shares, -1, steps.member_cells[composition, sex])
            for size in range(min(width, steps.largest)):
                key = composition * width + size
                if starts[key + 1] > starts[key]:
                    lost, gained = (
                        steps.size_cells[composition, size],
                        steps.size_cells[composition, min(size + 1, width - 1)],
                    )
                    if by_size[lost, gained] < 0:
                        by_size[lost, gained] = _error(sizes, size_shares, lost, gained)
                    errors[options, 0], errors[options, 1] = by_type, by_size[lost, gained]
                    choices[options], number[options] = key, starts[key + 1] - starts[key]
                    options += 1
        if options == 0:
            continue
        _front(errors, number, options, weights)
        chosen = pick(rng, weights[:options])
        key = choices[chosen]
        composition, size = divmod(key, width)
        at = starts[key] + below(rng, starts[key + 1] - starts[key])
        seat(zone, homes[at], role, sex, age)
        members[steps.member_cells[composition, sex]] += steps.member_cells[composition, sex] >= 0
        if size + 1 < width:
            sizes[steps.size_cells[composition, size]] -= steps.size_cells[composition, size] >= 0
            sizes[steps.size_cells[composition, size + 1]] += steps.size_cells[composition, size + 1] >= 0
            starts[key + 1] -= 1
            homes[at], homes[starts[key + 1]] = homes[starts[key + 1]], homes[at]
        trace[placed, 0], trace[placed, 1] = errors[chosen, 0], errors[chosen, 1]
        placed += 1
    return trace[:placed]
