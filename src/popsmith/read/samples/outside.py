"""A sample's persons outside households, each of whom has a row that stands in for a household."""

from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.model.errors import InputError
from popsmith.model.parsing import parse_expression
from popsmith.model.population import Agents
from popsmith.model.problem import Problem
from popsmith.model.table import IN_HOUSEHOLD, Unit
from popsmith.read.samples.derived import columns_for
from popsmith.read.spec import SampleSpec
from popsmith.read.tables.records import Records


def with_stand_ins(
    spec: SampleSpec, records: dict[Unit, Records], units: dict[Unit, Agents], home: np.ndarray, problem: Problem
) -> dict[Unit, Agents]:
    """`home` is each person's row among the households."""
    place = f"{problem.name}: sample.outside"
    if spec.outside is None or "persons" not in records:
        raise InputError(f"{place}: persons outside households need this key, and a file of persons. Give both.")
    test, homes, persons = parse_expression(spec.outside, place, problem.limits.expression_depth), *units.values()
    outside = columns_for(records["households"], test).holds(test)
    if (shared := outside & (np.bincount(home, minlength=len(outside)) != 1)).any():
        raise InputError(
            f"{records['households'].grid.place(int(shared.argmax()))}: a row that sample.outside takes must have "
            "just one person. Give each of its persons an id of their own."
        )
    weight = np.ones(len(homes)) if homes.weight is None else homes.weight
    if spec.outside_weight is not None:
        own = np.bincount(home, np.nan_to_num(records["persons"].numbers(spec.outside_weight)), len(homes))
        weight = np.where(outside, own, weight)
    # These persons lose the row, so they take along what is asked of it.
    asked = test.columns.union(*(table.attributes for table in problem.tables if table.counts == "persons"))
    taken = [own[home] for own in homes.frame if own.name in asked - {*persons.frame.columns, *problem.attributes}]
    return {
        "households": replace(
            homes, frame=pl.DataFrame([*homes.frame, pl.Series(IN_HOUSEHOLD, ~outside)]), weight=weight
        ),
        "persons": replace(
            persons, frame=pl.DataFrame([*persons.frame, *taken, pl.Series(IN_HOUSEHOLD, ~outside[home])])
        ),
    }
