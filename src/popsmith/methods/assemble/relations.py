"""Penalties of relations beyond a household's main couple and its children, such as a second partner or a grandchild.

Each member to whom a relation applies is compared with the housemate who fits it best.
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
"""A breach of an age rule costs this share more for each year of its width, so that swaps can narrow it gradually."""

_MIN_SAME_SEX_SHARE = 1e-5
"""Keeps the penalty finite where the share is zero."""


class Relations(NamedTuple):
    """Arrays indexed by relation. `is_subject` marks the roles that it applies to, and `is_relative` their relatives'.

    `gap_penalty` and `years_beyond` are also indexed by the gap plus OLDEST. The gap is the relative's age minus the
    subject's or, where `by_sex` is set, the man's minus the woman's. `skips_partnered` exempts persons in a partner's
    slot. `in_context` marks the contexts in which any relation can apply.
    """

    is_subject: np.ndarray
    is_relative: np.ndarray
    gap_penalty: np.ndarray
    years_beyond: np.ndarray
    by_sex: np.ndarray
    same_sex_penalty: np.ndarray
    skips_partnered: np.ndarray
    is_female: np.ndarray
    in_context: np.ndarray


def _sides(relation: Relation) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Returns the roles that the relation applies to, and the roles of their relatives."""
    if isinstance(relation, Couples):
        return relation.roles[-1:], relation.roles[:1]
    return relation.children, relation.roles


def _can_apply(rules: Rules, relation: Relation, composition: Composition) -> bool:
    """Returns whether a household of this composition can have both a subject of the relation and a relative."""
    full_composition, (subjects, relatives) = composition.whole or composition, _sides(relation)
    if (
        relation is rules.couples
        and full_composition.couples(rules)
        and set(subjects).isdisjoint(full_composition.open)
    ):
        return False
    max_members = {
        role: math.inf if role in full_composition.open else full_composition.fixed[role]
        for role in (*full_composition.fixed, *full_composition.open)
    }
    return any(
        max_members.get(one, 0) and max_members.get(other, 0) > (one == other)
        for one in subjects
        for other in relatives
    )


def relations_of(space: Space, probability_of: Callable[[np.ndarray], np.ndarray]) -> Relations:
    """Builds the arrays. `probability_of` turns a distribution of gaps into each gap's relative probability."""
    rules, roles = space.rules, [plain_role(role) for role in space.roles]
    listed = [relation for relation in rules.relations if relation is not rules.parents and space.axes[AGE].name]
    has_sexes = bool(space.is_female.any() and not space.is_female.all())
    gap_penalty, years_beyond = np.zeros((2, len(listed), len(GAPS)))
    by_sex, same_sex_penalty = np.zeros(len(listed), bool), np.zeros(len(listed))
    for index, relation in enumerate(listed):
        if isinstance(relation, Couples):
            share = np.clip(relation.same_sex_share, _MIN_SAME_SEX_SHARE, 0.5)
            by_sex[index], same_sex_penalty[index] = not relation.gap_by_role, has_sexes * np.log(1 / share - 1)
            gap_penalty[index] = -np.log(probability_of(relation.age_gap))
        else:
            gap_penalty[index] = -np.log(probability_of(relation.age_at_birth))
            years_beyond[index] = np.abs(GAPS - GAPS.clip(*relation.older_by))
    is_subject, is_relative = (
        np.array([np.isin(roles, _sides(relation)[side]) for relation in listed], bool).reshape(-1, len(roles))
        for side in (0, 1)
    )
    skips_partnered = np.array([relation is rules.couples for relation in listed], bool)
    in_context = np.array([any(_can_apply(rules, each, case) for each in listed) for case in space.context_composition])
    return Relations(
        is_subject,
        is_relative,
        gap_penalty,
        years_beyond,
        by_sex,
        same_sex_penalty,
        skips_partnered,
        space.is_female,
        in_context,
    )


@loop
def relations_penalty(relations: Relations, people: People, first: int, end: int, breach_price: float) -> float:
    """Returns the relations' penalty for the household whose members are the persons from `first` up to `end`."""
    penalty = 0.0
    for relation in range(len(relations.is_subject)):
        for person in range(first, end):
            skipped = relations.skips_partnered[relation] and people.partner[person] >= 0
            if skipped or not relations.is_subject[relation, people.codes[person, ROLE]]:
                continue
            min_cost, is_woman = math.inf, relations.is_female[people.codes[person, SEX]]
            for other in range(first, end):
                if other == person or not relations.is_relative[relation, people.codes[other, ROLE]]:
                    continue
                gap = people.age[other] - people.age[person]
                same_sex = is_woman == relations.is_female[people.codes[other, SEX]]
                gap = OLDEST + (-gap if relations.by_sex[relation] and not same_sex and not is_woman else gap)
                cost = relations.gap_penalty[relation, gap] + same_sex * relations.same_sex_penalty[relation]
                years_beyond = relations.years_beyond[relation, gap]
                min_cost = min(
                    min_cost, cost + (years_beyond > 0) * breach_price * (1 + PER_YEAR_BEYOND * years_beyond)
                )
            penalty += min_cost if min_cost < math.inf else 0.0
    return penalty
