"""Any table file, told by its content, as a grid of trimmed text."""

import codecs
import csv
import io
import os
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from popsmith.model.columns import Coded, coded
from popsmith.model.errors import InputError, suggest
from popsmith.read.files.cubes import cube_of
from popsmith.read.files.finding import Files, in_pieces, over_limit
from popsmith.read.files.plain import NotPlainError, plain_columns
from popsmith.read.files.workbooks import checked_workbook
from popsmith.read.spec import Source

HEAD = 300
_SHORT_TEXT = 1 << 16
"""Python reads so many letters sooner than it could load the kernel that reads longer files."""

_HEAD_LETTERS = 1 << 20
_DELIMITERS = "\t;,|"
_TRIMMABLE = re.compile(r'[\s\u200b\ufeff"]')
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Grid:
    """A blank cell has code -1. `names` are there when the file has column names of its own, as Parquet does.

    In a `typed` grid numbers were stored as numbers, so a point in them is a decimal point.
    """

    name: str
    columns: list[Coded]
    lines: np.ndarray
    names: list[str] | None = None
    typed: bool = False

    def row(self, index: int | np.integer) -> list[str]:
        return [labels[codes[index]] if codes[index] >= 0 else "" for codes, labels in self.columns]

    def take(self, rows: Any) -> "Grid":
        rows = as_run(rows)
        columns = [Coded(codes[rows], labels) for codes, labels in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])

    def place(self, index: int) -> str:
        return f"{self.name}, {'line' if self.names is None else 'row'} {self.lines[index]}"


def as_run(rows: Any) -> Any:
    """A mask that marks one unbroken run as a slice, which copies nothing."""
    if isinstance(rows, np.ndarray) and rows.dtype == bool and len(rows):
        first, count = int(rows.argmax()), int(np.count_nonzero(rows))
        return slice(first, first + count) if rows[first : first + count].all() else rows
    return rows


def relabelled(values: Coded, labels: Iterable[str | None]) -> Coded:
    """Each label replaced by its counterpart; equal ones merge, and None or '' is blank."""
    place: dict[str, int] = {}
    new = [place.setdefault(label, len(place)) if label else -1 for label in labels]
    # Where only the last labels go, and no row has them, a large column is spared a copy.
    same = new[: len(place)] == list(range(len(place))) and values.codes.dtype == np.int32
    if same and (len(place) == len(new) or values.codes.max(initial=-1) < len(place)):
        return Coded(values.codes, tuple(place))
    return Coded(np.array([*new, -1], np.int32)[values.codes], tuple(place))


def thinned(codes: np.ndarray) -> np.ndarray:
    """Without those that repeat the one before, as a long table's zones nearly all do."""
    return np.append(codes[:1], codes[1:][codes[1:] != codes[:-1]])


def in_use(values: Coded) -> Coded:
    used = np.zeros(len(values.labels) + 1, bool)
    used[values.codes[: 1 << 12]] = True
    unseen = np.flatnonzero(~used[:-1])
    if len(unseen) and values.codes.max(initial=-1) >= unseen[0]:
        used[values.codes] = True
    if used[:-1].all() and "" not in values.labels and len(set(values.labels)) == len(values.labels):
        return values
    return relabelled(values, (label if is_used else None for label, is_used in zip(values.labels, used, strict=False)))


def _trimmed(values: Coded) -> Coded:
    """Spreadsheets keep the zeros of a code by writing it as ="01001", which is undone too."""
    if all(values.labels) and values.codes.dtype == np.int32 and not _TRIMMABLE.search("".join(values.labels)):
        return values
    labels = (label.strip().strip("\u200b\ufeff") for label in values.labels)
    return relabelled(values, (text[2:-1] if text[:2] == '="' and text[-1] == '"' else text for text in labels))


def read_grid(file: Any, source: Source, files: Files, place: str, comments: bool = False) -> Grid:
    """`file` is a name or a frame; `place` names the key that gave it."""
    if not isinstance(file, str | os.PathLike):
        return _from_frame(place, as_polars(file, place))
    name = os.fspath(file)
    if not (source.encoding or source.member or source.split or comments) and files.is_large(name):
        with suppress(NotPlainError):
            return _from_pieces(name, files.pieces(name), source.delimiter, files)
    data = files.unpacked(name, source.member)
    if data[:4] == b"PAR1":
        return _from_parquet(name, data, files)
    if data[:4] in _WORKBOOK_MARKS:
        return _from_workbook(name, data, source.sheet, files)
    text = files.decoded(name, data, source.encoding)
    del data
    if (cube := cube_of(name, text, files.limits.cells)) is not None:
        return _from_frame(name, cube)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if comments and "#" in text:
        text = re.sub(r'("[^"\n]*")|#.*', lambda match: match[1] or "", text)
    if re.match(r"\s*```", text):
        text = re.sub(r"(?m)^```\w*$", "", text)
    grid = _from_text(name, text, source.delimiter, files)
    return _with_first_split(grid, source.split) if source.split and grid.columns else grid


def _with_first_split(grid: Grid, mark: str) -> Grid:
    """Eurostat's first column holds several, and its name ends in what the other columns are, after a backslash."""
    first = grid.columns[0]
    pieces = [label.partition("\\")[0].split(mark) for label in first.labels]
    width = min(max(map(len, pieces), default=1), HEAD)
    columns = [relabelled(first, (own[at].strip() if at < len(own) else None for own in pieces)) for at in range(width)]
    return replace(grid, columns=[*columns, *grid.columns[1:]])


def _check_cells(name: str, cells: int, files: Files) -> None:
    if cells > files.limits.cells:
        raise over_limit(f"{name} has {cells:,} cells", "cells", files.limits.cells)


def as_polars(frame: Any, place: str) -> pl.DataFrame:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy().collect()
    if not hasattr(frame, "reset_index") or not hasattr(frame, "columns"):
        raise InputError(f"{place}: 'file' must be a file's name, or in code a Polars or pandas frame. Give one.")
    names = [" / ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{place}: two columns are named {repeated[0]!r}. Rename or remove one.")
    levels = enumerate(frame.index.names if any(frame.index.names) else ())
    columns = {str(name or f"level_{at}"): frame.index.get_level_values(at).to_series() for at, name in levels}
    columns |= {name: frame.iloc[:, at] for at, name in enumerate(names)}
    return pl.DataFrame([_from_pandas(name, column, place) for name, column in columns.items()])


def _from_pandas(name: str, column: Any, place: str) -> pl.Series:
    """Going through a list spares pandas users the need for pyarrow."""
    values = column.astype(object).where(column.notna().to_numpy(), None).tolist()
    if hasattr(next(filter(None, values), None), "closed_left"):
        values = [value and str(value) for value in values]
    try:
        return pl.Series(name, values, strict=False)
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
        raise InputError(f"{place}: column {name!r} holds neither text nor numbers. Convert or remove it.") from None


def _from_frame(name: str, frame: pl.DataFrame) -> Grid:
    columns = []
    for series in frame:
        if series.dtype.is_float():
            series = series.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
        try:
            columns.append(_trimmed(coded(series)))
        except pl.exceptions.PolarsError:
            raise InputError(f"{name}: column {series.name!r} holds neither text nor numbers. Remove it.") from None
    return Grid(name, columns, np.arange(1, frame.height + 1), [c.strip() for c in frame.columns], typed=True)


def _from_parquet(name: str, data: bytes, files: Files) -> Grid:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        _check_cells(name, scan.select(pl.len()).collect().item() * scan.collect_schema().len(), files)
        return _from_frame(name, pl.read_parquet(io.BytesIO(data)))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{name}: the Parquet file is damaged ({error}). Write it again.") from None


def table_sheets(name: str, files: Files) -> list[str]:
    """A workbook's visible sheets of more than one column; nothing for any other file."""
    import fastexcel

    data = files.unpacked(name)
    with suppress(fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error):  # reading it will name the fault
        if data[:4] in _WORKBOOK_MARKS:
            book = fastexcel.read_excel(checked_workbook(name, data)[0])
            sheets = (book.load_sheet(own, header_row=None, n_rows=HEAD) for own in book.sheet_names)
            return [own.name for own in sheets if own.width > 1 and own.visible == "visible"]
    return []


def _from_workbook(name: str, data: bytes, sheet: str | None, files: Files) -> Grid:
    import fastexcel

    try:
        data, pointed = checked_workbook(name, data)
        book = fastexcel.read_excel(data)
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"{name}: there is no sheet {sheet!r}. {suggest(sheet, book.sheet_names)}")
        for title in [sheet] if sheet else book.sheet_names:
            cells = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
            # A cover sheet has a single column of text.
            if cells.width > 1 and (sheet or cells.visible == "visible"):
                break
        if not sheet and cells.visible != "visible":
            raise InputError(f"{name}: no visible sheet holds a table. To read a hidden one, name it with 'sheet'.")
        _check_cells(name, cells.height * cells.width, files)
        if sheet is None and len(book.sheet_names) > 1:
            files.notes.append(f"{name} has several sheets, and {title!r} was read. For another, set 'sheet'.")
        return replace(_from_frame(name, cells.to_polars()), names=None, typed=not pointed)
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{name}: the workbook cannot be read ({cause}). Save it again as xlsx or CSV.") from None


def _delimiter_of(head: list[str]) -> str:
    unquoted = [re.sub(r'"[^"]*"', "", line) if '"' in line else line for line in head]

    def evenness(delimiter: str) -> int:
        widths = Counter([line.count(delimiter) for line in unquoted])
        return max((lines for width, lines in widths.items() if width), default=0)

    return max(_DELIMITERS, key=evenness)


def _from_text(name: str, text: str, delimiter: str | None, files: Files) -> Grid:
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    head = _head(text)
    delimiter = delimiter or _delimiter_of(head)
    with suppress(NotPlainError):
        if '"' not in text and len(text) > _SHORT_TEXT:
            return _from_plain(name, head, in_pieces(io.BytesIO(text.encode(errors="replace"))), delimiter, files)
    _check_cells(name, text.count(delimiter) + text.count("\n") + 1, files)
    try:
        return _from_rows(name, text, delimiter, files, strict=True)
    except csv.Error:
        return _from_rows(name, text, delimiter, files, strict=False)


def _head(text: str) -> list[str]:
    return text[:_HEAD_LETTERS].split("\n")[:HEAD]


def _from_pieces(name: str, pieces: Iterator[bytes], delimiter: str | None, files: Files) -> Grid:
    """A file that begins with a word is in none of the other formats of text, or else has quotation marks."""
    first = next(pieces, b"").removeprefix(codecs.BOM_UTF8)
    if not re.match(rb"(?!sep=)\w", first):
        raise NotPlainError
    head = _head(first[:_HEAD_LETTERS].decode(errors="replace"))
    return _from_plain(name, head, chain([first], pieces), delimiter or _delimiter_of(head), files)


def _from_plain(name: str, head: list[str], pieces: Iterable[bytes], delimiter: str, files: Files) -> Grid:
    if len(head) < HEAD or not delimiter.isascii() or not head[0]:
        raise NotPlainError
    width = max(line.count(delimiter) for line in head) + 1
    columns = plain_columns(pieces, delimiter, width, lambda cells: _check_cells(name, cells, files))
    return Grid(name, list(map(_trimmed, columns)), np.arange(1, len(columns[0].codes) + 1, dtype=np.int32))


def _from_rows(name: str, text: str, delimiter: str, files: Files, strict: bool) -> Grid:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
    labels: list[dict[str, int]] = []
    codes: list[list[int]] = []
    lines: list[int] = []
    line = 1
    try:
        for row in reader:
            if not strict and any("\n" in cell for cell in row):
                raise csv.Error
            if len(row) > len(codes):
                _check_cells(name, len(row) * text.count("\n"), files)
                labels += [{} for _ in range(len(row) - len(codes))]
                codes += [[-1] * len(lines) for _ in range(len(row) - len(codes))]
            row += [""] * (len(codes) - len(row))
            for cell, known, column in zip(row, labels, codes, strict=True):
                column.append(known.setdefault(cell, len(known)))
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            raise
        raise InputError(f"{name}, line {line}: a quotation mark is never closed. Close or remove it.") from None
    columns = [_trimmed(Coded(np.array(c, np.int32), tuple(known))) for c, known in zip(codes, labels, strict=True)]
    return Grid(name, columns, np.array(lines, np.int64))
