"""Old rows and new ones in one set of frames, and the list of changes."""

import numpy as np
import polars as pl

from popsmith.model.frames import as_text, column, unnamed
from popsmith.model.population import IDS, Population
from popsmith.model.problem import Problem
from popsmith.model.table import IN_HOUSEHOLD, Unit
from popsmith.read.samples.stored import Stored
from popsmith.run.parts import unit_frame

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


def conformed(old: pl.Series, new: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Both in the old column's type, if the new values can be had in it unchanged; or else in one that holds both."""
    if old.dtype == new.dtype or not new.count():
        return old, new.cast(old.dtype)
    if not old.count() and old.dtype == pl.String:  # a blank column of a CSV file has no type
        return old.cast(new.dtype), new
    wider = (pl.Int64(), pl.Float64()) if old.dtype.is_numeric() and new.dtype.is_numeric() else ()
    for dtype in (old.dtype, *wider):
        if (before := _exactly(old, dtype)) is not None and (after := _exactly(new, dtype)) is not None:
            return before.alias(old.name), after.alias(new.name)
    common = pl.String if old.count() else new.dtype
    return old.cast(common), new.cast(common)


def _exactly(values: pl.Series, dtype: pl.DataType) -> pl.Series | None:
    """None if a value would change, as 1.5 would in a column of integers, and the code "007" in any of numbers."""
    if values.dtype == dtype:
        return values
    values = unnamed(values)
    if values.dtype == pl.String and dtype == pl.Boolean:
        lowered = values.str.to_lowercase()
        return lowered == "true" if lowered.drop_nulls().is_in(["true", "false"]).all() else None
    if values.dtype == pl.String and dtype.is_float() and (whole := _exactly(values, pl.Int64())) is not None:
        return _exactly(whole, dtype)
    try:
        converted = values.cast(dtype, strict=False)
        if dtype == pl.Float32 and values.dtype.is_float():
            return converted
        return converted if dtype == pl.String or converted.cast(values.dtype).eq_missing(values).all() else None
    except pl.exceptions.PolarsError:
        return None


def end_to_end(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    if IN_HOUSEHOLD in {*old.columns, *new.columns} and "person_id" in old.columns:
        housed = pl.col(IDS["households"]).is_not_null().alias(IN_HOUSEHOLD)
        old, new = (frame if IN_HOUSEHOLD in frame.columns else frame.with_columns(housed) for frame in (old, new))
    for name in {*old.columns} & {*new.columns}:
        before, after = conformed(old[name], new[name])
        old, new = old.with_columns(before), new.with_columns(after)
    return pl.concat([old, new], how="diagonal")


def with_values(frame: pl.DataFrame, rows: np.ndarray, values: pl.DataFrame) -> pl.DataFrame:
    """`values` has a row for each of the rows marked. The others keep what they have, or else are blank."""
    original_order = np.argsort(np.argsort(rows, kind="stable"))
    for series in values:
        before, after = conformed(frame.get_column(series.name, default=series.clear(len(frame))), series)
        frame = frame.with_columns(pl.concat([before.filter(~rows), after])[original_order])
    return frame


def changes_of(removed: Frames, added: Frames, zone: str) -> pl.DataFrame:
    """A row for each household, and for each person outside households."""
    home, parts = IDS["households"], []
    for change, frames in (("removed", removed), ("added", added)):
        persons = frames.get("persons")
        for own in (frames["households"], *(() if persons is None else [persons.filter(pl.col(home).is_null())])):
            parts.append(
                own.select(
                    pl.lit(change).alias("change"),
                    *(column(name) for name in (home, IDS["persons"], zone) if name in own),
                )
            )
    return pl.concat(parts, how="diagonal_relaxed")
