"""Runs a synthesis that streams to a folder, batch by batch, and can be resumed."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from popsmith.api.findings import Progress, findings_of, refuse_unavailable_floor
from popsmith.api.loading import configured
from popsmith.api.output import filename, main_filenames, replaceable_extra_files, write_findings, write_population
from popsmith.api.partitioned import Batch, Saver, write_parts
from popsmith.fitting.sources import digest_of_package
from popsmith.measure.cell_intervals import CellIntervals
from popsmith.measure.outcome import Outcome, intervals
from popsmith.model.errors import InputError
from popsmith.model.frames import as_text
from popsmith.model.problem import Problem
from popsmith.run.engines import threads
from popsmith.run.parts import with_consecutive_ids
from popsmith.run.region import run_over_region
from popsmith.run.replicates import with_drawn_targets
from popsmith.run.synthesis import Synthesis, refuse_some_zones, synthesis
from popsmith.write.checkpoints import Checkpoints
from popsmith.write.folder import refuse_overwriting, refuse_replacing_inputs, staged
from popsmith.write.record import new_record
from popsmith.write.tables import write_table

FIT_INTERVALS = "fit_intervals"
_MAX_CACHED_BYTES = 1 << 25


@dataclass(frozen=True)
class Request:
    """The command line's options for a run or an update that writes to a folder."""

    out: Path
    file_format: str = "csv"
    zones: list[str] | None = None
    replicates: int = 1
    workers: int | None = None
    scheduler: str | None = None
    report: bool = True
    floor: bool = False
    invocation: str | None = None
    partitioned: bool = False


def _fingerprint(problem: Problem, request: Request, draws: bool) -> str:
    """Returns a hash of the code, inputs, settings and zones. Saved batches are reused only if it is unchanged."""
    facts = [new_record("run"), digest_of_package(), problem.hashes, problem.settings.model_dump(), request.zones]
    return hashlib.sha256(json.dumps([*facts, draws], sort_keys=True).encode()).hexdigest()[:24]


def run_to_folder(problem: Problem, request: Request, progress: Progress) -> tuple[dict[str, Any], int]:
    """Runs and writes the folder. Returns the record, and the number of batches reused from an interrupted run."""
    if request.replicates < 1:
        raise InputError(f"--replicates is {request.replicates}. It must be 1 or more.")
    if request.partitioned and problem.extra_files and problem.extra_files.filenames:
        raise InputError(
            "--partitioned cannot write PopulationSim's files. Leave it out, or remove them from the settings."
        )
    refuse_unavailable_floor(problem, request.floor)
    refuse_some_zones(problem, request.zones)
    refuse_overwriting(request.out, ())
    refuse_replacing_inputs(request.out, problem.input_paths)
    replaceable = replaceable_extra_files(problem, request.out)
    refuse_overwriting(request.out, main_filenames(problem, request.file_format, request.report), replaceable)
    totals, tables, resumed, max_cached_bytes = [], [], 0, 0 if request.partitioned else _MAX_CACHED_BYTES
    # With margins every replicate draws its targets, so the population fitted to the published ones is a further run.
    draws = request.replicates > 1 and problem.has_margins
    with ExitStack() as cleanup:
        for index in range(request.replicates + draws):
            number = index + 1 - draws
            replicate_problem = configured(problem, seed=problem.settings.seed + index)
            replicate_problem = with_drawn_targets(replicate_problem) if draws and index else replicate_problem
            stage = "Synthesising" + (f" {number} of {request.replicates}" if request.replicates > 1 and number else "")
            progress("Preparing", 0, 0)
            with synthesis(replicate_problem, request.zones, request.workers, request.scheduler) as run:
                if index == 0:
                    staging = cleanup.enter_context(
                        staged(request.out, problem.input_paths, _fingerprint(problem, request, draws), replaceable)
                    )
                store = Checkpoints(staging.batches / f"replicate-{index + 1}", max_cached_bytes)
                resumed += len(store.finished())
                _make_batches(run, store, request.partitioned, partial(progress, stage))
                progress("Writing", 0, 0)
                folder = staging.result / "replicates" / str(number) if index else staging.result
                outcome = _write_batches(run, store, folder, request, partial(progress, "Writing"))
            if index == 0:
                first_outcome, stages = outcome, run.maker.stages
                cells = CellIntervals(outcome) if request.replicates > 1 else None
            if cells and number:
                totals.append(outcome.totals)
                tables.append(outcome.tables)
                cells.add(outcome)
        if cells:
            name = filename(problem, FIT_INTERVALS, request.file_format)
            write_table(staging.result / name, map(as_text, cells.frames()), request.file_format == "parquet")
        progress("Finding the floor" if request.floor else "Reporting", 0, 0)
        extra_record: dict[str, Any] = {"zones": request.zones, "invocation": request.invocation}
        if request.replicates > 1:
            extra_record["replicates"] = intervals(totals, tables)
        findings = findings_of(first_outcome, stages, "run", request.floor, request.workers, **extra_record)
        write_findings(staging, findings, request.report)
    return findings.record, resumed


def _make_batches(run: Synthesis, store: Checkpoints, by_workers: bool, progress: Callable[[int, int], None]) -> None:
    """Makes and saves the batches that are not saved yet. With `by_workers`, each worker saves those it makes."""
    finished = store.finished()
    remaining = [Batch(number, zones) for number, zones in enumerate(run.batches) if number not in finished]
    progress(len(finished), len(run.batches))
    parts = (
        run.map(Saver(run.maker, store), remaining)
        if by_workers
        else run.map(run.maker, [batch.zones for batch in remaining])
    )
    for done, (batch, part) in enumerate(zip(remaining, parts, strict=True), len(finished) + 1):
        if not by_workers:
            store.save(batch.number, part.frames, [part.zones, *part.counts], part.profile)
        progress(done, len(run.batches))


def _write_batches(
    run: Synthesis, store: Checkpoints, folder: Path, request: Request, progress: Callable[[int, int], None]
) -> Outcome:
    """Writes the saved batches to `folder` as output tables, and returns their fit."""
    outcome = Outcome(run.maker.problem, run.maker.wanted, notes=run.maker.synthesiser.notes)
    heights, indices = [], range(len(run.batches))
    for batch_heights, (zones, *counts), profile in map(store.load, indices):
        outcome.add(zones, counts, profile)
        heights.append(batch_heights)
    additions = run_over_region(run.maker.stages, outcome, heights, store.frame_as_made)
    for index in indices:
        while additions.columns[index]:
            store.add_columns(index, *additions.columns[index].popitem())
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in additions.tables.items():
        path = folder / filename(outcome.problem, name, request.file_format)
        write_table(path, [table], request.file_format == "parquet")
    if request.partitioned:
        write_parts(run, store, outcome, heights, folder, lambda done: progress(done, len(indices)))
        return outcome
    # Other threads read the batches' frames back while this one writes.
    with threads(request.workers) as map_over:

        def pieces(name: str) -> Iterator[pl.DataFrame]:
            return with_consecutive_ids(name, map_over(lambda index: store.frame(index, name), indices), heights)

        write_population(folder, outcome, heights[0], pieces, request.file_format)
    return outcome
