"""Builds the arrays of housemate pairs and member counts for one batch, and runs the label swaps on them."""

import numpy as np

from popsmith.fitting.groups import stable_order
from popsmith.measure.housemates import Pairs
from popsmith.methods.attributes.counters import MemberCounts
from popsmith.methods.attributes.labelling import Labelling
from popsmith.methods.attributes.shared_labels import share_labels
from popsmith.methods.attributes.similarity import Association, target_pairs_of
from popsmith.methods.attributes.swapping import PairGraph, swap

_MAX_SEARCHES, _MIN_GAIN = 6, 0.1
"""While tables of counts of members are missed, the search is repeated until it removes less than this share of the
misses. More searches fit better and take longer. Tried on an invented town and on Cache County, Utah."""


def _pair_graph(
    labelling: Labelling,
    associated_pairs: list[tuple[Association, Pairs]],
    regional_pairs: dict[Association, np.ndarray],
) -> PairGraph:
    """Lists each person's pairs, with the target and forbidden pairs of labels for each relation."""
    label_count, labels, position = len(labelling.step.attribute.labels), labelling.labels, labelling.position
    ends, mirror = [np.zeros((3, 0), np.int64)], list[int]()
    target_pairs, forbidden, target_alike = list[np.ndarray](), list[np.ndarray](), list[float]()
    for association, pairs in associated_pairs:
        forward, backward = len(mirror), len(mirror) + pairs.ordered
        target, alike_target, forbidden_pairs = (
            np.full((label_count, label_count), -1.0),
            np.nan,
            np.zeros((label_count, label_count)),
        )
        if association.tie.together is None:
            baseline = pairs.table(labels, label_count)
            target, alike_target = target_pairs_of(association, baseline, regional_pairs.get(association, baseline))
        else:
            forbidden_pairs = 1.0 - association.tie.together
        for source, partner, relation in ((pairs.first, pairs.second, forward), (pairs.second, pairs.first, backward)):
            ends.append(np.array([position[source], position[partner], np.full(len(source), relation)]))
        # An unordered pair is counted from both its ends.
        mirror += [backward, forward] if pairs.ordered else [forward]
        target_pairs += [target, target.T] if pairs.ordered else [target + target.T]
        forbidden += [forbidden_pairs] * (1 + pairs.ordered)
        target_alike += [alike_target, alike_target] if pairs.ordered else [2 * alike_target]
    persons, others, relations = np.hstack(ends).astype(np.int32)
    order = stable_order(persons)

    def with_blanks(tables: list[np.ndarray]) -> np.ndarray:
        return np.pad(np.reshape(tables, (-1, label_count, label_count)).astype(float), ((0, 0), (0, 1), (0, 1)))

    starts = np.append(0, np.cumsum(np.bincount(persons, minlength=len(position))))
    by_relation = (
        np.array(mirror, np.int64),
        with_blanks(target_pairs),
        with_blanks(forbidden),
        np.array(target_alike, float),
    )
    return PairGraph(starts, persons[order], others[order], relations[order], *by_relation)


def swap_labels(
    labelling: Labelling,
    associated_pairs: list[tuple[Association, Pairs]],
    regional_pairs: dict[Association, np.ndarray],
    member_counts: MemberCounts,
) -> None:
    """Changes the labels to meet the rules and tendencies of housemates, and the tables of member counts.

    `regional_pairs` has the whole region's pair counts before any swaps, if this batch is only a part of the region.
    """
    if same_label_pairs := [pairs for association, pairs in associated_pairs if association.tie.requires_same_label]:
        share_labels(labelling, same_label_pairs)
        if len(same_label_pairs) == len(associated_pairs) and not len(member_counts.caps):
            return
    graph, order = _pair_graph(labelling, associated_pairs, regional_pairs), labelling.order
    profile = labelling.layout.profile[order]
    profile_starts = np.append(0, np.cumsum(labelling.layout.sizes))
    peer_ranges = np.column_stack([profile_starts[profile], profile_starts[profile + 1]])
    # Alternate persons go in each half, so that every zone has its turn in both.
    visit_order = np.concatenate([labelling.visit_order[::2], labelling.visit_order[1::2]])
    member_counts = member_counts._replace(
        household_of=member_counts.household_of[order], rows=np.ascontiguousarray(member_counts.rows[:, order])
    )
    missed = np.inf
    for _ in range(_MAX_SEARCHES):
        swap(
            labelling.groups,
            labelling.cells,
            labelling.units,
            peer_ranges,
            graph,
            member_counts,
            visit_order,
            bool(same_label_pairs),
            labelling.streams[0],
        )
        before, missed = missed, _missed_households(member_counts, labelling.units.labels)
        if not 0 < missed <= (1 - _MIN_GAIN) * before:
            return


def _missed_households(member_counts: MemberCounts, labels: np.ndarray) -> float:
    """Returns the cost of the misses in the tables of households by counts of members."""
    if not len(member_counts.caps):
        return 0.0
    lines, cells, housed = member_counts.groups.lines, member_counts.cells, member_counts.household_of >= 0
    numbers = [
        np.bincount(member_counts.household_of[housed], counts[housed], len(lines.starts) - 1)
        for counts in member_counts.counts[member_counts.rows, labels]
    ]
    joint = np.minimum(np.array(numbers, np.int64).T, member_counts.caps) @ member_counts.strides
    cell = cells.of_lines[lines.cells, np.repeat(joint, np.diff(lines.starts))]
    excess = np.bincount(cell, lines.amounts, len(cells.target)) - cells.target
    return float(np.maximum(excess * cells.excess_price, -excess * cells.shortfall_price).sum())
