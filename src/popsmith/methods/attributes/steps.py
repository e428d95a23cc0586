"""The order in which attributes are added, and the tables and rules that each must keep."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from popsmith.methods.common.projection import is_implied, projected
from popsmith.methods.common.universes import universes_of
from popsmith.model.columns import Columns, labelled
from popsmith.model.problem import Attribute, Problem
from popsmith.model.table import Table

_MEMBERS_PACE = 0.3


@dataclass(frozen=True, eq=False)
class Step:
    """`tables` are over this attribute and those settled before it. Rules are tables too, of one cell.

    Nobody may be in a cell of `barred`. A unit has a label if it is in a cell of `universes`, or if that is None.
    """

    attribute: Attribute
    tables: tuple[Table, ...]
    barred: tuple[Table, ...]
    universes: tuple[Table, ...] | None

    @property
    def paces(self) -> np.ndarray:
        """For raking. A household moves a table of persons by all its members, so there it takes shorter steps."""
        return np.array([1.0 if table.counts == self.attribute.unit else _MEMBERS_PACE for table in self.tables])


def step_for(problem: Problem, name: str, waiting: Collection[str]) -> Step:
    """`waiting` are the other attributes that have no labels yet."""
    following = (
        other for other, own in problem.rules.from_members.items() if not own.needs.isdisjoint({name, *waiting})
    )
    waiting = {*waiting, *following} - {name}
    whole = [table for table in problem.tables if name in table.attributes]
    tables = [own for t in whole if t.fitted for own in projected(problem, t, waiting) if name in own.attributes]
    for table in [table for table in tables if table not in whole]:
        peers = (other for other in tables if other.level == table.level and other.cost.price >= table.cost.price)
        if is_implied(table, peers):
            tables.remove(table)
    # Under a conflict the last table of a pass prevails.
    tables.sort(key=lambda table: (table.cost.price, problem.geography.depth(table.level)))
    rules = [rule for rule in problem.rules.impossible if name in rule.columns and rule.columns.isdisjoint(waiting)]
    barred = tuple(Table("", "persons", None, np.zeros((1, 1)), where=rule) for rule in rules)
    barred += tuple(_dead_ends(problem, name, waiting))
    return Step(problem.attributes[name], tuple(tables), barred, universes_of(problem, name, waiting))


@dataclass(frozen=True, eq=False, kw_only=True)
class _DeadEnd(Table):
    """Its cell holds the persons to whom `conditions`, which are rules, would leave no label of a later attribute."""

    later: Attribute

    @property
    def attributes(self) -> frozenset[str]:
        return super().attributes - {self.later.name}

    def cells_of(self, columns: Columns) -> np.ndarray:
        stuck = np.ones(columns.length, bool)
        for label in range(len(self.later.labels)):
            tried = labelled(self.later.name, np.full(columns.length, label), self.later.labels)
            own = Columns(columns.frame.with_columns(tried), columns.length)
            stuck &= np.any([own.holds(rule) for rule in self.conditions.values()], axis=0)
        return stuck - 1


def _dead_ends(problem: Problem, name: str, waiting: set[str]) -> Iterator[Table]:
    for later in sorted(waiting - problem.rules.from_members.keys()):
        rules = {str(at): rule for at, rule in enumerate(problem.rules.impossible) if rule.columns & waiting == {later}}
        chained = len(rules) > 1 and any(name in rule.columns for rule in rules.values())
        if chained and universes_of(problem, later, waiting - {later}) is None:
            yield _DeadEnd("", "persons", None, np.zeros((1, 1)), conditions=rules, later=problem.attributes[later])


def order_of(problem: Problem, added: Collection[str]) -> list[str]:
    """Each comes after those that its universe tests, and else the one best tied to the settled comes first.

    Tables that form no loop can then all be met exactly. Households' attributes go before their members'.
    """
    waiting, order = set(added), []
    while waiting:

        def rank(name: str) -> tuple[int, bool, int, str]:
            tables = [table for table in problem.tables if table.fitted and table.dimension(name)]
            tested = {other for table in tables if table.where for other in table.where.columns} & (waiting - {name})
            tied = max((len(table.attributes - waiting) for table in tables), default=0)
            return len(tested), problem.attributes[name].unit == "persons", -tied, name

        order.append(min(waiting, key=rank))
        waiting.remove(order[-1])
    return order


def looped(steps: list[Step]) -> list[str]:
    """Attributes worth another look once all are in: they share a table with a later one that has other tables too."""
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
