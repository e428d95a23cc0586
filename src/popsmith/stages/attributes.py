"""Attributes that an existing population lacks, added from their tables."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.methods.attributes.counters import through_members
from popsmith.methods.attributes.stage import AttributeStage
from popsmith.methods.common.base import Job
from popsmith.methods.common.projection import narrowed
from popsmith.methods.common.whole import with_whole_targets
from popsmith.model.errors import InputError, listed
from popsmith.model.population import SIZE, Population
from popsmith.model.problem import Problem
from popsmith.model.table import Unit
from popsmith.run.batches import batches_of
from popsmith.run.engines import threads
from popsmith.write.tables import as_text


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


def without(problem: Problem, lacking: set[str]) -> Problem:
    """The problem of the households, to which these are added afterwards."""
    if not lacking:
        return problem
    first = narrowed(problem, problem.attributes.keys() - lacking)
    following = {name: own for name, own in problem.rules.from_members.items() if name not in lacking}
    rules = replace(first.rules, from_members=following, sex=None if first.rules.sex in lacking else first.rules.sex)
    tables = tuple(table for table in first.tables if not table.cost.at_least)
    return replace(first, tables=tables, rules=rules, unsampled=problem.unsampled - lacking)


def added_columns(
    problem: Problem, population: Population, lacking: set[str], workers: int | None
) -> dict[Unit, pl.DataFrame]:
    """By unit, in the population's own order."""
    problem, batches = with_whole_targets(through_members(problem)), batches_of(problem)
    # Tables by what the population has were the first stage's business.
    problem = replace(
        problem,
        tables=tuple(
            table for table in problem.tables if table.attributes & lacking or table in problem.zone_tables[:1]
        ),
    )
    with threads(workers) as map_over:
        job = Job(problem, problem.settings, batches, map_over)
        stage = AttributeStage(job, lacking)
        if stage.needs_pilot:
            stage.pilot(job, population.only)
        parts = list(map_over(lambda zones: stage.add_to(population.only(zones), zones), batches))
    batch_of, columns = np.repeat(np.arange(len(batches)), list(map(len, batches))), {}
    for unit, agents in population.units.items():
        if names := sorted(name for name in lacking if problem.attributes[name].unit == unit):
            frame = pl.concat(as_text(part.units[unit].frame.select(names)) for part in parts)
            columns[unit] = frame[np.argsort(np.argsort(batch_of[agents.zone], kind="stable"))]
    return columns
