"""Finds the four tables of `huynh` and the order of its steps, from the project's tables and rules."""

from typing import NamedTuple

import numpy as np

from popsmith.methods.common.space import AGE, ROLE, SEX, Space
from popsmith.methods.published.pools import band_years, missing_input_error
from popsmith.model.errors import Faults
from popsmith.model.population import SIZE
from popsmith.model.rules import OLDEST
from popsmith.model.table import Table

COUPLE, PARENT, CHILD, OTHER = range(4)


class Steps(NamedTuple):
    """The arrays that guide both stages, which are the same for every zone.

    `roles` are in the order of the first stage's steps. `role_group` is COUPLE, PARENT, CHILD or OTHER for each role.
    `required`, `is_open`, `typed` and `youngest_parent` are by composition.

    A *typed* composition is counted by the table of types. The others come from the table of sizes, and are filled
    last. `years[role, band]` marks the ages that a new person may have. `size_cells[composition, size]` and
    `member_cells[composition, sex]` are cells of the two tables that the second stage follows, or -1.
    """

    roles: np.ndarray
    role_group: np.ndarray
    required: np.ndarray
    is_open: np.ndarray
    typed: np.ndarray
    youngest_parent: np.ndarray
    years: np.ndarray
    size_cells: np.ndarray
    member_cells: np.ndarray
    female: int
    gap: np.ndarray
    min_gap: int
    max_gap: int
    largest: int


class Inputs:
    """The method's four tables: the `pool` of persons, household `types`, household `sizes`, and `members` by type."""

    def __init__(self, space: Space) -> None:
        self.space, rules = space, space.rules
        role, age, sex = (space.axes[axis].name for axis in (ROLE, AGE, SEX))
        if not (role and age and sex and rules.couples and rules.parents and space.is_female.sum() == 1):
            raise missing_input_error(
                space.problem, "huynh", "ages, sexes, and rules with household types, couples and parents"
            )
        typed, faults = set(rules.type_attributes), Faults()

        def first_table(what: str, candidates: list[Table]) -> Table:
            if not candidates:
                faults.add(
                    str(
                        missing_input_error(
                            space.problem, "huynh", f"a table of {what}, by {space.problem.geography.smallest}"
                        )
                    )
                )
            return (candidates or space.tables)[0]

        # The table with the largest total comes first, as the others may list only some of the units.
        tables = sorted((t for t in space.problem.zone_tables if t.total_of is None), key=lambda t: -t.total)
        persons, households = ([t for t in tables if t.counts == unit] for unit in ("persons", "households"))
        pool = first_table(
            f"all persons by {role}, {sex} and {age}",
            [t for t in persons if not t.where and all(map(t.dimension, (role, age, sex)))],
        )
        by_type = sorted(
            (t for t in households if t.attributes & typed), key=lambda t: -(self._sole_kinds(t) >= 0).sum()
        )
        self.types = first_table("households by type", by_type)
        self.sizes = first_table("households by size", [t for t in households if t.dimension(SIZE)])
        self.members = first_table(
            "persons by household type", [t for t in persons if t.attributes & typed and t.attributes <= {*typed, sex}]
        )
        faults.raise_any()
        self.type_kinds = self._sole_kinds(self.types)
        self.is_typed = np.isin(
            np.arange(len(space.compositions)), space.kind_composition[self.type_kinds[self.type_kinds >= 0]]
        )
        cells = space.household_cells(self.sizes)
        self.size_kinds = np.where(
            np.isin(np.arange(self.sizes.size), cells[self.is_typed[space.kind_composition]]),
            -1,
            self._sole_kinds(self.sizes, True),
        )
        self._read_pool(pool, role, sex, age)

    def _sole_kinds(self, table: Table, any_composition: bool = False) -> np.ndarray:
        """Returns each cell's smallest kind, or -1 if it has none or (unless `any_composition`) mixes compositions."""
        space, kinds = self.space, np.full(table.size, -1)
        cells = space.household_cells(table)
        for cell in range(table.listed):
            cell_kinds = np.flatnonzero(cells == cell)
            if len(cell_kinds) and (any_composition or len(set(space.kind_composition[cell_kinds])) == 1):
                kinds[cell] = cell_kinds[space.kind_size[cell_kinds].argmin()]
        return kinds

    def _read_pool(self, table: Table, role: str, sex: str, age: str) -> None:
        space = self.space
        roles, sexes, bands = (next(d for d in table.dimensions if d.name == name) for name in (role, sex, age))
        self.pool = np.zeros((len(table.targets), len(space.roles), len(space.axes[SEX].labels), len(bands.labels)))
        counts = table.margin(role, sex, age)
        for row, label in enumerate(roles.labels):
            for column, sex_label in enumerate(sexes.labels if label in space.roles else ()):
                self.pool[:, space.roles.index(label), space.axes[SEX].labels.index(sex_label)] = counts[:, row, column]
        low, high = np.array([space.rules.ages.get(name, (0, OLDEST)) for name in space.roles]).T[:, :, None, None]
        years = np.arange(space.oldest + 1)
        self.years = band_years(space, bands) & (years >= low) & (years <= high)

    def steps(self) -> Steps:
        space, rules = self.space, self.space.rules
        assert rules.couples is not None and rules.parents is not None
        groups = [
            rules.couples.roles if len(rules.couples.roles) == 1 else (),
            rules.parents.roles,
            rules.parents.children,
            space.roles,
        ]
        role_group = np.array(
            [next(index for index, group in enumerate(groups) if role in group) for role in space.roles]
        )
        ages = np.array([rules.ages.get(role, (0, OLDEST)) for role in space.roles]).clip(0, OLDEST)
        required = np.array(
            [[composition.fixed.get(role, 0) for role in space.roles] for composition in space.compositions]
        )
        min_gap, max_gap = (int(min(edge, OLDEST)) for edge in rules.parents.older_by)
        kinds = space.kind_at[:, 0, np.minimum(np.arange(space.largest + 2), space.largest)]
        grid = space.person_cells(self.members)
        by_sex = np.broadcast_to(grid[:, 0, 0].reshape(len(grid), -1), (len(grid), len(space.is_female)))
        return Steps(
            np.lexsort((-ages[:, 1], role_group)),
            role_group,
            required,
            np.array([[role in composition.open for role in space.roles] for composition in space.compositions]),
            self.is_typed,
            (min_gap + ((required > 0) * (role_group == CHILD) * ages[:, 0]).max(axis=1)).astype(np.int64),
            self.years,
            np.ascontiguousarray(np.append(space.household_cells(self.sizes), -1)[kinds]),
            np.ascontiguousarray(by_sex[space.kind_context[kinds.max(axis=1)]]),
            int(space.is_female.argmax()),
            rules.couples.age_gap.cumsum(),
            min_gap,
            max_gap,
            rules.max_size or 1 << 30,
        )
