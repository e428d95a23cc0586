"""Decides which columns of labels identify the zone, and which are dimensions of the table."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from popsmith.read.drafting.general.keys import Key, count_groups, is_serial, means_total
from popsmith.read.drafting.general.lexicon import meanings_in
from popsmith.read.drafting.general.names import band_count, names_of, year_in
from popsmith.read.words import describes_composition

YEAR, SEX, BANDS, AREA, VARIABLE, TOPIC = "year", "sex", "bands", "area", "variable", "topic"
"""The kinds of dimension. The labels of a VARIABLE name different things, so that their sum has no meaning."""

_MIN_DENSITY = 0.5
"""Two columns cross if at least this share of the pairs of their labels occurs."""

_MAX_LABELS_READ = 5000


class Dimension(NamedTuple):
    key: Key
    kind: str


class Roles(NamedTuple):
    """`zone` has the columns that identify or describe a zone. `constants` has those with one label throughout.

    `rival` is a dimension that could as well hold the zones.
    """

    zone: list[Key]
    dimensions: list[Dimension]
    constants: list[Key]
    rival: Key | None


def roles_of(keys: list[Key], chosen: Key | None, shared_titles: Collection[str], is_long: bool) -> Roles:
    """`chosen` is the user's column of zones. `shared_titles` are those that other files have too.

    `is_long` says that the block has one column of counts.
    """
    varying = [key for key in keys if count_groups(key) > 1 or key is chosen]
    constants = [key for key in keys if key not in varying]
    twins = _twins([key for key in varying if key is chosen or not is_serial(key)])
    kinds = [None if chosen in group else next(filter(None, map(_kind_of, group)), None) for group in twins]

    def rank(group: list[Key]) -> tuple[object, ...]:
        is_shared = any(key.title in shared_titles for key in group)
        return chosen in group, _is_named_as_zone(group), _has_codes(group), count_groups(group[0]), is_shared

    undecided = sorted((g for g, kind in zip(twins, kinds, strict=True) if kind is None), key=rank, reverse=True)
    zone = [*undecided[0]] if undecided else []
    dimensions, rival = [], None
    for group in sorted(undecided[1:], key=lambda group: -count_groups(group[0])):
        if _is_part_of_zone(zone, group) and (chosen is None or not _splits(zone, group) or _is_ambiguous(zone, group)):
            zone += group
        else:
            dimensions.append(Dimension(_most_telling(group), TOPIC))
            if chosen is None and rank(group)[1:3] == rank(undecided[0])[1:3]:
                rival = group[0]
    for group, kind in zip(twins, kinds, strict=True):
        if kind is not None and zone and not _splits(zone, group) and not (is_long and kind in (SEX, BANDS)):
            zone += group
        elif kind is not None:
            dimensions.append(Dimension(max(group, key=lambda key: (_kind_of(key) == kind, _length(key))), kind))
    if not dimensions:
        zone += [key for key in varying if is_serial(key) and key is not chosen]
    if not zone:
        zone = [key for key in constants if key.values.labels and meanings_in(key.title) & {"zone"}]
    in_order = sorted(zone, key=keys.index)
    return Roles(in_order, sorted(dimensions, key=lambda found: keys.index(found.key)), constants, rival)


def _twins(keys: list[Key]) -> list[list[Key]]:
    """Groups the columns whose labels correspond one to one, as codes and their names do."""
    groups: list[list[Key]] = []
    for key in keys:
        size = count_groups(key)
        twin = next((g for g in groups if count_groups(g[0]) == size == count_groups(g[0], key)), None)
        if twin is None:
            groups.append([key])
        else:
            twin.append(key)
    return groups


def _length(key: Key) -> int:
    return sum(len(re.sub(r"[\dA-Z_]", "", label)) for label in key.values.labels[:50])


def _most_telling(group: list[Key]) -> Key:
    """Returns the column of words rather than that of codes."""
    return max(group, key=_length)


def _kind_of(key: Key) -> str | None:
    """Returns the kind of dimension that a column's title or labels show it to be, or None."""
    title, labels = meanings_in(key.title), key.values.labels
    if len(labels) > _MAX_LABELS_READ:
        return None
    named_as_zone = "zone" in title and not title & {"age", "sex", "size"}
    if all(map(year_in, labels)) and ("year" in title or (not title & {"zone", "code"} and len(labels) <= 100)):
        return YEAR
    parts = [label for label in labels if not means_total(label)]
    sexes = [name.sex for name in names_of(parts)]
    with_digits = sum(any(map(str.isdecimal, label)) for label in parts)
    bands = band_count(parts) if with_digits else 0
    if (len(set(sexes) - {None}) == 2 and len(parts) <= 4 and not with_digits) or ("sex" in title and len(parts) <= 4):
        return SEX
    are_single_years = {str(age) for age in range(70)} <= set(labels) and len(labels) < 130 and not named_as_zone
    if (
        bands >= max(2, 0.6 * len(parts))
        or are_single_years
        or (title & {"age", "size"} and 2 * with_digits > len(parts))
    ):
        return BANDS
    label_meanings = list(map(meanings_in, parts))
    if len(parts) <= 4 and all(any(area in found for found in label_meanings) for area in ("urban", "rural")):
        return AREA
    if named_as_zone and not title & {"of_everyone"}:
        return VARIABLE if bands >= 6 else None
    measures = sum(bool(found & {"persons", "households", "rate"}) for found in label_meanings)
    if bands >= 6 or len(parts) - sexes.count(None) >= max(2, 0.3 * len(parts)):
        return VARIABLE
    if title & {"of_everyone", "of_some", "of_households"} or 2 * sum(map(describes_composition, parts)) > len(parts):
        return TOPIC
    return VARIABLE if measures > 0.3 * len(parts) else None


def _is_named_as_zone(group: list[Key]) -> bool:
    return any("zone" in meanings_in(key.title) for key in group)


def _has_codes(group: list[Key]) -> bool:
    """Returns whether a column's labels have at least two digits, as codes of zones do and few categories do."""
    return any(np.mean([len(re.findall(r"\d", label)) > 1 for label in key.values.labels[:50]]) > 0.7 for key in group)


def _splits(zone: list[Key], group: list[Key]) -> bool:
    """Returns whether a zone has rows with different labels in the column."""
    return count_groups(*zone, group[0]) > count_groups(*zone)


def _is_ambiguous(zone: list[Key], group: list[Key]) -> bool:
    """Returns whether the column is a higher level, without which some zones' names would be the same."""
    return count_groups(group[0]) < count_groups(*zone)


def _is_part_of_zone(zone: list[Key], group: list[Key]) -> bool:
    """Returns whether a column describes the zones or divides them into smaller ones, rather than crosses them."""
    zones, labels, pairs = count_groups(*zone), count_groups(group[0]), count_groups(*zone, group[0])
    if pairs <= 1.2 * max(zones, labels) or (pairs < _MIN_DENSITY * zones * labels and pairs < 3 * max(zones, labels)):
        return True
    are_numbers = all(label.isdecimal() for label in group[0].values.labels)
    return _is_named_as_zone(group) and (are_numbers or pairs < _MIN_DENSITY * zones * labels)
