"""Expands household types into compositions, each with fixed attributes, fixed members, and roles open to more."""

import itertools
import math
from dataclasses import dataclass, field

from popsmith.model.bands import Band
from popsmith.model.errors import InputError
from popsmith.model.population import SIZE
from popsmith.model.problem import Problem
from popsmith.model.rules import FIRST_MEMBER, FURTHER_MEMBER, HouseholdType, Rules

USUAL_LARGEST = 16
ROOM_IN_OPEN_BAND = 10
"""How far the largest household size may exceed the start of an open band of sizes, such as '6+'."""


@dataclass(frozen=True)
class Composition:
    """One variant of a household type: `fixed` counts its members by role, and `open` roles may take more.

    `mother` is the band of the mother's age, if families are distinguished by it.

    If a table counts members, such as those under 18, then `counted` has their number for each such attribute, each
    role is marked with whether it counts, and `whole` is the composition that this one was split from.
    """

    type: HouseholdType
    attributes: dict[str, str | None]
    fixed: dict[str, int]
    open: tuple[str, ...]
    sizes: range
    share: float
    mother: Band | None = None
    counted: dict[str, int] = field(default_factory=dict)
    whole: "Composition | None" = None

    @property
    def least(self) -> int:
        """The number of fixed members."""
        return sum(self.fixed.values())

    def is_family(self, rules: Rules) -> bool:
        """Whether it has a parent, and may have a child."""
        parents, unsplit = rules.parents, self.whole or self
        has_parent = parents is not None and any(role in parents.roles for role in unsplit.fixed)
        return (
            has_parent and parents is not None and any(r in parents.children for r in (*unsplit.fixed, *unsplit.open))
        )

    def couples(self, rules: Rules) -> int:
        """Returns the number of couples among the fixed members, or 0 if the partners do not all pair up."""
        roles = rules.couples.roles if rules.couples else ()
        numbers = [(self.whole or self).fixed.get(role, 0) for role in roles]
        if not roles or (len(roles) == 1 and numbers[0] % 2) or numbers[0] != numbers[-1]:
            return 0
        return sum(numbers) // 2


def types_of(problem: Problem) -> tuple[HouseholdType, ...]:
    """Returns the project's household types, or one default type if it has none.

    The default household holds any persons at all, or just one person if there are no household tables either.
    """
    if problem.rules.types:
        return problem.rules.types
    grouped = SIZE in problem.attributes or any(t.fitted and t.counts == "households" for t in problem.tables)
    members = {FIRST_MEMBER: Band(1, 1), FURTHER_MEMBER: Band(0, math.inf if grouped else 0)}
    return (HouseholdType(problem.name, {}, members, Band(1, math.inf)),)


def open_band_start(problem: Problem) -> int | None:
    """Returns the first size of the open band, such as '6+', within which no table distinguishes sizes."""
    size = problem.attributes.get(SIZE)
    return int(size.bands[-1].low) if size and size.bands and math.isinf(size.bands[-1].high) else None


def largest_size(problem: Problem, open_band_width: int = ROOM_IN_OPEN_BAND) -> int:
    """Returns the largest household size: `max_size` if it is set, or else enough for the tables and the types."""
    if problem.rules.max_size is not None:
        return problem.rules.max_size
    size = problem.attributes.get(SIZE)
    last_band = size.bands[-1] if size and size.bands else Band(1, 1)
    needed = [
        max(household_type.size.low, sum(number.low for number in household_type.members.values()))
        for household_type in types_of(problem)
    ]
    largest = max(
        USUAL_LARGEST, last_band.low + open_band_width if math.isinf(last_band.high) else last_band.high, *needed
    )
    if largest > 10_000:
        raise InputError(
            f"{problem.name}: households of {largest:,.0f} persons are asked for. Set households.max_size."
        )
    return int(largest)


def compositions_of(problem: Problem, largest: int) -> list[Composition]:
    """Lists a composition for each household type, choice of its labels, and number of members in each role."""
    compositions = []
    for household_type in types_of(problem):
        labels = {name: _labels_for(problem, household_type, name) for name in problem.rules.type_attributes}
        is_open = {role: number.high >= largest > number.low for role, number in household_type.members.items()}
        numbers = {
            role: range(int(number.low), int(number.low if is_open[role] else min(number.high, largest)) + 1)
            for role, number in household_type.members.items()
        }
        variants = math.prod(map(len, [*labels.values(), *numbers.values()]))
        if variants > problem.limits.combinations // 1000:
            raise InputError(
                f"{household_type.place}: its ranges make {variants:,} variants. Use open ranges such as '1+'."
            )
        open_roles = tuple(role for role in household_type.members if is_open[role])
        for chosen in itertools.product(*labels.values()):
            for counts in itertools.product(*numbers.values()):
                max_size = min(largest if open_roles else sum(counts), household_type.size.high, largest)
                sizes = range(int(max(sum(counts), household_type.size.low, 1)), int(max_size) + 1)
                fixed = {role: count for role, count in zip(numbers, counts, strict=True) if count}
                attributes = dict(zip(labels, chosen, strict=True))
                if sizes:
                    compositions.append(
                        Composition(
                            household_type, attributes, fixed, open_roles, sizes, household_type.share / variants
                        )
                    )
    return compositions


def _labels_for(problem: Problem, household_type: HouseholdType, name: str) -> tuple[str | None, ...]:
    """Returns the labels of an attribute that a household type may have.

    An attribute that the type leaves out does not apply to it (None), unless some label belongs to no type.
    """
    if name in household_type.attributes:
        return household_type.attributes[name]
    labels = problem.attributes[name].labels
    claimed = {label for other in problem.rules.types for label in other.attributes.get(name, ())}
    return labels if household_type.private and set(labels) - claimed else (None,)
