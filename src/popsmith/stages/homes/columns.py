"""The columns that say where a household lives."""

import numpy as np
import polars as pl

from popsmith.model.columns import Columns

BUILDING, X, Y = HOME_COLUMNS = ("building_id", "x", "y")


def points_in(households: pl.DataFrame) -> np.ndarray:
    """Each household's x and y, with NaN for one that has none."""
    if X not in households.columns or Y not in households.columns:
        return np.full((len(households), 2), np.nan)
    columns = Columns(households, len(households))
    return np.column_stack([columns.numbers(X), columns.numbers(Y)])
