"""Guesses the zones, attributes and counts of a table that no recipe recognises."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from popsmith.model.population import SIZE
from popsmith.read.drafting.hints import DATE_WORDS, HOUSEHOLD_WORDS, MALE, NOT_A_COUNT, ZONE_WORDS
from popsmith.read.drafting.meanings import meaning_of, name_for, words_in
from popsmith.read.drafting.wide import guess_columns
from popsmith.read.tables.layout import go_together, is_numeric
from popsmith.read.tables.sheet import Sheet
from popsmith.read.words import (
    AGE_NAMES,
    COUNT_NAMES,
    FEMALE,
    SEX_NAMES,
    WEAK_COUNT_NAMES,
    describes_composition,
    folded,
    folded_name,
    is_household_size,
    is_total,
)


@dataclass
class Guess:
    """What was guessed about one table.

    `zones` are the codes found, and `zone_name` is their column's name. `keys` go into the [[tables]] section.
    `higher_levels` has the labels of each column that only describes the zones, and so may be a higher level.
    """

    zone_name: str | None = None
    level: str | None = None
    zones: set[str] = field(default_factory=set)
    higher_levels: dict[str, set[str]] = field(default_factory=dict)
    attributes: list[str] = field(default_factory=list)
    keys: dict[str, Any] = field(default_factory=dict)
    counts: str = "persons"
    notes: list[str] = field(default_factory=list)


def _labels(sheet: Sheet, column: int) -> list[str]:
    """Returns a column's labels, except totals and those of rows that hold only a note."""
    filled = np.sum([codes >= 0 for codes, _ in sheet.body.columns], axis=0) > 1
    last = sheet.body.columns[max(column for column in sheet.filled())].codes >= 0
    codes, labels = sheet.body.columns[column]
    return [labels[code] for code in np.unique(codes[filled & last]) if code >= 0 and not is_total(labels[code])]


def guess_table(sheet: Sheet, filename: str, shared_names: set[str]) -> Guess:
    """Guesses what each column holds. `shared_names` are the column names that other tables have too."""
    guess, columns = Guess(), sheet.filled()
    numeric = [
        c for c in columns if is_numeric(sheet, c) and not (c < columns[-1] and _names_attribute(sheet.title(c)))
    ]
    dates = [c for c in columns[:-1][:8] if _are_years(_labels(sheet, c)) and words_in(sheet.title(c)) & DATE_WORDS]
    text_columns = [c for c in columns[:8] if c not in numeric and not ZONE_WORDS & set(map(folded, sheet.names[c]))]
    meanings = {c: meaning_of(sheet.title(c), _labels(sheet, c), filename) for c in text_columns}
    count = next((c for c in columns if folded_name(sheet.title(c)) in COUNT_NAMES), None)
    undated = [column for column in columns[:-1][:8] if column not in dates]
    zone_candidates = [
        c for c in undated if c not in numeric or c == undated[0] or words_in(sheet.title(c)) & ZONE_WORDS
    ]
    zone_candidates = [
        c for c in zone_candidates if 2 * sum(map(describes_composition, labels := _labels(sheet, c))) <= len(labels)
    ]
    zone = _zone_column(sheet, [c for c in zone_candidates if not meanings.get(c) and c != count], shared_names)
    numeric = [column for column in numeric if (zone is None or column > zone) and column not in dates]
    numeric = [column for column in numeric if not NOT_A_COUNT.search(sheet.title(column))] or numeric
    if zone is not None:
        guess.zone_name = sheet.names[zone][-1] if sheet.names[zone] else sheet.title(zone)
        guess.zone_name = next((n for n in sheet.names[zone] if folded(n) in ZONE_WORDS), guess.zone_name)
        guess.zones = set(_labels(sheet, zone))
    if count is None:
        repeats = zone is not None and len(guess.zones) <= len(sheet.body.lines) / 2
        count = _count_column(guess, sheet, numeric, repeats)
    first_value = count if count is not None else numeric[0]
    skipped = {zone, count, *dates, *(c for c in numeric if _are_years([sheet.title(c)]))}
    by, label_columns = dict[str, str](), []
    for column in columns:
        if column in skipped or not (column < first_value or meanings.get(column)):
            continue
        if not meanings.get(column) and _describes_zone(sheet, column, zone):
            guess.higher_levels[sheet.title(column)] = set(_labels(sheet, column))
        elif len(_labels(sheet, column)) > 1:
            label_columns.append(column)
    for column in label_columns:
        # If one column holds codes and another their labels, keep the labels, which are the longer texts.
        twins = [other for other in label_columns if other == column or go_together(sheet, column, other)]
        if column == max(twins, key=lambda twin: sum(map(len, _labels(sheet, twin)))):
            name = next(filter(None, map(meanings.get, (column, *twins))), None) or name_for(sheet.title(column))
            by[f"{name}_{column + 1}" if name in by else name] = sheet.title(column)
    guess.attributes = list(by)
    guess.keys["by"] = list(by) if all(name == title for name, title in by.items()) else by
    for column in dates:
        if len(years := _labels(sheet, column)) > 1:
            guess.keys["select"] = {sheet.title(column): max(years)}
            guess.notes.append(f"it covers several years, and {max(years)} was taken. Check 'select'.")
    if count is not None:
        guess.keys["count"] = sheet.title(count)
    else:
        wide = guess_columns(sheet, numeric, filename, zone is None and bool(by))
        guess.keys["columns"] = wide.columns
        guess.attributes += wide.attributes
        guess.zones |= wide.zones
        guess.notes += filter(None, [wide.note])
    about_households = (
        SIZE in guess.attributes or words_in(" ".join([filename, *map(sheet.title, columns[:12])])) & HOUSEHOLD_WORDS
    )
    about_persons = {"age", "sex"} & set(guess.attributes) or folded(filename).startswith(("person", "pop", "people"))
    guess.counts = "households" if about_households and not about_persons else "persons"
    return guess


def _are_years(labels: list[str]) -> bool:
    return bool(labels) and all(re.fullmatch(r"(19|20)\d\d", label) for label in labels)


def _names_attribute(title: str) -> bool:
    """Returns whether the title says that a column of numbers holds ages, sizes or codes of sex, not counts."""
    words = words_in(title)
    named = words & {*AGE_NAMES, *SEX_NAMES, SIZE} or is_household_size(title)
    return bool(named) and not re.search(r"\d|:", title) and not words & (FEMALE | MALE) and not is_total(title)


def _count_column(guess: Guess, sheet: Sheet, numeric: list[int], zones_repeat: bool) -> int | None:
    """Returns the column of counts, or None if there is a column for each cell."""
    titles = [sheet.title(column) for column in numeric]
    if len(numeric) <= 1:
        return numeric[0] if numeric else sheet.filled()[-1]
    if _are_years(titles):
        guess.notes.append(f"it has a column for each year, and {max(titles)} was taken. Check 'count'.")
        return numeric[titles.index(max(titles))]
    by_sex = any(words_in(title) & FEMALE for title in titles)
    last_is_count = not sheet.names[numeric[-1]] or folded_name(titles[-1]) in WEAK_COUNT_NAMES
    return numeric[-1] if zones_repeat and last_is_count and not is_total(titles[-1]) and not by_sex else None


def _zone_column(sheet: Sheet, candidates: list[int], shared_names: set[str]) -> int | None:
    """Returns the candidate most likely to hold the zones. Of nested levels, it takes the finest."""

    def rank(column: int) -> tuple[bool, int, bool, int]:
        title, words = sheet.title(column), words_in(sheet.title(column))
        named = len(words & ZONE_WORDS)
        return len(_labels(sheet, column)) > 1 or bool(named), named, folded_name(title) in shared_names, -column

    if not candidates:
        return None
    zone = max(candidates, key=rank)
    for column in candidates:
        if len(_labels(sheet, column)) > len(_labels(sheet, zone)) > 1 and _describes_zone(sheet, zone, column):
            zone = column
    return zone


def _describes_zone(sheet: Sheet, column: int, zone: int | None) -> bool:
    """Returns whether the column only describes the zone, as its name or its district does."""
    if zone is None:
        return False
    values, zones = sheet.body.columns[column], sheet.body.columns[zone].codes
    labelled = values.through((not is_total(label) for label in values.labels), False)
    pairs = np.unique(np.array([zones, values.codes])[:, labelled], axis=1)
    return bool((pairs[0] >= 0).all()) and len(np.unique(pairs[0])) == pairs.shape[1]
