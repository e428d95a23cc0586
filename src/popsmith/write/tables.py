"""Writes frames to CSV or Parquet, a piece at a time."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import polars as pl

from popsmith.model.frames import as_text, unnamed
from popsmith.model.spreadsheet import neutralised

FORMATS = ("csv", "parquet")
_ROW_GROUP = 1 << 19


def _spreadsheet_safe(series: pl.Series) -> pl.Series:
    """Returns the column with its name and labels escaped where a spreadsheet would take them for formulas."""
    name, dtype, series = series.name, series.dtype, unnamed(series)
    labels = (
        dtype.categories if isinstance(dtype, pl.Enum) else series.drop_nulls().unique() if dtype == pl.String else ()
    )
    risky = {label: safe for label in labels if (safe := neutralised(label)) != label}
    return (series.cast(pl.String).replace(risky) if risky else series).alias(neutralised(name))


def write_table(
    path: Path,
    pieces: Iterable[pl.DataFrame],
    parquet: bool = False,
    metadata: dict[str, str] | None = None,
    row_group: int = _ROW_GROUP,
) -> None:
    # Open the file here, because Polars treats a path as a pattern and accepts only UTF-8 paths.
    with path.open("wb") as file, as_os_error(path.name):
        if parquet:
            _write_parquet(file, iter(pieces), metadata, row_group)
            return
        for index, piece in enumerate(pieces):
            pl.DataFrame(list(map(_spreadsheet_safe, piece))).write_csv(file, include_header=index == 0)


@contextmanager
def as_os_error(name: str) -> Iterator[None]:
    """Turns Polars' error from a failed write into an `OSError` that names the file."""
    try:
        yield
    except pl.exceptions.ComputeError as error:
        raise OSError(f"{name} could not be written: {error}") from error


def _write_parquet(
    file: BinaryIO, pieces: Iterator[pl.DataFrame], metadata: dict[str, str] | None, row_group: int
) -> None:
    """Streams the pieces into one file. Polars cannot append to Parquet, so they are given to it as an IO source."""
    from polars.io.plugins import register_io_source

    first = as_text(next(pieces))
    # Polars' threads lose their Python state between calls, which crashes a library that keeps one, as pyproj does.
    with ThreadPoolExecutor(1) as producer:

        def all_pieces(*_: object) -> Iterator[pl.DataFrame]:
            yield first
            while (piece := producer.submit(next, pieces, None).result()) is not None:
                yield as_text(piece)

        source = register_io_source(all_pieces, schema=first.schema)
        source.sink_parquet(file, row_group_size=row_group, metadata=metadata)
