"""Splits work for a cluster into the data that all tasks share, and each task's data: the rows of its own zones."""

import io
import pickle
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from popsmith.model.problem import Problem

_task_data: ContextVar[tuple[int, list[np.ndarray]]] = ContextVar("task_data")


class _ZoneRowsProxy:
    """A proxy for an array with a row for each zone. It is indexed as the array is, but has only this task's rows."""

    def __init__(self, key: int, shape: tuple[int, ...]) -> None:
        self.key, self.shape = key, shape

    def __len__(self) -> int:
        return self.shape[0]

    def _locate(self, index: Any) -> tuple[np.ndarray, tuple[Any, ...]]:
        first_zone, arrays = _task_data.get()
        zones, *rest = index if isinstance(index, tuple) else (index,)
        zones = np.arange(*zones.indices(len(self))) if isinstance(zones, slice) else zones
        if np.min(zones, initial=first_zone) < first_zone:
            raise IndexError("a task has only its own zones' rows")
        return arrays[self.key], (zones - first_zone, *rest)

    def __getitem__(self, index: Any) -> Any:
        rows, local_index = self._locate(index)
        return rows[local_index]

    def __setitem__(self, index: Any, values: Any) -> None:
        rows, local_index = self._locate(index)
        rows[local_index] = values

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise IndexError("a task has only its own zones' rows")


class TaskPacker:
    """Pickles work without its per-zone arrays, and gives each task just its rows of them.

    A class lists its arrays with a row for each area in BY_AREA. Those of higher levels are small, and are left in.
    """

    def __init__(self, zone_count: int) -> None:
        self.zone_count, self.arrays, self.position_by_id = zone_count, list[np.ndarray](), dict[int, int]()

    def pack_shared(self, work: Callable[[Any], Any]) -> bytes:
        """Pickles `work`, with a proxy in place of each per-zone array. Call this before `task_data`."""
        import cloudpickle

        reduce_to_proxy = self._reduce_to_proxy

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, value: Any) -> Any:
                return reduce_to_proxy(value) or super().reducer_override(value)

        Pickler(packed := io.BytesIO()).dump(work)
        return packed.getvalue()

    def _reduce_to_proxy(self, value: Any) -> Any:
        """Registers the per-zone arrays of `value`. If it is one itself, returns how to pickle its proxy."""
        if isinstance(value, Problem):
            # Cache this property now, because it needs whole tables and a worker has only some of their rows.
            _ = value.zone_sizes
        for array in (getattr(value, name) for name in getattr(type(value), "BY_AREA", ())):
            if array is not None and len(array) == self.zone_count > 1 and id(array) not in self.position_by_id:
                self.position_by_id[id(array)] = len(self.arrays)
                self.arrays.append(array)
        return (
            (_ZoneRowsProxy, (self.position_by_id[id(value)], value.shape))
            if id(value) in self.position_by_id
            else None
        )

    def task_data(self, item: Any) -> bytes:
        """Pickles `item` with its rows of the arrays. It is an ascending array of zones, or has one as `zones`."""
        zones = getattr(item, "zones", item)
        return pickle.dumps((item, int(zones[0]), [array[zones[0] : zones[-1] + 1] for array in self.arrays]))


def call_with_task_data(work: Callable[[Any], Any], task_data: bytes) -> Any:
    """Calls `work` on the task's item, while the proxies give the task's rows."""
    item, first_zone, arrays = pickle.loads(task_data)
    token = _task_data.set((first_zone, arrays))
    try:
        return work(item)
    finally:
        _task_data.reset(token)
