"""The levels of known downloads, told from the form of their zones' codes."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from popsmith.model.errors import plural
from popsmith.read.offices.followed import Followed
from popsmith.read.offices.spec import match

_MOST_COUNTRIES_MEANT = 5
"""A download of more is the office's whole table, and no choice of the user's."""


@dataclass(frozen=True)
class Levels:
    """Largest first. `kinds` are the office's names for them, and `prefix` begins every zone's code."""

    names: list[str]
    kinds: list[str | None]
    prefix: str
    geography: dict[str, Any]


def _codes(table: Followed) -> list[str]:
    zone = table.download.zone
    left_out = set(table.keys.get("exclude", {}).get(zone, ()))
    return [code for code in table.download.labels(zone) if code not in left_out] if zone else []


def _form(table: Followed, code: str) -> tuple[str, int]:
    """What a code shares with the others of its level: its prefix, or else its length."""
    office = table.download.office
    if found := office.level_prefix and match(office.level_prefix, code):
        return found[1], len(code) - len(found[1]) if office.level_lengths else 0
    return "", 0 if office.level_lengths is None else len(code)


def _finest_form(table: Followed) -> tuple[str, int]:
    """A download may mix levels, of which the finest has the most zones."""
    forms = Counter(_form(table, code) for code in _codes(table))
    if any(prefix for prefix, _ in forms):
        first = dict(forms.keys())
        forms = Counter((prefix, first[prefix]) for prefix, _ in forms.elements())
    form = max(forms, key=lambda own: (forms[own], own[1]), default=("", 0))
    if len(forms) > 1 and any(form):
        table.keys["zone_codes"] = f"{form[0]}*" if form[0] else "?" * form[1]
        table.notes.append(
            f"of its levels, the one with {plural(forms[form], 'zone')} was taken. For another, change 'zone_codes'."
        )
    return form


def levels_of(tables: list[Followed]) -> Levels:
    """Also gives each table its keys for zones."""
    zoned = [table for table in tables if table.download.zone]
    if not zoned:
        return Levels([], [], "", {})
    forms, lengths = [_finest_form(table) for table in zoned], zoned[0].download.office.level_lengths or {}
    if len(set(forms)) == 1 or not all(length in lengths for _, length in forms):
        column = zoned[0].download.zone or ""
        name = "zone" if column.startswith("column ") else column
        for table in zoned:
            table.keys = ({"zone": table.download.zone} if table.download.zone != name else {}) | table.keys
        return Levels([name], [lengths.get(forms[0][1])], forms[0][0], {"levels": [name]})
    used = sorted({length for _, length in forms})
    names = [lengths[length] for length in used]
    for table, (prefix, length) in zip(zoned, forms, strict=True):
        table.keys = {"level": lengths[length], "zone": table.download.zone} | table.keys
        table.keys |= {"zone_codes": prefix + "{*}"} if prefix else {}
    cut = {lengths[length]: f"{{{names[-1]}[:{length}]}}" for length in used[:-1]}
    return Levels(names, list(names), "", {"levels": names} | ({"columns": cut} if cut else {}))


def choice_of_country(table: Followed) -> str | None:
    """What to ask of a file that covers several."""
    pattern, zone, codes = table.download.office.country, table.download.zone, _codes(table)
    countries = sorted({found[1] for code in codes if pattern and (found := match(pattern, code))})
    if len(countries) <= _MOST_COUNTRIES_MEANT:
        return None
    longest = Counter(map(len, codes)).most_common(1)[0][0]
    line = f'zone_codes = "{countries[0].ljust(longest, "?")}", in place of any that it has'
    line = (
        f'select.{zone} = "{countries[0]}"' if longest == len(countries[0]) and "zone_codes" not in table.keys else line
    )
    choices = " ".join(countries)
    return f"it covers {len(countries)} countries ({choices}). Choose one in its [[tables]] section, as in {line}."
