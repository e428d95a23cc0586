"""Keeps finished batches on disk, so that memory does not grow with the population and a run can be resumed."""

import json
import math
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import polars as pl

from popsmith.write.tables import as_os_error


class Checkpoints:
    """A folder of saved batches.

    Frames up to `max_cached_bytes` in all also stay in memory, so that a small run need not read them back.
    """

    def __init__(self, folder: Path, max_cached_bytes: int = 0) -> None:
        self.folder, self._cache_bytes_left, self._cached_frames = (
            folder,
            max_cached_bytes,
            dict[tuple[int, str], pl.DataFrame](),
        )
        folder.mkdir(exist_ok=True)

    def finished(self) -> set[int]:
        return {int(path.name) for path in self.folder.iterdir() if path.name.isdigit()}

    def save(
        self, index: int, frames: dict[str, pl.DataFrame], arrays: list[np.ndarray], notes: dict[str, Any]
    ) -> None:
        """Saves a batch atomically. Several workers may be saving at once, and after a fault even the same batch."""
        temporary = self.folder / f"draft-{uuid4().hex}"
        temporary.mkdir()
        for name, frame in frames.items():
            with (temporary / f"{name}.arrow").open("wb") as file, as_os_error("a batch"):
                frame.write_ipc(file, compression="lz4")
            self._cache_bytes_left -= int(frame.estimated_size())
            if self._cache_bytes_left > 0:
                self._cached_frames[index, name] = frame
        # Not np.savez: np.load parses headers with `ast`, which is not thread-safe in some releases of Python 3.11.
        (temporary / "arrays").write_bytes(b"".join(array.tobytes() for array in arrays))
        layout = [(array.dtype.str, array.shape) for array in arrays]
        heights = {name: frame.height for name, frame in frames.items()}
        (temporary / "notes.json").write_text(
            json.dumps({"heights": heights, "layout": layout, "notes": notes}), "utf-8"
        )
        try:
            temporary.rename(self.folder / str(index))
        except OSError:
            if not (self.folder / str(index)).is_dir():
                raise

    def load(self, index: int) -> tuple[dict[str, int], list[np.ndarray], dict[str, Any]]:
        """Returns a saved batch's row counts by frame, its arrays and its notes."""
        record = json.loads((self.folder / str(index) / "notes.json").read_text("utf-8"))
        with (self.folder / str(index) / "arrays").open("rb") as file:
            arrays = [np.fromfile(file, dtype, math.prod(shape)).reshape(shape) for dtype, shape in record["layout"]]
        return record["heights"], arrays, record["notes"]

    def add_columns(self, index: int, name: str, columns: pl.DataFrame) -> None:
        """Adds columns to a saved frame. They are kept apart, so a resumed run starts from the batch as it was made."""
        with (self.folder / str(index) / f"{name}.added.arrow").open("wb") as file, as_os_error("a batch"):
            columns.write_ipc(file, compression="lz4")

    def frame(self, index: int, name: str) -> pl.DataFrame:
        frame, added = self.frame_as_made(index, name), self.folder / str(index) / f"{name}.added.arrow"
        return frame.hstack(pl.read_ipc(added.read_bytes())) if added.exists() else frame

    def frame_as_made(self, index: int, name: str) -> pl.DataFrame:
        if (index, name) in self._cached_frames:
            return self._cached_frames[index, name]
        return pl.read_ipc((self.folder / str(index) / f"{name}.arrow").read_bytes())
