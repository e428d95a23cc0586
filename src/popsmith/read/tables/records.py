"""Reads files that have a row per record: samples, crosswalks and populations."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from popsmith.model.columns import Coded, labelled
from popsmith.model.errors import InputError, listed, suggest
from popsmith.model.geography import natural
from popsmith.read.files.finding import Files
from popsmith.read.files.grid import Grid, in_use, read_grid, relabelled
from popsmith.read.spec import Rows, Source
from popsmith.read.tables.codes import codes_from_template
from popsmith.read.tables.entries import end_to_end, label_filter_mask
from popsmith.read.tables.numbers import is_number, read_numbers
from popsmith.read.tables.rows import without_prose
from popsmith.read.tables.sheet import as_sheet
from popsmith.read.words import folded_name

_HAS_SEPARATORS = re.compile(r".*,.*|[+-]?[1-9][0-9]{0,2}([\s'’][0-9]{3})+(\.[0-9]*)?")
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9.]*[0-9],([0-9]{1,2}|[0-9]{4,})")
_LABELS_INSPECTED = 1000


def whole_ids(ids: pl.Series) -> pl.Series:
    """Strip '.0' from ids, as pandas writes the id 7 as 7.0 once its column has had a missing value."""
    return ids.str.replace(r"^(-?[0-9]+)\.0$", "$1")


@dataclass(frozen=True)
class Records:
    """A file's columns by name. `grid` has no cells: it keeps the file's name and line numbers for messages."""

    columns: dict[str, Coded]
    grid: Grid
    decimal: str | None = None

    def __len__(self) -> int:
        return len(self.grid.lines)

    def column(self, name: str) -> Coded:
        if name not in self.columns:
            raise InputError(f"{self.grid.name}: there is no column {name!r}. {suggest(name, self.columns)}")
        return self.columns[name]

    def filled(self, name: str) -> Coded:
        """Return a column, raising an error if any of its cells is blank."""
        values = self.column(name)
        if (values.codes < 0).any():
            raise InputError(f"{self.grid.place(int(np.argmax(values.codes < 0)))}: {name!r} is blank. Fill it in.")
        return values

    def code(self, template: str) -> Coded:
        """Return the column of this name, or else the codes that this template builds from several columns."""
        return self.filled(template) if template in self.columns else codes_from_template(template, self.filled)

    def ids(self, name: str) -> Coded:
        values = self.filled(name)
        return relabelled(values, whole_ids(pl.Series(values.labels, dtype=pl.String)))

    def numbers(self, name: str, counts: bool = True) -> np.ndarray:
        def place(row: int) -> str:
            return f"{self.grid.place(row)}, column {name!r}"

        return read_numbers(self.column(name), place, self.decimal, self.grid.typed, counts=counts, of_table=False)

    def weights(self, name: str | None) -> np.ndarray:
        """Return a column of weights, none of which may be blank or negative, or ones if no column is named."""
        weights = self.numbers(name, counts=False) if name else np.ones(len(self))
        if (wrong := ~(np.isfinite(weights) & (weights >= 0))).any():
            raise InputError(f"{self.grid.place(int(wrong.argmax()))}: {name!r} is blank or negative. Fix it.")
        return weights

    def take(self, rows: np.ndarray) -> "Records":
        columns = {name: in_use(Coded(codes[rows], labels)) for name, (codes, labels) in self.columns.items()}
        return Records(
            columns, Grid(self.grid.name, [], self.grid.lines[rows], self.grid.names, self.grid.typed), self.decimal
        )


def read_records(source: Source, files: Files, place: str, names: Collection[str], comments: bool = False) -> Records:
    """Read one or more files. A column that matches one of `names` apart from case or spacing takes that name."""
    if isinstance(source.file, list) and source.file:
        parts = [source.model_copy(update={"file": file}) for file in source.file]
        return _stacked([read_records(part, files, place, names, comments) for part in parts])
    known = {folded_name(name): name for name in names}
    grid = read_grid(source.file, source, files, place, comments)
    # A file with comments has no title, so its first row is the header.
    sheet = as_sheet(grid, source, lambda name: comments or folded_name(name) in known, multirow_header=False)
    named = [column for column, column_names in enumerate(sheet.names) if column_names]
    body = without_prose(sheet)
    for column in range(max(named, default=0) + 1, len(body.columns)):
        if (overflowing := body.columns[column].codes >= 0).any():
            raise InputError(
                f"{body.place(int(np.argmax(overflowing)))}: the row has more cells than the header. "
                "Put quotes around any value that holds the delimiter."
            )
    titles = [sheet.title(column) for column in named]
    columns: dict[str, Coded] = {}
    for column, title in zip(named, titles, strict=True):
        name = known.get(folded_name(title), title)
        name = title if name in titles else name
        if name in columns:
            raise InputError(f"{body.name}: two columns are named {title!r}. Rename or remove one.")
        columns[name] = in_use(body.columns[column])
    return Records(columns, Grid(body.name, [], body.lines, body.names, body.typed), source.decimal)


def _stacked(parts: list[Records]) -> Records:
    first = parts[0]
    for part in (part for part in parts if part.columns.keys() != first.columns.keys()):
        raise InputError(
            f"{part.grid.name} and {first.grid.name} differ in the columns "
            f"{listed(sorted(part.columns.keys() ^ first.columns.keys()))}. Give files of one layout."
        )
    columns = {name: end_to_end([part.columns[name] for part in parts]) for name in first.columns}
    name, lines = " or ".join(part.grid.name for part in parts), np.concatenate([part.grid.lines for part in parts])
    return replace(first, columns=columns, grid=replace(first.grid, name=name, lines=lines))


def wanted_rows(records: Records, rows: Rows) -> np.ndarray:
    """Return a mask of the records that pass `select` and `exclude`."""
    wanted = np.ones(len(records), bool)
    for filters, keep in ((rows.select, True), (rows.exclude, False)):
        for name, labels in filters.items():
            wanted &= label_filter_mask(records.column(name), labels, keep, f"{records.grid.name}: column {name!r}")
    return wanted


def in_natural_order(values: Coded) -> Coded:
    """Return the same values, recoded so that their labels are in natural sort order."""
    if all(label.isascii() and label.isdigit() and len(label) < 19 for label in values.labels):
        order = sorted(range(len(values.labels)), key=lambda index: (int(values.labels[index]), values.labels[index]))
    else:
        order = sorted(range(len(values.labels)), key=lambda index: natural(values.labels[index]))
    return Coded(values.through(np.argsort(order), -1), tuple(values.labels[index] for index in order))


def as_series(name: str, values: Coded) -> pl.Series:
    """Convert a column to numbers if that loses nothing, such as a code's leading zero. Otherwise keep it as text."""
    text = pl.Series([*values.labels, None], dtype=pl.String)
    rows = np.where(values.codes < 0, len(values.labels), values.codes)
    if values.labels:
        plain = text.str.replace(r"\.0+$", "")
        for dtype in (pl.Int64, pl.Float64):
            numbers = plain.cast(dtype, strict=False)
            if (numbers.cast(pl.String).str.strip_suffix(".0") == plain).sum() == len(values.labels):
                return numbers.gather(rows).alias(name)
    return labelled(name, *in_natural_order(values))


def with_one_decimal_mark(records: Records) -> Records:
    """Use a decimal comma for the whole file if any one column clearly has it."""
    if records.decimal is None and not records.grid.typed:
        columns = [
            labels
            for _, labels in records.columns.values()
            if any("," in label for label in labels[:_LABELS_INSPECTED])
        ]
        if any(all(map(is_number, labels)) and any(map(_DECIMAL_COMMA.fullmatch, labels)) for labels in columns):
            return replace(records, decimal=",")
    return records


def with_plain_numbers(records: Records, name: str) -> Coded:
    """Return a column with its decimal commas and thousands separators normalised, if it holds only numbers."""
    values = records.columns[name]
    has_separators = records.decimal == "," or any(_HAS_SEPARATORS.fullmatch(label) for label in values.labels)
    # Digits alone may be a code, whose leading zeros must stay.
    if not has_separators or all(map(str.isdigit, values.labels)) or not all(map(is_number, values.labels)):
        return values
    numbers = np.zeros(len(values.labels) + 1)
    numbers[values.codes] = records.numbers(name, counts=False)
    return Coded(values.codes, tuple(str(number).removesuffix(".0") for number in numbers[:-1]))


def row_order(columns: Sequence[np.ndarray], length: int) -> np.ndarray:
    """Return the indices that sort the rows by `columns`, the first of which is the primary key."""
    return np.lexsort(list(reversed(columns))) if columns else np.arange(length)
