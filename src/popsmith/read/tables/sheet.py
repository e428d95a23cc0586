"""Finds a grid's header, drops the titles above it, and names each column."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from popsmith.model.bands import parse_band
from popsmith.model.errors import InputError, suggest
from popsmith.read.files.grid import HEAD_LINES, Grid
from popsmith.read.spec import Source
from popsmith.read.tables.numbers import is_number, is_suppressed
from popsmith.read.words import folded_name

JOIN = " / "
_MAX_HEADER_ROWS = 12


@dataclass(frozen=True)
class Sheet:
    """The rows below a grid's header, with the names of its columns.

    `names` lists each column's names: its header rows joined, and then each row by itself. An unnamed column has none.
    `after_gap` marks the rows that follow an empty row.
    """

    body: Grid
    names: list[list[str]]
    after_gap: np.ndarray

    def title(self, column: int) -> str:
        return self.names[column][0] if self.names[column] else f"column {column + 1}"

    def find(self, name: str) -> int | None:
        """Return the index of the column with this name, or None. An exact match is preferred to a normalised one."""
        for normalise in (str, folded_name):
            found = [
                c
                for c, column_names in enumerate(self.names)
                if normalise(name) in map(normalise, [*column_names, f"column {c + 1}"])
            ]
            if len(found) > 1:
                raise InputError(
                    f"{self.body.name}: {len(found)} columns are named {name!r}. "
                    f"Name the one you mean by its place, such as 'column {found[0] + 1}'."
                )
            if found:
                return found[0]
        return None

    def require(self, name: str) -> int:
        if (column := self.find(name)) is None:
            known = [name for column_names in self.names for name in column_names]
            raise InputError(f"{self.body.name}: there is no column {name!r}. {suggest(name, known)}")
        return column

    def filled(self) -> list[int]:
        """Return the columns that have a name or any content."""
        return [c for c, (codes, _) in enumerate(self.body.columns) if self.names[c] or (codes >= 0).any()]


def as_sheet(grid: Grid, source: Source, is_expected: Callable[[str], bool], multirow_header: bool = True) -> Sheet:
    """Split a grid into its header and its body.

    `is_expected` says whether the project looks for a column of a given name, which is the best sign of the header.
    `multirow_header` allows a header of several rows.
    """
    blank = np.ones(len(grid.lines), bool)
    for codes, _ in grid.columns:
        blank &= codes < 0
    wanted = ~blank & _in_line_ranges(grid, source.lines)
    if grid.names is not None:
        return Sheet(grid.take(wanted), [[name] if name else [] for name in grid.names], np.zeros(wanted.sum(), bool))
    if blank.all():
        raise InputError(f"{grid.name}: the file is empty. It needs a header row and rows of data.")
    if source.header is not None:
        header = [int(row) for row in np.flatnonzero(np.isin(grid.lines, source.header))]
        if not header or len(header) < len(source.header):
            raise InputError(f"{grid.name}: it has no line {source.header}. Fix the key 'header'.")
    else:
        header = _header_rows(grid, np.flatnonzero(~blank)[:HEAD_LINES], is_expected, multirow_header)
    wanted[: header[-1] + 1] = False
    repeats = wanted.copy()
    for codes, _ in grid.columns:
        repeats &= codes == codes[header[-1]]
    wanted &= ~repeats
    names = _column_names([grid.row(row) for row in header])
    return Sheet(grid.take(wanted), names, np.roll(blank, 1)[wanted])


def _in_line_ranges(grid: Grid, ranges: list[str] | None) -> np.ndarray:
    wanted = np.full(len(grid.lines), ranges is None)
    for text in ranges or []:
        if (band := parse_band(text)) is None:
            raise InputError(f"{grid.name}: lines = {text!r} is not a range. Write it like '8-99'.")
        wanted |= (grid.lines >= band.low) & (grid.lines <= band.high)
    return wanted


def _extent(row: list[str]) -> int:
    """Return the length of a row without its trailing blank cells."""
    return next(column for column in range(len(row), 0, -1) if row[column - 1])


def _header_rows(grid: Grid, filled_rows: np.ndarray, is_expected: Callable[[str], bool], multirow: bool) -> list[int]:
    """Guess which of the `filled_rows` make up the header."""
    rows = [grid.row(index) for index in filled_rows]
    # Counts come last in a row, so searching it backwards finds a number soonest.
    extents = Counter(_extent(row) for row in rows if any(map(is_number, row[::-1]))) or Counter(map(_extent, rows))
    width = max(extents, key=lambda extent: (extents[extent], extent))

    def is_wide(row: list[str]) -> bool:
        return _extent(row) >= width - 1 and sum(map(bool, row)) >= max(min(2, width), width // 2)

    wide = [index for index, row in enumerate(rows) if is_wide(row) and not row[0].startswith("#")] or [0]
    expected_counts = [sum(map(is_expected, filter(None, rows[index]))) for index in wide[:12]]
    if any(expected_counts):
        first = last = next(index for index, found in zip(wide, expected_counts, strict=False) if found)
    else:
        # A line such as "date, 2020" above a narrow table is set off from it by an empty line.
        first = last = next(
            (index for index in wide if index + 1 < len(rows) and filled_rows[index + 1] == filled_rows[index] + 1),
            wide[0],
        )
    while (
        multirow
        and last + 2 < len(rows)
        and last - first < _MAX_HEADER_ROWS
        and _continues_header(rows[last + 1], rows[last + 2 :], is_expected)
    ):
        last += 1
    while (
        multirow and first > 0 and filled_rows[first - 1] == filled_rows[first] - 1 and _spans_columns(rows[first - 1])
    ):
        first -= 1
    return [int(row) for row in filled_rows[first : last + 1]]


def _spans_columns(row: list[str]) -> bool:
    return sum(map(bool, row[1:])) >= 2 and not row[0].startswith("#")


def _continues_header(row: list[str], below: list[list[str]], is_expected: Callable[[str], bool]) -> bool:
    """Return whether `row` names columns rather than holds data. A row of data with one bad count must not pass."""
    if (
        any("!!" in cell for cell in row)
        and not any("!!" in cell for cell in below[0])
        and not any(map(is_number, row))
    ):
        return True  # the US Census Bureau's row of labels, which may stand above nothing but hidden counts
    columns = list(zip(*below, strict=True))
    numeric = [c for c, cells in enumerate(columns) if sum(map(is_number, cells)) > len(cells) / 2]
    with_text = [c for c in numeric if row[c] and not is_number(row[c]) and not is_suppressed(row[c])]
    if numeric and not any(row[c] for c in numeric) and all(map(is_expected, filter(None, row))):
        return True  # pandas puts the name of the row labels on a line of its own
    if any(cell and cell in columns[c] for c, cell in enumerate(row) if c not in numeric or is_number(cell)):
        return False
    recurring = any(len(set(cells)) <= len(cells) / 2 for c, cells in enumerate(columns) if c not in numeric and row[c])
    if len(with_text) >= 2 and len(with_text) > len(numeric) / 2:
        return True
    return bool(with_text) and (recurring or any(is_expected(row[c]) for c in with_text))


def with_merged_cells_repeated(rows: list[list[str]]) -> list[list[str]]:
    """Return a header's rows, with each merged cell of an upper row repeated in the columns that it spans."""
    spread = [list(row) for row in rows]
    for depth, row in enumerate(spread[:-1]):
        for column in range(1, len(row)):
            named_below = any(below[column] for below in rows[depth + 1 :])
            if not row[column] and named_below and not any(above[column] for above in rows[:depth]):
                row[column] = row[column - 1]
    return spread


def _column_names(rows: list[list[str]]) -> list[list[str]]:
    names, spread = [], with_merged_cells_repeated(rows)
    for cells, original_cells in zip(zip(*spread, strict=True), zip(*rows, strict=True), strict=True):
        parts = [" ".join(name.split()) for name in (JOIN.join(filter(None, cells)), *reversed(original_cells))]
        names.append(list(dict.fromkeys(filter(None, parts))))
    return names
