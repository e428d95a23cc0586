"""Reads the [places] section, and checks its keys against each other and the project."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.model.columns import Columns, coded
from popsmith.model.errors import InputError, listed, plural, suggest
from popsmith.model.expression import Expression
from popsmith.model.frames import unnamed
from popsmith.model.parsing import parse_expression
from popsmith.model.population import IDS, KIN_IDS
from popsmith.model.problem import Problem
from popsmith.model.table import IN_HOUSEHOLD
from popsmith.read.files.finding import Files
from popsmith.read.project.coherence import check_expression, visible_columns
from popsmith.stages.homes.buildings import smallest_areas
from popsmith.stages.homes.columns import HOME_COLUMNS
from popsmith.stages.places.areas import areas_of
from popsmith.stages.places.counts_by_area import read_flows, read_jobs
from popsmith.stages.places.generating import has_ground
from popsmith.stages.places.kinds import Flows, Kind, Sites, areas_without_places
from popsmith.stages.places.listed import read_sites
from popsmith.stages.places.sizes import read_sizes
from popsmith.stages.places.spec import PlacesSpec

_KEYS_OF_A_FILE = ("layer", "id", "zone", "x", "y", "crs", "where", "capacity", "weight", "admits")
_PLACE_PREFIX = "place_"


def read_kinds(specs: dict[str, PlacesSpec], problem: Problem, files: Files) -> tuple[Kind, ...]:
    """Returns the kinds in order of name, with the residences first, as journeys start from those."""
    if (housing := problem.sections["homes"]).crs is None:
        if (np.abs(housing.bounds) <= (360, 90)).all():
            raise InputError(
                f"{problem.name}: [places] needs distances, and the homes' coordinates may be degrees or metres. Name "
                'their system with homes.crs, as in "EPSG:4326".'
            )
        files.notes.append("The homes have no coordinate system, so distances to places take them to be in metres.")
    if len({name.casefold() for name in specs}) < len(specs):
        raise InputError(f"{problem.name}: the names of [places] differ only in case. Rename one.")
    kinds = [_kind(name, specs[name], problem, files) for name in sorted(specs)]
    return tuple(sorted(kinds, key=lambda kind: not kind.is_residence))


def _check_keys(name: str, spec: PlacesSpec, place: str) -> None:
    if not re.fullmatch(r"[^\W\d]\w{0,59}", name):
        raise InputError(f"{place}: the name becomes that of columns and a file. Use letters, digits and underscores.")
    if sum((spec.flows is not None, spec.mean_km is not None, spec.nearest)) != 1:
        raise InputError(f"{place}: say how persons choose, with one of 'flows', 'mean_km' and 'nearest = true'.")
    if spec.own_zone is not None and spec.mean_km is None:
        raise InputError(f"{place}: 'own_zone' goes only with 'mean_km'. Remove it.")
    if (spec.file is None) == (spec.sizes is None):
        raise InputError(f"{place}: give either a 'file' of places, or the 'sizes' from which to make them.")
    if spec.jobs and (spec.file is not None or spec.flows):
        raise InputError(f"{place}: 'jobs' says where to make places, which 'file' or 'flows' already does. Remove it.")
    if spec.file is None and (keys := [key for key in _KEYS_OF_A_FILE if getattr(spec, key) is not None]):
        raise InputError(f"{place}: {listed(keys)} can only describe a 'file' of places. Remove that, or give a file.")


def _kind(name: str, spec: PlacesSpec, problem: Problem, files: Files) -> Kind:
    key, geography = f"places.{name}", problem.geography
    _check_keys(name, spec, place := f"{problem.name}: {key}")
    level, flows, jobs = geography.smallest, None, None
    if spec.flows:
        level, flows = read_flows(spec.flows, geography, files, f"{key}.flows")
    if spec.jobs:
        level, jobs = read_jobs(spec.jobs, geography, files, f"{key}.jobs")
    sizes = read_sizes(spec.sizes, f"{place}.sizes", files) if spec.sizes else None
    sites, is_numbered = (areas_without_places([]), False) if sizes else read_sites(spec, problem, level, files, key)
    who, admits = (
        parse_expression(text, f"{place}.{part}", problem.limits.expression_depth) if text is not None else None
        for part, text in (("who", spec.who), ("admits", spec.admits))
    )
    if who:
        check_expression(problem, who, "persons", geography.all_levels)
    sites = replace(sites, frame=_admission_columns(admits, sites.frame, problem, files.notes))
    if not sizes and (flows or spec.own_zone is not None) and sites.area_codes.is_null().all():
        raise InputError(
            f"{place}: nothing says which {level} a place is in. Give the file a column {level!r}, name its zones' "
            f"column in {key}.zone, or give homes.outlines."
        )
    if flows:
        sites = sites.followed_by(_unplaced_destinations(flows, sites, bool(sizes), problem, level, key, files.notes))
    is_residence = _excludes_households(who) if spec.residence is None else spec.residence
    kind = Kind(name, spec, who, admits, is_residence, level, sites, flows, sizes, jobs, is_numbered)
    _check_columns(kind, problem, place)
    return kind


def _excludes_households(who: Expression | None) -> bool:
    test = who and who.without(who.columns - {IN_HOUSEHOLD})
    return test is not None and not Columns(pl.DataFrame({IN_HOUSEHOLD: [True]}), 1).holds(test)[0]


def _check_columns(kind: Kind, problem: Problem, place: str) -> None:
    visible = visible_columns(problem, "persons") | {*problem.geography.all_levels}
    for name in sorted({*(kind.spec.groups.by if kind.spec.groups else ())} - visible):
        raise InputError(f"{place}.groups: persons have no attribute {name!r}. {suggest(name, sorted(visible))}")
    for name in sorted({*kind.columns} & {*visible, *IDS.values(), *KIN_IDS, HOME_COLUMNS[0]}):
        raise InputError(f"{place}: it needs the column {name!r}, which the project already has. Rename one of them.")
    if problem.sample is not None and "persons" not in problem.sample.records.units:
        raise InputError(f"{place}: the sample has no persons to place. Give them, or remove this section.")


def _admission_columns(
    admits: Expression | None, frame: pl.DataFrame, problem: Problem, notes: list[str]
) -> pl.DataFrame:
    """Returns the places' columns that `admits` reads. One that persons have too is called `place_NAME` there."""
    if admits is None:
        return pl.DataFrame()
    of_persons = visible_columns(problem, "persons") | {*problem.geography.all_levels}
    available = {_PLACE_PREFIX + series.name: series for series in frame} | {series.name: series for series in frame}
    for name in sorted(admits.columns & of_persons & available.keys()):
        if _PLACE_PREFIX + name not in admits.columns:
            raise InputError(
                f"{admits.place}: both persons and places have a column {name!r}. Write {_PLACE_PREFIX}{name} for the "
                "place's, or rename it in the file if it is not meant."
            )
    for name in sorted(admits.columns - of_persons - available.keys()):
        known = [*sorted(of_persons), *frame.columns]
        raise InputError(f"{admits.place}: neither persons nor places have a column {name!r}. {suggest(name, known)}")
    used = {name: unnamed(available[name]) for name in sorted(admits.columns - of_persons)}
    check_expression(problem, admits, "persons", [*used, *problem.geography.all_levels])
    for name, label in admits.label_tests():
        if name in used and label not in (labels := coded(used[name]).labels):
            notes.append(f"{admits.place}: no place has the {name} {label!r}. {suggest(label, labels)}")
    notes += [
        f"{admits.place}: {name} is blank for {plural(series.null_count(), 'place')}, so a comparison with it is false."
        for name, series in used.items()
        if series.has_nulls()
    ]
    return pl.DataFrame([series.alias(name) for name, series in used.items()])


def _unplaced_destinations(
    flows: Flows, sites: Sites, is_generated: bool, problem: Problem, level: str, key: str, notes: list[str]
) -> Sites:
    """Returns the destinations that persons are sent to without a place: those outside the region that have none."""
    inside = len(problem.geography.codes[level])
    areas = areas_of(sites.area_codes, flows.codes)
    if is_generated:
        areas = smallest_areas(problem.geography).areas_of(level)[has_ground(problem.sections["homes"])]
    elif count := sites.area_codes.null_count():
        notes.append(f"{key}: no flow can lead to the {plural(count, 'place')} whose {level} is not known.")
    lacking = np.setdiff1d(flows.destination, areas)
    if not is_generated and len(empty := lacking[lacking < inside]):
        notes.append(
            f"{key}: flows lead to {level} {listed(flows.codes[area] for area in empty)}, which has no place. "
            "Those persons follow their area's other flows."
        )
    return areas_without_places([flows.codes[area] for area in lacking if is_generated or area >= inside])
