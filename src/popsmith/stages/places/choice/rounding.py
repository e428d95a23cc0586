"""Turns expected flows between groups of persons and groups of places into a place for each person."""

import numpy as np
from scipy.sparse import csr_array

from popsmith.fitting.groups import places_within, stable_order
from popsmith.fitting.systematic import rounded_from_sums
from popsmith.stages.places.choice.balancing import capped_shares
from popsmith.stages.places.choice.market import Market

_ALMOST_WHOLE = 1e-6


def _whole_flows(flows: csr_array, persons: np.ndarray, room: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rounds an origin at a time. Each favours the destinations that the earlier ones have left short."""
    counts, columns = np.floor(flows.data + _ALMOST_WHOLE), flows.indices
    fractions = np.maximum(flows.data - counts, 1e-9 * np.minimum(flows.data, 1))
    left = persons - csr_array((counts, columns, flows.indptr), flows.shape).sum(axis=1)
    room, to_come = room - np.bincount(columns, counts, len(room)), np.bincount(columns, fractions, len(room))
    wanted, points = (
        np.minimum(rounded_from_sums(to_come.cumsum(), rng.random()), room),
        rng.uniform(1e-9, 1 - 1e-9, len(persons)),
    )
    for origin in rng.permutation(np.flatnonzero(left > 0)).tolist():
        entries = slice(flows.indptr[origin], flows.indptr[origin + 1])
        at, fraction = columns[entries].astype(np.intp), fractions[entries]
        chances = fraction * np.maximum(wanted[at], 1e-3) * (room[at] > 0) / np.maximum(to_come[at], fraction + 1e-12)
        to_come[at] -= fraction
        if (total := chances.sum()) > 0:
            added = np.minimum(rounded_from_sums((chances * (left[origin] / total)).cumsum(), points[origin]), room[at])
            counts[entries] += added
            room[at] -= added
            wanted[at] -= added
    return counts.astype(np.int64)


def _dealt(group: np.ndarray, owner: np.ndarray, items: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Gives each member of a group one of the `items` whose `owner` is that group, at random, or else -1.

    The owners ascend, and a group of -1 gets nothing.
    """
    order, dealt = rng.permutation(np.flatnonzero(group >= 0)), np.full(len(group), -1)
    order = order[stable_order(group[order])]
    starts = np.searchsorted(owner, np.arange(group.max(initial=0) + 2))
    turn = starts[group[order]] + places_within(group[order])
    dealt[order] = np.append(items, -1)[np.where(turn < starts[group[order] + 1], turn, -1)]
    return dealt


def places_from_flows(
    market: Market, flows: csr_array, origin: np.ndarray, destination: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Returns each person's place, or -1. `origin` is each person's row of `flows`, `destination` each place's column.

    Within a destination, the places are filled in proportion to their weights.
    """
    persons, usable = np.bincount(origin[origin >= 0], minlength=flows.shape[0]), np.flatnonzero(destination >= 0)
    usable = usable[stable_order(destination[usable])]
    group, room = destination[usable], market.room[usable]
    counts = _whole_flows(flows, persons, np.bincount(group, room, flows.shape[1]), rng)
    owner = np.repeat(np.searchsorted(flows.indptr, used := np.flatnonzero(counts), "right") - 1, counts[used])
    chosen = _dealt(origin, owner, np.repeat(flows.indices[used], counts[used]), rng)
    arrivals = np.bincount(chosen[chosen >= 0], minlength=flows.shape[1]).astype(float)
    shares = capped_shares(arrivals, group, market.weight[usable], room)
    taken = np.minimum(rounded_from_sums(shares.cumsum(), rng.uniform(1e-3, 1 - 1e-3)), room).astype(np.int64)
    return _dealt(chosen, np.repeat(group, taken), np.repeat(usable, taken), rng)
