"""Reads a table file of any format, detected from its content, as a grid of trimmed text."""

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
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from popsmith.model.columns import Coded, coded
from popsmith.model.errors import InputError, suggest
from popsmith.read.files.cubes import Nesting, parse_cube, stated_encoding
from popsmith.read.files.finding import Files, line_chunks, over_limit
from popsmith.read.files.plain import NotPlainError, plain_columns
from popsmith.read.files.workbooks import checked_workbook
from popsmith.read.spec import Source

HEAD_LINES = 300
_SHORT_TEXT = 1 << 16
"""Text of up to this many characters is left to the csv module, as Polars would save little."""

_HEAD_CHARACTERS, _MIN_LINES_FOR_POLARS = 1 << 20, 100
_DELIMITERS = "\t;,|"
_QUOTED_CELL = re.compile(rf'(?<![^{_DELIMITERS}\n])"(?:[^"]|"")*+"(?![^{_DELIMITERS}\n])')
_TRIMMABLE = re.compile(r'[\s\u200b\ufeff"]')
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Grid:
    """A file's cells as coded columns of text, with each row's line number. A blank cell has code -1.

    `names` is set when the format stores column names, as Parquet does. In a `typed` grid, numbers were stored as
    numbers, so a point in them is a decimal point. `nestings` has, by column name, what a cube says about its labels.
    """

    name: str
    columns: list[Coded]
    lines: np.ndarray
    names: list[str] | None = None
    typed: bool = False
    nestings: dict[str, Nesting] = field(default_factory=dict)

    def row(self, index: int | np.integer) -> list[str]:
        return [labels[codes[index]] if codes[index] >= 0 else "" for codes, labels in self.columns]

    def take(self, rows: Any) -> "Grid":
        rows = slice_if_contiguous(rows)
        columns = [Coded(codes[rows], labels) for codes, labels in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])

    def place(self, index: int) -> str:
        return f"{self.name}, {'line' if self.names is None else 'row'} {self.lines[index]}"


def slice_if_contiguous(rows: Any) -> Any:
    """Turn a mask of consecutive rows into a slice, which indexes without copying. Return anything else as it is."""
    if isinstance(rows, np.ndarray) and rows.dtype == bool and len(rows):
        first, count = int(rows.argmax()), int(np.count_nonzero(rows))
        return slice(first, first + count) if rows[first : first + count].all() else rows
    return rows


def relabelled(values: Coded, labels: Iterable[str | None]) -> Coded:
    """Replace each label by the corresponding one in `labels`. Equal labels merge, and None or '' becomes blank."""
    code_of: dict[str, int] = {}
    new_codes = [code_of.setdefault(label, len(code_of)) if label else -1 for label in labels]
    # If only the last labels are dropped, and no row has them, the codes are unchanged and need no copy.
    codes_unchanged = new_codes[: len(code_of)] == list(range(len(code_of))) and values.codes.dtype == np.int32
    if codes_unchanged and (len(code_of) == len(new_codes) or values.codes.max(initial=-1) < len(code_of)):
        return Coded(values.codes, tuple(code_of))
    return Coded(np.array([*new_codes, -1], np.int32)[values.codes], tuple(code_of))


def without_consecutive_repeats(codes: np.ndarray) -> np.ndarray:
    """Drop each code that repeats the one before it, as nearly all of a long table's zone codes do."""
    return np.append(codes[:1], codes[1:][codes[1:] != codes[:-1]])


def in_use(values: Coded) -> Coded:
    """Return the same values without the labels that no row uses."""
    used = np.zeros(len(values.labels) + 1, bool)
    used[values.codes[: 1 << 12]] = True
    unseen = np.flatnonzero(~used[:-1])
    if len(unseen) and values.codes.max(initial=-1) >= unseen[0]:
        used[values.codes] = True
    if used[:-1].all() and "" not in values.labels and len(set(values.labels)) == len(values.labels):
        return values
    return relabelled(values, (label if is_used else None for label, is_used in zip(values.labels, used, strict=False)))


def _trimmed(values: Coded) -> Coded:
    """Strip spaces from labels, and unwrap ="01001", which is how spreadsheets keep a code's leading zeros."""
    if all(values.labels) and values.codes.dtype == np.int32 and not _TRIMMABLE.search("".join(values.labels)):
        return values
    labels = (label.strip().strip("\u200b\ufeff") for label in values.labels)
    return relabelled(values, (text[2:-1] if text[:2] == '="' and text[-1] == '"' else text for text in labels))


def read_grid(file: Any, source: Source, files: Files, place: str, comments: bool = False) -> Grid:
    """Read `file`, which is a file name or a data frame. `place` names the key that gave it, for messages."""
    if isinstance(file, str) and file in files.shared_grids:
        keys = source.sheet, source.member, source.encoding, source.delimiter, source.split, comments
        if (last := files.shared_grids[file]) is None or last[0] != keys:
            last = files.shared_grids[file] = keys, _whole_grid(file, source, files, place, comments)
        grid = last[1]
    else:
        grid = _whole_grid(file, source, files, place, comments)
    return with_cells_cut(grid, source.cut_at) if source.cut_at else grid


def with_cells_cut(grid: Grid, mark: str) -> Grid:
    """Keep only what comes before `mark` in each cell and column name, as the code does in 'LU: Luxembourg'."""
    columns = [
        relabelled(values, (label.partition(mark)[0].strip() for label in values.labels)) for values in grid.columns
    ]
    return replace(grid, columns=columns, names=grid.names and [name.partition(mark)[0].strip() for name in grid.names])


def _whole_grid(file: Any, source: Source, files: Files, place: str, comments: bool) -> Grid:
    if not isinstance(file, str | os.PathLike):
        frame = as_polars(file, place)
        if hasattr(file, "reset_index") and not any(file.index.names) and file.index.dtype.kind not in "iu":
            files.notes.append(f"{place}: the frame's index has no name, so is not read. To use it, call rename_axis.")
        return _from_frame(place, frame)
    name = os.fspath(file)
    if not (source.encoding or source.member or source.split or comments) and files.is_large(name):
        with suppress(NotPlainError):
            return _from_chunks(name, files.chunks(name), source.delimiter, files)
    data = files.unpacked(name, source.member)
    if data[:4] == b"PAR1":
        return _from_parquet(name, data, files)
    if data[:4] in _WORKBOOK_SIGNATURES:
        return _from_workbook(name, data, source.sheet, files)
    text = files.decoded(name, data, source.encoding, stated_encoding(data))
    del data
    if (cube := parse_cube(name, text, files.limits.cells)) is not None:
        return replace(_from_frame(name, cube.frame), nestings=cube.nestings)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if comments and "#" in text:
        text = re.sub(r'("[^"\n]*")|#.*', lambda match: match[1] or "", text)
    if re.match(r"\s*```", text):
        text = re.sub(r"(?m)^```\w*$", "", text)
    grid = _from_text(name, text, source.delimiter, files)
    return _with_first_column_split(grid, source.split) if source.split and grid.columns else grid


def _with_first_column_split(grid: Grid, separator: str) -> Grid:
    """Split the first column into several at `separator`, as Eurostat's files need.

    Its name ends with a backslash and a description of the other columns, which is dropped.
    """
    first = grid.columns[0]
    split_labels = [label.partition("\\")[0].split(separator) for label in first.labels]
    width = min(max(map(len, split_labels), default=1), HEAD_LINES)
    columns = [
        relabelled(first, (parts[index].strip() if index < len(parts) else None for parts in split_labels))
        for index in range(width)
    ]
    return replace(grid, columns=[*columns, *grid.columns[1:]])


def _check_cells(name: str, cells: int, files: Files) -> None:
    if cells > files.limits.cells:
        raise over_limit(f"{name} has {cells:,} cells", "cells", files.limits.cells)


def as_polars(frame: Any, place: str) -> pl.DataFrame:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy().collect()
    if hasattr(frame, "reset_index") and hasattr(frame, "to_frame"):
        # A pandas Series, as groupby gives. Its name may be that of a level of its index.
        frame = frame.to_frame("count" if frame.name in (None, *frame.index.names) else frame.name)
    if not hasattr(frame, "reset_index") or not hasattr(frame, "columns"):
        raise InputError(f"{place}: 'file' must be a file's name, or in code a Polars or pandas frame. Give one.")
    names = [" / ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{place}: two columns are named {repeated[0]!r}. Rename or remove one.")
    levels = enumerate(frame.index.names if any(frame.index.names) else ())
    columns = {str(name or f"level_{index}"): frame.index.get_level_values(index).to_series() for index, name in levels}
    columns |= {name: frame.iloc[:, index] for index, name in enumerate(names)}
    return pl.DataFrame([_from_pandas(name, column, place) for name, column in columns.items()])


def _from_pandas(name: str, column: Any, place: str) -> pl.Series:
    """Convert a pandas column by way of a list, so that pandas users do not need pyarrow."""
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
    """Return a workbook's visible sheets of more than one column, or an empty list for any other file."""
    import fastexcel

    data = files.unpacked(name)
    with suppress(fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error):  # read_grid reports the error
        if data[:4] in _WORKBOOK_SIGNATURES:
            workbook = fastexcel.read_excel(checked_workbook(name, data)[0])
            sheets = (workbook.load_sheet(title, header_row=None, n_rows=HEAD_LINES) for title in workbook.sheet_names)
            return [sheet.name for sheet in sheets if sheet.width > 1 and sheet.visible == "visible"]
    return []


def _from_workbook(name: str, data: bytes, sheet: str | None, files: Files) -> Grid:
    import fastexcel

    try:
        data, has_point_thousands = checked_workbook(name, data)
        workbook = fastexcel.read_excel(data)
        if sheet is not None and sheet not in workbook.sheet_names:
            raise InputError(f"{name}: there is no sheet {sheet!r}. {suggest(sheet, workbook.sheet_names)}")
        for title in [sheet] if sheet else workbook.sheet_names:
            cells = workbook.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
            # A cover sheet has a single column of text.
            if cells.width > 1 and (sheet or cells.visible == "visible"):
                break
        if not sheet and cells.visible != "visible":
            raise InputError(f"{name}: no visible sheet holds a table. To read a hidden one, name it with 'sheet'.")
        _check_cells(name, cells.height * cells.width, files)
        if sheet is None and len(workbook.sheet_names) > 1:
            files.notes.append(f"{name} has several sheets, and {title!r} was read. For another, set 'sheet'.")
        return replace(_from_frame(name, cells.to_polars()), names=None, typed=not has_point_thousands)
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{name}: the workbook cannot be read ({cause}). Save it again as xlsx or CSV.") from None


def _without_quoted_text(line: str) -> str:
    return re.sub(r'"[^"]*"', "", line) if '"' in line else line


def _delimiter_of(head: list[str]) -> str:
    """Return the delimiter that splits the most lines into the same number of cells."""
    unquoted = list(map(_without_quoted_text, _QUOTED_CELL.sub("", "\n".join(head)).split("\n")))

    def consistent_lines(delimiter: str) -> int:
        widths = Counter([line.count(delimiter) for line in unquoted])
        return max((lines for width, lines in widths.items() if width), default=0)

    return max(_DELIMITERS, key=consistent_lines)


def _from_text(name: str, text: str, delimiter: str | None, files: Files) -> Grid:
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    head = _head(text)
    delimiter = delimiter or _delimiter_of(head)
    with suppress(NotPlainError):
        if len(text) > _SHORT_TEXT:
            return _from_plain(name, head, line_chunks(io.BytesIO(text.encode(errors="replace"))), delimiter, files)
    _check_cells(name, text.count(delimiter) + text.count("\n") + 1, files)
    try:
        return _from_rows(name, text, delimiter, files, strict=True)
    except csv.Error:
        return _from_rows(name, text, delimiter, files, strict=False)


def _head(text: str) -> list[str]:
    return text[:_HEAD_CHARACTERS].split("\n")[:HEAD_LINES]


def _from_chunks(name: str, chunks: Iterator[bytes], delimiter: str | None, files: Files) -> Grid:
    """Read a large file in chunks, or raise NotPlainError if it is not plain delimited text.

    A file that begins with a word is in none of the other text formats, or else has quotation marks.
    """
    first = next(chunks, b"").removeprefix(codecs.BOM_UTF8)
    if not re.match(rb"(?!sep=)\w", first) or b'"' in first:
        raise NotPlainError
    head = _head(first[:_HEAD_CHARACTERS].decode(errors="replace"))
    return _from_plain(name, head, chain([first], chunks), delimiter or _delimiter_of(head), files)


def _from_plain(name: str, head: list[str], chunks: Iterable[bytes], delimiter: str, files: Files) -> Grid:
    """Read delimited text with Polars, or raise NotPlainError."""
    if len(head) < _MIN_LINES_FOR_POLARS or not delimiter.isascii() or not head[0]:
        raise NotPlainError
    width = max(_without_quoted_text(line).count(delimiter) for line in head) + 1
    columns = plain_columns(chunks, delimiter, width, lambda cells: _check_cells(name, cells, files))
    return Grid(name, list(map(_trimmed, columns)), np.arange(1, len(columns[0].codes) + 1, dtype=np.int32))


def _from_rows(name: str, text: str, delimiter: str, files: Files, strict: bool) -> Grid:
    """Read delimited text with Python's csv module, which handles any quotes and can say where a fault is."""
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
