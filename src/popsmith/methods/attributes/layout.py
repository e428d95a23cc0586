"""Works out which table cells each unit of a batch would be in with each label of one attribute."""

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
    """A *line* is the set of cells of one table and area that differ only in the attribute's label.

    `cells[line, label]` is the cell, or -1 for none. The last label is the blank. `of_units` gives the lines that each
    unit is on, and how much it adds to each.
    """

    of_units: Incidence
    cells: np.ndarray
    table: np.ndarray
    area: np.ndarray


def joined_lines(parts: Sequence[Lines]) -> Lines:
    """Concatenates the lines and units of several batches."""
    offsets = np.cumsum([0, *(len(part.table) for part in parts)])
    rows = Incidence(
        np.cumsum(np.concatenate([[0], *(np.diff(part.of_units.starts) for part in parts)])),
        np.concatenate([part.of_units.cells + offset for part, offset in zip(parts, offsets, strict=False)]),
        np.concatenate([part.of_units.amounts for part in parts]),
    )
    return Lines(rows, *(np.concatenate(arrays) for arrays in list(zip(*parts, strict=True))[1:]))


class Crossing(NamedTuple):
    """The lines of one table: `line` is each unit's line, and `cells` is indexed by line and label."""

    line: np.ndarray
    cells: np.ndarray


def _codes(values: Coded | np.ndarray) -> np.ndarray:
    return values.codes if isinstance(values, Coded) else np.nan_to_num(values, nan=-np.inf)


def crossing(table: Table, columns: Columns, attribute: Attribute) -> Crossing:
    """Finds the table's lines by trying every label on each distinct combination of its other attributes."""
    others = sorted(table.attributes - {attribute.name})
    tested = {name for expression in table.expressions for name in expression.columns}
    keys = [
        dimension.positions(columns)
        if (dimension := table.dimension(name)) and name not in tested
        else _codes(columns.values(name))
        for name in others
    ]
    first, category = distinct_rows(np.array(keys).reshape(len(keys), columns.length).T)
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
    return Crossing(line[category], cells[distinct])


@dataclass(frozen=True, eq=False)
class Layout:
    """The lines that a batch's units are on, and the labels that they may have.

    Units with the same `profile` are on the same lines, so they can swap labels without changing the fit. `lines`,
    `zone` and `sizes` are indexed by profile. Units of the same `category` may have the same labels, and `allowed` is
    indexed by category and label. The order of neither numbering depends on the batch's other zones.
    """

    lines: Lines
    zone: np.ndarray
    sizes: np.ndarray
    profile: np.ndarray
    category: np.ndarray
    allowed: np.ndarray


def _label_owners(population: Population, table: Table, unit: Unit) -> np.ndarray:
    """Returns, for each unit that the table counts, the index of the `unit` whose label it takes, or -1."""
    counted = population.units[table.counts]
    return counted.within[unit] if unit in counted.within else np.arange(len(counted))


def _profiles(step: Step, population: Population, crossings: list[Crossing]) -> tuple[np.ndarray, np.ndarray]:
    """Returns the first unit of each profile, and each unit's profile."""
    agents = population.units[step.attribute.unit]
    keys = [agents.zone]
    for table, table_crossing in zip(step.tables, crossings, strict=True):
        if table.counts == step.attribute.unit:
            keys.append(table_crossing.line)
            continue
        owner = _label_owners(population, table, step.attribute.unit)
        counted = (table_crossing.cells.max(axis=1) >= 0)[table_crossing.line] & (owner >= 0)
        pattern = incidence(owner[counted], table_crossing.line[counted], np.ones(counted.sum()), len(agents)).merged()[
            1
        ]
        # The order of the patterns' numbers depends on the other zones, so use their first units, whose order does not.
        first, pattern_index = distinct_rows(np.array([agents.zone, pattern]).T)
        keys.append(first[pattern_index])
    return distinct_rows(np.array(keys).T)


def _lines(problem: Problem, step: Step, population: Population, crossings: list[Crossing], units: np.ndarray) -> Lines:
    """Returns the lines of the given `units` only."""
    row_of_unit = np.full(len(population.units[step.attribute.unit]) + 1, -1)
    row_of_unit[units] = np.arange(len(units))
    rows, lines, tables, areas = ([np.zeros(0, np.int64)] for _ in range(4))
    cells = [np.zeros((0, len(step.attribute.labels) + 1), np.int64)]
    for index, (table, table_crossing) in enumerate(zip(step.tables, crossings, strict=True)):
        row = row_of_unit.take(_label_owners(population, table, step.attribute.unit))
        counted = np.flatnonzero(row >= 0)
        counted = counted[(table_crossing.cells.max(axis=1) >= 0)[table_crossing.line[counted]]]
        area = problem.geography.areas_of(table.level)[population.units[table.counts].zone[counted]]
        first, line = distinct_rows(np.array([area, table_crossing.line[counted]]).T)
        rows.append(row[counted])
        lines.append(line + sum(map(len, cells)))
        cells.append(table_crossing.cells[table_crossing.line[counted[first]]])
        tables.append(np.full(len(first), index))
        areas.append(area[first])
    entries = np.concatenate(rows)
    of_units = incidence(entries, np.concatenate(lines), np.ones(len(entries)), len(units))
    return Lines(of_units, np.concatenate(cells).astype(np.int32), np.concatenate(tables), np.concatenate(areas))


def layout_of(
    problem: Problem, step: Step, population: Population, columns: dict[Unit, Columns], blanks: bool = False
) -> Layout:
    """Builds the layout. With `blanks`, a unit in the universe may be blank too, as some units of a sample are."""
    crossings = [crossing(table, columns[table.counts], step.attribute) for table in step.tables]
    first, profile = _profiles(step, population, crossings)
    zone, lines = population.units[step.attribute.unit].zone[first], _lines(problem, step, population, crossings, first)
    return Layout(lines, zone, np.bincount(profile), profile, *_allowed(step, population, columns, blanks))


def _allowed(
    step: Step, population: Population, columns: dict[Unit, Columns], blanks: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Returns each unit's category, and the labels that the rules and universes allow in each category."""
    attribute = step.attribute
    count, width = len(population.units[attribute.unit]), len(attribute.labels) + 1
    in_universe = np.full(count, step.universes is None)
    for table in step.universes or ():
        owner = _label_owners(population, table, attribute.unit)
        in_universe[owner[(table.cells_of(columns[table.counts]) >= 0) & (owner >= 0)]] = True
    category, allowed = in_universe.astype(np.int64), np.ones((2, width), bool)
    for table in step.forbidden:
        table_crossing, owner = (
            crossing(table, columns["persons"], attribute),
            _label_owners(population, table, attribute.unit),
        )
        for forbidding_line in np.flatnonzero((table_crossing.cells >= 0).any(axis=1)):
            affected = np.bincount(owner[(table_crossing.line == forbidding_line) & (owner >= 0)], minlength=count) > 0
            kept, category = np.unique(2 * category + affected, return_inverse=True)
            allowed = allowed[kept // 2] & ~np.outer(kept % 2 == 1, table_crossing.cells[forbidding_line] >= 0)
    # Outside the universe a unit is blank, unless a rule says that it may not be.
    blank = allowed[:, -1] & (np.bincount(category, in_universe, len(allowed)) == 0)
    allowed[blank] = False
    allowed[:, -1] = ~allowed[:, :-1].any(axis=1) | (allowed[:, -1] & blanks)
    return category, allowed
