"""Marks a sample's persons who live outside households. Each has a placeholder row among the households."""

from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.model.errors import InputError
from popsmith.model.parsing import parse_expression
from popsmith.model.population import Agents
from popsmith.model.problem import Problem
from popsmith.model.table import IN_HOUSEHOLD, Unit
from popsmith.read.samples.derived import columns_for
from popsmith.read.samples.ranges import refuse_bands_as_numbers
from popsmith.read.spec import SampleSpec
from popsmith.read.tables.records import Records


def with_stand_in_households(
    spec: SampleSpec,
    records: dict[Unit, Records],
    units: dict[Unit, Agents],
    household_of: np.ndarray,
    problem: Problem,
) -> dict[Unit, Agents]:
    """Marks the placeholder households and their persons. `household_of` is each person's row among the households."""
    place = f"{problem.name}: sample.outside"
    if spec.outside is None or "persons" not in records:
        raise InputError(f"{place}: persons outside households need this key, and a file of persons. Give both.")
    test, households, persons = parse_expression(spec.outside, place, problem.limits.expression_depth), *units.values()
    columns = columns_for(records["households"], test)
    refuse_bands_as_numbers(columns, test, records["households"].grid.name)
    outside = columns.holds(test)
    if (not_one_person := outside & (np.bincount(household_of, minlength=len(outside)) != 1)).any():
        raise InputError(
            f"{records['households'].grid.place(int(not_one_person.argmax()))}: a row that sample.outside takes "
            "must have just one person. Give each of its persons an id of their own."
        )
    weight = np.ones(len(households)) if households.weight is None else households.weight
    if spec.outside_weight is not None:
        person_weight = np.bincount(
            household_of, np.nan_to_num(records["persons"].numbers(spec.outside_weight)), len(households)
        )
        weight = np.where(outside, person_weight, weight)
    # The placeholder row is dropped later, so its person gets a copy of the columns that tables or the test need.
    needed = test.columns.union(*(table.attributes for table in problem.tables if table.counts == "persons"))
    copied = [
        column[household_of]
        for column in households.frame
        if column.name in needed - {*persons.frame.columns, *problem.attributes}
    ]
    return {
        "households": replace(
            households, frame=pl.DataFrame([*households.frame, pl.Series(IN_HOUSEHOLD, ~outside)]), weight=weight
        ),
        "persons": replace(
            persons, frame=pl.DataFrame([*persons.frame, *copied, pl.Series(IN_HOUSEHOLD, ~outside[household_of])])
        ),
    }
