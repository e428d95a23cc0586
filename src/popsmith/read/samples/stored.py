"""Reads a stored population as frames with all their columns, together with its run's record and fit."""

import json
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from popsmith.model.errors import InputError
from popsmith.model.spreadsheet import restored
from popsmith.model.table import Unit
from popsmith.read.files.finding import Files
from popsmith.read.samples.population import file_of, frames_in

_TYPES = (pl.Int64, pl.Float64, pl.Boolean)


@dataclass(frozen=True)
class Stored:
    """A population as it was read from a folder. One made by another tool has no `record` and no `fit`."""

    frames: dict[Unit, pl.DataFrame]
    record: dict[str, Any] = field(default_factory=dict)
    fit: pl.DataFrame | None = None


def record_in(folder: Path) -> dict[str, Any]:
    """Returns the contents of the folder's run.json, or an empty dict if it has none that popsmith wrote."""
    try:
        record = json.loads((folder / "run.json").read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) and "popsmith_version" in record else {}


def _cast(text: pl.Expr, dtype: Any) -> pl.Expr:
    return text == "true" if dtype == pl.Boolean else text.cast(dtype, strict=False)


def typed(rows: pl.LazyFrame, text_columns: Collection[str]) -> pl.LazyFrame:
    """Casts text columns to numbers or booleans where they would be written back unchanged, except `text_columns`."""
    names = [name for name, dtype in rows.collect_schema().items() if dtype == pl.String and name not in text_columns]
    columns = [pl.nth(rows.collect_schema().names().index(name)) for name in names]
    tests = [
        (_cast(column, dtype).cast(pl.String).eq_missing(column).all() & column.is_not_null().any()).alias(
            f"{index} {dtype}"
        )
        for index, column in enumerate(columns)
        for dtype in _TYPES
    ]
    round_trips = rows.select(tests).collect(engine="streaming").row(0, named=True) if tests else {}
    dtypes = [
        next((dtype for dtype in _TYPES if round_trips[f"{index} {dtype}"]), None) for index in range(len(columns))
    ]
    return rows.with_columns(_cast(column, dtype) for column, dtype in zip(columns, dtypes, strict=True) if dtype)


def read_stored(folder: Path, expected: list[str], text_columns: Collection[str], files: Files) -> Stored:
    """Reads the population in `folder`. `text_columns` hold codes and labels, and stay as text."""
    record = record_in(folder)
    text_columns = {*text_columns, *record.get("levels", ())}
    frames = {
        unit: typed(frame.lazy(), text_columns).collect()
        for unit, (_, frame) in frames_in(folder, expected, files).items()
    }
    return Stored(frames, record, _fit_in(folder) if record else None)


def _fit_in(folder: Path) -> pl.DataFrame | None:
    if (name := file_of(folder, "fit")) is None:
        return None
    try:
        parts = (path.read_bytes() for path in sorted((folder / name).glob("*.parquet")) or [folder / name])
        fit = pl.concat(
            pl.read_parquet(part) if name.endswith("parquet") else pl.read_csv(part, infer_schema=False)
            for part in parts
        )
        return pl.DataFrame(
            [*map(restored, fit.select("table", "zone", "cell")), *fit.select("target", "result").cast(pl.Float64)]
        )
    except pl.exceptions.PolarsError:
        raise InputError(f"{folder / name}: it is not as popsmith wrote it. Restore or remove it.") from None
