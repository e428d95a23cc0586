"""A run that streams to a folder, batch by batch, and can be resumed."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from popsmith.api.findings import Progress, findings_of, refuse_floor_if_none
from popsmith.api.loading import configured
from popsmith.api.output import replaceable_extra_files, usual_names, write_findings, write_population
from popsmith.api.partitioned import Batch, Saver, write_parts
from popsmith.fitting.sources import digest_of_package
from popsmith.measure.outcome import Outcome, intervals
from popsmith.model.errors import InputError
from popsmith.model.problem import Problem
from popsmith.run.engines import threads
from popsmith.run.parts import numbered
from popsmith.run.synthesis import Synthesis, synthesis
from popsmith.write.checkpoints import Checkpoints
from popsmith.write.folder import refuse_overwriting, refuse_replacing_inputs, staged
from popsmith.write.record import new_record

_HELD_BYTES = 1 << 25


@dataclass(frozen=True)
class Request:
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


def _fingerprint(problem: Problem, request: Request) -> str:
    facts = [new_record("run"), digest_of_package(), problem.hashes, problem.settings.model_dump(), request.zones]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:24]


def run_to_folder(problem: Problem, request: Request, progress: Progress) -> tuple[dict[str, Any], int]:
    """Returns the run's record, and how many batches an interrupted run had left ready."""
    if request.replicates < 1:
        raise InputError(f"--replicates is {request.replicates}. It must be 1 or more.")
    if request.partitioned and problem.extra_files and problem.extra_files.filenames:
        raise InputError(
            "--partitioned cannot write PopulationSim's files. Leave it out, or remove them from the settings."
        )
    refuse_floor_if_none(problem, request.floor)
    refuse_overwriting(request.out, ())
    refuse_replacing_inputs(request.out, problem.input_paths)
    theirs = replaceable_extra_files(problem, request.out)
    refuse_overwriting(request.out, usual_names(problem, request.file_format, request.report), theirs)
    totals, tables, resumed, held = [], [], 0, 0 if request.partitioned else _HELD_BYTES
    with ExitStack() as cleanup:
        for replicate in range(request.replicates):
            own = configured(problem, seed=problem.settings.seed + replicate)
            stage = "Synthesising" + (f" {replicate + 1} of {request.replicates}" if request.replicates > 1 else "")
            progress("Preparing", 0, 0)
            with synthesis(own, request.zones, request.workers, request.scheduler) as run:
                if replicate == 0:
                    staging = cleanup.enter_context(
                        staged(request.out, problem.input_paths, _fingerprint(problem, request), theirs)
                    )
                store = Checkpoints(staging.batches / f"replicate-{replicate + 1}", held)
                resumed += len(store.finished())
                _make_batches(run, store, request.partitioned, partial(progress, stage))
                progress("Writing", 0, 0)
                folder = staging.result / "replicates" / str(replicate + 1) if replicate else staging.result
                outcome = _written(run, store, folder, request, partial(progress, "Writing"))
            totals.append(outcome.totals)
            tables.append(outcome.tables)
            if replicate == 0:
                first, stages = outcome, run.maker.stages
        progress("Finding the floor" if request.floor else "Reporting", 0, 0)
        more: dict[str, Any] = {"zones": request.zones, "invocation": request.invocation}
        if request.replicates > 1:
            more["replicates"] = intervals(totals, tables)
        findings = findings_of(first, stages, "run", request.floor, request.workers, **more)
        write_findings(staging, findings, request.report)
    return findings.record, resumed


def _make_batches(run: Synthesis, store: Checkpoints, by_workers: bool, progress: Callable[[int, int], None]) -> None:
    finished = store.finished()
    left = [Batch(number, zones) for number, zones in enumerate(run.batches) if number not in finished]
    progress(len(finished), len(run.batches))
    parts = run.map(Saver(run.maker, store), left) if by_workers else run.map(run.maker, [own.zones for own in left])
    for done, (batch, part) in enumerate(zip(left, parts, strict=True), len(finished) + 1):
        if not by_workers:
            store.save(batch.number, part.frames, [part.zones, *part.counts], part.profile)
        progress(done, len(run.batches))


def _written(
    run: Synthesis, store: Checkpoints, folder: Path, request: Request, progress: Callable[[int, int], None]
) -> Outcome:
    outcome = Outcome(run.maker.problem, run.maker.wanted, notes=run.maker.synthesiser.notes)
    heights, indices = [], range(len(run.batches))
    for own, (zones, *counts), profile in map(store.load, indices):
        outcome.add(zones, counts, profile)
        heights.append(own)
    if request.partitioned:
        write_parts(run, store, outcome, heights, folder, lambda done: progress(done, len(indices)))
        return outcome
    # Other threads read the batches' frames back while this one writes.
    with threads(request.workers) as ahead:

        def pieces(name: str) -> Iterator[pl.DataFrame]:
            return numbered(name, ahead(lambda index: store.frame(index, name), indices), heights)

        write_population(folder, outcome, heights[0], pieces, request.file_format)
    return outcome
