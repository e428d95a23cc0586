"""Reads the labels of users' series and frames, so that their cells can be paired by label."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from popsmith.fitting.ipf import checked_amounts
from popsmith.model.errors import InputError, listed, with_nearest
from popsmith.read.files.grid import as_polars


class Labelled(NamedTuple):
    """A table as a flat list of cells.

    For each axis, `names` has its name, if any, and `labels` has each cell's label as text. `shape` is the shape of the
    values as given: two-dimensional for a wide frame.
    """

    names: list[str | None]
    labels: list[list[str]]
    values: np.ndarray
    shape: tuple[int, ...]


def _label_text(label: Any) -> str:
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _index_labels(index: Any) -> tuple[list[str | None], list[list[str]]]:
    """Returns the name and the labels of each level of a pandas index."""
    names = [None if name is None else str(name) for name in index.names]
    return names, [list(map(_label_text, index.get_level_values(position))) for position in range(len(names))]


def _is_unlabelled(index: Any) -> bool:
    return type(index).__name__ == "RangeIndex" and index.name is None and (index.start, index.step) == (0, 1)


def is_series(given: Any) -> bool:
    return hasattr(given, "index") and hasattr(given, "to_frame")


def is_long(given: Any, count: str) -> bool:
    """Returns whether `given` is a long frame, with a row for each cell."""
    if not hasattr(given, "columns"):
        return False
    numeric = (dtype.is_numeric() if isinstance(dtype, pl.DataType) else dtype.kind in "iuf" for dtype in given.dtypes)
    return count in list(given.columns) or not all(numeric)


def labelled(given: Any, subject: str, count: str, allow_unknown: bool = False) -> Labelled | None:
    """Returns the labelled cells, or None if there are no labels, as in an array or a series with the default index.

    `subject` names the value in error messages. With `allow_unknown`, a cell may be NaN.
    """
    if isinstance(given, Mapping):
        keys = [key if isinstance(key, tuple) else (key,) for key in given]
        labels = [list(map(_label_text, axis_labels)) for axis_labels in zip(*keys, strict=False)]
        return Labelled(
            [None] * len(labels), labels, checked_amounts([*given.values()], subject, allow_unknown), (len(keys),)
        )
    if is_series(given) and not _is_unlabelled(given.index):
        return Labelled(*_index_labels(given.index), checked_amounts(given, subject, allow_unknown), (len(given),))
    if is_long(given, count):
        return _long_frame_cells(as_polars(given, subject), subject, count, allow_unknown)
    if hasattr(given, "columns") and hasattr(given, "index"):
        if _is_unlabelled(given.index) and _is_unlabelled(given.columns):
            return None
        (row_names, rows), (column_names, columns), (height, width) = (
            _index_labels(given.index),
            _index_labels(given.columns),
            given.shape,
        )
        labels = [
            *(np.repeat(axis_labels, width).tolist() for axis_labels in rows),
            *(axis_labels * height for axis_labels in columns),
        ]
        return Labelled(
            row_names + column_names, labels, checked_amounts(given, subject, allow_unknown).ravel(), (height, width)
        )
    return None


def _long_frame_cells(frame: pl.DataFrame, subject: str, count: str, allow_unknown: bool) -> Labelled:
    numeric = [name for name, dtype in frame.schema.items() if dtype.is_numeric()]
    if count not in frame.columns and (len(numeric) > 1 or (allow_unknown and not numeric)):
        raise InputError(f"{subject} has no column {count!r}. Name its column of counts with count=.")
    column = count if count in frame.columns else next(iter(numeric), None)
    values = checked_amounts(frame[column].to_numpy(), subject, allow_unknown) if column else np.ones(len(frame))
    names = [name for name in frame.columns if name != column]
    return Labelled([*names], [list(map(_label_text, frame[name])) for name in names], values, (len(frame),))


def label_positions(labels: Sequence[str], known: Sequence[str], subject: str, other: str) -> np.ndarray:
    """Returns the position of each label in `known`. `subject` and `other` name the two sides in the error message."""
    position_of = {label: position for position, label in enumerate(known)}
    if unknown_labels := [label for label in dict.fromkeys(labels) if label not in position_of]:
        raise InputError(
            f"{subject} has the label {with_nearest(unknown_labels, known)}, which {other} lacks. Match them."
        )
    return np.array([position_of[label] for label in labels], np.int64)


def as_dense_array(cells: Labelled, known: Sequence[Sequence[str]], subject: str, other: str) -> np.ndarray:
    """Returns the cells as a dense array, with an axis for each list of `known` labels. An absent cell is zero."""
    if len(cells.labels) != len(known):
        raise InputError(
            f"{subject} has labels on {len(cells.labels)} axes, where {len(known)} are needed. Match them."
        )
    grid = np.zeros([len(labels) for labels in known])
    np.add.at(
        grid,
        tuple(label_positions(labels, axis, subject, other) for labels, axis in zip(cells.labels, known, strict=True)),
        cells.values,
    )
    return grid


def in_order_of(cells: Labelled, names: Sequence[str | None]) -> Labelled:
    """Returns the cells with their axes in the order of `names`, or unchanged if the axes have other names."""
    if None in names or len(set(names)) < len(names) or set(cells.names) != set(names):
        return cells
    order = [cells.names.index(name) for name in names]
    return cells._replace(names=list(names), labels=[cells.labels[position] for position in order])


def refuse_repeated(labels: Sequence[str], subject: str) -> None:
    if len(set(labels)) < len(labels):
        repeated = [label for label in dict.fromkeys(labels) if labels.count(label) > 1]
        raise InputError(f"{subject} has the label {listed(repeated)} more than once. Make them distinct.")
