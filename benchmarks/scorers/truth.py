"""Hide a real population behind census-style tables, then score a reconstruction of it.

    truth.py make TRUTH.csv.gz DATA_DIR [--sample 0.25] [--seed 1]
    truth.py score TRUTH.csv.gz OUT_DIR

`make` writes what a synthesiser may see: five tables by area, two age-gap tables for the
whole region, and a sample of households with no area. `score` reads persons and households
(.parquet or .csv) from OUT_DIR and prints the proportion of good predictions (PGP), as a
mean over areas, for those tables and for cross-tabulations that were never given.
households: household_id, area. persons: household_id, role, sex, age (years), activity.
Needs numpy and polars.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import polars as pl

EDGES = [5, 15, 25, 35, 45, 55, 65, 75, 85]
BANDS = [f"{a}-{b - 1}" for a, b in zip([0, *EDGES], EDGES, strict=False)] + ["85+"]
ROLE, YEARS = pl.col("role"), pl.col("years")


def band(years):
    return pl.sum_horizontal((years >= edge).cast(pl.Int64) for edge in EDGES).replace_strict(dict(enumerate(BANDS)))


def describe(persons):
    """Add each person's age band and the facts of their household."""

    def over(expression):
        return expression.over("household_id")

    def has(role):
        return over((role == ROLE).any())

    def head(column):
        return over(pl.col(column).filter(ROLE == "head").first())

    n = over(pl.len())
    kind = (
        pl.when(n == 1)
        .then(pl.lit("single"))
        .when(has("other"))
        .then(pl.lit("other"))
        .when(has("partner") & has("child"))
        .then(pl.lit("couple_children"))
        .when(has("partner"))
        .then(pl.lit("couple"))
        .otherwise(pl.lit("lone_parent"))
    )
    return persons.with_columns(age=band(YEARS)).with_columns(
        type=kind,
        size=pl.when(n >= 6).then(pl.lit("6+")).otherwise(n.cast(pl.String)),
        head_age=head("age"),
        head_sex=head("sex"),
        head_activity=head("activity"),
        gap=head("years") - YEARS,
        below_oldest_child=(over(YEARS.filter(ROLE == "child").max()) - YEARS).clip(0, 20),
    )


def read_truth(path):
    raw = pl.read_csv(path, infer_schema=False)
    return describe(
        raw.select(
            "area",
            "sex",
            household_id="hh",
            role="rel",
            years=pl.col("age").cast(pl.Int64),
            activity=pl.col("activity").fill_null("inactive"),
        )
    )


def read_output(folder):
    def read(name, *columns):
        parquet = folder / f"{name}.parquet"
        frame = (
            pl.read_parquet(parquet) if parquet.exists() else pl.read_csv(folder / f"{name}.csv", infer_schema=False)
        )
        return frame.select(pl.col("household_id", *columns).cast(pl.String))

    persons = read("persons", "role", "sex", "age", "activity").join(read("households", "area"), on="household_id")
    return describe(persons.with_columns(years=pl.col("age").cast(pl.Int64)))


# name -> (role counted, or None for everyone; columns)
GIVEN_BY_AREA = {
    "households_by_type_size": ("head", ["area", "type", "size"]),
    "persons_by_age_sex": (None, ["area", "age", "sex"]),
    "persons_by_age_activity": (None, ["area", "age", "activity"]),
    "heads_by_age_type": ("head", ["area", "age", "type"]),
    "children_by_age_type": ("child", ["area", "age", "type"]),
}
GIVEN_FOR_REGION = {"partners_by_gap_to_head": ("partner", ["gap"]), "children_by_gap_to_head": ("child", ["gap"])}
UNSEEN = {
    "age_activity_role_type": (None, ["area", "age", "activity", "role", "type"]),
    "head_age_by_size": ("head", ["area", "age", "size"]),
    "head_age_by_partner_age": ("partner", ["area", "head_age", "age"]),
    "head_age_by_child_age": ("child", ["area", "head_age", "age"]),
    "couple_activity": ("partner", ["area", "head_activity", "activity"]),
    "couple_sexes": ("partner", ["area", "head_sex", "sex"]),
    "sibling_spacing": ("child", ["below_oldest_child"]),
}


def tabulate(persons, role, columns):
    return (persons.filter(role=role) if role else persons).group_by(columns).len("count").sort(columns)


def pgp(truth, made, role, columns):
    cells = tabulate(truth, role, columns).join(tabulate(made, role, columns), on=columns, how="full", coalesce=True)
    real, synthetic = (pl.col(c).cast(pl.Int64).fill_null(0) for c in ["count", "count_right"])
    share = (1 - (real - synthetic).abs().sum() / (2 * real.sum())).clip(0, 1).alias("pgp")
    areas = cells.group_by("area").agg(share) if "area" in columns else cells.select(share)
    return round(areas["pgp"].mean(), 4)


def make(truth, folder, fraction, seed):
    folder.mkdir(parents=True, exist_ok=True)
    for name, (role, columns) in (GIVEN_BY_AREA | GIVEN_FOR_REGION).items():
        tabulate(truth, role, columns).write_csv(folder / f"{name}.csv")
    homes = truth.filter(role="head").select(
        "household_id",
        "type",
        size=pl.col("household_id").replace_strict(dict(truth.group_by("household_id").len().iter_rows())),
    )
    chosen = homes[np.sort(np.random.default_rng(seed).permutation(homes.height)[: round(fraction * homes.height)])]
    chosen.write_csv(folder / "sample_households.csv")
    members = truth.join(chosen, on="household_id", how="semi", maintain_order="left")
    members.select("household_id", "role", "sex", "activity", age="years").write_csv(folder / "sample_persons.csv")


def score(truth, made):
    def measure(tables):
        return {name: pgp(truth, made, *table) for name, table in tables.items()}

    by_area, unseen = measure(GIVEN_BY_AREA), measure(UNSEEN)
    return {
        "given": by_area | measure(GIVEN_FOR_REGION),
        "given_by_area_mean": round(float(np.mean(list(by_area.values()))), 4),
        "unseen": unseen,
        "unseen_mean": round(float(np.mean(list(unseen.values()))), 4),
        "households_without_one_head": made.group_by("household_id")
        .agg(n=(ROLE == "head").sum())
        .filter(pl.col("n") != 1)
        .height,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("verb", choices=["make", "score"])
    parser.add_argument("truth", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sample", type=float, default=0.25)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    population = read_truth(arguments.truth)
    if arguments.verb == "make":
        make(population, arguments.folder, arguments.sample, arguments.seed)
    else:
        print(json.dumps(score(population, read_output(arguments.folder)), indent=1))
