"""What a zone is counted in: households by kind, and their members by seat group and option.

Where age can wait until the households are made, options have no age, and the cells that only age tells apart are
merged.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from popsmith.fitting.groups import components
from popsmith.fitting.incidence import Incidence, incidence
from popsmith.methods.common.space import AGE, ROLE, SEX, Space
from popsmith.model.errors import InputError
from popsmith.model.rules import Parents
from popsmith.model.table import Table


@dataclass(frozen=True)
class Group:
    """`seats` is the number in each household, or 0 for the extra seats."""

    context: int
    roles: tuple[str, ...]
    seats: int
    options: range


class Variables:
    """Cells are numbered over `tables` end to end. `merged` gives each one's merged cell; the last is for nobody.

    A merged cell is `one_sided` when only a shortfall in it is certain. `likely`, by context, role, age class and sex,
    leaves out the options that it gives no chance.
    """

    def __init__(self, space: Space, tables: Sequence[Table], likely: np.ndarray | None = None) -> None:
        self.space, self.tables = space, tables
        self.starts = np.cumsum([0, *(table.size for table in tables)])
        self.grids = {index: space.person_cells(t) for index, t in enumerate(tables) if t.counts == "persons"}
        self.age_grids = [index for index, grid in self.grids.items() if grid.shape[1 + AGE] > 1]
        self.age_waits = likely is None and len(self.age_grids) == 1 and self._age_can_wait(self.age_grids[0])
        self._list_options(likely)
        self._merge_cells()

    def _age_can_wait(self, index: int) -> bool:
        """It can when any two sorts of person have all their cells in common or none, so that dealing cannot fail."""
        rules = self.space.rules
        if any(isinstance(relation, Parents) for relation in rules.relations) and any(
            rules.age in counted.needs for counted in self.space.counted.values()
        ):
            # Counts by age would otherwise pair, say, a mother of 65 or over with a child under 15.
            return False
        grid, allowed = np.broadcast_arrays(self.grids[index], self.space.allowed)
        by_age = np.moveaxis(np.where(allowed, grid, -2), 1 + AGE, -1).reshape(-1, grid.shape[1 + AGE])
        reaches = {frozenset(row) - {-2, -1} for row in np.unique(by_age, axis=0).tolist()}
        partly_outside = ((by_age == -1).any(axis=1) & (by_age >= 0).any(axis=1)).any()
        return not partly_outside and sum(map(len, reaches)) == len(frozenset().union(*reaches))

    def _list_options(self, likely: np.ndarray | None) -> None:
        space = self.space
        shape = [1 if index == AGE and self.age_waits else len(axis.labels) for index, axis in enumerate(space.axes)]
        shape = [len(space.context_composition), *shape]
        space.check_combinations(math.prod(shape), "household types and person attributes")
        allowed = space.allowed.any(axis=1 + AGE, keepdims=True) if self.age_waits else space.allowed
        if likely is not None:
            allowed = allowed & (likely > 0).reshape(likely.shape + (1,) * (allowed.ndim - likely.ndim))
        allowed = np.broadcast_to(allowed, shape)
        self.groups: list[Group] = []
        codes, used = [], 0
        self.possible = np.ones(len(space.context_composition), bool)
        self.can_grow = np.ones(len(space.context_composition), bool)
        for context, composition in enumerate(space.context_composition):
            everyone = np.argwhere(allowed[context])
            # Each sex together, so that a systematic draw keeps their numbers.
            everyone = everyone[np.lexsort((everyone[:, SEX], everyone[:, ROLE]))]
            for roles, seats in [
                *(((role,), seats) for role, seats in composition.fixed.items()),
                (composition.open, 0),
            ]:
                codes.append(everyone[np.isin(everyone[:, ROLE], [space.roles.index(role) for role in roles])])
                self.groups.append(Group(context, roles, seats, range(used, used + len(codes[-1]))))
                used += len(codes[-1])
                if not len(codes[-1]):
                    (self.possible if seats else self.can_grow)[context] = False
        self.option_codes = np.concatenate(codes)
        self.option_group = np.repeat(np.arange(len(self.groups)), [len(group.options) for group in self.groups])
        self.option_context = np.array([group.context for group in self.groups])[self.option_group]
        self.kind_extra = (
            space.kind_size
            - np.array([composition.least for composition in space.compositions])[space.kind_composition]
        )
        self.kind_possible = self.possible[space.kind_context] & (
            self.can_grow[space.kind_context] | (self.kind_extra == 0)
        )
        if not self.kind_possible.any():
            raise InputError(
                f"{space.problem.name}: the rules allow no household at all. Mend the ages or 'impossible'."
            )

    def seats(self) -> Incidence:
        """For each kind that is possible, its number of seats in each group."""
        first = np.searchsorted([group.context for group in self.groups], np.arange(len(self.possible) + 1))
        context = self.space.kind_context
        numbers = np.diff(first)[context] * self.kind_possible
        kind = np.repeat(np.arange(len(context)), numbers)
        group = first[context][kind] + np.arange(len(kind)) - (np.cumsum(numbers) - numbers)[kind]
        fixed = np.array([own.seats for own in self.groups])[group]
        return incidence(kind, group, np.where(fixed, fixed, self.kind_extra[kind]).astype(float), len(context))

    def _reach(self, index: int) -> np.ndarray:
        """For each option, the cells that it could end in: -1 is outside the table, and -2 is not allowed."""
        grid = self.grids[index]
        if self.age_waits and index in self.age_grids:
            grid = np.where(self.space.allowed, grid, -2)
        picked = tuple(
            slice(None) if axis == AGE and self.age_waits else self.option_codes[:, axis] % grid.shape[1 + axis]
            for axis in range(len(self.space.axes))
        )
        return grid[(self.option_context, *picked)].reshape(len(self.option_context), -1)

    def _merge_cells(self) -> None:
        merged, one_sided, kind_cells, option_cells = [], [], [], []
        used = 0
        for index, table in enumerate(self.tables):
            if index in self.grids:
                reach = self._reach(index)
                anchor = reach.max(axis=1)
                option, place = np.nonzero(reach >= 0)
                own = components(anchor[option], reach[option, place], table.size)
                loose = np.zeros(own.max() + 1, bool)
                loose[own[anchor[(anchor >= 0) & (reach == -1).any(axis=1)]]] = True
                option_cells.append(np.where(anchor < 0, -1, own[np.maximum(anchor, 0)] + used))
            else:
                own, loose = np.arange(table.size), np.zeros(table.size, bool)
                cells = self.space.household_cells(table)
                kind_cells.append(np.where(cells < 0, -1, cells + used))
            merged.append(own + used)
            one_sided.append(loose | table.cost.at_least)
            used += len(loose)
        self.merged = np.concatenate([np.zeros(0, np.int64), *merged])
        self.one_sided = np.concatenate([*one_sided, [True]])
        self.kind_cells = _by_row(kind_cells, len(self.kind_extra), used)
        self.option_cells = _by_row(option_cells, len(self.option_group), used)


def _by_row(columns: list[np.ndarray], rows: int, nobody: int) -> np.ndarray:
    cells = np.array(columns, np.int64).reshape(-1, rows).T
    return np.ascontiguousarray(np.where(cells < 0, nobody, cells))
