"""Old rows and new ones in one set of frames, and the list of changes."""

import polars as pl

from popsmith.model.population import IDS, Population
from popsmith.model.problem import Problem
from popsmith.model.table import IN_HOUSEHOLD, Unit
from popsmith.read.samples.stored import Stored
from popsmith.run.parts import unit_frame
from popsmith.stages.homes.buildings import HOME_COLUMNS
from popsmith.write.tables import as_text

Frames = dict[Unit, pl.DataFrame]
_LONGEST_ID = 18


def highest_ids(old: Stored) -> dict[str, int]:
    """Of any that it has had, even in an earlier update."""
    highest = dict(old.record.get("highest_ids", {}))
    for unit, frame in old.frames.items():
        numbers = frame[IDS[unit]].cast(pl.String).str.extract(rf"^([0-9]{{1,{_LONGEST_ID}}})(\.0)?$").cast(pl.Int64)
        highest[unit] = max(highest.get(unit, 0), int(numbers.max() or 0))  # type: ignore[arg-type]
    return highest


def numbered_on(problem: Problem, newcomers: Population, highest: dict[str, int]) -> Frames:
    frames = {unit: as_text(unit_frame(problem, unit, agents)) for unit, agents in newcomers.units.items()}
    return {
        unit: frame.with_columns(pl.col(IDS[own]) + highest.get(own, 0) for own in frames if IDS[own] in frame.columns)
        for unit, frame in frames.items()
    }


def with_zones_columns(new: pl.DataFrame, old: pl.DataFrame, zone: str, levels: list[str]) -> pl.DataFrame:
    """The old population's higher levels, where the project does not have them."""
    if not (lacking := [name for name in levels if name in old.columns and name not in new.columns]) or zone not in old:
        return new
    return new.join(old.select(zone, *lacking).unique(zone), on=zone, how="left", maintain_order="left")


def in_vacated_homes(new: pl.DataFrame, removed: pl.DataFrame, zone: str) -> pl.DataFrame:
    """Where the project does not say where homes are, a newcomer takes that of a household that left its zone."""
    names = [name for name in HOME_COLUMNS if name in removed.columns and name not in new.columns]
    if not names or zone not in removed.columns:
        return new
    turn = pl.int_range(pl.len()).over(zone).alias("\0")
    homes = removed.select(zone, turn, *names)
    return new.with_columns(turn).join(homes, on=[zone, "\0"], how="left", maintain_order="left").drop("\0")


def end_to_end(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """An old value stays as it is, so a column whose types differ becomes text."""
    if IN_HOUSEHOLD in {*old.columns, *new.columns} and "person_id" in old.columns:
        housed = pl.col(IDS["households"]).is_not_null().alias(IN_HOUSEHOLD)
        old, new = (own if IN_HOUSEHOLD in own.columns else own.with_columns(housed) for own in (old, new))
    for name in {*old.columns} & {*new.columns}:
        if (before := old[name].dtype) != (after := new[name].dtype):
            same = (
                before.is_numeric()
                and after.is_numeric()
                and (new[name].cast(before, strict=False) == new[name]).sum() == new[name].count()
            )
            common = (
                before
                if same or not new[name].count()
                else pl.Float64
                if before.is_float() and after.is_numeric()
                else pl.String
            )
            old, new = (own.with_columns(own[name].cast(common)) for own in (old, new))
    return pl.concat([old, new], how="diagonal")


def changes_of(removed: Frames, added: Frames, zone: str) -> pl.DataFrame:
    """A row for each household, and for each person outside households."""
    home, parts = IDS["households"], []
    for change, frames in (("removed", removed), ("added", added)):
        persons = frames.get("persons")
        for own in (frames["households"], *(() if persons is None else [persons.filter(pl.col(home).is_null())])):
            parts.append(
                own.select(
                    pl.lit(change).alias("change"), *(name for name in (home, IDS["persons"], zone) if name in own)
                )
            )
    return pl.concat(parts, how="diagonal_relaxed")
