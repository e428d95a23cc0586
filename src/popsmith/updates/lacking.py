"""Attributes that an existing population lacks, which are left out of the problem until its households are chosen."""

from collections.abc import Collection
from dataclasses import replace

from popsmith.methods.common.projection import narrowed
from popsmith.model.errors import InputError, listed
from popsmith.model.population import SIZE
from popsmith.model.problem import Problem


def lacking_attributes(problem: Problem, present: Collection[str]) -> set[str]:
    """Those that a table is by, with any that follow from them."""
    following = problem.rules.from_members
    used = frozenset().union(
        *(table.attributes for table in problem.tables), *(own.needs for own in following.values())
    )
    lacking = (problem.attributes.keys() & used) - {*present, SIZE, *following}
    if shaping := sorted(lacking & problem.structural - {problem.rules.sex}):
        raise InputError(
            f"The old population has no column {listed(shaping)}, which shapes households and so cannot be added to "
            "them. Give it the column, or leave out the tables by it."
        )
    return lacking | {name for name, own in following.items() if own.needs & lacking}


def without_attributes(problem: Problem, lacking: set[str]) -> Problem:
    """The problem of the households, to which these are added afterwards."""
    if not lacking:
        return problem
    first = narrowed(problem, problem.attributes.keys() - lacking)
    following = {name: own for name, own in problem.rules.from_members.items() if name not in lacking}
    rules = replace(first.rules, from_members=following, sex=None if first.rules.sex in lacking else first.rules.sex)
    tables = tuple(table for table in first.tables if not table.cost.at_least)
    return replace(first, tables=tables, rules=rules, unsampled=problem.unsampled - lacking)
