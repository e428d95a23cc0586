"""The text of a drafted project file."""

import json
import os
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from popsmith.model.errors import Faults, InputError
from popsmith.model.population import SIZE
from popsmith.read.drafting.guess import ZONE, Guess, guess_table
from popsmith.read.entries import read_entries
from popsmith.read.files import Files
from popsmith.read.grid import read_grid
from popsmith.read.layout import Known
from popsmith.read.sheet import Sheet, as_sheet
from popsmith.read.spec import Layout, Source
from popsmith.read.words import folded_name

_ROUNDING_BASES = (10, 5, 3)
_RULES = """
[households]
# Ordinary households: one person, couples, parents with children, and others. Each has a head of 18 or more, and each
# child lives with a parent. It adds the columns household_type and role. To state your own rules, replace this line
# with [[households.types]] sections.
preset = "ordinary"
"""


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _is_crosswalk(path: Path, sheet: Sheet) -> bool:
    named = re.fullmatch(r"zones?|geograph(y|ies)|.*(cross.?walk|lookup).*", path.name.split(".")[0], re.IGNORECASE)
    return bool(named) and sheet.find("count") is None


def drafted_project(paths: list[Path], out: Path) -> tuple[str, list[str]]:
    """The draft, and what the user should look at in it."""
    files, faults, sheets = Files([Path()]), Faults(), dict[Path, Sheet]()
    for path in paths:
        with faults.gather():
            sheets[path] = as_sheet(read_grid(path, Source(), files, str(path)), Source(), lambda _: False)
            if len(sheets[path].filled()) < 2 or not len(sheets[path].body.lines):
                raise InputError(f"{path}: a table needs a header, labels and counts. Check the file.")
    faults.raise_any()
    names = Counter(name for s in sheets.values() for name in {folded_name(s.title(c)) for c in s.filled()})
    shared = {name for name, files_with_it in names.items() if files_with_it > 1}
    crosswalk = next((path for path, sheet in sheets.items() if len(sheets) > 1 and _is_crosswalk(path, sheet)), None)
    guesses = {path: guess_table(sheet, path.name, shared) for path, sheet in sheets.items() if path != crosswalk}
    zoned = sorted(
        (g for g in guesses.values() if g.zones), key=lambda g: (-len(g.zones), len(g.zone_name or "zone" * 99))
    )
    level = (zoned[0].zone_name or "zone") if zoned else None

    def relative(path: Path) -> str:
        return Path(os.path.relpath(path.resolve(), out.resolve().parent)).as_posix()

    lines = [
        "# Drafted by 'popsmith init' from the look of the tables. Read it through, then try 'popsmith check'.",
        "format = 1",
    ]
    if level:
        lines += ["", "[geography]", "# Largest first. For several levels, add a crosswalk with a column for each."]
        lines.append(f"levels = {_toml([level])}")
        lines += [f"crosswalk = {_toml(relative(crosswalk))}"] if crosswalk else []
    notes = []
    for path, guess in guesses.items():
        lines += ["", "[[tables]]", f"file = {_toml(relative(path))}", *_table_lines(path, guess, level, files)]
        notes += [f"{path.name}: {doubt}" for doubt in guess.doubts]
    attributes = {name for guess in guesses.values() for name in guess.attributes}
    if "age" not in attributes:
        notes.append("No table is by age, so the draft has no household rules.")
    elif others := sorted(attributes - {"age", "sex", SIZE}):
        notes.append(
            f"The preset does not know what {', '.join(others)} mean. Tie them to households with rules of your own."
        )
    return "\n".join(lines) + "\n" + _RULES * ("age" in attributes), notes


def _table_lines(path: Path, guess: Guess, level: str | None, files: Files) -> list[str]:
    keys = dict(guess.keys)
    if guess.zone_name and guess.zone_name != level:
        keys = {"zone": guess.zone_name} | keys
    if keys.get("columns") == ZONE:
        keys["columns"] = f"{{{level}}}"
    lines = [f'counts = {_toml(guess.counts)}  # persons or households; if only some of them, add where = "..."']
    lines += [f"{key} = {_toml(value)}" for key, value in keys.items() if key != "columns" or isinstance(value, str)]
    if base := _rounding(path, keys, level, files):
        lines.append(f"rounding = {base}  # every count is a multiple of this, so they seem to be rounded")
    if guess.counts == "households" and SIZE in guess.attributes:
        lines.append(
            "exact = true  # person tables often include people outside private households; these must not add any"
        )
    if isinstance(columns := keys.get("columns"), dict):
        lines += ["", "[tables.columns]", *(f"{_key(name)} = {_toml(labels)}" for name, labels in columns.items())]
    return lines


def _rounding(path: Path, keys: dict[str, Any], level: str | None, files: Files) -> int:
    try:
        counts = read_entries(Layout(file=path, **keys), Known([level] if level else []), files, str(path)).counts
    except InputError:
        return 0  # loading the draft will name the fault
    counts = np.unique(counts[counts > 0])
    return next((base for base in _ROUNDING_BASES if len(counts) >= 12 and not (counts % base).any()), 0)
