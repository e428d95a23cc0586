"""What is known of a country's households, and the words for how members are related to their head."""

from dataclasses import dataclass
from enum import IntEnum

INDICATORS = {
    "mean_size": "Members, mean",
    "size_1": "One member",
    "size_2_3": "Two or three members",
    "size_4_5": "Four or five members",
    "size_6_plus": "Six or more members",
    "female_head": "Headed by a woman",
    "head_under_20": "Head under 20",
    "head_65_plus": "Head of 65 or over",
    "with_under_15": "A member under 15",
    "with_60_plus": "A member of 60 or over",
    "with_65_plus": "A member of 65 or over",
    "with_under_15_and_65_plus": "Members both under 15 and of 65 or over",
    "mean_under_15": "Members under 15, mean",
    "mean_under_20": "Members under 20, mean",
    "mean_20_to_64": "Members of 20 to 64, mean",
    "couple_only": "A couple only",
    "couple_children": "A couple and their children only",
    "lone_parent": "One parent and children only",
    "lone_mother": "A mother and her children only",
    "extended": "With further relatives, and nobody else",
    "non_relatives": "With someone who is no relative",
    "adult_generations": "Two generations of 20 or over",
    "three_generations": "Three generations",
    "skipped_generation": "Grandchildren, and no child of the head",
}
"""The United Nations' household indicators, with their titles. Each is a share of households, or a mean over them."""

RELATION = "relation_to_head"
"""The column of persons that refines the preset's roles."""


class Kin(IntEnum):
    """A member's relation to the head. Members are listed in this order."""

    HEAD = 0
    PARTNER = 1
    CO_WIFE = 2
    CHILD = 3
    CHILD_IN_LAW = 4
    GRANDCHILD = 5
    PARENT = 6
    PARENT_IN_LAW = 7
    SIBLING = 8
    RELATIVE = 9
    UNRELATED = 10


KIN_LABELS = tuple(kin.name.lower().replace("_", "-") for kin in Kin)


@dataclass(frozen=True, eq=False)
class CountryFigures:
    """A country's indicators and demography.

    `years` has the year of each indicator that the country publishes; the others are estimates. `marriage_age` is the
    women's, and `spouse_gap` the men's less that. `shapes_households` is false if the project's own types or its
    sample say who lives with whom.
    """

    name: str
    indicators: dict[str, float]
    years: dict[str, int]
    fertility: float
    birth_age: float
    birth_age_sd: float
    marriage_age: float
    spouse_gap: float
    shapes_households: bool = True
