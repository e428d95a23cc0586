"""Splits a grid into blocks, each with its titles, its header and its rows of counts."""

import itertools
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from popsmith.read.drafting.general.figures import BLANK, DASH, MARK, NUMBER, TEXT, kinds_of
from popsmith.read.drafting.general.lexicon import meanings_in
from popsmith.read.drafting.general.names import year_in
from popsmith.read.files.grid import Grid
from popsmith.read.spec import Source
from popsmith.read.tables.sheet import Sheet, as_sheet, with_merged_cells_repeated

_MAX_HEADER_ROWS, _MAX_TITLE_ROWS = 12, 20


@dataclass(frozen=True, eq=False)
class Block:
    """A table as it stands in a file.

    `keys` say where in the file it is. `header` has a list of cells for each header row, with merged cells repeated.
    `kinds` has the kind of each cell of the body, by row and column.
    """

    path: Path
    keys: dict[str, Any]
    titles: tuple[str, ...]
    header: list[list[str]]
    sheet: Sheet
    kinds: np.ndarray

    @cached_property
    def name_counts(self) -> Counter[str]:
        """How many columns have each name, or stand under it."""
        above = zip(*self.header, strict=True)
        names = (
            {name.casefold() for name in (*own, *cells)} for own, cells in zip(self.sheet.names, above, strict=True)
        )
        return Counter(name for found in names for name in found)

    @property
    def source(self) -> str:
        return self.path.name + (f", sheet {self.keys['sheet']!r}" if "sheet" in self.keys else "")


def mostly_numbers(kinds: np.ndarray) -> np.ndarray:
    """Returns, for each column, whether its cells are more often numbers or marks than text."""
    numbers, marks, texts = (np.isin(kinds, wanted).sum(axis=0) for wanted in ([NUMBER], [DASH, MARK], [TEXT]))
    return (numbers > 0) & (numbers + marks >= texts)


def blocks_of(path: Path, keys: dict[str, Any], grid: Grid) -> list[Block]:
    """Returns the grid's tables of numbers, from top to bottom."""
    if not grid.columns or not len(grid.lines):
        return []
    kinds = np.array([kinds_of(column) for column in grid.columns]).T
    if grid.names is not None:
        sheet = as_sheet(grid, Source(), lambda _: False)
        return [Block(path, keys, (), [grid.names], sheet, kinds[(kinds != BLANK).any(axis=1)])]
    filled = (kinds != BLANK).sum(axis=1)
    numeric = mostly_numbers(kinds[(filled > 1) & (kinds == NUMBER).any(axis=1)])
    if not numeric.any():
        return []
    if numeric[1:].any():
        numeric[0] = False  # the first column holds codes
    is_data, is_heading = _row_roles(grid, kinds, numeric)
    data_rows, heading_rows = np.flatnonzero(is_data), np.flatnonzero(is_heading)
    # A block begins at each row of data that has a header between it and the row of data before it.
    headings_above = np.searchsorted(heading_rows, data_rows)
    starts = np.flatnonzero(np.diff(headings_above, prepend=0) > 0)
    spans = []
    for start in starts:
        top = data_rows[start - 1] + 1 if start else 0
        header = _header_above(grid, kinds, numeric, top, heading_rows[headings_above[start] - 1], data_rows[start])
        spans.append((top, header))
    spans = _without_page_headers(grid, spans, filled)
    blocks = []
    for (top, header), end in zip(spans, [*(top for top, _ in spans[1:]), len(filled)], strict=False):
        place = keys | {"header": [int(grid.lines[row]) for row in header]}
        if len(spans) > 1:
            place["lines"] = f"{grid.lines[header[-1] + 1]}-{grid.lines[end - 1]}"
        part = grid.take(slice(header[0], end))
        sheet = as_sheet(part, Source(header=place["header"]), lambda _: False)
        titles = tuple(filter(None, (" ".join(filter(None, grid.row(row))) for row in range(top, header[0]))))
        rows = np.searchsorted(grid.lines, sheet.body.lines)
        blocks.append(Block(path, place, titles[-_MAX_TITLE_ROWS:], _header_cells(grid, header), sheet, kinds[rows]))
    return [block for block in blocks if len(block.kinds)]


def _row_roles(grid: Grid, kinds: np.ndarray, numeric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns masks of the rows of data, and of the rows that name the columns of numbers."""
    cells, filled = kinds[:, numeric], (kinds != BLANK).sum(axis=1)
    numbers, texts, present = (cells == NUMBER).sum(axis=1), (cells == TEXT).sum(axis=1), (cells != BLANK).sum(axis=1)
    # Codes may be text in some rows, but they stand before the counts.
    is_heading = (2 * texts > present) | ((2 * texts == present) & (cells[:, -1] == TEXT))
    is_data = (numbers > 0) & ~is_heading & ((filled > 1) | (kinds.shape[1] == 1))
    is_wide = 2 * present >= np.median(present[numbers > 0])
    first = 0
    for first in np.flatnonzero(is_data)[:_MAX_TITLE_ROWS]:
        # Names such as M and F look like marks of suppression.
        for row in np.flatnonzero(((numbers == 0) & (present > 0) & is_wide)[:first]):
            names = {name for name, is_numeric in zip(grid.row(row), numeric, strict=True) if is_numeric and name}
            is_heading[row] |= not is_heading[:row].any() or (len(names) > 1 and all(map(str.isalpha, names)))
        has_header, row_cells = bool((is_heading & is_wide)[:first].any()), grid.row(first)
        if is_wide[first] and not _numbers_are_labels(row_cells, numeric, has_header):
            break
        # Under a full header, counts that happen to look like years are still counts.
        if has_header and row_cells[0] and _names_every_column(grid.row(first - 1), numeric):
            break
        # A line such as "date, 2021" among the titles is followed by an empty line.
        is_followed = first + 1 < len(filled) and (filled[first + 1] > 0 or present[first] > 1)
        is_data[first], is_heading[first] = (True, False) if has_header and not is_wide[first] else (False, is_followed)
        if is_data[first]:
            break
    # Below the first row of data, one bad cell does not make a header.
    repeats = _repeats_above(grid, first, np.flatnonzero(numeric))
    is_heading[first:] &= (texts[first:] > 1) | repeats[first:]
    repeats_numbers = is_data & _repeats_above(grid, first, np.arange(len(numeric)))
    return is_data & ~repeats_numbers, is_heading | repeats_numbers


def _names_every_column(row: list[str], numeric: np.ndarray) -> bool:
    names = [name for name, is_numeric in zip(row, numeric, strict=True) if is_numeric]
    return bool(row[0]) and all(names) and len(set(names)) == len(names) and not all(map(str.isdecimal, names))


def _repeats_above(grid: Grid, first_data: int, columns: np.ndarray) -> np.ndarray:
    """Returns a mask of the rows that, in these columns, repeat one from above the first row of data."""
    repeats = np.zeros(len(grid.lines), bool)
    for row in range(max(0, first_data - _MAX_HEADER_ROWS), first_data):
        repeats |= np.all([grid.columns[c].codes == grid.columns[c].codes[row] for c in columns[:20]], axis=0)
    return repeats


def _numbers_are_labels(row: list[str], numeric: np.ndarray, has_header: bool) -> bool:
    """Returns whether a row's numbers are years, ages, sizes, codes of zones or the numbers of the columns."""
    cells = [cell.strip("()") for cell, is_numeric in zip(row, numeric, strict=True) if is_numeric and cell]
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 5]
    has_no_label = not any(row[: int(numeric.argmax())])
    if not has_header and (
        has_no_label or (meanings_in(row[0]) - {"total", "link"} and not any(map(str.isdecimal, row[0])))
    ):
        return True
    if len(numbers) < 0.6 * len(cells):
        return False
    if all(year_in(str(number)) for number in numbers):
        return len(numbers) > 1 or has_no_label or not has_header
    steps = np.diff(numbers)
    counts_up = np.count_nonzero((steps == 1) | (steps == 5)) >= 0.6 * len(numbers) - 1 and min(numbers) < 10
    is_unlabelled = has_no_label or not has_header or row[0].strip("()") == "1"
    return bool(counts_up) and len(numbers) >= (3 if is_unlabelled else 8)


def _header_above(
    grid: Grid, kinds: np.ndarray, numeric: np.ndarray, top: int, last: int, first_data: int
) -> list[int]:
    """Returns the rows of the header whose last row of column names is `last`."""
    first_numeric, first = int(numeric.argmax()), last
    while first > top and last - first < _MAX_HEADER_ROWS and (kinds[first - 1, first_numeric:] != BLANK).any():
        if grid.row(first - 1)[0].startswith("#") and not grid.row(first)[0].startswith("#"):
            break
        first -= 1
    # The columns of labels may have their names on a line of their own, as pandas writes them.
    below = last + 1
    if below < first_data and (kinds[below, first_numeric:] == BLANK).all():
        names = [name for name in grid.row(below) if name]
        if names and all(meanings_in(name) & {"zone", "age", "sex"} and len(name.split()) < 2 for name in names):
            last = below
    return list(range(first, last + 1))


def _without_page_headers(
    grid: Grid, spans: list[tuple[int, list[int]]], filled: np.ndarray
) -> list[tuple[int, list[int]]]:
    """Drops each header that only repeats the one before it, with no title between them."""
    kept = spans[:1]
    for (_, earlier), (top, header) in itertools.pairwise(spans):
        if filled[top : header[0]].any() or list(map(grid.row, header)) != list(map(grid.row, earlier)):
            kept.append((top, header))
    return kept


def _header_cells(grid: Grid, header: list[int]) -> list[list[str]]:
    """Returns the header's rows with each merged cell repeated, leaving out rows of hashtags or column numbers."""
    rows = [grid.row(row) for row in header]
    rows = [row for row in rows if not _only_numbers_columns(row)] or rows
    rows = [row for row in rows if not all(cell[0] == "#" for cell in row if cell)] or rows
    return with_merged_cells_repeated(rows)


def _only_numbers_columns(row: list[str]) -> bool:
    cells = [cell.strip("()-") for cell in row if cell]
    return bool(row[0]) and len(cells) > 2 and cells == [str(number + 1) for number in range(len(cells))]
