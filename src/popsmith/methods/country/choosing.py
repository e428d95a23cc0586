"""Decides whether `assemble` copies a country's households from the pool, or builds them from the rules."""

from dataclasses import replace

from popsmith.methods.assemble.capacity import with_capacity
from popsmith.methods.common.base import Job
from popsmith.methods.common.projection import for_copying
from popsmith.methods.common.whole import with_whole_targets
from popsmith.methods.country.copying import PoolCopier, obstacle_to_copying
from popsmith.methods.country.pool import pool_of
from popsmith.methods.country.tendencies import with_country_sizes, with_pool_tendencies
from popsmith.model.country import RELATION
from popsmith.model.errors import listed
from popsmith.model.problem import Problem


def copier_for(job: Job, first_stage: Problem, problem: Problem, notes: list[str]) -> PoolCopier | None:
    """Returns the first stage that copies from the pool, or None, with a note, if the tables need more than it has."""
    country = problem.rules.country
    if country is None or not country.shapes_households:
        return None
    if not (obstacle := obstacle_to_copying(problem) or _obstacle_in_tables(first_stage, problem)):
        copying = for_copying(problem, problem.attributes.keys() - problem.structural)
        if pool := pool_of(copying, job.settings.seed):
            return PoolCopier(replace(job, problem=copying), pool)
        obstacle = "the rules allow none of its simulated families"
    notes.append(
        f"Households follow the tendencies of {country.name}, but are built from the preset's four roles, with no "
        f"{RELATION}, as {obstacle}."
    )
    return None


def _obstacle_in_tables(first_stage: Problem, problem: Problem) -> str | None:
    if shaping := sorted(first_stage.attributes.keys() - problem.structural):
        return f"the tables tie their members to {listed(shaping)}"
    if with_capacity(first_stage, problem) is not first_stage:
        return "a table counts members by an attribute that is added later"
    if all(table.cost.at_least for table in first_stage.zone_tables):
        return "no table counts everyone"
    return None


def with_country_tendencies(problem: Problem, seed: int) -> Problem:
    return with_whole_targets(with_country_sizes(with_pool_tendencies(problem, seed)))
