"""Who lives with whom: the United Nations' household indicators, and the household contact matrix."""

import numpy as np

from popsmith.model.country import Kin

CONTACT_BAND, CONTACT_GROUPS = 5, 17
"""The contact matrix is by bands of five years, up to 80 and over."""

_GENERATION = {Kin.CHILD: -1, Kin.CHILD_IN_LAW: -1, Kin.GRANDCHILD: -2, Kin.PARENT: 1, Kin.PARENT_IN_LAW: 1}


def members_by_age(household: np.ndarray, age: np.ndarray, households: int) -> np.ndarray:
    """Counts the members of each household in each age group."""
    known = age >= 0
    groups = np.minimum(age[known] // CONTACT_BAND, CONTACT_GROUPS - 1).astype(np.int64)
    members = np.bincount(household[known] * CONTACT_GROUPS + groups, minlength=households * CONTACT_GROUPS)
    return members.reshape(households, CONTACT_GROUPS).astype(float)


def contact_matrix(by_household: np.ndarray) -> np.ndarray:
    """Counts the ordered pairs of housemates by their two age groups, from `members_by_age`."""
    return (by_household.T @ by_household - np.diag(by_household.sum(axis=0))).round().astype(np.int64)


def indicators_of(
    household: np.ndarray,
    households: int,
    age: np.ndarray | None,
    female: np.ndarray | None,
    is_head: np.ndarray | None,
    kin: np.ndarray | None,
) -> dict[str, np.ndarray]:
    """Returns each household's value of every indicator that the given columns of its members determine."""

    def number(members: np.ndarray) -> np.ndarray:
        return np.bincount(household[members], minlength=households)

    size = np.bincount(household, minlength=households)
    found = {"mean_size": size, "size_1": size == 1, "size_6_plus": size >= 6}
    found |= {"size_2_3": (size == 2) | (size == 3), "size_4_5": (size == 4) | (size == 5)}
    if age is not None:
        under_15, from_65 = number(age < 15), number(age >= 65)
        found |= {
            "with_under_15": under_15 > 0,
            "with_60_plus": number(age >= 60) > 0,
            "with_65_plus": from_65 > 0,
            "with_under_15_and_65_plus": (under_15 > 0) & (from_65 > 0),
            "mean_under_15": under_15,
            "mean_under_20": number(age < 20),
            "mean_20_to_64": number((age >= 20) & (age < 65)),
        }
    if is_head is not None and female is not None:
        found["female_head"] = number(is_head & female) > 0
    if is_head is not None and age is not None:
        found |= {"head_under_20": number(is_head & (age < 20)) > 0, "head_65_plus": number(is_head & (age >= 65)) > 0}
    if kin is None:
        return found
    partners, children, unrelated = (number(kin == each) for each in (Kin.PARTNER, Kin.CHILD, Kin.UNRELATED))
    is_nuclear = size == 1 + partners + children
    generation = np.array([_GENERATION.get(each, 0) for each in Kin])[kin]

    def generations(members: np.ndarray) -> np.ndarray:
        return np.sum([number(members & (generation == each)) > 0 for each in range(-2, 2)], axis=0)

    found |= {
        "couple_only": is_nuclear & (partners > 0) & (children == 0),
        "couple_children": is_nuclear & (partners > 0) & (children > 0),
        "lone_parent": is_nuclear & (partners == 0) & (children > 0),
        "extended": ~is_nuclear & (unrelated == 0),
        "non_relatives": unrelated > 0,
        "three_generations": generations(kin < Kin.RELATIVE) >= 3,
        "skipped_generation": (number(generation == -2) > 0) & (number(generation == -1) == 0),
    }
    if "female_head" in found:
        found["lone_mother"] = found["lone_parent"] & found["female_head"]
    if age is not None:
        found["adult_generations"] = generations((kin < Kin.RELATIVE) & (age >= 20)) >= 2
    return found
