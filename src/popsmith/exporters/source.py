"""Reads a stored population for an exporter, a piece at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from popsmith.model.coordinates import crs_named, require_geo, transformer
from popsmith.model.errors import InputError
from popsmith.model.population import IDS
from popsmith.model.spreadsheet import header_of, restoring
from popsmith.read.samples.population import file_of
from popsmith.read.samples.stored import record_in, typed
from popsmith.stages.homes.columns import X, Y

HOUSEHOLD_ID, PERSON_ID = IDS["households"], IDS["persons"]
_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Options:
    """What the user asked of an export. `crs` is the coordinate system to write, and `zone` the column of zones."""

    crs: str | None = None
    zone: str | None = None


@dataclass
class Source:
    """The population to export. `crs` is the homes' coordinate system, and `notes` lists what an export assumed."""

    name: str
    households: pl.LazyFrame
    persons: pl.LazyFrame | None
    levels: list[str]
    crs: str | None
    notes: list[str] = field(default_factory=list)

    def members(self) -> pl.LazyFrame:
        if self.persons is None:
            raise InputError(f"{self.name}: it has no persons, which this export needs. Give one that has persons.")
        return self.persons if PERSON_ID in self.persons.collect_schema() else self.persons.with_row_index(PERSON_ID, 1)

    def pieces(self) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        """Yields pieces of households, each with all their members and some of the persons who have no household."""
        persons, order = self.members(), self.households.select(HOUSEHOLD_ID).with_row_index("\0")
        if not _in_household_order(self.households, persons):
            persons = (
                persons.join(order, on=HOUSEHOLD_ID, how="left")
                .sort("\0", nulls_last=True, maintain_order=True)
                .drop("\0")
            )
        for households, members in _paired_pieces(self.households, persons):
            if not len(households) and members[HOUSEHOLD_ID].count():
                raise InputError(
                    f"{self.name}: household {members[HOUSEHOLD_ID].drop_nulls()[0]} has persons, but no row. Add it."
                )
            yield households, members

    def coordinate_system(self) -> Any:
        """Returns the coordinate system of the homes. Raises if there are no homes, or if it is unknown."""
        require_geo("This export")
        if not {X, Y} <= set(self.households.collect_schema().names()):
            raise InputError(
                f"{self.name}: its households have no x and y. Add [homes] to the project, and run it again."
            )
        if self.crs is None:
            raise InputError(f"{self.name}: nothing says which system its x and y are in. Name it with --from-crs.")
        return crs_named(self.crs, "--from-crs")


def reprojected(households: pl.DataFrame, source: Any, target: Any) -> pl.DataFrame:
    points = [households[name].cast(pl.Float64).to_numpy() for name in (X, Y)]
    moved = points if source == target else transformer(source, target).transform(*points)
    households = households.with_columns(
        pl.Series(name, values, nan_to_null=True) for name, values in zip((X, Y), moved, strict=True)
    )
    if households[X].is_infinite().any():
        raise InputError(f"--crs: some homes lie outside what {target.name} covers. Name a system of the region.")
    return households


def in_pieces(rows: pl.LazyFrame) -> Iterator[pl.DataFrame]:
    """Yields the rows in pieces, or one empty piece if there are no rows."""
    empty = True
    for piece in rows.collect_batches(chunk_size=_ROWS_AT_ONCE):
        empty = False
        yield piece
    yield from [rows.clear().collect()] * empty


def _paired_pieces(households: pl.LazyFrame, persons: pl.LazyFrame) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Yields each piece of households with its persons, reading both frames once in order.

    If any persons are out of their households' order, it ends with a piece of persons that has no households.
    """
    person_pieces = in_pieces(persons)
    pending = next(person_pieces)
    for piece_households in in_pieces(households):
        ids, taken = piece_households[HOUSEHOLD_ID].implode(), []
        while len(later_rows := (~pending[HOUSEHOLD_ID].is_in(ids)).fill_null(False).arg_true()) == 0:
            taken.append(pending)
            if not len(pending := next(person_pieces, pending.clear())):
                break
        end = later_rows[0] if len(later_rows) else 0
        yield piece_households, pl.concat([*taken, pending[:end]])
        pending = pending[end:]
    if len(pending):
        yield households.clear().collect(), pending


def _in_household_order(households: pl.LazyFrame, persons: pl.LazyFrame) -> bool:
    """Returns whether the persons are stored in the order of their households."""
    return all(
        len(piece_households) or not len(members)
        for piece_households, members in _paired_pieces(households.select(HOUSEHOLD_ID), persons.select(HOUSEHOLD_ID))
    )


def _scanned(folder: Path, table: str, levels: list[str]) -> pl.LazyFrame | None:
    if (name := file_of(folder, table)) is None:
        return None
    paths = sorted((folder / name).glob("*.parquet")) or [folder / name]
    try:
        if name.endswith(".parquet"):
            return pl.scan_parquet(paths, glob=False)
        rows = pl.scan_csv(paths, infer_schema=False, glob=False)
        rows = rows.rename(dict(zip(rows.collect_schema(), header_of(paths, glob=False), strict=True)))
        return typed(rows.with_columns(restoring(pl.all())), levels)
    except pl.exceptions.PolarsError as error:
        raise InputError(
            f"{folder / name}: it cannot be read ({str(error).splitlines()[0]}). Write it as plain CSV."
        ) from None


def checked(source: Source) -> Source:
    """Checks that households and persons have household ids, and returns the source with one type for both."""
    schemas = [frame.collect_schema() for frame in (source.households, source.persons) if frame is not None]
    if not all(HOUSEHOLD_ID in schema for schema in schemas):
        raise InputError(
            f"{source.name}: its households and persons need the column {HOUSEHOLD_ID!r}. Add or rename it."
        )
    if source.persons is not None and schemas[0][HOUSEHOLD_ID] != schemas[1][HOUSEHOLD_ID]:
        as_text = pl.col(HOUSEHOLD_ID).cast(pl.String).str.strip_suffix(".0")
        source.households, source.persons = (
            source.households.with_columns(as_text),
            source.persons.with_columns(as_text),
        )
    return source


def source_in(folder: Path) -> Source:
    record = record_in(folder)
    levels = record.get("levels") or [row["level"] for row in record.get("summary", {}).get("tables", ())]
    with_codes = [*levels, *record.get("crossing_levels", ())]
    if (households := _scanned(folder, "households", with_codes)) is None:
        raise InputError(f"{folder}: it has no households.csv or households.parquet. Give the population's folder.")
    levels_in_column_order = [name for name in households.collect_schema() if name in levels]
    return Source(
        str(folder), households, _scanned(folder, "persons", with_codes), levels_in_column_order, record.get("crs")
    )
