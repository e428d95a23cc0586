"""Zones far from the average, made of known households, so that an exact fit is known to exist.

    odd_zones.py make TRUTH.csv.gz DATA_DIR [--seed 1]
    odd_zones.py score DATA_DIR OUT_DIR [--two-tables]

`make` draws households of a file in data/truth into eight kinds of zone at three sizes. It writes the files of
`truth.py make`, with every household in the sample, and households_by_size.csv. All the households keep the rules of
the ordinary preset. `score` recounts OUT_DIR and prints each zone's error (absolute misses over targets): on the five
tables by area, or with --two-tables on persons by age and sex and households by size. Needs numpy and polars.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import polars as pl
import truth

ROLE, YEARS = pl.col("role"), pl.col("years")
HOUSEHOLDS = (40, 800, 12_000)
KINDS = {
    "ordinary": pl.len() > 0,
    "students": (YEARS.min() >= 18) & (YEARS.max() < 25),
    "retired": YEARS.min() >= 70,
    "young-families": (YEARS < 10).sum() >= 2,
    "men": (pl.col("sex") == "M").all() & (pl.len() > 1),
    "crowded": pl.len() >= 5,
    "lone-parents": (pl.col("type") == "lone_parent").all(),
    "grown-children": (YEARS.min() >= 25) & (ROLE == "child").any(),
}
TWO_TABLES = [(None, ["area", "age", "sex"]), ("head", ["area", "size"])]


def ordinary(persons):
    parents, children = YEARS.filter(ROLE.is_in(["head", "partner"])), YEARS.filter(ROLE == "child")
    has_children = (ROLE == "child").any()
    keeps_rules = (
        (parents.min() >= 18)
        & ((ROLE != "other") | (YEARS >= 15)).all()
        & (pl.len() <= 10)
        & ((ROLE == "partner").sum() <= 1)
        & (
            ~has_children
            | ((parents.min() - children.max() >= 16) & (parents.max() - children.min() <= 50)).fill_null(True)
        )
    )
    return persons.filter(keeps_rules.over("household_id"))


def student_houses(persons, rng):
    """Surveys hold few, so real young adults are grouped into houses of one to six."""
    young = (
        persons.filter(YEARS.is_between(18, 24))
        .select("area", "sex", "years", "activity")
        .sample(fraction=1, shuffle=True, seed=1)
    )
    house = np.repeat(np.arange(young.height), rng.integers(1, 7, young.height))[: young.height]
    role = np.where(np.diff(house, prepend=-1) > 0, "head", "other")
    return truth.describe(
        young.with_columns(household_id=pl.Series([f"house-{n}" for n in house]), role=pl.Series(role))
    )


def make(source, folder, seed):
    persons, rng, drawn = truth.read_truth(source), np.random.default_rng(seed), []
    real = pl.concat([ordinary(persons), student_houses(persons, rng).select(persons.columns)])
    every = real["household_id"].unique().sort().to_numpy()
    for kind, belongs in KINDS.items():
        own = real.filter(belongs.over("household_id"))["household_id"].unique().sort().to_numpy()
        for number in HOUSEHOLDS:
            ids = np.where(rng.random(number) < 0.9, rng.choice(own, number), rng.choice(every, number))
            drawn.append(pl.DataFrame({"household_id": ids.tolist(), "area": f"{kind}-{number}"}))
    homes = pl.concat(drawn).with_row_index("copy")
    hidden = homes.join(real.drop("area"), on="household_id").with_columns(household_id=pl.col("copy").cast(pl.String))
    truth.make(real, folder, 1.0, seed)
    for name, (role, columns) in (truth.GIVEN_BY_AREA | truth.GIVEN_FOR_REGION).items():
        truth.tabulate(hidden, role, columns).write_csv(folder / f"{name}.csv")
    truth.tabulate(hidden, "head", ["area", "size"]).write_csv(folder / "households_by_size.csv")


def score(folder, out, two_tables):
    if two_tables:
        persons = pl.read_csv(out / "persons.csv", infer_schema=False)
        first = (
            pl.when(pl.int_range(pl.len()).over("household_id") == 0).then(pl.lit("head")).otherwise(pl.lit("other"))
        )
        made = truth.describe(persons.with_columns(years=pl.col("age").cast(pl.Int64), role=first, activity=pl.lit("")))
        tables = dict(zip(["persons_by_age_sex", "households_by_size"], TWO_TABLES, strict=False))
    else:
        made, tables = truth.read_output(out), truth.GIVEN_BY_AREA
    cells = []
    for name, (role, columns) in tables.items():
        target = pl.read_csv(folder / f"{name}.csv", infer_schema=False).with_columns(pl.col("count").cast(pl.Int64))
        both = target.join(truth.tabulate(made, role, columns), on=columns, how="full", coalesce=True).fill_null(0)
        cells.append(both.select("area", "count", miss=(pl.col("count") - pl.col("count_right")).abs()))
    zones = pl.concat(cells).group_by("area").agg(pl.col("miss").sum(), pl.col("count").sum())
    zones = zones.with_columns(error=(pl.col("miss") / pl.col("count")).round(4)).sort("error", "area", descending=True)
    # A handful of misses is a large share of a small zone.
    far = zones.filter(pl.col("error") > 0.005, pl.col("miss") > 6)
    return {
        "error": round(zones["miss"].sum() / zones["count"].sum(), 5),
        "zones_off_by_over_half_a_percent": far.height,
        "zones": dict(zones.select("area", "error").rows()),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("verb", choices=["make", "score"])
    parser.add_argument("source", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--two-tables", action="store_true")
    arguments = parser.parse_args()
    if arguments.verb == "make":
        make(arguments.source, arguments.folder, arguments.seed)
    else:
        print(json.dumps(score(arguments.source, arguments.folder, arguments.two_tables), indent=1))
