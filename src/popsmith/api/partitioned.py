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
from popsmith.measure.statistics import ByZone, by_zone
from popsmith.model.errors import InputError
from popsmith.model.frames import as_text
from popsmith.model.problem import Problem
from popsmith.run.parts import Maker, earlier_ids, renumbered
from popsmith.run.synthesis import Synthesis
from popsmith.write.checkpoints import Checkpoints
from popsmith.write.tables import as_os_error

_MOST_WRITING_TASKS = 128
"""Writing a batch is so quick that a task for each would keep the client busy."""


class Batch(NamedTuple):
    number: int
    zones: np.ndarray


class _Run(NamedTuple):
    """Batches in a row: all their zones, and by number, how many ids those before each one use."""

    zones: np.ndarray
    earlier_ids: dict[int, dict[str, int]]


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

    def __call__(self, run: _Run) -> dict[str, np.ndarray]:
        """Returns the `ByZone` of each table of the zones."""
        measured = [self._written(number, before) for number, before in run.earlier_ids.items()]
        return {name: np.hstack([own[name] for own in measured]) for name in measured[0]}

    def _written(self, number: int, before: dict[str, int]) -> dict[str, ByZone]:
        heights, (zones, *counts), _ = self.store.load(number)
        for name in heights:
            self.write(name, number, renumbered(name, self.store.frame(number, name), before))
        sides = {
            table: (table.targets[zones], own)
            for table, own in zip(self.problem.tables, counts, strict=True)
            if table.level == self.problem.geography.smallest
        }
        fits = [as_text(fit_frame(self.problem, table, zones, *both)) for table, both in sides.items()]
        self.write("fit", number, pl.concat(fits))
        return {table.name: by_zone(*both, table.listed) for table, both in sides.items()}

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
    before, runs, measured = list(earlier_ids(heights)), [], []
    for numbers in np.array_split(np.arange(len(heights)), min(len(heights), _MOST_WRITING_TASKS)):
        zones = np.concatenate([run.batches[number] for number in numbers])
        runs.append(_Run(zones, {number: before[number] for number in numbers.tolist()}))
    for own, found in zip(runs, run.map(writer, runs), strict=True):
        measured.append(found)
        advance(max(own.earlier_ids) + 1)
    outcome.measured |= {name: ByZone(*np.hstack([own.pop(name) for own in measured])) for name in list(measured[0])}
    if above := [table for table in problem.tables if table.level != problem.geography.smallest]:
        writer.write("fit", len(heights), pl.concat(map(as_text, outcome.fit_frames(above))))
