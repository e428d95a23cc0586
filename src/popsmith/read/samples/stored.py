"""Reads a stored population as frames with all their columns, together with its run's record and fit."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from pathlib import Path
from typing import Any

import polars as pl

from popsmith.model.errors import InputError
from popsmith.model.frames import column
from popsmith.model.table import Unit
from popsmith.read.files.finding import Files
from popsmith.read.samples.pieces import pieces_of
from popsmith.read.samples.population import file_of, frames_in

_TYPES = (pl.Int64, pl.Float64, pl.Boolean)
Pieces = Callable[[], Iterable[pl.DataFrame]]
"""Reads a table anew, a piece at a time."""


@dataclass(frozen=True)
class Stored:
    """A population as it was read from a folder. One made by another tool has no `record` and no `fit`."""

    frames: dict[Unit, pl.DataFrame]
    record: dict[str, Any] = field(default_factory=dict)
    fit: Pieces | None = None
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)


def record_in(folder: Path) -> dict[str, Any]:
    """Returns the contents of the folder's run.json, or an empty dict if it has none that popsmith wrote."""
    try:
        record = json.loads((folder / "run.json").read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) and "popsmith_version" in record else {}


def _cast(text: pl.Expr, dtype: Any) -> pl.Expr:
    return text == "true" if dtype == pl.Boolean else text.cast(dtype, strict=False)


def types_of(rows: pl.LazyFrame, candidates: Mapping[str, Sequence[Any]]) -> dict[str, list[Any]]:
    """Returns those of each text column's candidate types in which it would be written back unchanged."""
    pairs = [(name, dtype) for name, dtypes in candidates.items() for dtype in dtypes]
    tests = [
        _cast(column(name), dtype).cast(pl.String).eq_missing(column(name)).all().alias(str(index))
        for index, (name, dtype) in enumerate(pairs)
    ]
    passed = list(compress(pairs, rows.select(tests).collect(engine="streaming").row(0))) if tests else []
    return {name: [dtype for other, dtype in passed if other == name] for name in candidates}


def with_types(rows: pl.LazyFrame, types: Mapping[str, Sequence[Any]]) -> pl.LazyFrame:
    """Casts each column to the first of its types. Only a column that is all blank has them all, and stays text."""
    return rows.with_columns(
        _cast(column(name), dtypes[0]) for name, dtypes in types.items() if 0 < len(dtypes) < len(_TYPES)
    )


def candidate_types(schema: pl.Schema, text_columns: Collection[str]) -> dict[str, list[Any]]:
    return {name: list(_TYPES) for name, dtype in schema.items() if dtype == pl.String and name not in text_columns}


def typed(rows: pl.LazyFrame, text_columns: Collection[str]) -> pl.LazyFrame:
    """Casts text columns to numbers or booleans where they would be written back unchanged, except `text_columns`."""
    return with_types(rows, types_of(rows, candidate_types(rows.collect_schema(), text_columns)))


def read_stored(folder: Path, expected: list[str], text_columns: Collection[str], files: Files) -> Stored:
    """Reads the population in `folder`. `text_columns` hold codes and labels, and stay as text."""
    record = record_in(folder)
    text_columns = {*text_columns, *record.get("levels", ())}
    frames = {
        unit: typed(frame.lazy(), text_columns).collect()
        for unit, (_, frame) in frames_in(folder, expected, files).items()
    }
    return Stored(frames, record, fit_in(folder) if record else None)


def fit_in(folder: Path) -> Pieces | None:
    if (name := file_of(folder, "fit")) is None:
        return None

    def pieces() -> Iterator[pl.DataFrame]:
        try:
            for piece in pieces_of(folder / name):
                yield piece.select("table", "zone", "cell", pl.col("target", "result").cast(pl.Float64))
        except pl.exceptions.PolarsError:
            raise InputError(f"{folder / name}: it is not as popsmith wrote it. Restore or remove it.") from None

    return pieces
