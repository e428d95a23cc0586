"""Many copies of New South Wales, on threads and on a cluster."""

import gzip
import resource
import shutil
from pathlib import Path

import polars as pl
from harness import EXAMPLES, Bench, print_table

COPIES, NATION = 10, 56
_LIMITS = "\n[limits]\nunpacked_bytes = 4_000_000_000\ncells = 500_000_000\n"


def _copies(bench: Bench, number: int) -> Path:
    """A project folder, with one file for each table as in the original."""
    folder = bench.scratch / f"nsw-{number}"
    if (folder / "project.toml").exists():
        return folder
    folder.mkdir(exist_ok=True)
    for path in (bench.data / "nsw-2006").glob("*.csv*"):
        table, target = pl.read_csv(path, infer_schema=False), folder / path.name
        with gzip.open(target, "wb", 1) if path.suffix == ".gz" else target.open("wb") as file:
            for copy in range(number):
                own = table.with_columns(pl.col("^(ccd|sla)$") + f"-{copy}")
                file.write(own.write_csv(include_header=copy == 0).encode())
    (folder / "project.toml").write_text((EXAMPLES / "nsw" / "project.toml").read_text() + _LIMITS)
    return folder


def scale(bench: Bench) -> None:
    runs = [(bench.run(_copies(bench, number)), bench.summary()) for number in (1, COPIES)]
    shutil.rmtree(bench.out)
    print_table(
        ["persons", "s", "MB", "error"],
        ([f"{own['persons']:,}", *run.cells, f"{own['relative_error']:.2%}"] for run, own in runs),
    )
    (one, _), (ten, _) = runs
    bench.require("ten NSW in 11 times the time and 4 GB", ten.seconds <= 11 * one.seconds and ten.megabytes <= 4000)


def _usage() -> tuple[float, float]:
    """This process's processor seconds and peak megabytes."""
    own = resource.getrusage(resource.RUSAGE_SELF)
    return own.ru_utime + own.ru_stime, own.ru_maxrss / 1024


def _on_cluster(bench: Bench, number: int) -> tuple[float, float]:
    """The client's share of all processor time, and the peak memory of client and workers added up."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    project = _copies(bench, number)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, local_directory=bench.scratch / "dask", **options) as own,
        Client(own) as client,
    ):
        before = _usage()[0]
        run = bench.run(project, "--scheduler", own.scheduler_address, "--partitioned")
        seconds, megabytes = map(sum, zip(*client.run(_usage).values(), strict=True))
        seconds += _usage()[0] - before
    totals, share = bench.summary(), run.processor_seconds / (run.processor_seconds + seconds)
    written = pl.scan_parquet(bench.out / "persons.parquet").select(pl.len(), pl.col("person_id").max()).collect()
    bench.require("every person is written, and numbered", set(written.row(0)) == {totals["persons"]})
    disk = sum(path.stat().st_size for path in bench.out.rglob("*")) / 1e6
    shutil.rmtree(bench.out)
    figures = [
        f"{totals['persons']:,}",
        *run.cells,
        f"{megabytes:,.0f}",
        f"{run.processor_seconds + seconds:,.0f}",
        f"{share:.1%}",
    ]
    print_table(
        ["persons", "s", "client's MB", "workers' MB", "processor s", "client's share", "MB written", "error"],
        [[*figures, f"{disk:,.0f}", f"{totals['relative_error']:.2%}"]],
    )
    return share, run.megabytes + megabytes


def cluster(bench: Bench) -> None:
    """The client's processor time is the part of a run that no number of workers shortens."""
    bench.require("the client takes 3% of the processor time", _on_cluster(bench, COPIES)[0] <= 0.03)


def nation(bench: Bench) -> None:
    bench.require("330 million persons in 6 GB", _on_cluster(bench, NATION)[1] <= 6000)
