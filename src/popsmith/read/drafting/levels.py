"""Infers the levels of an office's downloads from the format of their zone codes."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from popsmith.model.errors import plural
from popsmith.read.offices.download import DraftedTable
from popsmith.read.offices.spec import match


@dataclass(frozen=True)
class Levels:
    """The levels, largest first. `office_names` are what the office calls them, and `prefix` begins each zone code.

    `zones` are the codes of the smallest level, without any prefix.
    """

    names: list[str]
    office_names: list[str | None]
    prefix: str
    geography: dict[str, Any]
    zones: frozenset[str] = frozenset()


def codes_of(table: DraftedTable) -> list[str]:
    zone = table.download.zone
    left_out = set(table.keys.get("exclude", {}).get(zone, ()))
    return [code for code in table.download.labels(zone) if code not in left_out] if zone else []


def _code_format(table: DraftedTable, code: str) -> tuple[str, int]:
    """Returns (prefix, length), which all codes of a level share. A part that the office does not use is empty or 0."""
    office = table.download.office
    if found := office.level_prefix and match(office.level_prefix, code):
        return found[1], len(code) - len(found[1]) if office.level_lengths else 0
    return "", 0 if office.level_lengths is None else len(code)


def _finest_format(table: DraftedTable) -> tuple[str, int]:
    """Returns the code format of the level with the most zones. If the download mixes levels, selects that one."""
    formats = Counter(_code_format(table, code) for code in codes_of(table))
    if any(prefix for prefix, _ in formats):
        first = dict(formats.keys())
        formats = Counter((prefix, first[prefix]) for prefix, _ in formats.elements())
    code_format = max(formats, key=lambda candidate: (formats[candidate], candidate[1]), default=("", 0))
    if len(formats) > 1 and any(code_format):
        table.keys["zone_codes"] = f"{code_format[0]}*" if code_format[0] else "?" * code_format[1]
        table.notes.append(
            f"of its levels, the one with {plural(formats[code_format], 'zone')} was taken. "
            "For another, change 'zone_codes'."
        )
    return code_format


def levels_of(tables: list[DraftedTable]) -> Levels:
    """Returns the levels, and adds to each table the keys that identify its zones."""
    zoned = [table for table in tables if table.download.zone]
    if not zoned:
        return Levels([], [], "", {})
    formats, lengths = [_finest_format(table) for table in zoned], zoned[0].download.office.level_lengths or {}
    finest = max(length for _, length in formats)
    zones = frozenset(
        code.removeprefix(prefix)
        for table, (prefix, length) in zip(zoned, formats, strict=True)
        if length == finest
        for code in codes_of(table)
        if _code_format(table, code) == (prefix, length)
    )
    if len(set(formats)) == 1 or not all(length in lengths for _, length in formats):
        column = zoned[0].download.zone or ""
        name = "zone" if column.startswith("column ") else column
        for table in zoned:
            table.keys = ({"zone": table.download.zone} if table.download.zone != name else {}) | table.keys
        return Levels([name], [lengths.get(formats[0][1])], formats[0][0], {"levels": [name]}, zones)
    used = sorted({length for _, length in formats})
    names = [lengths[length] for length in used]
    for table, (prefix, length) in zip(zoned, formats, strict=True):
        table.keys = {"level": lengths[length], "zone": table.download.zone} | table.keys
        table.keys |= {"zone_codes": prefix + "{*}"} if prefix else {}
    code_slices = {lengths[length]: f"{{{names[-1]}[:{length}]}}" for length in used[:-1]}
    return Levels(names, list(names), "", {"levels": names} | ({"columns": code_slices} if code_slices else {}), zones)
