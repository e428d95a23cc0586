"""Resolves a project file, or the same keys given in code, into a problem."""

from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import create_model

from popsmith.model.columns import Coded
from popsmith.model.errors import Faults, InputError
from popsmith.model.geography import Geography
from popsmith.model.parsing import parse_expression
from popsmith.model.population import IDS, SIZE
from popsmith.model.problem import Problem
from popsmith.model.table import Table, Unit
from popsmith.read.crossing.implied import with_implied_levels
from popsmith.read.crossing.reading import (
    Unlisted,
    refuse_unlisted,
    takes_weights_from_buildings,
    weighted_by,
    with_crossing,
)
from popsmith.read.files.finding import Files, notes_on_folders
from popsmith.read.files.toml import read_toml
from popsmith.read.project.boundaries import read_boundaries
from popsmith.read.project.coherence import check_coherence
from popsmith.read.project.country import country_of, households_with_defaults
from popsmith.read.project.likely_mistakes import refuse_likely_mistakes
from popsmith.read.project.remarks import (
    attributes_untied_to_age,
    remarks_on,
    unrelated_roles,
    untied_attributes,
    zone_like_attributes,
)
from popsmith.read.project.rules import age_attribute, mention_rules, read_rules
from popsmith.read.project.shares import as_counts
from popsmith.read.project.subtotals import without_subtotals
from popsmith.read.project.ties import mention_from_members, read_from_members, read_housemates, read_label_ages
from popsmith.read.project.values import with_value_attributes
from popsmith.read.samples.choosing import read_sample_files
from popsmith.read.samples.derived import derived_columns
from popsmith.read.samples.sample import build_sample, mention_sample, unsampled_attributes
from popsmith.read.sections import OptionalSection
from popsmith.read.spec import FORMAT, ProjectSpec, refuse_other_format, validated
from popsmith.read.tables.drafts import Draft, finished, read_draft, table_names, unknown_in_no_area, with_shared_names
from popsmith.read.tables.layout import Known
from popsmith.read.tables.records import Records
from popsmith.read.tables.vocabulary import Vocabulary
from popsmith.read.tables.zones import (
    ONLY_ZONE,
    from_tables,
    nested,
    read_crosswalk,
    read_outlines,
    without_total_zones,
)

DEFAULT_LEVEL = "zone"


def read_project(path: Path, data: list[Path], sections: Mapping[str, OptionalSection]) -> Problem:
    project_files = Files([path.parent])
    content = read_toml(path.name, project_files)
    problem = resolve(content, path.name, [*data, path.parent], sections)
    name = content.get("name") or (path.resolve().parent.name if path.stem == "project" else path.stem)
    return replace(
        problem,
        name=name,
        adjustments=(*notes_on_folders(data, path.parent, problem.hashes), *problem.adjustments),
        hashes=project_files.hashes | problem.hashes,
        input_paths=problem.input_paths | project_files.paths,
    )


def resolve(
    content: dict[str, Any], project: str, folders: list[Path], sections: Mapping[str, OptionalSection] | None = None
) -> Problem:
    """Builds the problem. `sections` holds the optional sections that stages add to the project file, by key."""
    refuse_other_format(content, FORMAT, project)
    sections = sections or {}
    spec = validated(spec_with(tuple(sections.items())), content, project)
    files = Files(folders, spec.limits)
    stated_households, country = spec.households, country_of(spec, project, files.notes)
    spec = spec.model_copy(update={"households": households_with_defaults(spec, country)})
    levels = spec.geography.levels if spec.geography else [DEFAULT_LEVEL]
    crossing = list(spec.geography.crossing) if spec.geography else []
    if len({*levels, *crossing}) < len(levels) + len(crossing) or {*levels, *crossing} & {*IDS.values(), SIZE}:
        keys = "geography.levels, with geography.crossing," if crossing else "geography.levels"
        raise InputError(f"{project}: {keys} needs distinct names, other than 'size' and the ids. Rename one.")
    faults = Faults()
    known = Known(levels, _declared_names(spec), _names_in_expressions(spec), crossing)
    drafts, crosswalk, records = _read_files(spec, project, known, files, faults)
    implied_notes: list[str] = []
    amended = None
    with suppress(InputError):  # a fault of the crosswalk is among those that are gathered
        amended = with_implied_levels(spec, drafts, crosswalk is None and _lists_zones(spec), files, implied_notes)
    if amended:
        problem = resolve(content | {"geography": amended}, project, folders, sections)
        return replace(problem, adjustments=tuple(sorted({*problem.adjustments, *implied_notes})))
    if not drafts:
        faults.raise_any()

    names = {name for draft in drafts for name in draft.attributes} | set(spec.attributes)
    names |= {name for unit_records in records.values() for name in unit_records.columns}
    vocabulary = _build_vocabulary(spec, drafts, age_attribute(spec, names))
    mention_from_members(spec, project, vocabulary)
    role = mention_rules(spec, project, vocabulary)
    mention_sample(records, vocabulary)
    with faults.gather():
        vocabulary.settle()
    if crosswalk is None and _lists_zones(spec):
        faults.raise_any()
    tables, share_tables, scaled_tables = list[Table](), list[Table](), list[Table]()
    with faults.gather():
        geography = crosswalk or _geography_from_tables(spec, levels, drafts, project, files)
        geography, unlisted = _with_crossing(spec, geography, sections, files, project)
        for name in table_names(drafts):
            # A draft takes three times the memory of its table, so none is kept.
            draft = drafts.pop(0)
            with faults.gather():
                if all(name in vocabulary.attributes or name not in vocabulary.mentions for name in draft.attributes):
                    group = share_tables if draft.spec.shares else scaled_tables if draft.spec.scaled else tables
                    group += unknown_in_no_area(finished(draft, name, geography, vocabulary, files), draft, geography)
                    refuse_likely_mistakes(draft, vocabulary, crosswalk is not None, spec.sample is not None)
            del draft
    with faults.gather():
        if vocabulary.mentions.keys() <= vocabulary.attributes.keys():
            rules = read_rules(spec, project, role, names, vocabulary, files)
            rules = replace(rules, country=country, from_members=read_from_members(spec, project, vocabulary))
            rules = replace(rules, housemates=read_housemates(spec, project, rules, vocabulary, files))
            rules = replace(rules, label_ages=read_label_ages(spec, project, rules, vocabulary, files))
    faults.raise_any()

    if spec.geography and spec.geography.geojson:
        key = spec.geography.geojson_key or geography.smallest
        geography = replace(geography, outlines=read_outlines(spec.geography.geojson, key, geography.zones, files))
    tables += as_counts(share_tables, scaled_tables, tables, geography, project)
    ordered = tuple(sorted(tables, key=lambda table: table.name))
    problem = Problem(project, geography, ordered, vocabulary.attributes, rules, None, spec.settings, spec.limits)
    if spec.sample is not None:
        problem = replace(problem, unsampled=unsampled_attributes(spec, records, problem))
        sample = build_sample(spec.sample, records, problem, vocabulary, files.notes)
        problem = replace(problem, sample=replace(sample, derived=derived_columns(spec, project)))
    if spec.update.boundaries is not None:
        problem = replace(problem, boundaries=read_boundaries(spec.update.boundaries, geography, files, project))
    check_coherence(problem, vocabulary)
    refuse_unlisted(unlisted, problem)
    problem = with_value_attributes(spec, problem)
    for name, section in sections.items():
        if (keys := getattr(spec, name)) is not None:
            problem = replace(problem, sections=problem.sections | {name: section.read(keys, spec, problem, files)})
    notes = tuple(
        sorted(
            {
                *files.notes,
                *remarks_on(problem, vocabulary),
                *unrelated_roles(problem, stated_households),
                *zone_like_attributes(problem),
            }
        )
    )
    problem = replace(problem, untied=dict([*untied_attributes(problem), *attributes_untied_to_age(problem)]))
    problem = replace(problem, hashes=dict(sorted(files.hashes.items())), input_paths=frozenset(files.paths))
    return replace(problem, name=spec.name or project, adjustments=notes)


def _with_crossing(
    spec: ProjectSpec, geography: Geography, sections: Mapping[str, OptionalSection], files: Files, project: str
) -> tuple[Geography, list[Unlisted]]:
    """Adds the crossing levels. An overlay is weighted by the dwellings of any section that knows them."""
    if not (spec.geography and spec.geography.crossing):
        return geography, []
    geography, unlisted = with_crossing(spec.geography, geography, files, project)
    for name, section in sections.items() if takes_weights_from_buildings(spec.geography) else ():
        if section.dwellings and (keys := getattr(spec, name)) is not None:
            dwellings = section.dwellings(keys, spec, Problem(project, geography, (), limits=spec.limits), files)
            geography = geography if dwellings is None else weighted_by(dwellings, geography)
    return geography, unlisted


@cache
def spec_with(sections: tuple[tuple[str, OptionalSection], ...]) -> type[ProjectSpec]:
    """Returns the schema of a project file, extended with the stages' sections."""
    fields: dict[str, Any] = {name: (section.spec | None, None) for name, section in sections}
    return create_model("Project", __base__=ProjectSpec, **fields)


def _declared_names(spec: ProjectSpec) -> list[str]:
    persons = spec.persons
    type_attributes = [name for household_type in spec.households.types for name in household_type.attributes]
    return [SIZE, *type_attributes, *spec.attributes, *filter(None, (persons.role, persons.age, persons.sex))]


def _names_in_expressions(spec: ProjectSpec) -> list[str]:
    return _names_in([*spec.persons.impossible, *(table.where for table in spec.tables)], spec)


def _names_in(texts: Iterable[str | None], spec: ProjectSpec) -> list[str]:
    names: set[str] = set()
    for text in filter(None, texts):
        with suppress(InputError):  # reported later, with its place in the project file
            names |= parse_expression(text, "", spec.limits.expression_depth).columns
    return sorted(names)


def _lists_zones(spec: ProjectSpec) -> bool:
    """Returns whether the zones come from a crosswalk rather than from the tables."""
    return bool(spec.geography and spec.geography.crosswalk and not spec.geography.zones_from_tables)


def _household_names(spec: ProjectSpec, drafts: list[Draft]) -> set[str]:
    """Returns the attribute and column names that the project applies to households."""
    household_drafts = [draft for draft in drafts if draft.spec.counts == "households"]
    texts = [text for draft in household_drafts for text in draft.expressions]
    return {
        *(name for draft in household_drafts for name in draft.attributes),
        *(name for name, attribute_spec in spec.attributes.items() if attribute_spec.of == "households"),
        *(name for household_type in spec.households.types for name in household_type.attributes),
        *_names_in(texts, spec),
    }


def _read_files(
    spec: ProjectSpec, project: str, known: Known, files: Files, faults: Faults
) -> tuple[list[Draft], Geography | None, dict[Unit, Records]]:
    crosswalk, drafts, records = None, [], {}
    with faults.gather():
        if spec.geography and _lists_zones(spec):
            crosswalk = read_crosswalk(spec.geography, files, spec.sample.area if spec.sample else None)
            known = replace(known, levels=crosswalk.levels)
    listed_codes = {code for codes in crosswalk.codes.values() for code in codes} if crosswalk else set()
    names_left = Counter(table.file for table in spec.tables if isinstance(table.file, str))
    files.shared_grids = {name: None for name, uses in names_left.items() if uses > 1}
    for index, table in enumerate(spec.tables):
        with faults.gather():
            draft = read_draft(table, f"{project}: tables[{index + 1}]", known, files)
            drafts.append(
                replace(draft, entries=without_total_zones(draft.entries, known.all_levels, listed_codes, files.notes))
            )
        if isinstance(table.file, str):
            names_left[table.file] -= 1
            if not names_left[table.file]:
                files.shared_grids.pop(table.file, None)
    drafts = with_shared_names(drafts, _names_in_expressions(spec))
    with faults.gather():
        drafts = without_subtotals(drafts, spec, crosswalk is not None, files.notes)
    with faults.gather():
        if spec.sample is not None:
            names = [*known.attributes, *(name for draft in drafts for name in draft.attributes)]
            records = read_sample_files(spec, names, _household_names(spec, drafts), files, project)
    return drafts, crosswalk, records


def _build_vocabulary(spec: ProjectSpec, drafts: list[Draft], age: str | None) -> Vocabulary:
    vocabulary = Vocabulary({SIZE: 1.0} | ({age: 0.0} if age else {}))
    vocabulary.owners[SIZE] = "households"
    for name, attribute in spec.attributes.items():
        vocabulary.renames[name] = attribute.rename
        if attribute.labels:
            vocabulary.declared[name] = attribute.labels
        if attribute.of:
            vocabulary.owners[name] = attribute.of
    for draft in drafts:
        draft.mention_to(vocabulary)
    return vocabulary


def _geography_from_tables(
    spec: ProjectSpec, levels: list[str], drafts: list[Draft], project: str, files: Files
) -> Geography:
    """Builds the geography from the zones that occur in the tables."""
    if spec.geography is None and all(draft.level is None for draft in drafts):
        return nested(levels, {DEFAULT_LEVEL: Coded(np.zeros(1, np.int64), (ONLY_ZONE,))}, project)
    tables = [draft.entries for draft in drafts]
    if spec.geography and spec.geography.crosswalk:
        return read_crosswalk(spec.geography, files, spec.sample.area if spec.sample else None, tables)
    return from_tables(levels, spec.geography.columns if spec.geography else {}, tables, project, files.notes)
