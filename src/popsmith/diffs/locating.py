"""Links persons to their households, and finds the area of every row at each level."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from popsmith.diffs.levels import Levels, common_zones
from popsmith.diffs.reading import HOUSEHOLD_ID, Rows, Side
from popsmith.diffs.values import as_ids, as_labels
from popsmith.model.errors import InputError, listed
from popsmith.model.geography import natural
from popsmith.model.table import Unit

UNKNOWN_AREA = "(unknown)"


@dataclass(frozen=True)
class Located:
    """Where one population's rows are.

    `pieces` has a row for each combination of areas that occurs, and a column of codes for each level in turn. For each
    unit, `piece` has every row's piece, and `household` its row among the households, or -1. `ids` are the hashes of
    the households' ids.
    """

    pieces: pl.DataFrame
    piece: dict[Unit, np.ndarray]
    household: dict[Unit, np.ndarray]
    ids: pl.Series


def locate(
    sides: Sequence[Side], units: Sequence[Unit], levels: Levels, notes: list[str], warnings: list[str]
) -> tuple[list[Located], list[list[str]]]:
    """Returns both populations' rows located, and the sorted codes of each level, to which the pieces are cast."""
    located = [_located(side, units, levels) for side in sides]
    pieces = _with_leading_zeros([found.pieces for found in located])
    zone = str(len(levels.nested) - 1)
    zones = common_zones(sides, levels.zone, [set(frame[zone]) for frame in pieces], warnings)
    # A nested level follows from the zone, for persons outside households and for a population without its column.
    for level in map(str, range(len(levels.nested) - 1)):
        for at in (0, 1):
            known = pl.concat([pieces[at], pieces[1 - at]]).drop_nulls(level).unique(zone, keep="first")
            from_zone = pl.col(zone).replace_strict(known[zone], known[level], default=None, return_dtype=pl.String)
            pieces[at] = pieces[at].with_columns(pl.col(level).fill_null(from_zone))
    both, codes = pl.concat(pieces), []
    for name, column in zip(levels.compared, both, strict=True):
        if column.has_nulls():
            notes.append(f"The files do not give everyone's {name}. Those without one are in {UNKNOWN_AREA!r}.")
        codes.append(sorted(zones if column.name == zone else set(column.fill_null(UNKNOWN_AREA)), key=natural))
    types = {str(at): pl.Enum(level_codes) for at, level_codes in enumerate(codes)}
    return [
        Located(frame.fill_null(UNKNOWN_AREA).cast(pl.Schema(types)), found.piece, found.household, found.ids)
        for frame, found in zip(pieces, located, strict=True)
    ], codes


def _with_leading_zeros(pieces: list[pl.DataFrame]) -> list[pl.DataFrame]:
    """Gives back their leading zeros to codes that one population stored as numbers."""
    for level in pieces[0].columns:
        for at in (0, 1):
            codes = pieces[1 - at][level].drop_nulls().unique()
            padded = {code.lstrip("0") or "0": code for code in codes if code.isdigit()}
            if len(padded) == len(codes) and not pieces[at][level].str.contains(r"^0\d").any():
                pieces[at] = pieces[at].with_columns(pl.col(level).replace(padded))
    return pieces


def _located(side: Side, units: Sequence[Unit], levels: Levels) -> Located:
    households = side.tables["households"]
    ids = as_ids(households.series(households.household_id or HOUSEHOLD_ID))
    if ids.has_nulls() or ids.n_unique() < len(ids):
        row = (ids.is_null() | ~ids.is_first_distinct()).arg_true()[0]
        raise InputError(
            f"{households.source}: the household id of record {row + 1:,} is blank or repeated. Give each its own."
        )
    frames = [_areas(households, levels, np.arange(len(ids)))]
    household: dict[Unit, np.ndarray] = {"households": np.arange(len(ids), dtype=np.int32)}
    for unit in units[1:]:
        household[unit] = _household_rows(side.tables[unit], ids)
        frames.append(_areas(side.tables[unit], levels, np.flatnonzero(household[unit] < 0)))
    areas = pl.concat(frames)
    pieces = areas.unique(maintain_order=True)
    numbered = pieces.with_row_index("piece")
    found = areas.join(numbered, on=pieces.columns, nulls_equal=True, how="left", maintain_order="left")["piece"]
    of_households, *of_others = np.split(found.to_numpy(), np.cumsum([len(frame) for frame in frames[:-1]]))
    piece: dict[Unit, np.ndarray] = {"households": of_households}
    for unit, outside in zip(units[1:], of_others, strict=True):
        piece[unit] = np.append(of_households, np.uint32(0))[household[unit]]
        piece[unit][household[unit] < 0] = outside
    return Located(pieces.cast(pl.String), piece, household, ids)


def _household_rows(members: Rows, ids: pl.Series) -> np.ndarray:
    name = members.household_id or HOUSEHOLD_ID
    wanted = as_ids(members.series(name))
    rows = wanted.replace_strict(ids, np.arange(len(ids)), default=-1, return_dtype=pl.Int32)
    if (strays := (rows < 0) & wanted.is_not_null()).any():
        raise InputError(
            f"{members.source}: the households {listed(members.series(name).filter(strays).unique().sort(), 3)} have "
            "members but no row. Add them, or leave the id blank for persons outside households."
        )
    return rows.to_numpy()


def _areas(table: Rows, levels: Levels, rows: np.ndarray) -> pl.DataFrame:
    """Returns the codes of some rows at each level, with nulls where the table has no such column."""
    areas = pl.DataFrame({str(at): _codes(table, level, rows) for at, level in enumerate(levels.compared)})
    if (zones := areas.to_series(len(levels.nested) - 1)).has_nulls():
        row = rows[zones.is_null().arg_true()[0]]
        raise InputError(f"{table.source}: record {row + 1:,} has no {levels.zone}. Give it its zone in that column.")
    return areas


def _codes(table: Rows, level: str, rows: np.ndarray) -> pl.Series:
    if not (len(rows) and table.find(level)):
        return pl.Series(dtype=pl.Categorical).clear(len(rows))
    column = table.column(level)
    return column.by_row(as_labels(column.values).cast(pl.Categorical)).gather(rows)
