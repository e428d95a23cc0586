"""`update`, which changes an existing population as little as new tables need."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from popsmith.api.findings import Progress, findings_of, refuse_unavailable_floor
from popsmith.api.loading import configured
from popsmith.api.output import main_filenames, replaceable_extra_files
from popsmith.api.result import Result, frames_by_unit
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
from popsmith.run.parts import counts_and_profile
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

    `old` is anything that `evaluate` takes, and is never altered. The result's `changes` list the households that
    were removed and added.
    """
    return run_update(
        configured(problem, seed=seed, method=method, effort=effort), old, add, workers, floor, lambda *_: None
    )


def _read_old_population(problem: Problem, old: Any, files: Files) -> Stored:
    """Reads the old population from a folder, a `Result` or frames."""
    if (frames := frames_by_unit(old)) is not None:
        copies = {unit: as_text(as_polars(frame, unit)).clone() for unit, frame in frames.items()}
        return Stored(copies, old.record, old.fit) if isinstance(old, Result) else Stored(copies)
    if not stored_paths(Path(old)):
        refuse_pipeline(Path(old))
    labelled = [name for name, attribute in problem.attributes.items() if attribute.bands is None]
    levels = list(problem.geography.all_levels)
    return read_stored(Path(old), [*levels, *problem.attributes], [*levels, *labelled], files)


def run_update(
    problem: Problem, old: Any, add: bool, workers: int | None, floor: bool, progress: Progress, **extra_record: Any
) -> Result:
    """Does the work of `update`, and reports progress. `extra_record` is added to the record."""
    if problem.settings.weights_only:
        raise InputError(f"{problem.name}: it asks only for weights, and an update is of households. Remove that.")
    if problem.crossing_tables and not add:
        table = problem.crossing_tables[0]
        raise InputError(
            f"{problem.name}: table {table.name!r} is by {table.level}, which crosses the zones, and an update cannot "
            "fit that. Mark it validation = true, or make a new population with 'popsmith run'."
        )
    problem = configured(problem, keep_weights=False)
    problem = replace(problem, extra_files=problem.extra_files and problem.extra_files.without_weights())
    refuse_unavailable_floor(problem, floor)
    files, zones = Files([], problem.limits), np.arange(len(problem.geography.zones))
    mode: UpdateMode = problem.update_mode or ("append" if add else "refit")
    progress("Reading the old population", 0, 0)
    stored = _read_old_population(problem, old, files)
    updated = Updater(problem, stored, workers, files.notes).updated(mode, progress)
    outcome = Outcome(problem, zones, notes=list(dict.fromkeys(files.notes)))
    outcome.add(zones, *counts_and_profile(problem, updated.stages, updated.described, zones))
    households = updated.changes.filter(pl.col("household_id").is_not_null())
    removed, added = (len(households.filter(change=change)) for change in ("removed", "added"))
    extra_record |= {
        "levels": updated.levels,
        "changes": {"kept": len(updated.frames["households"]) - added, "removed": removed, "added": added},
        "newcomers_only": mode != "refit",
        "highest_ids": updated.highest_ids,
        "population_hashes": files.hashes,
    }
    findings = findings_of(outcome, updated.stages, "update", floor, workers, **extra_record)
    findings.record["summary"] |= {unit: len(frame) for unit, frame in updated.frames.items() if unit != "families"}
    frames = {str(unit): frame for unit, frame in updated.frames.items()} | {"changes": updated.changes}
    return Result(frames, findings, files.paths)


def update_to_folder(
    problem: Problem, old: Path, add: bool, request: Request, progress: Progress, keep_base: bool
) -> dict[str, Any]:
    """Updates the population, writes the folder and returns the record.

    With `keep_base`, the old population may be in the output folder, and is then kept inside the new result.
    """
    inside = request.out.resolve() in (old.resolve(), old.resolve().parent) and bool(manifest_of(request.out))
    base = old if inside and (keep_base or old.name == BASE) else None
    if request.out.resolve() == old.resolve() and not keep_base:
        raise InputError(f"{request.out}: it holds the old population, which is never altered. Choose another --out.")
    refuse_overwriting(request.out, ())
    refuse_replacing_inputs(
        request.out, problem.input_paths | (stored_paths(old) - (result_paths(base) if base else set()))
    )
    names = main_filenames(problem, request.file_format, request.report)
    refuse_overwriting(request.out, names, replaceable_extra_files(problem, request.out))
    result = run_update(problem, old, add, request.workers, request.floor, progress, invocation=request.invocation)
    progress("Writing", 0, 0)
    result._write(request.out, request.file_format, request.report, base)
    return result.record
