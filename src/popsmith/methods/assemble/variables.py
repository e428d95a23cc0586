"""The count-level view of a zone: households by kind, and their members by the few attributes that shape households.

A *group* is one set of seats in a context: those of a fixed role, or all the extra seats that open roles share. An
*option* is one sort of person for a group. Attributes left out here are dealt to persons afterwards, so the cells
that only they tell apart are merged.
"""

import math
from dataclasses import dataclass

import numpy as np

from popsmith.fitting.groups import components
from popsmith.methods.space import AGE, ROLE, SEX, Space
from popsmith.model.errors import InputError
from popsmith.model.table import Table

_MOST_OPTIONS_PER_ROLE = 400


@dataclass(frozen=True)
class Group:
    """`seats` is the number in each household, or 0 for the extra seats."""

    context: int
    roles: tuple[str, ...]
    seats: int
    options: range


class Variables:
    """Cells are numbered over `tables` end to end. `merged` gives each one's variables cell; the last is for nobody.

    An variables cell is `one_sided` when persons in it may also be outside its table, so only a shortfall is certain.
    """

    def __init__(self, space: Space, tables: list[Table], every_axis: bool = False) -> None:
        self.space, self.tables = space, tables
        self.starts = np.cumsum([0, *(table.size for table in tables)])
        self.grids = {index: space.person_cells(t) for index, t in enumerate(tables) if t.counts == "persons"}
        self.kept = self._kept_axes(every_axis)
        self._list_options()
        self._merge_cells()

    def uses(self, index: int, axis: int) -> bool:
        return self.grids[index].shape[1 + axis] > 1

    def _kept_axes(self, every_axis: bool) -> list[int]:
        space = self.space
        kept = {ROLE, SEX} | {a for a in range(SEX + 1, len(space.axes)) if space.allowed.shape[1 + a] > 1}
        users = [index for index in self.grids if self.uses(index, AGE)]
        if len(users) != 1 or not self._age_can_wait(users[0]):
            kept.add(AGE)
        for axis in range(SEX + 1, len(space.axes)):
            name = space.axes[axis].name
            tables = [self.tables[index] for index in self.grids if self.uses(index, axis)]
            partial = any(not (t.complete or t.total_of) or (t.where and name in t.where.columns) for t in tables)
            options = math.prod(len(space.axes[a].labels) for a in kept - {ROLE} | {axis})
            if (partial or (every_axis and len(tables) > 1)) and options <= _MOST_OPTIONS_PER_ROLE * (
                1 + 4 * every_axis
            ):
                kept.add(axis)
        return sorted(kept)

    def _age_can_wait(self, index: int) -> bool:
        """It can when any two sorts of person have all their cells in common or none, so that dealing cannot fail."""
        grid, allowed = np.broadcast_arrays(self.grids[index], self.space.allowed)
        by_age = np.moveaxis(np.where(allowed, grid, -2), 1 + AGE, -1).reshape(-1, grid.shape[1 + AGE])
        reaches = {frozenset(row) - {-2, -1} for row in np.unique(by_age, axis=0).tolist()}
        partly_outside = ((by_age == -1).any(axis=1) & (by_age >= 0).any(axis=1)).any()
        return not partly_outside and sum(map(len, reaches)) == len(frozenset().union(*reaches))

    def _list_options(self) -> None:
        space = self.space
        shape = [len(axis.labels) if index in self.kept else 1 for index, axis in enumerate(space.axes)]
        space.check_combinations(
            len(space.context_composition) * math.prod(shape), "household types and person attributes"
        )
        allowed = space.allowed if AGE in self.kept else space.allowed.any(axis=1 + AGE, keepdims=True)
        allowed = np.broadcast_to(allowed, (len(space.context_composition), *shape))
        self.groups: list[Group] = []
        codes, used = [], 0
        self.possible = np.ones(len(space.context_composition), bool)
        self.can_grow = np.ones(len(space.context_composition), bool)
        for context, composition in enumerate(space.context_composition):
            everyone = np.argwhere(allowed[context])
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

    def _reach(self, index: int) -> np.ndarray:
        """For each option, the cells that it could end in: -1 is outside the table, and -2 is not allowed."""
        grid = self.grids[index]
        if AGE not in self.kept and self.uses(index, AGE):
            grid = np.where(self.space.allowed, grid, -2)
        picked = tuple(
            self.option_codes[:, axis] % grid.shape[1 + axis] if axis in self.kept else slice(None)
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
            one_sided.append(loose)
            used += len(loose)
        self.merged = np.concatenate(merged)
        self.one_sided = np.concatenate([*one_sided, [True]])
        self.kind_cells = _by_row(kind_cells, len(self.kind_extra), used)
        self.option_cells = _by_row(option_cells, len(self.option_group), used)


def _by_row(columns: list[np.ndarray], rows: int, nobody: int) -> np.ndarray:
    cells = np.array(columns, np.int64).reshape(-1, rows).T
    return np.ascontiguousarray(np.where(cells < 0, nobody, cells))
