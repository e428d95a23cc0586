"""Changing an existing population as little as new tables need."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from popsmith.api.findings import Progress, findings_of, refuse_floor_if_none
from popsmith.api.loading import configured
from popsmith.api.output import replaceable_extra_files, usual_names
from popsmith.api.result import Result, frames_given
from popsmith.api.running import Request
from popsmith.measure.outcome import Outcome
from popsmith.model.errors import InputError
from popsmith.model.frames import as_text
from popsmith.model.problem import Problem, UpdateMode
from popsmith.populationsim.folders import refuse_pipeline
from popsmith.read.files.finding import Files
from popsmith.read.files.grid import as_polars
from popsmith.read.samples.population import stored_paths
from popsmith.read.samples.stored import Stored, read_stored
from popsmith.run.parts import measured
from popsmith.updates.updating import Updater
from popsmith.write.folder import BASE, manifest_of, refuse_overwriting, refuse_replacing_inputs, result_paths


def update(
    problem: Problem,
    old: Any,
    seed: int | None = None,
    *,
    add: bool = False,
    method: str | None = None,
    effort: float | None = None,
    workers: int | None = None,
    floor: bool = False,
) -> Result:
    """Changes a population as little as the problem's tables need. With `add`, the tables count only newcomers.

    `old` is anything that `evaluate` takes, and is never altered. The result's `changes` list what went and came.
    """
    return updated(
        configured(problem, seed=seed, method=method, effort=effort), old, add, workers, floor, lambda *_: None
    )


def _stored(problem: Problem, old: Any, files: Files) -> Stored:
    if (frames := frames_given(old)) is not None:
        own = {unit: as_text(as_polars(frame, unit)).clone() for unit, frame in frames.items()}
        return Stored(own, old.record, old.fit) if isinstance(old, Result) else Stored(own)
    if not stored_paths(Path(old)):
        refuse_pipeline(Path(old))
    labelled = [name for name, attribute in problem.attributes.items() if attribute.bands is None]
    levels = list(problem.geography.levels)
    return read_stored(Path(old), [*levels, *problem.attributes], [*levels, *labelled], files)


def updated(
    problem: Problem, old: Any, add: bool, workers: int | None, floor: bool, progress: Progress, **more: Any
) -> Result:
    if problem.settings.weights_only:
        raise InputError(f"{problem.name}: it asks only for weights, and an update is of households. Remove that.")
    problem = configured(problem, keep_weights=False)
    problem = replace(problem, extra_files=problem.extra_files and problem.extra_files.without_weights())
    refuse_floor_if_none(problem, floor)
    files, zones = Files([], problem.limits), np.arange(len(problem.geography.zones))
    mode: UpdateMode = problem.update_mode or ("append" if add else "refit")
    progress("Reading the old population", 0, 0)
    stored = _stored(problem, old, files)
    done = Updater(problem, stored, workers, files.notes).updated(mode, progress)
    outcome = Outcome(problem, zones, notes=list(dict.fromkeys(files.notes)))
    outcome.add(zones, *measured(problem, done.stages, done.described, zones))
    households = done.changes.filter(pl.col("household_id").is_not_null())
    removed, added = (len(households.filter(change=change)) for change in ("removed", "added"))
    more |= {
        "levels": done.levels,
        "changes": {"kept": len(done.frames["households"]) - added, "removed": removed, "added": added},
        "newcomers_only": mode != "refit",
        "highest_ids": done.highest_ids,
        "population_hashes": files.hashes,
    }
    findings = findings_of(outcome, done.stages, "update", floor, workers, **more)
    findings.record["summary"] |= {unit: len(frame) for unit, frame in done.frames.items() if unit != "families"}
    frames = {str(unit): frame for unit, frame in done.frames.items()} | {"changes": done.changes}
    return Result(frames, findings, files.paths)


def update_to_folder(
    problem: Problem, old: Path, add: bool, request: Request, progress: Progress, keep_base: bool
) -> dict[str, Any]:
    """With `keep_base`, the old population may be in the folder, and is then kept inside the new one."""
    inside = request.out.resolve() in (old.resolve(), old.resolve().parent) and bool(manifest_of(request.out))
    base = old if inside and (keep_base or old.name == BASE) else None
    if request.out.resolve() == old.resolve() and not keep_base:
        raise InputError(f"{request.out}: it holds the old population, which is never altered. Choose another --out.")
    refuse_overwriting(request.out, ())
    refuse_replacing_inputs(
        request.out, problem.input_paths | (stored_paths(old) - (result_paths(base) if base else set()))
    )
    names = usual_names(problem, request.file_format, request.report)
    refuse_overwriting(request.out, names, replaceable_extra_files(problem, request.out))
    result = updated(problem, old, add, request.workers, request.floor, progress, invocation=request.invocation)
    progress("Writing", 0, 0)
    result._write(request.out, request.file_format, request.report, base)
    return result.record
