"""Derives the households of a sample that is given as a single file of persons."""

from dataclasses import replace

import numpy as np

from popsmith.model.columns import Coded
from popsmith.model.errors import InputError
from popsmith.model.parsing import parse_expression
from popsmith.model.population import SIZE
from popsmith.model.table import Unit
from popsmith.read.spec import ProjectSpec, SampleSpec
from popsmith.read.tables.codes import columns_in
from popsmith.read.tables.records import Records
from popsmith.read.words import folded_name

_PERSON_IDS = ("id", "person id", "pid", "respondent id")


def with_households(
    project: ProjectSpec, persons: Records, household_names: set[str], notes: list[str]
) -> dict[Unit, Records]:
    """Splits the file into households and persons. Without a household id, each person is a household of one."""
    spec = project.sample
    assert spec is not None
    if spec.id not in persons.columns:
        persons = _as_one_person_households(project, spec, persons, notes)
    ids = persons.ids(spec.id)
    first_members = np.unique(ids.codes, return_index=True)[1]
    tests = [value for value in (spec.outside, spec.min_weight, spec.max_weight) if isinstance(value, str)]
    tested = {
        name for text in tests for name in parse_expression(text, "sample", project.limits.expression_depth).columns
    }
    for name in spec.household_columns:
        persons.column(name)  # raises an error if the column is missing
    household_columns = {
        *spec.household_columns,
        *household_names,
        *tested,
        SIZE,
        *columns_in(spec.area_column or spec.area or ""),
    } & persons.columns.keys()
    for name in sorted(household_columns):
        codes = persons.columns[name].codes
        if (differs := codes != codes[first_members][ids.codes]).any():
            raise InputError(
                f"{persons.grid.place(int(differs.argmax()))}: {name} is used of households, but differs between the "
                "members of this one. Fix it, or give the households a file of their own."
            )
    households = replace(
        persons, columns={name: persons.columns[name] for name in (spec.id, *sorted(household_columns))}
    ).take(first_members)
    if spec.weight is not None:
        households = replace(
            households,
            columns=households.columns | {spec.weight: _weights(persons, spec.weight, ids, first_members, notes)},
        )
    person_columns = {name: values for name, values in persons.columns.items() if name not in household_columns}
    return {"households": households, "persons": replace(persons, columns=person_columns)}


def _as_one_person_households(project: ProjectSpec, spec: SampleSpec, persons: Records, notes: list[str]) -> Records:
    """Adds a household id that is different for each person."""
    if "id" in spec.model_fields_set:
        persons.column(spec.id)
    missing_id = f"{persons.grid.name} has no column {spec.id!r}"
    if any(table.counts == "households" for table in project.tables):
        raise InputError(
            f"{missing_id}, so it cannot meet a table of households. Name the column of household ids in sample.id; or "
            "remove [sample], and the households are built from the tables."
        )
    notes.append(
        f"{missing_id}, so each person is a household of one. If it has household ids, name them in sample.id."
    )
    id_columns = (column for name, column in persons.columns.items() if folded_name(name) in _PERSON_IDS)
    rows = np.arange(len(persons))
    numbered = Coded(rows, tuple(map(str, (rows + 1).tolist())))
    ids = next((column for column in id_columns if len(column.labels) == len(persons)), numbered)
    return replace(persons, columns=persons.columns | {spec.id: ids})


def _weights(persons: Records, name: str, ids: Coded, first_members: np.ndarray, notes: list[str]) -> Coded:
    """Returns each household's weight: that of its members, or their mean if they differ."""
    codes, labels = persons.column(name)
    if (codes == codes[first_members][ids.codes]).all():
        return Coded(codes[first_members], labels)
    notes.append(f"{persons.grid.name}: {name} differs between housemates, so a household has the mean of theirs.")
    means = np.bincount(ids.codes, persons.numbers(name)) / np.bincount(ids.codes)
    distinct, mean_codes = np.unique(means.round(9), return_inverse=True)
    return Coded(mean_codes, tuple(f"{mean:.9f}".replace(".", persons.decimal or ".") for mean in distinct.tolist()))
