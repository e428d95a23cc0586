"""Finds the overlaps of a crossing level with the zones from their outlines."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
import shapely

from popsmith.model.errors import InputError, listed, plural
from popsmith.model.geography import NO_AREA, Geography
from popsmith.read.crossing.pieces import Overlap, Pieces
from popsmith.read.files.finding import Files
from popsmith.read.layers import Layer, outlines_by_area, polygons_in, read_layer
from popsmith.read.spec import CrossingSpec, GeographySpec
from popsmith.read.words import folded_name

_SLIVER = 0.005
"""An overlap under this share of both its zone and its area is taken for an error of drawing, and dropped."""

_MIN_UNCOVERED = 0.1
"""If more than this share of a zone is in no area, that part is kept as a piece. Less is taken for a shore or a gap."""


class Outlines:
    """Reads the outlines of the zones and of the crossing levels, all in the system of the first that has one."""

    def __init__(self, spec: GeographySpec, geography: Geography, files: Files) -> None:
        self.spec, self.geography, self.files = spec, geography, files
        self.shapes: dict[str, np.ndarray] = {}
        self.codes: dict[str, tuple[str, ...]] = {}
        self.crs: Any = None

    def _layer(self, name: str, spec: CrossingSpec, place: str) -> Layer:
        layer = read_layer(name, None, spec.outlines_crs, self.files, place)
        self.crs = self.crs or layer.crs
        return layer.to_crs(self.crs)

    def read(self, level: str, spec: CrossingSpec, place: str) -> None:
        """Reads the level's outlines, and the zones' if they are given too or needed for an overlay."""
        zone_level, key = self.geography.smallest, f"geography.crossing.{level}.outlines_key"
        column, zone_column = spec.outlines_key or level, self.spec.geojson_key or zone_level
        given = spec.outlines or {}
        if isinstance(given, dict) and given.keys() - {level, zone_level}:
            raise InputError(f"{place}.outlines: its keys must be {zone_level!r} and {level!r}. Correct them.")
        names = (
            [given]
            if isinstance(given, str)
            else given
            if isinstance(given, list)
            else [given[name] for name in (zone_level, level) if name in given]
        )
        if not 1 <= len(names) <= 2:
            raise InputError(
                f"{place}.outlines: give the file of the {level} outlines, or that of the zones and then it."
            )
        if len(names) == 1 and self.spec.geojson and spec.file is None and zone_level not in self.shapes:
            names = [self.spec.geojson, *names]
        layers = [self._layer(name, spec, place) for name in names]
        if len(layers) == 2:
            if _has(layers[0], column) and _has(layers[1], zone_column) and not _has(layers[0], zone_column):
                layers.reverse()
            self.shapes[zone_level] = outlines_by_area(
                layers[0], zone_column, self.geography.zones, "geography.geojson_key"
            )
        codes = layers[-1].column(column, key)
        codes = (codes.cast(pl.String).str.strip_suffix(".0") if codes.dtype.is_numeric() else codes).cast(pl.String)
        self.codes[level] = tuple(sorted(set(codes.drop_nulls())))
        self.shapes[level] = outlines_by_area(
            replace(layers[-1], frame=codes.to_frame()), column, self.codes[level], key
        )

    def shapes_for(self, level: str, codes: tuple[str, ...]) -> np.ndarray:
        """Returns the outline of each of these areas, or None. A code may have lost its leading zeros in a map."""
        by_code = {code.lstrip("0"): shape for code, shape in zip(self.codes[level], self.shapes[level], strict=True)}
        by_code |= dict(zip(self.codes[level], self.shapes[level], strict=True))
        return np.array([by_code.get(code, by_code.get(code.lstrip("0"))) for code in codes], object)

    def overlaps(self, level: str, pieces: Pieces, place: str) -> tuple[list[Overlap], np.ndarray]:
        """Returns the overlaps by area, and the zones that have no outline. These are put in no area."""
        zone_level, areas = self.geography.smallest, self.shapes[level]
        if zone_level not in self.shapes:
            raise InputError(
                f"{place}: an overlay needs the zones' outlines too. Give geography.geojson, or both files here."
            )
        shapes = self.shapes[zone_level][pieces.zone]
        for earlier in (name for name in self.codes if name in pieces.areas):
            shapes = cut_to(shapes, self.shapes_for(earlier, pieces.areas[earlier].labels), pieces.areas[earlier].codes)
        piece, area = shapely.STRtree(areas).query(shapes, "intersects")
        sizes = shapely.area(shapely.intersection(shapes[piece], areas[area]))
        shares = sizes / shapely.area(shapes[piece])
        kept = (shares >= _SLIVER) | (sizes >= _SLIVER * shapely.area(areas[area]))
        if not kept.any():
            raise InputError(f"{place}: no {level} overlaps a {zone_level}. Check both files, and 'outlines_crs'.")
        overlaps = [
            Overlap(p, self.codes[level][a], s) for p, a, s in zip(piece[kept], area[kept], shares[kept], strict=True)
        ]
        uncovered = 1 - np.bincount(piece, shares, len(shapes))
        in_none = np.flatnonzero((uncovered > _MIN_UNCOVERED) | (np.bincount(piece[kept], minlength=len(shapes)) == 0))
        if len(zones := np.unique(pieces.zone[in_none])):
            self.files.notes.append(
                f"Parts of {plural(len(zones), 'zone')} ({listed((self.geography.zones[z] for z in zones), 3)}) lie "
                f"in no outline of {level}, and have the {level} {NO_AREA!r}."
            )
        overlaps += [Overlap(int(p), NO_AREA, max(uncovered[p], _SLIVER)) for p in in_none]
        return overlaps, np.flatnonzero(shapely.is_missing(self.shapes[zone_level]))


def _has(layer: Layer, column: str) -> bool:
    return folded_name(column) in map(folded_name, layer.frame.columns)


def cut_to(shapes: np.ndarray, outlines: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """Returns the part of each shape that is in its area. For an area with no outline, that is the part in no other."""
    cut, tree = shapely.intersection(shapes, outlines[areas]), shapely.STRtree(outlines)
    for row in np.flatnonzero(shapely.is_missing(outlines[areas]) & ~shapely.is_missing(shapes)):
        cut[row] = shapely.difference(shapes[row], shapely.union_all(outlines[tree.query(shapes[row])]))
    return polygons_in(cut)
