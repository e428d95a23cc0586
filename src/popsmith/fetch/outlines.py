"""Cuts a state's shapefile to the project's zones, as the GeoJSON that maps and homes read."""

import json
from collections.abc import Sequence
from pathlib import Path

from popsmith.model.errors import InputError
from popsmith.read.files.finding import Files

NO_OUTLINES = "The project has no outlines, which only maps and homes need."


def outlines_as_geojson(shapefile: Path, zones: Sequence[str], level: str) -> bytes:
    """Each feature has its zone's code in the property `level`. The zip is read in place, and nothing is unpacked."""
    try:
        import shapely
        from pyproj import CRS

        from popsmith.read.layers import outlines_by_area, read_layer
    except ImportError:
        raise InputError(f"Reading {shapefile.name} needs the extra 'geo'. Install it, and fetch again.") from None
    layer = read_layer(shapefile.name, None, None, Files([shapefile.parent]), shapefile.name)
    # The Bureau's degrees are those of NAD83, which is within two metres of GeoJSON's WGS 84.
    layer = layer if layer.crs is None or layer.crs.is_geographic else layer.to_crs(CRS("EPSG:4326"))
    shapes = outlines_by_area(layer, "GEOID", [zone.rpartition("US")[2] for zone in zones], "the outlines")
    features = [
        {"type": "Feature", "properties": {level: zone}, "geometry": json.loads(shapely.to_geojson(shape))}
        for zone, shape in zip(zones, shapes, strict=True)
        if shape is not None
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, separators=(",", ":")).encode()
