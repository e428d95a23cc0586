"""Chooses each person's partner, mother and father among the housemates whose role and age allow it."""

import numpy as np

from popsmith.measure.housemates import cross_pairs
from popsmith.model.country import KIN_LABELS, Kin
from popsmith.model.rules import OLDEST, Couples, Parents
from popsmith.stages.kinship.roles import Roles

_YOUNGEST_PARTNER, _YOUNGEST_PARENT, _OLDEST_MOTHER, _OLDEST_FATHER = 12, 12, 60, 80
_SAME_SEX_PENALTY, _NO_PARTNER_PENALTY = 10.0, 2.0
"""In negative log likelihood. The second makes a married daughter-in-law a likelier mother than a single daughter."""

_LIKELIHOOD_FLOOR = 1e-6


def relatives_of(household: np.ndarray, roles: Roles) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the row of each person's partner, mother and father, or -1."""
    partner, mother, father = np.full((3, len(household)), -1)
    for couples in roles.couples:
        _match_partners(household, roles, couples, partner)
    # Partners name each other, so a man names one wife. He is the father of the others' children too.
    husband, co_wives = partner.copy(), roles.among((KIN_LABELS[Kin.CO_WIFE],))
    for couples in roles.couples[:1]:
        further = (co_wives | roles.among(couples.roles[1:])) & (partner < 0)
        wives, men, _ = cross_pairs(household, further, roles.among(couples.roles[:1]))
        husband[wives] = men
    for parents in roles.parents:
        _match_parents(household, roles, parents, husband, mother, father)
    return partner, mother, father


def _penalties(shares: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Returns the gaps' negative log likelihood. An unknown gap counts as none."""
    by_gap = -np.log(shares / shares.max() + _LIKELIHOOD_FLOOR)
    return by_gap[np.nan_to_num(gaps).clip(-OLDEST, OLDEST).astype(np.int64) + OLDEST]


def _best(chooser: np.ndarray, chosen: np.ndarray, penalties: np.ndarray, count: int) -> np.ndarray:
    """Returns each person's choice with the lowest penalty, and of equal ones the earliest, or -1."""
    lowest, best = np.full(count, np.inf), np.full(count, count)
    np.minimum.at(lowest, chooser, penalties)
    is_lowest = penalties == lowest[chooser]
    np.minimum.at(best, chooser[is_lowest], chosen[is_lowest])
    return np.where(best < count, best, -1)


def _match_partners(household: np.ndarray, roles: Roles, couples: Couples, partner: np.ndarray) -> None:
    """Pairs those who are each other's best choice, again and again, writing into `partner`."""
    is_free = (partner < 0) & ~(roles.oldest < _YOUNGEST_PARTNER)
    sides = (is_free & roles.among((couples.roles[side],)) for side in (0, -1))
    first, second, _ = cross_pairs(household, *sides)
    if len(couples.roles) == 1:
        first, second = first[first < second], second[first < second]
    same_sex = roles.female[first] == roles.female[second]
    gaps = roles.youngest[first] - roles.youngest[second]
    gaps = gaps if couples.gap_by_role else np.where(roles.female[first] & ~same_sex, -gaps, gaps)
    penalties = _penalties(couples.age_gap, gaps) + _SAME_SEX_PENALTY * same_sex
    if couples.roles == (KIN_LABELS[Kin.HEAD], KIN_LABELS[Kin.PARTNER]):
        penalties = np.zeros(len(first))  # of several wives, the first listed
    while len(first):
        best = _best(np.append(first, second), np.append(second, first), np.tile(penalties, 2), len(partner))
        mutual = (best[first] == second) & (best[second] == first)
        partner[first[mutual]], partner[second[mutual]] = second[mutual], first[mutual]
        left = (partner[first] < 0) & (partner[second] < 0)
        first, second, penalties = first[left], second[left], penalties[left]


def _match_parents(
    household: np.ndarray, roles: Roles, parents: Parents, husband: np.ndarray, mother: np.ndarray, father: np.ndarray
) -> None:
    """Gives parents to the children who have none yet, writing into `mother` and `father`."""
    children = roles.among(parents.children) & (mother < 0) & (father < 0)
    child, parent, _ = cross_pairs(household, children, roles.among(parents.roles) & (roles.female | roles.male))
    least, most = roles.youngest[parent] - roles.oldest[child], roles.oldest[parent] - roles.youngest[child]
    low, high = parents.older_by
    is_woman = roles.female[parent]
    # A father may be a little younger than a mother must be, or much older.
    too_young = most < np.where(is_woman, max(low, _YOUNGEST_PARENT), max(min(low, 15), _YOUNGEST_PARENT))
    is_possible = ~too_young & ~(least > np.where(is_woman, min(high, _OLDEST_MOTHER), _OLDEST_FATHER))
    penalties = _penalties(parents.age_at_birth, roles.youngest[parent] - roles.youngest[child])
    penalties += _NO_PARTNER_PENALTY * (husband[parent] < 0)
    women = is_possible & is_woman
    found = _best(child[women], parent[women], penalties[women], len(mother))
    mother[children] = found[children]
    # Of those in a mother's generation, only her partner is the father: the others may be her brothers.
    own_mother = found[child]
    are_both_single = (husband[own_mother] < 0) & (husband[parent] < 0) & parents.from_mother
    men = is_possible & ~is_woman & ((own_mother < 0) | (husband[own_mother] == parent) | are_both_single)
    father[children] = _best(child[men], parent[men], penalties[men], len(father))[children]
