"""Reads a file of places."""

import numpy as np
import polars as pl
import shapely

from popsmith.model.coordinates import crs_named
from popsmith.model.errors import InputError, plural
from popsmith.model.problem import Problem
from popsmith.read.files.finding import Files
from popsmith.read.layers import Layer, areas_from_codes, read_layer
from popsmith.read.sites import SiteColumns
from popsmith.read.words import folded_name
from popsmith.stages.homes.buildings import Housing
from popsmith.stages.places.areas import located
from popsmith.stages.places.distances import in_kilometres
from popsmith.stages.places.kinds import Sites
from popsmith.stages.places.spec import PlacesSpec

_FARTHEST_KM = 500
"""If even the nearest place is this far beyond the region, its coordinates must be in another system."""


def _points(layer: Layer, housing: Housing, key: str) -> np.ndarray:
    """Returns a point for each place, in the homes' coordinate system."""
    centres = Layer(layer.name, layer.frame, shapely.point_on_surface(layer.shapes), layer.crs)
    shapes = centres.to_crs(crs_named(housing.crs, key) if housing.crs else None).shapes
    points = np.column_stack([shapely.get_x(shapes), shapely.get_y(shapes)])
    points[~np.isfinite(points).all(axis=1)] = np.nan
    corners, places = (in_kilometres(housing, rows) for rows in (housing.bounds, points))
    reach = _FARTHEST_KM + np.linalg.norm(corners[1] - corners[0]) / 2
    if not (np.linalg.norm(places - corners.mean(axis=0), axis=1) <= reach).any():
        raise InputError(
            f"{layer.name}: it lies nowhere near the homes. Name the systems of the coordinates with {key}.crs and "
            f"homes.crs, and see that {key}.x is east and {key}.y north."
        )
    return points


def _stated_codes(spec: PlacesSpec, layer: Layer, problem: Problem, level: str, key: str) -> dict[str, pl.Series]:
    geography, names, given = problem.geography, {folded_name(name) for name in layer.frame.columns}, {}
    for name in {geography.smallest: None, level: None}:
        column = spec.zone if name == geography.smallest else None
        if column or folded_name(name) in names:
            given[name] = layer.column(column or name, f"{key}.zone")
            areas_from_codes(given[name], geography.codes[name], layer.name, f"{key}.zone")
    return given


def read_sites(spec: PlacesSpec, problem: Problem, level: str, files: Files, key: str) -> tuple[Sites, bool]:
    """Returns the usable places in order of their ids, with all of the file's columns, and whether it lacks ids."""
    housing = problem.sections["homes"]
    layer = read_layer(spec.file, spec.layer, spec.crs, files, f"{problem.name}: {key}", (spec.x, spec.y), key)
    columns, points = (
        SiteColumns(layer, spec.id, "id", "place", key, problem, files.notes),
        _points(layer, housing, key),
    )
    usable, has_point = columns.usable(spec.where), ~np.isnan(points[:, 0])
    if count := int((usable & ~has_point).sum()):
        files.notes.append(f"{layer.name}: {plural(count, 'place')} with no coordinates: left out.")
    if not (usable := usable & has_point).any():
        raise InputError(f"{layer.name}: none of its places can be used. Check {key}.where.")
    capacity, weight = columns.capacity_and_weight(spec.capacity, spec.weight)
    rows = np.flatnonzero(usable)[np.argsort(columns.ids.rank().to_numpy()[usable])]
    given = {name: codes[rows] for name, codes in _stated_codes(spec, layer, problem, level, key).items()}
    zone, zone_codes, area_codes = located(problem.geography, housing, level, points[rows], given)
    if len(problem.geography.zones) == 1 and not given and shapely.is_missing(housing.outlines).all():
        zone, zone_codes = np.zeros_like(zone), zone_codes.fill_null(problem.geography.zones[0])
        area_codes = area_codes.fill_null(problem.geography.codes[level][0])
    frame = layer.frame[rows] if layer.frame.width else layer.frame
    sites = Sites(columns.ids[rows], points[rows], zone, zone_codes, area_codes, capacity[rows], weight[rows], frame)
    return sites, spec.id is None and "id" not in layer.frame.columns
