"""A sample's files, and which of their records take part."""

from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np
import polars as pl

from popsmith.model.columns import labelled
from popsmith.model.errors import InputError, listed, plural
from popsmith.model.geography import Geography
from popsmith.model.table import UNITS, Unit
from popsmith.read.files.finding import Files
from popsmith.read.samples.derived import with_derived_columns
from popsmith.read.samples.one_file import with_households
from popsmith.read.spec import ProjectSpec, SampleSpec
from popsmith.read.tables.codes import columns_in
from popsmith.read.tables.records import Records, read_records, wanted_rows, whole_ids, with_one_decimal_mark
from popsmith.read.words import folded, is_total_zone


def read_sample_files(
    project: ProjectSpec, names: list[str], of_households: set[str], files: Files, place: str
) -> dict[Unit, Records]:
    """`names` are the project's attributes, and `of_households` those that it uses of households."""
    spec = project.sample
    assert spec is not None
    named = (spec.id, spec.weight, spec.outside_weight, *columns_in(spec.area_column or spec.area or ""), *names)
    expected = [name for name in named if name and name not in spec.columns]
    records = {
        unit: with_one_decimal_mark(_without(read_records(source, files, f"sample.{unit}", expected), spec.drop))
        for unit in UNITS
        if (source := getattr(spec, unit)) is not None
    }
    if not records:
        raise InputError(f"{place}: [sample] names no file. Give 'households', 'persons' or both.")
    records = _wanted_records(spec, records, files.notes)
    for found in records.values():
        if not len(found):
            raise InputError(f"{found.grid.name}: the sample has no rows. Give it some, or remove [sample].")
    records = with_derived_columns(spec, records, place, project.limits.expression_depth)
    if list(records) == ["persons"] and spec.linked is not False and not spec.links:
        return with_households(project, records["persons"], of_households, files.notes)
    return records


def _without(found: Records, patterns: list[str]) -> Records:
    kept = {name: own for name, own in found.columns.items() if not any(fnmatchcase(name, p) for p in patterns)}
    return replace(found, columns=kept)


def _ids(found: Records, key: str) -> pl.Series:
    return whole_ids(labelled("", *found.columns[key]).cast(pl.String))


def _among(ids: pl.Series, others: pl.Series, if_blank: bool = False) -> np.ndarray:
    return ids.is_in(others.implode()).fill_null(if_blank).to_numpy()


def _wanted_records(spec: SampleSpec, records: dict[Unit, Records], notes: list[str]) -> dict[Unit, Records]:
    """Without the rows that the project leaves out, totals, empty dwellings, and the members of all these."""
    wanted = {unit: wanted_rows(found, getattr(spec, unit)) for unit, found in records.items()}
    ids = {unit: found.columns[spec.id] for unit, found in records.items() if spec.id in found.columns}
    for unit, own in ids.items():
        if (totals := own.through(map(is_total_zone, own.labels), False)).any():
            notes.append(f"{records[unit].grid.place(int(totals.argmax()))}: the total is no record, and was left out.")
            wanted[unit] &= ~totals
    if "households" in ids and "persons" in ids and spec.linked is not False and not spec.links:
        homes, persons = _ids(records["households"], spec.id), _ids(records["persons"], spec.id)
        wanted["persons"] &= ~_among(persons, homes.filter(~wanted["households"]))
        members = persons.filter(wanted["persons"])
        empty = wanted["households"] & ~_among(homes, members, if_blank=True)
        # Where hardly any id matches, the ids are at fault, which is told later.
        if empty.any() and not spec.keep_empty and _among(members, homes, if_blank=True).all():
            notes.append(
                f"{records['households'].grid.name}: {plural(empty.sum(), 'row')} with no persons, such as vacant "
                "dwellings, were left out. To keep them as households, set sample.keep_empty = true."
            )
            wanted["households"] &= ~empty
    return _taken(records, wanted)


def _taken(records: dict[Unit, Records], wanted: dict[Unit, np.ndarray]) -> dict[Unit, Records]:
    return {
        unit: found if unit not in wanted or wanted[unit].all() else found.take(np.flatnonzero(wanted[unit]))
        for unit, found in records.items()
    }


def within_region(
    spec: SampleSpec, records: dict[Unit, Records], geography: Geography, linked: bool, notes: list[str]
) -> dict[Unit, Records]:
    """Without the records of other areas. A code that has only lost or gained zeros stays, to be refused later."""
    if spec.area is None:
        return records
    known, wanted = {folded(code).lstrip("0") for code in geography.codes[spec.area]}, dict[Unit, np.ndarray]()
    for unit in list(records)[: 1 if linked else None]:
        codes = records[unit].code(spec.area_column or spec.area)
        others = [code for code in codes.labels if folded(code).lstrip("0") not in known]
        if others and len(others) < len(codes.labels):
            wanted[unit] = codes.through((code not in others for code in codes.labels), True)
            notes.append(
                f"{records[unit].grid.name}: {plural((~wanted[unit]).sum(), 'record')} of other areas "
                f"({spec.area} {listed(sorted(others), 3)}) can never be used, and were left out."
            )
    if linked and wanted and "persons" in records:
        elsewhere = _ids(records["households"], spec.id).filter(~wanted["households"])
        wanted["persons"] = ~_among(_ids(records["persons"], spec.id), elsewhere)
    return _taken(records, wanted)
