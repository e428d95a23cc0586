"""Guesses the layout of a wide table, which has a column for each cell or for each zone."""

import os
import re
from typing import NamedTuple

from popsmith.model.bands import parse_band
from popsmith.read.drafting.hints import (
    MALE,
    NOT_A_COUNT,
)
from popsmith.read.drafting.meanings import meaning_of, name_for
from popsmith.read.tables.sheet import Sheet
from popsmith.read.words import FEMALE, folded, is_total

ZONE = "{zone}"
"""A placeholder for the level's name in a pattern, until that is known."""


class Wide(NamedTuple):
    """The guessed `columns` key of a wide table, with the attributes or zones that its column names hold."""

    columns: str | dict[str, dict[str, str]]
    attributes: list[str]
    note: str | None = None
    zones: frozenset[str] = frozenset()


def _sex_and_band(title: str) -> tuple[str | None, str | None]:
    tokens = re.findall(r"[^\W\d_]+|\d+|[+<>]", title)
    sex = next(("female" if folded(t) in FEMALE else "male" for t in tokens if folded(t) in FEMALE | MALE), None)
    spans = [(first, end) for first in range(len(tokens)) for end in range(first + 1, min(first + 7, len(tokens)) + 1)]
    bands = [(end - first, band) for first, end in spans if (band := parse_band(" ".join(tokens[first:end])))]
    plausible = [(length, band) for length, band in bands if band.value <= 125]
    return sex, str(max(plausible, key=lambda pair: pair[0])[1]) if plausible else None


def _with_open_top(cells: dict[str, dict[str, str]]) -> dict[str, dict[str, str]]:
    """Makes the last age band open if it is a single year after wider bands: f_65_ then means 65 and over."""
    ages = sorted({labels["age"] for labels in cells.values()}, key=lambda age: parse_band(age) or ())
    if len(ages) < 2 or not ages[-1].isdigit() or ages[-2].isdigit():
        return cells
    return {name: labels | {"age": labels["age"] + "+" * (labels["age"] == ages[-1])} for name, labels in cells.items()}


def guess_columns(sheet: Sheet, numeric: list[int], filename: str, may_be_zones: bool) -> Wide:
    named = [sheet.names[column] for column in numeric if sheet.names[column]]
    titles = [names[len(names) > 1] for names in named]
    if len(set(titles)) < len(titles):
        titles = [names[0] for names in named]
    titles = [title for title in titles if not NOT_A_COUNT.search(title)] or titles
    cells = [title for title in titles if not is_total(title)] or titles
    parts = {title: _sex_and_band(title) for title in cells}
    both = {title: {"sex": sex, "age": band} for title, (sex, band) in parts.items() if sex and band}
    ages = {title: {"age": band} for title, (sex, band) in parts.items() if band and not sex}
    if len(ages) > 1 and sum(bool(sex and not band) for sex, band in parts.values()) > 1:
        note = "it holds a table by age and one by sex, and the first was taken. Add a section for the second."
        return Wide(_with_open_top(ages), ["age"], note)
    if meaning := meaning_of("", cells, filename):
        return Wide(f"{{{meaning}}}", [meaning])
    if may_be_zones:
        return Wide(ZONE, [], zones=frozenset(cells))
    if len(both) >= 4:
        return Wide(_with_open_top(both), ["age", "sex"])
    prefix = re.sub(r"[^\W_]*$", "", os.path.commonprefix(cells))
    suffix = re.sub(r"^[^\W_]*", "", os.path.commonprefix([title[len(prefix) :][::-1] for title in cells])[::-1])
    middles = [title[len(prefix) : len(title) - len(suffix)] for title in cells]
    meaning = meaning_of(prefix + suffix, [middle for middle in middles if not is_total(middle)], filename)
    name = meaning or name_for(prefix) or name_for(re.split(r"(?i)[_ -]by[_ -]", filename.split(".")[0])[-1])
    note = f"its columns were taken as the labels of one attribute, {name!r}. Check 'columns'."
    return Wide(f"{prefix}{{{name}}}{suffix}", [name], None if meaning else note)
