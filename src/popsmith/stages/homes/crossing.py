"""Finds the buildings and the outline of each piece of a zone, so that a home lies in all of its areas."""

from typing import Any

import numpy as np
import polars as pl
import shapely

from popsmith.model.errors import InputError
from popsmith.model.geography import NO_AREA, Crossing, Geography
from popsmith.read.crossing.overlay import cut_to
from popsmith.read.layers import Layer, areas_from_codes
from popsmith.read.words import folded_name


def _outlines(crossing: Crossing, level: str, crs: Any) -> np.ndarray:
    return Layer(level, pl.DataFrame(), crossing.shapes[level], crossing.crs).to_crs(crs).shapes


def _unsettled_level(geography: Geography, known_levels: list[str]) -> str | None:
    """Returns a level that still divides some zone once its areas at the known levels are given."""
    crossing = geography.crossing
    assert crossing is not None
    parents = crossing.pieces.parents
    first = crossing.piece_at(crossing.zone, {level: parents[level] for level in known_levels})
    return next((level for level in crossing.levels if (parents[level][first] != parents[level]).any()), None)


def piece_outlines(geography: Geography, shapes: np.ndarray, crs: Any, has_buildings: bool, place: str) -> np.ndarray:
    """Cuts the zones' `shapes` into those of their pieces. A piece whose outline cannot be known has None."""
    crossing = geography.crossing
    assert crossing is not None
    levels, shapes = [level for level in crossing.levels if level in crossing.shapes], shapes[crossing.zone]
    if level := _unsettled_level(geography, levels):
        if not has_buildings:
            raise InputError(
                f"{place}: a home must lie in its {level} too, and nothing says where that is. "
                f"Give geography.crossing.{level}.outlines."
            )
        shapes[crossing.is_partial] = None
    for level in levels:
        cut = cut_to(shapes, _outlines(crossing, level, crs), crossing.pieces.parents[level])
        # The weights may put a whole zone in an area whose outline misses it.
        shapes = np.where(shapely.is_missing(cut) & ~crossing.is_partial, shapes, cut)
    return shapes


def pieces_of_sites(geography: Geography, sites: Layer, points: np.ndarray, zones: np.ndarray) -> np.ndarray:
    """Returns each building's piece, or -1: from a column for each level, or else from the level's outlines."""
    crossing, areas = geography.crossing, {}
    assert crossing is not None
    for level in crossing.levels:
        codes = geography.codes[level]
        if folded_name(level) in map(folded_name, sites.frame.columns):
            areas[level] = areas_from_codes(sites.column(level, level), codes, sites.name, f"a column {level!r}")
        elif level in crossing.shapes:
            area, site = shapely.STRtree(points).query(_outlines(crossing, level, sites.crs), "intersects")
            areas[level] = np.full(len(points), -1)
            areas[level][site] = area
        if level in areas and NO_AREA in codes:
            areas[level] = np.where(areas[level] < 0, codes.index(NO_AREA), areas[level])
    if level_name := _unsettled_level(geography, list(areas)):
        raise InputError(
            f"{sites.name}: nothing says which {level_name} a building is in, and a home must lie in its own. "
            f"Add a column {level_name!r}, or give geography.crossing.{level_name}.outlines."
        )
    return np.where(zones < 0, -1, crossing.piece_at(zones.clip(0), areas))
