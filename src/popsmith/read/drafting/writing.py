"""Writes a draft's keys as TOML, and tries reading a table with them."""

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from popsmith.model.errors import InputError
from popsmith.model.problem import Problem
from popsmith.read.countries import Country
from popsmith.read.files.finding import Files
from popsmith.read.project.resolving import resolve
from popsmith.read.spec import Layout
from popsmith.read.tables.entries import Entries, read_entries
from popsmith.read.tables.layout import Known

_WIDTH = 100
LARGE_ZONES = "\n[limits]\npersons_per_zone = 150_000_000  # a whole country may be one zone\n"
DOTTED_KEYS = ("select", "exclude", "rename")
"""These are written as dotted keys, because messages advise adding to them, and TOML cannot extend an inline table."""


class Draft(NamedTuple):
    """A drafted project file. The user should check the `notes`, and must settle the `doubts` before running it.

    `totals` compare its totals with the files' own. `copies` are the texts of further files that it reads, by name.
    `problem` is set if it has been loaded already. `country` is set if the office or its zone codes show one.
    """

    text: str
    notes: list[str]
    doubts: list[str]
    totals: Sequence[str] = ()
    copies: Mapping[str, str] = {}
    problem: Problem | None = None
    country: Country | None = None


def load_draft(text: str, out: Path) -> Problem:
    """Loads a draft's text as if it were the file `out`, however large its zones are."""
    return resolve(tomllib.loads(text + LARGE_ZONES), out.name, [out.parent])


def copies_folder(project: Path) -> Path:
    return project.with_name(f"{project.stem}_tables")


def toml_of(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key_of(key)} = {toml_of(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_of, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def key_of(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_of(name)


def section_lines(heading: str, keys: dict[str, Any]) -> list[str]:
    """Returns the lines of a TOML section. A long value gets a line for each of its items."""
    lines, subsections = [heading], []
    for key, value in keys.items():
        line = f"{key_of(key)} = {toml_of([] if value == {} and key == 'by' else value)}"
        if key in DOTTED_KEYS and isinstance(value, dict):
            lines += dotted_lines(key, value)
        elif len(line) > _WIDTH and isinstance(value, dict):
            subsections += ["", *section_lines(f"[{heading.strip('[]')}.{key_of(key)}]", value)]
        elif (
            len(line) > _WIDTH
            and isinstance(value, list)
            and any(isinstance(item, dict) or len(item) > 20 for item in value)
        ):
            lines += [f"{key_of(key)} = [", *(f"    {toml_of(item)}," for item in value), "]"]
        else:
            lines.append(line)
    return lines + subsections


def dotted_lines(key: str, value: dict[str, Any]) -> list[str]:
    """Writes a dict as dotted keys, one on each line."""
    return [f"{key}.{key_of(name)} = {toml_of(item)}" for name, item in value.items()]


def entries_of(paths: list[Path], keys: dict[str, Any], level: str | None, files: Files) -> Entries | None:
    """Reads a table with the drafted keys. Returns None if that fails."""
    layout = Layout(
        file=[path.as_posix() for path in paths],
        **{key: value for key, value in keys.items() if key in Layout.model_fields},
    )
    try:
        return read_entries(layout, Known([level] if level else []), files, str(paths[0]))
    except InputError:
        return None  # loading the draft will name the fault
