"""Finds a place by its name, and names the nearest if there is not exactly one."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from popsmith.model.errors import InputError, listed

_MAX_SUGGESTIONS = 5


def place_named(wanted: str, aliases: Mapping[str, Iterable[str]], kind: str) -> str:
    """Returns the key of `aliases` that is `wanted`, or has it as an alias. `kind` is such as 'county of Utah'."""
    text = _plain(wanted)
    spellings = {name: {_plain(alias) for alias in (name, *others)} for name, others in aliases.items()}
    found = [name for name in aliases if _plain(name) == text] or [name for name in aliases if text in spellings[name]]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{wanted!r} names more than one {kind}: {listed(found)}. Give the full name.")

    def likeness(name: str) -> tuple[bool, float]:
        ratios = (difflib.SequenceMatcher(None, text[:200], spelling).ratio() for spelling in spellings[name])
        return any(text in spelling for spelling in spellings[name]), max(ratios)

    nearest = sorted(aliases, key=likeness, reverse=True)[:_MAX_SUGGESTIONS]
    raise InputError(f"There is no {kind} called {wanted!r}. The nearest names are {listed(nearest)}.")


def table_ids(tables: Sequence[str], pattern: str, example: str) -> list[str]:
    """Returns the ids in capitals, each once. They become parts of addresses and file names, so must fit `pattern`."""
    ids = list(dict.fromkeys(table.strip().upper() for table in tables))
    if wrong := [table for table in ids if not re.fullmatch(pattern, table, re.ASCII)]:
        raise InputError(f"--tables: {listed(wrong)} is not a table that fetch can get. Give ids such as {example}.")
    if not ids:
        raise InputError(f"--tables names no table. Give ids such as {example}, or leave it out.")
    return ids


def _plain(name: str) -> str:
    """Drops case, accents, spaces and punctuation, in which people's spellings of a place differ."""
    letters = unicodedata.normalize("NFKD", re.sub(r"\bsaint\b", "st", name.casefold().replace("&", "and")))
    return "".join(filter(str.isalnum, letters))
