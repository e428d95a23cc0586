"""Who has a label of an attribute: those whom one of its tables counts."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from popsmith.methods.common.projection import projected
from popsmith.model.frames import unnamed
from popsmith.model.population import SIZE, Population
from popsmith.model.problem import Problem
from popsmith.model.table import Table
from popsmith.model.totals import lists_all


def universes_of(problem: Problem, name: str, waiting: Collection[str]) -> tuple[Table, ...] | None:
    """Tables whose cells hold those who have a label, or None if all do. `waiting` attributes cannot be tested yet."""
    margins = [_universe(problem, table, name, waiting) for table in problem.tables if name in table.attributes]
    everyone = not margins or any(not own or _counts_everyone(own[0]) for own in margins)
    return None if everyone else tuple(own[0] for own in margins)


def _universe(problem: Problem, table: Table, name: str, waiting: Collection[str]) -> list[Table]:
    """A table that lists only some labels says nothing by the cells that it leaves out, but only by its `where`."""
    dimension = table.dimension(name)
    told = dimension is not None and (table.complete or lists_all(dimension, problem.attributes[name]))
    if not told and not table.conditions:
        table = replace(table, dimensions=(), complete=False, sum_of=None, targets=np.zeros((1, 1)))
    return projected(problem, table, {name, *waiting})


def _counts_everyone(table: Table) -> bool:
    return table.where is None and (table.complete or not table.dimensions)


def blanked_outside_universes(problem: Problem, population: Population) -> tuple[Population, list[str]]:
    """For labels that come from a sample. Also returns the attributes that lost some."""
    changed = []
    for name, outside in list(_outside_universes(problem, population)):
        unit = problem.attributes[name].unit
        labels = unnamed(population.units[unit].frame[name])
        if labels.filter(outside).count():
            population = population.with_column(unit, labels.scatter(np.flatnonzero(outside), None).alias(name))
            changed.append(name)
    return population, changed


def _outside_universes(problem: Problem, population: Population) -> Iterator[tuple[str, np.ndarray]]:
    """Everyone keeps an age, a sex, a role and a size, and whatever a rule tests."""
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
    """An unlinked sample's persons do not know their households."""
    counted = population.units.get(table.counts)
    linked = counted is not None and (table.counts == unit or unit in counted.within)
    return linked and table.attributes <= set(population.columns()[table.counts].names)
