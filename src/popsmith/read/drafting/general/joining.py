"""Joins the counts of several blocks: a table split over files, or a sheet for each sex, year or zone."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np

from popsmith.read.drafting.choices import Choices, Findings
from popsmith.read.drafting.general.counts import Counts, Series, numbered
from popsmith.read.drafting.general.figures import BLANK, NUMBER
from popsmith.read.drafting.general.keys import means_total
from popsmith.read.drafting.general.lexicon import meanings, meanings_in, tokens
from popsmith.read.drafting.general.names import band_count, names_of, without_year, year_in
from popsmith.read.drafting.general.years import chosen_year

_MIN_OVERLAP = 0.7
"""Two lists of codes are taken for the same zones if they share this part of the longer one."""


def joined(parts: list[Counts], choices: Choices, findings: Findings) -> list[Counts]:
    """Returns one set of counts for each system of zones, that with the most zones first."""
    distinct = [part for group in _grouped(parts, _heading) for part in _told_apart(group, choices, findings)]
    systems: list[Counts] = []
    for part in distinct:
        for index, system in enumerate(systems):
            if (pair := _on_the_same_zones(system, part)) is not None:
                systems[index] = _side_by_side(*pair)
                break
        else:
            systems.append(part)
    return sorted(systems, key=lambda system: (-len(system.zones), system.zone_title is None))


def _grouped(parts: list[Counts], key: Callable[[Counts], Hashable]) -> list[list[Counts]]:
    groups: dict[Hashable, list[Counts]] = defaultdict(list)
    for part in parts:
        groups[key(part)].append(part)
    return list(groups.values())


def _heading(part: Counts) -> Hashable:
    """Returns what blocks of one layout have in common."""
    origin = part.series[0].origin
    if origin.dimensions:
        titles = {series.title or series.labels[-1] for series in part.series}
        return tuple(key.title for key, _ in origin.dimensions), frozenset(map(without_year, titles))
    return frozenset(without_year(series.text) for series in part.series)


def _differences(group: list[Counts]) -> list[str]:
    """Returns the words in each block's sheet name, titles or file name that the other blocks do not all have."""
    words = []
    for part in group:
        origin = part.series[0].origin
        texts = [*origin.contexts[1:], *(label for labels in origin.select.values() for label in labels)]
        words.append([re.findall(r"[^\s_,;:()]+", text) for text in texts])
    common = set.intersection(*({word for text in found for word in text} for found in words))
    return [" ".join(dict.fromkeys(word for text in found for word in text if word not in common)) for found in words]


def _told_apart(group: list[Counts], choices: Choices, findings: Findings) -> list[Counts]:
    """Works out why several blocks have one layout, and keeps, renames or stacks them accordingly."""
    if len(group) == 1:
        return group
    years = list(map(year_in, _differences(group)))
    if all(years) and len(set(years)) > 1:
        year = chosen_year(set(filter(None, years)), group[0].source, choices, findings)
        return _told_apart([part for part, found in zip(group, years, strict=True) if found == year], choices, findings)
    labels = _differences(group)
    categories = _categories(labels)
    if len(set(categories)) > 1:
        renamed = [_renamed(part, category) for part, category in zip(group, categories, strict=True)]
        by_category = dict(zip(renamed, categories, strict=True))
        return [part for same in _grouped(renamed, by_category.get) for part in _stacked_if_distinct(same, findings)]
    return _stacked_if_distinct(group, findings)


def _categories(labels: list[str]) -> list[str]:
    """Returns the sex, the kind of area or the band that each block's label names, or else ""."""
    if band_count(labels) > 0.6 * len(labels):
        return labels
    sexes = [
        text if text.casefold() == name.sex else name.sex or ""
        for text, name in zip(labels, names_of(labels), strict=True)
    ]
    areas = [" ".join(sorted(meanings_in(label) & {"urban", "rural"})) for label in labels]
    found = [kind if len(set(kind) - {""}) == 2 else [""] * len(labels) for kind in (sexes, areas)]
    if sum(map(bool, found[0])) < len(labels) / 2:
        found[0] = [""] * len(labels)
    if sum(map(bool, found[1])) < len(labels) / 2:
        found[1] = [""] * len(labels)
    return [f"{sex} {area}".strip() for sex, area in zip(*found, strict=True)]


def _renamed(part: Counts, label: str) -> Counts:
    return replace(part, series=[replace(series, texts=(*series.texts, label)) for series in part.series])


def _stacked_if_distinct(group: list[Counts], findings: Findings) -> list[Counts]:
    """Stacks blocks that have different zones, or are each one zone. Others keep their label in their names."""
    if len(group) == 1:
        return group
    labels = [label or f"table {n + 1}" for n, label in enumerate(_differences(group))]
    names_units = any(meanings(word) & {"persons", "households"} for label in labels for word in tokens(label))
    if all(part.zone_title is None for part in group) and not names_units:
        sheets = [part.series[0].origin.block.keys.get("sheet") for part in group]
        labels = [str(sheet) for sheet in sheets] if len(set(sheets)) == len(group) and all(sheets) else labels
        return [
            _stacked([replace(p, zone_title="zone", zones=[label]) for p, label in zip(group, labels, strict=True)])
        ]
    uses = Counter(zone for part in group for zone in part.zones if not means_total(zone))
    if all(part.zone_title for part in group) and sum(n > 1 for n in uses.values()) <= 0.2 * len(uses):
        repeated = [zone for zone, n in uses.items() if n > 1]
        if repeated:
            findings.notes.append(
                f"{group[0].source}: {repeated[0]!r} is in several tables, and was read as several zones."
            )
        return [_stacked(group)]
    return [_renamed(part, label) for part, label in zip(group, labels, strict=True)]


def _stacked(group: list[Counts]) -> Counts:
    series: dict[str, Series] = {}
    names = [numbered([found.text for found in part.series]) for part in group]
    for part, part_names in zip(group, names, strict=True):
        for found, name in zip(part.series, part_names, strict=True):
            series[name] = (
                replace(series[name], origins=series[name].origins + found.origins) if name in series else found
            )
    column = {name: index for index, name in enumerate(series)}
    zones = numbered([zone for part in group for zone in part.zones])
    values, kinds = np.zeros((len(zones), len(series))), np.full((len(zones), len(series)), NUMBER, np.int8)
    starts = itertools.accumulate((len(part.zones) for part in group), initial=0)
    for part, part_names, start in zip(group, names, starts, strict=False):
        where = slice(start, start + len(part.zones)), [column[name] for name in part_names]
        values[where], kinds[where] = part.values, part.kinds
    titles = dict.fromkeys(title for part in group for title in part.details)
    details = {
        title: [x for part in group for x in part.details.get(title, [""] * len(part.zones))] for title in titles
    }
    details["table"] = [str(number) for number, part in enumerate(group) for _ in part.zones]
    return Counts(group[0].zone_title, zones, details, list(series.values()), values, kinds)


def _on_the_same_zones(one: Counts, other: Counts) -> tuple[Counts, Counts] | None:
    """Returns both with codes that match, which may be those of another column, or None if their zones differ."""
    if one.zone_title is None or other.zone_title is None:
        return (one, other) if one.zone_title == other.zone_title else None

    def codings(counts: Counts) -> list[Counts]:
        unique = {title: labels for title, labels in counts.details.items() if len(set(labels)) == len(labels)}
        return [counts, *(replace(counts, zone_title=title, zones=labels) for title, labels in unique.items())]

    for first, second in itertools.product(codings(one), codings(other)):
        common = len(set(first.zones) & set(second.zones))
        sizes = len(first.zones), len(second.zones)
        if common >= (0.5 * min(sizes) if first.zone_title == second.zone_title else _MIN_OVERLAP * max(sizes)):
            return first, second
    return None


def _side_by_side(one: Counts, other: Counts) -> Counts:
    """Joins counts of the same zones. A zone that one of them lacks is unknown there."""
    one_first = len(one.zones) >= len(other.zones)
    ordered = (*one.zones, *other.zones) if one_first else (*other.zones, *one.zones)
    row = {zone: index for index, zone in enumerate(dict.fromkeys(ordered))}
    shape = len(row), len(one.series) + len(other.series)
    values, kinds = np.full(shape, np.nan), np.full(shape, BLANK, np.int8)
    details: dict[str, list[str]] = {}
    for part, columns in ((one, slice(len(one.series))), (other, slice(len(one.series), None))):
        rows = [row[zone] for zone in part.zones]
        values[rows, columns], kinds[rows, columns] = part.values, part.kinds
        for title, labels in part.details.items():
            merged = details.setdefault(title, [""] * len(row))
            for index, label in zip(rows, labels, strict=True):
                merged[index] = merged[index] or label
    return Counts(
        one.zone_title, list(row), details, one.series + other.series, values, kinds, one.left_out | other.left_out
    )
