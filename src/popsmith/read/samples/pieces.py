"""Reads a table that popsmith wrote, a piece at a time, so that memory does not grow with the population."""

import gzip
import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from popsmith.model.frames import column
from popsmith.model.spreadsheet import header_of, restored
from popsmith.read.files.finding import Files

_BYTES_AT_ONCE, _ROWS_AT_ONCE = 1 << 22, 1 << 17


def _csv_pieces(path: Path, columns: Sequence[str] | None) -> Iterator[pl.DataFrame]:
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:

        def to_end_of_row(text: bytes) -> bytes:
            text += file.readline()
            while text.count(b'"') % 2 and (line := file.readline()):
                text += line
            return text

        header = to_end_of_row(b"")
        names, rows = header_of(header), to_end_of_row(file.read(_BYTES_AT_ONCE))
        wanted = {index: name for index, name in enumerate(names) if columns is None or name in columns}
        while True:
            frame = pl.read_csv(header + rows, infer_schema=False, columns=None if columns is None else list(wanted))
            yield pl.DataFrame(
                [restored(values.alias(name)) for name, values in zip(wanted.values(), frame, strict=True)]
            )
            if not (rows := to_end_of_row(file.read(_BYTES_AT_ONCE))):
                return


def pieces_of(
    path: Path, columns: Sequence[str] | None = None, parquet_rows: int = _ROWS_AT_ONCE
) -> Iterator[pl.DataFrame]:
    """Yields at least one piece of a CSV file, as text, or of a Parquet file or folder."""
    if path.suffix in (".csv", ".gz"):
        yield from _csv_pieces(path, columns)
    for part in sorted(path.glob("*.parquet")) or [path] if path.suffix == ".parquet" else ():
        with part.open("rb") as file:
            rows = pl.scan_parquet(file)
            rows = rows if columns is None else rows.select(map(column, columns))
            for first in range(0, max(rows.select(pl.len()).collect().item(), 1), parquet_rows):
                yield rows.slice(first, parquet_rows).collect()


def record_hashes(folder: Path, name: str, files: Files) -> None:
    """Lists a table's files among the inputs, as reading them whole would have."""
    for path in sorted((folder / name).glob("*.parquet")) or [folder / name]:
        with path.open("rb") as file:
            files.hashes[path.relative_to(folder).as_posix()] = hashlib.file_digest(file, "sha256").hexdigest()
        files.paths.add(path.resolve())
