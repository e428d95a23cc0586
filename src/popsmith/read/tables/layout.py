"""Works out which columns of a sheet hold its zones, its labels and its counts."""

import itertools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from popsmith.model.errors import InputError, listed
from popsmith.read.files.grid import without_consecutive_repeats
from popsmith.read.spec import Layout
from popsmith.read.tables.numbers import is_number, is_suppressed
from popsmith.read.tables.patterns import Patterns
from popsmith.read.tables.sheet import Sheet
from popsmith.read.words import COUNT_NAMES, WEAK_COUNT_NAMES, folded_name, is_code_of


@dataclass(frozen=True)
class Known:
    """The names that the project declares before any table is read.

    `levels` has the smallest level last. `in_expressions` has the names that the project's expressions use.
    """

    levels: Sequence[str] = ()
    attributes: Collection[str] = ()
    in_expressions: Collection[str] = ()
    crossing: Sequence[str] = ()

    @property
    def all_levels(self) -> list[str]:
        return [*self.levels[:-1], *self.crossing, *self.levels[-1:]]


@dataclass(frozen=True)
class Arrangement:
    """What each column of a sheet holds.

    `labels` maps a level or an attribute to its column. `values` maps each column of counts to the labels in its name.
    """

    labels: dict[str, int]
    values: dict[int, dict[str, str]]


def expected_name_test(layout: Layout, known: Known, columns: Patterns | None) -> Callable[[str], bool]:
    """Return a function that says whether the project expects a column of a given name."""
    names = [layout.zone, layout.count, *(layout.by or {}).values(), *layout.rows, *layout.select, *layout.ignore]
    wanted = {folded_name(name) for name in (*names, *known.levels, *known.attributes, "count") if name}
    return lambda name: folded_name(name) in wanted or (columns is not None and columns.matches_specifically(name))


def is_numeric(sheet: Sheet, column: int) -> bool:
    """Return whether most of a column's first cells are numbers, or all of them are suppressed."""
    codes, labels = sheet.body.columns[column]
    cells = [labels[code] for code in codes[:200] if code >= 0 and not is_suppressed(labels[code])]
    return sum(map(is_number, cells)) > len(cells) / 2 or (not cells and bool((codes >= 0).any()))


def arrange(
    sheet: Sheet, layout: Layout, known: Known, columns: Patterns | None, notes: list[str], margins: Collection[int]
) -> Arrangement:
    """Choose the columns of labels and of counts, from the layout's keys or else from their names and content."""
    labels = {name: sheet.require(column) for name, column in (layout.by or {}).items()}
    for level in known.levels:
        if layout.zone and level == known.levels[-1]:
            labels[level] = sheet.require(layout.zone)
        elif (column := sheet.find(level)) is not None and column not in labels.values():
            labels.setdefault(level, column)
    filters = [name for name in layout.select if folded_name(name) not in map(folded_name, known.attributes)]
    taken = {*labels.values(), *map(sheet.require, layout.rows), *map(sheet.find, layout.ignore), *margins}
    taken |= {sheet.find(name) for name in filters if len(layout.select[name]) == 1}
    free = [column for column in sheet.filled() if column not in taken and not _is_row_number(sheet, column)]
    if columns is None:
        count = sheet.require(layout.count) if layout.count else _count_column(sheet, free)
        values: dict[int, dict[str, str]] = {count: {}}
        rest = [column for column in free if column != count]
    else:
        values, rest = _matching_columns(sheet, free, columns, known)
    _refuse_overflow(sheet, [column for column in free if column not in values])
    if layout.by is None:
        zone = next((labels[level] for level in reversed(known.levels) if level in labels), None)
        labels |= _attribute_columns(
            sheet, rest, zone, known, notes, count_was_guessed=columns is None and not layout.count
        )
    return Arrangement(labels, values)


def _is_row_number(sheet: Sheet, column: int) -> bool:
    """Return whether this is an unnamed first column that only numbers the rows."""
    if column or sheet.names[0]:
        return False
    codes, labels = sheet.body.columns[0]
    start = [labels[code] if code >= 0 else "" for code in codes[:50]]
    return any(start == [str(first + row) for row in range(len(start))] for first in (0, 1))


def _refuse_overflow(sheet: Sheet, columns: list[int]) -> None:
    """Raise an error if a row has a number beyond the last column of the header."""
    named = [column for column, names in enumerate(sheet.names) if names]
    for column in (column for column in columns if named and column > named[-1]):
        codes, labels = sheet.body.columns[column]
        overflowing = np.array([*map(is_number, labels), False])[codes]
        if overflowing.any():
            raise InputError(
                f"{sheet.body.place(int(np.argmax(overflowing)))}: the row has more cells than the header. "
                "Put quotes around any value that holds the delimiter, or list the column under 'ignore'."
            )


def _count_column(sheet: Sheet, free: list[int]) -> int:
    for name in COUNT_NAMES:
        if (column := sheet.find(name)) in free:
            return column
    numeric = [column for column in free if is_numeric(sheet, column)]
    if len(numeric) == 1:
        return numeric[0]
    if numeric and (not sheet.names[numeric[-1]] or folded_name(sheet.title(numeric[-1])) in WEAK_COUNT_NAMES):
        return numeric[-1]
    if numeric and len(sheet.filled()) == 2:
        return numeric[-1]
    raise InputError(
        f"{sheet.body.name}: which column holds the counts? Its columns are {listed(map(sheet.title, free))}. "
        "Name it with 'count', or for a table with a column per cell, give 'columns'."
    )


def _matching_columns(
    sheet: Sheet, free: list[int], columns: Patterns, known: Known
) -> tuple[dict[int, dict[str, str]], list[int]]:
    """Return the columns of counts that match the patterns, and the columns of labels to their left."""
    values: dict[int, dict[str, str]] = {}
    before = []
    attributes = set(map(folded_name, known.attributes))
    for column in free:
        names = sheet.names[column]
        if any(map(columns.matches_specifically, [*names, f"column {column + 1}"])):
            names = [*names, f"column {column + 1}"]
        elif not values and folded_name(sheet.title(column)) in attributes:
            before.append(column)
            continue
        elif not values and not is_numeric(sheet, column):
            before += [column] if columns.takes_any_name else []
            continue
        if found := columns.labels_in(names):
            values[column] = found
    return values, before


def _attribute_columns(
    sheet: Sheet, columns: list[int], zone: int | None, known: Known, notes: list[str], count_was_guessed: bool
) -> dict[str, int]:
    """Map each attribute to its column, leaving out columns that only hold zones' names or labels' codes."""
    declared = {folded_name(name): name for name in known.attributes}
    found: dict[str, int] = {}
    zone_count = 0
    for column in columns:
        title, codes = sheet.title(column), sheet.body.columns[column].codes
        name = next((declared[key] for key in map(folded_name, sheet.names[column]) if key in declared), None)
        if name is None and not (codes >= 0).any():
            continue
        if name is None and zone is not None:
            zones = sheet.body.columns[zone].codes
            zone_count = zone_count or int(np.count_nonzero(np.bincount(without_consecutive_repeats(zones) + 1)))
            if count_was_guessed and zone_count == len(zones) > 1 and is_numeric(sheet, column):
                raise InputError(
                    f"{sheet.body.name}: it has one row per zone and several columns of numbers, such as {title!r}. "
                    "Say what they are with 'columns', or name the one column of counts with 'count'."
                )
            if 2 < zone_count <= len(zones) / 2 and _holds_zone_names(codes, zones, zone_count):
                notes.append(f"{sheet.body.name}: column {title!r} only names the zones, and was left out.")
                continue
        if (name or title) in found:
            raise InputError(f"{sheet.body.name}: two columns are named {title!r}. Rename one, or give 'by'.")
        found[name or title] = column
    for code, label in itertools.permutations(list(found), 2):
        is_redundant = (
            code not in (*known.attributes, *known.in_expressions) and is_code_of(code, label) and label in found
        )
        if is_redundant and code in found and go_together(sheet, found[code], found[label]):
            notes.append(f"{sheet.body.name}: column {code!r} only has the codes of {label!r}, and was left out.")
            del found[code]
    return found


def go_together(sheet: Sheet, one: int, other: int) -> bool:
    """Return whether the labels of two columns correspond one to one."""
    first, second = (sheet.body.columns[column].codes.astype(np.int64) + 1 for column in (one, other))
    pairs = len(np.unique(first * (second.max(initial=0) + 1) + second))
    return pairs == len(np.unique(first)) == len(np.unique(second)) > 1


def _holds_zone_names(codes: np.ndarray, zones: np.ndarray, zone_count: int) -> bool:
    """Return whether a column has one label for each zone, nearly all different, as zones' names are."""
    if codes.max() + 2 < 0.9 * zone_count:
        return False
    code_of_zone = np.zeros(zones.max() + 2, codes.dtype)
    code_of_zone[zones] = codes
    return bool((code_of_zone[zones] == codes).all()) and len(np.unique(codes)) >= 0.9 * zone_count
