"""Reads points from a pair of columns, and moves them to another coordinate system."""

from typing import Any

import numpy as np
import polars as pl

from popsmith.exporters.values import MISSING_MARKS, number, text
from popsmith.model.coordinates import transformer
from popsmith.model.errors import InputError
from popsmith.stages.homes.columns import X, Y


class Projection:
    def __init__(self, source: Any, target: Any) -> None:
        self._target, self._transformer = target, None if source == target else transformer(source, target)

    def __call__(self, rows: pl.DataFrame, names: tuple[str, str] = (X, Y)) -> pl.DataFrame:
        points = np.array([_coordinates(rows, name) for name in names])
        known = ~np.isnan(points).any(axis=0)
        points[:, ~known] = np.nan
        if self._transformer:
            points[:, known] = self._transformer.transform(*points[:, known])
        if np.isinf(points).any():
            raise InputError(
                f"--crs: some points lie outside what {self._target.name} covers. Name a system of the region."
            )
        return rows.with_columns(
            pl.Series(name, values, nan_to_null=True) for name, values in zip(names, points, strict=True)
        )


def _coordinates(rows: pl.DataFrame, name: str) -> np.ndarray:
    if rows.schema[name].is_numeric():
        return rows[name].cast(pl.Float64).to_numpy()
    is_wrong = number(name).is_null() & ~text(name).is_in(MISSING_MARKS)
    if len(wrong := rows.filter(is_wrong)):
        raise InputError(f"The population's {name} is {wrong[name][0]!r} in one row. Make it a number, or blank.")
    return rows.select(number(name)).to_series().to_numpy()
