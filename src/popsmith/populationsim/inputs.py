"""The tables of input_table_list, typed as pandas would type them."""

from dataclasses import replace

import polars as pl

from popsmith.model.columns import Coded
from popsmith.model.errors import InputError
from popsmith.populationsim.settings import ProjectSettings
from popsmith.read.files.finding import Files
from popsmith.read.files.grid import relabelled
from popsmith.read.spec import Source
from popsmith.read.tables.records import Records, as_series, read_records

_MISSING = {"NA", "N/A", "n/a", "#N/A", "#NA", "<NA>", "NaN", "nan", "-NaN", "-nan", "None", "NULL", "null"}
_TEXT_TYPES = ("str", "string", "object", "category")


class Inputs:
    def __init__(self, settings: ProjectSettings, name: str, files: Files) -> None:
        self.entries = {entry.tablename: entry for entry in settings.input_table_list}
        self.name, self.files = name, files
        self.text_columns: dict[str, set[str]] = {}
        self.base_tables: dict[str, pl.DataFrame] = {}

    def read(self, table: str) -> Records:
        if table in self.base_tables and table not in self.entries:
            frame = self.base_tables[table]
            self.text_columns[table] = {name for name, dtype in frame.schema.items() if dtype == pl.String}
            return read_records(Source(file=frame), self.files, f"the base's {table}", ())
        if (entry := self.entries.get(table)) is None:
            raise InputError(f"{self.name}: input_table_list has no table {table!r}. Add it.")
        if entry.filename is None or entry.filename.endswith(".h5"):
            raise InputError(f"{self.name}: table {table!r} is in an HDF5 store, which is not read. Export it as CSV.")
        if entry.recode_columns:
            raise InputError(
                f"{self.name}: recode_columns, on table {table!r}, is not supported. Recode the file itself."
            )
        records = read_records(Source(file=entry.filename, decimal="."), self.files, table, (), comments=True)
        column_map, rename_columns = entry.column_map or {}, entry.rename_columns or {}
        columns: dict[str, Coded] = {}
        self.text_columns[table] = set()
        for old, values in records.columns.items():
            new = rename_columns.get(column_map.get(old, old), column_map.get(old, old))
            if old in (entry.drop_columns or ()):
                continue
            if new in columns:
                raise InputError(f"{entry.filename}: after renaming, two columns are called {new!r}. Drop one.")
            if any(map(_MISSING.__contains__, values.labels)):
                values = relabelled(values, (None if label in _MISSING else label for label in values.labels))
            if (entry.dtypes or {}).get(old) in _TEXT_TYPES:
                self.text_columns[table].add(new)
            columns[new] = values if new in self.text_columns[table] else _normalise_numeric_labels(values)
        records = replace(records, columns=columns)
        kept = [*filter(None, [entry.index_col]), *(entry.keep_columns or columns)]
        return replace(records, columns={name: records.column(name) for name in kept})

    def frame(self, table: str) -> pl.DataFrame:
        records = self.read(table)
        return pl.DataFrame([self.series(table, records, name) for name in records.columns])

    def series(self, table: str, records: Records, name: str) -> pl.Series:
        series = as_series(name, records.columns[name])
        if name in self.text_columns[table]:
            return series.cast(pl.String)
        if not series.dtype.is_numeric() and {label.lower() for label in records.columns[name].labels} <= {
            "true",
            "false",
        }:
            return series.cast(pl.String).str.to_lowercase() == "true"
        return series


def _normalise_numeric_labels(values: Coded) -> Coded:
    """Rewrites a column of numbers as pandas would read it, so that the zone 00600 is the zone 600."""
    text = pl.Series(values.labels, dtype=pl.String)
    for dtype in (pl.Int64, pl.Float64):
        numbers = text.cast(dtype, strict=False)
        if not numbers.has_nulls():
            written = tuple(label.removesuffix(".0") for label in numbers.cast(pl.String).to_list())
            return values if written == values.labels else relabelled(values, written)
    return values
