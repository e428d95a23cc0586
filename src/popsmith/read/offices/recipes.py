"""From an office's recipe and one of its files to the keys of a [[tables]] section."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from popsmith.model.errors import InputError
from popsmith.read.files.grid import in_use
from popsmith.read.offices.spec import Office, Recipe, offices
from popsmith.read.tables.sheet import Sheet

_ROWS_SEEN = 60


class Followed(NamedTuple):
    office: Office
    recipe: Recipe
    zone: str | None
    keys: dict[str, Any]


def _match(pattern: str, text: str) -> re.Match[str] | None:
    """Scripts that tidy a download change the case of its names, and their underscores."""
    return re.fullmatch(pattern, text, re.IGNORECASE) or re.fullmatch(pattern, text.replace(" ", "_"), re.IGNORECASE)


def _like(pattern: str, texts: Iterable[str]) -> list[str]:
    return [text for text in texts if _match(pattern, text)]


def _names(sheet: Sheet) -> list[str]:
    return [name for column in sheet.filled() for name in (*sheet.names[column], f"column {column + 1}")]


def _labels(sheet: Sheet, name: str) -> tuple[str, ...]:
    return in_use(sheet.body.columns[sheet.require(name)]).labels


def recipes_for(sheet: Sheet) -> list[Followed]:
    """Those of the first office that knows the file."""
    names = _names(sheet)
    seen = {*names, *(cell for row in range(min(len(sheet.body.lines), _ROWS_SEEN)) for cell in sheet.body.row(row))}
    for office in offices():
        variables = _labels(sheet, office.variable) if office.variable in names else ()
        known = [recipe for recipe in office.tables if all(_like(mark, [*seen, *variables]) for mark in recipe.marks)]
        known = [recipe for recipe in known if not any(_like(mark, seen) for mark in recipe.unless)]
        if found := [own for recipe in known if (own := _followed(office, recipe, sheet, variables))]:
            return found
    return []


def _numbered_cells(recipe: Recipe) -> Iterator[tuple[str, dict[str, str]]]:
    for run in recipe.runs:
        lists = {name: own for name, own in run.labels.items() if isinstance(own, list)}
        for step in range(max(map(len, lists.values()), default=1)):
            labels = {name: own if isinstance(own, str) else own[step] for name, own in run.labels.items()}
            yield (recipe.numbered or "").format(run.first + step), labels


def _cells(recipe: Recipe, titles: list[str]) -> dict[str, dict[str, str] | str]:
    cells: dict[str, dict[str, str] | str] = {}
    for pattern, meaning in (*recipe.cells.items(), *_numbered_cells(recipe)):
        for title, match in ((title, match) for title in titles if (match := _match(pattern, title))):
            labels = meaning if isinstance(meaning, str) else {name: match.expand(own) for name, own in meaning.items()}
            cells.setdefault(title, labels)
    return cells


def _followed(office: Office, recipe: Recipe, sheet: Sheet, variables: tuple[str, ...]) -> Followed | None:
    names, keys = _names(sheet), office.keys | recipe.keys
    zone = next((name for pattern in office.zones for name in _like(pattern, names)), None)
    by = {attribute: found[0] for attribute, pattern in recipe.by.items() if (found := _like(pattern, names))}
    keys["by"] = by = {attribute: name for attribute, name in by.items() if len(_labels(sheet, name)) > 1}
    # Numbers mean what the office's do only in a table that has them all.
    for pattern in (pattern for pattern, _ in _numbered_cells(recipe) if not _like(pattern, variables or names)):
        raise InputError(
            f"{sheet.body.name}: it looks like the {office.name}'s table of {recipe.name.replace('_', ' ')}, but lacks "
            f"{pattern.removesuffix('E?')}. Download the whole table, or write its 'columns' in a project file."
        )
    if recipe.cells or recipe.runs:
        if not (cells := _cells(recipe, [*variables] or names)):
            return None
        keys |= {"rows": {office.variable: cells}} if variables else {"columns": cells}
    for attribute, forms in recipe.renamed.items():
        labels = _labels(sheet, by[attribute]) if attribute in by else ()
        renamed = {
            m[0]: m.expand(new) for old, new in forms.items() for label in labels if (m := re.fullmatch(old, label))
        }
        keys["rename"] = keys.get("rename", {}) | ({attribute: renamed} if renamed else {})
    for pattern, unwanted in recipe.excluded.items():
        for name in [zone] if pattern == "zone" and zone else _like(pattern, names)[:1]:
            if labels_found := sorted(_like(unwanted, _labels(sheet, name))):
                keys["exclude"] = keys.get("exclude", {}) | {name: labels_found}
    if recipe.without_blank_zones and zone:
        filled = np.any([sheet.body.columns[sheet.require(title)].codes >= 0 for title in keys["columns"]], axis=0)
        places = sheet.body.columns[sheet.require(zone)]
        blank = set(_labels(sheet, zone)) - {places.labels[code] for code in places.codes[filled]}
        keys["exclude"] = {zone: sorted({*keys.get("exclude", {}).get(zone, ()), *blank})}
    for name in _like(recipe.latest or "", names)[:1]:
        keys["select"] = keys.get("select", {}) | {name: max(_labels(sheet, name))}
    if recipe.between:
        if (lines := _lines_between(sheet, *recipe.between)) is None:
            return None
        keys["lines"] = lines
    return Followed(office, recipe, zone, {key: value for key, value in keys.items() if value != {} or key == "by"})


def _lines_between(sheet: Sheet, start: str, end: str) -> str | None:
    def rows_with(pattern: str) -> np.ndarray:
        found = [
            own.through((bool(re.fullmatch(pattern, label)) for label in own.labels), False)
            for own in sheet.body.columns
        ]
        return np.flatnonzero(np.any(found, axis=0))

    starts, ends = rows_with(start), rows_with(end)
    if not len(starts) or not (ends > starts[0]).any():
        return None
    return f"{sheet.body.lines[starts[0]]}-{sheet.body.lines[ends[ends > starts[0]][0] - 1]}"
