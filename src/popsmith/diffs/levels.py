"""Decides which columns are the zones and their levels, and checks that both populations have the same zones."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from popsmith.diffs.reading import Side
from popsmith.diffs.values import as_labels
from popsmith.model.errors import InputError, listed, plural, suggest
from popsmith.read.words import folded_name

_MIN_COMMON_SHARE, _MIN_COMMON_SHARE_IF_BOTH_LACK = 0.5, 0.9
"""Files with no record do not list their empty zones. Zones that only one has are taken to be empty in the other if
this share of all zones is in both. Where each has zones that the other lacks, new boundaries are the likelier cause.
"""


@dataclass(frozen=True)
class Levels:
    """`nested` runs from largest to smallest. `unused` are levels that cannot be compared, and are no attributes."""

    nested: list[str]
    crossing: list[str]
    unused: list[str]

    @property
    def zone(self) -> str:
        return self.nested[-1]

    @property
    def compared(self) -> list[str]:
        """The nested levels, then the crossing ones."""
        return [*self.nested, *self.crossing]


def levels_of(sides: Sequence[Side], named: Sequence[str], notes: list[str]) -> Levels:
    """`named` are the columns that the user gave, largest first."""
    households = [side.tables["households"] for side in sides]
    recorded = [side.levels for side in sides if side.levels]
    if not named and len({folded_name(levels[-1]) for levels in recorded}) > 1:
        raise InputError(
            f"The zones are not the same: {sides[0].name} is by {recorded[0][-1]!r}, and {sides[1].name} by "
            f"{recorded[1][-1]!r}. Name a column that both have with --zone."
        )
    named = list(named) or (recorded[0][-1:] if recorded else [_guessed_zone(sides, notes)])
    for name in named:
        if lacking := next((rows for rows in households if not rows.find(name)), None):
            raise InputError(
                f"{lacking.source}: there is no column {name!r} for the zones. Rename its own, or name one that both "
                f"populations have with --zone. {suggest(name, lacking.names)}"
            )
    zone = folded_name(named[-1])
    above = [
        level
        for levels in recorded
        if zone in (names := list(map(folded_name, levels)))
        for level in levels[: names.index(zone)]
        if any(rows.find(level) for rows in households)
    ]
    nested = _distinct([*above, *named])
    all_crossing = _distinct([level for side in sides for level in side.record.get("crossing_levels", ())])
    crossing = [level for level in all_crossing if level not in nested and all(rows.find(level) for rows in households)]
    every_level = _distinct([*nested, *all_crossing, *(level for levels in recorded for level in levels)])
    unused = [level for level in every_level if level not in (*nested, *crossing)]
    if unused:
        notes.append(f"Nothing is compared by {listed(unused)}, but only by {listed([*nested, *crossing])}.")
    return Levels(nested, crossing, unused)


def _distinct(names: Sequence[str]) -> list[str]:
    first: dict[str, str] = {}
    for name in names:
        first.setdefault(folded_name(name), name)
    return list(first.values())


def _guessed_zone(sides: Sequence[Side], notes: list[str]) -> str:
    """Returns the column called zone, or else the only one besides ids that households and persons all have."""
    if all(side.tables["households"].find("zone") for side in sides):
        return "zone"
    tables = [rows for side in sides for rows in side.tables.values()]
    names = [name for name in tables[0].names if name != tables[0].household_id]
    shared = [name for name in names if all(rows.find(name) for rows in tables) and not name.endswith("household_id")]
    if len(shared) != 1 or len(tables) == len(sides):
        raise InputError(
            f"{tables[0].source}: nothing says which of {listed(names, 12)} has the zones. Name it with --zone."
        )
    notes.append(f"The zones were taken to be in {shared[0]!r}. If they are not, name their column with --zone.")
    return shared[0]


def _listed_zones(side: Side, level: str, occupied: set[str]) -> tuple[set[str], int | None]:
    """Returns the zones that a population is known to have, and how many it has in all, if its run says so."""
    if not side.levels or folded_name(side.levels[-1]) != folded_name(level):
        return occupied, None
    in_fit = side.fit.distinct("level", "zone") if side.fit else []
    known = occupied | set(
        as_labels(pl.Series([zone for at, zone in in_fit if at == side.levels[-1]], dtype=pl.String))
    )
    # The record and the fit of an update with --add are of the newcomers' zones alone.
    count = None if side.record.get("newcomers_only") else side.record.get("summary", {}).get("zones")
    return known, count and max(count, len(known))


def common_zones(sides: Sequence[Side], level: str, occupied: Sequence[set[str]], warnings: list[str]) -> set[str]:
    """Returns all the zones, with any that are empty. Raises if the two populations' zones are not the same."""
    (old, old_count), (new, new_count) = (
        _listed_zones(side, level, zones) for side, zones in zip(sides, occupied, strict=True)
    )
    every_zone, counts = old | new, (old_count, new_count)
    only = [sorted(occupied[0] - new), sorted(occupied[1] - old)]
    lacking = [
        f"{side.name} has {plural(len(zones), 'zone')} that {other.name} lacks ({listed(zones)})"
        for side, other, zones in zip(sides, sides[::-1], only, strict=True)
        if zones
    ]
    if any(side.record.get("newcomers_only") for side in sides) and not all(only):
        counts = (None, None)  # newcomers may have been added in new zones
    too_many = any(
        count is not None and len(known) + len(extra) > count
        for known, count, extra in zip((old, new), counts, only[::-1], strict=True)
    )
    in_doubt = any(count is None and extra for count, extra in zip(counts, only[::-1], strict=True))
    least = _MIN_COMMON_SHARE_IF_BOTH_LACK if all(only) else _MIN_COMMON_SHARE
    too_few = all(occupied) and len(old & new) < least * len(every_zone)
    if too_many or (in_doubt and too_few):
        raise InputError(
            f"The zones are not the same: {', and '.join(lacking)}. Give two populations with the same {level} codes, "
            "or name a larger level that they share with --zone."
        )
    if in_doubt:
        warnings.append(f"By {level}, {', and '.join(lacking)}. They were taken to be empty there, and not renamed.")
    return every_zone
