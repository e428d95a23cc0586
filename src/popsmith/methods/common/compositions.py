"""Household types, spelt out so that each composition has fixed attributes, fixed members and roles open to more."""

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


@dataclass(frozen=True)
class Composition:
    """`mother` is the band of the mother's age, where families are told apart by it.

    Where a table counts members, such as those under 18, `counted` has their number by attribute, each role is marked
    with whether it counts, and `whole` is the composition that this one is a case of.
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
        return sum(self.fixed.values())

    def is_family(self, rules: Rules) -> bool:
        """Whether it has a parent, and may have a child."""
        parents, own = rules.parents, self.whole or self
        has_parent = parents is not None and any(role in parents.roles for role in own.fixed)
        return has_parent and parents is not None and any(r in parents.children for r in (*own.fixed, *own.open))

    def couples(self, rules: Rules) -> int:
        roles = rules.couples.roles if rules.couples else ()
        numbers = [(self.whole or self).fixed.get(role, 0) for role in roles]
        if not roles or (len(roles) == 1 and numbers[0] % 2) or numbers[0] != numbers[-1]:
            return 0
        return sum(numbers) // 2


def types_of(problem: Problem) -> tuple[HouseholdType, ...]:
    """Without rules a household is any persons at all; without household tables either, it is one person."""
    if problem.rules.types:
        return problem.rules.types
    grouped = SIZE in problem.attributes or any(t.fitted and t.counts == "households" for t in problem.tables)
    members = {FIRST_MEMBER: Band(1, 1), FURTHER_MEMBER: Band(0, math.inf if grouped else 0)}
    return (HouseholdType(problem.name, {}, members, Band(1, math.inf)),)


def open_band_start(problem: Problem) -> int | None:
    """The least size of the band, such as '6+', within which no table tells sizes apart."""
    size = problem.attributes.get(SIZE)
    return int(size.bands[-1].low) if size and size.bands and math.isinf(size.bands[-1].high) else None


def largest_size(problem: Problem, room: int = ROOM_IN_OPEN_BAND) -> int:
    if problem.rules.max_size is not None:
        return problem.rules.max_size
    size = problem.attributes.get(SIZE)
    top = size.bands[-1] if size and size.bands else Band(1, 1)
    needed = [max(kind.size.low, sum(number.low for number in kind.members.values())) for kind in types_of(problem)]
    largest = max(USUAL_LARGEST, top.low + room if math.isinf(top.high) else top.high, *needed)
    if largest > 10_000:
        raise InputError(
            f"{problem.name}: households of {largest:,.0f} persons are asked for. Set households.max_size."
        )
    return int(largest)


def compositions_of(problem: Problem, largest: int) -> list[Composition]:
    compositions = []
    for kind in types_of(problem):
        labels = {name: _labels_for(problem, kind, name) for name in problem.rules.type_attributes}
        is_open = {role: number.high >= largest > number.low for role, number in kind.members.items()}
        numbers = {
            role: range(int(number.low), int(number.low if is_open[role] else min(number.high, largest)) + 1)
            for role, number in kind.members.items()
        }
        variants = math.prod(map(len, [*labels.values(), *numbers.values()]))
        if variants > problem.limits.combinations // 1000:
            raise InputError(f"{kind.place}: its ranges make {variants:,} variants. Use open ranges such as '1+'.")
        open_roles = tuple(role for role in kind.members if is_open[role])
        for chosen in itertools.product(*labels.values()):
            for counts in itertools.product(*numbers.values()):
                most = min(largest if open_roles else sum(counts), kind.size.high, largest)
                sizes = range(int(max(sum(counts), kind.size.low, 1)), int(most) + 1)
                fixed = {role: count for role, count in zip(numbers, counts, strict=True) if count}
                attributes = dict(zip(labels, chosen, strict=True))
                if sizes:
                    compositions.append(Composition(kind, attributes, fixed, open_roles, sizes, kind.share / variants))
    return compositions


def _labels_for(problem: Problem, kind: HouseholdType, name: str) -> tuple[str | None, ...]:
    """An attribute that a type leaves out does not apply to it, unless some label belongs to no type."""
    if name in kind.attributes:
        return kind.attributes[name]
    labels = problem.attributes[name].labels
    claimed = {label for other in problem.rules.types for label in other.attributes.get(name, ())}
    return labels if kind.private and set(labels) - claimed else (None,)
