"""The text of a drafted project file."""

import os
import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from popsmith.model.bands import Band, parse_band
from popsmith.model.errors import Faults, InputError
from popsmith.model.population import SIZE
from popsmith.read.drafting.guess import Guess, guess_table
from popsmith.read.drafting.hints import RECORD_IDS, ZONE_WORDS
from popsmith.read.drafting.known import known_project
from popsmith.read.drafting.wide import ZONE
from popsmith.read.drafting.writing import entries_of, key_of, toml_of
from popsmith.read.files.finding import Files
from popsmith.read.files.grid import in_use, read_grid, table_sheets
from popsmith.read.offices.recipes import recipes_for
from popsmith.read.spec import Source
from popsmith.read.tables.entries import Entries
from popsmith.read.tables.layout import is_numeric
from popsmith.read.tables.sheet import Sheet, as_sheet
from popsmith.read.words import folded, folded_name

_OLD = 85
_ROUNDING_BASES = (10, 5, 3)
_RULES = """
[households]
# Ordinary households: one person, couples, parents with children, and others. Each has a head of 18 or more, and each
# child lives with a parent. It adds the columns household_type and role. To state your own rules, replace this line
# with [[households.types]] sections.
preset = "ordinary"
"""


class Found(NamedTuple):
    path: Path
    sheet: str | None


def _is_crosswalk(path: Path, sheet: Sheet) -> bool:
    named = re.fullmatch(r"zones?|geograph(y|ies)|.*(cross.?walk|lookup).*", path.name.split(".")[0], re.IGNORECASE)
    return bool(named) and sheet.find("count") is None


def _is_sample(path: Path, sheet: Sheet) -> bool:
    titles = {folded(sheet.title(column)) for column in sheet.filled()}
    return bool(titles & RECORD_IDS or re.search(r"sample|pums|microdata", path.name, re.I)) and "count" not in titles


def _sheets_in(path: Path, files: Files) -> dict[Found, Sheet]:
    titles = table_sheets(str(path), files)
    sheets = {}
    for title in titles if len(titles) > 1 else [None]:
        grid = read_grid(path, Source(sheet=title), files, str(path))
        sheet = as_sheet(grid, Source(), lambda _: False)
        if len(sheet.body.lines) and folded(next(filter(None, sheet.body.row(0)), "")) in ZONE_WORDS:
            sheet = as_sheet(grid, Source(), lambda name: folded(name) in ZONE_WORDS)
        has_counts = title is None or any(is_numeric(sheet, column) for column in sheet.filled()[1:])
        if len(sheet.filled()) > 1 and len(sheet.body.lines) and has_counts:
            sheets[Found(path, title)] = sheet
    if not sheets:
        raise InputError(f"{path}: a table needs a header, labels and counts. Check the file.")
    return sheets


def _levels(guesses: list[Guess], crosswalk: Sheet | None) -> list[str]:
    """Largest first. Each guess learns its own level."""
    zoned = sorted((g for g in guesses if g.zones), key=lambda g: (-len(g.zones), len(g.zone_name or "zone" * 99)))
    if not zoned:
        return []
    fullest = zoned[0]
    codes = {name: own for name, own in fullest.above.items() if len(own) < len(fullest.zones)}
    if crosswalk is not None:
        codes = {crosswalk.title(c): set(in_use(crosswalk.body.columns[c]).labels) for c in crosswalk.filled()}
    for guess in zoned:
        guess.level = next((name for name, own in codes.items() if guess.zones <= own), None)
    smallest = fullest.level or fullest.zone_name or "zone"
    for guess in zoned:
        guess.level = guess.level or smallest
    above = {guess.level for guess in zoned if guess.level and guess.level != smallest}
    return [*sorted(above, key=lambda name: (len(codes[name]), name)), smallest]


def drafted_project(paths: list[Path], out: Path) -> tuple[str, list[str]]:
    """The draft, and what the user should look at in it."""
    files, faults, sheets, notes = Files([Path()]), Faults(), dict[Found, Sheet](), []
    for path in paths:
        with faults.gather():
            sheets |= _sheets_in(path, files)
    faults.raise_any()
    for found in [found for found, sheet in sheets.items() if _is_sample(found.path, sheet)]:
        notes.append(f"{found.path.name} looks like a sample, and was left out. Give it under [sample].")
        del sheets[found]
    if not sheets:
        raise InputError(*notes, "A draft needs a table of counts. Give one.")

    def relative(path: Path) -> str:
        return Path(os.path.relpath(path.resolve(), out.resolve().parent)).as_posix()

    recipes = {found: recipes_for(sheet) for found, sheet in sheets.items()}
    if any(recipes.values()):
        for found in (found for found, own in recipes.items() if not own):
            notes.append(f"{found.path.name} is no table that popsmith knows, and was left out. Draft it alone.")
        sheet_keys = {found: {"sheet": found.sheet} if found.sheet else {} for found in recipes}
        tables = [
            (found.path, relative(found.path), own._replace(keys=sheet_keys[found] | own.keys))
            for found in recipes
            for own in recipes[found]
        ]
        known, remarks = known_project(tables, files)
        heading = "# Drafted by 'popsmith init' from what it knows of these downloads. Read it through."
        return "\n".join([heading, "format = 1", *known, ""]), notes + remarks
    names = Counter(name for s in sheets.values() for name in {folded_name(s.title(c)) for c in s.filled()})
    shared = {name for name, files_with_it in names.items() if files_with_it > 1}
    crosswalk = next((own for own, sheet in sheets.items() if len(sheets) > 1 and _is_crosswalk(own.path, sheet)), None)
    guesses = {
        own: guess_table(sheet, f"{own.sheet or ''} {own.path.name}".strip(), shared)
        for own, sheet in sheets.items()
        if own != crosswalk
    }
    levels = _levels(list(guesses.values()), sheets[crosswalk] if crosswalk else None)

    lines = [
        "# Drafted by 'popsmith init' from the look of the tables. Read it through, then try 'popsmith check'.",
        "format = 1",
    ]
    if levels:
        lines += ["", "[geography]", "# Largest first. For several levels, add a crosswalk with a column for each."]
        lines.append(f"levels = {toml_of(levels)}")
        lines += [f"crosswalk = {toml_of(relative(crosswalk.path))}"] if crosswalk else []
    keys = {found: _layout_keys(found, guess) for found, guess in guesses.items()}
    entries = {found: entries_of([found.path], keys[found], guess.level, files) for found, guess in guesses.items()}
    ages = {found: span for found, own in entries.items() if own and (span := _age_span(own))}
    for found, guess in guesses.items():
        if guess.counts == "persons" and found in ages and (where := _universe(ages[found], list(ages.values()))):
            keys[found] = {"where": where} | keys[found]
        lines += ["", "[[tables]]", f"file = {toml_of(relative(found.path))}"]
        lines += _table_lines(guess, keys[found], levels, entries[found])
        notes += [f"{found.path.name}: {doubt}" for doubt in guess.doubts]
    attributes = {name for guess in guesses.values() for name in guess.attributes}
    if "age" not in attributes:
        notes.append("No table is by age, so the draft has no household rules.")
    elif others := sorted(attributes - {"age", "sex", "household_type", SIZE}):
        notes.append(
            f"No rule ties {' or '.join(others)} to who lives with whom. If one should, write rules of your own."
        )
    return "\n".join(lines) + "\n" + _RULES * ("age" in attributes), notes


def _layout_keys(found: Found, guess: Guess) -> dict[str, Any]:
    keys = ({"sheet": found.sheet} if found.sheet else {}) | guess.keys
    if guess.zone_name and guess.zone_name != guess.level:
        keys = {"zone": guess.zone_name} | keys
    return keys | ({"columns": f"{{{guess.level}}}"} if keys.get("columns") == ZONE else {})


def _age_span(entries: Entries) -> Band | None:
    bands = list(filter(None, map(parse_band, entries.fields["age"].labels if "age" in entries.fields else ())))
    return Band(max(min(band.low for band in bands), 0), max(band.high for band in bands)) if bands else None


def _universe(ages: Band, every: list[Band]) -> str:
    """A table that leaves out the children or the old of another table is not about them."""
    tests = [f"age >= {ages.low:.0f}"] * (ages.low > min(span.low for span in every))
    tests += [f"age <= {ages.high:.0f}"] * (ages.high < min(_OLD, max(span.high for span in every)))
    return " and ".join(tests)


def _table_lines(guess: Guess, keys: dict[str, Any], levels: list[str], entries: Entries | None) -> list[str]:
    lines = [f'counts = {toml_of(guess.counts)}  # persons or households; if only some of them, add where = "..."']
    lines += [f"level = {toml_of(guess.level)}"] if guess.level in levels[:-1] else []
    lines += [f"{key} = {toml_of(value)}" for key, value in keys.items() if key != "columns" or isinstance(value, str)]
    if entries and (base := _rounding(entries.counts)):
        lines.append(f"rounding = {base}  # every count is a multiple of this, so they seem to be rounded")
    if guess.counts == "households" and SIZE in guess.attributes:
        lines.append(
            "exact = true  # person tables often include people outside private households; these must not add any"
        )
    if isinstance(columns := keys.get("columns"), dict):
        lines += ["", "[tables.columns]", *(f"{key_of(name)} = {toml_of(labels)}" for name, labels in columns.items())]
    return lines


def _rounding(counts: np.ndarray) -> int:
    counts = np.unique(counts[counts > 0])
    return next((base for base in _ROUNDING_BASES if len(counts) >= 12 and not (counts % base).any()), 0)
