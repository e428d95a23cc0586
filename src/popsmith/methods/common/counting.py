"""Compositions split by how many members count towards an attribute such as the number of children."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

from popsmith.methods.common.compositions import Composition

_MARK, COUNTS, DOES_NOT = "\x1f", "+", "-"


def plain_role(role: str) -> str:
    return role.partition(_MARK)[0]


def marks_of(role: str) -> list[str]:
    """For each counted attribute in turn, whether this role counts."""
    return role.split(_MARK)[1:]


def split_by_count(
    composition: Composition, name: str, top: int, can: Collection[tuple[str, str]]
) -> Iterator[Composition]:
    """Its cases with 0, 1 and so on up to `top` or more members who count. `can` has the possible (role, mark)."""

    def marked(roles: Collection[str], mark: str) -> list[str]:
        return [role + _MARK + mark for role in roles if (plain_role(role), mark) in can]

    by_role = [
        itertools.combinations_with_replacement(marked([role], COUNTS) + marked([role], DOES_NOT), seats)
        for role, seats in composition.fixed.items()
    ]
    joining, others = marked(composition.open, COUNTS), marked(composition.open, DOES_NOT)
    for chosen in itertools.product(*by_role):
        seats = [role for own in chosen for role in own]
        already = sum(role.endswith(COUNTS) for role in seats)
        for more in range(max(top - already, 0) + 1):
            open_roles = others + joining * (already + more >= top)
            least = max(len(seats) + more, composition.sizes.start)
            sizes = range(
                least, composition.sizes.stop if open_roles else min(len(seats) + more + 1, composition.sizes.stop)
            )
            for extras in itertools.combinations_with_replacement(joining, more) if sizes else ():
                yield replace(
                    composition,
                    fixed=dict(Counter([*seats, *extras])),
                    open=tuple(open_roles),
                    sizes=sizes,
                    counted=composition.counted | {name: already + more},
                    whole=composition.whole or composition,
                )
