"""A file of shapes or points, with their columns."""

import json
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyogrio
import shapely
from pyproj import CRS

from popsmith.model.coordinates import crs_named, transformer
from popsmith.model.errors import InputError, listed, suggest
from popsmith.read.files.finding import Files
from popsmith.read.spec import Source
from popsmith.read.tables.records import as_series, read_records, with_one_decimal_mark, with_plain_numbers
from popsmith.read.words import folded_name

_OF_GDAL = (".gpkg", ".geojson", ".json", ".shp", ".fgb", ".zip")
_DEGREES = (("lon", "lat"), ("longitude", "latitude"), ("lng", "lat"), ("long", "lat"))
_OTHER_PAIRS = (("x", "y"), ("easting", "northing"))
_PIECES_PER_OUTLINE = 2_000
"""A straight side is curved in another system, so it is cut into pieces of this part of the outline first."""


@dataclass(frozen=True)
class Layer:
    """A shape is None where the file has none."""

    name: str
    frame: pl.DataFrame
    shapes: np.ndarray
    crs: CRS | None

    def column(self, name: str, key: str) -> pl.Series:
        found = next(
            (own for own in (name, *self.frame.columns) if own in self.frame and folded_name(own) == folded_name(name)),
            None,
        )
        if found is None:
            raise InputError(
                f"{self.name}: there is no column {name!r} for homes.{key}. {suggest(name, self.frame.columns)}"
            )
        return self.frame[found]

    def in_system(self, crs: CRS | None) -> "Layer":
        if crs is None or self.crs is None or crs == self.crs:
            return self
        pieces = shapely.segmentize(
            self.shapes, np.nan_to_num(shapely.length(self.shapes)) / _PIECES_PER_OUTLINE + 1e-12
        )
        moved = shapely.transform(pieces, transformer(self.crs, crs).transform, interleaved=False)
        return replace(self, shapes=moved, crs=crs)


def read_layer(
    file: Any,
    layer: str | None,
    crs: str | None,
    files: Files,
    place: str,
    xy: tuple[str | None, str | None] = (None, None),
) -> Layer:
    """A stated `crs` takes the place of the file's own."""
    suffix = Path(file).suffix.lower() if isinstance(file, str | Path) else ""
    if suffix in _OF_GDAL and not any(xy):
        found = _through_gdal(str(file), layer, files)
    elif suffix in (".parquet", ".geoparquet") and not any(xy) and (own := _geoparquet(str(file), files)):
        found = own
    else:
        found = _of_points(file, xy, files, place)
    found = replace(found, crs=crs_named(crs, place)) if crs else found
    if shapely.is_missing(found.shapes).all():
        raise InputError(f"{found.name}: it has no shapes or coordinates. Give a file that has.")
    if found.crs and found.crs.is_geographic:
        _refuse_beyond_degrees(found, found.crs)
    return found


def _refuse_beyond_degrees(found: Layer, crs: CRS) -> None:
    beyond = (np.abs(shapely.bounds(found.shapes)) > (360, 90, 360, 90)).any(axis=1)
    if 2 * beyond.sum() > (~shapely.is_missing(found.shapes)).sum():
        raise InputError(
            f"{found.name}: its coordinates are too large for degrees of {crs.name}. Name their system with "
            'homes.crs or homes.outlines_crs, as in "EPSG:27700".'
        )
    if beyond.any():
        raise InputError(
            f"{found.name}: record {beyond.argmax() + 1:,} of {len(beyond):,} has coordinates too large for degrees, "
            "unlike most. Mend it, or remove it if it is a row of totals."
        )


def _through_gdal(name: str, layer: str | None, files: Files) -> Layer:
    data, path = files.bytes_of(name), files.find(name)
    for beside in (f"{name[:-4]}{ending}" for ending in (".dbf", ".prj") if path.with_suffix(ending).is_file()):
        files.bytes_of(beside)
    # GDAL goes by content, and an XML file can name other sources for it to open.
    if data.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] == b"<":
        raise InputError(f"{name}: it is XML, which is not read. Save it as a GeoPackage.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            layers = [own for own, shape in pyogrio.list_layers(path) if shape]
            if layer not in layers and (layer or len(layers) != 1):
                raise InputError(f"{name} has the layers {listed(layers) or 'none'}. Name one in [homes].")
            meta, _, shapes, values = pyogrio.raw.read(path, layer or layers[0], force_2d=True, datetime_as_string=True)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise InputError(f"{name}: it cannot be read as a map ({error}). Export it again.") from None
    columns = [
        pl.Series(title, own.tolist(), strict=False) if own.dtype == object else pl.Series(title, own, nan_to_null=True)
        for title, own in zip(meta["fields"], values, strict=True)
    ]
    return Layer(name, pl.DataFrame(columns), _from_wkb(shapes), meta["crs"] and crs_named(meta["crs"], name))


def _from_wkb(encoded: np.ndarray) -> np.ndarray:
    shapes = shapely.force_2d(shapely.from_wkb(encoded, on_invalid="ignore"))
    shapes[shapely.is_empty(shapes)] = None
    return shapes


def _geoparquet(name: str, files: Files) -> Layer | None:
    data = files.bytes_of(name)
    try:
        if "geo" not in (metadata := pl.read_parquet_metadata(data)):
            return None
        geo = json.loads(metadata["geo"])
        frame, column = pl.read_parquet(data), geo["primary_column"]
        shapes = frame[column].ext.storage() if isinstance(frame[column].dtype, pl.BaseExtension) else frame[column]
        crs = geo["columns"][column].get("crs", "OGC:CRS84")
        return Layer(name, frame.drop(column), _from_wkb(shapes.to_numpy()), crs and crs_named(crs, name))
    except (pl.exceptions.PolarsError, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{name}: it is no GeoParquet with shapes in WKB ({error}). Write it again.") from None


def _of_points(file: Any, xy: tuple[str | None, str | None], files: Files, place: str) -> Layer:
    usual = [name for pair in (*_DEGREES, *_OTHER_PAIRS) for name in pair]
    records = with_one_decimal_mark(read_records(Source(file=file), files, place, [*filter(None, xy)]))
    names = {folded_name(name): name for name in records.columns if folded_name(name) in usual}
    found = next(([names[own] for own in pair] for pair in (*_DEGREES, *_OTHER_PAIRS) if {*pair} <= names.keys()), None)
    x, y = (given or own for given, own in zip(xy, found or (None, None), strict=True))
    if x is None or y is None:
        raise InputError(
            f"{records.grid.name}: which of {listed(records.columns, 12)} are coordinates? "
            "Name them in homes.x and homes.y."
        )
    # A coordinate has no thousands marks, so its point is never in doubt.
    plain = replace(records, decimal=records.decimal or ".")
    points = np.column_stack([plain.numbers(name, counts=False) for name in (x, y)])
    others = [name for name in records.columns if name not in (x, y)]
    frame = pl.DataFrame([as_series(name, with_plain_numbers(records, name)) for name in others])
    shapes = shapely.points(np.nan_to_num(points))
    shapes[np.isnan(points).any(axis=1)] = None
    crs = CRS("EPSG:4326") if (folded_name(x), folded_name(y)) in _DEGREES else None
    return Layer(records.grid.name, frame, shapes, crs)
