"""Finished batches on disk, so that memory does not grow with the population and a run can be resumed."""

import json
import math
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import polars as pl

from popsmith.write.tables import as_os_error


class Checkpoints:
    """Frames up to `held_bytes` also stay in memory, so that a small run need not read them back."""

    def __init__(self, folder: Path, held_bytes: int = 0) -> None:
        self.folder, self._room, self._held = folder, held_bytes, dict[tuple[int, str], pl.DataFrame]()
        folder.mkdir(exist_ok=True)

    def finished(self) -> set[int]:
        return {int(path.name) for path in self.folder.iterdir() if path.name.isdigit()}

    def save(
        self, index: int, frames: dict[str, pl.DataFrame], arrays: list[np.ndarray], notes: dict[str, Any]
    ) -> None:
        """Several workers may be saving at once, and after a fault even the same batch."""
        draft = self.folder / f"draft-{uuid4().hex}"
        draft.mkdir()
        for name, frame in frames.items():
            with (draft / f"{name}.arrow").open("wb") as file, as_os_error("a batch"):
                frame.write_ipc(file, compression="lz4")
            self._room -= int(frame.estimated_size())
            if self._room > 0:
                self._held[index, name] = frame
        # Not np.savez: np.load parses headers with `ast`, which is not thread-safe in some releases of Python 3.11.
        (draft / "arrays").write_bytes(b"".join(own.tobytes() for own in arrays))
        layout = [(own.dtype.str, own.shape) for own in arrays]
        heights = {name: frame.height for name, frame in frames.items()}
        (draft / "notes.json").write_text(json.dumps({"heights": heights, "layout": layout, "notes": notes}), "utf-8")
        try:
            draft.rename(self.folder / str(index))
        except OSError:
            if not (self.folder / str(index)).is_dir():
                raise

    def load(self, index: int) -> tuple[dict[str, int], list[np.ndarray], dict[str, Any]]:
        """The frames' heights, the arrays and the notes."""
        record = json.loads((self.folder / str(index) / "notes.json").read_text("utf-8"))
        with (self.folder / str(index) / "arrays").open("rb") as file:
            arrays = [np.fromfile(file, dtype, math.prod(shape)).reshape(shape) for dtype, shape in record["layout"]]
        return record["heights"], arrays, record["notes"]

    def frame(self, index: int, name: str) -> pl.DataFrame:
        if (index, name) in self._held:
            return self._held[index, name]
        return pl.read_ipc((self.folder / str(index) / f"{name}.arrow").read_bytes())
