"""Applies an office's recipes to one of its files, giving the keys of [[tables]] sections."""

import copy
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.model.errors import InputError, listed
from popsmith.read.files.grid import in_use, with_cells_cut
from popsmith.read.offices.ages import name_open_age
from popsmith.read.offices.download import Download, DraftedTable
from popsmith.read.offices.figures import chosen_rows, figures_in, zones_in
from popsmith.read.offices.hidden import drop_if_empty
from popsmith.read.offices.nesting import exclude_nested_zones
from popsmith.read.offices.spec import Recipe, match, matching, offices
from popsmith.read.offices.topics import by_hierarchy, with_variables
from popsmith.read.offices.years import choose_year, no_such_year
from popsmith.read.spec import Source
from popsmith.read.tables.layout import go_together, is_numeric
from popsmith.read.tables.numbers import is_number
from popsmith.read.tables.sheet import Sheet

_ROWS_SEARCHED = 60


def apply_recipes(sheet: Sheet, year: str | None = None) -> list[DraftedTable]:
    """Returns the tables drafted by the first office that recognises the file.

    A recipe that chooses among years takes `year`, or by default the latest.
    """
    for office in offices():
        download, keys = _with_codes_alone(Download(office, sheet, year))
        tables = _tables_of(download)
        if year and not tables and download.column_years and _tables_of(replace(download, year=None)):
            raise no_such_year(download, download.column_years.values())
        for table in tables:
            table.keys = table.keys and keys | table.keys
        if tables:
            return tables
    return []


def drafted_by(download: Download, recipe: Recipe) -> list[DraftedTable]:
    """Returns the tables that one recipe gives, without looking for its marks."""
    tables = _apply_recipe(download, recipe)
    for table in tables:
        _choose_rows(table)
    return tables


def for_rows(table: DraftedTable, rows: np.ndarray) -> DraftedTable:
    """Drafts a table again from some of its sheet's rows, which may have other years or labels than the rest."""
    sheet = table.download.sheet
    download = replace(table.download, sheet=Sheet(sheet.body.take(rows), sheet.names, sheet.after_gap[rows]))
    (narrowed,) = drafted_by(download, table.recipe)
    place = {key: value for key, value in table.keys.items() if key in Source.model_fields and key != "lines"}
    narrowed.keys = narrowed.keys and place | narrowed.keys
    return narrowed


def _with_codes_alone(download: Download) -> tuple[Download, dict[str, str]]:
    """Drops the labels from a download that has one after each code. Also returns the key that reads it so."""
    mark, sheet = download.office.code_and_label, download.sheet
    if not mark or download.zone or not any(mark in name for names in sheet.names for name in names):
        return download, {}
    names = [[name.partition(mark)[0] for name in column_names] for column_names in sheet.names]
    if not replace(download, sheet=replace(sheet, names=names)).zone:
        return download, {}
    return replace(download, sheet=Sheet(with_cells_cut(sheet.body, mark), names, sheet.after_gap)), {"cut_at": mark}


def names_and_first_cells(download: Download) -> set[str]:
    """Returns the texts among which a recipe's marks are looked for."""
    body = download.sheet.body
    cells = {cell for row in range(min(len(body.lines), _ROWS_SEARCHED)) for cell in body.row(row)}
    return {*download.names, *cells, *download.variables}


def _tables_of(download: Download) -> list[DraftedTable]:
    seen = names_and_first_cells(download)
    recipes = [recipe for recipe in download.office.tables if all(matching(mark, seen) for mark in recipe.marks)]
    recipes = [recipe for recipe in recipes if not any(matching(mark, seen) for mark in recipe.unless)]
    tables = [table for recipe in recipes for table in _apply_recipe(download, recipe)]
    tables = tables or list(by_hierarchy(download)) or _without_labels(download)
    for table in tables:
        _choose_rows(table)
    return tables


def _without_labels(download: Download) -> list[DraftedTable]:
    """Returns a table with only a note, if the download has the office's numbered cells and nothing to explain them."""
    pattern = download.office.numbered_cell
    cells = (match(pattern, title) for title in download.variables or download.names) if pattern else ()
    if not (names := list(dict.fromkeys(found["table"] for found in cells if found))):
        return []
    advice = download.office.without_labels
    note = f"it numbers the cells of {listed(names)} without their labels, and was left out. {advice}"
    return [DraftedTable(download, Recipe(name=names[0], marks=[]), {}, notes=[note])]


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
            f"but lacks {pattern.replace('E?', '')}. Download it whole, or write its 'columns' in a project file."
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


def _choose_rows(table: DraftedTable) -> None:
    """Completes the table's keys with the office's own, and the `select`, `exclude` and `lines` that pick its rows."""
    if "counts" not in table.keys:
        table.keys = {}
        return
    download, recipe, zone = table.download, table.recipe, table.download.zone
    table.keys = keys = download.office.keys | table.keys
    select, exclude = keys["select"], keys["exclude"] = dict(keys.get("select", {})), dict(keys.get("exclude", {}))
    exclusions = [(download.column(pattern), unwanted) for pattern, unwanted in recipe.excluded.items()]
    for name, unwanted in [(zone, recipe.excluded_zones), *exclusions]:
        if name and unwanted is not None:
            exclude[name] = sorted({*exclude.get(name, ()), *matching(unwanted, download.labels(name))})
    for pattern, wanted in (download.office.selected | recipe.selected).items():
        if (name := download.column(pattern)) and len(download.labels(name)) > 1:
            select[name] = matching(wanted, download.labels(name))[:1]
    if recipe.totalled:
        select |= _totals_of_other_columns(download, recipe.totalled, [*keys["by"].values(), zone])
    choose_year(table)
    if recipe.without_blank_zones and zone:
        exclude[zone] = sorted({*exclude.get(zone, ()), *_blank_zones(download, keys)})
    exclude_nested_zones(table)
    name_open_age(table)
    if name := download.column(recipe.power_of_ten):
        keys |= _multiplier(download, name, keys)
    if "columns" in keys and not keys["by"] and "lines" not in keys and (lines := _distinct_lines(download.sheet)):
        keys["lines"] = lines
        table.notes.append("some rows are there more than once, and each was taken once.")
    for key in ("select", "exclude"):
        keys[key] = {name: labels for name, labels in keys[key].items() if labels}
    table.keys = {key: value for key, value in keys.items() if value != {} or key == "by"}
    drop_if_empty(table)


def _multiplier(download: Download, column: str, keys: dict[str, Any]) -> dict[str, Any]:
    """Returns the keys for counts whose power of ten is in a column, or none if that is always zero."""
    powers = np.unique(np.nan_to_num(figures_in(download, column)[chosen_rows(download, keys)]))
    if not powers.any():
        return {}
    multiplier = 10 ** int(powers[0]) if len(powers) == 1 else f"10 ** {column}.fillna(0)"
    # The format has no thousands marks, so 1.234 is not ambiguous.
    has_commas = any("," in label for label in download.labels(keys["count"]))
    return {"multiplier": multiplier, "decimal": "," if has_commas else "."}


def _blank_zones(download: Download, keys: dict[str, Any]) -> set[str]:
    """Returns the zones that have no counts at all in the chosen year, which are places that did not exist then."""
    # An office that writes zero as a dash gives such places dashes too, so only digits count here.
    columns = map(download.values, keys.get("columns") or [keys["count"]])
    has_figure = np.any([column.through(map(is_number, column.labels), False) for column in columns], axis=0)
    rows = chosen_rows(download, {"select": keys["select"]})
    return zones_in(download, rows) - zones_in(download, rows & has_figure)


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
