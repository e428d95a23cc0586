"""Fits tables of households by attributes derived from their members, such as the number of workers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from popsmith.fitting.incidence import incidence
from popsmith.methods.attributes.layout import Lines, crossing, layout_of
from popsmith.methods.attributes.raking import Cells, Groups
from popsmith.methods.attributes.steps import Step
from popsmith.methods.attributes.targets import Targets, cells_of
from popsmith.methods.common.compositions import largest_size
from popsmith.model.columns import Columns, coded, labelled
from popsmith.model.errors import InputError, listed
from popsmith.model.population import Population
from popsmith.model.problem import Attribute, Problem
from popsmith.model.table import Table


def through_members(problem: Problem) -> Problem:
    """Turns each table of households by one member's value, such as the head's age, into a table of those members."""
    if not problem.rules.from_members:
        return problem
    return replace(
        problem,
        tables=tuple(_as_table_of_members(problem, table) if table.fitted else table for table in problem.tables),
    )


def _as_table_of_members(problem: Problem, table: Table) -> Table:
    values = {
        name: derived
        for name, derived in problem.rules.from_members.items()
        if derived.value and name in table.attributes
    }
    if (
        len({derived.who for derived in values.values()}) != 1
        or table.counts != "households"
        or table.expressions != [table.where] * bool(table.where)
    ):
        return table
    for name, derived in values.items():
        dimensions = tuple(replace(d, name=derived.value or "") if d.name == name else d for d in table.dimensions)
        table = replace(
            table, dimensions=dimensions, where=table.where and table.where.renamed(name, derived.value or "")
        )
    return replace(table, counts="persons", where=derived.who.both(table.where))


def refuse_unfitted(problem: Problem, added: frozenset[str], fitted: frozenset[str]) -> None:
    """Raises an error for a table or rule that no step would enforce.

    `fitted` names the derived attributes that the first stage or the swaps fit.
    """
    known_late = {name for name, derived in problem.rules.from_members.items() if not derived.needs.isdisjoint(added)}
    for name in sorted(known_late.intersection(name for rule in problem.rules.impossible for name in rule.columns)):
        raise InputError(
            f"{problem.name}: a rule in persons.impossible tests {name!r}, which is known only once all members have "
            f"their attributes. Remove the rule, and give a table of households by {name!r} with zero in those cells."
        )
    for table in problem.tables:
        unfitted = table.attributes & problem.rules.from_members.keys() - fitted
        if (
            table.fitted
            and unfitted
            and not (
                table.attributes & added
                and all(problem.rules.from_members[n].needs.isdisjoint(added) for n in unfitted)
            )
        ):
            raise InputError(
                f"{problem.name}: table {table.name!r} cannot be fitted through the members that give "
                f"{min(unfitted)!r}. "
                "Let 'count' and 'any' test only persons' own attributes, and use 'value' in tables of households, "
                "for one member at a time; or mark the table validation = true."
            )


class MemberCounts(NamedTuple):
    """The arrays with which the swaps keep track of household attributes that count members.

    Each household is a unit of `groups`, with one joint label for all its counted attributes. A person adds
    `counts[rows[attribute, person], label]` to that attribute's count in the household `household_of[person]`, unless
    that is -1. The joint label is the sum of the counts, each limited to its cap and multiplied by its stride.
    """

    groups: Groups
    cells: Cells
    household_of: np.ndarray
    rows: np.ndarray
    counts: np.ndarray
    caps: np.ndarray
    strides: np.ndarray


_JOINT = "\0counted"
_MAX_JOINT_LABELS = 20_000
"""Every area has a cell index for each joint label, so this limit bounds the memory."""


@dataclass(frozen=True, eq=False, kw_only=True)
class _ByJointLabel(Table):
    """Wraps the table `inner` so that it is indexed by one joint label, which encodes all the `counted` attributes."""

    inner: Table
    counted: tuple[Attribute, ...]

    @property
    def attributes(self) -> frozenset[str]:
        return self.inner.attributes - {attribute.name for attribute in self.counted} | {_JOINT}

    def cells_of(self, columns: Columns) -> np.ndarray:
        shape = [len(attribute.labels) for attribute in self.counted]
        numbers = np.unravel_index(coded(columns.frame[_JOINT]).codes.clip(0), shape)
        separate = [labelled(a.name, codes, a.labels) for a, codes in zip(self.counted, numbers, strict=True)]
        return self.inner.cells_of(Columns(columns.frame.with_columns(separate), columns.length))


def _with_count_labels(problem: Problem, attribute: Attribute, tables: Sequence[Table]) -> Attribute:
    """Returns the attribute with a label for each count of members, up to the last that the tables distinguish."""
    tested = any(attribute.name in expression.columns for table in tables for expression in table.expressions)
    last_band = attribute.bands[-1] if attribute.bands and not tested else None
    cap = min(
        largest_size(problem),
        math.inf if last_band is None else last_band.low if math.isinf(last_band.high) else last_band.high + 1,
    )
    labels = problem.rules.from_members[attribute.name].labels or tuple(map(str, range(int(cap) + 1)))
    return replace(attribute, labels=labels)


def _empty_lines(width: int) -> Lines:
    empty = np.zeros(0, np.int64)
    return Lines(incidence(empty, empty, np.zeros(0), 0), np.zeros((0, width), np.int32), empty, empty)


def member_counts_of(
    problem: Problem, attribute: Attribute, steps: list[Step], population: Population, targets_in: Targets
) -> MemberCounts:
    """Builds the member counts. `steps` are for the counted attributes that are known once `attribute` is added."""
    persons, columns = population.units["persons"], population.columns()
    tables = list({table.name: table for step in steps for table in step.tables}.values())
    counted = tuple(_with_count_labels(problem, step.attribute, tables) for step in steps)
    rows, counts = np.zeros((len(steps), len(persons)), np.int64), np.zeros((0, len(attribute.labels) + 1), np.int64)
    for index, name in enumerate(step.attribute.name for step in steps):
        members = Table("", "persons", None, np.zeros((1, 1)), where=problem.rules.from_members[name].who)
        crossed = crossing(members, columns["persons"], attribute)
        rows[index], counts = crossed.line + len(counts), np.concatenate([counts, crossed.cells >= 0])
    shape = np.array([len(each.labels) for each in counted], np.int64)
    lines = _household_lines(problem, counted, tables, population) if steps else _empty_lines(1)
    groups = Groups(lines.of_units, np.ones(len(lines.of_units.starts) - 1), np.zeros((0, 0), np.float32))
    cells, strides = cells_of(problem, tables, lines, targets_in), shape.prod() // np.cumprod(shape)
    return MemberCounts(groups, cells, persons.within["households"], rows, counts, shape - 1, strides)


def _household_lines(
    problem: Problem, counted: tuple[Attribute, ...], tables: Sequence[Table], population: Population
) -> Lines:
    """Returns the lines that each household is on, with a cell for each joint label."""
    if (number := math.prod(len(attribute.labels) for attribute in counted)) > _MAX_JOINT_LABELS:
        raise InputError(
            f"{problem.name}: {listed(attribute.name for attribute in counted)} are fitted together, and have "
            f"{number:,} combinations, which is more than {_MAX_JOINT_LABELS:,}. End their tables with lower bands."
        )
    joint = Attribute(_JOINT, "households", tuple(map(str, range(number))))
    wrapped = tuple(
        _ByJointLabel(t.name, t.counts, t.level, t.targets, t.dimensions, where=t.where, inner=t, counted=counted)
        for t in tables
    )
    layout = layout_of(problem, Step(joint, wrapped, (), None), population, population.columns())
    return layout.lines._replace(of_units=layout.lines.of_units.take(layout.profile))
