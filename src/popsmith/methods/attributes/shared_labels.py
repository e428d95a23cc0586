"""Gives one label to each cluster of persons who must share it, such as a family's language.

Simulated annealing then relabels whole clusters to fit the tables. Changing one person at a time would have to break
the rule on the way, and leaves the tables far off in small zones.
"""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, short_loop_kernel, tight_step
from popsmith.fitting.draws import allowance_of, below
from popsmith.fitting.groups import components, stable_order
from popsmith.measure.housemates import Pairs
from popsmith.methods.attributes.drawing import Units, add_to_cells, misses_of
from popsmith.methods.attributes.labelling import Labelling
from popsmith.methods.attributes.raking import Cells, Groups

_TRIES_PER_ZONE, _MIN_SWEEPS, _MAX_SWEEPS = 100_000, 60, 2000
"""A small zone has fewer ways to meet its tables, so it gets more sweeps. More sweeps fit better and take longer. These
values were tried on invented zones of 15 to 300 households, but not tuned."""

_FIRST_PRICE, _LAST_PRICE = 1.0, 8.0
"""The weight of a miss of one, relative to the log probabilities. It rises as the search cools."""


class _Clusters(NamedTuple):
    """The sets of persons who must share a label.

    Cluster c has `members[starts[c]:starts[c + 1]]`. Zone z has the clusters from `zone_starts[z]` up to `zone_starts[z
    + 1]`.
    """

    members: np.ndarray
    starts: np.ndarray
    zone_starts: np.ndarray


@tight_step
def _mean_log_probability(groups: Groups, units: Units, clusters: _Clusters, cluster: int, label: int) -> float:
    """Returns the members' mean log probability of the label, or -inf if it is forbidden to any of them.

    It is a mean, not a sum, so that large families are no likelier than small ones to have a frequent label.
    """
    total = 0.0
    for entry in range(clusters.starts[cluster], clusters.starts[cluster + 1]):
        probability = groups.probabilities[units.group[clusters.members[entry]], label]
        total += math.log(probability) if probability > 0 else -math.inf
    return total / (clusters.starts[cluster + 1] - clusters.starts[cluster])


@tight_step
def _relabel(
    groups: Groups, cells: Cells, units: Units, misses: np.ndarray, clusters: _Clusters, cluster: int, label: int
) -> float:
    """Gives the label to every member of the cluster, and returns the change in the tables' cost."""
    cost = 0.0
    for entry in range(clusters.starts[cluster], clusters.starts[cluster + 1]):
        person = clusters.members[entry]
        cost += add_to_cells(groups, cells, misses, units.group[person], units.labels[person], -1.0, True)
        cost += add_to_cells(groups, cells, misses, units.group[person], label, 1.0, True)
        units.labels[person] = label
    return cost


@inner
def _unify(groups: Groups, cells: Cells, units: Units, misses: np.ndarray, clusters: _Clusters) -> np.ndarray:
    """Gives each cluster a label that all its members may have, preferring its first member's.

    Returns the clusters' labels, with -1 where no label is allowed to all.
    """
    chosen, width = np.zeros(len(clusters.starts) - 1, np.int64), groups.probabilities.shape[1] - 1
    for cluster in range(len(chosen)):
        first, chosen[cluster] = units.labels[clusters.members[clusters.starts[cluster]]], -1
        for offset in range(width):
            if _mean_log_probability(groups, units, clusters, cluster, (first + offset) % width) > -math.inf:
                chosen[cluster] = (first + offset) % width
                _relabel(groups, cells, units, misses, clusters, cluster, chosen[cluster])
                break
    return chosen


@short_loop_kernel
def _anneal(groups: Groups, cells: Cells, units: Units, clusters: _Clusters, streams: np.ndarray) -> None:
    """Anneals zone by zone. A move gives a cluster a random label, or swaps the labels of two clusters of the zone."""
    misses, width = misses_of(groups, cells, units), groups.probabilities.shape[1] - 1
    labels = _unify(groups, cells, units, misses, clusters)
    for zone in range(len(streams)):
        first, end, rng = clusters.zone_starts[zone], clusters.zone_starts[zone + 1], streams[zone]
        sweeps = min(max(_TRIES_PER_ZONE // (end - first + 1), _MIN_SWEEPS), _MAX_SWEEPS)
        for sweep in range(sweeps):
            price = _FIRST_PRICE * (_LAST_PRICE / _FIRST_PRICE) ** (sweep / (sweeps - 1))
            for cluster in range(first, end):
                other, alone = first + below(rng, end - first), below(rng, 2) == 0
                old, new = labels[cluster], below(rng, width) if alone else labels[other]
                if new == old or min(old, new) < 0:
                    continue
                gain = _mean_log_probability(groups, units, clusters, cluster, new) - _mean_log_probability(
                    groups, units, clusters, cluster, old
                )
                cost = _relabel(groups, cells, units, misses, clusters, cluster, new)
                if not alone:
                    gain += _mean_log_probability(groups, units, clusters, other, old)
                    gain -= _mean_log_probability(groups, units, clusters, other, new)
                    cost += _relabel(groups, cells, units, misses, clusters, other, old)
                if gain > -math.inf and price * cost - gain < allowance_of(rng, 1.0):
                    labels[cluster if alone else other] = old
                    labels[cluster] = new
                    continue
                _relabel(groups, cells, units, misses, clusters, cluster, old)
                if not alone:
                    _relabel(groups, cells, units, misses, clusters, other, new)


def share_labels(labelling: Labelling, tied: list[Pairs]) -> None:
    """Gives one label to the two persons of each pair, unless either is blank, and fits the tables again."""
    units, position = labelling.units, labelling.position
    has_label = units.labels < len(labelling.step.attribute.labels)
    first, second = (position[np.concatenate(side)] for side in zip(*(pairs[:2] for pairs in tied), strict=True))
    both = has_label[first] & has_label[second]
    cluster, persons = components(first[both], second[both], len(has_label)), np.flatnonzero(has_label)
    members = persons[stable_order(units.stream[persons] * len(has_label) + cluster[persons])]
    starts = np.flatnonzero(np.diff(cluster[members], prepend=-1))
    zone_starts = np.searchsorted(units.stream[members[starts]], np.arange(len(labelling.streams) + 1))
    clusters = _Clusters(members, np.append(starts, len(members)), zone_starts)
    _anneal(labelling.groups, labelling.cells, units, clusters, labelling.streams)
