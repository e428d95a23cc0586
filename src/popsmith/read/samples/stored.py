"""A stored population as frames with all their columns, beside what its run recorded."""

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
    """Another tool's has no `record` and no `fit`."""

    frames: dict[Unit, pl.DataFrame]
    record: dict[str, Any] = field(default_factory=dict)
    fit: pl.DataFrame | None = None


def record_in(folder: Path) -> dict[str, Any]:
    try:
        record = json.loads((folder / "run.json").read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) and "popsmith_version" in record else {}


def _as(text: pl.Expr, dtype: Any) -> pl.Expr:
    return text == "true" if dtype == pl.Boolean else text.cast(dtype, strict=False)


def typed(rows: pl.LazyFrame, texts: Collection[str]) -> pl.LazyFrame:
    """Text becomes numbers or truth values where it would be written back just as it is, unless it is of `texts`."""
    names = [name for name, dtype in rows.collect_schema().items() if dtype == pl.String and name not in texts]
    columns = [pl.nth(rows.collect_schema().names().index(name)) for name in names]
    tests = [
        (_as(own, dtype).cast(pl.String).eq_missing(own).all() & own.is_not_null().any()).alias(f"{at} {dtype}")
        for at, own in enumerate(columns)
        for dtype in _TYPES
    ]
    holds = rows.select(tests).collect(engine="streaming").row(0, named=True) if tests else {}
    found = [next((dtype for dtype in _TYPES if holds[f"{at} {dtype}"]), None) for at in range(len(columns))]
    return rows.with_columns(_as(own, dtype) for own, dtype in zip(columns, found, strict=True) if dtype)


def read_stored(folder: Path, expected: list[str], texts: Collection[str], files: Files) -> Stored:
    """`texts` are the columns of codes and labels."""
    record = record_in(folder)
    texts = {*texts, *record.get("levels", ())}
    frames = {unit: typed(own.lazy(), texts).collect() for unit, (_, own) in frames_in(folder, expected, files).items()}
    return Stored(frames, record, _fit_in(folder) if record else None)


def _fit_in(folder: Path) -> pl.DataFrame | None:
    if (name := file_of(folder, "fit")) is None:
        return None
    try:
        parts = (path.read_bytes() for path in sorted((folder / name).glob("*.parquet")) or [folder / name])
        fit = pl.concat(
            pl.read_parquet(own) if name.endswith("parquet") else pl.read_csv(own, infer_schema=False) for own in parts
        )
        return pl.DataFrame(
            [*map(restored, fit.select("table", "zone", "cell")), *fit.select("target", "result").cast(pl.Float64)]
        )
    except pl.exceptions.PolarsError:
        raise InputError(f"{folder / name}: it is not as popsmith wrote it. Restore or remove it.") from None
