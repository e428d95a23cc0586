"""Synthesis from real census tables, with no sample."""

import gzip
import json
import re
import shutil
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl
from harness import EXAMPLES, HERE, Bench, Timing, popsmith, print_table, timed

NSW = EXAMPLES / "nsw"


def _nsw(bench: Bench, *flags: Any) -> tuple[Timing, dict[str, Any]]:
    data = bench.data / "nsw-2006"
    return bench.run(NSW, "--data", data, *flags), bench.score("score_nsw.py", bench.out, "--data", data)


def _fit(scored: dict[str, Any]) -> list[str]:
    return [f"{scored['error_over_floor']:.3f}", f"{min(scored['freeman_tukey_pass'].values()):.3f}"]


def nsw(bench: Bench) -> None:
    runs = {
        "assemble, 2 workers": _nsw(bench, "--workers", 2),
        "assemble, 1 worker": _nsw(bench, "--workers", 1),
        "huynh": _nsw(bench, "--method", "huynh"),
    }
    print_table(
        ["run", "s", "MB", "error / floor", "lowest Freeman-Tukey pass rate", "rule breaches"],
        ([name, *run.cells, *_fit(own), sum(own["violations"].values())] for name, (run, own) in runs.items()),
    )
    (two, ours), (one, _), (published, huynh) = runs.values()
    check = popsmith("check", NSW, "--data", bench.data / "nsw-2006")
    floor = float(re.search(r"Floor: ([\d,.]+)\. ", check.output)[1].replace(",", ""))
    print(f"Two workers are {one.seconds / two.seconds:.2f} times faster than one.")
    print(f"check: {check.seconds:.1f} s, {check.megabytes:.0f} MB, floor {floor:,} (scorer: {ours['floor']:,}).")
    print(f"assemble: {json.dumps(ours)}\nhuynh: {json.dumps(huynh)}\n")
    bench.require("NSW in 60 s and 2 GB", two.seconds <= 60 and two.megabytes <= 2000)
    bench.require("NSW within 1.40 of the floor", ours["error_over_floor"] <= 1.4)
    bench.require("NSW pass rates of 0.90", min(ours["freeman_tukey_pass"].values()) >= 0.9)
    bench.require("NSW breaks no rule", not any(ours["violations"].values()))
    bench.require("two workers 1.7 times faster", one.seconds >= 1.7 * two.seconds)
    bench.require("huynh in 120 s", published.seconds <= 120)
    bench.require("check in 60 s, with the scorer's floor", check.seconds <= 60 and abs(floor - ours["floor"]) < 1)


def effort(bench: Bench) -> None:
    runs = ((level, *_nsw(bench, "--effort", level)) for level in (0.1, 0.3, 1, 3))
    print_table(
        ["effort", "s", "MB", "error / floor", "lowest Freeman-Tukey pass rate", "couple gap, sd"],
        ([level, *run.cells, *_fit(own), own["couple_gap_sd"]] for level, run, own in runs),
    )


def examples(bench: Bench) -> None:
    toronto, draft = bench.data / "toronto-2016", bench.scratch / "draft.toml"
    draft.unlink(missing_ok=True)
    popsmith("init", toronto / "persons_by_age_sex.csv", toronto / "households_by_size.csv", "--out", draft)
    rows = []
    for name, project, data in (
        ("Auvergne", EXAMPLES / "auvergne", "auvergne-2022"),
        ("Toronto, as drafted by init", draft, "toronto-2016"),
        ("Toronto", EXAMPLES / "toronto", "toronto-2016"),
        ("Melbourne", EXAMPLES / "melbourne", "as-published/abs-tablebuilder"),
    ):
        run, totals = bench.run(project, "--data", bench.data / data), bench.summary()
        counts = [f"{totals[key]:,}" for key in ("zones", "persons", "households", "households_breaking_a_rule")]
        rows.append([name, *run.cells, f"{totals['relative_error']:.2%}", *counts])
        bench.require("Auvergne in 30 s", name != "Auvergne" or run.seconds <= 30)
    print_table(["project", "s", "MB", "error", "zones", "persons", "households", "rule breaches"], rows)


def nsw_changed(bench: Bench, change: Callable[[pl.DataFrame], pl.DataFrame]) -> Path:
    folder = bench.scratch / "nsw-changed"
    folder.mkdir(exist_ok=True)
    for path in (bench.data / "nsw-2006").glob("*.csv*"):
        text = change(pl.read_csv(path, infer_schema=False)).write_csv().encode()
        (folder / path.name).write_bytes(gzip.compress(text, 1) if path.suffix == ".gz" else text)
    return folder


def _as_one_zone(districts: list[str], table: pl.DataFrame) -> pl.DataFrame:
    table = table.filter(pl.col("ccd").is_in(districts)).with_columns(ccd=pl.lit("1"))
    if "count" not in table.columns:
        return table.head(1)
    return table.group_by(pl.exclude("count")).agg(pl.col("count").cast(pl.Int64).sum())


def zone_size(bench: Bench) -> None:
    codes, rows = pl.read_csv(bench.data / "nsw-2006" / "zones.csv", infer_schema=False)["ccd"], []
    for districts in (10, 100, 1000):
        merged = partial(_as_one_zone, codes[5000 : 5000 + districts].to_list())
        run, totals = bench.run(NSW, "--data", nsw_changed(bench, merged)), bench.summary()
        rows.append([f"{totals['persons']:,}", *run.cells, f"{totals['relative_error']:.2%}"])
    print_table(["persons in the zone", "s", "MB", "error"], rows)


def report(bench: Bench) -> None:
    rows = []
    for name, most, *paths in (
        ("NSW", 5, NSW, bench.data / "nsw-2006"),
        ("calm", 0.3, bench.data / "populationsim" / "calm"),
        ("demo", 0.3, HERE.parent / "src" / "popsmith" / "demo"),
    ):
        shutil.rmtree(bench.out, ignore_errors=True)
        seconds = float(timed(sys.executable, HERE / "cases" / "report_time.py", bench.out, *paths).output)
        kilobytes = (bench.out / "report.html").stat().st_size / 1000
        rows.append([name, f"{seconds:.2f}", f"{kilobytes:,.0f}"])
        bench.require(f"the report on {name} in {most} s and 10 MB", seconds <= most and kilobytes <= 10_000)
    print_table(["report on", "s added", "kB"], rows)
