"""A transport agency's base year, and what margins of error are worth."""

from pathlib import Path

import numpy as np
import polars as pl
from harness import EXAMPLES, Bench, print_table

REPLICATES = 20
TABLES = {
    "sizes": ("households", ["size"]),
    "tenure": ("households", ["tenure"]),
    "size_tenure": ("households", ["size", "tenure"]),
    "ages": ("persons", ["age"]),
}
SAMPLING_RATES = {"sizes": 0.3, "tenure": 0.1, "size_tenure": 0.04, "ages": 0.1}
"""Each table is a survey of its own, of about this share of a zone's units."""


def _mix_error(made: pl.DataFrame, given: pl.DataFrame, name: str) -> float:
    """The absolute error over all tracts, against the table scaled to each tract's own total, as a share."""
    lows = {label: int(label.split("-")[0].rstrip("+")) for label in given[name].unique()}
    band = pl.coalesce(
        pl.when(pl.col(name) >= low).then(pl.lit(label))
        for label, low in sorted(lows.items(), key=lambda item: -item[1])
    )
    both = given.join(made.group_by("tract", band.alias(name)).len(), on=["tract", name], how="left").fill_null(0)
    wanted = pl.col("count") * (pl.col("len").sum() / pl.col("count").sum()).over("tract")
    return both.select((pl.col("len") - wanted).abs().sum() / pl.col("len").sum()).item()


def davis(bench: Bench) -> None:
    data, rows = bench.data / "davis", []
    zones = pl.read_csv(data / "taz_2019.csv")
    for method in ("reweight", "recombine"):
        run = bench.run(EXAMPLES / "davis" / "2019.toml", "--data", data, "--method", method, repeats=3)
        households = pl.read_csv(bench.out / "households.csv", infer_schema_length=None)
        persons = pl.read_csv(bench.out / "persons.csv", infer_schema_length=None)
        made = households.group_by("taz").agg(pl.len(), pl.col("size").sum())
        both = zones.join(made, on="taz", how="left").fill_null(0)
        worst = (both["households"] - both["len"]).abs().max()
        missed = (both["persons"] - both["size"]).abs().sum() / both["persons"].sum()
        persons = persons.join(households["household_id", "tract"], on="household_id")
        mixes = [
            _mix_error(
                units, pl.read_csv(data / f"tract_{unit}_by_{name}.csv", schema_overrides={name: pl.String}), name
            )
            for units, unit, name in (
                (households, "households", "size"),
                (households, "households", "workers"),
                (persons, "persons", "age"),
            )
        ]
        rows.append([method, *run.cells, f"{worst:.2f}", *(f"{share:.2%}" for share in (missed, *mixes))])
        bench.require(f"Davis by {method}: the fit", worst < 1 and missed <= 0.005 and max(mixes) <= 0.01)
        bench.require(f"Davis by {method}: 15 s and 600 MB", run.seconds < 15 and run.megabytes < 600)
    print_table(["method", "s", "MB", "worst zone's households", "persons", "size", "workers", "age"], rows)


def _invented(rng: np.random.Generator, zones: int, households: int) -> dict[str, pl.DataFrame]:
    zone = np.repeat(np.arange(zones), rng.integers(households // 2, 2 * households, zones))
    size = 1 + rng.binomial(3, rng.uniform(0.25, 0.6, zones)[zone])
    owns = rng.random(len(zone)) < rng.uniform(0.2, 0.6, zones)[zone] + 0.08 * size
    rows = pl.DataFrame({"zone": zone, "size": size, "tenure": np.where(owns, "owner", "renter")}).with_row_index(
        "household_id"
    )
    persons = rows[np.repeat(np.arange(len(rows)), size)].with_columns(
        place=pl.int_range(pl.len()).over("household_id")
    )
    adult = rng.choice(["18-39", "40-64", "65-99"], len(rows), p=[0.35, 0.45, 0.2])[persons["household_id"]]
    age = np.where((persons["place"].to_numpy() >= 2) & (adult != "65-99"), "0-17", adult)
    return {"households": rows, "persons": persons.with_columns(age=pl.Series(age))}


def _write_surveys(folder: Path, truth: dict[str, pl.DataFrame], rng: np.random.Generator) -> pl.DataFrame:
    """Writes each table as a survey would give it, and returns the true counts as `fit` names them."""
    cells = []
    truth["households"].group_by("zone").len("count").write_csv(folder / "households.csv")
    for name, (unit, by) in TABLES.items():
        true, rate = truth[unit].group_by("zone", *by).len("true").sort("zone", *by), SAMPLING_RATES[name]
        estimate = rng.binomial(true["true"].to_numpy(), rate) / rate
        # Like the Census Bureau's, a margin comes from the estimate, and a zero has one too.
        margin = 1.645 * np.sqrt(np.maximum(estimate, 1 / rate) * (1 - rate) / rate)
        true.select("zone", *by, count=estimate.round(), moe=margin.round()).write_csv(folder / f"{name}.csv")
        cell = pl.concat_str((pl.format(f"{column}={{}}", column) for column in by), separator=", ")
        cells.append(true.select("zone", "true", table=pl.lit(name), cell=cell))
    return pl.concat(cells)


def _project(folder: Path, method: str, with_margins: bool) -> Path:
    lines = ["format = 1", "[[tables]]", 'file = "households.csv"', 'counts = "households"', "exact = true"]
    for name, (unit, _) in TABLES.items():
        lines += ["[[tables]]", f'file = "{name}.csv"', f'counts = "{unit}"']
        lines += ['margins = "moe"' if with_margins else 'ignore = ["moe"]']
    lines += ["[sample]", 'persons = "sample.csv"'] * (method != "assemble") + ["[settings]", f'method = "{method}"']
    (folder / "project.toml").write_text("\n".join(lines))
    return folder / "project.toml"


def margins(bench: Bench) -> None:
    rows, folder = [], bench.scratch / "margins"
    folder.mkdir(exist_ok=True)
    for seed, zones, households in ((1, 40, 400), (2, 25, 1200)):
        rng = np.random.default_rng(seed)
        true = _write_surveys(folder, _invented(rng, zones, households), rng)
        sample = _invented(rng, 10, 100)["persons"].with_columns(
            pl.col("age").str.split("-").list.first().cast(pl.Int64)
        )
        sample["household_id", "tenure", "age"].write_csv(folder / "sample.csv")

        def beside_truth(name: str, true: pl.DataFrame = true) -> pl.DataFrame:
            return true.join(pl.read_csv(bench.out / f"{name}.csv"), on=["table", "zone", "cell"])

        for method in ("assemble", "reweight", "recombine"):
            errors = []
            for with_margins in (False, True):
                bench.run(_project(folder, method, with_margins), "--replicates", REPLICATES if with_margins else 1)
                fit = beside_truth("fit")
                errors.append((fit["result"] - fit["true"]).abs().sum() / fit["true"].sum())
            covered = beside_truth("fit_intervals").select(pl.col("true").is_between("low", "high").mean()).item()
            published = (fit["target"] - fit["true"]).abs().sum() / fit["true"].sum()
            rows.append(
                [f"{zones} zones of about {households}", method, *(f"{x:.1%}" for x in (published, *errors, covered))]
            )
            bench.require(
                f"{rows[-1][0]}, {method}: closer, and covered", errors[1] < errors[0] and 0.85 <= covered <= 0.95
            )
    print_table(["population", "method", "the tables", "ignoring margins", "with margins", "covered"], rows)
