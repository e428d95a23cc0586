"""Reads a table that has a column, or a group of columns, for each zone."""

import itertools
import re
from dataclasses import replace

import numpy as np

from popsmith.read.drafting.general.counts import Counts, Origin, Series, numbered
from popsmith.read.drafting.general.figures import BLANK
from popsmith.read.drafting.general.keys import means_total
from popsmith.read.drafting.general.lexicon import meanings_in
from popsmith.read.drafting.general.names import band_count, names_of, year_in

_SERIES_MEANINGS = frozenset(["male", "female", "count", "persons", "households", "rate", "urban", "rural", "age"])
_SEPARATORS = re.compile(r"(\s+-\s+|\s*[:/|]\s*)"), re.compile(r"([\s_,]+)")


def with_zones_across(
    origin: Origin,
    columns: list[int],
    row_labels: list[tuple[str, ...]],
    row_texts: list[tuple[str, ...]],
    values: np.ndarray,
    kinds: np.ndarray,
) -> Counts | None:
    """Returns the counts, or None if no header row names zones. `values` and `kinds` are by row and column."""
    header = [part for row in origin.block.header for part in _split([row[column] for column in columns])]
    zone_row = next(filter(_names_zones, header), None)
    if zone_row is None:
        return None
    # Another row that names the same zones, as their codes do, says nothing about the series.
    about_zones = [row for row in header if len(set(zip(row, zone_row, strict=True))) == len(set(zone_row))]
    about_series = [row for row in header if row not in about_zones]
    heading_of = [" / ".join(row[n] for row in about_series if row[n]) for n in range(len(columns))]
    repeats = numbered([f"{heading}\n{zone}" for zone, heading in zip(zone_row, heading_of, strict=True)])
    zone_of = [text.partition("\n")[2] for text in repeats]
    zones, headings = ({name: n for n, name in enumerate(dict.fromkeys(names))} for names in (zone_of, heading_of))
    shape = (len(zones), len(row_labels), len(headings))
    all_values, all_kinds = np.full(shape, np.nan), np.full(shape, BLANK, np.int8)
    where = [zones[zone] for zone in zone_of], slice(None), [headings[heading] for heading in heading_of]
    all_values[where], all_kinds[where] = values.T, kinds.T
    origin = replace(origin, zone="zone", is_plain=False)
    series = [
        Series((*texts, heading), (origin,), None, (*labels, heading))
        for labels, texts in zip(row_labels, row_texts, strict=True)
        for heading in headings
    ]
    details = {f"row {n + 1}": [row[zone_of.index(zone)] for zone in zones] for n, row in enumerate(about_zones)}
    by_zone = len(zones), -1
    return Counts("zone", list(zones), details, series, all_values.reshape(by_zone), all_kinds.reshape(by_zone))


def _describes_series(text: str) -> bool:
    return bool(meanings_in(text) & _SERIES_MEANINGS) or year_in(text) == text


def _names_zones(row: list[str]) -> bool:
    names = [name for name in dict.fromkeys(row) if name and not means_total(name)]
    meaningful = sum(
        bool(name.sex) or _describes_series(text) for name, text in zip(names_of(names), names, strict=True)
    )
    return len(names) > 1 and max(meaningful, band_count(names)) < len(names) / 2


def _split(row: list[str]) -> list[list[str]]:
    """Splits names such as "North: 2021" or "Men, North" into a row of zones and a row of the rest."""
    for separator, step in itertools.product(_SEPARATORS, (-1, 1)):
        ordered = [separator.split(name)[::step] for name in row]
        cut = 2 * min(_meaningful_words(found[::2]) for found in ordered)
        parts = [
            ["".join(found[cut:][::step]) for found in ordered],
            ["".join(found[: cut - 1][::step]) for found in ordered],
        ]
        if cut and _names_zones(parts[0]):
            return parts
    return [row]


def _meaningful_words(words: list[str]) -> int:
    """Returns how many of the first words describe a series, leaving at least one."""
    return next(
        (n for n, word in enumerate(words[:-1]) if not (_describes_series(word) or means_total(word))), len(words) - 1
    )
