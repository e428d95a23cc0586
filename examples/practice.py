"""Writes the invented files on which the manual's guides can be practised.

    python examples/practice.py DIR

They have the names and columns of the real files of Davis County and Trafford, but describe a small invented town.
"""

import argparse
import json
import zipfile
from pathlib import Path

import numpy as np
import polars as pl

COLUMNS, ROWS = 6, 4
WEST, SOUTH, WIDTH, HEIGHT = -112.0, 41.0, 0.012, 0.009
"""The zones are a grid of squares of about a kilometre."""
ZONES = np.arange(COLUMNS * ROWS)
CODES, TRACTS = ZONES + 101, range(9001, 9005)
CARE_ZONES = np.array([7, 16])
BROAD_AGES, FINE_AGES = [15, 25, 55, 65], list(range(5, 90, 5))
rng = np.random.default_rng(1)


def ages_of_one_household():
    kind = rng.choice(["alone", "couple", "family", "lone parent"], p=[0.25, 0.28, 0.38, 0.09])
    if kind in ("alone", "couple"):
        first = rng.integers(22, 88)
        return [first] if kind == "alone" else [first, first + rng.integers(-4, 3)]
    parent = rng.integers(26, 55)
    children = np.clip(parent - rng.integers(20, 36, size=rng.choice([1, 2, 2, 3, 4])), 0, 24)
    return [parent, *([parent + rng.integers(-4, 3)] if kind == "family" else []), *children]


def invent_persons(zone_of_household):
    members = [ages_of_one_household() for _ in zone_of_household]
    sizes = np.array([len(ages) for ages in members])
    age, household = np.concatenate(members), np.repeat(np.arange(len(sizes)), sizes)
    position = np.concatenate([np.arange(size) for size in sizes])
    is_female = np.where(position < 2, (household + position) % 2 == 0, rng.random(len(age)) < 0.5)
    is_employed = rng.random(len(age)) < np.select([age < 16, age < 22, age < 65], [0, 0.4, 0.8], 0.12)
    seeks_work = (age >= 16) & (household % 5 == 0)
    return pl.DataFrame(
        {
            "household": household,
            "zone": zone_of_household[household],
            "size": sizes[household],
            "years": age,
            "sex": np.where(is_female, "Female", "Male"),
            "work": np.select([is_employed, age >= 62, seeks_work], ["employed", "retired", "unemployed"], "inactive"),
        }
    )


def households_of(persons):
    workers = (pl.col("work") == "employed").sum()
    return persons.group_by("household", maintain_order=True).agg(pl.first("zone", "size"), workers=workers)


def age_band(edges):
    labels = [f"{low}-{high - 1}" for low, high in zip([0, *edges], edges, strict=False)] + [f"{edges[-1]}+"]
    bands = {years: labels[np.searchsorted(edges, years, side="right")] for years in range(120)}
    return pl.col("years").replace_strict(bands, return_dtype=pl.Enum(labels)).alias("age")


def open_band(name, top):
    return pl.when(pl.col(name) >= top).then(pl.lit(f"{top}+")).otherwise(pl.col(name).cast(pl.String)).alias(name)


def write_counts(rows, path, *by):
    counts = rows.group_by(by).len("count")
    counts.sort(counts.columns).write_csv(path)


def write_outlines(path, key, codes, columns):
    """Equal rectangles, in rows that cover the town."""
    features, width, height = [], COLUMNS / columns, ROWS * columns / len(codes)
    for index, code in enumerate(codes):
        square = [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]
        corners = [((index % columns + x) * width, (index // columns + y) * height) for x, y in square]
        ring = [[round(WEST + x * WIDTH, 5), round(SOUTH + y * HEIGHT, 5)] for x, y in corners]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        features.append({"type": "Feature", "properties": {key: str(code)}, "geometry": geometry})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def write_zone_totals(folder, persons):
    """As an agency's are, the totals are fractional, and later than the census. The east grows fastest."""
    totals = persons.group_by(taz=pl.col("zone") + CODES[0]).agg(households=pl.n_unique("household"), persons=pl.len())
    totals = totals.sort("taz").with_columns(
        pl.col("households", "persons") * 1.07, jobs=rng.integers(100, 900, len(ZONES))
    )
    totals.write_csv(folder / "taz_2019.csv", float_precision=2)
    growth = pl.Series(1.05 + (ZONES % COLUMNS) ** 2 * 0.06)
    later = totals.with_columns(pl.col("households", "jobs") * growth, pl.col("persons") * growth * 0.93)
    later.write_csv(folder / "taz_2045.csv", float_precision=2)


def write_tracts(folder, persons):
    """Each tract is one and a half zones wide, so a third of the zones straddle two."""
    halves = pl.DataFrame({"zone": np.repeat(ZONES, 2), "half": np.tile([0, 1], len(ZONES))})
    tract = (TRACTS[0] + (pl.col("zone") % COLUMNS * 2 + pl.col("half")) // 3).alias("tract")
    shares = halves.group_by((pl.col("zone") + CODES[0]).alias("taz"), tract).agg(share=pl.len() / 2)
    shares.sort("taz", "tract").write_csv(folder / "taz_tract.csv")
    pl.DataFrame({"tract": TRACTS, "puma": [100, 100, 200, 200]}).write_csv(folder / "tract_puma.csv")
    half = (pl.col("household") % 2).alias("half")
    households = households_of(persons).with_columns(half)
    write_counts(persons.with_columns(half), folder / "tract_persons_by_age.csv", tract, age_band(BROAD_AGES))
    write_counts(households, folder / "tract_households_by_size.csv", tract, open_band("size", 4))
    write_counts(households, folder / "tract_households_by_workers.csv", tract, open_band("workers", 3))


def write_sample(folder):
    """Other households of the same kind, with the columns and codes of the US PUMS."""
    persons = invent_persons(rng.choice([100, 200], 800))
    households = households_of(persons)
    income = (households["workers"].to_numpy() + 0.8) * rng.lognormal(10.5, 0.5, len(households))
    tenure = rng.integers(1, 4, len(households))
    status = pl.when(pl.col("work") == "employed").then(1).when(pl.col("years") >= 16).then(6)
    files = {
        "hut": households.select(SERIALNO="household", PUMA="zone", WGTP=10, HINCP=income.astype(int), TEN=tenure),
        "put": persons.select(
            SERIALNO="household",
            AGEP="years",
            SEX=(pl.col("sex") == "Female") + 1,
            ESR=status,
            SPORDER=pl.col("years").cum_count().over("household"),
        ),
    }
    for name, rows in files.items():
        with zipfile.ZipFile(folder / f"csv_{name}.zip", "w") as archive:
            archive.writestr(f"psam_{name}.csv", rows.write_csv())


def write_census(folder, persons):
    """The tables of persons also count the residents of two care homes."""
    lsoa, households = (pl.col("zone") + CODES[0]).alias("lsoa"), households_of(persons)
    residents = pl.DataFrame({"zone": np.repeat(CARE_ZONES, 90), "years": rng.integers(70, 98, 90 * len(CARE_ZONES))})
    persons = pl.concat([persons, residents.with_columns(sex=pl.lit("Female"), work=pl.lit("retired"))], how="diagonal")
    write_counts(persons, folder / "persons_by_age.csv", lsoa, age_band(FINE_AGES))
    write_counts(persons, folder / "persons_by_sex.csv", lsoa, "sex")
    write_counts(persons.filter(pl.col("years") >= 16), folder / "adults_by_work.csv", lsoa, "work")
    write_counts(households, folder / "households_by_size.csv", lsoa, open_band("size", 6))


def write_schools(folder):
    kinds = [(4, 11, 420)] * 7 + [(11, 18, 900)] * 2
    schools = pl.DataFrame(kinds, schema=["lowest_admission_age", "highest_admission_age", "capacity"], orient="row")
    schools.with_row_index("unique_reference_number", offset=1).with_columns(
        gender=pl.lit("Mixed"),
        lon=WEST + rng.random(len(kinds)) * COLUMNS * WIDTH,
        lat=SOUTH + rng.random(len(kinds)) * ROWS * HEIGHT,
    ).write_csv(folder / "schools.csv", float_precision=5)


def write_care_homes(folder):
    lon, lat = WEST + (CARE_ZONES % COLUMNS + 0.5) * WIDTH, SOUTH + (CARE_ZONES // COLUMNS + 0.5) * HEIGHT
    pl.DataFrame({"cqc_id": CARE_ZONES, "lon": lon, "lat": lat}).write_csv(folder / "care_homes.csv", float_precision=5)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, metavar="DIR", help="A new or empty folder.")
    folder = parser.parse_args().folder
    if folder.is_file() or any(folder.glob("*")):
        parser.error(f"{folder} is not an empty folder, and real files of the same names would be lost")
    folder.mkdir(parents=True, exist_ok=True)
    persons = invent_persons(np.repeat(ZONES, rng.integers(150, 450, len(ZONES))))
    write_zone_totals(folder, persons)
    write_tracts(folder, persons)
    write_sample(folder)
    write_outlines(folder / "taz.geojson", "taz", CODES, COLUMNS)
    write_outlines(folder / "tracts.geojson", "tract", TRACTS, len(TRACTS))
    write_census(folder, persons)
    write_schools(folder)
    write_care_homes(folder)
    write_outlines(folder / "zones.geojson", "area_code", CODES, COLUMNS)
    print(f"Wrote the files of an invented town to {folder}.")


if __name__ == "__main__":
    main()
