"""For one attribute and one batch: which cells each unit would be in with each label."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from popsmith.fitting.groups import distinct_rows
from popsmith.fitting.incidence import Incidence, incidence
from popsmith.methods.attributes.steps import Step
from popsmith.model.columns import Coded, Columns, labelled, series_of
from popsmith.model.population import Population
from popsmith.model.problem import Attribute, Problem
from popsmith.model.table import Table, Unit


class Lines(NamedTuple):
    """A *line* is the cells of one table and area that differ only in the attribute: `cells[line, label]`, or -1.

    The last label is the blank. `of_units` gives the lines that each unit is on, and how many it adds to each.
    """

    of_units: Incidence
    cells: np.ndarray
    table: np.ndarray
    area: np.ndarray


def joined_lines(parts: Sequence[Lines]) -> Lines:
    before = np.cumsum([0, *(len(part.table) for part in parts)])
    rows = Incidence(
        np.cumsum(np.concatenate([[0], *(np.diff(part.of_units.starts) for part in parts)])),
        np.concatenate([part.of_units.cells + offset for part, offset in zip(parts, before, strict=False)]),
        np.concatenate([part.of_units.amounts for part in parts]),
    )
    return Lines(rows, *(np.concatenate(arrays) for arrays in list(zip(*parts, strict=True))[1:]))


class Crossing(NamedTuple):
    """One table's `cells` by line and label, and each unit's line."""

    line: np.ndarray
    cells: np.ndarray


def _codes(values: Coded | np.ndarray) -> np.ndarray:
    return values.codes if isinstance(values, Coded) else np.nan_to_num(values, nan=-np.inf)


def crossing(table: Table, columns: Columns, attribute: Attribute) -> Crossing:
    others = sorted(table.attributes - {attribute.name})
    tested = {name for expression in table.expressions for name in expression.columns}
    keys = [
        dimension.positions(columns)
        if (dimension := table.dimension(name)) and name not in tested
        else _codes(columns.values(name))
        for name in others
    ]
    first, sort = distinct_rows(np.array(keys).reshape(len(keys), columns.length).T)
    width = len(attribute.labels) + 1
    labels = np.tile(np.append(np.arange(width - 1), -1), len(first))
    frame = pl.DataFrame(
        [
            labelled(attribute.name, labels, attribute.labels),
            *(series_of(name, columns.values(name), np.repeat(first, width)) for name in others),
        ]
    )
    cells = table.cells_of(Columns(frame, len(labels))).reshape(-1, width)
    distinct, line = distinct_rows(cells)
    return Crossing(line[sort], cells[distinct])


@dataclass(frozen=True, eq=False)
class Layout:
    """`allowed` goes by `sort` and label. Units of one `profile` are on the same lines, and so can trade labels freely.

    Both number their units in an order that does not depend on the other zones of the batch.
    """

    lines: Lines
    profile: np.ndarray
    sort: np.ndarray
    allowed: np.ndarray


def layout_of(
    problem: Problem, step: Step, population: Population, columns: dict[Unit, Columns], blanks: bool = False
) -> Layout:
    """With `blanks`, a unit in the universe may be blank too, as some of a sample's are."""
    attribute, agents = step.attribute, population.units[step.attribute.unit]
    count, width = len(agents), len(attribute.labels) + 1

    def owners(table: Table) -> np.ndarray:
        """For each unit that the table counts, the unit whose label it has, or -1."""
        return population.units[table.counts].within.get(attribute.unit, np.arange(count))

    keys, units, lines, cells, tables, areas = [agents.zone], [], [], [np.zeros((0, width), np.int64)], [], []
    for index, table in enumerate(step.tables):
        own, owner = crossing(table, columns[table.counts], attribute), owners(table)
        area = problem.geography.areas_of(table.level)[population.units[table.counts].zone]
        counted = np.flatnonzero((own.cells.max(axis=1) >= 0)[own.line] & (owner >= 0))
        first, line = distinct_rows(np.array([area[counted], own.line[counted]]).T)
        units.append(owner[counted])
        lines.append(line + sum(map(len, cells)))
        cells.append(own.cells[own.line[counted[first]]])
        tables.append(np.full(len(first), index))
        areas.append(area[counted[first]])
        if table.counts == attribute.unit:
            keys.append(own.line)
    units, lines, tables, areas = ([np.zeros(0, np.int64), *parts] for parts in (units, lines, tables, areas))
    entries = np.concatenate(units)
    of_units = incidence(entries, np.concatenate(lines), np.ones(len(entries)), count)
    if any(table.counts != attribute.unit for table in step.tables):
        pattern = of_units.merged()[1]
        keys.append(np.unique(pattern, return_index=True)[1][pattern])
    found = Lines(of_units, np.concatenate(cells).astype(np.int32), np.concatenate(tables), np.concatenate(areas))

    inside = np.full(count, step.universes is None)
    for table in step.universes or ():
        owner = owners(table)
        inside[owner[(table.cells_of(columns[table.counts]) >= 0) & (owner >= 0)]] = True
    sort, allowed = inside.astype(np.int64), np.ones((2, width), bool)
    for table in step.barred:
        own, owner = crossing(table, columns["persons"], attribute), owners(table)
        for barring in np.flatnonzero((own.cells >= 0).any(axis=1)):
            touched = np.bincount(owner[(own.line == barring) & (owner >= 0)], minlength=count) > 0
            kept, sort = np.unique(2 * sort + touched, return_inverse=True)
            allowed = allowed[kept // 2] & ~np.outer(kept % 2 == 1, own.cells[barring] >= 0)
    # Outside the universe a unit is blank, unless a rule says that it may not be.
    blank = allowed[:, -1] & (np.bincount(sort, inside, len(allowed)) == 0)
    allowed[blank] = False
    allowed[:, -1] = ~allowed[:, :-1].any(axis=1) | (allowed[:, -1] & blanks)
    return Layout(found, distinct_rows(np.array(keys).T)[1], sort, allowed)
