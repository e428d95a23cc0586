"""Reads a table that popsmith wrote, a piece at a time, so that memory does not grow with the population."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from popsmith.model.spreadsheet import header_of, restored
from popsmith.read.files.finding import Files

_BYTES_AT_ONCE, _ROWS_AT_ONCE = 1 << 22, 1 << 17


def _csv_pieces(path: Path) -> Iterator[pl.DataFrame]:
    with path.open("rb") as file:

        def to_end_of_row(text: bytes) -> bytes:
            text += file.readline()
            while text.count(b'"') % 2 and (line := file.readline()):
                text += line
            return text

        header = to_end_of_row(b"")
        names, rows = header_of(header), to_end_of_row(file.read(_BYTES_AT_ONCE))
        while True:
            frame = pl.read_csv(header + rows, infer_schema=False)
            yield pl.DataFrame([restored(values.alias(name)) for name, values in zip(names, frame, strict=True)])
            if not (rows := to_end_of_row(file.read(_BYTES_AT_ONCE))):
                return


def pieces_of(path: Path) -> Iterator[pl.DataFrame]:
    """Yields at least one piece of a CSV file, as text, or of a Parquet file or folder."""
    if path.suffix == ".gz":
        yield pl.DataFrame(list(map(restored, pl.read_csv(path.read_bytes(), infer_schema=False))))
    elif path.suffix == ".csv":
        yield from _csv_pieces(path)
    for part in sorted(path.glob("*.parquet")) or [path] if path.suffix == ".parquet" else ():
        with part.open("rb") as file:
            rows = pl.scan_parquet(file)
            for first in range(0, max(rows.select(pl.len()).collect().item(), 1), _ROWS_AT_ONCE):
                yield rows.slice(first, _ROWS_AT_ONCE).collect()


def record_hashes(folder: Path, name: str, files: Files) -> None:
    """Lists a table's files among the inputs, as reading them whole would have."""
    for path in sorted((folder / name).glob("*.parquet")) or [folder / name]:
        with path.open("rb") as file:
            files.hashes[path.relative_to(folder).as_posix()] = hashlib.file_digest(file, "sha256").hexdigest()
        files.paths.add(path.resolve())
