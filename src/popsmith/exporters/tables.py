"""A table that is read anew for each pass, in pieces whose size does not depend on the file's length or format."""

import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from gzip import BadGzipFile
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import polars as pl

from popsmith.model.errors import InputError
from popsmith.model.frames import as_text, unnamed
from popsmith.read.samples.pieces import pieces_of
from popsmith.read.samples.stored import candidate_types, types_of, with_types

_CELLS_AT_ONCE, _MOST_ROWS = 1_000_000, 100_000
"""Larger pieces take more memory, and smaller ones more time. Chosen on Toronto."""


def rows_at_once(width: int) -> int:
    return min(max(_CELLS_AT_ONCE // max(width, 1), 1), _MOST_ROWS)


@dataclass(frozen=True)
class Table:
    """`read` yields at least one frame, with at least the columns that it is given."""

    schema: pl.Schema
    read: Callable[[list[str]], Iterable[pl.DataFrame]]

    def __contains__(self, name: object) -> bool:
        return name in self.schema

    @cached_property
    def height(self) -> int:
        return sum(map(len, self.read(self.schema.names()[:1])))

    def present(self, names: Collection[str | None] | None) -> list[str]:
        """Returns those of the names that are columns, or all the columns for None."""
        return [name for name in self.schema if names is None or name in names]

    def pieces(self, names: Collection[str | None] | None = None, rows: int | None = None) -> Iterator[pl.DataFrame]:
        """Yields the `present` columns in pieces of equal length, and then the rest. An empty table gives one piece."""
        columns = self.present(names)
        rows, waiting, started = rows or rows_at_once(len(columns)), list[pl.DataFrame](), False
        for frame in self.read(columns):
            waiting.append(frame[columns])
            while sum(map(len, waiting)) >= rows:
                joined, started = pl.concat(waiting), True
                waiting = [joined[rows:]]
                yield joined[:rows].rechunk()
        if len(rest := pl.concat(waiting)) or not started:
            yield rest.rechunk()

    def distinct(self, names: Sequence[str], *values: pl.Expr) -> pl.DataFrame:
        """Returns the distinct rows of expressions over the named columns, in the order in which they first come."""
        found: list[pl.DataFrame] = []
        for piece in self.pieces(names):
            found = [pl.concat([*found, piece.select(values)]).unique(maintain_order=True)]
        return found[0]

    def with_column(self, name: str, value: pl.Expr) -> "Table":
        """Returns the table with a column replaced by an expression of that column alone."""

        def read(names: list[str]) -> Iterator[pl.DataFrame]:
            return (frame.with_columns(value.alias(name)) if name in names else frame for frame in self.read(names))

        return Table(pl.DataFrame(schema=self.schema).with_columns(value.alias(name)).schema, read)

    def numbered(self, name: str) -> "Table":
        """Returns the table with a first column that counts its rows from 1."""

        def read(names: list[str]) -> Iterator[pl.DataFrame]:
            first = 1
            for frame in self.read(self.present(names) or self.schema.names()[:1]):
                yield frame.with_columns(pl.int_range(first, first + len(frame), eager=True).alias(name))
                first += len(frame)

        return Table(pl.Schema({name: pl.Int64(), **self.schema}), read)


def table_of(frame: pl.DataFrame) -> Table:
    frame = as_text(frame)
    return Table(frame.schema, lambda _: [frame])


def table_in(path: Path, text_columns: Collection[str], scratch: Path) -> Table:
    """Opens a CSV file, or a Parquet file or folder."""

    def stored(names: list[str] | None, rows: int) -> Iterator[pl.DataFrame]:
        try:
            yield from map(as_text, pieces_of(path, names, rows))
        except (pl.exceptions.PolarsError, BadGzipFile, EOFError, zlib.error, IsADirectoryError) as error:
            raise InputError(
                f"{path}: it cannot be read ({str(error).splitlines()[0]}). Write it as plain CSV or Parquet."
            ) from None

    schema = next(stored(None, 1)).schema
    if path.suffix == ".parquet":
        return Table(schema, lambda names: stored(names, rows_at_once(len(names))))
    return _parsed_once(stored(None, 1), candidate_types(schema, text_columns), Path(mkdtemp(dir=scratch)))


def _parsed_once(pieces: Iterable[pl.DataFrame], types: dict[str, list[Any]], folder: Path) -> Table:
    """Finds the types of a CSV file's columns, and saves its pieces in a form that is quicker to read again.

    Each piece is saved with the types that fit so far. A type fits only if it gives the same text back, so a piece
    can still be turned into the types that fit the whole file.
    """
    paths: list[Path] = []
    for piece in map(_without_blank_rows, pieces):
        types = types_of(piece.lazy(), types)
        typed = with_types(piece.lazy(), types).collect()
        paths.append(folder / str(len(paths)))
        with paths[-1].open("wb") as file:
            typed.write_ipc(file, compression="lz4")
    schema = typed.schema

    def read(names: list[str]) -> Iterator[pl.DataFrame]:
        for path in paths:
            frame = pl.read_ipc(path.read_bytes(), columns=[at for at, name in enumerate(schema) if name in names])
            yield frame.with_columns(_as(series, schema[series.name]) for series in frame)

    return Table(schema, read)


def _without_blank_rows(text: pl.DataFrame) -> pl.DataFrame:
    """A blank line would otherwise pass for a person outside households."""
    is_blank = pl.repeat(True, len(text), eager=True)
    for series in text:
        is_blank &= unnamed(series).str.strip_chars().fill_null("") == ""
        if not is_blank.any():
            return text
    return text.filter(~is_blank)


def _as(series: pl.Series, dtype: pl.DataType) -> pl.Series:
    return (
        pl.Series(dtype=dtype).clear(len(series)).alias(series.name)
        if series.null_count() == len(series)
        else series.cast(dtype)
    )
