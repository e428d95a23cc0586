"""Drafts the text of a project file, from an office's recipes if any fit, and otherwise by guessing."""

import os
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from popsmith.model.bands import Band, parse_band
from popsmith.model.errors import Faults, InputError, listed
from popsmith.model.population import SIZE
from popsmith.read.drafting.guess import Guess, guess_table
from popsmith.read.drafting.hints import RECORD_IDS, ZONE_WORDS
from popsmith.read.drafting.known import OfficeTable, known_project
from popsmith.read.drafting.meanings import words_in
from popsmith.read.drafting.microdata import SampleFiles
from popsmith.read.drafting.sheets import FoundTable, tables_in
from popsmith.read.drafting.wide import ZONE
from popsmith.read.drafting.writing import DOTTED_KEYS, Draft, dotted_lines, entries_of, key_of, toml_of
from popsmith.read.files.finding import Files
from popsmith.read.files.grid import in_use
from popsmith.read.offices.recipes import apply_recipes
from popsmith.read.tables.entries import Entries
from popsmith.read.tables.sheet import Sheet
from popsmith.read.words import folded, folded_name

_OLD_AGE = 85
_ROUNDING_BASES = (10, 5, 3)
_PRESET_SECTION = """
[households]
# Ordinary households: one person, couples, parents with children, and others. Each has a head of 18 or more, and each
# child lives with a parent. It adds the columns household_type and role. To state your own rules, replace this line
# with [[households.types]] sections.
preset = "ordinary"
"""


def _is_crosswalk(path: Path, sheet: Sheet) -> bool:
    named = re.fullmatch(r"zones?|geograph(y|ies)|.*(cross.?walk|lookup).*", path.name.split(".")[0], re.IGNORECASE)
    return bool(named) and sheet.find("count") is None


def _is_sample(path: Path, sheet: Sheet) -> bool:
    titles = {folded(sheet.title(column)) for column in sheet.filled()}
    return bool(titles & RECORD_IDS or re.search(r"sample|pums|microdata", path.name, re.I)) and "count" not in titles


def _levels(guesses: list[Guess], crosswalk: Sheet | None) -> list[str]:
    """Returns the levels, largest first, and sets the level of each guess."""
    zoned = sorted((g for g in guesses if g.zones), key=lambda g: (-len(g.zones), len(g.zone_name or "zone" * 99)))
    if not zoned:
        return []
    fullest = zoned[0]
    codes = {name: labels for name, labels in fullest.higher_levels.items() if len(labels) < len(fullest.zones)}
    if crosswalk is not None:
        codes = {crosswalk.title(c): set(in_use(crosswalk.body.columns[c]).labels) for c in crosswalk.filled()}
    for guess in zoned:
        guess.level = next((name for name, labels in codes.items() if guess.zones <= labels), None)
    smallest = fullest.level or fullest.zone_name or "zone"
    for guess in zoned:
        guess.level = guess.level or smallest
    above = {guess.level for guess in zoned if guess.level and guess.level != smallest}
    return [*sorted(above, key=lambda name: (len(codes[name]), name)), smallest]


def drafted_project(paths: list[Path], out: Path) -> Draft:
    files, faults, tables, notes = Files([Path()]), Faults(), list[FoundTable](), list[str]()
    for path in paths:
        with faults.gather():
            tables += tables_in(path, files, notes)
    faults.raise_any()

    def relative(path: Path) -> str:
        return Path(os.path.relpath(path.resolve(), out.resolve().parent)).as_posix()

    samples = SampleFiles()
    tables = [found for found in tables if not samples.take(found.sheet, relative(found.path))]
    for found in [found for found in tables if _is_sample(found.path, found.sheet)]:
        notes.append(f"{found.path.name} looks like a sample, and was left out. Give it under [sample].")
        tables.remove(found)
    if not tables:
        raise InputError(*notes, "A draft needs a table of counts. Give one.")
    drafted_by_file = {found: apply_recipes(found.sheet) for found in tables}
    if not any(drafted_by_file.values()):
        for name in (name for names in samples.names.values() for name in names):
            notes.append(f"{name} was left out, as the tables are not its office's. Give it under [sample].")
        return _guessed_project(tables, relative, files, notes)
    known = []
    for found, drafted_tables in drafted_by_file.items():
        notes += [f"{found.path.name} is not a table that popsmith knows, and was left out. Draft it alone."] * (
            not drafted_tables
        )
        for table in drafted_tables:
            table.keys = table.keys and found.keys | table.keys
            known.append(OfficeTable([found.path], [relative(found.path)], table))
    draft = known_project(known, samples, files)
    return draft._replace(notes=notes + draft.notes)


def _guessed_project(
    tables: list[FoundTable], relative: Callable[[Path], str], files: Files, notes: list[str]
) -> Draft:
    names = Counter(
        name for table in tables for name in {folded_name(table.sheet.title(c)) for c in table.sheet.filled()}
    )
    shared = {name for name, files_with_it in names.items() if files_with_it > 1}
    crosswalk = next((table for table in tables if len(tables) > 1 and _is_crosswalk(table.path, table.sheet)), None)
    guesses = {
        table: guess_table(table.sheet, f"{table.keys.get('sheet', '')} {table.path.name}".strip(), shared)
        for table in tables
        if table is not crosswalk
    }
    levels = _levels(list(guesses.values()), crosswalk.sheet if crosswalk else None)
    for found, guess in guesses.items():
        if (
            guess.zones
            and not words_in(guess.zone_name or "zone") & ZONE_WORDS
            and not all(g.zones for g in guesses.values())
        ):
            notes.append(
                f"{found.path.name}: {listed(sorted(guess.zones), 3)} were taken for zones, which another table lacks. "
                "If they are categories, move their column from 'zone' to 'by', and remove [geography]."
            )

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
    ages = {
        found: span for found, table_entries in entries.items() if table_entries and (span := _age_span(table_entries))
    }
    for found, guess in guesses.items():
        if guess.counts == "persons" and found in ages and (where := _universe(ages[found], list(ages.values()))):
            keys[found]["where"] = " and ".join(filter(None, [where, keys[found].get("where")]))
        lines += ["", "[[tables]]", f"file = {toml_of(relative(found.path))}"]
        lines += _table_lines(guess, keys[found], levels, entries[found])
        notes += [f"{found.path.name}: {note}" for note in guess.notes]
    attributes = {name for guess in guesses.values() for name in guess.attributes}
    if "age" not in attributes:
        notes.append("No table is by age, so the draft has no household rules.")
    elif others := sorted(attributes - {"age", "sex", "household_type", SIZE}):
        notes.append(
            f"No rule ties {' or '.join(others)} to who lives with whom. If one should, write rules of your own."
        )
    if sexes := list(dict.fromkeys(found.sex for found in guesses if found.sex)):
        lines += ["", "[attributes.sex]", f"labels = {toml_of(sexes)}"]
    return Draft("\n".join(lines) + "\n" + _PRESET_SECTION * ("age" in attributes), list(dict.fromkeys(notes)), [])


def _layout_keys(found: FoundTable, guess: Guess) -> dict[str, Any]:
    keys = found.keys | guess.keys | ({"where": f"sex == {found.sex!r}"} if found.sex else {})
    if guess.zone_name and guess.zone_name != guess.level:
        keys = {"zone": guess.zone_name} | keys
    return keys | ({"columns": f"{{{guess.level}}}"} if keys.get("columns") == ZONE else {})


def _age_span(entries: Entries) -> Band | None:
    bands = list(filter(None, map(parse_band, entries.fields["age"].labels if "age" in entries.fields else ())))
    return Band(max(min(band.low for band in bands), 0), max(band.high for band in bands)) if bands else None


def _universe(ages: Band, all_spans: list[Band]) -> str:
    """Returns a `where` for a table that omits the children or the old whom another table counts, or else ""."""
    tests = [f"age >= {ages.low:.0f}"] * (ages.low > min(span.low for span in all_spans))
    tests += [f"age <= {ages.high:.0f}"] * (ages.high < min(_OLD_AGE, max(span.high for span in all_spans)))
    return " and ".join(tests)


def _table_lines(guess: Guess, keys: dict[str, Any], levels: list[str], entries: Entries | None) -> list[str]:
    lines = [f'counts = {toml_of(guess.counts)}  # persons or households; if only some of them, add where = "..."']
    lines += [f"level = {toml_of(guess.level)}"] if guess.level in levels[:-1] else []
    for key, value in keys.items():
        if key != "columns" or isinstance(value, str):
            lines += dotted_lines(key, value) if key in DOTTED_KEYS else [f"{key} = {toml_of(value)}"]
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
    """Returns the base to which the counts seem to be rounded, or 0."""
    counts = np.unique(counts[counts > 0])
    return next((base for base in _ROUNDING_BASES if len(counts) >= 12 and not (counts % base).any()), 0)
