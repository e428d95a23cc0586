"""Forecasts and scenarios: what zones keep of their character, what a scenario changes elsewhere, and the cost."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
from harness import EXAMPLES, Bench, popsmith, print_table
from uses import grown

SCORER = Path(__file__).parent / "scorers" / "forecast.py"
LEAST_FAST_GROWING = {"washington-2024": 0.945, "mexico-2010": 0.958, "georgia-2024": None}
"""Georgia had no part in choosing the settings."""

SCENARIO_ZONES, SCENARIO_HOUSEHOLDS, SCENARIO_PERSONS = ("583", "700", "850"), 500, 1400


def _scorer(*arguments: object) -> str:
    return subprocess.run([sys.executable, SCORER, *map(str, arguments)], check=True, capture_output=True, text=True).stdout


def forecast(bench: Bench) -> None:
    rows = []
    for name, least in LEAST_FAST_GROWING.items():
        truth, data = bench.data / "rich" / f"{name}.csv.gz", bench.scratch / name
        _scorer("make", truth, data)
        popsmith("update", data, data / "base", "--out", bench.out)
        scores = json.loads(_scorer("score", truth, data, bench.out))
        rows.append([name, *(f"{scores[key]:.4f}" for key in ("fast_growing", "all", "stayed", "given_error"))])
        if least:
            is_met = scores["fast_growing"] >= least and scores["stayed"] >= 0.97 and scores["given_error"] <= 0.002
            bench.require(f"{name}: fast_growing at least {least}, 97% stay, error at most 0.002", is_met)
    print_table(["region", "fast_growing", "all", "stayed", "given_error"], rows)


def _households(folder: Path) -> pl.DataFrame:
    return pl.read_csv(folder / "households.csv", infer_schema=False)


def scenarios(bench: Bench) -> None:
    davis, base, scratch = bench.data / "davis", bench.scratch / "base-2019", bench.scratch
    popsmith("run", EXAMPLES / "davis" / "2019.toml", "--data", davis, "--out", base)
    shutil.copytree(EXAMPLES / "davis", projects := scratch / "davis-projects", dirs_exist_ok=True)
    sections = (projects / "2045.toml").read_text().split("\n\n")
    (projects / "without-ages.toml").write_text("\n\n".join(s for s in sections if 'name = "ages"' not in s))
    totals, rows = pl.read_csv(davis / "taz_2045.csv", schema_overrides={"taz": pl.String}), []
    for project, most in (("2045.toml", 1000), ("without-ages.toml", 0)):
        run = popsmith("update", projects / project, base, "--data", davis, "--out", bench.out)
        first = _households(bench.out)
        by_zone = totals.join(first["taz"].value_counts(), on="taz", how="left").fill_null(0)
        bench.require("households within 1 in each zone", (by_zone["households"] - by_zone["count"]).abs().max() < 1)
        for zone in SCENARIO_ZONES:
            (tables := scratch / "scenario").mkdir(exist_ok=True)
            is_zone = pl.col("taz") == zone
            totals.with_columns(
                pl.col("households") + SCENARIO_HOUSEHOLDS * is_zone, pl.col("persons") + SCENARIO_PERSONS * is_zone
            ).write_csv(tables / "taz_2045.csv")
            popsmith("update", projects / project, base, "--data", tables, "--data", davis, "--out", scratch / "other")
            one, other = (set(rows.filter(~is_zone).rows()) for rows in (first, _households(scratch / "other")))
            altered = max(len(one - other), len(other - one))
            rows.append([project, *run.cells, zone, f"{altered:,}"])
            bench.require(f"{project}, zone {zone}: at most {most:,} households altered elsewhere", altered <= most)
    print_table(["project", "s", "MB", "zone with 500 more households", "households altered elsewhere"], rows)


def update_nsw(bench: Bench) -> None:
    data, old, rows = bench.data / "nsw-2006", bench.scratch / "nsw-old", []
    popsmith("run", EXAMPLES / "nsw", "--data", data, "--out", old)
    zones = pl.read_csv(data / "zones.csv", infer_schema=False)["ccd"].to_list()
    for name, changed in (("a third of the zones", zones[::3]), ("every zone", zones)):
        tables = grown(data, bench.scratch / "grown", "ccd", changed)
        fresh = bench.run(EXAMPLES / "nsw", "--data", tables)
        fresh_error = bench.summary()["relative_error"]
        updated = popsmith("update", EXAMPLES / "nsw", old, "--data", tables, "--out", bench.out)
        changes = json.loads((bench.out / "run.json").read_text())["changes"]
        kept, error = changes["kept"] / (changes["kept"] + changes["removed"]), bench.summary()["relative_error"]
        rows.append([name, *updated.cells, f"{error:.2%}", f"{kept:.1%}", *fresh.cells, f"{fresh_error:.2%}"])
        is_met = updated.seconds <= 1.5 * fresh.seconds and updated.megabytes <= 1.5 * fresh.megabytes
        bench.require(f"{name}: at most 1.5 times the time and memory of a fresh run", is_met)
    print_table(["5% growth in", "s", "MB", "error", "kept", "a fresh run's s", "MB", "error"], rows)
