"""Writes households as points in GeoParquet."""

import json
from pathlib import Path

import polars as pl

from popsmith.exporters.projection import Projection
from popsmith.exporters.source import Source
from popsmith.exporters.tables import rows_at_once
from popsmith.model.coordinates import crs_named
from popsmith.stages.homes.columns import X, Y
from popsmith.write.tables import write_table

FILES = ("households.parquet",)
_GEOMETRY = "geometry"


def write_geoparquet(source: Source, folder: Path) -> None:
    source_crs = source.coordinate_system()
    import shapely

    target_crs = source_crs if source.options.crs is None else crs_named(source.options.crs, "--crs")
    project = Projection(source_crs, target_crs)

    def with_points(households: pl.DataFrame) -> pl.DataFrame:
        households = project(households).rename({_GEOMETRY: f"sample_{_GEOMETRY}"}, strict=False)
        points = pl.Series(
            _GEOMETRY, shapely.to_wkb(shapely.points(households.select(X, Y).to_numpy())).tolist(), pl.Binary
        )
        return households.with_columns(pl.when(pl.col(X).is_not_null()).then(points).alias(_GEOMETRY))

    column = {"encoding": "WKB", "geometry_types": ["Point"], "crs": target_crs.to_json_dict()}
    geo = {"version": "1.1.0", "primary_column": _GEOMETRY, "columns": {_GEOMETRY: column}}
    pieces, rows = map(with_points, source.household_pieces()), rows_at_once(len(source.households.schema))
    write_table(folder / FILES[0], pieces, True, {"geo": json.dumps(geo)}, rows)
