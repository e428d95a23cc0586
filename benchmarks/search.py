"""Odd zones, and many attributes."""

import statistics

import generated
import polars as pl
from harness import CASES, EXAMPLES, TRUTHS, Bench, print_table

PROJECTS = {"two tables": "two-tables", "five tables": "sample-free", "with the sample": "with-sample"}
SEEDS = (1, 2, 3)


def odd_zones(bench: Bench) -> None:
    rows = []
    for name in TRUTHS:
        scores = {label: [] for label in PROJECTS}
        for seed in SEEDS:
            tables = bench.scratch / "odd"
            bench.make("odd_zones.py", bench.data / "truth" / f"{name}.csv.gz", tables, "--seed", seed)
            for label, project in PROJECTS.items():
                bench.run(EXAMPLES / "truth" / f"{project}.toml", "--data", tables, "--seed", seed)
                flags = ["--two-tables"] * (project == "two-tables")
                scores[label].append(bench.score("odd_zones.py", "score", tables, bench.out, *flags))
        for label, by_seed in scores.items():
            far = sum(score["zones_off_by_over_half_a_percent"] for score in by_seed)
            rows.append([name, label, far, f"{statistics.mean(score['error'] for score in by_seed):.3%}"])
            bench.require(f"no odd zone of {name} far off, {label}", far == 0)
    print_table(["population", "given", "zones far off", "error"], rows)


def england(bench: Bench) -> None:
    import popsmith

    project, data = CASES / "england.toml", bench.data / "as-published" / "ew-2021-nomis"
    run = bench.run(project, "--data", data)
    fit = pl.read_csv(bench.out / "fit.csv").filter(~pl.col("table").str.contains(": totals"))
    zones = fit.group_by("zone").agg(pl.col("target").sum(), error=(pl.col("result") - pl.col("target")).abs().sum())
    zones = zones.join(popsmith.diagnose(popsmith.load(project, data)).floor, on="zone")
    worst = (zones["error"] / (2 * zones["floor"] + 0.001 * zones["target"])).max()
    figures = [len(zones), *run.cells, f"{zones['error'].sum() / zones['floor'].sum():.2f}", f"{worst:.2f}"]
    print_table(["zones", "s", "MB", "error / floor", "worst zone over its allowance"], [figures])
    bench.require("every English zone within twice its floor plus 0.1%", worst <= 1)


def attributes(bench: Bench) -> None:
    folder, rows = bench.scratch / "attributes", []

    def measure(label: str) -> None:
        run, error = bench.run(folder, "--workers", 1, repeats=3), bench.summary()["relative_error"]
        rows.append([label, *run.cells, f"{error:.3%}"])
        bench.require(f"{label} in 600 MB, within 0.5%", run.megabytes <= 600 and error <= 0.005)

    for persons, households in ((5, 2), (10, 5), (15, 8)):
        generated.many_attributes(folder, persons, households)
        measure(f"{persons} of persons and {households} of households")
    generated.two_large_attributes(folder)
    measure("300 occupations by 250 birthplaces")
    print_table(["attributes", "s", "MB", "error"], rows)
