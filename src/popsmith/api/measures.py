"""Fit measures on any two tables."""

from typing import Any

import numpy as np
import polars as pl

from popsmith.api.labels import gridded, in_order_of, is_long, labelled
from popsmith.fitting.ipf import checked_amounts
from popsmith.measure.statistics import Measures, measures_of
from popsmith.model.errors import InputError, suggest
from popsmith.model.frames import column
from popsmith.read.files.grid import as_polars


def fit_measures(target: Any, result: Any, *, zone: str | None = None, count: str = "count") -> Measures:
    """How well `result` fits `target`.

    Both are arrays of one shape, of cells or of zones by cells, with NaN for an unknown cell. Or both are long Polars
    or pandas frames, with the counts in the column `count`, any zones in the column `zone`, and labels in the others;
    an absent row is zero, and zones come back in sorted order. Series and wide frames are paired by label.
    """
    if is_long(target, count) or is_long(result, count) or (zone and hasattr(target, "columns")):
        target, result = _aligned([as_polars(target, "target"), as_polars(result, "result")], zone, count)
    elif (wanted_cells := labelled(target, "The target", count, True)) and (
        cells := labelled(result, "The result", count, True)
    ):
        cells = in_order_of(cells, wanted_cells.names)
        known = [
            list(dict.fromkeys([*own, *more])) for own, more in zip(wanted_cells.labels, cells.labels, strict=False)
        ]
        if any(set(own).isdisjoint(more) for own, more in zip(wanted_cells.labels, cells.labels, strict=False)):
            raise InputError("The target and the result have no label in common on one axis. Match them.")
        target, result = gridded(wanted_cells, known, "The target", ""), gridded(cells, known, "The result", "")
        if len(wanted_cells.shape) == 1:
            target, result = target.ravel(), result.ravel()
    wanted, made = checked_amounts(target, "The target", True), checked_amounts(result, "The result", True)
    if wanted.shape != made.shape or not wanted.size:
        raise InputError(
            f"The target has the shape {wanted.shape} and the result {made.shape}. Give them the same cells."
        )
    if (np.isnan(made) & ~np.isnan(wanted)).any():
        raise InputError("The result is NaN where the target is known. Mend it, or make that target NaN too.")
    zones = len(wanted) if wanted.ndim > 1 else 1
    return measures_of(wanted.reshape(zones, -1), made.reshape(zones, -1))


def _aligned(frames: list[pl.DataFrame], zone: str | None, count: str) -> np.ndarray:
    for name in filter(None, (count, zone)):
        if name not in frames[0].columns:
            raise InputError(f"The target has no column {name!r}. {suggest(name, frames[0].columns)}")
    if set(frames[0].columns) != set(frames[1].columns):
        raise InputError(
            f"The target has the columns {frames[0].columns} and the result {frames[1].columns}. Match them."
        )
    frames = [frame.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String)) for frame in frames]
    try:
        both = pl.concat([frame[frames[0].columns] for frame in frames], how="vertical_relaxed")
    except pl.exceptions.PolarsError:
        raise InputError("The target and the result have columns of different types. Match them.") from None

    def places(names: list[str]) -> np.ndarray:
        ranked = (
            both.select(pl.struct(map(column, names)).rank("dense")).to_series().to_numpy()
            if names
            else np.ones(len(both))
        )
        return ranked.astype(np.int64) - 1

    side = np.repeat([0, 1], [len(frame) for frame in frames])
    zones, cells = places([zone] if zone else []), places([name for name in both.columns if name not in (zone, count)])
    tables = np.zeros((2, zones.max(initial=-1) + 1, cells.max(initial=-1) + 1))
    np.add.at(tables, (side, zones, cells), checked_amounts(both[count].to_numpy(), f"Column {count!r}", True))
    return tables
