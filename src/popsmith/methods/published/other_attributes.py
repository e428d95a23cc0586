"""Wraps a published sample-free method, so that the attributes that its algorithm does not assign are added later."""

from collections.abc import Callable, Collection
from dataclasses import replace

from popsmith.methods.attributes.counters import through_members
from popsmith.methods.attributes.staged import Staged
from popsmith.methods.common.base import Job, Synthesiser, refuse_tables, upper_tables_note
from popsmith.methods.common.projection import narrowed
from popsmith.methods.common.space import refuse_sample_columns


def with_other_attributes(
    job: Job, name: str, method: Callable[[Job], Synthesiser], unassigned: Collection[str | None] = ()
) -> Staged:
    """Builds `method`, followed by a stage that adds the other attributes.

    `unassigned` lists the structural attributes that the method's algorithm leaves out.
    """
    problem = through_members(job.problem)
    refuse_tables(problem, name)
    refuse_sample_columns(problem)
    by_zone = replace(problem, tables=tuple(table for table in problem.tables if table not in problem.upper_tables))
    households = narrowed(by_zone, problem.structural - problem.rules.from_members.keys())
    households = replace(households, tables=tuple(table for table in households.tables if not table.cost.at_least))
    added = {name for name in problem.attributes if name not in problem.structural or name in unassigned}
    first = method(replace(job, problem=households))
    return Staged(replace(job, problem=by_zone), first, added, upper_tables_note(problem, name))
