"""The distributions that the method draws from, found among the project's tables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from popsmith.fitting.groups import summed_columns
from popsmith.methods.common.space import AGE, Space
from popsmith.methods.published.pools import lacking
from popsmith.model.population import SIZE
from popsmith.model.rules import HouseholdType
from popsmith.model.table import Table

NO_ROLE = -1


class Shapes(NamedTuple):
    """By household type: the roles of head, partner and children, and its sizes. `complex` takes the leftovers."""

    head: np.ndarray
    partner: np.ndarray
    child: np.ndarray
    least: np.ndarray
    most: np.ndarray
    complex: int
    other_role: int


@dataclass(frozen=True)
class ByTypeAndAge:
    """A table's counts of one role, as `cells[type, age class]` shared evenly among the years of each cell."""

    table: Table
    cells: np.ndarray
    merged: np.ndarray
    shares: np.ndarray

    def counts(self, zone: int) -> np.ndarray:
        known = summed_columns(np.nan_to_num(self.table.targets[zone : zone + 1]), self.merged, self.table.size)[0]
        return np.append(known, 0)[self.cells] * self.shares


def private_types(space: Space) -> list[HouseholdType]:
    return [kind for kind in space.rules.types if kind.private]


def shapes_of(space: Space) -> Shapes:
    rules, types = space.rules, private_types(space)
    if not types or not rules.couples or not rules.parents or space.axes[AGE].name is None:
        raise lacking(space.problem, "gargiulo", "ages, and rules with types, couples and parents, as in the preset")
    kin = {*rules.couples.roles, *rules.parents.children, *rules.head_roles}
    rows, others = [], []
    for index, kind in enumerate(types):
        required = [role for role, number in kind.members.items() for _ in range(int(number.low))]
        head = next((role for role in rules.head_roles if role in required), next(iter(kind.members)))
        rest = required[: required.index(head)] + required[required.index(head) + 1 :] if required else []
        partner = next((role for role in rest if role in rules.couples.roles), None)
        child = next((role for role in rest if role in rules.parents.children), None)
        sizes = [size for composition in space.compositions if composition.type is kind for size in composition.sizes]
        rows.append(
            [*(space.roles.index(role) if role else NO_ROLE for role in (head, partner, child)), min(sizes), max(sizes)]
        )
        if partner is None and child is None:
            others += [(index, role) for role, number in kind.members.items() if role not in kin and number.high > 1]
    if not others:
        raise lacking(
            space.problem, "gargiulo", "a household type of one head and any number of others, for its leftovers"
        )
    head_of, partner_of, child_of, least, most = np.ascontiguousarray(np.array(rows).T)
    return Shapes(head_of, partner_of, child_of, least, most, others[0][0], space.roles.index(others[0][1]))


def fullest_table(space: Space, suits: Callable[[Table], bool], what: str) -> Table:
    """Of several that suit, the others may list only some of the units."""
    if not (found := [table for table in space.problem.zone_tables if table.total_of is None and suits(table)]):
        raise lacking(space.problem, "gargiulo", f"a table of {what}, by {space.problem.geography.smallest}")
    return max(found, key=lambda table: table.total)


def type_of_kinds(space: Space) -> np.ndarray:
    types = private_types(space)
    return np.array(
        [types.index(composition.type) if composition.type.private else -1 for composition in space.compositions]
    )[space.kind_composition]


def household_list(space: Space, with_type: bool) -> tuple[Table, np.ndarray, np.ndarray]:
    """The table that lists the households, and for each of its cells the smallest kind (or -1) and the largest size."""
    types = type_of_kinds(space)

    def suits(table: Table) -> bool:
        if table.counts != "households" or table.where is not None or not table.dimension(SIZE):
            return False
        cells = space.household_cells(table)
        mixed = any(len(set(types[cells == cell])) > 1 for cell in range(table.listed))
        return not (with_type and mixed)

    table = fullest_table(space, suits, "households by type and size" if with_type else "households by size")
    cells, kinds, largest = space.household_cells(table), np.full(table.size, -1), np.zeros(table.size, np.int64)
    for cell in range(table.listed):
        if len(own := np.flatnonzero(cells == cell)):
            kinds[cell], largest[cell] = own[space.kind_size[own].argmin()], space.kind_size[own].max()
    return table, kinds, largest


def by_type_and_age(space: Space, roles: np.ndarray, who: str) -> ByTypeAndAge:
    """`roles` has the role wanted of each type."""
    types, age = type_of_kinds(space)[space.context_kind], space.axes[AGE].name
    shape = (len(types), len(space.roles), len(space.age_starts) - 1)
    present = np.broadcast_to(space.allowed.any(axis=tuple(range(3, space.allowed.ndim))), shape)
    wanted = (np.arange(shape[1]) == np.append(roles, NO_ROLE)[types][:, None])[:, :, None] & present
    named = np.isin(np.arange(shape[1]), roles)[None, :, None]

    def reach(table: Table) -> np.ndarray:
        grid = space.person_cells(table)
        return np.broadcast_to(grid.reshape(*grid.shape[:3], -1), (*shape, grid[0, 0, 0].size))

    def suits(table: Table) -> bool:
        if (
            table.counts != "persons"
            or not table.dimension(age)
            or not table.attributes & {*space.rules.type_attributes}
        ):
            return False
        cells = reach(table)
        return bool((cells[wanted] >= 0).all()) and not np.isin(cells[present & ~named], cells[wanted]).any()

    table = fullest_table(space, suits, f"{who} by age and household type")
    grid, cells, merged = reach(table), np.full((len(roles), shape[2]), -1), np.arange(table.size)
    for context, role, age_class in np.argwhere(wanted):
        own = grid[context, role, age_class]
        cells[types[context], age_class] = merged[own] = own.min()
    widths = np.diff(space.age_starts) * (cells >= 0)
    return ByTypeAndAge(
        table, cells, merged, widths / np.maximum(np.bincount(cells.ravel() + 1, widths.ravel())[cells + 1], 1)
    )
