"""Frames to CSV or Parquet, a piece at a time."""

import shutil
from collections.abc import Iterable
from pathlib import Path

import polars as pl

from popsmith.model.spreadsheet import neutralised

FORMATS = ("csv", "parquet")
_ROW_GROUP = 1 << 19


def as_text(frame: pl.DataFrame) -> pl.DataFrame:
    """Labels as plain strings, which is what users' own frames hold."""
    return frame.cast({name: pl.String for name, dtype in frame.schema.items() if isinstance(dtype, pl.Enum)})


def _safe(series: pl.Series) -> pl.Series:
    dtype = series.dtype
    labels = (
        dtype.categories if isinstance(dtype, pl.Enum) else series.drop_nulls().unique() if dtype == pl.String else ()
    )
    risky = {label: safe for label in labels if (safe := neutralised(label)) != label}
    return (series.cast(pl.String).replace(risky) if risky else series).alias(neutralised(series.name))


def write_table(path: Path, pieces: Iterable[pl.DataFrame], parquet: bool = False) -> None:
    try:
        (_write_parquet if parquet else _write_csv)(path, pieces)
    except pl.exceptions.ComputeError as error:
        raise OSError(f"{path.name} could not be written: {error}") from error


def _write_csv(path: Path, pieces: Iterable[pl.DataFrame]) -> None:
    with path.open("wb") as file:
        for index, piece in enumerate(pieces):
            pl.DataFrame(list(map(_safe, piece))).write_csv(file, include_header=index == 0)


def _write_parquet(path: Path, pieces: Iterable[pl.DataFrame]) -> None:
    # Polars cannot append to Parquet, so the pieces go to disk first and are then streamed into one file.
    spool = path.with_suffix(".pieces")
    spool.mkdir()
    files = []
    for index, piece in enumerate(pieces):
        files.append(spool / f"{index}.arrow")
        as_text(piece).write_ipc(files[-1], compression="lz4")
    pl.scan_ipc(files, glob=False).sink_parquet(path, row_group_size=_ROW_GROUP)
    shutil.rmtree(spool)
