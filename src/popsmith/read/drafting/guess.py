"""A first guess at one table's zones, attributes and counts."""

import os
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from popsmith.model.bands import parse_band
from popsmith.model.population import SIZE
from popsmith.read.drafting.hints import DATE_WORDS, HOME_WORDS, MALE, SIZE_WORDS, ZONE_WORDS
from popsmith.read.layout import is_numeric
from popsmith.read.sheet import Sheet
from popsmith.read.words import (
    AGE_NAMES,
    BOTH_SEXES,
    COUNT_NAMES,
    FEMALE,
    SEX_NAMES,
    WEAK_COUNT_NAMES,
    folded,
    folded_name,
    is_household_size,
    is_total,
)

ZONE = "{zone}"
"""Stands for the level's name in a pattern, until that is known."""

_ORDINARY_TYPES = {"one person", "couple", "couple with children", "lone parent", "other"}
_NO_COUNT = re.compile(r"margin of error|(?<![a-z])(moe|pct|percent(age)?|rate|share|anteil)(?![a-z])|flag|%", re.I)


@dataclass
class Guess:
    """`zones` are the codes found, and `zone_name` their column's name. `keys` go into the [[tables]] section."""

    zone_name: str | None = None
    level: str | None = None
    zones: set[str] = field(default_factory=set)
    attributes: list[str] = field(default_factory=list)
    keys: dict[str, Any] = field(default_factory=dict)
    counts: str = "persons"
    doubts: list[str] = field(default_factory=list)


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", folded(text)))


def _labels(sheet: Sheet, column: int) -> list[str]:
    """Of the rows that have more than a note in them."""
    filled = np.sum([codes >= 0 for codes, _ in sheet.body.columns], axis=0) > 1
    last = sheet.body.columns[max(column for column in sheet.filled())].codes >= 0
    codes, labels = sheet.body.columns[column]
    return [labels[code] for code in np.unique(codes[filled & last]) if code >= 0 and not is_total(labels[code])]


def _meaning(title: str, labels: list[str], context: str) -> str | None:
    """Age, sex or size, where the name or the labels say so."""
    words, bands = _words(title), list(map(parse_band, labels))
    if labels and set(map(folded, labels)) <= FEMALE | MALE | BOTH_SEXES or words & set(SEX_NAMES):
        return "sex"
    if len(_ORDINARY_TYPES & set(map(folded, labels))) > max(2, len(labels) / 2):
        return "household_type"
    known = [band for band in bands if band]
    if not known or len(known) < 0.7 * len(labels):
        return None
    top = max(band.value for band in known)
    if words & set(AGE_NAMES) or _words(" ".join(labels)) & {"years", "ans", "jahre", "age", "aged"}:
        return "age"
    if top <= 20 and (words | _words(" ".join(labels))) & SIZE_WORDS:
        return SIZE
    ranges = any(band.low < band.high for band in known)
    if ranges and not title and top <= 20 and _words(context) & (SIZE_WORDS | HOME_WORDS):
        return SIZE
    return "age" if ranges and 50 <= top <= 110 and min(band.low for band in known) <= 20 else None


def _name_for(title: str) -> str:
    plain = re.sub(r"\W+", "_", folded(title)).strip("_")
    return title if len(title) <= 24 and title.isidentifier() else plain if len(plain) <= 24 else plain.split("_")[0]


def guess_table(sheet: Sheet, filename: str, shared_names: set[str]) -> Guess:
    """`shared_names` are column names that the other tables have too."""
    guess, columns = Guess(), sheet.filled()
    numeric = [
        c for c in columns if is_numeric(sheet, c) and not (c < columns[-1] and _names_attribute(sheet.title(c)))
    ]
    dates = [c for c in columns[:-1][:8] if _are_years(_labels(sheet, c)) and _words(sheet.title(c)) & DATE_WORDS]
    worded = [c for c in columns[:8] if c not in numeric and not ZONE_WORDS & set(map(folded, sheet.names[c]))]
    meanings = {c: _meaning(sheet.title(c), _labels(sheet, c), filename) for c in worded}
    count = next((c for c in columns if folded_name(sheet.title(c)) in COUNT_NAMES), None)
    candidates = [c for c in columns[:-1][:8] if not meanings.get(c) and c != count and c not in dates]
    zone = _zone_column(sheet, candidates, numeric, shared_names)
    numeric = [column for column in numeric if (zone is None or column > zone) and column not in dates]
    numeric = [column for column in numeric if not _NO_COUNT.search(sheet.title(column))] or numeric
    if zone is not None:
        guess.zone_name = sheet.names[zone][-1] if sheet.names[zone] else sheet.title(zone)
        guess.zone_name = next((n for n in sheet.names[zone] if folded(n) in ZONE_WORDS), guess.zone_name)
        guess.zones = set(_labels(sheet, zone))
    if count is None:
        repeats = zone is not None and len(guess.zones) <= len(sheet.body.lines) / 2
        count = _count_column(guess, sheet, numeric, repeats)
    first_value = count if count is not None else numeric[0]
    skipped = {zone, count, *dates, *(c for c in numeric if _are_years([sheet.title(c)]))}
    by = {}
    for column in columns:
        if column in skipped or not (column < first_value or meanings.get(column)):
            continue
        if len(_labels(sheet, column)) > 1 and (meanings.get(column) or not _goes_with(sheet, column, zone)):
            by[meanings.get(column) or _name_for(sheet.title(column))] = sheet.title(column)
    guess.attributes = list(by)
    guess.keys["by"] = list(by) if all(name == title for name, title in by.items()) else by
    for column in dates:
        if len(years := _labels(sheet, column)) > 1:
            guess.keys["select"] = {sheet.title(column): max(years)}
            guess.doubts.append(f"it covers several years, and {max(years)} was taken. Check 'select'.")
    if count is not None:
        guess.keys["count"] = sheet.title(count)
    else:
        _guess_columns(guess, sheet, numeric, filename)
    homes = SIZE in guess.attributes or _words(" ".join([filename, *map(sheet.title, columns[:12])])) & HOME_WORDS
    personal = {"age", "sex"} & set(guess.attributes) or folded(filename).startswith(("person", "pop", "people"))
    guess.counts = "households" if homes and not personal else "persons"
    return guess


def _are_years(labels: list[str]) -> bool:
    return bool(labels) and all(re.fullmatch(r"(19|20)\d\d", label) for label in labels)


def _names_attribute(title: str) -> bool:
    """Whether a column of numbers holds ages, sizes or codes of sex, rather than counts."""
    words = _words(title)
    named = words & {*AGE_NAMES, *SEX_NAMES, SIZE} or is_household_size(title)
    return bool(named) and not re.search(r"\d|:", title) and not words & (FEMALE | MALE) and not is_total(title)


def _count_column(guess: Guess, sheet: Sheet, numeric: list[int], zones_repeat: bool) -> int | None:
    """None when there is a column for each cell."""
    titles = [sheet.title(column) for column in numeric]
    if len(numeric) <= 1:
        return numeric[0] if numeric else sheet.filled()[-1]
    if _are_years(titles):
        guess.doubts.append(f"it has a column for each year, and {max(titles)} was taken. Check 'count'.")
        return numeric[titles.index(max(titles))]
    by_sex = any(_words(title) & FEMALE for title in titles)
    last_counts = not sheet.names[numeric[-1]] or folded_name(titles[-1]) in WEAK_COUNT_NAMES
    return numeric[-1] if zones_repeat and last_counts and not is_total(titles[-1]) and not by_sex else None


def _zone_column(sheet: Sheet, candidates: list[int], numeric: list[int], shared_names: set[str]) -> int | None:
    def likelihood(column: int) -> tuple[bool, int, bool, int]:
        title, words = sheet.title(column), _words(sheet.title(column))
        named = len(words & ZONE_WORDS)
        return len(_labels(sheet, column)) > 1 or bool(named), named, folded_name(title) in shared_names, -column

    text = [c for c in candidates if c not in numeric or c == candidates[0] or _words(sheet.title(c)) & ZONE_WORDS]
    return max(text, key=likelihood, default=None)


def _goes_with(sheet: Sheet, column: int, zone: int | None) -> bool:
    """Whether the column only describes the zone, as its name or its district does."""
    if zone is None:
        return False
    own, zones = sheet.body.columns[column], sheet.body.columns[zone].codes
    labelled = own.through((not is_total(label) for label in own.labels), False)
    pairs = np.unique(np.array([zones, own.codes])[:, labelled], axis=1)
    return bool((pairs[0] >= 0).all()) and len(np.unique(pairs[0])) == pairs.shape[1]


def _sex_and_band(title: str) -> tuple[str | None, str | None]:
    tokens = re.findall(r"[^\W\d_]+|\d+|[+<>]", title)
    sex = next(("female" if folded(t) in FEMALE else "male" for t in tokens if folded(t) in FEMALE | MALE), None)
    spans = [(first, end) for first in range(len(tokens)) for end in range(first + 1, min(first + 7, len(tokens)) + 1)]
    bands = [(end - first, band) for first, end in spans if (band := parse_band(" ".join(tokens[first:end])))]
    plausible = [(length, band) for length, band in bands if band.value <= 125]
    return sex, str(max(plausible, key=lambda pair: pair[0])[1]) if plausible else None


def _with_open_top(cells: dict[str, dict[str, str]]) -> dict[str, dict[str, str]]:
    """After bands of several years, a last name such as f_65_ means 65 and over."""
    ages = sorted({labels["age"] for labels in cells.values()}, key=lambda age: parse_band(age) or ())
    if len(ages) < 2 or not ages[-1].isdigit() or ages[-2].isdigit():
        return cells
    return {name: own | {"age": own["age"] + "+" * (own["age"] == ages[-1])} for name, own in cells.items()}


def _guess_columns(guess: Guess, sheet: Sheet, numeric: list[int], filename: str) -> None:
    """For a table with a column for each cell, or for each zone."""
    named = [sheet.names[column] for column in numeric if sheet.names[column]]
    titles = [names[len(names) > 1] for names in named]
    if len(set(titles)) < len(titles):
        titles = [names[0] for names in named]
    titles = [title for title in titles if not _NO_COUNT.search(title)] or titles
    cells = [title for title in titles if not is_total(title)] or titles
    meaning, parts = _meaning("", cells, filename), {title: _sex_and_band(title) for title in cells}
    both = {title: {"sex": sex, "age": band} for title, (sex, band) in parts.items() if sex and band}
    if meaning:
        columns, found = f"{{{meaning}}}", [meaning]
    elif guess.zone_name is None and guess.attributes:
        columns, found, guess.zones = ZONE, [], set(cells)
    elif len(both) >= 4:
        guess.keys["columns"] = _with_open_top(both)
        guess.attributes += ["age", "sex"]
        return
    else:
        prefix = re.sub(r"[^\W_]*$", "", os.path.commonprefix(cells))
        suffix = re.sub(r"^[^\W_]*", "", os.path.commonprefix([title[len(prefix) :][::-1] for title in cells])[::-1])
        middles = [title[len(prefix) : len(title) - len(suffix)] for title in cells]
        middles = [middle for middle in middles if not is_total(middle)]
        name = _meaning(prefix + suffix, middles, filename) or _name_for(prefix) or "category"
        columns, found = f"{prefix}{{{name}}}{suffix}", [name]
        if name not in ("age", "sex", SIZE):
            guess.doubts.append(f"its columns were taken as the labels of one attribute, {name!r}. Check 'columns'.")
    guess.keys["columns"] = columns
    guess.attributes += found
