"""The files of a result."""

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
from popsmith.populationsim.writing import write_exports
from popsmith.write.folder import MANIFEST, Staging, manifest_of
from popsmith.write.record import write_record
from popsmith.write.tables import FORMATS, write_table

REPORT = "report.html"


def filename(problem: Problem, table: str, file_format: str) -> str:
    """A PopulationSim project has first claim on a name."""
    if file_format not in FORMATS:
        raise InputError(f"There is no format {file_format!r}. Choose csv or parquet.")
    name = f"{table}.{file_format}"
    return f"popsmith_{name}" if problem.exports and name in problem.exports.filenames else name


def usual_names(problem: Problem, file_format: str, report: bool) -> list[str]:
    """Enough of a run's files to refuse an unsuitable folder before the work is done."""
    tables = ["fit", *(["weights"] if problem.settings.weights_only else ["households", "persons"])]
    exported = problem.exports.filenames if problem.exports else []
    return [*(filename(problem, table, file_format) for table in tables), *exported, MANIFEST, *[REPORT] * report]


def left_by_populationsim(problem: Problem, out: Path) -> list[str]:
    """The files of its that a run replaces, as PopulationSim itself would. An input is never one of them."""
    names = [name for name in (problem.exports.filenames if problem.exports else ()) if (out / name).is_file()]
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
    problem = outcome.problem
    folder.mkdir(parents=True, exist_ok=True)
    given_up = Event()

    def while_wanted(name: str) -> Iterator[pl.DataFrame]:
        for piece in pieces(name):
            if given_up.is_set():
                raise CancelledError
            yield piece

    # One file does not keep two cores busy, so PopulationSim's are written meanwhile.
    with ThreadPoolExecutor(1) as aside, ExitStack() as leaving:
        leaving.callback(given_up.set)
        exports = problem.exports if tables else None
        exported = aside.submit(write_exports, folder, outcome, exports, while_wanted) if exports else None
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
    """The population's own folder, unless that already has a fit or a report that is not an earlier evaluation's."""
    taken = any((population / name).exists() for name in (MANIFEST, REPORT, "fit.csv"))
    return population / "evaluation" if taken and manifest_of(population).get("command") != "evaluate" else population
