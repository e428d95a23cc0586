"""Score a synthetic population against the NSW tables, using nothing of the product.

    score_nsw.py OUT_DIR --data DIR

OUT_DIR holds persons and households as .parquet or .csv.
households: household_id, ccd, family_type (HF1..HF16; anything else is non-family).
persons: household_id, relationship, sex, age (whole years).
Every zone of the data folder is scored, so a zone left out counts as error.
Prints one JSON object. Needs numpy, polars and scipy.
"""

import argparse
import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import polars as pl
from scipy import optimize, sparse, stats

TABLES = {
    "persons_by_relationship_sex_age": ["relationship", "sex", "age"],
    "families_by_type": ["family_type"],
    "persons_by_family_type_sex": ["family_type", "sex"],
    "households_by_kind_size": ["kind", "size"],
}
SEXES = ["male", "female"]
CHILDREN = ["U15Child", "Student", "O15Child"]
ROLES = ["Married", "LoneParent", *CHILDREN, "Relative", "GroupHhold", "LonePerson"]
FAMILIES = [f"HF{n}" for n in range(1, 17)]
BANDS = ["0-14", *(f"{a}-{a + 9}" for a in range(15, 85, 10)), "85-99"]
ROLE_AGES = dict.fromkeys(ROLES, (15, 99)) | {"U15Child": (0, 14), "Student": (15, 24)}
PARENT_GAP = (16, 50)


def compositions():
    """Household type -> role -> (least number, whether more may join)."""
    kin = {"Relative": (0, True)}
    rules = {"HF1": {"Married": (2, False)} | kin, "HF16": {"Relative": (2, True)}}
    for i, mix in enumerate(["111", "110", "101", "100", "011", "010", "001"]):
        children = {role: (1, True) for role, has in zip(CHILDREN, mix, strict=False) if has == "1"}
        rules[f"HF{2 + i}"] = {"Married": (2, False)} | children | kin
        rules[f"HF{9 + i}"] = {"LoneParent": (1, False)} | children | kin
    return rules | {"lone": {"LonePerson": (1, False)}, "group": {"GroupHhold": (2, True)}}


def read_output(folder, name):
    parquet = folder / f"{name}.parquet"
    if parquet.exists():
        return pl.read_parquet(parquet)
    return pl.read_csv(folder / f"{name}.csv", infer_schema=False)


def read_population(folder):
    def text(*names):
        return pl.col(*names).cast(pl.String)

    persons = read_output(folder, "persons").select(
        text("household_id", "relationship", "sex"), years=pl.col("age").cast(pl.Int64)
    )
    households = (
        read_output(folder, "households")
        .select(text("household_id", "ccd", "family_type"))
        .join(persons.group_by("household_id").len("n"), on="household_id", how="left")
        .with_columns(pl.col("n").fill_null(0), family=pl.col("family_type").is_in(FAMILIES).fill_null(False))
        .with_columns(
            kind=pl.when("family").then(pl.lit("family")).otherwise(pl.lit("non-family")),
            size=pl.when(pl.col("n") >= 6).then(pl.lit("6+")).otherwise(text("n")),
            form=pl.when("family")
            .then("family_type")
            .when(pl.col("n") == 1)
            .then(pl.lit("lone"))
            .otherwise(pl.lit("group")),
        )
    )
    band = ((pl.col("years") - 5) // 10).clip(0, 8).replace_strict(dict(enumerate(BANDS)))
    return households, persons.with_columns(age=band).join(households, on="household_id", how="left")


def compare(data, households, persons):
    """Each table with its census count beside the synthetic one."""
    sources = [persons, households.filter("family"), persons.filter("family"), households]
    result = {}
    for (name, keys), source in zip(TABLES.items(), sources, strict=False):
        census = pl.read_csv(data / f"{name}.csv.gz", infer_schema=False)
        made = source.group_by("ccd", *keys).len("made")
        result[name] = census.join(made, on=["ccd", *keys], how="full", coalesce=True).with_columns(
            pl.col("count", "made").cast(pl.Int64).fill_null(0)
        )
    return result


def freeman_tukey_share(table, key):
    """Share of zones whose distribution over `key` passes at p > 0.05."""
    cells = table.group_by("ccd", key).agg(pl.col("count", "made").sum())
    term = 4 * (pl.col("count").sqrt() - pl.col("made").sqrt()) ** 2
    zones = cells.group_by("ccd").agg(ft=term.sum(), df=pl.len() - 1)
    return round(float(np.mean(stats.chi2.sf(zones["ft"], zones["df"]) > 0.05)), 4)


def freeman_tukey(tables):
    people, families, members, sizes = tables.values()
    shares = {"families_by_type": freeman_tukey_share(families, "family_type")}
    for sex in SEXES:
        shares[f"{sex}_by_relationship"] = freeman_tukey_share(people.filter(sex=sex), "relationship")
        shares[f"{sex}_by_family_type"] = freeman_tukey_share(members.filter(sex=sex), "family_type")
    for kind in ["family", "non-family"]:
        shares[f"{kind}_by_size"] = freeman_tukey_share(sizes.filter(kind=kind), "size")
    return shares


def realism(households, persons):
    role, years, female = pl.col("relationship"), pl.col("years"), pl.col("sex") == "female"
    parent, child = role.is_in(["Married", "LoneParent"]), role.is_in(CHILDREN)
    homes = persons.group_by("household_id", "form").agg(
        *((role == r).sum().alias(r) for r in ROLES),
        mother=years.filter(parent & female).min(),
        father=years.filter(parent & ~female).min(),
        youngest=years.filter(child).min(),
        oldest=years.filter(child).max(),
    )
    wrong = households.filter(n=0).height
    for form, rule in compositions().items():
        limits = {r: rule.get(r, (0, False)) for r in ROLES}
        holds = [pl.col(r) >= least if more else pl.col(r) == least for r, (least, more) in limits.items()]
        wrong += homes.filter(form=form).filter(~pl.all_horizontal(holds)).height
    reference = pl.coalesce("mother", "father")
    gap_broken = (reference - pl.col("oldest") < PARENT_GAP[0]) | (reference - pl.col("youngest") > PARENT_GAP[1])
    age_fits = pl.any_horizontal((role == r) & years.is_between(*ages) for r, ages in ROLE_AGES.items())
    gaps = homes.filter(Married=2).select(gap=pl.col("father") - pl.col("mother"))["gap"]
    return {
        "violations": {
            "composition": wrong,
            "parent_child_gap": homes.filter(gap_broken).height,
            "age_for_relationship": persons.filter(~age_fits).height,
            "person_without_household": persons["ccd"].null_count(),
            "repeated_household_id": households.height - households["household_id"].n_unique(),
        },
        "same_sex_couple_share": round(gaps.null_count() / max(len(gaps), 1), 4),
        "couple_gap_mean": round(gaps.mean() or 0, 2),
        "couple_gap_sd": round(gaps.std() or 0, 2),
        "couple_gap_over_20_share": round((gaps.abs() > 20).mean() or 0, 4),
        "largest_household": households["n"].max(),
        "six_plus_mean_size": round(households.filter(size="6+")["n"].mean() or 0, 2),
        "single_year_roughness": roughness(persons["years"].to_numpy()),
    }


def roughness(years):
    """Largest ratio between neighbouring single years of one age band, ages 0 to 84."""
    counts = np.bincount(years.clip(0), minlength=100) + 1
    steps = [a for a in range(84) if a < 14 or a % 10 != 4]
    return round(max(max(counts[a], counts[a + 1]) / min(counts[a], counts[a + 1]) for a in steps), 2)


def floor_model():
    """Linear relaxation of one zone: fractional households, composition rules, no age rules."""
    rules, columns, equal, at_least, cells = compositions(), {}, [], [], {}

    def var(*key):
        return columns.setdefault(key, len(columns))

    for form, rule in rules.items():
        least, grows = sum(n for n, _ in rule.values()), any(more for _, more in rule.values())
        sizes = range(least, 7) if grows else [least]
        members = {(r, sex): var("members", form, r, sex) for r in rule for sex in SEXES}
        homes = {size: var("homes", form, size) for size in sizes}
        seats = [(v, size) for size, v in homes.items()] + ([(var("beyond_six", form), 1)] if grows else [])
        equal.append(seats + [(v, -1) for v in members.values()])
        if grows:
            at_least.append([(homes[6], 100), (var("beyond_six", form), -1)])
        for r, (n, more) in rule.items():
            row = [(members[r, sex], 1) for sex in SEXES] + [(v, -n) for v in homes.values()]
            (at_least if more else equal).append(row)
        family = form in FAMILIES
        for (r, sex), v in members.items():
            for key in [(r, sex)] + [(form, sex)] * family:
                cells.setdefault(key, []).append((v, 1))
        for size, v in homes.items():
            for key in [("family" if family else "non-family", "6+" if size == 6 else str(size))] + [(form,)] * family:
                cells.setdefault(key, []).append((v, 1))
    n = len(columns)
    rows = equal + at_least + [row + [(n + 2 * i, 1), (n + 2 * i + 1, -1)] for i, row in enumerate(cells.values())]
    entries = [(c, i, j) for i, row in enumerate(rows) for j, c in row]
    values, row_ids, column_ids = zip(*entries, strict=False)
    cost = np.r_[np.zeros(n), np.ones(2 * len(cells))]
    return sparse.csc_matrix((values, (row_ids, column_ids))), cost, len(equal), len(at_least), list(cells)


def floor(data, tables):
    """Least total absolute error of any population that keeps the composition rules."""
    stored = data / "floor.csv"
    if stored.exists():
        return pl.read_csv(stored)["floor"].sum()
    matrix, cost, n_equal, n_at_least, cells = floor_model()
    targets = {}
    for table, keys in zip(tables.values(), TABLES.values(), strict=False):
        keys = [k for k in keys if k != "age"]
        for ccd, *key, count in table.group_by("ccd", *keys).agg(pl.col("count").sum()).iter_rows():
            targets.setdefault(ccd, {})[tuple(key)] = count
    floors = {}
    for ccd, counts in sorted(targets.items()):
        target = [counts.get(cell, 0) for cell in cells]
        lower = np.r_[np.zeros(n_equal + n_at_least), target]
        upper = np.r_[np.zeros(n_equal), np.full(n_at_least, np.inf), target]
        floors[ccd] = round(optimize.milp(cost, constraints=optimize.LinearConstraint(matrix, lower, upper)).fun, 3)
    with suppress(OSError):  # a read-only data folder only costs the next run its time
        pl.DataFrame({"ccd": list(floors), "floor": list(floors.values())}).write_csv(stored)
    return sum(floors.values())


def score(out, data):
    households, persons = read_population(out)
    tables = compare(data, households, persons)
    errors = {name: int((t["count"] - t["made"]).abs().sum()) for name, t in tables.items()}
    least = floor(data, tables)
    return {
        "households": households.height,
        "persons": persons.height,
        "absolute_error": sum(errors.values()),
        "floor": round(least),
        "error_over_floor": round(sum(errors.values()) / max(least, 1), 3),
        "error_by_table": errors,
        "freeman_tukey_pass": freeman_tukey(tables),
    } | realism(households, persons)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("--data", type=Path, required=True)
    arguments = parser.parse_args()
    print(json.dumps(score(arguments.out, arguments.data), indent=1))
