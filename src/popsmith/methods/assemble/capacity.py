"""Asks for households with room for the counts of members that are added later: two workers need two of working age."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.methods.common.projection import projected
from popsmith.model.bands import Band
from popsmith.model.columns import Columns, labelled
from popsmith.model.cost import MissCost
from popsmith.model.expression import Expression, Node
from popsmith.model.problem import Attribute, Problem
from popsmith.model.rules import OLDEST, FromMembers
from popsmith.model.table import Table

_WEIGHT = 0.2
"""The weight of the room for a count, against that count's table. On an invented town, 0.4 began to cost the tables
of ages and sizes, and 0.1 left a little less room."""


def with_capacity(first: Problem, problem: Problem) -> Problem:
    """Adds to the `first` stage a count of the members who are of an age to count, and lower bounds on it by zone.

    It does so only if the tables have one count of members. With two, an invented town took a hundred times as long.
    """
    added, age = problem.attributes.keys() - first.attributes.keys(), problem.rules.age or ""
    in_tables = frozenset().union(*(table.attributes for table in problem.tables if table.fitted))
    counts = {name: each for name, each in problem.rules.from_members.items() if name in in_tables and not each.value}
    if len(counts) != 1 or age not in first.structural:
        return first
    ((name, definition),) = counts.items()
    later = [problem.attributes[other] for other in definition.needs & added]
    if len(later) != 1:
        return first
    ages, capacity = _possible_ages(problem, definition.who, later[0]), f"members of an age for {name}"
    tables = [bound for table in problem.zone_tables for bound in _lower_bounds(problem, table, name, capacity, added)]
    if not tables or not len(ages) or ages[0] == 0:
        return first
    # With an upper age limit too, an invented town took ten times as long and fitted hardly better.
    old_enough = FromMembers(_compared(age, ">=", ages[0]))
    attribute = Attribute(capacity, "households", ("0", "1+"), (Band(0, 0), Band(1, np.inf)))
    return replace(
        first,
        tables=(*first.tables, *tables),
        attributes=first.attributes | {capacity: attribute},
        rules=replace(first.rules, from_members=first.rules.from_members | {capacity: old_enough}),
    )


def _compared(name: str, operator: str, number: float) -> Expression:
    operands = (Node("column", value=(None, name)), Node("number", value=float(number)))
    return Expression(Node(operator, operands), f"{name} {operator} {number}", name)


def _possible_ages(problem: Problem, who: Expression, attribute: Attribute) -> np.ndarray:
    """Returns the ages at which the rules and tables let a person have a label of `attribute` for which `who` holds."""
    age = problem.rules.age or ""
    years, labels = np.indices((OLDEST + 1, len(attribute.labels))).reshape(2, -1)
    frame = pl.DataFrame([pl.Series(age, years), labelled(attribute.name, labels, attribute.labels)])
    columns, known = Columns(frame, len(years)), {age, attribute.name}
    possible = columns.holds(who.without(who.columns - known))
    for rule in (rule for rule in problem.rules.impossible if rule.columns <= known):
        possible &= ~columns.holds(rule)
    tables = [table for table in problem.tables if attribute.name in table.attributes]
    if tables:
        universes = [table.where and table.where.without(table.where.columns - known) for table in tables]
        possible &= np.any([columns.holds(universe) for universe in universes], axis=0)
    for table in (table for table in tables if table.fitted and table.counts == "persons"):
        for margin in projected(problem, table, table.attributes - known):
            if not margin.cost.at_least:
                possible &= np.append(margin.targets.sum(axis=0) != 0, True)[margin.cells_of(columns)]
    return np.unique(years[possible])


def _lower_bounds(problem: Problem, table: Table, name: str, capacity: str, added: Collection[str]) -> Iterator[Table]:
    """Yields, for each count in the table, the fewest households that must have room for as many members."""
    if table.counts != "households" or not table.dimension(name) or (table.where and name in table.where.columns):
        return
    for margin in projected(problem, table, set(added) - {name})[:1]:
        axis = [dimension.name for dimension in margin.dimensions].index(name)
        counted, others = margin.dimensions[axis], (*margin.dimensions[:axis], *margin.dimensions[axis + 1 :])
        labels = problem.rules.from_members[name].labels
        fewest = np.array(
            [*map(labels.index, counted.labels)] if labels else [band.low for band in counted.bands or ()]
        )
        grid = np.nan_to_num(margin.targets[:, : margin.listed]).reshape(-1, *margin.shape)
        for count in np.unique(fewest[fewest > 0]).tolist():
            targets = grid.compress(fewest >= count, axis + 1).sum(axis + 1).reshape(len(grid), -1)
            yield Table(
                f"{table.name} (room for {count:.0f})",
                "households",
                table.level,
                targets,
                others,
                where=_compared(capacity, ">", count - 1).both(margin.where),
                cost=MissCost(_WEIGHT * min(table.cost.weight, 1), at_least=True),
            )
