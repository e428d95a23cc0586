"""Rules, which are never broken, and tendencies, which decide what the tables leave open."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from popsmith.model.bands import Band
from popsmith.model.country import CountryFigures
from popsmith.model.expression import Expression

OLDEST = 125
GAPS = np.arange(-OLDEST, OLDEST + 1)
"""A distribution of age gaps is an array of shares, one for each of these."""

FIRST_MEMBER, FURTHER_MEMBER = "first member", "further member"
"""The roles of a project that states no rules. They are not written out."""


@dataclass(frozen=True)
class HouseholdType:
    """The labels, numbers of members by role, and sizes that one type of household may have.

    `place` says where the type was defined, for messages. `private` is false for persons outside households. `women` is
    the share of women in each role.
    """

    place: str
    attributes: dict[str, tuple[str, ...]]
    members: dict[str, Band]
    size: Band
    share: float = 1.0
    private: bool = True
    age_profiles: dict[str, np.ndarray] = field(default_factory=dict, compare=False)
    women: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Couples:
    """The relation "partner of": two members of one role, or each member of the second role with one of the first.

    The age gap is the man's age minus the woman's or, with `gap_by_role`, the first role's minus the second's.
    """

    roles: tuple[str, ...]
    age_gap: np.ndarray
    gap_by_role: bool
    same_sex_share: float


@dataclass(frozen=True, eq=False)
class Parents:
    """The relation "child of". It applies to each child who lives with a member of one of the parents' `roles`.

    With `from_mother`, age gaps are measured from the youngest woman in those roles, or else from the youngest person
    in them, and the children are siblings. Otherwise any member in those roles may be the parent.
    """

    roles: tuple[str, ...]
    children: tuple[str, ...]
    older_by: Band
    age_at_birth: np.ndarray
    sibling_spacing: np.ndarray
    from_mother: bool


Relation = Couples | Parents


Between = Literal["partners", "parents and children", "members"]


@dataclass(frozen=True, eq=False)
class Housemates:
    """How alike two members of a household are in an attribute. It has one of four forms.

    `share` is the share of pairs with the same label. `closeness` runs from 0 (as alike as the tables and chance make
    them) to 1 (always alike). `pairs` gives shares by the first person's label and the second's, and `together` marks
    the pairs of labels that may occur. With `who`, a pair counts only if that holds for both.
    """

    attribute: str
    between: Between
    share: float | None = None
    closeness: float | None = None
    pairs: np.ndarray | None = None
    together: np.ndarray | None = None
    who: Expression | None = None

    @property
    def name(self) -> str:
        return f"{self.attribute} of {self.between}" + (f" where {self.who.text}" if self.who else "")

    @property
    def tested(self) -> frozenset[str]:
        """The columns that say who is tied."""
        return self.who.columns if self.who else frozenset()

    @property
    def requires_same_label(self) -> bool:
        return self.together is not None and self.together.sum() == len(self.together)


@dataclass(frozen=True)
class FromMembers:
    """A household attribute that is derived from the members who satisfy `who`.

    With `value`, it is that attribute of the first such member. With `labels`, it is the first label if there is no
    such member, and the second otherwise. With neither, it is the number of such members.
    """

    who: Expression
    value: str | None = None
    labels: tuple[str, ...] | None = None

    @property
    def needs(self) -> frozenset[str]:
        """The columns of persons that the definition reads."""
        return self.who.columns | ({self.value} if self.value else set())


@dataclass(frozen=True, eq=False)
class Rules:
    """All of a project's rules and tendencies.

    `role`, `age` and `sex` name the person attributes with these meanings, where the project has them.
    """

    types: tuple[HouseholdType, ...] = ()
    role: str | None = None
    age: str | None = None
    sex: str | None = None
    female: str | None = None
    ages: dict[str, Band] = field(default_factory=dict)
    relations: tuple[Relation, ...] = ()
    impossible: tuple[Expression, ...] = ()
    max_size: int | None = None
    open_size_ratio: float | None = None
    hold_open_size: bool = False
    pyramid: np.ndarray | None = None
    age_profiles: dict[str, np.ndarray] = field(default_factory=dict)
    women: dict[str, float] = field(default_factory=dict)
    housemates: tuple[Housemates, ...] = ()
    from_members: dict[str, FromMembers] = field(default_factory=dict)
    label_ages: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    """By attribute and label, the share of those with the label who are of each age."""
    country: CountryFigures | None = None

    @property
    def couples(self) -> Couples | None:
        """The first relation between partners, around which households are built."""
        return next((relation for relation in self.relations if isinstance(relation, Couples)), None)

    @property
    def parents(self) -> Parents | None:
        """The relation between a household's main parents and their children."""
        return next(
            (relation for relation in self.relations if isinstance(relation, Parents) and relation.from_mother), None
        )

    @property
    def further_relations(self) -> tuple[Relation, ...]:
        """The relations other than `couples` and `parents`."""
        return tuple(relation for relation in self.relations if relation not in (self.couples, self.parents))

    def with_relation(self, old: Relation, new: Relation) -> "Rules":
        return replace(self, relations=tuple(new if relation is old else relation for relation in self.relations))

    @property
    def roles(self) -> tuple[str, ...]:
        return tuple(sorted({role for household_type in self.types for role in household_type.members}))

    @property
    def type_attributes(self) -> tuple[str, ...]:
        return tuple(sorted({name for household_type in self.types for name in household_type.attributes}))

    @property
    def head_roles(self) -> tuple[str, ...]:
        """The role of the head in each private household type, preferring a parent or partner to anyone else."""
        leading = (*(self.parents.roles if self.parents else ()), *(self.couples.roles if self.couples else ()))
        heads = []
        for household_type in self.types:
            required = sorted(role for role, number in household_type.members.items() if number.low > 0)
            if household_type.private and required:
                heads.append(next((role for role in leading if role in required), required[0]))
        return tuple(dict.fromkeys(heads))
