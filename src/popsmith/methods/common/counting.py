"""Splits compositions by how many members count towards an attribute such as the number of children.

For each such attribute, a mark is appended to the name of a role to say whether that member counts.
"""

import itertools
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

from popsmith.methods.common.compositions import Composition

_MARK, COUNTS, DOES_NOT = "\x1f", "+", "-"


def plain_role(role: str) -> str:
    """Returns the role's name without its marks."""
    return role.partition(_MARK)[0]


def marks_of(role: str) -> list[str]:
    """Returns the role's mark for each counted attribute, which says whether the role counts towards it."""
    return role.split(_MARK)[1:]


def split_by_count(
    composition: Composition, name: str, max_count: int, possible: Collection[tuple[str, str]]
) -> Iterator[Composition]:
    """Yields the composition's cases with 0, 1 and so on up to `max_count` or more members who count.

    `possible` holds the (role, mark) pairs that can occur.
    """

    def marked(roles: Collection[str], mark: str) -> list[str]:
        return [role + _MARK + mark for role in roles if (plain_role(role), mark) in possible]

    by_role = [
        itertools.combinations_with_replacement(marked([role], COUNTS) + marked([role], DOES_NOT), slots)
        for role, slots in composition.fixed.items()
    ]
    counting_roles, other_roles = marked(composition.open, COUNTS), marked(composition.open, DOES_NOT)
    for chosen in itertools.product(*by_role):
        slots = [role for marked_roles in chosen for role in marked_roles]
        fixed_count = sum(role.endswith(COUNTS) for role in slots)
        for extra_count in range(max(max_count - fixed_count, 0) + 1):
            open_roles = other_roles + counting_roles * (fixed_count + extra_count >= max_count)
            min_size = max(len(slots) + extra_count, composition.sizes.start)
            sizes = range(
                min_size,
                composition.sizes.stop if open_roles else min(len(slots) + extra_count + 1, composition.sizes.stop),
            )
            for extras in itertools.combinations_with_replacement(counting_roles, extra_count) if sizes else ():
                yield replace(
                    composition,
                    fixed=dict(Counter([*slots, *extras])),
                    open=tuple(open_roles),
                    sizes=sizes,
                    counted=composition.counted | {name: fixed_count + extra_count},
                    whole=composition.whole or composition,
                )
