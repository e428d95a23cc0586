"""Pairs of persons who share a household."""

from typing import NamedTuple

import numpy as np

from popsmith.model.columns import Columns
from popsmith.model.problem import Attribute
from popsmith.model.rules import Between, Couples, Rules
from popsmith.model.table import Dimension


class Pairs(NamedTuple):
    """Rows of persons. Unless they are `ordered`, it does not matter which of two comes first."""

    first: np.ndarray
    second: np.ndarray
    ordered: bool

    def only(self, kept: np.ndarray) -> "Pairs":
        places = np.flatnonzero(kept)
        return Pairs(self.first.take(places), self.second.take(places), self.ordered)

    def table(self, labels: np.ndarray, size: int, weights: np.ndarray | None = None) -> np.ndarray:
        """By the first's label and the second's, leaving out those with no label. `weights` go by person."""
        one, other = labels[self.first], labels[self.second]
        known = (np.minimum(one, other) >= 0) & (np.maximum(one, other) < size)
        amounts = None if weights is None else weights[self.first[known]]
        counts = np.bincount(one[known] * size + other[known], amounts, size * size).reshape(size, size).astype(float)
        return counts if self.ordered else (counts + counts.T) / 2


def labels_of(attribute: Attribute, columns: Columns) -> np.ndarray:
    """Each unit's place among the attribute's labels, or -1."""
    return Dimension(attribute.name, attribute.labels, attribute.bands).positions(columns)


def crossed(home: np.ndarray, firsts: np.ndarray, seconds: np.ndarray) -> Pairs:
    """Everyone marked in `firsts` with every other marked in `seconds` of the same household."""
    one, other = np.flatnonzero(firsts & (home >= 0)), np.flatnonzero(seconds & (home >= 0))
    other = other[np.argsort(home[other], kind="stable")]
    sizes = np.bincount(home[other], minlength=home.max(initial=0) + 1)
    starts, numbers = (np.cumsum(sizes) - sizes)[home[one]], sizes[home[one]]
    first = np.repeat(one, numbers)
    second = other[np.arange(len(first)) + np.repeat(starts - np.cumsum(numbers) + numbers, numbers)]
    return Pairs(first, second, True).only(first != second)


def housemates_in(home: np.ndarray) -> Pairs:
    """Every two members of a household, once."""
    members = np.flatnonzero(home >= 0)
    members = members[np.argsort(home[members], kind="stable")]
    places = np.arange(len(members))
    later = np.cumsum(np.bincount(home[members]))[home[members]] - places - 1
    second = np.arange(later.sum()) + np.repeat(places + 1 - np.cumsum(later) + later, later)
    return Pairs(np.repeat(members, later), members.take(second), False)


def pairs_of(between: Between, rules: Rules, home: np.ndarray, columns: Columns) -> Pairs | None:
    """None if the population has no roles to tell them by."""

    def among(roles: tuple[str, ...]) -> np.ndarray:
        return columns.positions(rules.role or "", roles) >= 0

    if between == "members":
        return housemates_in(home)
    if rules.role not in columns.names:
        return None
    if between == "parents and children":
        return crossed(home, among(rules.parents.roles), among(rules.parents.children)) if rules.parents else None
    couples = [relation.roles for relation in rules.relations if isinstance(relation, Couples)]
    if not couples:
        return None
    found = [_partners(home, among(roles[:1]), among(roles[-1:]), len(roles) == 1) for roles in couples]
    return Pairs(np.concatenate([each.first for each in found]), np.concatenate([each.second for each in found]), False)


def _partners(home: np.ndarray, one: np.ndarray, other: np.ndarray, same_role: bool) -> Pairs:
    """A household's couples are listed in order. The only member of the first role is partner to all of the second."""
    pairs, one_rank, other_rank = crossed(home, one, other), _ranks(home, one), _ranks(home, other)
    if same_role:
        return pairs.only((one_rank[pairs.first] % 2 == 0) & (one_rank[pairs.first] + 1 == other_rank[pairs.second]))
    is_only = np.bincount(home[one & (home >= 0)])[home[pairs.first]] == 1
    return pairs.only(is_only | (one_rank[pairs.first] == other_rank[pairs.second]))


def _ranks(home: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """Each marked person's place among those of the household."""
    rows, ranks = np.flatnonzero(marked), np.zeros(len(home), np.int64)
    rows = rows[np.argsort(home[rows], kind="stable")]
    ranks[rows] = np.arange(len(rows)) - np.searchsorted(home[rows], home[rows])
    return ranks
