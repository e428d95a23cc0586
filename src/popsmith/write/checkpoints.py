"""Finished batches on disk, so that memory does not grow with the population and a run can be resumed."""

import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from popsmith.write.tables import as_os_error


class Checkpoints:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(exist_ok=True)

    def finished(self) -> set[int]:
        return {int(path.name) for path in self.folder.iterdir() if path.name.isdigit()}

    def save(
        self, index: int, frames: dict[str, pl.DataFrame], arrays: list[np.ndarray], notes: dict[str, Any]
    ) -> None:
        draft = self.folder / "draft"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        for name, frame in frames.items():
            with (draft / f"{name}.arrow").open("wb") as file, as_os_error("a batch"):
                frame.write_ipc(file, compression="lz4")
        np.savez(draft / "arrays.npz", *arrays)
        heights = {name: frame.height for name, frame in frames.items()}
        (draft / "notes.json").write_text(json.dumps({"heights": heights, "notes": notes}), "utf-8")
        draft.rename(self.folder / str(index))

    def load(self, index: int) -> tuple[dict[str, int], list[np.ndarray], dict[str, Any]]:
        """The frames' heights, the arrays and the notes."""
        record = json.loads((self.folder / str(index) / "notes.json").read_text("utf-8"))
        with np.load(self.folder / str(index) / "arrays.npz") as arrays:
            return record["heights"], [arrays[name] for name in arrays.files], record["notes"]

    def frame(self, index: int, name: str) -> pl.DataFrame:
        return pl.read_ipc((self.folder / str(index) / f"{name}.arrow").read_bytes())
