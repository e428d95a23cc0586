"""Finds the crossing levels that a project has in its crosswalk, but does not declare."""

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.read.files.finding import Files
from popsmith.read.spec import CrossingSpec, GeographySpec, ProjectSpec
from popsmith.read.tables.codes import columns_in
from popsmith.read.tables.drafts import Draft
from popsmith.read.tables.records import Records
from popsmith.read.tables.zones import crosswalk_records
from popsmith.read.words import folded, is_weight_name

_MIN_SHARE_OF_CODES = 0.8
"""A table's column is one of the crosswalk's if it has the same name, and this share of its labels are codes there."""


def _weight_column(records: Records) -> str | None:
    names = [name for name in records.columns if is_weight_name(name)]
    return names[0] if len(names) == 1 else None


def _divides_zones(records: Records, spec: GeographySpec, template: str) -> bool:
    zones = records.code(spec.columns.get(spec.levels[-1], spec.levels[-1]))
    return len(distinct_rows(np.array([zones.codes, records.code(template).codes]).T)[0]) > len(zones.labels)


def _declaring(spec: GeographySpec, levels: dict[str, str], weight: str | None) -> GeographySpec:
    """Returns the section with these levels as crossing ones. `levels` has each one's column in the crosswalk."""
    assert spec.crosswalk is not None
    zone_column = {name: column for name, column in spec.columns.items() if name == spec.levels[-1]}
    crossing = {
        level: CrossingSpec(
            **dict(spec.crosswalk), weight=weight, columns=zone_column | dict(list(levels.items())[: index + 1])
        )
        for index, level in enumerate(levels)
    }
    changes = {"levels": [name for name in spec.levels if name not in levels], "crossing": crossing | spec.crossing}
    return spec.model_copy(update=changes)


def with_implied_levels(
    project: ProjectSpec, drafts: list[Draft], was_refused: bool, files: Files, notes: list[str]
) -> GeographySpec | None:
    """Returns [geography] with its undeclared crossing levels, or None if it has none.

    These are the levels that divide zones in a crosswalk with weights, if it `was_refused`, and its other columns
    that a table is by.
    """
    spec = project.geography
    if spec is None or spec.crosswalk is None:
        return None
    candidates = {
        name: draft
        for draft in drafts
        if draft.level != spec.levels[-1]
        for name in draft.attributes
        if name not in project.attributes
    }
    if not (was_refused or candidates):
        return None
    records = crosswalk_records(spec, files, [*spec.levels, *candidates])
    levels, weight = {}, _weight_column(records)
    for level in spec.levels[:-1] if weight and was_refused else ():
        template = spec.columns.get(level, level)
        if set(columns_in(template)) <= records.columns.keys() and _divides_zones(records, spec, template):
            levels[level] = template
            notes.append(
                f"{records.grid.name}: some {spec.levels[-1]} lie in more than one {level}, so that is a crossing "
                f"level, weighted by {weight!r}. To say so, use [geography.crossing.{level}]."
            )
    for name in (name for name in candidates if name in records.columns):
        labels = set(map(folded, candidates[name].entries.fields[name].labels))
        if len(labels & set(map(folded, records.columns[name].labels))) >= _MIN_SHARE_OF_CODES * len(labels):
            levels[name] = name
            notes.append(
                f"{candidates[name].entries.source} is by {name}, which {records.grid.name} gives for each "
                f"{spec.levels[-1]}, so that is a crossing level. To say so, use [geography.crossing.{name}]; or if "
                f"it is an attribute, add [attributes.{name}]."
            )
    return _declaring(spec, levels, weight) if levels else None
