"""Names and writes the files of a result."""

from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from threading import Event

import polars as pl

from popsmith.api.findings import Findings
from popsmith.measure.outcome import Outcome
from popsmith.model.errors import InputError
from popsmith.model.problem import Problem
from popsmith.stages.registry import stages_of
from popsmith.write.folder import MANIFEST, Staging, manifest_of
from popsmith.write.record import write_record
from popsmith.write.tables import FORMATS, write_table

REPORT = "report.html"


def filename(problem: Problem, table: str, file_format: str) -> str:
    """Returns a table's file name, with the prefix `popsmith_` if a file in another program's format has that name."""
    if file_format not in FORMATS:
        raise InputError(f"There is no format {file_format!r}. Choose csv or parquet.")
    name = f"{table}.{file_format}"
    return f"popsmith_{name}" if problem.extra_files and name in problem.extra_files.filenames else name


def main_filenames(problem: Problem, file_format: str, report: bool) -> list[str]:
    """Lists a run's main files, which is enough to refuse an unsuitable folder before the work is done."""
    tables = ["fit", *(["weights"] if problem.settings.weights_only else ["households", "persons"])]
    tables += [name for stage in stages_of(problem) for name in stage.tables]
    exported = problem.extra_files.filenames if problem.extra_files else []
    return [*(filename(problem, table, file_format) for table in tables), *exported, MANIFEST, *[REPORT] * report]


def replaceable_extra_files(problem: Problem, out: Path) -> list[str]:
    """Lists the extra files that the other program left in `out`, except any that are inputs.

    A run replaces these, as the other program would.
    """
    names = [name for name in (problem.extra_files.filenames if problem.extra_files else ()) if (out / name).is_file()]
    return [
        name for name in names if not any(path.exists() and path.samefile(out / name) for path in problem.input_paths)
    ]


def write_population(
    folder: Path,
    outcome: Outcome,
    tables: Collection[str],
    pieces: Callable[[str], Iterator[pl.DataFrame]],
    file_format: str,
) -> None:
    """Writes the tables, the fit and any extra files. `pieces` yields a table's frames, given its name."""
    problem = outcome.problem
    folder.mkdir(parents=True, exist_ok=True)
    cancelled = Event()

    def pieces_until_cancelled(name: str) -> Iterator[pl.DataFrame]:
        for piece in pieces(name):
            if cancelled.is_set():
                raise CancelledError
            yield piece

    # One file does not keep two cores busy, so the extra files are written in the background.
    with ThreadPoolExecutor(1) as background, ExitStack() as cleanup:
        cleanup.callback(cancelled.set)
        extra = problem.extra_files if tables else None
        exported = background.submit(extra.write, folder, outcome, pieces_until_cancelled) if extra else None
        for table in [*tables, "fit"]:
            frames = outcome.fit_frames() if table == "fit" else pieces(table)
            write_table(folder / filename(problem, table, file_format), frames, file_format == "parquet")
        if exported:
            exported.result()


def write_findings(staging: Staging, findings: Findings, report: bool) -> None:
    if report:
        (staging.result / REPORT).write_text(findings.report(), "utf-8", errors="replace")
    write_record(staging, findings.record)


def evaluation_folder(population: Path) -> Path:
    """Returns where an evaluation is written by default.

    That is the population's folder, or its subfolder `evaluation` if the folder already has a record, a fit or a report
    that is not from an earlier evaluation.
    """
    taken = any((population / name).exists() for name in (MANIFEST, REPORT, "fit.csv"))
    return population / "evaluation" if taken and manifest_of(population).get("command") != "evaluate" else population
