"""A sample in one file of persons, from which its households are taken."""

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
    project: ProjectSpec, persons: Records, of_households: set[str], notes: list[str]
) -> dict[Unit, Records]:
    """Without a household id, each person is a household of one."""
    spec = project.sample
    assert spec is not None
    if spec.id not in persons.columns:
        persons = _each_alone(project, spec, persons, notes)
    ids = persons.ids(spec.id)
    first = np.unique(ids.codes, return_index=True)[1]
    tests = [own for own in (spec.outside, spec.min_weight, spec.max_weight) if isinstance(own, str)]
    tested = {
        name for text in tests for name in parse_expression(text, "sample", project.limits.expression_depth).columns
    }
    shared = {*of_households, *tested, SIZE, *columns_in(spec.area_column or spec.area or "")} & persons.columns.keys()
    for name in sorted(shared):
        codes = persons.columns[name].codes
        if (differs := codes != codes[first][ids.codes]).any():
            raise InputError(
                f"{persons.grid.place(int(differs.argmax()))}: {name} is used of households, but differs between the "
                "members of this one. Mend it, or give the households a file of their own."
            )
    homes = replace(persons, columns={name: persons.columns[name] for name in (spec.id, *sorted(shared))}).take(first)
    if spec.weight is not None:
        homes = replace(homes, columns=homes.columns | {spec.weight: _weights(persons, spec.weight, ids, first, notes)})
    own = {name: values for name, values in persons.columns.items() if name not in shared}
    return {"households": homes, "persons": replace(persons, columns=own)}


def _each_alone(project: ProjectSpec, spec: SampleSpec, persons: Records, notes: list[str]) -> Records:
    if "id" in spec.model_fields_set:
        persons.column(spec.id)
    lack = f"{persons.grid.name} has no column {spec.id!r}"
    if any(table.counts == "households" for table in project.tables):
        raise InputError(
            f"{lack}, so it cannot meet a table of households. Name the column of household ids in sample.id; or "
            "remove [sample], and the households are built from the tables."
        )
    notes.append(f"{lack}, so each person is a household of one. If it has household ids, name them in sample.id.")
    named = (own for name, own in persons.columns.items() if folded_name(name) in _PERSON_IDS)
    rows = np.arange(len(persons))
    numbered = Coded(rows, tuple(map(str, (rows + 1).tolist())))
    ids = next((own for own in named if len(own.labels) == len(persons)), numbered)
    return replace(persons, columns=persons.columns | {spec.id: ids})


def _weights(persons: Records, name: str, ids: Coded, first: np.ndarray, notes: list[str]) -> Coded:
    codes, labels = persons.column(name)
    if (codes == codes[first][ids.codes]).all():
        return Coded(codes[first], labels)
    notes.append(f"{persons.grid.name}: {name} differs between housemates, so a household has the mean of theirs.")
    means = np.bincount(ids.codes, persons.numbers(name)) / np.bincount(ids.codes)
    distinct, places = np.unique(means.round(9), return_inverse=True)
    return Coded(places, tuple(f"{own:.9f}".replace(".", persons.decimal or ".") for own in distinct.tolist()))
