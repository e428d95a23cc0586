"""Attributes that an existing population lacks, which are left out of the problem until its households are chosen."""

from collections.abc import Collection
from dataclasses import replace

from popsmith.methods.common.projection import narrowed
from popsmith.model.errors import InputError, listed
from popsmith.model.population import SIZE
from popsmith.model.problem import Problem


def lacking_attributes(problem: Problem, present: Collection[str]) -> set[str]:
    """Returns the attributes that the problem uses and the population lacks, with those derived from them."""
    from_members = problem.rules.from_members
    used = frozenset().union(
        *(table.attributes for table in problem.tables), *(derived.needs for derived in from_members.values())
    )
    lacking = (problem.attributes.keys() & used) - {*present, SIZE, *from_members}
    if structural := sorted(lacking & problem.structural - {problem.rules.sex}):
        raise InputError(
            f"The old population has no column {listed(structural)}, which shapes households and so cannot be added to "
            "them. Give it the column, or leave out the tables by it."
        )
    return lacking | {name for name, derived in from_members.items() if derived.needs & lacking}


def without_attributes(problem: Problem, lacking: set[str]) -> Problem:
    """Returns the problem that chooses the households. The `lacking` attributes are added to them afterwards."""
    if not lacking:
        return problem
    reduced = narrowed(problem, problem.attributes.keys() - lacking)
    from_members = {name: derived for name, derived in problem.rules.from_members.items() if name not in lacking}
    rules = replace(
        reduced.rules, from_members=from_members, sex=None if reduced.rules.sex in lacking else reduced.rules.sex
    )
    tables = tuple(table for table in reduced.tables if not table.cost.at_least)
    return replace(reduced, tables=tables, rules=rules, unsampled=problem.unsampled - lacking)
