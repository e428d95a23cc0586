"""The labels of users' series and frames, by which their cells are paired."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from popsmith.fitting.ipf import checked_amounts
from popsmith.model.errors import InputError, listed, with_nearest
from popsmith.read.files.grid import as_polars


class Labelled(NamedTuple):
    """For each axis, its name if it has one and each cell's label as text. `shape` is that of a wide frame."""

    names: list[str | None]
    labels: list[list[str]]
    values: np.ndarray
    shape: tuple[int, ...]


def _text(label: Any) -> str:
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _of_index(index: Any) -> tuple[list[str | None], list[list[str]]]:
    names = [None if name is None else str(name) for name in index.names]
    return names, [list(map(_text, index.get_level_values(at))) for at in range(len(names))]


def _is_unlabelled(index: Any) -> bool:
    return type(index).__name__ == "RangeIndex" and index.name is None and (index.start, index.step) == (0, 1)


def is_series(given: Any) -> bool:
    return hasattr(given, "index") and hasattr(given, "to_frame")


def is_long(given: Any, count: str) -> bool:
    """Whether it is a frame with a row for each cell."""
    if not hasattr(given, "columns"):
        return False
    numeric = (own.is_numeric() if isinstance(own, pl.DataType) else own.kind in "iuf" for own in given.dtypes)
    return count in list(given.columns) or not all(numeric)


def labelled(given: Any, what: str, count: str, unknown: bool = False) -> Labelled | None:
    """None for what has no labels, as an array or a series with the default index."""
    if isinstance(given, Mapping):
        keys = [key if isinstance(key, tuple) else (key,) for key in given]
        labels = [list(map(_text, own)) for own in zip(*keys, strict=False)]
        return Labelled([None] * len(labels), labels, checked_amounts([*given.values()], what, unknown), (len(keys),))
    if is_series(given) and not _is_unlabelled(given.index):
        return Labelled(*_of_index(given.index), checked_amounts(given, what, unknown), (len(given),))
    if is_long(given, count):
        return _of_long(as_polars(given, what), what, count, unknown)
    if hasattr(given, "columns") and hasattr(given, "index"):
        if _is_unlabelled(given.index) and _is_unlabelled(given.columns):
            return None
        (down, rows), (across, columns), (height, width) = _of_index(given.index), _of_index(given.columns), given.shape
        labels = [*(np.repeat(own, width).tolist() for own in rows), *(own * height for own in columns)]
        return Labelled(down + across, labels, checked_amounts(given, what, unknown).ravel(), (height, width))
    return None


def _of_long(frame: pl.DataFrame, what: str, count: str, unknown: bool) -> Labelled:
    numeric = [name for name, dtype in frame.schema.items() if dtype.is_numeric()]
    if count not in frame.columns and (len(numeric) > 1 or (unknown and not numeric)):
        raise InputError(f"{what} has no column {count!r}. Name its column of counts with count=.")
    column = count if count in frame.columns else next(iter(numeric), None)
    values = checked_amounts(frame[column].to_numpy(), what, unknown) if column else np.ones(len(frame))
    names = [name for name in frame.columns if name != column]
    return Labelled([*names], [list(map(_text, frame[name])) for name in names], values, (len(frame),))


def places(labels: Sequence[str], known: Sequence[str], what: str, other: str) -> np.ndarray:
    place = {label: at for at, label in enumerate(known)}
    if strays := [label for label in dict.fromkeys(labels) if label not in place]:
        raise InputError(f"{what} has the label {with_nearest(strays, known)}, which {other} lacks. Match them.")
    return np.array([place[label] for label in labels], np.int64)


def gridded(cells: Labelled, known: Sequence[Sequence[str]], what: str, other: str) -> np.ndarray:
    """With an axis for each list of `known` labels. An absent cell is zero."""
    if len(cells.labels) != len(known):
        raise InputError(f"{what} has labels on {len(cells.labels)} axes, where {len(known)} are needed. Match them.")
    grid = np.zeros([len(own) for own in known])
    np.add.at(
        grid, tuple(places(own, axis, what, other) for own, axis in zip(cells.labels, known, strict=True)), cells.values
    )
    return grid


def in_order_of(cells: Labelled, names: Sequence[str | None]) -> Labelled:
    """With its axes in the order of these names, where it has just the same."""
    if None in names or len(set(names)) < len(names) or set(cells.names) != set(names):
        return cells
    order = [cells.names.index(name) for name in names]
    return cells._replace(names=list(names), labels=[cells.labels[at] for at in order])


def refuse_repeated(labels: Sequence[str], what: str) -> None:
    if len(set(labels)) < len(labels):
        repeated = [label for label in dict.fromkeys(labels) if labels.count(label) > 1]
        raise InputError(f"{what} has the label {listed(repeated)} more than once. Make them distinct.")
