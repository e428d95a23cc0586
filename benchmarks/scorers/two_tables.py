"""How believable are the households made from nothing but ages and household sizes?

    two_tables.py make TRUTH.csv.gz DATA_DIR
    two_tables.py score TRUTH.csv.gz OUT_DIR

`make` writes persons by age and sex and households by size, from a file in data/truth. `score` reads persons.csv
(household_id, age, sex, and role as head, partner, child or other) and prints the region-wide proportion of good
predictions of two tables that were not given, and some shares as [output, real]. Needs numpy and polars.
"""

import argparse
import json
from pathlib import Path

import polars as pl
import truth

YEARS, TYPE = pl.col("years"), pl.col("type")
SHARES = {
    "lone_parents_who_are_women": ((pl.col("role") == "head") & (TYPE == "lone_parent"), pl.col("sex") == "F"),
    "under_15s_with_a_lone_parent": (YEARS < 15, TYPE == "lone_parent"),
    "aged_15_to_17_who_are_children": (YEARS.is_between(15, 17), pl.col("role") == "child"),
    "over_75s_in_the_role_other": (YEARS >= 75, pl.col("role") == "other"),
}


def score(real, folder):
    persons = pl.read_csv(folder / "persons.csv", infer_schema=False).drop_nulls("household_id")
    made = truth.describe(persons.with_columns(years=pl.col("age").cast(pl.Int64), activity=pl.lit("")))
    scores = {"_".join(own): truth.pgp(real, made, None, own) for own in (["age", "role"], ["age", "sex", "type"])}
    for name, (among, holds) in SHARES.items():
        scores[name] = [round(rows.filter(among).select(holds.mean()).item(), 3) for rows in (made, real)]
    return scores


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("verb", choices=["make", "score"])
    parser.add_argument("truth", type=Path)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    population = truth.read_truth(arguments.truth)
    if arguments.verb == "make":
        arguments.folder.mkdir(parents=True, exist_ok=True)
        truth.tabulate(population, None, ["area", "age", "sex"]).write_csv(arguments.folder / "persons_by_age_sex.csv")
        truth.tabulate(population, "head", ["area", "size"]).write_csv(arguments.folder / "households_by_size.csv")
    else:
        print(json.dumps(score(population, arguments.folder), indent=1))
