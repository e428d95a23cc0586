"""Hide a real population with eleven attributes behind census-style tables, then score a reconstruction of it.

    rich.py make TRUTH.csv.gz DATA_DIR [--sample 0.05] [--donor OTHER.csv.gz] [--without health] [--seed 1]
    rich.py score TRUTH.csv.gz OUT_DIR

`make` writes ten tables by area, five detailed ones for the whole region, and a sample of households with no area.
With --donor the sample comes from another region; --without drops columns from it. `score` reads households
(household_id, area, tenure, income, bedrooms) and persons (household_id, age in years, sex, origin, education, work,
marital, health) from OUT_DIR, as .parquet or .csv, and prints:

    given       the proportion of good predictions (PGP) of the tables by area, as a mean over areas
    region      the absolute error of the region's tables, over their targets
    forbidden   persons in a cell that a table for the region gives as zero
    triples     PGP by area of every three-way table, none of which was given
    pairs       how much of the association between two attributes is recovered, region-wide, over the pairs not given:
                1 is all of it, and 0 is no better than independence
    housemates  the same for one attribute in two adults of a household, and in an adult and a child
    impossible  the share of persons with an age and a label that no real person within two years of that age has
    recall      the share of real persons whose seven own attributes are found together in the output
    precision   the share of output persons whose seven own attributes are found together in the real population

Needs numpy and polars.
"""

import argparse
import json
from itertools import combinations
from pathlib import Path

import numpy as np
import polars as pl

EDGES = [5, 10, 15, 20, 25, 35, 45, 55, 65, 75, 85]
BANDS = [f"{a}-{b - 1}" for a, b in zip([0, *EDGES], EDGES, strict=False)] + ["85+"]
LABELS = ["origin", "education", "work", "marital", "health"]
OWN, HOME = ["age", "sex", *LABELS], ["tenure", "income", "bedrooms"]
EVERY = [*OWN, "size", *HOME]
PERSONS_BY_AREA = [["age", "sex"], ["origin"], ["education"], ["sex", "work"], ["marital"], ["health"]]
PERSONS_FOR_REGION = [["age", "sex", label] for label in LABELS]


def describe(persons):
    years, size = pl.col("age").cast(pl.Int64), pl.len().over("household_id")
    return persons.with_columns(
        years=years,
        age=pl.sum_horizontal((years >= edge).cast(pl.Int64) for edge in EDGES).replace_strict(dict(enumerate(BANDS))),
        size=pl.when(size >= 7).then(pl.lit("7+")).otherwise(size.cast(pl.String)),
    )


def read_truth(path):
    return describe(pl.read_csv(path, infer_schema=False))


def read_output(folder):
    def read(name, columns):
        parquet = folder / f"{name}.parquet"
        frame = (
            pl.read_parquet(parquet) if parquet.exists() else pl.read_csv(folder / f"{name}.csv", infer_schema=False)
        )
        return frame.select(pl.col("household_id", *columns).cast(pl.String))

    return describe(read("persons", OWN).join(read("households", ["area", *HOME]), on="household_id"))


def homes_of(persons):
    return persons.unique("household_id", keep="first", maintain_order=True)


def tabulate(rows, columns):
    return rows.group_by(columns).len("count").with_columns(pl.col("count").cast(pl.Int64))


def make(truth, source, folder, fraction, without, seed):
    folder.mkdir(parents=True, exist_ok=True)
    tables = {f"persons_by_{'_'.join(own)}": (truth, ["area", *own]) for own in PERSONS_BY_AREA}
    tables |= {f"households_by_{name}": (homes_of(truth), ["area", name]) for name in ["size", *HOME]}
    tables |= {f"region_by_{'_'.join(own)}": (truth, own) for own in PERSONS_FOR_REGION}
    for name, (rows, columns) in tables.items():
        tabulate(rows, columns).sort(columns).write_csv(folder / f"{name}.csv")
    homes = homes_of(source)
    chosen = homes[np.sort(np.random.default_rng(seed).permutation(homes.height)[: round(fraction * homes.height)])]
    members = source.join(chosen, on="household_id", how="semi", maintain_order="left").with_columns(age="years")
    chosen.select("household_id", *HOME).drop(without, strict=False).write_csv(folder / "sample_households.csv")
    members.select("household_id", *OWN).drop(without, strict=False).write_csv(folder / "sample_persons.csv")


def side_by_side(truth, made, columns):
    return tabulate(truth, columns).join(tabulate(made, columns), on=columns, how="full", coalesce=True).fill_null(0)


def pgp(truth, made, columns):
    cells = side_by_side(truth, made, ["area", *columns])
    share = 1 - (pl.col("count") - pl.col("count_right")).abs().sum() / (2 * pl.col("count").sum())
    return cells.group_by("area").agg(share.clip(0, 1).alias("pgp"))["pgp"].mean()


def distances(truth, made, columns):
    """From the real two-way shares: to the output's, and to independence."""
    real, ours = ({row[:2]: row[2] / rows.height for row in tabulate(rows, columns).rows()} for rows in (truth, made))
    first, second = ({label: n / truth.height for label, n in tabulate(truth, [name]).rows()} for name in columns)
    independent = {(a, b): p * q for a, p in first.items() for b, q in second.items()}
    return [
        sum(abs(real.get(cell, 0) - other.get(cell, 0)) for cell in {*real, *other}) for other in (ours, independent)
    ]


def recovered(found):
    missed, whole = np.sum(found, axis=0)
    return round(float(1 - missed / whole), 4)


def housemates(persons, children):
    rows = persons.select("household_id", "years", *OWN).with_row_index("who")
    adults = rows.filter(pl.col("years") >= 18)
    pairs = adults.join(rows.filter(pl.col("years") < 18) if children else adults, on="household_id")
    return pairs.filter(pl.col("who") != pl.col("who_right"))


def score(truth, made):
    given = [pgp(truth, made, own) for own in PERSONS_BY_AREA]
    given += [pgp(homes_of(truth), homes_of(made), [name]) for name in ["size", *HOME]]
    told = {pair for own in PERSONS_BY_AREA + PERSONS_FOR_REGION for pair in combinations(own, 2)}
    mates = {}
    for children, names in ((False, OWN), (True, ["age", "origin", "health"])):
        real, ours = housemates(truth, children), housemates(made, children)
        mates |= {f"{'child' if children else 'adult'} {n}": distances(real, ours, [n, f"{n}_right"]) for n in names}
    strange = pl.repeat(False, made.height, eager=True)
    for name in LABELS:
        near = [truth.select(name, years=pl.col("years") + shift).unique() for shift in range(-2, 3)]
        seen = pl.concat(near).unique().with_columns(seen=True)
        found = made.join(seen, on=[name, "years"], how="left", maintain_order="left")
        strange |= found["seen"].is_null() & (made["years"] < 85)
    region = pl.concat(
        side_by_side(truth, made, own).select(real="count", ours="count_right") for own in PERSONS_FOR_REGION
    )

    def among(rows, others):
        return round(rows.join(others.unique(OWN), on=OWN, how="semi").height / rows.height, 4)

    return {
        "given": round(float(np.mean(given)), 4),
        "region": round((region["real"] - region["ours"]).abs().sum() / region["real"].sum(), 5),
        "forbidden": region.filter(real=0)["ours"].sum(),
        "triples": round(float(np.mean([pgp(truth, made, own) for own in combinations(EVERY, 3)])), 4),
        "pairs": recovered([distances(truth, made, list(pair)) for pair in combinations(EVERY, 2) if pair not in told]),
        "housemates": recovered(list(mates.values())),
        "impossible": round(strange.mean(), 5),
        "recall": among(truth, made),
        "precision": among(made, truth),
        "housemates_by_attribute": {name: recovered([found]) for name, found in mates.items()},
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("verb", choices=["make", "score"])
    parser.add_argument("truth", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sample", type=float, default=0.05)
    parser.add_argument("--donor", type=Path)
    parser.add_argument("--without", nargs="*", default=[])
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    population = read_truth(arguments.truth)
    if arguments.verb == "make":
        source = read_truth(arguments.donor) if arguments.donor else population
        make(population, source, arguments.folder, arguments.sample, arguments.without, arguments.seed)
    else:
        print(json.dumps(score(population, read_output(arguments.folder)), indent=1))
