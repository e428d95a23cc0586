"""Enumerates every household and person that the rules allow, and finds the cell of each table that they fall in.

A person is a code on each *axis*: role, age class, sex, then any other attributes. docs/methods/assemble.md defines
composition, kind and context.
"""

import itertools
import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from popsmith.fitting.groups import distinct_rows
from popsmith.methods.common.compositions import ROOM_IN_OPEN_BAND, Composition, compositions_of, largest_size
from popsmith.methods.common.counting import COUNTS, DOES_NOT, marks_of, plain_role, split_by_count
from popsmith.model.bands import Band, parse_band
from popsmith.model.columns import Columns, labelled
from popsmith.model.errors import InputError
from popsmith.model.expression import ARITHMETIC, Expression
from popsmith.model.members import counted_series
from popsmith.model.population import SIZE, Agents, Population
from popsmith.model.problem import Problem
from popsmith.model.rules import OLDEST
from popsmith.model.table import IN_HOUSEHOLD, Table

ROLE, AGE, SEX = 0, 1, 2
USUAL_OLDEST = 104
_COST_OF_A_CASE = 1000
WIDEST_CLASS, NARROWEST_GENERATION = 10, 7
"""Widths in years. Narrower classes match parents to their children more reliably, but make more variables."""


class Axis(NamedTuple):
    """One attribute of persons, with its labels. The labels of age are the first year of each class.

    An axis with no name is not an attribute of the project.
    """

    name: str | None
    labels: tuple[str, ...]


def refuse_sample_columns(problem: Problem) -> None:
    """Raises an error if a rule or a table tests a column that only the sample has."""
    expressions = [
        *problem.rules.impossible,
        *(e for table in problem.tables if table.fitted for e in table.expressions),
    ]
    for expression in expressions:
        for name in sorted(expression.columns - {*problem.attributes, SIZE, IN_HOUSEHOLD}):
            raise InputError(
                f"{expression.place}: {name!r} is known only from the sample, which this method does not use. "
                f"List its labels in attributes.{name}.labels, or use reweight."
            )


def oldest_age(problem: Problem) -> int:
    """Returns the highest age that a person may be given."""
    age = problem.attributes.get(problem.rules.age or "")
    if age is None or not age.bands:
        return USUAL_OLDEST
    last = age.bands[-1]
    closed = math.isfinite(last.high) and last.high >= 90
    return int(min(OLDEST, last.high if closed else max(USUAL_OLDEST, last.low + 4)))


def _roles_in(compositions: list[Composition]) -> tuple[str, ...]:
    return tuple(sorted({role for composition in compositions for role in (*composition.fixed, *composition.open)}))


def _split_wide_classes(starts: list[int], oldest: int) -> list[int]:
    """Cuts each wide age class into equal parts, and returns the first year of every class."""
    cuts = []
    for low, end in itertools.pairwise([*starts, oldest + 1]):
        parts = math.ceil((end - low) / WIDEST_CLASS)
        cuts += [low + (end - low) * part // parts for part in range(parts)]
    return cuts


class Space:
    """The compositions, kinds and contexts of a problem's households, and the axes of its persons.

    `allowed` says, by context and by each axis, whether the rules allow such a person.
    """

    def __init__(self, problem: Problem, open_band_width: int = ROOM_IN_OPEN_BAND, generations: bool = False) -> None:
        """With `generations`, age classes are narrow and families are distinguished by the mother's age."""
        self.problem, self.rules = problem, problem.rules
        self.tables = [table for table in problem.tables if table.fitted]
        used = frozenset().union(
            *(t.attributes for t in self.tables), *(rule.columns for rule in self.rules.impossible)
        )
        self.counted = {
            name: definition
            for name, definition in self.rules.from_members.items()
            if name in used & problem.structural
        }
        self.largest = largest_size(problem, open_band_width)
        self.compositions = compositions_of(problem, self.largest)
        self.whole_compositions = self.compositions
        self.plain_roles = self.roles = _roles_in(self.compositions)
        self._lay_out_persons(generations)
        self._split_by_counts()
        if generations:
            self._split_by_mothers_age()
        self._lay_out_households()
        self.allowed = self._allowed()

    def _expressions(self, tables: list[Table]) -> list[Expression]:
        of_tables = (expression for table in tables for expression in table.expressions)
        return [*self.rules.impossible, *of_tables, *(definition.who for definition in self.counted.values())]

    def _cuts(self, name: str, tables: list[Table], max_value: int) -> list[int]:
        """Returns the values at which a table or an expression starts to treat `name` differently."""
        bands = [band for table in tables if (d := table.dimension(name)) for band in d.bands or ()]
        cuts = {edge for band in bands for edge in (band.low, band.high + 1)}
        for expression in self._expressions(tables):
            nodes = list(expression.root.walk()) if name in expression.columns else []
            compares_columns = any(sum(o.kind == "column" for o in node.operands) > 1 for node in nodes)
            if compares_columns or any(node.kind in ARITHMETIC for node in nodes):
                return list(range(max_value + 1))
            for node in nodes:
                if node.kind == "number" and math.isfinite(node.value):
                    cuts |= {math.floor(node.value), math.floor(node.value) + 1}
                elif node.kind == "text" and (band := parse_band(node.value)):
                    cuts |= {band.low, band.high + 1}
        return sorted({0, *(int(cut) for cut in cuts if 0 < cut <= max_value)})

    def _lay_out_persons(self, narrow: bool) -> None:
        """Sets the age classes and the axes."""
        rules, attributes = self.rules, self.problem.attributes
        age = attributes.get(rules.age or "")
        self.oldest, starts = 0, [0]
        if age is not None and age.bands:
            self.oldest = oldest_age(self.problem)
            limits = {edge for band in rules.ages.values() for edge in (band.low, band.high + 1) if edge <= self.oldest}
            starts = sorted({*self._cuts(age.name, self.tables, self.oldest), *map(int, limits)})
            starts = _split_wide_classes(starts, self.oldest) if narrow else starts
        self.age_starts = np.array([*starts, self.oldest + 1])
        self.class_of_age = np.repeat(np.arange(len(starts)), np.diff(self.age_starts))
        sex = attributes.get(rules.sex or "")
        self.axes = [
            Axis(rules.role if rules.types else None, self.roles),
            Axis(age.name if age and age.bands else None, tuple(map(str, starts))),
            Axis(sex.name, sex.labels) if sex else Axis(None, ("",)),
        ]
        taken = {axis.name for axis in self.axes}
        self.axes += [
            Axis(a.name, a.labels) for a in attributes.values() if a.unit == "persons" and a.name not in taken
        ]
        self.is_female = np.array([label == rules.female for label in self.axes[SEX].labels])

    def _split_by_counts(self) -> None:
        """Splits the compositions by each counted attribute.

        Also sets `counts`, which says for each such attribute whether a person counts, by plain role, age class and
        sex.
        """
        shape = (len(self.roles), len(self.age_starts) - 1, len(self.is_female))
        codes = np.indices(shape + (1,) * (len(self.axes) - len(shape))).reshape(len(self.axes), -1).T
        frame = self._person_frame(codes, self.age_starts[codes[:, AGE]], np.ones(len(codes), bool), True)
        self.counts = [
            Columns(frame, len(codes)).holds(definition.who).reshape(shape) for definition in self.counted.values()
        ]
        for (name, definition), counts in zip(self.counted.items(), self.counts, strict=True):
            possible = {
                (role, mark)
                for role, role_counts in zip(self.plain_roles, counts, strict=True)
                for mark, wanted in ((COUNTS, True), (DOES_NOT, False))
                if (role_counts[self.suits(role)] == wanted).any()
            }
            max_count = 1 if definition.labels else max(self._cuts(name, self.tables, self.largest)[-1], 1)
            self.compositions = [
                case for unsplit in self.compositions for case in split_by_count(unsplit, name, max_count, possible)
            ]
            self.check_combinations(len(self.compositions) * _COST_OF_A_CASE, f"household types and numbers of {name}")
        self.roles = _roles_in(self.compositions)
        self.axes[ROLE] = self.axes[ROLE]._replace(labels=self.roles)

    def suits(self, role: str) -> np.ndarray:
        """Returns, for each age class, whether the rules allow it in this role."""
        low, high = self.rules.ages.get(plain_role(role), (0, OLDEST)) if self.axes[AGE].name else (0, OLDEST)
        return (self.age_starts[:-1] >= low) & (self.age_starts[:-1] <= high)

    def _split_by_mothers_age(self) -> None:
        youngest = self.rules.parents.older_by.low if self.rules.parents else 0
        edges = [0]
        for start in self.age_starts[1:-1].tolist():
            if start - max(edges[-1], youngest) >= NARROWEST_GENERATION:
                edges.append(start)
        bands = [Band(low, end - 1) for low, end in itertools.pairwise([*edges, self.oldest + 1])]
        self.compositions = [
            replace(composition, mother=band)
            for composition in self.compositions
            for band in (bands if composition.is_family(self.rules) else [None])
        ]

    def _lay_out_households(self) -> None:
        """Enumerates the kinds and the contexts. `free` lists the household attributes that no composition fixes."""
        attributes, type_attributes = self.problem.attributes, self.rules.type_attributes
        self.free = [
            a
            for a in attributes.values()
            if a.unit == "households" and a.name not in (SIZE, *type_attributes, *self.counted)
        ]
        self.free_shape = tuple(len(attribute.labels) for attribute in self.free)
        shape = (len(self.compositions), math.prod(self.free_shape), self.largest + 2)
        self.check_combinations(math.prod(shape), "household attributes and sizes")
        exists = np.zeros(shape, bool)
        for index, composition in enumerate(self.compositions):
            exists[index, : shape[1] if composition.type.private else 1, composition.sizes] = True
        self.kind_composition, self.kind_combination, self.kind_size = np.nonzero(exists)
        self.kind_at = np.where(exists, np.cumsum(exists).reshape(shape) - 1, -1)
        self.kind_private = np.array([composition.type.private for composition in self.compositions])[
            self.kind_composition
        ]
        columns = [pl.Series(SIZE, self.kind_size)]
        for name in type_attributes:
            labels = tuple(
                dict.fromkeys(
                    [*attributes[name].labels, *filter(None, (f.attributes[name] for f in self.compositions))]
                )
            )
            codes = [
                -1 if (label := composition.attributes[name]) is None else labels.index(label)
                for composition in self.compositions
            ]
            columns.append(labelled(name, np.array(codes)[self.kind_composition], labels))
        for name, definition in self.counted.items():
            numbers = np.array([composition.counted[name] for composition in self.compositions])
            columns.append(counted_series(name, definition, numbers[self.kind_composition]))
        free_codes = np.unravel_index(self.kind_combination, self.free_shape) if self.free else ()
        columns += [
            labelled(a.name, attribute_codes, a.labels)
            for a, attribute_codes in zip(self.free, free_codes, strict=True)
        ]
        self.kinds = pl.DataFrame(sorted(columns, key=lambda series: series.name))

        person_tables = [table for table in self.tables if table.counts == "persons"]
        tested = frozenset().union(*(t.attributes for t in person_tables), *(e.columns for e in self.rules.impossible))
        keys = [
            self.kind_composition,
            *(attribute_codes for a, attribute_codes in zip(self.free, free_codes, strict=True) if a.name in tested),
        ]
        if SIZE in tested:
            keys.append(np.searchsorted(self._cuts(SIZE, person_tables, self.largest), self.kind_size, side="right"))
        self.context_kind, self.kind_context = distinct_rows(np.array(keys).T)
        self.context_composition = [self.compositions[index] for index in self.kind_composition[self.context_kind]]

    def check_combinations(self, number: int, what: str) -> None:
        if number > (limit := self.problem.limits.combinations):
            raise InputError(
                f"{self.problem.name}: the {what} make {number:,} combinations, which is past the limit of {limit:,}. "
                "Merge labels with 'rename', drop an attribute, or raise limits.combinations."
            )

    def household_cells(self, table: Table) -> np.ndarray:
        """Returns each kind's cell in the table, or -1."""
        return np.where(self.kind_private, table.cells_of(Columns(self.kinds, len(self.kind_size))), -1)

    def person_cells(self, table: Table) -> np.ndarray:
        """Returns the table's cells by context and by each axis. An axis that the table does not use has length one."""
        return self._grid(table.attributes, table.cells_of)

    def _grid(self, names: Collection[str], evaluate: Callable[[Columns], np.ndarray]) -> np.ndarray:
        """Calls `evaluate` on one person for each context and each combination of the named axes."""
        shape = (len(self.context_kind), *(len(axis.labels) if axis.name in names else 1 for axis in self.axes))
        self.check_combinations(math.prod(shape), f"household types and the attributes {', '.join(sorted(names))}")
        context, *codes = np.indices(shape).reshape(len(shape), -1)
        kind = self.context_kind[context]
        frame = self._person_frame(np.array(codes).T, self.age_starts[codes[AGE]], self.kind_private[kind], True)
        households = (Columns(self.kinds, len(self.kind_size)), np.where(self.kind_private[kind], kind, -1))
        return evaluate(Columns(frame, len(context), {"households": households})).reshape(shape)

    def _allowed(self) -> np.ndarray:
        shape = [len(self.context_kind), *[1] * len(self.axes)]
        shape[1 + ROLE], shape[1 + AGE] = len(self.roles), len(self.age_starts) - 1
        allowed = np.zeros(shape, bool)
        for context, composition in enumerate(self.context_composition):
            for role in (*composition.fixed, *composition.open):
                allowed[context, self.roles.index(role), self.suits(role)] = True
        for index, counts in enumerate(self.counts):
            kept = [counts[self.plain_roles.index(plain_role(r))] == (marks_of(r)[index] == COUNTS) for r in self.roles]
            allowed = allowed & np.reshape(kept, (1, len(kept), *counts.shape[1:], *shape[2 + SEX :]))
        for rule in self.rules.impossible:
            allowed = allowed & ~self._grid(rule.columns, lambda columns: columns.holds(rule))  # noqa: B023
        return allowed

    def _person_frame(
        self, codes: np.ndarray, ages: np.ndarray, private: np.ndarray, with_in_household: bool
    ) -> pl.DataFrame:
        plain = np.array([self.plain_roles.index(plain_role(role)) for role in self.roles])
        codes = np.column_stack([plain[codes[:, ROLE]], codes[:, ROLE + 1 :]]) if self.counted else codes
        axes = [self.axes[ROLE]._replace(labels=self.plain_roles), *self.axes[ROLE + 1 :]]
        columns = [
            pl.Series(axis.name, ages, pl.Int64) if index == AGE else labelled(axis.name, codes[:, index], axis.labels)
            for index, axis in enumerate(axes)
            if axis.name is not None
        ]
        columns.sort(key=lambda series: series.name)
        return pl.DataFrame([*columns, pl.Series(IN_HOUSEHOLD, private)] if with_in_household else columns)

    def population(
        self, zone: np.ndarray, kinds: np.ndarray, sizes: np.ndarray, codes: np.ndarray, ages: np.ndarray
    ) -> Population:
        """Builds a population from each household's zone, kind and size, and its members' codes and ages in order."""
        private = self.kind_private[kinds]
        household = np.repeat(np.arange(len(kinds)), sizes)
        frame = self.kinds[kinds[private]].with_columns(pl.Series(SIZE, sizes[private], pl.Int64))
        members = self._person_frame(codes, ages, private[household], not self.kind_private.all())
        rows = np.where(private, np.cumsum(private) - 1, -1)[household]
        return Population(
            {
                "households": Agents(frame, zone[private]),
                "persons": Agents(members, zone[household], {"households": rows}),
            }
        )

    def stacked(self, zones: np.ndarray, made: list[tuple[np.ndarray, ...]]) -> Population:
        """Builds one population from each zone's (kinds, sizes, codes, ages)."""
        zone = np.repeat(zones, [len(part[0]) for part in made])
        return self.population(zone, *(np.concatenate(arrays) for arrays in zip(*made, strict=True)))
