"""How well each method gets back a known population."""

import re
import shutil
from pathlib import Path

import polars as pl
from harness import EXAMPLES, HELD_OUT_TRUTH, TRUTHS, Bench, popsmith, print_table

SAMPLE_FREE, WITH_SAMPLE = (EXAMPLES / "truth" / f"{name}.toml" for name in ("sample-free", "with-sample"))
UNSEEN = ("age_activity_role_type", "head_age_by_partner_age", "head_age_by_child_age")


def truth(bench: Bench) -> None:
    rows = []
    without_gaps = bench.edited(
        SAMPLE_FREE, lambda text: re.sub(r"(?m)^(age_gap|gap_between|age_at_birth) .*", "", text)
    )
    runs = [("assemble", SAMPLE_FREE), ("assemble", without_gaps), ("gargiulo", SAMPLE_FREE)]
    runs += [(method, WITH_SAMPLE) for method in ("reweight", "recombine", "ipu", "pritchard")]
    for name in (*TRUTHS, HELD_OUT_TRUTH):
        population, tables = bench.truth(name)
        for method, project in runs:
            run = bench.run(project, "--data", tables, "--method", method)
            scored = bench.score("truth.py", "score", population, bench.out)
            figures = [scored["given_by_area_mean"], scored["unseen_mean"], *map(scored["unseen"].get, UNSEEN)]
            label = method + ", no age gaps" * (project == without_gaps)
            rows.append([name, label, run.cells[0], *(f"{figure:.4f}" for figure in figures)])
    print_table(["population", "method", "s", "given", "unseen", *UNSEEN], rows)


def real_persons(path: Path) -> pl.DataFrame:
    """In the columns of the projects in examples/truth, each person with the household's type."""
    persons = pl.read_csv(path, infer_schema=False).rename({"hh": "household_id", "rel": "role"})
    partner, child, other = (
        (pl.col("role") == role).any().over("household_id") for role in ("partner", "child", "other")
    )
    kind = pl.when(other).then(pl.lit("other")).when(partner & child).then(pl.lit("couple_children"))
    kind = kind.when(partner).then(pl.lit("couple")).when(child).then(pl.lit("lone_parent")).otherwise(pl.lit("single"))
    return persons.with_columns(pl.col("age").cast(pl.Int64), pl.col("activity").fill_null("inactive"), type=kind)


def _as_reference(population: Path, folder: Path) -> Path:
    persons = real_persons(population)
    folder.mkdir(exist_ok=True)
    persons.filter(role="head").select("household_id", "area", "type").write_csv(folder / "households.csv")
    persons.drop("area", "type").write_csv(folder / "persons.csv")
    return folder


def compare(bench: Bench) -> None:
    cases = {"Auvergne, generated": [EXAMPLES / "auvergne", "--data", bench.data / "auvergne-2022", "--replicates", 1]}
    for name in TRUTHS:
        population, tables = bench.truth(name)
        reference = _as_reference(population, bench.scratch / f"{name}-reference")
        cases[name] = [SAMPLE_FREE, "--data", tables, "--reference", reference, "--fractions", "0.05,0.25"]
    rows = []
    for name, arguments in cases.items():
        shutil.rmtree(bench.out, ignore_errors=True)
        popsmith("compare", *arguments, "--methods", "assemble,gargiulo,reweight,recombine,ipu", "--out", bench.out)
        results = pl.read_csv(bench.out / "comparison.csv")
        for row in pl.read_csv(bench.out / "summary.csv").iter_rows(named=True):
            scores = results.filter(pl.col("setting").eq_missing(row["setting"]), method=row["method"])
            households = scores.filter(pl.col("table").str.contains("households.by.type"))["pgp"].mean()
            persons = scores.filter(pl.col("table").str.starts_with("persons by age, "), use="withheld")["pgp"].mean()
            shares = [f"{share:.1%}" for share in (row["given"], row["withheld"], households, persons)]
            rows.append([name, row["method"], row["setting"] or "", f"{row['seconds']:.1f}", *shares])
            bench.require(f"{row['method']} over {name} in 3 minutes", row["seconds"] <= 180)
    print_table(["reference", "method", "setting", "s", "given", "withheld", "households", "persons"], rows)
