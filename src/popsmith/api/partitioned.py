"""A run whose workers write their own parts of each table, on a disk that they share with the client.

A part's ids follow on from those of the parts before it, so all batches are saved before any is written.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

import numpy as np
import polars as pl

from popsmith.measure.outcome import Outcome, fit_frame
from popsmith.model.errors import InputError
from popsmith.model.problem import Problem
from popsmith.run.parts import Maker, earlier_ids, renumbered
from popsmith.run.synthesis import Synthesis
from popsmith.write.checkpoints import Checkpoints
from popsmith.write.tables import as_os_error, as_text


class Batch(NamedTuple):
    number: int
    zones: np.ndarray
    earlier_ids: dict[str, int] | None = None


@dataclass(frozen=True)
class Saver:
    maker: Maker
    store: Checkpoints

    def __call__(self, batch: Batch) -> None:
        if not self.store.folder.is_dir():
            raise InputError(
                f"--partitioned: a worker cannot see {self.store.folder}. Choose an --out that every machine has "
                "under the same path, or leave the flag out."
            )
        part = self.maker(batch.zones)
        self.store.save(batch.number, part.frames, [part.zones, *part.counts], part.profile)


@dataclass(frozen=True)
class _Writer:
    problem: Problem
    store: Checkpoints
    folder: Path

    def __call__(self, batch: Batch) -> None:
        heights, (zones, *counts), _ = self.store.load(batch.number)
        for name in heights:
            self.write(
                name, batch.number, renumbered(name, self.store.frame(batch.number, name), batch.earlier_ids or {})
            )
        fits = [
            as_text(fit_frame(self.problem, table, zones, table.targets[zones], own))
            for table, own in zip(self.problem.tables, counts, strict=True)
            if table.level == self.problem.geography.smallest
        ]
        self.write("fit", batch.number, pl.concat(fits))

    def write(self, table: str, number: int, frame: pl.DataFrame) -> None:
        """By way of a draft, in case the task of a lost worker is done twice."""
        draft, parts = self.store.folder / f"draft-{uuid4().hex}", self.folder / f"{table}.parquet"
        with draft.open("wb") as file, as_os_error(parts.name):
            as_text(frame).write_parquet(file)
        parts.mkdir(parents=True, exist_ok=True)
        draft.replace(parts / f"part-{number:06}.parquet")


def write_parts(
    run: Synthesis,
    store: Checkpoints,
    outcome: Outcome,
    heights: list[dict[str, int]],
    folder: Path,
    advance: Callable[[int], None],
) -> None:
    problem = outcome.problem
    writer = _Writer(problem, store, folder)
    batches = list(map(Batch, range(len(heights)), run.batches, earlier_ids(heights)))
    for done, _ in enumerate(run.map(writer, batches), 1):
        advance(done)
    if above := [table for table in problem.tables if table.level != problem.geography.smallest]:
        writer.write("fit", len(batches), pl.concat(map(as_text, outcome.fit_frames(above))))
