"""A stored population, read a piece at a time."""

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

HOME, PERSON = IDS["households"], IDS["persons"]
_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Options:
    """What the user asked of an export. `crs` is the coordinate system to write, and `zone` the column of zones."""

    crs: str | None = None
    zone: str | None = None


@dataclass
class Source:
    """`crs` is that of the homes. `notes` gather what an export had to assume."""

    name: str
    households: pl.LazyFrame
    persons: pl.LazyFrame | None
    levels: list[str]
    crs: str | None
    notes: list[str] = field(default_factory=list)

    def members(self) -> pl.LazyFrame:
        if self.persons is None:
            raise InputError(f"{self.name}: it has no persons, which this export needs. Give a population that has.")
        return self.persons if PERSON in self.persons.collect_schema() else self.persons.with_row_index(PERSON, 1)

    def pieces(self) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        """Households with all their members, beside some of the persons who have no household."""
        persons, order = self.members(), self.households.select(HOME).with_row_index("\0")
        if not _in_step(self.households, persons):
            persons = (
                persons.join(order, on=HOME, how="left").sort("\0", nulls_last=True, maintain_order=True).drop("\0")
            )
        for homes, members in _side_by_side(self.households, persons):
            if not len(homes) and members[HOME].count():
                raise InputError(
                    f"{self.name}: household {members[HOME].drop_nulls()[0]} has persons, but no row. Add it."
                )
            yield homes, members

    def own_system(self) -> Any:
        require_geo("This export")
        if not {X, Y} <= set(self.households.collect_schema().names()):
            raise InputError(
                f"{self.name}: its households have no x and y. Add [homes] to the project, and run it again."
            )
        if self.crs is None:
            raise InputError(f"{self.name}: nothing says which system its x and y are in. Name it with --from-crs.")
        return crs_named(self.crs, "--from-crs")


def reprojected(homes: pl.DataFrame, source: Any, target: Any) -> pl.DataFrame:
    points = [homes[name].cast(pl.Float64).to_numpy() for name in (X, Y)]
    moved = points if source == target else transformer(source, target).transform(*points)
    homes = homes.with_columns(pl.Series(name, own, nan_to_null=True) for name, own in zip((X, Y), moved, strict=True))
    if homes[X].is_infinite().any():
        raise InputError(f"--crs: some homes lie outside what {target.name} covers. Name a system of the region.")
    return homes


def in_pieces(rows: pl.LazyFrame) -> Iterator[pl.DataFrame]:
    """At least one."""
    empty = True
    for piece in rows.collect_batches(chunk_size=_ROWS_AT_ONCE):
        empty = False
        yield piece
    yield from [rows.clear().collect()] * empty


def _side_by_side(households: pl.LazyFrame, persons: pl.LazyFrame) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Ends with the persons who were not met in their households' order, if there are any."""
    coming = in_pieces(persons)
    waiting = next(coming)
    for homes in in_pieces(households):
        ids, taken = homes[HOME].implode(), []
        while len(later := (~waiting[HOME].is_in(ids)).fill_null(False).arg_true()) == 0:
            taken.append(waiting)
            if not len(waiting := next(coming, waiting.clear())):
                break
        end = later[0] if len(later) else 0
        yield homes, pl.concat([*taken, waiting[:end]])
        waiting = waiting[end:]
    if len(waiting):
        yield households.clear().collect(), waiting


def _in_step(households: pl.LazyFrame, persons: pl.LazyFrame) -> bool:
    return all(
        len(homes) or not len(own) for homes, own in _side_by_side(households.select(HOME), persons.select(HOME))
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
    """With one type for the households' ids on both sides."""
    schemas = [own.collect_schema() for own in (source.households, source.persons) if own is not None]
    if not all(HOME in schema for schema in schemas):
        raise InputError(f"{source.name}: its households and persons need the column {HOME!r}. Add or rename it.")
    if source.persons is not None and schemas[0][HOME] != schemas[1][HOME]:
        as_text = pl.col(HOME).cast(pl.String).str.strip_suffix(".0")
        source.households, source.persons = (
            source.households.with_columns(as_text),
            source.persons.with_columns(as_text),
        )
    return source


def source_in(folder: Path) -> Source:
    record = record_in(folder)
    levels = record.get("levels") or [row["level"] for row in record.get("summary", {}).get("tables", ())]
    if (households := _scanned(folder, "households", levels)) is None:
        raise InputError(f"{folder}: it has no households.csv or households.parquet. Give the population's folder.")
    in_order = [name for name in households.collect_schema() if name in levels]
    return Source(str(folder), households, _scanned(folder, "persons", levels), in_order, record.get("crs"))
