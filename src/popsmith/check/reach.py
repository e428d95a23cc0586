"""What households are possible, from the rules or from the sample, and which cells they and their members reach."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from popsmith.methods.assemble.variables import Variables
from popsmith.methods.common.compositions import ROOM_IN_OPEN_BAND
from popsmith.methods.common.projection import combinations_of, narrowed
from popsmith.methods.common.space import Space
from popsmith.model.columns import Columns
from popsmith.model.errors import InputError
from popsmith.model.population import SIZE
from popsmith.model.problem import Problem
from popsmith.model.table import IN_HOUSEHOLD, UNITS, Table, Unit

FLOOR_ROOM = 100
"""Unless the rules state a largest size, bounds allow a household this many members beyond the open band's start."""

_MOST_COMBINATIONS, _LARGEST_TIE = 40, 5_000
"""Of labels: in the floor, for each unit, and in one check of its own. Past these a conflict goes unnoticed."""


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
    `kept` are the attributes that were not summed out of the tables, or None for all.
    """

    tables: list[Table]
    merged: list[np.ndarray]
    loose: list[np.ndarray]
    cells: list[np.ndarray]
    seats: Seats | None
    basis: str
    kept: frozenset[str] | None = None


def reach_of(problem: Problem, tables: list[Table], from_sample: bool) -> Reach:
    """Without a sample, over the structural attributes and as many others as tie tables or rules together cheaply."""
    if from_sample:
        return _from_sample(problem, tables)
    kept = problem.structural
    for tie in _ties(problem, tables):
        wider = [problem.attributes[name] for name in (kept | tie) - problem.structural]
        if all(
            combinations_of(problem, (a.name for a in wider if a.unit == unit)) <= _MOST_COMBINATIONS for unit in UNITS
        ):
            kept |= tie
    with suppress(InputError):  # past the limit on combinations
        return _from_rules(problem, tables, kept, FLOOR_ROOM)
    # The method has kept to the limit with less room, and a finished run must not be refused for the difference.
    return _from_rules(_with_room(problem), tables, problem.structural, FLOOR_ROOM)


def further_reaches(problem: Problem, tables: list[Table], main: Reach) -> Iterator[Reach]:
    """One for each tie that the main reach leaves out, over that tie alone, so that their costs add."""
    typed = {SIZE, *problem.rules.type_attributes, *filter(None, [problem.rules.role])} & problem.structural
    for tie in _ties(problem, tables) if main.kept is not None else ():
        if (left_out := tie - (main.kept or set())) and combinations_of(
            problem, tie & problem.attributes.keys() - typed
        ) <= _LARGEST_TIE:
            with suppress(InputError):
                yield _from_rules(
                    problem, [t for t in tables if left_out <= t.attributes], tie | typed, ROOM_IN_OPEN_BAND
                )


def _ties(problem: Problem, tables: list[Table]) -> list[frozenset[str]]:
    """The sets of attributes through which two tables, or a table and a rule, can conflict."""
    shared = {one.attributes & other.attributes for one, other in itertools.combinations(tables, 2)}
    shared |= {rule.columns for rule in problem.rules.impossible}
    found = {
        tie for tie in shared if tie - problem.structural and tie - problem.structural <= problem.attributes.keys()
    }
    return sorted(found, key=lambda tie: (combinations_of(problem, tie - problem.structural), sorted(tie)))


def _with_room(problem: Problem) -> Problem:
    return replace(
        problem, limits=problem.limits.model_copy(update={"combinations": FLOOR_ROOM * problem.limits.combinations})
    )


def _from_sample(problem: Problem, tables: list[Table]) -> Reach:
    assert problem.sample is not None
    records = problem.sample.records
    columns = records.columns()
    tables = [
        table for table in tables if table.counts in columns and table.attributes <= set(columns[table.counts].names)
    ]
    tables, seats = _with_controls_joined(tables, columns), None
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


def _with_controls_joined(tables: list[Table], columns: dict[Unit, Columns]) -> list[Table]:
    """Controls that divide the same columns between them may be several tables, as their weights differ."""
    joined: list[Table] = []
    for table in tables:
        for at, other in enumerate(joined if table.conditions else ()):
            alike = (other.counts, other.level, other.attributes) == (table.counts, table.level, table.attributes)
            own = columns[table.counts]
            if alike and other.conditions and not ((other.cells_of(own) >= 0) & (table.cells_of(own) >= 0)).any():
                name, targets = f"{other.name} with {table.name}", np.hstack([other.targets, table.targets])
                joined[at] = replace(other, name=name, conditions=other.conditions | table.conditions, targets=targets)
                break
        else:
            joined.append(table)
    return joined


def _from_rules(problem: Problem, tables: list[Table], kept: frozenset[str], room: int) -> Reach:
    # What only a sample has, as under recombine, is beyond the rules.
    known = problem.structural.union(problem.attributes)
    rules = replace(problem.rules, impossible=tuple(rule for rule in problem.rules.impossible if rule.columns <= known))
    if problem.sample and "households" in problem.sample.records.units and not problem.sample.records.private.all():
        known -= {IN_HOUSEHOLD}
    tables = [table for table in tables if table.counts != "families" and table.attributes <= known]
    problem = narrowed(replace(problem, tables=tuple(tables), rules=rules), kept)
    tables = list(problem.tables)
    variables = Variables(Space(problem, room), tables)
    kinds = np.flatnonzero(variables.kind_possible)
    options = np.flatnonzero(variables.possible[variables.option_context])
    taken = variables.seats().take(kinds)
    seats = Seats(taken.rows, taken.cells, taken.amounts, variables.option_group[options])
    units = {"households": iter(variables.kind_cells[kinds].T), "persons": iter(variables.option_cells[options].T)}
    merged, loose, cells = [], [], []
    for index, table in enumerate(tables):
        own_cells = variables.merged[variables.starts[index] : variables.starts[index + 1]]
        first, column = own_cells.min(), next(units[table.counts])
        merged.append(own_cells - first)
        loose.append(variables.one_sided[first : own_cells.max() + 1])
        cells.append(np.where(column == len(variables.one_sided) - 1, -1, column - first))
    return Reach(tables, merged, loose, cells, seats, "the rules", kept)
