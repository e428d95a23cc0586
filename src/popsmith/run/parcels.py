"""Work for a cluster, split into what all batches share and a parcel for each with its own zones' rows."""

import io
import pickle
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from popsmith.model.problem import Problem

_parcel: ContextVar[tuple[int, list[np.ndarray]]] = ContextVar("parcel")


class _Rows:
    """Stands in for an array by zone. It has the rows of this thread's task, under their old numbers."""

    def __init__(self, key: int, shape: tuple[int, ...]) -> None:
        self.key, self.shape = key, shape

    def __len__(self) -> int:
        return self.shape[0]

    def _within_parcel(self, index: Any) -> tuple[np.ndarray, tuple[Any, ...]]:
        first, arrays = _parcel.get()
        zones, *rest = index if isinstance(index, tuple) else (index,)
        zones = np.arange(*zones.indices(len(self))) if isinstance(zones, slice) else zones
        if np.min(zones, initial=first) < first:
            raise IndexError("a task has only its own zones' rows")
        return arrays[self.key], (zones - first, *rest)

    def __getitem__(self, index: Any) -> Any:
        rows, place = self._within_parcel(index)
        return rows[place]

    def __setitem__(self, index: Any, values: Any) -> None:
        rows, place = self._within_parcel(index)
        rows[place] = values

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise IndexError("a task has only its own zones' rows")


class Packer:
    """It takes out the arrays that a class lists as BY_AREA, where the areas are the zones."""

    def __init__(self, zones: int) -> None:
        self.zones, self.arrays, self.keys = zones, list[np.ndarray](), dict[int, int]()

    def shared(self, work: Callable[[Any], Any]) -> bytes:
        import cloudpickle

        stand_in = self._stand_in

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, value: Any) -> Any:
                return stand_in(value) or super().reducer_override(value)

        Pickler(packed := io.BytesIO()).dump(work)
        return packed.getvalue()

    def _stand_in(self, value: Any) -> Any:
        if isinstance(value, Problem):
            # It is worked out from whole tables, and kept.
            _ = value.zone_sizes
        for array in (getattr(value, name) for name in getattr(type(value), "BY_AREA", ())):
            if len(array) == self.zones > 1 and id(array) not in self.keys:
                self.keys[id(array)] = len(self.arrays)
                self.arrays.append(array)
        return (_Rows, (self.keys[id(value)], value.shape)) if id(value) in self.keys else None

    def parcel(self, item: Any) -> bytes:
        zones = getattr(item, "zones", item)
        return pickle.dumps((item, int(zones[0]), [array[zones[0] : zones[-1] + 1] for array in self.arrays]))


def with_parcel(work: Callable[[Any], Any], parcel: bytes) -> Any:
    item, first, arrays = pickle.loads(parcel)
    token = _parcel.set((first, arrays))
    try:
        return work(item)
    finally:
        _parcel.reset(token)
