"""Derives the tables that `gargiulo` needs, if a project lacks them, by counting a population made by `assemble`."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from popsmith.measure.tabulation import tabulate
from popsmith.methods.assemble.households import Assembler
from popsmith.methods.common.base import Job
from popsmith.methods.common.whole import with_whole_targets
from popsmith.methods.published.pools import missing_input_error
from popsmith.model.bands import Band
from popsmith.model.parsing import parse_expression
from popsmith.model.population import SIZE
from popsmith.model.problem import Attribute, Problem
from popsmith.model.table import Dimension, Table, Unit

DERIVED = (
    "gargiulo's four tables were derived, not observed: they were counted from the private households that assemble "
    "makes of the project's tables."
)
_SIZES = (*(Band(size, size) for size in range(1, 6)), Band(6, math.inf))


def with_derived_tables(job: Job) -> Problem:
    """Returns the job's problem with its tables replaced by the four derived ones."""
    problem, rules = job.problem, job.problem.rules
    if not (rules.type_attributes and rules.parents and rules.age and rules.age in problem.attributes):
        raise missing_input_error(
            problem, "gargiulo", "ages, and rules with labelled types and parents, as in the preset"
        )
    attributes = {SIZE: Attribute(SIZE, "households", tuple(map(str, _SIZES)), _SIZES)} | problem.attributes

    def empty_table(name: str, unit: Unit, by: list[str], roles: tuple[str, ...] = ()) -> Table:
        dimensions = tuple(Dimension(column, attributes[column].labels, attributes[column].bands) for column in by)
        where = parse_expression(f"`{rules.role}` in {list(roles)!r}", name) if roles else None
        targets = np.zeros(
            (len(problem.geography.zones), math.prod(len(dimension.labels) for dimension in dimensions) + 1)
        )
        return Table(name, unit, problem.geography.smallest, targets, dimensions, where=where, complete=True)

    private = tuple(household_type for household_type in rules.types if household_type.private)
    household_roles = tuple({role: None for household_type in private for role in household_type.members})
    tables = [
        empty_table("persons", "persons", [rules.age], household_roles),
        empty_table("households", "households", [*rules.type_attributes, SIZE]),
        empty_table("heads", "persons", [rules.age, *rules.type_attributes], rules.head_roles),
        empty_table("children", "persons", [rules.age, *rules.type_attributes], rules.parents.children),
    ]
    counted = partial(_counted, Assembler(replace(job, problem=with_whole_targets(problem))), tables)
    for zones, counts in zip(job.batches, job.over_batches(counted), strict=True):
        for table, table_counts in zip(tables, counts, strict=True):
            table.targets[zones] = table_counts
    tables[0] = replace(tables[0], where=None)
    return replace(problem, tables=tuple(tables), attributes=attributes, rules=replace(rules, types=private))


def _counted(assembler: Assembler, tables: list[Table], zones: np.ndarray) -> list[np.ndarray]:
    return tabulate(tables, assembler.make(zones), zones)
