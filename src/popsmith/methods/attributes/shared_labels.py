"""Persons who must have one label, such as a family's language, take it and change it together.

Changing one person at a time would have to break the rule on the way, and leaves the tables far off in small zones.
"""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, short_loop_kernel, tight_step
from popsmith.fitting.draws import allowance_of, below
from popsmith.fitting.groups import components, stable_order
from popsmith.measure.housemates import Pairs
from popsmith.methods.attributes.drawing import Units, misses_of, shift
from popsmith.methods.attributes.labelling import Labelling
from popsmith.methods.attributes.raking import Cells, Groups

_TRIES_PER_ZONE, _FEWEST_SWEEPS, _MOST_SWEEPS = 100_000, 60, 2000
"""A small zone has fewer ways to meet its tables, so it gets more sweeps. Chosen on invented zones of 15 to 1,500
households; more trade time for fit."""

_FIRST_PRICE, _LAST_PRICE = 1.0, 8.0
"""Of a miss of one, against the logarithms of the chances. It rises as the search cools."""


class _Clusters(NamedTuple):
    """Cluster c has `members[starts[c]:starts[c + 1]]`. Zone z has the clusters from `zone_starts[z]` to the next's."""

    members: np.ndarray
    starts: np.ndarray
    zone_starts: np.ndarray


@tight_step
def _log_chance(groups: Groups, units: Units, clusters: _Clusters, cluster: int, label: int) -> float:
    """A mean over the members, so that large families are no likelier to have a common label. -inf if it is barred."""
    total = 0.0
    for at in range(clusters.starts[cluster], clusters.starts[cluster + 1]):
        chance = groups.chances[units.group[clusters.members[at]], label]
        total += math.log(chance) if chance > 0 else -math.inf
    return total / (clusters.starts[cluster + 1] - clusters.starts[cluster])


@tight_step
def _relabel(
    groups: Groups, cells: Cells, units: Units, misses: np.ndarray, clusters: _Clusters, cluster: int, label: int
) -> float:
    """Returns what it costs in the tables."""
    cost = 0.0
    for at in range(clusters.starts[cluster], clusters.starts[cluster + 1]):
        person = clusters.members[at]
        cost += shift(groups, cells, misses, units.group[person], units.labels[person], -1.0, True)
        cost += shift(groups, cells, misses, units.group[person], label, 1.0, True)
        units.labels[person] = label
    return cost


@inner
def _unify(groups: Groups, cells: Cells, units: Units, misses: np.ndarray, clusters: _Clusters) -> np.ndarray:
    """Gives each cluster a label that all its members may have, its first member's if it can. -1 where none will do."""
    chosen, width = np.zeros(len(clusters.starts) - 1, np.int64), groups.chances.shape[1] - 1
    for cluster in range(len(chosen)):
        first, chosen[cluster] = units.labels[clusters.members[clusters.starts[cluster]]], -1
        for offset in range(width):
            if _log_chance(groups, units, clusters, cluster, (first + offset) % width) > -math.inf:
                chosen[cluster] = (first + offset) % width
                _relabel(groups, cells, units, misses, clusters, cluster, chosen[cluster])
                break
    return chosen


@short_loop_kernel
def _anneal(groups: Groups, cells: Cells, units: Units, clusters: _Clusters, streams: np.ndarray) -> None:
    """A cluster takes any label, or exchanges labels with another of its zone."""
    misses, width = misses_of(groups, cells, units), groups.chances.shape[1] - 1
    labels = _unify(groups, cells, units, misses, clusters)
    for zone in range(len(streams)):
        first, end, rng = clusters.zone_starts[zone], clusters.zone_starts[zone + 1], streams[zone]
        sweeps = min(max(_TRIES_PER_ZONE // (end - first + 1), _FEWEST_SWEEPS), _MOST_SWEEPS)
        for sweep in range(sweeps):
            price = _FIRST_PRICE * (_LAST_PRICE / _FIRST_PRICE) ** (sweep / (sweeps - 1))
            for one in range(first, end):
                other, alone = first + below(rng, end - first), below(rng, 2) == 0
                old, new = labels[one], below(rng, width) if alone else labels[other]
                if new == old or min(old, new) < 0:
                    continue
                gain = _log_chance(groups, units, clusters, one, new) - _log_chance(groups, units, clusters, one, old)
                cost = _relabel(groups, cells, units, misses, clusters, one, new)
                if not alone:
                    gain += _log_chance(groups, units, clusters, other, old)
                    gain -= _log_chance(groups, units, clusters, other, new)
                    cost += _relabel(groups, cells, units, misses, clusters, other, old)
                if gain > -math.inf and price * cost - gain < allowance_of(rng, 1.0):
                    labels[one if alone else other] = old
                    labels[one] = new
                    continue
                _relabel(groups, cells, units, misses, clusters, one, old)
                if not alone:
                    _relabel(groups, cells, units, misses, clusters, other, new)


def share_labels(labelling: Labelling, tied: list[Pairs]) -> None:
    """Gives one label to the two persons of each pair, unless either is blank, and fits the tables again."""
    units, place = labelling.units, labelling.place
    has_label = units.labels < len(labelling.step.attribute.labels)
    first, second = (place[np.concatenate(side)] for side in zip(*(pairs[:2] for pairs in tied), strict=True))
    both = has_label[first] & has_label[second]
    cluster, persons = components(first[both], second[both], len(has_label)), np.flatnonzero(has_label)
    members = persons[stable_order(units.stream[persons] * len(has_label) + cluster[persons])]
    starts = np.flatnonzero(np.diff(cluster[members], prepend=-1))
    zone_starts = np.searchsorted(units.stream[members[starts]], np.arange(len(labelling.streams) + 1))
    clusters = _Clusters(members, np.append(starts, len(members)), zone_starts)
    _anneal(labelling.groups, labelling.cells, units, clusters, labelling.streams)
