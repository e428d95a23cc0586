"""Lists pairs of persons who share a household. `household` is each person's household row, or -1."""

from typing import NamedTuple

import numpy as np

from popsmith.model.columns import Columns
from popsmith.model.problem import Attribute
from popsmith.model.rules import Between, Couples, Housemates, Rules
from popsmith.model.table import Dimension


class Pairs(NamedTuple):
    """Pairs of persons, as two arrays of rows. Unless they are `ordered`, it does not matter which comes first."""

    first: np.ndarray
    second: np.ndarray
    ordered: bool

    def only(self, kept: np.ndarray) -> "Pairs":
        positions = np.flatnonzero(kept)
        return Pairs(self.first.take(positions), self.second.take(positions), self.ordered)

    def table(self, labels: np.ndarray, size: int, weights: np.ndarray | None = None) -> np.ndarray:
        """Cross-tabulates the pairs by the first person's label and the second's, leaving out those with no label.

        `labels` and `weights` have an entry for each person. A pair has the weight of its first person.
        """
        one, other = labels[self.first], labels[self.second]
        known = (np.minimum(one, other) >= 0) & (np.maximum(one, other) < size)
        amounts = None if weights is None else weights[self.first[known]]
        counts = np.bincount(one[known] * size + other[known], amounts, size * size).reshape(size, size).astype(float)
        return counts if self.ordered else (counts + counts.T) / 2


def labels_of(attribute: Attribute, columns: Columns) -> np.ndarray:
    """Returns the position of each unit's value among the attribute's labels, or -1."""
    return Dimension(attribute.name, attribute.labels, attribute.bands).positions(columns)


def cross_pairs(household: np.ndarray, firsts: np.ndarray, seconds: np.ndarray) -> Pairs:
    """Pairs everyone marked in `firsts` with every other person of the same household who is marked in `seconds`."""
    one, other = np.flatnonzero(firsts & (household >= 0)), np.flatnonzero(seconds & (household >= 0))
    other = other[np.argsort(household[other], kind="stable")]
    sizes = np.bincount(household[other], minlength=household.max(initial=0) + 1)
    starts, numbers = (np.cumsum(sizes) - sizes)[household[one]], sizes[household[one]]
    first = np.repeat(one, numbers)
    second = other[np.arange(len(first)) + np.repeat(starts - np.cumsum(numbers) + numbers, numbers)]
    return Pairs(first, second, True).only(first != second)


def housemates_in(household: np.ndarray) -> Pairs:
    """Returns every pair of members of the same household, once."""
    members = np.flatnonzero(household >= 0)
    members = members[np.argsort(household[members], kind="stable")]
    positions = np.arange(len(members))
    later = np.cumsum(np.bincount(household[members]))[household[members]] - positions - 1
    second = np.arange(later.sum()) + np.repeat(positions + 1 - np.cumsum(later) + later, later)
    return Pairs(np.repeat(members, later), members.take(second), False)


def pairs_of(between: Between, rules: Rules, household: np.ndarray, columns: Columns) -> Pairs | None:
    """Returns the pairs in this relationship, or None if the roles or the relation that identify them are missing."""

    def among(roles: tuple[str, ...]) -> np.ndarray:
        return columns.positions(rules.role or "", roles) >= 0

    if between == "members":
        return housemates_in(household)
    if rules.role not in columns.names:
        return None
    if between == "parents and children":
        return (
            cross_pairs(household, among(rules.parents.roles), among(rules.parents.children)) if rules.parents else None
        )
    couples = [relation.roles for relation in rules.relations if isinstance(relation, Couples)]
    if not couples:
        return None
    found = [_partners(household, among(roles[:1]), among(roles[-1:]), len(roles) == 1) for roles in couples]
    return Pairs(
        np.concatenate([pairs.first for pairs in found]), np.concatenate([pairs.second for pairs in found]), False
    )


def tied_pairs(tie: Housemates, rules: Rules, household: np.ndarray, columns: Columns) -> Pairs | None:
    """Returns the pairs to which the tie applies, or None if the columns that identify them are missing."""
    pairs = pairs_of(tie.between, rules, household, columns)
    if pairs is None or tie.who is None:
        return pairs
    if not tie.tested <= set(columns.names):
        return None
    included = columns.holds(tie.who)
    return pairs.only(included[pairs.first] & included[pairs.second])


def _partners(household: np.ndarray, one: np.ndarray, other: np.ndarray, same_role: bool) -> Pairs:
    """Pairs partners in the order in which their household lists them.

    If a household has only one member in the first role, that member is the partner of all in the second.
    """
    pairs, one_rank, other_rank = cross_pairs(household, one, other), _ranks(household, one), _ranks(household, other)
    if same_role:
        return pairs.only((one_rank[pairs.first] % 2 == 0) & (one_rank[pairs.first] + 1 == other_rank[pairs.second]))
    is_only = np.bincount(household[one & (household >= 0)])[household[pairs.first]] == 1
    return pairs.only(is_only | (one_rank[pairs.first] == other_rank[pairs.second]))


def _ranks(household: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """Returns each marked person's position among the marked persons of the same household."""
    rows, ranks = np.flatnonzero(marked), np.zeros(len(household), np.int64)
    rows = rows[np.argsort(household[rows], kind="stable")]
    ranks[rows] = np.arange(len(rows)) - np.searchsorted(household[rows], household[rows])
    return ranks
