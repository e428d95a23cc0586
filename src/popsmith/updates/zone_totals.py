"""Gives totals to the zones of a project that has tables only for larger areas."""

from dataclasses import replace

import numpy as np

from popsmith.fitting.rounding import round_rows
from popsmith.measure.tabulation import tabulate
from popsmith.model.cost import MissCost
from popsmith.model.problem import Problem
from popsmith.model.table import Table
from popsmith.model.totals import whole_tables
from popsmith.read.project.coherence import refuse_without_zone_table
from popsmith.stages.registry import stages_of
from popsmith.updates.lacking import without_attributes
from popsmith.updates.merging import Frames
from popsmith.updates.notes import Notes
from popsmith.updates.views import population_of, rows_in_zones


def with_zone_totals(problem: Problem, old: Frames, lacking: set[str], notes: Notes) -> Problem:
    """Adds a table that shares each area's total among its zones, in proportion to those who live there."""
    geography = problem.geography
    tables = [table for unit in ("households", "persons") for table in whole_tables(problem, unit) if unit in old]
    if not (tables := [table for table in tables if table in problem.upper_tables]):
        refuse_without_zone_table(problem)
    source, reduced = max(tables, key=lambda table: geography.depth(table.level)), without_attributes(problem, lacking)
    population = population_of(
        reduced, stages_of(reduced), old, rows_in_zones(old, geography.smallest, geography.zones)
    )
    name, zones = f"{source.name}, shared among the zones", np.arange(len(geography.zones))
    table = Table(name, source.counts, geography.smallest, np.zeros((len(zones), 1)))
    counts, areas = tabulate([table], population, zones)[0][:, 0], geography.areas_of(source.level)
    weights = counts + (np.bincount(areas, counts) == 0)[areas]
    totals = source.targets.sum(axis=1)[areas] * weights / np.bincount(areas, weights)[areas]
    notes.sentences.append(
        f"No table is by {geography.smallest}, so the totals of {source.name} were shared among the zones in "
        f"proportion to their old {source.counts}."
    )
    targets = round_rows(np.where(np.isnan(totals), counts, totals)[:, None])
    cost = MissCost(source.cost.weight)
    return replace(problem, tables=(*problem.tables, replace(table, targets=targets, cost=cost)))
