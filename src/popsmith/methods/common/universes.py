"""Finds the universe of an attribute: the units that have a label, because one of its tables counts them."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from popsmith.methods.common.projection import projected
from popsmith.model.frames import unnamed
from popsmith.model.population import SIZE, Population
from popsmith.model.problem import Problem
from popsmith.model.table import Table
from popsmith.model.totals import lists_all


def universes_of(problem: Problem, name: str, unassigned: Collection[str]) -> tuple[Table, ...] | None:
    """Returns tables whose cells hold the units that have a label of `name`, or None if all units have one.

    The `unassigned` attributes have no values yet, so they cannot be tested.
    """
    margins = [_universe(problem, table, name, unassigned) for table in problem.tables if name in table.attributes]
    everyone = not margins or any(not margin or _counts_everyone(margin[0]) for margin in margins)
    return None if everyone else tuple(margin[0] for margin in margins)


def _universe(problem: Problem, table: Table, name: str, unassigned: Collection[str]) -> list[Table]:
    """Returns the margin of the table that shows which units have a label of `name`.

    If the table lists only some labels, the cells that it leaves out say nothing, and only its `where` is used.
    """
    dimension = table.dimension(name)
    lists_all_labels = dimension is not None and (table.complete or lists_all(dimension, problem.attributes[name]))
    if not lists_all_labels and not table.conditions:
        table = replace(table, dimensions=(), complete=False, sum_of=None, targets=np.zeros((1, 1)))
    return projected(problem, table, {name, *unassigned})


def _counts_everyone(table: Table) -> bool:
    return table.where is None and (table.complete or not table.dimensions)


def blanked_outside_universes(problem: Problem, population: Population) -> tuple[Population, list[str]]:
    """Clears the labels that a sample gives to units outside an attribute's universe.

    Returns the population, and the names of the attributes that lost some labels.
    """
    changed = []
    for name, outside in list(_outside_universes(problem, population)):
        unit = problem.attributes[name].unit
        labels = unnamed(population.units[unit].frame[name])
        if labels.filter(outside).count():
            population = population.with_column(unit, labels.scatter(np.flatnonzero(outside), None).alias(name))
            changed.append(name)
    return population, changed


def _outside_universes(problem: Problem, population: Population) -> Iterator[tuple[str, np.ndarray]]:
    """Yields each attribute with a mask of the units outside its universe.

    Age, sex, role, size and any attribute that a rule tests are skipped, as every unit keeps those.
    """
    rules, columns = problem.rules, population.columns()
    kept = problem.structural.union(
        (SIZE, rules.role or "", rules.age or ""),
        rules.from_members,
        *(derived.needs for derived in rules.from_members.values() if derived.value),
        *(rule.columns for rule in rules.impossible),
    )
    for name, attribute in problem.attributes.items():
        agents = population.units.get(attribute.unit)
        if name in kept or agents is None or name not in agents.frame.columns:
            continue
        universes = universes_of(problem, name, problem.unsampled) or ()
        if universes and all(_can_count(table, attribute.unit, population) for table in universes):
            inside = np.zeros(len(agents), bool)
            for table in universes:
                counted = population.units[table.counts]
                owner = counted.within.get(attribute.unit, np.arange(len(counted)))
                inside[owner[(table.cells_of(columns[table.counts]) >= 0) & (owner >= 0)]] = True
            yield name, ~inside


def _can_count(table: Table, unit: str, population: Population) -> bool:
    """Whether the table can be counted in this population and traced to `unit`, which an unlinked sample prevents."""
    counted = population.units.get(table.counts)
    linked = counted is not None and (table.counts == unit or unit in counted.within)
    return linked and table.attributes <= set(population.columns()[table.counts].names)
