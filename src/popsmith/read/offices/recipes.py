"""From an office's recipe and one of its files to the keys of a [[tables]] section."""

import copy
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.model.errors import InputError
from popsmith.read.files.grid import in_use
from popsmith.read.offices.followed import Download, Followed
from popsmith.read.offices.spec import Recipe, like, match, offices
from popsmith.read.offices.topics import by_hierarchy, with_variables
from popsmith.read.tables.layout import go_together, is_numeric
from popsmith.read.tables.numbers import is_number
from popsmith.read.tables.sheet import Sheet

_ROWS_SEEN = 60


def recipes_for(sheet: Sheet) -> list[Followed]:
    """Those of the first office that knows the file."""
    cells = {cell for row in range(min(len(sheet.body.lines), _ROWS_SEEN)) for cell in sheet.body.row(row)}
    for download in (Download(office, sheet) for office in offices()):
        seen = {*download.names, *cells, *download.variables}
        known = [recipe for recipe in download.office.tables if all(like(mark, seen) for mark in recipe.marks)]
        known = [recipe for recipe in known if not any(like(mark, seen) for mark in recipe.unless)]
        found = [own for recipe in known for own in _followed(download, recipe)] or list(by_hierarchy(download))
        for own in found:
            own.keys = _with_rows_chosen(own) if "counts" in own.keys else {}
        if found:
            return found
    return []


def other_topics(tables: list[Followed]) -> list[str]:
    """Those of one file that none of its tables uses."""
    download = tables[0].download
    labelled = [download.labels(name) for own in tables if own.recipe.between for name in own.keys["by"].values()]
    titles = [*download.names, *download.variables, *(labelled[0] if labelled else ())]
    used = {title for own in tables for mark in own.recipe.marks for title in like(mark, titles)}
    for own in tables:
        used |= {*own.keys.get("columns", ()), *like(own.recipe.between and own.recipe.between[0], titles)}
    topics = {title: found[1] for title in titles if (found := match(download.office.rest or "(?!)", title))}
    taken = {topics[title] for title in used & topics.keys()}
    return [topic for topic in dict.fromkeys(topics.values()) if topic not in taken]


def _numbered_cells(recipe: Recipe) -> Iterator[tuple[str, dict[str, str]]]:
    for run in recipe.runs:
        lists = {name: own for name, own in run.labels.items() if isinstance(own, list)}
        for step in range(max(map(len, lists.values()), default=1)):
            labels = {name: own if isinstance(own, str) else own[step] for name, own in run.labels.items()}
            yield (recipe.numbered or "").format(run.first + step), labels


def _cells(recipe: Recipe, titles: list[str]) -> dict[str, dict[str, str] | str]:
    cells: dict[str, dict[str, str] | str] = {}
    for pattern, meaning in (*recipe.cells.items(), *_numbered_cells(recipe)):
        for title, found in ((title, found) for title in titles if (found := match(pattern, title))):
            labels = meaning if isinstance(meaning, str) else {name: found.expand(own) for name, own in meaning.items()}
            cells.setdefault(title, labels)
    return cells


def _followed(download: Download, recipe: Recipe) -> list[Followed]:
    office, titles, keys = download.office, [*download.variables] or download.names, copy.deepcopy(recipe.keys)
    # Numbers mean what the office's do only in a table that has them all.
    for pattern in (pattern for pattern, _ in _numbered_cells(recipe) if not like(pattern, titles)):
        if labelled := [own for own in by_hierarchy(download, recipe) if own.keys]:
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
    if recipe.count and (count := _count_among(like(recipe.count, titles))):
        keys |= {"select": {office.variable: count}} if download.variables else {"count": count}
    elif recipe.variables:
        counts = [column for column in download.sheet.filled()[1:] if is_numeric(download.sheet, column)]
        if len(counts) != 1:
            return []
        keys["count"] = download.sheet.title(counts[0])
    for attribute, forms in recipe.renamed.items():
        labels = download.labels(by[attribute]) if attribute in by else ()
        renamed = {m[0]: m.expand(new) for old, new in forms.items() for own in labels if (m := re.fullmatch(old, own))}
        if renamed:
            keys.setdefault("rename", {})[attribute] = renamed
    if recipe.between and not _with_rows_between(download, keys, *recipe.between):
        return []
    followed = Followed(download, recipe, keys, copy.deepcopy(recipe.sections), [recipe.note] if recipe.note else [])
    return list(filter(None, [with_variables(followed) if recipe.variables else followed]))


def _count_among(titles: list[str]) -> str | None:
    """A name goes before a place, and a later year before an earlier."""
    return max(titles, key=lambda title: (not title.startswith("column "), title), default=None)


def _with_rows_chosen(followed: Followed) -> dict[str, Any]:
    download, recipe, keys = followed.download, followed.recipe, followed.download.office.keys | followed.keys
    select, exclude, zone = dict(keys.get("select", {})), dict(keys.get("exclude", {})), download.zone
    for pattern, unwanted in recipe.excluded.items():
        if name := zone if pattern == "zone" else download.column(pattern):
            exclude[name] = sorted(like(unwanted, download.labels(name)))
    if recipe.without_blank_zones and zone:
        exclude[zone] = sorted({*exclude.get(zone, ()), *_blank_zones(download, zone, keys)})
    for pattern, wanted in (download.office.selected | recipe.selected).items():
        if (name := download.column(pattern)) and len(download.labels(name)) > 1:
            select[name] = like(wanted, download.labels(name))[:1]
    if name := download.column(recipe.latest):
        select[name] = max(download.labels(name))
        followed.notes += [f"of its years, {select[name]} was taken."] * (len(download.labels(name)) > 1)
    select |= (
        _totals_of_other_columns(download, recipe.totalled, [*keys["by"].values(), zone]) if recipe.totalled else {}
    )
    if "columns" in keys and not keys["by"] and "lines" not in keys and (lines := _without_repeats(download.sheet)):
        keys["lines"] = lines
        followed.notes.append("some rows are there more than once, and each was taken once.")
    chosen = {"select": select, "exclude": exclude}
    keys |= {key: {name: labels for name, labels in own.items() if labels} for key, own in chosen.items()}
    return {key: value for key, value in keys.items() if value != {} or key == "by"}


def _blank_zones(download: Download, zone: str, keys: dict[str, Any]) -> set[str]:
    """Places that no longer exist."""
    sheet = download.sheet
    columns = [sheet.body.columns[sheet.require(title)] for title in keys.get("columns") or [keys["count"]]]
    filled = np.any([own.through(map(is_number, own.labels), False) for own in columns], axis=0)
    places = sheet.body.columns[sheet.require(zone)]
    return set(download.labels(zone)) - {places.labels[code] for code in np.unique(places.codes[filled])}


def _totals_of_other_columns(download: Download, total: str, used: list[str | None]) -> dict[str, str]:
    sheet, totals = download.sheet, {}
    own = [sheet.require(name) for name in used if name]
    for column in sheet.filled():
        labels = sheet.body.columns[column].labels
        found = (
            []
            if column in own or len(in_use(sheet.body.columns[column]).labels) < 2 or is_numeric(sheet, column)
            else like(total, labels)
        )
        if found and not any(go_together(sheet, column, other) for other in own):
            totals[f"column {column + 1}"] = found[0]
    return totals


def _without_repeats(sheet: Sheet) -> list[str] | None:
    first = np.sort(distinct_rows(np.array([codes for codes, _ in sheet.body.columns]).T)[0])
    if len(first) == len(sheet.body.lines):
        return None
    runs = np.split(first, np.flatnonzero(np.diff(first) > 1) + 1)
    return [f"{sheet.body.lines[run[0]]}-{sheet.body.lines[run[-1]]}" for run in runs]


def _with_rows_between(download: Download, keys: dict[str, Any], start: str, end: str) -> bool:
    body = download.sheet.body
    labels = body.columns[download.sheet.require(next(iter(keys["by"].values())))] if keys["by"] else body.columns[0]
    starts, ends = (
        np.flatnonzero(labels.through((bool(re.fullmatch(own, label)) for label in labels.labels), False))
        for own in (start, end)
    )
    if not len(starts) or not (ends > starts[0]).any():
        return False
    first, beyond = starts[0], ends[ends > starts[0]][0]
    if name := download.column(download.office.row_id):
        keys["select"] = {name: [body.row(row)[download.sheet.require(name)] for row in range(first, beyond)]}
    else:
        keys["lines"] = f"{body.lines[first]}-{body.lines[beyond - 1]}"
    return True
