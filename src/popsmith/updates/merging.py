"""Merges old and new rows into one set of frames, and lists the changes."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import polars as pl

from popsmith.model.frames import column, unnamed
from popsmith.model.population import IDS
from popsmith.model.table import IN_HOUSEHOLD, Unit

Frames = dict[Unit, pl.DataFrame]


def to_common_dtype(old: pl.Series, new: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Casts both to the old column's type if that changes no new value, or else to a type that holds both."""
    if old.dtype == new.dtype or not new.count():
        return old, new.cast(old.dtype)
    if not old.count() and old.dtype == pl.String:  # a blank column of a CSV file has no type
        return old.cast(new.dtype), new
    wider = (pl.Int64(), pl.Float64()) if old.dtype.is_numeric() and new.dtype.is_numeric() else ()
    for dtype in (old.dtype, *wider):
        if (before := _cast_losslessly(old, dtype)) is not None and (after := _cast_losslessly(new, dtype)) is not None:
            return before.alias(old.name), after.alias(new.name)
    common = pl.String if old.count() else new.dtype
    return old.cast(common), new.cast(common)


def _cast_losslessly(values: pl.Series, dtype: pl.DataType) -> pl.Series | None:
    """Casts the values, or returns None if one would change, as 1.5 would as an integer, or "007" as any number."""
    if values.dtype == dtype:
        return values
    values = unnamed(values)
    if values.dtype == pl.String and dtype == pl.Boolean:
        lowered = values.str.to_lowercase()
        return lowered == "true" if lowered.drop_nulls().is_in(["true", "false"]).all() else None
    if (
        values.dtype == pl.String
        and dtype.is_float()
        and (integers := _cast_losslessly(values, pl.Int64())) is not None
    ):
        return _cast_losslessly(integers, dtype)
    try:
        converted = values.cast(dtype, strict=False)
        if dtype == pl.Float32 and values.dtype.is_float():
            return converted
        return converted if dtype == pl.String or converted.cast(values.dtype).eq_missing(values).all() else None
    except pl.exceptions.PolarsError:
        return None


def append_rows(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    if IN_HOUSEHOLD in {*old.columns, *new.columns} and "person_id" in old.columns:
        in_household = pl.col(IDS["households"]).is_not_null().alias(IN_HOUSEHOLD)
        old, new = (
            frame if IN_HOUSEHOLD in frame.columns else frame.with_columns(in_household) for frame in (old, new)
        )
    for name in {*old.columns} & {*new.columns}:
        before, after = to_common_dtype(old[name], new[name])
        old, new = old.with_columns(before), new.with_columns(after)
    return pl.concat([old, new], how="diagonal")


def append_frames(parts: Sequence[Frames]) -> Frames:
    return {unit: reduce(append_rows, (frames[unit] for frames in parts)) for unit in parts[0]}


def with_values(frame: pl.DataFrame, rows: np.ndarray, values: pl.DataFrame) -> pl.DataFrame:
    """Writes `values` into the rows that the mask `rows` marks. Other rows keep their value, or else are blank."""
    original_order = np.argsort(np.argsort(rows, kind="stable"))
    for series in values:
        before, after = to_common_dtype(frame.get_column(series.name, default=series.clear(len(frame))), series)
        frame = frame.with_columns(pl.concat([before.filter(~rows), after])[original_order])
    return frame


def changes_of(removed: Frames, added: Frames, zone: str) -> pl.DataFrame:
    """Lists the removed and the added, with a row for each household and for each person outside households."""
    household_id, parts = IDS["households"], []
    for change, frames in (("removed", removed), ("added", added)):
        persons = frames.get("persons")
        for frame in (
            frames["households"],
            *(() if persons is None else [persons.filter(pl.col(household_id).is_null())]),
        ):
            parts.append(
                frame.select(
                    pl.lit(change).alias("change"),
                    *(column(name) for name in (household_id, IDS["persons"], zone) if name in frame),
                )
            )
    return pl.concat(parts, how="diagonal_relaxed")
