"""Decides the order in which attributes are added, and the tables and rules that apply to each."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from popsmith.methods.common.projection import is_implied, projected
from popsmith.methods.common.universes import universes_of
from popsmith.model.columns import Columns, labelled
from popsmith.model.problem import Attribute, Problem
from popsmith.model.table import Table

_MEMBERS_EXPONENT = 0.3


@dataclass(frozen=True, eq=False)
class Step:
    """The tables and rules for adding one attribute.

    `tables` are over this attribute and those added before it. Rules are expressed as tables of one cell, and nobody
    may be in a cell of `forbidden`. A unit gets a label if it is in a cell of `universes`, or if that is None.
    """

    attribute: Attribute
    tables: tuple[Table, ...]
    forbidden: tuple[Table, ...]
    universes: tuple[Table, ...] | None

    @property
    def exponents(self) -> np.ndarray:
        """Each table's damping exponent for raking.

        A household changes a table of persons by all its members at once, so raking to such a table is damped.
        """
        return np.array([1.0 if table.counts == self.attribute.unit else _MEMBERS_EXPONENT for table in self.tables])


def step_for(problem: Problem, name: str, pending: Collection[str]) -> Step:
    """Builds the step for the attribute `name`. `pending` names the other attributes that have no labels yet."""
    derived = (
        other
        for other, definition in problem.rules.from_members.items()
        if not definition.needs.isdisjoint({name, *pending})
    )
    pending = {*pending, *derived} - {name}
    full_tables = [table for table in problem.tables if name in table.attributes]
    tables = [
        projection
        for t in full_tables
        if t.fitted
        for projection in projected(problem, t, pending)
        if name in projection.attributes
    ]
    for table in [table for table in tables if table not in full_tables]:
        peers = (other for other in tables if other.level == table.level and other.cost.price >= table.cost.price)
        if is_implied(table, peers):
            tables.remove(table)
    # Where tables conflict, the last one in a raking pass prevails.
    tables.sort(key=lambda table: (table.cost.price, problem.geography.depth(table.level)))
    rules = [rule for rule in problem.rules.impossible if name in rule.columns and rule.columns.isdisjoint(pending)]
    forbidden = tuple(Table("", "persons", None, np.zeros((1, 1)), where=rule) for rule in rules)
    forbidden += tuple(_dead_ends(problem, name, pending))
    return Step(problem.attributes[name], tuple(tables), forbidden, universes_of(problem, name, pending))


@dataclass(frozen=True, eq=False, kw_only=True)
class _DeadEnd(Table):
    """A table of one cell, with the persons for whom the rules in `conditions` forbid every label of `later`."""

    later: Attribute

    @property
    def attributes(self) -> frozenset[str]:
        return super().attributes - {self.later.name}

    def cells_of(self, columns: Columns) -> np.ndarray:
        stuck = np.ones(columns.length, bool)
        for label in range(len(self.later.labels)):
            column = labelled(self.later.name, np.full(columns.length, label), self.later.labels)
            with_label = Columns(columns.frame.with_columns(column), columns.length)
            stuck &= np.any([with_label.holds(rule) for rule in self.conditions.values()], axis=0)
        return stuck - 1


def _dead_ends(problem: Problem, name: str, pending: set[str]) -> Iterator[Table]:
    """Yields a `_DeadEnd` for each pending attribute whose rules could, together, leave a person with no label."""
    for later in sorted(pending - problem.rules.from_members.keys()):
        rules = {
            str(index): rule for index, rule in enumerate(problem.rules.impossible) if rule.columns & pending == {later}
        }
        chained = len(rules) > 1 and any(name in rule.columns for rule in rules.values())
        if chained and universes_of(problem, later, pending - {later}) is None:
            yield _DeadEnd("", "persons", None, np.zeros((1, 1)), conditions=rules, later=problem.attributes[later])


def order_of(problem: Problem, added: Collection[str]) -> list[str]:
    """Returns the order in which to add the attributes.

    Each comes after those that its universe or its ties test. Apart from that, households' attributes go before their
    members', and the one that shares a table with the most attributes already added comes first. Tables that form no
    loop can then all be met exactly.
    """
    pending, order = set(added), []
    while pending:

        def rank(name: str) -> tuple[int, bool, int, str]:
            tables = [table for table in problem.tables if table.fitted and table.dimension(name)]
            tested = {other for table in tables if table.where for other in table.where.columns} & (pending - {name})
            tested |= {
                other for tie in problem.rules.housemates if tie.attribute == name for other in tie.tested & pending
            }
            links = max((len(table.attributes - pending) for table in tables), default=0)
            return len(tested), problem.attributes[name].unit == "persons", -links, name

        order.append(min(pending, key=rank))
        pending.remove(order[-1])
    return order


def attributes_in_loops(steps: list[Step]) -> list[str]:
    """Returns the attributes to revisit at the end: those that share a table, where the later has other tables too."""
    names = [step.attribute.name for step in steps]
    tied = {
        name
        for step in steps
        if sum(table.total_of is None for table in step.tables) > 1
        for table in step.tables
        if len(shared := table.attributes & set(names)) > 1
        for name in shared
    }
    return [name for name in names if name in tied]
