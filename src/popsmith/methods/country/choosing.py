"""Decides whether `assemble` copies a country's households from the pool, or builds them from the rules."""

from collections.abc import Callable
from dataclasses import replace

from popsmith.methods.assemble.capacity import with_capacity
from popsmith.methods.common.base import Job, Synthesiser
from popsmith.methods.common.projection import for_copying
from popsmith.methods.common.whole import with_whole_targets
from popsmith.methods.country.copying import PoolCopier, obstacle_to_copying
from popsmith.methods.country.pool import can_simulate, pool_of
from popsmith.methods.country.tendencies import with_country_sizes, with_pool_tendencies
from popsmith.methods.country.unusual_zones import BestOfBoth
from popsmith.model.country import RELATION
from popsmith.model.errors import listed
from popsmith.model.problem import Problem

Builder = Callable[[Job, Problem, Problem], Synthesiser]
"""Builds households from the rules, given the job, the problem of the first stage, and the whole problem."""


def country_assembler(job: Job, first_stage: Problem, problem: Problem, build: Builder) -> Synthesiser:
    """Returns the first stage. If the tables need more than the pool has, a note says so."""
    country = problem.rules.country
    assert country is not None
    pool = pool_of(first_stage, job.settings.seed) if country.shapes_households and can_simulate(problem) else None
    for_rules = first_stage if pool is None else with_pool_tendencies(first_stage, pool)
    obstacle = obstacle_to_copying(problem) or _obstacle_in_tables(first_stage, problem)
    if pool is None or obstacle:
        builder = build(job, with_whole_targets(with_country_sizes(for_rules)), problem)
        if country.shapes_households:
            reason = obstacle or "the rules allow none of its simulated families"
            note = f"Households are built from the preset's four roles, with no {RELATION}, as {reason}."
            builder.notes = [*builder.notes, f"{note} They follow the figures of {country.name} more loosely."]
        return builder
    copying = for_copying(problem, problem.attributes.keys() - problem.structural)
    by_zone = replace(for_rules, tables=for_rules.zone_tables)
    builder = build(replace(job, register_warm_up=None), by_zone, problem)
    return BestOfBoth(copying, PoolCopier(replace(job, problem=copying), pool), builder)


def _obstacle_in_tables(first_stage: Problem, problem: Problem) -> str | None:
    if shaping := sorted(first_stage.attributes.keys() - problem.structural):
        return f"the tables tie their members to {listed(shaping)}"
    if with_capacity(first_stage, problem) is not first_stage:
        return "a table counts members by an attribute that is added later"
    if all(table.cost.at_least for table in first_stage.zone_tables):
        return "no table counts everyone"
    return None
