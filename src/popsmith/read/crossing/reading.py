"""Adds the project's crossing levels to its geography."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from popsmith.model.coordinates import require_geo
from popsmith.model.errors import InputError, listed
from popsmith.model.geography import Geography
from popsmith.model.problem import Problem
from popsmith.read.crossing.pieces import Pieces, with_pieces
from popsmith.read.crossing.weights import overlaps_from_file
from popsmith.read.files.finding import Files
from popsmith.read.spec import GeographySpec

_WEIGHT_WITHOUT_BUILDINGS = 1e-9


class Unlisted(NamedTuple):
    """The zones that a crossing level's files say nothing of."""

    level: str
    zones: np.ndarray


def with_crossing(
    spec: GeographySpec, geography: Geography, files: Files, project: str
) -> tuple[Geography, list[Unlisted]]:
    pieces, unlisted, outlines = Pieces.of_whole_zones(geography), [], None
    if any(level_spec.outlines for level_spec in spec.crossing.values()):
        require_geo(f"{project}: 'outlines' in geography.crossing")
        from popsmith.read.crossing.overlay import Outlines

        outlines = Outlines(spec, geography, files)
    for level, level_spec in spec.crossing.items():
        place = f"{project}: geography.crossing.{level}"
        if outlines and level_spec.outlines:
            outlines.read(level, level_spec, place)
        if level_spec.file is not None:
            overlaps, zones = overlaps_from_file(level, level_spec, geography, pieces, files, place)
        elif outlines and level_spec.outlines:
            overlaps, zones = outlines.overlaps(level, pieces, place)
        else:
            raise InputError(f"{place}: it needs a 'file' of weights, or 'outlines' to overlay. Give one.")
        pieces = pieces.cut(level, overlaps)
        unlisted.append(Unlisted(level, zones))
    geography = with_pieces(geography, tuple(spec.crossing), pieces)
    if outlines and geography.crossing:
        shapes = {level: outlines.shapes_for(level, geography.codes[level]) for level in outlines.codes}
        if geography.smallest in outlines.shapes:
            shapes[geography.smallest] = outlines.shapes[geography.smallest]
        geography = replace(geography, crossing=replace(geography.crossing, shapes=shapes, crs=outlines.crs))
    return geography, unlisted


def takes_weights_from_buildings(spec: GeographySpec) -> bool:
    """Whether some level is overlaid, and none has weights of the user's own."""
    levels = spec.crossing.values()
    return any(level.file is None for level in levels) and not any(level.weight for level in levels)


def weighted_by(dwellings: np.ndarray, geography: Geography) -> Geography:
    """Weights the pieces by their `dwellings`. A zone that has none keeps its weights."""
    crossing = geography.crossing
    assert crossing is not None
    weights = dwellings + _WEIGHT_WITHOUT_BUILDINGS * crossing.weights
    weights /= np.bincount(crossing.zone, weights)[crossing.zone]
    return replace(geography, crossing=replace(crossing, weights=weights))


def refuse_unlisted(unlisted: list[Unlisted], problem: Problem) -> None:
    """Refuses an inhabited zone whose areas are unknown. Files of weights often leave out the empty ones."""
    geography = problem.geography
    for level, zones in unlisted:
        if len(inhabited := np.unique(zones[problem.zone_sizes[zones] > 0])):
            raise InputError(
                f"{problem.name}: geography.crossing.{level} has no row or outline for {geography.smallest} "
                f"{listed(geography.zones[zone] for zone in inhabited)}, where the tables have persons. Add it. A row "
                f"with a blank {level} says that a zone lies in none."
            )
