"""Tables of households by their members, fitted through the members."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from popsmith.fitting.incidence import incidence
from popsmith.methods.attributes.layout import Lines, crossing, joined_lines, layout_of
from popsmith.methods.attributes.raking import Cells, Groups
from popsmith.methods.attributes.steps import Step
from popsmith.methods.attributes.targets import Targets, cells_of
from popsmith.methods.common.compositions import largest_size
from popsmith.model.errors import InputError
from popsmith.model.population import Population
from popsmith.model.problem import Attribute, Problem
from popsmith.model.table import Table


def through_members(problem: Problem) -> Problem:
    """A table of households by one member's value, such as the head's age, becomes a table of those members."""
    if not problem.rules.from_members:
        return problem
    return replace(
        problem, tables=tuple(_of_members(problem, table) if table.fitted else table for table in problem.tables)
    )


def _of_members(problem: Problem, table: Table) -> Table:
    values = {name: own for name, own in problem.rules.from_members.items() if own.value and name in table.attributes}
    if (
        len({own.who for own in values.values()}) != 1
        or table.counts != "households"
        or table.expressions != [table.where] * bool(table.where)
    ):
        return table
    for name, own in values.items():
        dimensions = tuple(replace(d, name=own.value or "") if d.name == name else d for d in table.dimensions)
        table = replace(table, dimensions=dimensions, where=table.where and table.where.renamed(name, own.value or ""))
    return replace(table, counts="persons", where=own.who.both(table.where))


def refuse_unfitted(problem: Problem, added: frozenset[str], fitted: frozenset[str]) -> None:
    """Refuses a table or rule that no step would keep. `fitted` are those that the first stage or the trades fit."""
    late = {name for name, own in problem.rules.from_members.items() if not own.needs.isdisjoint(added)}
    for name in sorted(late.intersection(name for rule in problem.rules.impossible for name in rule.columns)):
        raise InputError(
            f"{problem.name}: a rule in persons.impossible tests {name!r}, which is known only once all members have "
            f"their attributes. Remove the rule, and give a table of households by {name!r} with zero in those cells."
        )
    for table in problem.tables:
        loose = table.attributes & problem.rules.from_members.keys() - fitted
        if (
            table.fitted
            and loose
            and not (
                table.attributes & added and all(problem.rules.from_members[n].needs.isdisjoint(added) for n in loose)
            )
        ):
            raise InputError(
                f"{problem.name}: table {table.name!r} cannot be fitted through the members that give {min(loose)!r}. "
                "Let 'count' and 'any' test only persons' own attributes, and use 'value' in tables of households, "
                "for one member at a time; or mark the table validation = true."
            )


class Counters(NamedTuple):
    """Each counted attribute of each household is a *tally*: a unit of `groups`, whose label is its number.

    A person adds `counts[rows[attribute, person], label]` to the tally `homes[attribute, person]`, if that is not -1.
    """

    groups: Groups
    cells: Cells
    homes: np.ndarray
    rows: np.ndarray
    counts: np.ndarray


def _no_lines(width: int) -> Lines:
    none = np.zeros(0, np.int64)
    return Lines(incidence(none, none, np.zeros(0), 0), np.zeros((0, width), np.int32), none, none)


def counters_of(
    problem: Problem, attribute: Attribute, steps: list[Step], population: Population, targets_in: Targets
) -> Counters:
    """`steps` are those of the counted attributes that this one completes."""
    persons, columns, top = population.units["persons"], population.columns(), largest_size(problem)
    home, households = persons.within["households"], len(population.units["households"])
    homes, rows = np.zeros((2, len(steps), len(persons)), np.int64)
    counts, parts, tables = np.zeros((0, len(attribute.labels) + 1), np.int64), [], list[Table]()
    for index, step in enumerate(steps):
        definition = problem.rules.from_members[step.attribute.name]
        own = crossing(
            Table("", "persons", None, np.zeros((1, 1)), where=definition.who), columns["persons"], attribute
        )
        homes[index], rows[index] = np.where(home < 0, -1, home + index * households), own.line + len(counts)
        counts = np.concatenate([counts, own.cells >= 0])
        numbers = replace(step.attribute, labels=definition.labels or tuple(map(str, range(top + 1))))
        layout = layout_of(problem, replace(step, attribute=numbers, barred=(), universes=None), population, columns)
        lines = layout.lines._replace(of_units=layout.lines.of_units.take(layout.profile))
        cells = lines.cells[:, np.minimum(np.arange(top + 1), len(numbers.labels) - 1)]
        parts.append(lines._replace(cells=cells, table=lines.table + len(tables)))
        tables += step.tables
    lines = joined_lines([_no_lines(top + 1), *parts])
    groups = Groups(lines.of_units, np.ones(len(steps) * households), np.zeros((0, top + 1), np.float32))
    return Counters(groups, cells_of(problem, tables, lines, targets_in), homes, rows, counts)
