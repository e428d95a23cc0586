"""Counts two populations side by side: their totals, their turnover and each attribute, at every level."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.diffs.cells import MAX_LABELS, cells_of
from popsmith.diffs.levels import Levels, levels_of
from popsmith.diffs.locating import Located, locate
from popsmith.diffs.reading import Rows, Side, require_household_ids
from popsmith.diffs.turnover import Fingerprints, turnover_of
from popsmith.diffs.values import Column
from popsmith.measure.differences import SIDES, CountsByLevel, Differences
from popsmith.model.errors import listed
from popsmith.model.geography import REGION
from popsmith.model.population import SIZE
from popsmith.model.table import IN_HOUSEHOLD, UNITS, Unit
from popsmith.read.words import folded_name

_ID_NAME = re.compile(r"(.* )?id|(p|per|person|hh|household)id|unnamed: 0|column \d+|")
"""The folded names of ids, and of the row numbers that pandas and R write."""


def differences_of(sides: Sequence[Side], named_levels: Sequence[str], notes: list[str]) -> Differences:
    for side in sides:
        require_household_ids(side)
    units = [unit for unit in UNITS if all(unit in side.tables for side in sides)]
    notes += [
        f"Only {side.name} has {unit}, so they are not compared."
        for side in sides
        for unit in side.tables
        if unit not in units
    ]
    levels, warnings = levels_of(sides, named_levels, notes), list[str]()
    located, codes = locate(sides, units, levels, notes, warnings)
    counter = _Counter(levels, codes, located)
    fingerprints = [Fingerprints(*pair, len(levels.nested) - 1) for pair in zip(sides, located, strict=True)]
    attributes = [
        counts for unit in units for counts in _attribute_counts(sides, unit, counter, fingerprints, notes, warnings)
    ]
    turnover = turnover_of(*fingerprints)
    labels = ["stayed", "left", "came"] if turnover.by_id else ["matched", "unmatched"]
    turnovers = {}
    for unit in units:
        old, new = (marks[unit] for marks in turnover.in_both)
        positions = {0: np.where(old, 0, np.int8(1)), 1: np.where(new, 0, np.int8(len(labels) - 1))}
        turnovers[unit] = counter.counted(f"{unit}_turnover", unit, labels, positions)
    totals = {unit: counter.totals(unit) for unit in units}
    return Differences(levels.zone, totals, turnovers, attributes, turnover.by_id, turnover.explanation, warnings)


class _Counter:
    def __init__(self, levels: Levels, codes: list[list[str]], located: list[Located]) -> None:
        self.levels, self.codes, self.located = levels, codes, located

    def counted(self, table: str, unit: Unit, labels: list[str], positions: dict[int, np.ndarray]) -> CountsByLevel:
        """Counts the rows in each cell. `positions` has each row's cell, for population 0 (old), 1 (new) or both."""
        by_piece = []
        for at, cells in positions.items():
            rows = pl.DataFrame({"piece": self.located[at].piece[unit], "cell": cells})
            counts = rows.lazy().group_by("piece", "cell").len().collect(engine="streaming")
            columns = counts.select(
                pl.col("cell").cast(pl.Int32),
                **{name: pl.col("len").cast(pl.Int64) * int(side == at) for side, name in enumerate(SIDES)},
            )
            by_piece.append(self.located[at].pieces[counts["piece"]].hstack(columns))
        both = pl.concat(by_piece)
        sums = [
            pl.col(name).sum() if side in positions else pl.lit(None, pl.Int64).alias(name)
            for side, name in enumerate(SIDES)
        ]
        areas = [pl.lit("all", pl.Enum(["all"])), *(pl.col(str(at)) for at in range(len(self.codes)))]
        cell = pl.lit(pl.Series(labels, dtype=pl.Enum(list(dict.fromkeys(labels))))).gather(pl.col("cell"))
        frames = [
            both.with_columns(zone=area, cell=cell).group_by("zone", "cell").agg(sums).sort("zone", "cell")
            for area in areas
        ]
        return CountsByLevel(table, unit, list(zip([REGION, *self.levels.compared], frames, strict=True)))

    def totals(self, unit: Unit) -> CountsByLevel:
        """Counts all rows. Unlike the other tables, this lists the areas that are empty in both populations."""
        everyone = {at: np.zeros(len(found.piece[unit]), np.int8) for at, found in enumerate(self.located)}
        counts, frames = self.counted(unit, unit, ["all"], everyone), []
        for (level, frame), codes in zip(counts.frames, [["all"], *self.codes], strict=True):
            areas = pl.Series("zone", codes, frame["zone"].dtype).to_frame()
            areas = areas.with_columns(cell=pl.lit("all", frame["cell"].dtype))
            frames.append((level, areas.join(frame, ["zone", "cell"], "left", maintain_order="left").fill_null(0)))
        return replace(counts, frames=frames)


def _attribute_names(rows: Rows, levels: Levels) -> list[str]:
    """Lists a table's columns, except areas, ids, coordinates, and the classes or teams within places."""
    places = [name.removesuffix("_x") for name in rows.names if name.endswith("_x")]
    others = [*levels.compared, *levels.unused, rows.household_id or "", "x", "y", IN_HOUSEHOLD]
    others += [f"{place}_{ending}" for place in places if f"{place}_y" in rows.names for ending in ("x", "y", "group")]
    left_out = set(map(folded_name, others))
    folded = {name: folded_name(name) for name in rows.plain_names}
    return [name for name, key in folded.items() if key not in left_out and not _ID_NAME.fullmatch(key)]


def _columns(sides: Sequence[Side], unit: Unit, counter: _Counter) -> Iterator[tuple[str, dict[int, Column]]]:
    """Yields each attribute with its column in each population that has it. Two follow from the links, if need be."""
    tables = [side.tables[unit] for side in sides]
    members = [found.household["persons"] for found in counter.located if "persons" in found.household]
    names = _attribute_names(tables[0], counter.levels)
    paired = set(map(tables[1].find, names))
    names += [name for name in _attribute_names(tables[1], counter.levels) if name not in paired]
    if unit == "households" and members and not any(rows.find(SIZE) for rows in tables):
        names.insert(0, SIZE)
    for name in names:
        columns = {}
        for at, rows in enumerate(tables):
            if rows.find(name) in rows.plain_names:
                columns[at] = rows.column(name)
            elif unit == "households" and members and folded_name(name) == SIZE:
                sizes = np.bincount(members[at] + 1, minlength=len(counter.located[at].ids) + 1)[1:]
                columns[at] = Column(pl.Series(sizes))
        yield name, columns
    if unit == "persons" and any((rows < 0).any() for rows in members):
        yield (
            IN_HOUSEHOLD,
            {at: Column(pl.Series([False, True]), (rows >= 0).astype(np.uint32)) for at, rows in enumerate(members)},
        )


def _attribute_counts(
    sides: Sequence[Side],
    unit: Unit,
    counter: _Counter,
    fingerprints: Sequence[Fingerprints],
    notes: list[str],
    warnings: list[str],
) -> Iterator[CountsByLevel]:
    """Yields the counts of each of a unit's attributes, and adds to the fingerprints those that both have."""
    fit_cells = [(f"{at} {table}", cell) for at, side in enumerate(sides) for table, cell in side.fit_cells]
    only: list[list[str]] = [[], []]
    for name, columns in _columns(sides, unit, counter):
        if (cells := cells_of(name, list(columns.values()), fit_cells)) is None:
            notes.append(f"The column {name!r} of {unit} has over {MAX_LABELS} labels or ids, and is not compared.")
            continue
        if len(columns) == 1:
            only[next(iter(columns))].append(name)
        elif not cells.keys:
            warnings.append(
                f"The two populations seem to code {name!r} differently, so it was not used to tell who stayed. "
                "If they do, recode one."
            )
        elif not _depends_on_a_draw(name, sides[0].tables[unit]):
            for side_fingerprints, column, keys in zip(fingerprints, columns.values(), cells.keys, strict=True):
                side_fingerprints.add(unit, column.by_row(keys))
        positions = {
            at: columns[at].by_row(found).to_numpy() for at, found in zip(columns, cells.positions, strict=True)
        }
        yield replace(counter.counted(f"{unit}_by_{name}", unit, cells.labels, positions), attribute=name)
    notes += [
        f"Only the {unit} of {side.name} have {listed(names, 20)}. The other's counts are blank."
        for side, names in zip(sides, only, strict=True)
        if names
    ]


def _depends_on_a_draw(name: str, rows: Rows) -> bool:
    """Returns whether a column is a number drawn inside a band, or the distance to a place.

    A household that stays may be given these anew, and no two households are alike in them.
    """
    stem, _, ending = name.rpartition("_")
    return (ending == "value" and stem in rows.names) or (ending == "km" and f"{stem}_id" in rows.names)
