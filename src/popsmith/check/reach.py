"""What households are possible, from the rules or from the sample, and which cells they and their members reach."""

from dataclasses import dataclass

import numpy as np

from popsmith.methods.assemble.variables import Variables
from popsmith.methods.space import Space
from popsmith.model.problem import Problem
from popsmith.model.table import Table

FLOOR_ROOM = 100
"""Unless the rules state a largest size, bounds allow a household this many members beyond the open band's start."""


@dataclass(frozen=True)
class Seats:
    """Possible household `home[s]` has `number[s]` seats of `group[s]`; a group's seats take any of its persons."""

    home: np.ndarray
    group: np.ndarray
    number: np.ndarray
    group_of_person: np.ndarray


@dataclass(frozen=True)
class Reach:
    """By table: `merged` groups its cells, and `cells` gives the group of each possible unit, or -1.

    A unit in a `loose` group may also be outside the table. `seats` is None when persons are not tied to households.
    """

    tables: list[Table]
    merged: list[np.ndarray]
    loose: list[np.ndarray]
    cells: list[np.ndarray]
    seats: Seats | None
    basis: str


def reach_of(problem: Problem, tables: list[Table], from_sample: bool) -> Reach:
    return _from_sample(problem, tables) if from_sample else _from_rules(problem, tables)


def _from_sample(problem: Problem, tables: list[Table]) -> Reach:
    assert problem.sample is not None
    records = problem.sample.records
    columns = records.columns()
    tables = [
        table for table in tables if table.counts in columns and table.attributes <= set(columns[table.counts].names)
    ]
    seats = None
    if problem.sample.linked and "persons" in columns:
        everyone = np.arange(len(records.units["persons"]))
        seats = Seats(records.units["persons"].within["households"], everyone, np.ones(len(everyone)), everyone)
    return Reach(
        tables,
        [np.arange(table.size) for table in tables],
        [np.zeros(table.size, bool) for table in tables],
        [table.cells_of(columns[table.counts]) for table in tables],
        seats,
        "the sample",
    )


def _from_rules(problem: Problem, tables: list[Table]) -> Reach:
    space = Space(problem, FLOOR_ROOM)
    tables = [table for table in tables if table.counts != "families"]
    variables = Variables(space, tables, every_axis=True)
    kinds = np.flatnonzero(variables.kind_possible)
    options = np.flatnonzero(variables.possible[variables.option_context])
    home, group, number = [], [], []
    for index, own in enumerate(variables.groups):
        home.append(np.flatnonzero(space.kind_context[kinds] == own.context))
        group.append(np.full(len(home[-1]), index))
        number.append(np.full(len(home[-1]), own.seats) if own.seats else variables.kind_extra[kinds[home[-1]]])
    seats = Seats(np.concatenate(home), np.concatenate(group), np.concatenate(number), variables.option_group[options])
    units = {"households": iter(variables.kind_cells[kinds].T), "persons": iter(variables.option_cells[options].T)}
    merged, loose, cells = [], [], []
    for index, table in enumerate(tables):
        own_cells = variables.merged[variables.starts[index] : variables.starts[index + 1]]
        first, column = own_cells.min(), next(units[table.counts])
        merged.append(own_cells - first)
        loose.append(variables.one_sided[first : own_cells.max() + 1])
        cells.append(np.where(column == len(variables.one_sided) - 1, -1, column - first))
    return Reach(tables, merged, loose, cells, seats, "the rules")
