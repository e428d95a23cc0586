"""Finds, among the project's tables, the distributions that `gargiulo` draws from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from popsmith.fitting.groups import summed_columns
from popsmith.methods.common.space import AGE, Space
from popsmith.methods.published.pools import missing_input_error
from popsmith.model.population import SIZE
from popsmith.model.rules import HouseholdType
from popsmith.model.table import Table

NO_ROLE = -1


class TypeLayouts(NamedTuple):
    """Arrays by household type: the roles of its head, partner and children, and its smallest and largest size.

    `leftover_type` is the type that takes the persons who are left over, in the role `other_role`.
    """

    head: np.ndarray
    partner: np.ndarray
    child: np.ndarray
    min_size: np.ndarray
    max_size: np.ndarray
    leftover_type: int
    other_role: int


@dataclass(frozen=True)
class ByTypeAndAge:
    """A table's counts of one role, by household type and age class.

    `cells[type, age class]` is the table's cell, whose count is shared evenly among its years of age.
    """

    table: Table
    cells: np.ndarray
    merged: np.ndarray
    shares: np.ndarray

    def counts(self, zone: int) -> np.ndarray:
        known = summed_columns(np.nan_to_num(self.table.targets[zone : zone + 1]), self.merged, self.table.size)[0]
        return np.append(known, 0)[self.cells] * self.shares


def private_types(space: Space) -> list[HouseholdType]:
    return [household_type for household_type in space.rules.types if household_type.private]


def type_layouts(space: Space) -> TypeLayouts:
    rules, types = space.rules, private_types(space)
    if not types or not rules.couples or not rules.parents or space.axes[AGE].name is None:
        raise missing_input_error(
            space.problem, "gargiulo", "ages, and rules with types, couples and parents, as in the preset"
        )
    family_roles = {*rules.couples.roles, *rules.parents.children, *rules.head_roles}
    rows, others = [], []
    for index, household_type in enumerate(types):
        required = [role for role, number in household_type.members.items() for _ in range(int(number.low))]
        head = next((role for role in rules.head_roles if role in required), next(iter(household_type.members)))
        rest = required[: required.index(head)] + required[required.index(head) + 1 :] if required else []
        partner = next((role for role in rest if role in rules.couples.roles), None)
        child = next((role for role in rest if role in rules.parents.children), None)
        sizes = [
            size
            for composition in space.compositions
            if composition.type is household_type
            for size in composition.sizes
        ]
        rows.append(
            [*(space.roles.index(role) if role else NO_ROLE for role in (head, partner, child)), min(sizes), max(sizes)]
        )
        if partner is None and child is None:
            others += [
                (index, role)
                for role, number in household_type.members.items()
                if role not in family_roles and number.high > 1
            ]
    if not others:
        raise missing_input_error(
            space.problem, "gargiulo", "a household type of one head and any number of others, for its leftovers"
        )
    head_of, partner_of, child_of, min_size, max_size = np.ascontiguousarray(np.array(rows).T)
    return TypeLayouts(head_of, partner_of, child_of, min_size, max_size, others[0][0], space.roles.index(others[0][1]))


def fullest_table(space: Space, is_suitable: Callable[[Table], bool], what: str) -> Table:
    """Returns the suitable zone table with the largest total, as the others may list only some of the units."""
    if not (found := [table for table in space.problem.zone_tables if table.total_of is None and is_suitable(table)]):
        raise missing_input_error(
            space.problem, "gargiulo", f"a table of {what}, by {space.problem.geography.smallest}"
        )
    return max(found, key=lambda table: table.total)


def type_of_kinds(space: Space) -> np.ndarray:
    types = private_types(space)
    return np.array(
        [types.index(composition.type) if composition.type.private else -1 for composition in space.compositions]
    )[space.kind_composition]


def household_list(space: Space, with_type: bool) -> tuple[Table, np.ndarray, np.ndarray]:
    """Returns the table that lists the households, and for each cell its smallest kind (or -1) and largest size."""
    types = type_of_kinds(space)

    def is_suitable(table: Table) -> bool:
        if table.counts != "households" or table.where is not None or not table.dimension(SIZE):
            return False
        cells = space.household_cells(table)
        mixed = any(len(set(types[cells == cell])) > 1 for cell in range(table.listed))
        return not (with_type and mixed)

    table = fullest_table(space, is_suitable, "households by type and size" if with_type else "households by size")
    cells, kinds, largest = space.household_cells(table), np.full(table.size, -1), np.zeros(table.size, np.int64)
    for cell in range(table.listed):
        if len(cell_kinds := np.flatnonzero(cells == cell)):
            kinds[cell], largest[cell] = (
                cell_kinds[space.kind_size[cell_kinds].argmin()],
                space.kind_size[cell_kinds].max(),
            )
    return table, kinds, largest


def by_type_and_age(space: Space, roles: np.ndarray, who: str) -> ByTypeAndAge:
    """Finds the table that counts one role by household type and age. `roles` has that role for each type."""
    types, age = type_of_kinds(space)[space.context_kind], space.axes[AGE].name
    shape = (len(types), len(space.roles), len(space.age_starts) - 1)
    present = np.broadcast_to(space.allowed.any(axis=tuple(range(3, space.allowed.ndim))), shape)
    wanted = (np.arange(shape[1]) == np.append(roles, NO_ROLE)[types][:, None])[:, :, None] & present
    named = np.isin(np.arange(shape[1]), roles)[None, :, None]

    def cell_grid(table: Table) -> np.ndarray:
        grid = space.person_cells(table)
        return np.broadcast_to(grid.reshape(*grid.shape[:3], -1), (*shape, grid[0, 0, 0].size))

    def is_suitable(table: Table) -> bool:
        if (
            table.counts != "persons"
            or not table.dimension(age)
            or not table.attributes & {*space.rules.type_attributes}
        ):
            return False
        cells = cell_grid(table)
        return bool((cells[wanted] >= 0).all()) and not np.isin(cells[present & ~named], cells[wanted]).any()

    table = fullest_table(space, is_suitable, f"{who} by age and household type")
    grid, cells, merged = cell_grid(table), np.full((len(roles), shape[2]), -1), np.arange(table.size)
    for context, role, age_class in np.argwhere(wanted):
        class_cells = grid[context, role, age_class]
        cells[types[context], age_class] = merged[class_cells] = class_cells.min()
    widths = np.diff(space.age_starts) * (cells >= 0)
    return ByTypeAndAge(
        table, cells, merged, widths / np.maximum(np.bincount(cells.ravel() + 1, widths.ravel())[cells + 1], 1)
    )
