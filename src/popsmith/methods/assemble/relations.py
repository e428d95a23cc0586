"""Relations beyond a household's main couple and its children, such as a second partner's or a grandchild's.

Each member whom one binds is compared with the housemate who suits best.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import loop
from popsmith.methods.assemble.slots import People
from popsmith.methods.common.compositions import Composition
from popsmith.methods.common.counting import plain_role
from popsmith.methods.common.space import AGE, ROLE, SEX, Space
from popsmith.model.rules import GAPS, OLDEST, Couples, Relation, Rules

PER_YEAR_BEYOND = 0.1
"""A breach of an age rule costs more the wider it is, so that exchanges can work towards its end."""

_LEAST_SAME_SEX_SHARE = 1e-5
"""Keeps the penalty finite where the share is zero."""


class Relations(NamedTuple):
    """By relation. `bound` and `relative` mark by role whom it binds, and to whom.

    `gap_penalty` and `years_beyond` go by the gap plus OLDEST. The gap is the relative's age less the member's; or
    where it goes `by_sex`, the man's less the woman's. `spares_paired` leaves out those who have a partner's seat.
    `in_context` marks the contexts in which any relation can bind someone.
    """

    bound: np.ndarray
    relative: np.ndarray
    gap_penalty: np.ndarray
    years_beyond: np.ndarray
    by_sex: np.ndarray
    same_sex_penalty: np.ndarray
    spares_paired: np.ndarray
    is_female: np.ndarray
    in_context: np.ndarray


def _sides(relation: Relation) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The roles that it binds, and those of their relatives."""
    if isinstance(relation, Couples):
        return relation.roles[-1:], relation.roles[:1]
    return relation.children, relation.roles


def _can_bind(rules: Rules, relation: Relation, composition: Composition) -> bool:
    whole, (bound, relatives) = composition.whole or composition, _sides(relation)
    if relation is rules.couples and whole.couples(rules) and set(bound).isdisjoint(whole.open):
        return False
    most = {role: math.inf if role in whole.open else whole.fixed[role] for role in (*whole.fixed, *whole.open)}
    return any(most.get(one, 0) and most.get(other, 0) > (one == other) for one in bound for other in relatives)


def relations_of(space: Space, chance_of: Callable[[np.ndarray], np.ndarray]) -> Relations:
    """`chance_of` turns a distribution of gaps into each gap's relative chance."""
    rules, roles = space.rules, [plain_role(role) for role in space.roles]
    listed = [relation for relation in rules.relations if relation is not rules.parents and space.axes[AGE].name]
    has_sexes = bool(space.is_female.any() and not space.is_female.all())
    gap_penalty, years_beyond = np.zeros((2, len(listed), len(GAPS)))
    by_sex, same_sex_penalty = np.zeros(len(listed), bool), np.zeros(len(listed))
    for index, relation in enumerate(listed):
        if isinstance(relation, Couples):
            share = np.clip(relation.same_sex_share, _LEAST_SAME_SEX_SHARE, 0.5)
            by_sex[index], same_sex_penalty[index] = not relation.gap_by_role, has_sexes * np.log(1 / share - 1)
            gap_penalty[index] = -np.log(chance_of(relation.age_gap))
        else:
            gap_penalty[index] = -np.log(chance_of(relation.age_at_birth))
            years_beyond[index] = np.abs(GAPS - GAPS.clip(*relation.older_by))
    bound, relative = (
        np.array([np.isin(roles, _sides(relation)[side]) for relation in listed], bool).reshape(-1, len(roles))
        for side in (0, 1)
    )
    spares_paired = np.array([relation is rules.couples for relation in listed], bool)
    in_context = np.array([any(_can_bind(rules, each, case) for each in listed) for case in space.context_composition])
    return Relations(
        bound, relative, gap_penalty, years_beyond, by_sex, same_sex_penalty, spares_paired, space.is_female, in_context
    )


@loop
def relations_penalty(relations: Relations, people: People, first: int, end: int, breach_price: float) -> float:
    """Of the household whose members are the persons from `first` up to `end`."""
    penalty = 0.0
    for relation in range(len(relations.bound)):
        for person in range(first, end):
            spared = relations.spares_paired[relation] and people.partner[person] >= 0
            if spared or not relations.bound[relation, people.codes[person, ROLE]]:
                continue
            least, is_woman = math.inf, relations.is_female[people.codes[person, SEX]]
            for other in range(first, end):
                if other == person or not relations.relative[relation, people.codes[other, ROLE]]:
                    continue
                gap = people.age[other] - people.age[person]
                same_sex = is_woman == relations.is_female[people.codes[other, SEX]]
                gap = OLDEST + (-gap if relations.by_sex[relation] and not same_sex and not is_woman else gap)
                cost = relations.gap_penalty[relation, gap] + same_sex * relations.same_sex_penalty[relation]
                beyond = relations.years_beyond[relation, gap]
                least = min(least, cost + (beyond > 0) * breach_price * (1 + PER_YEAR_BEYOND * beyond))
            penalty += least if least < math.inf else 0.0
    return penalty
