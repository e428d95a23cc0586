"""Writes a --partitioned run: the workers write their own parts of each table, to a disk shared with the client.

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

_MAX_WRITING_TASKS = 128
"""Writing a batch is so quick that a task for each would keep the client busy."""


class Batch(NamedTuple):
    number: int
    zones: np.ndarray


class _BatchGroup(NamedTuple):
    """Consecutive batches that one task writes. `earlier_ids` maps a batch's number to the ids used before it."""

    zones: np.ndarray
    earlier_ids: dict[int, dict[str, int]]


@dataclass(frozen=True)
class Saver:
    """Makes a batch on a worker and saves it as a checkpoint."""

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
    """Turns saved batches into Parquet parts, on a worker."""

    problem: Problem
    store: Checkpoints
    folder: Path

    def __call__(self, group: _BatchGroup) -> dict[str, np.ndarray]:
        """Writes the batches, and returns the `ByZone` measures of each table of the smallest level."""
        measured = [self._write_batch(number, id_offsets) for number, id_offsets in group.earlier_ids.items()]
        return {name: np.hstack([batch_measures[name] for batch_measures in measured]) for name in measured[0]}

    def _write_batch(self, number: int, id_offsets: dict[str, int]) -> dict[str, ByZone]:
        """Writes one batch's part of each output table and of the fit, and returns the batch's measures."""
        heights, (zones, *counts), _ = self.store.load(number)
        for name in heights:
            self.write(name, number, renumbered(name, self.store.frame(number, name), id_offsets))
        targets_and_counts = {
            table: (table.targets[zones], table_counts)
            for table, table_counts in zip(self.problem.tables, counts, strict=True)
            if table.level == self.problem.geography.smallest
        }
        fits = [as_text(fit_frame(self.problem, table, zones, *pair)) for table, pair in targets_and_counts.items()]
        self.write("fit", number, pl.concat(fits))
        return {table.name: by_zone(*pair, table.listed) for table, pair in targets_and_counts.items()}

    def write(self, table: str, number: int, frame: pl.DataFrame) -> None:
        """Writes one part through a temporary file, because the task of a lost worker may run twice."""
        temporary, parts = self.store.folder / f"draft-{uuid4().hex}", self.folder / f"{table}.parquet"
        with temporary.open("wb") as file, as_os_error(parts.name):
            as_text(frame).write_parquet(file)
        parts.mkdir(parents=True, exist_ok=True)
        temporary.replace(parts / f"part-{number:06}.parquet")


def write_parts(
    run: Synthesis,
    store: Checkpoints,
    outcome: Outcome,
    heights: list[dict[str, int]],
    folder: Path,
    advance: Callable[[int], None],
) -> None:
    """Has the workers write all saved batches to `folder`, and adds their fit measures to `outcome`."""
    problem = outcome.problem
    writer = _Writer(problem, store, folder)
    id_offsets, groups, measured = list(earlier_ids(heights)), [], []
    for numbers in np.array_split(np.arange(len(heights)), min(len(heights), _MAX_WRITING_TASKS)):
        zones = np.concatenate([run.batches[number] for number in numbers])
        groups.append(_BatchGroup(zones, {number: id_offsets[number] for number in numbers.tolist()}))
    for group, group_measures in zip(groups, run.map(writer, groups), strict=True):
        measured.append(group_measures)
        advance(max(group.earlier_ids) + 1)
    outcome.measured |= {
        name: ByZone(*np.hstack([measures.pop(name) for measures in measured])) for name in list(measured[0])
    }
    if upper_tables := [table for table in problem.tables if table.level != problem.geography.smallest]:
        writer.write("fit", len(heights), pl.concat(map(as_text, outcome.fit_frames(upper_tables))))
