"""Lists the households and persons that the rules or the sample make possible, and the cells that they fall in."""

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

_MAX_FLOOR_COMBINATIONS, _MAX_CHECK_COMBINATIONS = 40, 5_000
"""Limits on combinations of labels: for each unit in the floor, and in the separate check of one set of attributes.

A conflict that needs more combinations goes unnoticed.
"""


@dataclass(frozen=True)
class Slots:
    """The slots of the possible households: `household[s]` has `number[s]` slots of `group[s]`.

    A group's slots can take any of the possible persons whose `group_of_person` it is.
    """

    household: np.ndarray
    group: np.ndarray
    number: np.ndarray
    group_of_person: np.ndarray


@dataclass(frozen=True)
class PossibleUnits:
    """The possible households and persons, and where each table counts them. The lists have an entry for each table.

    `merged` maps the table's cells to merged cells, and `cells` gives the merged cell of each possible unit, or -1. A
    unit in a `one_sided` merged cell may also be outside the table. `slots` is None when persons are not linked to
    households. `basis` is "the rules" or "the sample", for messages. `kept` are the attributes that were not summed out
    of the tables, or None for all.
    """

    tables: list[Table]
    merged: list[np.ndarray]
    one_sided: list[np.ndarray]
    cells: list[np.ndarray]
    slots: Slots | None
    basis: str
    kept: frozenset[str] | None = None


def possible_units(problem: Problem, tables: list[Table], from_sample: bool) -> PossibleUnits:
    """Lists the possible units, from the sample or from the rules.

    From the rules, it covers the structural attributes, and as many as is cheap of the others that tables or rules
    share.
    """
    if from_sample:
        return _from_sample(problem, tables)
    kept = problem.structural
    for attribute_set in _shared_attribute_sets(problem, tables):
        wider = [problem.attributes[name] for name in (kept | attribute_set) - problem.structural]
        if all(
            combinations_of(problem, (a.name for a in wider if a.unit == unit)) <= _MAX_FLOOR_COMBINATIONS
            for unit in UNITS
        ):
            kept |= attribute_set
    with suppress(InputError):  # past the limit on combinations
        return _from_rules(problem, tables, kept, FLOOR_ROOM)
    # The method stayed within the limit because it allows smaller households than the floor does. A finished run must
    # not be refused for that difference, so the limit is raised.
    return _from_rules(_with_raised_limit(problem), tables, problem.structural, FLOOR_ROOM)


def further_possible_units(problem: Problem, tables: list[Table], main: PossibleUnits) -> Iterator[PossibleUnits]:
    """Yields the possible units for each set of shared attributes that `main` leaves out.

    Each covers that set alone, so that their costs add rather than multiply.
    """
    type_attributes = {SIZE, *problem.rules.type_attributes, *filter(None, [problem.rules.role])} & problem.structural
    for attribute_set in _shared_attribute_sets(problem, tables) if main.kept is not None else ():
        if (left_out := attribute_set - (main.kept or set())) and combinations_of(
            problem, attribute_set & problem.attributes.keys() - type_attributes
        ) <= _MAX_CHECK_COMBINATIONS:
            with suppress(InputError):
                yield _from_rules(
                    problem,
                    [t for t in tables if left_out <= t.attributes],
                    attribute_set | type_attributes,
                    ROOM_IN_OPEN_BAND,
                )


def _shared_attribute_sets(problem: Problem, tables: list[Table]) -> list[frozenset[str]]:
    """Returns the sets of attributes through which two tables, or a table and a rule, can conflict, smallest first."""
    shared = {one.attributes & other.attributes for one, other in itertools.combinations(tables, 2)}
    shared |= {rule.columns for rule in problem.rules.impossible}
    found = {
        attribute_set
        for attribute_set in shared
        if attribute_set - problem.structural and attribute_set - problem.structural <= problem.attributes.keys()
    }
    return sorted(
        found,
        key=lambda attribute_set: (combinations_of(problem, attribute_set - problem.structural), sorted(attribute_set)),
    )


def _with_raised_limit(problem: Problem) -> Problem:
    return replace(
        problem, limits=problem.limits.model_copy(update={"combinations": FLOOR_ROOM * problem.limits.combinations})
    )


def _from_sample(problem: Problem, tables: list[Table]) -> PossibleUnits:
    assert problem.sample is not None
    records = problem.sample.records
    columns = records.columns()
    tables = [
        table for table in tables if table.counts in columns and table.attributes <= set(columns[table.counts].names)
    ]
    tables, slots = _with_controls_joined(tables, columns), None
    if problem.sample.linked and "persons" in columns:
        everyone = np.arange(len(records.units["persons"]))
        slots = Slots(records.units["persons"].within["households"], everyone, np.ones(len(everyone)), everyone)
    return PossibleUnits(
        tables,
        [np.arange(table.size) for table in tables],
        [np.zeros(table.size, bool) for table in tables],
        [table.cells_of(columns[table.counts]) for table in tables],
        slots,
        "the sample",
    )


def _with_controls_joined(tables: list[Table], columns: dict[Unit, Columns]) -> list[Table]:
    """Joins tables of conditions (controls) that divide the same columns without overlap.

    Such controls may have been read as several tables because their weights differ.
    """
    joined: list[Table] = []
    for table in tables:
        for index, other in enumerate(joined if table.conditions else ()):
            alike = (other.counts, other.level, other.attributes) == (table.counts, table.level, table.attributes)
            unit_columns = columns[table.counts]
            if (
                alike
                and other.conditions
                and not ((other.cells_of(unit_columns) >= 0) & (table.cells_of(unit_columns) >= 0)).any()
            ):
                name, targets = f"{other.name} with {table.name}", np.hstack([other.targets, table.targets])
                joined[index] = replace(
                    other, name=name, conditions=other.conditions | table.conditions, targets=targets
                )
                break
        else:
            joined.append(table)
    return joined


def _from_rules(problem: Problem, tables: list[Table], kept: frozenset[str], room: int) -> PossibleUnits:
    # Attributes that only the sample has, as under recombine, are unknown to the rules, and so are left out.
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
    taken = variables.slots().take(kinds)
    slots = Slots(taken.rows, taken.cells, taken.amounts, variables.option_group[options])
    units = {"households": iter(variables.kind_cells[kinds].T), "persons": iter(variables.option_cells[options].T)}
    merged, one_sided, cells = [], [], []
    for index, table in enumerate(tables):
        table_cells = variables.merged[variables.starts[index] : variables.starts[index + 1]]
        first, column = table_cells.min(), next(units[table.counts])
        merged.append(table_cells - first)
        one_sided.append(variables.one_sided[first : table_cells.max() + 1])
        cells.append(np.where(column == len(variables.one_sided) - 1, -1, column - first))
    return PossibleUnits(tables, merged, one_sided, cells, slots, "the rules", kept)
