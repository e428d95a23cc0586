"""Sorts rows into files on disk, so that the rows which belong together can be read without all the others."""

import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from tempfile import mkdtemp

import polars as pl

_BUCKET, _LENGTH_BYTES = "\0bucket", 8


class Buckets:
    def __init__(self, scratch: Path, count: int) -> None:
        self.count, self._folder, self._empty = max(count, 1), Path(mkdtemp(dir=scratch)), pl.DataFrame()
        self.height = 0

    def add(self, rows: pl.DataFrame, buckets: pl.Series) -> None:
        self._empty, self.height = rows.clear(), self.height + len(rows)
        parts = rows.with_columns(buckets.alias(_BUCKET)).partition_by(_BUCKET, as_dict=True)
        for (bucket,), part in parts.items():
            part.drop_in_place(_BUCKET)
            part.write_ipc_stream(data := io.BytesIO(), compression="lz4")
            with (self._folder / str(bucket)).open("ab") as file:
                file.write(len(data.getbuffer()).to_bytes(_LENGTH_BYTES) + data.getvalue())

    def add_by_key(self, rows: pl.DataFrame, key: str) -> None:
        """Puts rows with the same key in one bucket. Polars' own hash is not used, as it differs between versions."""
        keys = rows[key].cast(pl.String).fill_null("")
        distinct = keys.unique()
        buckets = [zlib.crc32(text.encode()) % self.count for text in distinct.to_list()]
        self.add(rows, keys.replace_strict(distinct, buckets, return_dtype=pl.Int64))

    def __iter__(self) -> Iterator[pl.DataFrame]:
        """Yields each bucket's rows, in the order in which they were added."""
        for bucket in range(self.count):
            parts = [self._empty]
            with (self._folder / str(bucket)).open("a+b") as file:
                file.seek(0)
                while length := int.from_bytes(file.read(_LENGTH_BYTES)):
                    parts.append(pl.read_ipc_stream(file.read(length)))
            yield pl.concat(parts, rechunk=True)
