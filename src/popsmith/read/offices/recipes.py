"""Applies an office's recipes to one of its files, giving the keys of [[tables]] sections."""

import copy
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.model.errors import InputError
from popsmith.read.files.grid import in_use
from popsmith.read.offices.download import Download, DraftedTable
from popsmith.read.offices.spec import Recipe, match, matching, offices
from popsmith.read.offices.topics import by_hierarchy, with_variables
from popsmith.read.tables.layout import go_together, is_numeric
from popsmith.read.tables.numbers import is_number
from popsmith.read.tables.sheet import Sheet

_ROWS_SEARCHED = 60


def apply_recipes(sheet: Sheet) -> list[DraftedTable]:
    """Returns the tables drafted by the first office that recognises the file."""
    cells = {cell for row in range(min(len(sheet.body.lines), _ROWS_SEARCHED)) for cell in sheet.body.row(row)}
    for download in (Download(office, sheet) for office in offices()):
        seen = {*download.names, *cells, *download.variables}
        recipes = [recipe for recipe in download.office.tables if all(matching(mark, seen) for mark in recipe.marks)]
        recipes = [recipe for recipe in recipes if not any(matching(mark, seen) for mark in recipe.unless)]
        tables = [table for recipe in recipes for table in _apply_recipe(download, recipe)] or list(
            by_hierarchy(download)
        )
        for table in tables:
            table.keys = _with_rows_chosen(table) if "counts" in table.keys else {}
        if tables:
            return tables
    return []


def other_topics(tables: list[DraftedTable]) -> list[str]:
    """Returns the topics in a file that none of the tables drafted from it uses."""
    download = tables[0].download
    labelled = [download.labels(name) for table in tables if table.recipe.between for name in table.keys["by"].values()]
    titles = [*download.names, *download.variables, *(labelled[0] if labelled else ())]
    used = {title for table in tables for mark in table.recipe.marks for title in matching(mark, titles)}
    for table in tables:
        used |= {*table.keys.get("columns", ()), *matching(table.recipe.between and table.recipe.between[0], titles)}
    topics = {title: found[1] for title in titles if (found := match(download.office.rest or "(?!)", title))}
    taken = {topics[title] for title in used & topics.keys()}
    return [topic for topic in dict.fromkeys(topics.values()) if topic not in taken]


def _numbered_cells(recipe: Recipe) -> Iterator[tuple[str, dict[str, str]]]:
    """Yields the name pattern and the labels of each numbered column of the recipe."""
    for run in recipe.runs:
        lists = {name: value for name, value in run.labels.items() if isinstance(value, list)}
        for step in range(max(map(len, lists.values()), default=1)):
            labels = {name: value if isinstance(value, str) else value[step] for name, value in run.labels.items()}
            yield (recipe.numbered or "").format(run.first + step), labels


def _cells(recipe: Recipe, titles: list[str]) -> dict[str, dict[str, str] | str]:
    """Returns the labels or the expression for each title that matches one of the recipe's cells."""
    cells: dict[str, dict[str, str] | str] = {}
    for pattern, meaning in (*recipe.cells.items(), *_numbered_cells(recipe)):
        for title, found in ((title, found) for title in titles if (found := match(pattern, title))):
            labels = (
                meaning
                if isinstance(meaning, str)
                else {name: found.expand(template) for name, template in meaning.items()}
            )
            cells.setdefault(title, labels)
    return cells


def _apply_recipe(download: Download, recipe: Recipe) -> list[DraftedTable]:
    """Drafts the tables that one recipe gives for the download. There are none if its cells are not found."""
    office, titles, keys = download.office, [*download.variables] or download.names, copy.deepcopy(recipe.keys)
    # Column numbers have the office's usual meaning only if the table has all of them.
    for pattern in (pattern for pattern, _ in _numbered_cells(recipe) if not matching(pattern, titles)):
        if labelled := [table for table in by_hierarchy(download, recipe) if table.keys]:
            return labelled
        raise InputError(
            f"{download.sheet.body.name}: it looks like the {office.name}'s table of {recipe.name.replace('_', ' ')}, "
            f"but lacks {pattern.removesuffix('E?')}. Download it whole, or write its 'columns' in a project file."
        )
    by = {attribute: name for attribute, pattern in recipe.by.items() if (name := download.column(pattern))}
    keys["by"] = by = {attribute: name for attribute, name in by.items() if len(download.labels(name)) > 1}
    if recipe.cells or recipe.runs:
        if not (cells := _cells(recipe, titles)):
            return []
        keys |= {"rows": {office.variable: cells}} if download.variables else {"columns": cells}
    if recipe.count and (count := _count_among(matching(recipe.count, titles))):
        keys |= {"select": {office.variable: count}} if download.variables else {"count": count}
    elif recipe.variables:
        counts = [column for column in download.sheet.filled()[1:] if is_numeric(download.sheet, column)]
        if len(counts) != 1:
            return []
        keys["count"] = download.sheet.title(counts[0])
    for attribute, patterns in recipe.renamed.items():
        labels = download.labels(by[attribute]) if attribute in by else ()
        renamed = {
            m[0]: m.expand(new) for old, new in patterns.items() for label in labels if (m := re.fullmatch(old, label))
        }
        if renamed:
            keys.setdefault("rename", {})[attribute] = renamed
    if recipe.between and not _select_rows_between(download, keys, *recipe.between):
        return []
    drafted = DraftedTable(download, recipe, keys, copy.deepcopy(recipe.sections), [recipe.note] if recipe.note else [])
    return list(filter(None, [with_variables(drafted) if recipe.variables else drafted]))


def _count_among(titles: list[str]) -> str | None:
    """Picks the column of counts, preferring a name to a position ("column 3") and a later year to an earlier."""
    return max(titles, key=lambda title: (not title.startswith("column "), title), default=None)


def _with_rows_chosen(drafted: DraftedTable) -> dict[str, Any]:
    """Returns the table's keys, with the `select`, `exclude` and `lines` that pick its rows."""
    download, recipe, keys = drafted.download, drafted.recipe, drafted.download.office.keys | drafted.keys
    select, exclude, zone = dict(keys.get("select", {})), dict(keys.get("exclude", {})), download.zone
    for pattern, unwanted in recipe.excluded.items():
        if name := zone if pattern == "zone" else download.column(pattern):
            exclude[name] = sorted(matching(unwanted, download.labels(name)))
    if recipe.without_blank_zones and zone:
        exclude[zone] = sorted({*exclude.get(zone, ()), *_blank_zones(download, zone, keys)})
    for pattern, wanted in (download.office.selected | recipe.selected).items():
        if (name := download.column(pattern)) and len(download.labels(name)) > 1:
            select[name] = matching(wanted, download.labels(name))[:1]
    if name := download.column(recipe.latest):
        select[name] = max(download.labels(name))
        drafted.notes += [f"of its years, {select[name]} was taken."] * (len(download.labels(name)) > 1)
    select |= (
        _totals_of_other_columns(download, recipe.totalled, [*keys["by"].values(), zone]) if recipe.totalled else {}
    )
    if "columns" in keys and not keys["by"] and "lines" not in keys and (lines := _distinct_lines(download.sheet)):
        keys["lines"] = lines
        drafted.notes.append("some rows are there more than once, and each was taken once.")
    chosen = {"select": select, "exclude": exclude}
    keys |= {key: {name: labels for name, labels in by_column.items() if labels} for key, by_column in chosen.items()}
    return {key: value for key, value in keys.items() if value != {} or key == "by"}


def _blank_zones(download: Download, zone: str, keys: dict[str, Any]) -> set[str]:
    """Returns the zones that have no counts at all, which are places that no longer exist."""
    sheet = download.sheet
    columns = [sheet.body.columns[sheet.require(title)] for title in keys.get("columns") or [keys["count"]]]
    filled = np.any([column.through(map(is_number, column.labels), False) for column in columns], axis=0)
    zone_column = sheet.body.columns[sheet.require(zone)]
    return set(download.labels(zone)) - {zone_column.labels[code] for code in np.unique(zone_column.codes[filled])}


def _totals_of_other_columns(download: Download, total: str, used: list[str | None]) -> dict[str, str]:
    """Returns the total's label for each unused column of labels that has one, so that only those rows are read."""
    sheet, totals = download.sheet, {}
    used_columns = [sheet.require(name) for name in used if name]
    for column in sheet.filled():
        labels = sheet.body.columns[column].labels
        found = (
            []
            if column in used_columns or len(in_use(sheet.body.columns[column]).labels) < 2 or is_numeric(sheet, column)
            else matching(total, labels)
        )
        if found and not any(go_together(sheet, column, other) for other in used_columns):
            totals[f"column {column + 1}"] = found[0]
    return totals


def _distinct_lines(sheet: Sheet) -> list[str] | None:
    """Returns the ranges of lines that hold each distinct row once, or None if no row is repeated."""
    first = np.sort(distinct_rows(np.array([codes for codes, _ in sheet.body.columns]).T)[0])
    if len(first) == len(sheet.body.lines):
        return None
    runs = np.split(first, np.flatnonzero(np.diff(first) > 1) + 1)
    return [f"{sheet.body.lines[run[0]]}-{sheet.body.lines[run[-1]]}" for run in runs]


def _select_rows_between(download: Download, keys: dict[str, Any], start: str, end: str) -> bool:
    """Limits `keys` to the rows from the label `start` to just before `end`. Returns whether both were found."""
    body = download.sheet.body
    labels = body.columns[download.sheet.require(next(iter(keys["by"].values())))] if keys["by"] else body.columns[0]
    starts, ends = (
        np.flatnonzero(labels.through((bool(re.fullmatch(pattern, label)) for label in labels.labels), False))
        for pattern in (start, end)
    )
    if not len(starts) or not (ends > starts[0]).any():
        return False
    first, stop = starts[0], ends[ends > starts[0]][0]
    if name := download.column(download.office.row_id):
        keys["select"] = {name: [body.row(row)[download.sheet.require(name)] for row in range(first, stop)]}
    else:
        keys["lines"] = f"{body.lines[first]}-{body.lines[stop - 1]}"
    return True
