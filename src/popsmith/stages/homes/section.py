"""Reads the [homes] section into each zone's buildings and outline."""

import numpy as np
import polars as pl
import shapely

from popsmith.model.errors import InputError, listed, plural, suggest
from popsmith.model.geography import Geography
from popsmith.model.parsing import parse_expression
from popsmith.model.problem import Problem
from popsmith.read.files.finding import Files
from popsmith.read.layers import Layer, areas_from_codes, outlines_by_area, read_layer
from popsmith.read.project.coherence import check_expression
from popsmith.read.sites import SiteColumns
from popsmith.read.spec import ProjectSpec
from popsmith.read.words import folded_name
from popsmith.stages.homes.buildings import Buildings, Housing, smallest_areas
from popsmith.stages.homes.columns import BUILDING, HOME_COLUMNS
from popsmith.stages.homes.crossing import piece_outlines, pieces_of_sites
from popsmith.stages.homes.spec import HomesSpec

_MIN_AREA_SHARE = 1e-9
"""Slivers under this share of a zone get no points, which rounding could put outside them."""


def read_housing(spec: HomesSpec, project: ProjectSpec, problem: Problem, files: Files) -> Housing:
    geography, place = problem.geography, f"{problem.name}: homes"
    for name in sorted({*problem.attributes, *geography.all_levels} & {*HOME_COLUMNS}):
        raise InputError(f"{place}: the project has a {name!r} of its own, and homes need that column. Rename yours.")
    geography_spec = project.geography
    outline_file = spec.outlines or (geography_spec.geojson if geography_spec else None)
    crossing = geography.crossing
    if spec.file is None and outline_file is None and not (crossing and geography.smallest in crossing.shapes):
        raise InputError(f"{place}: it needs 'file' for buildings, 'outlines' for zones, or both. Give one.")
    sites = None if spec.file is None else read_layer(spec.file, spec.layer, spec.crs, files, place, (spec.x, spec.y))
    shapes, outlines = np.full(len(geography.zones), None), None
    if outline_file is not None:
        outlines = read_layer(outline_file, spec.outlines_layer, spec.outlines_crs, files, place)
        outlines = outlines.to_crs(sites.crs) if sites else outlines
        key = (
            spec.outlines_key
            or (geography_spec.geojson_key if geography_spec and not spec.outlines else None)
            or geography.smallest
        )
        shapes = outlines_by_area(outlines, key, geography.zones, "homes.outlines_key")
        if len(lacking := np.flatnonzero(shapely.is_missing(shapes))):
            files.notes.append(f"{outlines.name} has no outline for {listed(geography.zones[z] for z in lacking)}.")
    elif crossing and geography.smallest in crossing.shapes:
        outlines = Layer("the zones' outlines", pl.DataFrame(), crossing.shapes[geography.smallest], crossing.crs)
        outlines = outlines.to_crs(sites.crs) if sites else outlines
        shapes = outlines.shapes
    if (
        sites
        and outlines
        and not shapely.intersects(*(shapely.box(*_bounds(layer.shapes)) for layer in (sites, outlines)))
    ):
        raise InputError(
            f"{sites.name}: it lies nowhere near {outlines.name}. Name the system of its coordinates with homes.crs, "
            "and see that homes.x is east and homes.y north."
        )
    rules = tuple(
        parse_expression(rule.households, f"{place}.rules", problem.limits.expression_depth) for rule in spec.rules
    )
    for rule in rules:
        check_expression(problem, rule, "households")
    buildings = _buildings(spec, sites, shapes, problem, files.notes) if sites else None
    crs = next(filter(None, (layer.crs for layer in (sites, outlines) if layer)), None)
    shapes = piece_outlines(geography, shapes, crs, sites is not None, place) if crossing else shapes
    all_shapes = [*shapes, *(shapely.points(buildings.points) if buildings else ())]
    triangles = {zone: _triangles(shape) for zone, shape in enumerate(shapes) if shape is not None}
    bounds = shapely.total_bounds(all_shapes).reshape(2, 2)
    return Housing(
        buildings, rules, shapes, triangles, bounds, crs and crs.to_string(), bool(crs and crs.is_geographic)
    )


def _bounds(shapes: np.ndarray) -> np.ndarray:
    return shapely.total_bounds(shapes) + np.array([-1e-9, -1e-9, 1e-9, 1e-9])


def _triangles(shape: shapely.Geometry) -> np.ndarray:
    """Triangulates the shape. Returns coordinates by triangle, corner and axis."""
    parts = shapely.get_parts(shapely.constrained_delaunay_triangles(shape))
    return shapely.get_coordinates(parts[shapely.area(parts) > _MIN_AREA_SHARE * shape.area]).reshape(-1, 4, 2)[:, :3]


def _zones_of(
    spec: HomesSpec, sites: Layer, points: np.ndarray, shapes: np.ndarray, geography: Geography
) -> np.ndarray:
    """Returns each building's zone, or -1: from a column if there is one, or else from the outline that contains it."""
    if spec.zone or folded_name(geography.smallest) in map(folded_name, sites.frame.columns):
        return areas_from_codes(
            sites.column(spec.zone or geography.smallest, "homes.zone"), geography.zones, sites.name, "homes.zone"
        )
    if shapely.is_missing(shapes).all():
        if len(shapes) == 1:
            return np.zeros(len(points), np.int64)
        raise InputError(
            f"{sites.name}: nothing says which {geography.smallest} a building is in. Name its column in homes.zone, "
            f"or give homes.outlines. {suggest(geography.smallest, sites.frame.columns)}"
        )
    zones, (zone, site) = np.full(len(points), -1), shapely.STRtree(points).query(shapes, "intersects")
    zones[site] = zone
    return zones


def _buildings(spec: HomesSpec, sites: Layer, shapes: np.ndarray, problem: Problem, notes: list[str]) -> Buildings:
    columns = SiteColumns(sites, spec.id, BUILDING, "building", "homes", problem, notes)
    ids, evaluate = columns.ids, columns.amounts
    points = shapely.point_on_surface(sites.shapes)
    zones, usable = (
        _zones_of(spec, sites, points, shapes, problem.geography),
        columns.usable(spec.where),
    )
    if problem.geography.crossing:
        zones = pieces_of_sites(problem.geography, sites, points, zones)
    for lacking, what in ((shapely.is_missing(points), "no coordinates"), (zones < 0, "no zone of the project")):
        if count := int((usable & lacking).sum()):
            notes.append(f"{sites.name}: {plural(count, 'building')} with {what}: left out.")
        usable &= ~lacking
    if not usable.any():
        raise InputError(
            f"{sites.name}: none of its buildings can be used. Check homes.where, homes.zone and homes.crs."
        )
    capacity, weight = columns.capacity_and_weight(spec.capacity, spec.weight)
    allowed_by_rule = np.array([evaluate(rule.buildings, "rules") > 0 for rule in spec.rules], bool).reshape(
        -1, len(ids)
    )
    rows = np.flatnonzero(usable)[np.lexsort((ids.rank().to_numpy()[usable], zones[usable]))]
    starts = np.searchsorted(zones[rows], np.arange(len(smallest_areas(problem.geography).zones) + 1))
    coordinates = shapely.get_coordinates(points[rows])
    return Buildings(ids[rows], coordinates, starts, weight[rows], capacity[rows], allowed_by_rule[:, rows])
