"""Adds to the text of a draft what `init` does not: the published totals, and the outlines."""

import tomllib
from collections.abc import Sequence

from popsmith.fetch.folder import TABLES, Total
from popsmith.read.drafting.writing import section_lines, toml_of

_KEYS_OF_THE_FILE = ("file", "level", "zone", "zone_codes", "unknown", "margins")
_WHY = "# The published total. Copied households cannot meet every cell, and their misses would not cancel out."


def with_totals(text: str, totals: Sequence[Total]) -> str:
    """Adds each total as an exact table, which reads its file as the drafted table does."""
    drafted = {table["file"]: table for table in tomllib.loads(text)["tables"]}
    sections = ""
    for total in totals:
        if table := drafted.get(f"{TABLES}/{total.file}"):
            keys = {"name": f"total_{total.unit}"} | {key: table[key] for key in _KEYS_OF_THE_FILE if key in table}
            keys |= {"counts": total.unit, "by": [], "count": total.column, "exact": True}
            sections += "\n".join(["\n", _WHY, *section_lines("[[tables]]", keys)])
    before_tables = text.rindex("\n\n", 0, text.index("\n[[tables]]\n"))
    return text[:before_tables] + sections + text[before_tables:]


def with_outlines(text: str, file: str) -> str:
    return text.replace("\n[geography]\n", f"\n[geography]\ngeojson = {toml_of(file)}\n", 1)
