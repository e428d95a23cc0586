"""Keeps the parts of an updated population until all are made, and then gives them the same columns and types."""

from collections import Counter
from collections.abc import Iterator

import polars as pl

from popsmith.updates.updating import Updated
from popsmith.write.checkpoints import Checkpoints

_NEW = "new "


class Parts:
    """The parts are in memory, or with a `store` on disk. `heights` counts the rows of each table."""

    def __init__(self, store: Checkpoints | None = None) -> None:
        self.store, self.heights = store, Counter[str]()
        self._parts: list[dict[str, pl.DataFrame]] = []

    @property
    def names(self) -> list[str]:
        return list(self.heights)

    def add(self, part: Updated) -> None:
        frames = {"changes": part.changes} | part.tables
        for unit, frame in part.frames.items():
            stayers = len(frame) - part.newcomers[unit]
            self.heights[unit] += len(frame)
            frames |= {str(unit): frame[:stayers], _NEW + unit: frame[stayers:]}
        self.heights.update({name: len(frames[name]) for name in ("changes", *part.tables)})
        if self.store:
            self.store.save(len(self._parts), frames, [], {})
        self._parts.append(
            {name: pl.DataFrame(schema=f.schema) for name, f in frames.items()} if self.store else frames
        )

    def _empty(self, name: str) -> pl.DataFrame:
        return pl.concat((part[name].clear() for part in self._parts), how="diagonal_relaxed")

    def columns(self, name: str) -> list[str]:
        return self._empty(name).columns

    def pieces(self, name: str) -> Iterator[pl.DataFrame]:
        """Yields a table's rows: those who stayed in every part, and then the newcomers."""
        empty = self._empty(name)
        for key in (key for key in (name, _NEW + name) if key in self._parts[0]):
            for number, part in enumerate(self._parts):
                frame = self.store.frame(number, key) if self.store else part[key]
                yield frame if frame.schema == empty.schema else pl.concat([empty, frame], how="diagonal_relaxed")
