"""Finds the tables in a file: in the members of an archive, the sheets of a workbook, and the blocks of a sheet."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from popsmith.model.errors import InputError, listed
from popsmith.read.drafting.hints import DATE_WORDS, ZONE_WORDS
from popsmith.read.files.finding import Files
from popsmith.read.files.grid import Grid, read_grid, table_sheets
from popsmith.read.offices.spec import matching, offices
from popsmith.read.spec import Source
from popsmith.read.tables.layout import is_numeric
from popsmith.read.tables.sheet import Sheet, as_sheet
from popsmith.read.words import BOTH_SEXES, SEX_NAMES, folded, is_total

_COMBINED_HEADER = re.compile(r"\w+(,\w+)+\\\w+")
_MAX_HEADING_ROWS = 12


@dataclass(frozen=True, eq=False)
class FoundTable:
    """A table found in a file. `keys` say where in the file it is. `sex` is set if it is a block for one sex."""

    path: Path
    sheet: Sheet
    keys: dict[str, Any] = field(default_factory=dict)
    sex: str | None = None


def tables_in(path: Path, files: Files, notes: list[str], year: str | None = None) -> list[FoundTable]:
    """Returns the file's tables. Of a sheet with a block for each date, it takes that of `year`, or the latest."""
    members = files.members(str(path))
    known = [name for office in offices() for pattern in office.members for name in matching(pattern, members)]
    if len(members) > 1 and known:
        notes += [f"{path.name} holds {len(members):,} tables. For another, name it as {path.name}/FILE."] * (
            len(known) < len(members)
        )
        return [table for member in sorted(known) for table in _sheets_in(path / member, files, notes, year)]
    return _sheets_in(path, files, notes, year)


def _sheets_in(path: Path, files: Files, notes: list[str], year: str | None) -> list[FoundTable]:
    titles, found = table_sheets(path.as_posix(), files), []
    for title in titles if len(titles) > 1 else [None]:
        keys: dict[str, Any] = {"sheet": title} if title else {}
        grid = read_grid(path.as_posix(), Source(**keys), files, str(path))
        if len(grid.lines) and grid.columns and _COMBINED_HEADER.fullmatch(grid.row(0)[0]):
            keys["split"] = ","
            grid = read_grid(path.as_posix(), Source(**keys), files, str(path))
        for table in _blocks(path, grid, keys, notes, year) or [FoundTable(path, _with_header(grid), keys)]:
            columns = table.sheet.filled()
            has_counts = title is None or any(is_numeric(table.sheet, column) for column in columns[1:])
            found += [table] if len(columns) > 1 and len(table.sheet.body.lines) and has_counts else []
    if not found:
        raise InputError(f"{path}: a table needs a header, labels and counts. Check the file.")
    return found


def _with_header(grid: Grid) -> Sheet:
    sheet = as_sheet(grid, Source(), lambda _: False)
    if len(sheet.body.lines) and folded(next(filter(None, sheet.body.row(0)), "")) in ZONE_WORDS:
        return as_sheet(grid, Source(), lambda name: folded(name) in ZONE_WORDS)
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
        kept = _date_among(labels, year, path) if name in DATE_WORDS else next(filter(is_total, labels), labels[0])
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
