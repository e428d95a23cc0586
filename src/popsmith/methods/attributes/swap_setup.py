"""Sets out one batch's housemates and counted members, and has its persons trade labels."""

import numpy as np

from popsmith.fitting.groups import stable_order
from popsmith.measure.housemates import Pairs
from popsmith.methods.attributes.counters import Counters
from popsmith.methods.attributes.labelling import Labelling
from popsmith.methods.attributes.shared_labels import share_labels
from popsmith.methods.attributes.similarity import Bond, wanted_pairs
from popsmith.methods.attributes.swapping import Bonds, trade


def _bonds(labelling: Labelling, found: list[tuple[Bond, Pairs]], regional: dict[Bond, np.ndarray]) -> Bonds:
    size, labels, place = len(labelling.step.attribute.labels), labelling.labels, labelling.place
    ends, mirror = [np.zeros((3, 0), np.int64)], list[int]()
    wanted, barred, alike = list[np.ndarray](), list[np.ndarray](), list[float]()
    for bond, pairs in found:
        own, back = len(mirror), len(mirror) + pairs.ordered
        table, number, apart = np.full((size, size), -1.0), np.nan, np.zeros((size, size))
        if bond.tie.together is None:
            by_chance = pairs.table(labels, size)
            table, number = wanted_pairs(bond, by_chance, regional.get(bond, by_chance))
        else:
            apart = 1.0 - bond.tie.together
        for one, other, relation in ((pairs.first, pairs.second, own), (pairs.second, pairs.first, back)):
            ends.append(np.array([place[one], place[other], np.full(len(one), relation)]))
        # An unordered pair is counted from both its ends.
        mirror += [back, own] if pairs.ordered else [own]
        wanted += [table, table.T] if pairs.ordered else [table + table.T]
        barred += [apart] * (1 + pairs.ordered)
        alike += [number, number] if pairs.ordered else [2 * number]
    persons, others, relations = np.hstack(ends).astype(np.int32)
    order = stable_order(persons)

    def with_blanks(tables: list[np.ndarray]) -> np.ndarray:
        return np.pad(np.reshape(tables, (-1, size, size)).astype(float), ((0, 0), (0, 1), (0, 1)))

    starts = np.append(0, np.cumsum(np.bincount(persons, minlength=len(place))))
    by_relation = np.array(mirror, np.int64), with_blanks(wanted), with_blanks(barred), np.array(alike, float)
    return Bonds(starts, persons[order], others[order], relations[order], *by_relation)


def trade_labels(
    labelling: Labelling, found: list[tuple[Bond, Pairs]], regional: dict[Bond, np.ndarray], counters: Counters
) -> None:
    """`regional` has the pairs that chance gives the whole region, where this batch is not all of it."""
    if tied := [pairs for bond, pairs in found if bond.tie.requires_same_label]:
        share_labels(labelling, tied)
        if len(tied) == len(found) and not len(counters.caps):
            return
    bonds, order = _bonds(labelling, found, regional), labelling.order
    profile = labelling.layout.profile[order]
    edges = np.append(0, np.cumsum(labelling.layout.sizes))
    peers = np.column_stack([edges[profile], edges[profile + 1]])
    # Alternate persons go in each half, so that every zone has its turn in both.
    visits = np.concatenate([labelling.visits[::2], labelling.visits[1::2]])
    counters = counters._replace(homes=counters.homes[order], rows=np.ascontiguousarray(counters.rows[:, order]))
    trade(
        labelling.groups,
        labelling.cells,
        labelling.units,
        peers,
        bonds,
        counters,
        visits,
        bool(tied),
        labelling.streams[0],
    )
