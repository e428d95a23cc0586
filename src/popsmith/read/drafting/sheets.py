"""Finds the tables in a file: in the members of an archive, the sheets of a workbook, and the blocks of a sheet."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from popsmith.model.errors import InputError, listed
from popsmith.read.files.finding import Files
from popsmith.read.files.grid import Grid, read_grid, table_sheets
from popsmith.read.offices.spec import matching, offices
from popsmith.read.spec import Source
from popsmith.read.tables.layout import is_numeric
from popsmith.read.tables.sheet import Sheet, as_sheet
from popsmith.read.words import BOTH_SEXES, SEX_NAMES, folded, is_total

_COMBINED_HEADER = re.compile(r"\w+(,\w+)+\\\w+")
_TABLE_FILE = re.compile(r".*\.(csv|tsv|txt|dat|xlsx?|ods|px|json|parquet)", re.IGNORECASE)
_MAX_HEADING_ROWS, _MAX_MEMBERS = 12, 30
_ZONE_WORDS = (
    "zone",
    "area",
    "tract",
    "district",
    "geo",
    "geoid",
    "geography",
    "code",
    "ward",
    "taz",
    "commune",
    "region",
    "residence",
)
_DATE_WORDS = ("year", "date", "time", "period", "jahr", "année", "año")


@dataclass(frozen=True, eq=False)
class FoundGrid:
    """A file, or a sheet or member of one. `keys` say which."""

    path: Path
    keys: dict[str, Any]
    grid: Grid


@dataclass(frozen=True, eq=False)
class FoundTable:
    """A table found in a file. `keys` say where in the file it is. `sex` is set if it is a block for one sex."""

    path: Path
    sheet: Sheet
    keys: dict[str, Any] = field(default_factory=dict)
    sex: str | None = None


def grids_in(path: Path, files: Files, notes: list[str]) -> list[FoundGrid]:
    """Returns the sheets of a workbook or of the files in a zip, or the one grid of any other file."""
    members = files.members(str(path))
    known = [name for office in offices() for pattern in office.members for name in matching(pattern, members)]
    if len(members) < 2 or "[Content_Types].xml" in members or "mimetype" in members:
        return _sheets_in(path, files)
    wanted = sorted(known or (name for name in members if _TABLE_FILE.fullmatch(name)))
    if not known and not 0 < len(wanted) <= _MAX_MEMBERS:
        raise InputError(
            f"{path.name} holds {listed(members)}. Name the tables to draft, as in {path.name}/{members[0]}."
        )
    if len(wanted) < len(members):
        notes.append(f"{path.name} holds {len(members):,} files. For another, name it as {path.name}/FILE.")
    return [grid for member in wanted for grid in _sheets_in(path / member, files)]


def _sheets_in(path: Path, files: Files) -> list[FoundGrid]:
    titles, found = table_sheets(path.as_posix(), files), []
    for title in titles if len(titles) > 1 else [None]:
        keys: dict[str, Any] = {"sheet": title} if title else {}
        grid = read_grid(path.as_posix(), Source(**keys), files, str(path))
        if len(grid.lines) and grid.columns and _COMBINED_HEADER.fullmatch(grid.row(0)[0]):
            keys["split"] = ","
            grid = read_grid(path.as_posix(), Source(**keys), files, str(path))
        if not any(column.labels for column in grid.columns):
            raise InputError(f"{path}: the file is empty. It needs a header row and rows of data.")
        found.append(FoundGrid(path, keys, grid))
    return found


def tables_in(found: FoundGrid, notes: list[str], year: str | None = None) -> list[FoundTable]:
    """Returns a grid's tables as recipes expect them. Of blocks for each date, it takes `year`, or the latest."""
    path, keys, tables = found.path, found.keys, []
    for table in _blocks(path, found.grid, keys, notes, year) or [FoundTable(path, _with_header(found.grid), keys)]:
        columns = table.sheet.filled()
        has_counts = "sheet" not in keys or any(is_numeric(table.sheet, column) for column in columns[1:])
        tables += [table] if len(columns) > 1 and len(table.sheet.body.lines) and has_counts else []
    return tables


def _with_header(grid: Grid) -> Sheet:
    sheet = as_sheet(grid, Source(), lambda _: False)
    if len(sheet.body.lines) and folded(next(filter(None, sheet.body.row(0)), "")) in _ZONE_WORDS:
        return as_sheet(grid, Source(), lambda name: folded(name) in _ZONE_WORDS)
    return sheet


def _blocks(path: Path, grid: Grid, keys: dict[str, Any], notes: list[str], year: str | None) -> list[FoundTable]:
    """Splits a sheet that repeats its title into tables, which lines such as 'gender, Male' tell apart."""
    filled = _filled_per_row(grid)
    rows = np.flatnonzero(filled)
    if grid.names is not None or not len(rows) or filled[rows[0]] > 1 or grid.columns[0].codes[rows[0]] < 0:
        return []
    starts = np.flatnonzero(grid.columns[0].codes == grid.columns[0].codes[rows[0]]).tolist()
    blocks: list[tuple[dict[str, str], FoundTable]] = []
    for start, end in zip(starts, [*starts[1:], len(filled)], strict=True) if len(starts) > 1 else ():
        widest = filled[start:end].max()
        # If the header is no wider than the lines above it, take the first row after the last gap.
        wide = [row for row in range(start, end) if filled[row] >= max(widest - 1, 3)]
        header = (
            wide[0]
            if wide
            else max((r for r in rows if start < r < end and filled[r] > filled[r - 1] + 1), default=start)
        )
        sheet = as_sheet(grid.take(slice(start, end)), Source(header=[int(grid.lines[header])]), lambda _: False)
        if not len(sheet.body.lines):
            return []
        above = [grid.row(row)[:2] for row in range(start, min(header, start + _MAX_HEADING_ROWS)) if filled[row] == 2]
        place = {"header": int(grid.lines[header]), "lines": f"{sheet.body.lines[0]}-{sheet.body.lines[-1]}"}
        blocks.append(({folded(name): label for name, label in above}, FoundTable(path, sheet, keys | place)))
    differing = [
        name for name in (blocks[0][0] if blocks else ()) if len({heading.get(name) for heading, _ in blocks}) > 1
    ]
    sex = next((name for name in differing if name in SEX_NAMES), None)
    for name in (name for name in differing if name != sex):
        labels = [heading.get(name, "") for heading, _ in blocks]
        kept = _date_among(labels, year, path) if name in _DATE_WORDS else next(filter(is_total, labels), labels[0])
        notes.append(f"{path.name} has a table for each {name}, and that of {kept!r} was taken.")
        blocks = [block for block, label in zip(blocks, labels, strict=True) if label == kept]
    sexes = [heading.get(sex or "", "") for heading, _ in blocks]
    sexes = ["" if is_total(label) or folded(label) in BOTH_SEXES else label for label in sexes]
    return [replace(found, sex=label or None) for (_, found), label in zip(blocks, sexes, strict=True) if differing]


def _date_among(dates: list[str], year: str | None, path: Path) -> str:
    if not (wanted := [date for date in dates if year is None or year in (date, *re.findall(r"\d+", date))]):
        raise InputError(
            f"{path.name}: it has no table for the year {year}. Its years are {listed(sorted(set(dates)), 12)}. "
            "Give another with --year, or leave that out to take the latest."
        )
    return max(wanted)


def _filled_per_row(grid: Grid) -> np.ndarray:
    """Returns the number of filled cells in each row."""
    return sum((codes >= 0 for codes, _ in grid.columns), np.zeros(len(grid.lines), int))
