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

    `lines` go by profile, as do `zone` and `sizes`. Neither numbering's order depends on the batch's other zones.
    """

    lines: Lines
    zone: np.ndarray
    sizes: np.ndarray
    profile: np.ndarray
    sort: np.ndarray
    allowed: np.ndarray


def _owners(population: Population, table: Table, unit: Unit) -> np.ndarray:
    """For each unit that the table counts, the one of `unit` whose label it has, or -1."""
    counted = population.units[table.counts]
    return counted.within[unit] if unit in counted.within else np.arange(len(counted))


def _profiles(step: Step, population: Population, crossings: list[Crossing]) -> tuple[np.ndarray, np.ndarray]:
    """The first unit of each profile, and each unit's profile."""
    agents = population.units[step.attribute.unit]
    keys = [agents.zone]
    for table, own in zip(step.tables, crossings, strict=True):
        if table.counts == step.attribute.unit:
            keys.append(own.line)
            continue
        owner = _owners(population, table, step.attribute.unit)
        counted = (own.cells.max(axis=1) >= 0)[own.line] & (owner >= 0)
        pattern = incidence(owner[counted], own.line[counted], np.ones(counted.sum()), len(agents)).merged()[1]
        # Patterns are numbered in an order that depends on the other zones, and their first units are not.
        first, kind = distinct_rows(np.array([agents.zone, pattern]).T)
        keys.append(first[kind])
    return distinct_rows(np.array(keys).T)


def _lines(problem: Problem, step: Step, population: Population, crossings: list[Crossing], units: np.ndarray) -> Lines:
    """Of these units only."""
    place = np.full(len(population.units[step.attribute.unit]) + 1, -1)
    place[units] = np.arange(len(units))
    rows, lines, tables, areas = ([np.zeros(0, np.int64)] for _ in range(4))
    cells = [np.zeros((0, len(step.attribute.labels) + 1), np.int64)]
    for index, (table, own) in enumerate(zip(step.tables, crossings, strict=True)):
        row = place.take(_owners(population, table, step.attribute.unit))
        counted = np.flatnonzero(row >= 0)
        counted = counted[(own.cells.max(axis=1) >= 0)[own.line[counted]]]
        area = problem.geography.areas_of(table.level)[population.units[table.counts].zone[counted]]
        first, line = distinct_rows(np.array([area, own.line[counted]]).T)
        rows.append(row[counted])
        lines.append(line + sum(map(len, cells)))
        cells.append(own.cells[own.line[counted[first]]])
        tables.append(np.full(len(first), index))
        areas.append(area[first])
    entries = np.concatenate(rows)
    of_units = incidence(entries, np.concatenate(lines), np.ones(len(entries)), len(units))
    return Lines(of_units, np.concatenate(cells).astype(np.int32), np.concatenate(tables), np.concatenate(areas))


def layout_of(
    problem: Problem, step: Step, population: Population, columns: dict[Unit, Columns], blanks: bool = False
) -> Layout:
    """With `blanks`, a unit in the universe may be blank too, as some of a sample's are."""
    crossings = [crossing(table, columns[table.counts], step.attribute) for table in step.tables]
    first, profile = _profiles(step, population, crossings)
    zone, lines = population.units[step.attribute.unit].zone[first], _lines(problem, step, population, crossings, first)
    return Layout(lines, zone, np.bincount(profile), profile, *_allowed(step, population, columns, blanks))


def _allowed(
    step: Step, population: Population, columns: dict[Unit, Columns], blanks: bool
) -> tuple[np.ndarray, np.ndarray]:
    attribute = step.attribute
    count, width = len(population.units[attribute.unit]), len(attribute.labels) + 1
    inside = np.full(count, step.universes is None)
    for table in step.universes or ():
        owner = _owners(population, table, attribute.unit)
        inside[owner[(table.cells_of(columns[table.counts]) >= 0) & (owner >= 0)]] = True
    sort, allowed = inside.astype(np.int64), np.ones((2, width), bool)
    for table in step.barred:
        own, owner = crossing(table, columns["persons"], attribute), _owners(population, table, attribute.unit)
        for barring in np.flatnonzero((own.cells >= 0).any(axis=1)):
            touched = np.bincount(owner[(own.line == barring) & (owner >= 0)], minlength=count) > 0
            kept, sort = np.unique(2 * sort + touched, return_inverse=True)
            allowed = allowed[kept // 2] & ~np.outer(kept % 2 == 1, own.cells[barring] >= 0)
    # Outside the universe a unit is blank, unless a rule says that it may not be.
    blank = allowed[:, -1] & (np.bincount(sort, inside, len(allowed)) == 0)
    allowed[blank] = False
    allowed[:, -1] = ~allowed[:, :-1].any(axis=1) | (allowed[:, -1] & blanks)
    return sort, allowed
