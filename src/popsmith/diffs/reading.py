"""Opens one of the two populations, so that its columns can be read one at a time."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from popsmith.diffs.values import Column
from popsmith.model.columns import labelled
from popsmith.model.errors import InputError, listed
from popsmith.model.frames import unnamed
from popsmith.model.population import IDS
from popsmith.model.spreadsheet import header_of, restored
from popsmith.model.table import UNITS, Unit
from popsmith.read.files.finding import Files
from popsmith.read.samples.population import file_of
from popsmith.read.samples.stored import record_in
from popsmith.read.spec import Source
from popsmith.read.tables.records import read_records, with_one_decimal_mark, with_plain_numbers
from popsmith.read.words import folded_name

HOUSEHOLD_ID = IDS["households"]
_HOUSEHOLD_ID_NAMES = (HOUSEHOLD_ID, "hh_id", "hhid", "hid")


@dataclass(frozen=True)
class Rows:
    """One table, not yet loaded. `names` are its columns' names, which `frame` may spell otherwise."""

    source: str
    frame: pl.LazyFrame
    names: Sequence[str]
    is_csv: bool = False

    def find(self, name: str) -> str | None:
        """Returns this table's spelling of a column's name, or None if it has no such column."""
        alike = (other for other in self.names if folded_name(other) == folded_name(name))
        return name if name in self.names else next(alike, None)

    @property
    def household_id(self) -> str | None:
        return next(filter(None, map(self.find, _HOUSEHOLD_ID_NAMES)), None)

    @property
    def plain_names(self) -> list[str]:
        """The columns that hold a label or a number, and not a list or a shape."""
        dtypes = self.frame.collect_schema().dtypes()
        return [
            name
            for name, dtype in zip(self.names, dtypes, strict=True)
            if not (dtype.is_nested() or dtype in (pl.Binary, pl.Object, pl.Duration))
            and not isinstance(dtype, pl.BaseExtension)
        ]

    def _selector(self, name: str) -> pl.Expr:
        position = self.names.index(self.find(name) or name)
        return pl.nth(position).alias(str(position))

    def series(self, name: str) -> pl.Series:
        values = unnamed(self.frame.select(self._selector(name)).collect(engine="streaming").to_series())
        return unnamed(restored(values)) if self.is_csv else values

    def column(self, name: str) -> Column:
        """Reads a column that is expected to repeat its values."""
        selected = self.frame.select(self._selector(name))
        if selected.collect_schema().dtypes() != [pl.String]:
            return Column(self.series(name))
        labels = selected.cast(pl.Categorical(pl.Categories.random())).collect(engine="streaming").to_series()
        distinct = labels.unique()
        codes, blank = distinct.to_physical(), int(distinct.to_physical().max() or 0) + 1  # type: ignore[arg-type]
        places = np.zeros(blank + 1, np.uint32)
        places[codes.fill_null(blank).to_numpy()] = np.arange(len(distinct))
        text = distinct.cast(pl.String)
        rows = places[labels.to_physical().fill_null(blank).to_numpy()]
        return Column(unnamed(restored(text) if self.is_csv else text), rows)

    def distinct(self, *names: str) -> list[tuple[Any, ...]]:
        """Returns the distinct combinations of some columns, as text."""
        found = self.frame.select(map(self._selector, names)).unique().collect(engine="streaming").cast(pl.String)
        return (pl.DataFrame(list(map(restored, found))) if self.is_csv else found).rows()


@dataclass(frozen=True)
class Side:
    """The old or the new population. One made by another tool has no `record` and no `fit`.

    `files` are its tables' files by name, and `outlines` those of its zones, if it is still in memory with its project.
    """

    name: str
    tables: Mapping[Unit, Rows]
    record: Mapping[str, Any] = field(default_factory=dict)
    fit: Rows | None = None
    folder: Path | None = None
    files: Mapping[str, Path] = field(default_factory=dict)
    outlines: Mapping[str, list[np.ndarray]] = field(default_factory=dict)

    @cached_property
    def hashes(self) -> dict[str, str]:
        return {name: sha256_of(path) for name, path in self.files.items()}

    @cached_property
    def levels(self) -> list[str]:
        """The nested levels that its run recorded, largest first. The first release recorded only its tables'."""
        of_tables = {table["level"] for table in self.record.get("summary", {}).get("tables", ())}
        names = self.tables["households"].names
        return list(self.record.get("levels") or [name for name in names if name in of_tables])

    @cached_property
    def fit_cells(self) -> list[tuple[str, str]]:
        """Each table and cell of its fit."""
        return self.fit.distinct("table", "cell") if self.fit else []


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def rows_of(source: str, frame: pl.DataFrame) -> Rows:
    return Rows(source, frame.lazy(), frame.columns)


def side_in(folder: Path, notes: list[str]) -> Side:
    names = {unit: name for unit in UNITS if (name := file_of(folder, unit) or file_of(folder, f"synthetic_{unit}"))}
    if "households" not in names:
        raise InputError(f"{folder}: it has no households.csv or households.parquet. Give the population's folder.")
    record = record_in(folder)
    if not record and folder.resolve().parent.name == "replicates":
        record = record_in(folder.resolve().parent.parent)
    fit = _opened(folder, name, notes) if record and (name := file_of(folder, "fit")) else None
    if fit and not {"table", "level", "zone", "cell"} <= set(fit.names):
        raise InputError(f"{fit.source}: it is not as popsmith wrote it. Restore or remove it.")
    tables = {unit: _opened(folder, name, notes) for unit, name in names.items()}
    files = {path.relative_to(folder).as_posix(): path for name in names.values() for path in _parts(folder / name)}
    return Side(str(folder), tables, record, fit, folder, files)


def _parts(path: Path) -> list[Path]:
    return sorted(path.glob("*.parquet")) if path.is_dir() else [path]


def _opened(folder: Path, name: str, notes: list[str]) -> Rows:
    """Scans a table lazily. A CSV file with a title, blank rows or another delimiter or encoding is loaded whole."""
    path = folder / name
    try:
        if name.endswith(".parquet"):
            frame = pl.scan_parquet(_parts(path), glob=False)
            _has_short_rows(frame)
            return Rows(str(path), frame, frame.collect_schema().names())
        rows = Rows(str(path), pl.scan_csv(path, infer_schema=False, glob=False), header_of(path, glob=False), True)
        is_tidy = (rows.household_id or rows.find("cell")) and len({"", *rows.names}) > len(rows.names)
        if is_tidy and (not _has_short_rows(rows.frame) or len(rows.names) == 1):
            return rows
    except (pl.exceptions.PolarsError, OSError) as error:
        if name.endswith(".parquet"):
            raise InputError(f"{path}: it cannot be read ({str(error).splitlines()[0]}). Write it again.") from None
    files = Files([Path()], notes=notes)
    records = with_one_decimal_mark(read_records(Source(file=str(path)), files, str(path), list(_HOUSEHOLD_ID_NAMES)))
    names = list(records.columns)
    loaded = pl.DataFrame([labelled(str(at), *with_plain_numbers(records, title)) for at, title in enumerate(names)])
    return Rows(str(path), loaded.lazy().cast(pl.String), restored(pl.Series(names, dtype=pl.String)).to_list(), True)


def _has_short_rows(frame: pl.LazyFrame) -> bool:
    """Returns whether a row has at most one value, as a note or a blank line does.

    This reads every column, and so also raises now if the file is damaged anywhere.
    """
    return bool(frame.select((pl.sum_horizontal(pl.all().is_not_null()) < 2).any()).collect(engine="streaming").item())


def require_household_ids(side: Side) -> None:
    for rows in side.tables.values():
        if rows.household_id is None:
            raise InputError(
                f"{rows.source}: it has no column {HOUSEHOLD_ID!r}, but {listed(rows.names, 12)}. Add or rename one."
            )
