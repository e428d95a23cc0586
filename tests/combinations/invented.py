"""A small invented population, and a project of its tables. An exact fit is known to exist."""

import json

import numpy as np
import polars as pl

BANDS = {"0-14": 15, "15-39": 40, "40-64": 65, "65+": 200}
YEARS = pl.col("age").cast(pl.Int64)
DERIVED = {
    "has_child": ("age < 15", YEARS < 15),
    "has_senior": ("age >= 65", YEARS >= 65),
    "has_worker": ("work == 'employed'", pl.col("work") == "employed"),
}
COLUMNS = ["household_id", "zone", "size", "tenure", "role", "age", "sex", "work", "language", "ward", "rooms"]


WARDS_OF_ZONE = (("A", "B"), ("B", "C"), ("C", "C"))


def _members(rng, generations):
    """Roles, ages and sexes that keep the preset's rules, or those of the extended family."""
    first, second = rng.permutation(["F", "M"])
    if generations and rng.random() < 0.3:
        head, child = rng.integers(52, 75), rng.integers(22, 32)
        family = [("head", head, first), ("child", child, rng.choice(["F", "M"]))]
        return family + [("grandchild", rng.integers(0, child - 17), rng.choice(["F", "M"]))]
    children = rng.choice(4, p=[0.55, 0.2, 0.2, 0.05])
    head = rng.integers(33, 46) if children else rng.integers(22, 85)
    adults = [("head", head, first), ("partner", head + rng.integers(-3, 4), second)][
        : rng.choice([1, 2], p=[0.4, 0.6])
    ]
    return adults + [("child", rng.integers(0, 14), rng.choice(["F", "M"])) for _ in range(children)]


def invent(rng, zones, features, first_id=0):
    """A household in each of `zones`, as rows of persons."""
    rows = []
    for household, zone in enumerate(zones, first_id):
        members = _members(rng, "relations" in features)
        tenure, language = (
            rng.choice(["owner", "renter"]),
            rng.choice(["Welsh", "Polish", "English"], p=[0.2, 0.1, 0.7]),
        )
        # Wards cross the zones, and a zone's households are not shared among them as the weights say.
        ward = WARDS_OF_ZONE[int(zone) % 3][household % 3 == 0]
        rooms = household * 5 % 7 + 1
        for role, age, sex in members:
            work = None if age < 15 else "employed" if age < 65 and rng.random() < 0.7 else "inactive"
            rows.append(
                (
                    household,
                    str(zone),
                    len(members),
                    str(tenure),
                    role,
                    int(age),
                    str(sex),
                    work,
                    str(language),
                    ward,
                    rooms,
                )
            )
    return pl.DataFrame(rows, COLUMNS, orient="row")


def with_derived(persons, names):
    """Worked out afresh from the members."""
    return persons.with_columns(
        pl.when(DERIVED[name][1].any().over("household_id")).then(pl.lit("yes")).otherwise(pl.lit("no")).alias(name)
        for name in names
    )


def derived_in(features):
    if "two any" not in features:
        return []
    return ["has_child", "has_worker" if "universe" in features else "has_senior"]


def tables_of(features):
    """By the feature that brings it, each table's unit and columns."""
    tables = {"sizes": ("households", ["zone", "size"]), "ages": ("persons", ["zone", "age", "sex"])}
    optional = {
        "levels": ("households", ["district", "size"]),
        "universe": ("persons", ["zone", "work"]),
        "added attribute": ("households", ["zone", "tenure"]),
        "always": ("persons", ["zone", "language"]),
        "two any": ("households", ["zone", *derived_in(features)]),
        "relations": ("persons", ["zone", "role"]),
        "values": ("households", ["zone", "rooms"]),
        "crossing table": ("households", ["ward", "size"]),
    }
    return tables | {name: table for name, table in optional.items() if name in features}


def count_table(name, features, persons, districts):
    unit, by = tables_of(features)[name]
    rows = with_derived(persons, derived_in(features))
    rows = rows.unique("household_id") if unit == "households" else rows
    rows = rows.filter(YEARS >= 15) if name == "universe" else rows
    band = pl.coalesce(pl.when(end > YEARS).then(pl.lit(label)) for label, end in BANDS.items())
    if name == "values":
        rooms = pl.col("rooms_value" if "rooms_value" in rows else "rooms").cast(pl.Int64)
        rows = rows.with_columns(
            rooms=pl.when(rooms < 3).then(pl.lit("1-2")).when(rooms < 6).then(pl.lit("3-5")).otherwise(pl.lit("6+"))
        )
    rows = rows.with_columns(age=band, district=pl.col("zone").replace_strict(districts))
    return rows.group_by(pl.col(by).cast(pl.String)).agg(count=pl.len().cast(pl.Int64)).sort(by)


EXTENDED_FAMILY = """
types = [
    { members = { head = 1, partner = "0-1", child = "0+" } },
    { members = { head = 1, child = 1, grandchild = 1 } },
]
relations = [{ kind = "child of", roles = ["grandchild"], of = ["child"], older_by = "16-50" }]
ages = { head = "18+", partner = "18+" }
couples = { roles = ["head", "partner"] }
parents = { roles = ["head", "partner"], children = ["child"], older_by = "16-55" }
"""


def write_project(folder, method, features, truth, districts, buildings, sample):
    """`sample` is None for a method that needs none."""
    folder.mkdir()
    pl.DataFrame({"zone": list(districts), "district": list(districts.values())}).write_csv(folder / "zones.csv")
    lines = ["format = 1", "[geography]", 'levels = ["district", "zone"]', 'crosswalk = "zones.csv"']
    if "crossing" in features:
        overlaps = [(zone, ward, 0.5) for zone in districts for ward in WARDS_OF_ZONE[int(zone) % 3]]
        pl.DataFrame(overlaps, ["zone", "ward", "share"], orient="row").write_csv(folder / "wards.csv")
        lines += ["[geography.crossing.ward]", 'file = "wards.csv"', 'weight = "share"']
    for name, (unit, _) in tables_of(features).items():
        counts, keys = count_table(name, features, truth, districts), []
        if "scaled" in features and name in ("levels", "added attribute"):
            counts, keys = counts.with_columns(pl.col("count") * 2), ["scaled = true"]
        if "margins" in features and name != "sizes":
            counts, keys = counts.with_columns(moe=pl.col("count") // 3 + 5), [*keys, 'margins = "moe"']
        counts.write_csv(folder / f"{name}.csv")
        lines += ["[[tables]]", f'file = "{name}.csv"', f'counts = "{unit}"', *keys]
        lines += ['where = "age >= 15"'] * (name == "universe")
    for name in derived_in(features):
        lines += [f"[attributes.{name}]", f"any = {json.dumps(DERIVED[name][0])}"]
    lines += ["[attributes.rooms]", "value = true"] * ("values" in features)
    lines += ["[households]", EXTENDED_FAMILY if "relations" in features else 'preset = "ordinary"' * (sample is None)]
    lines += ['country = "GBR"'] * ("country" in features)
    who = ', who = "age >= 15"' * ("among adults" in features)
    lines += [f'housemates = [{{ attribute = "language", always = true{who} }}]'] * ("always" in features)
    if sample is not None:
        optional = {"universe": "work", "always": "language", "relations": "role", "values": "rooms"}
        columns = ["household_id", "age", "sex", *(name for feature, name in optional.items() if feature in features)]
        wage = pl.when(work="employed").then(100 + pl.col("household_id")).otherwise(0).alias("wage")
        sample.select(*columns, *[wage] * ("wage" in features)).write_csv(folder / "sample.csv")
        lines += ["[sample]", 'persons = "sample.csv"']
        lines += ["[attributes.tenure]", "in_sample = false"] * ("added attribute" in features)
    if "homes" in features:
        buildings.write_csv(folder / "buildings.csv")
        lines += ["[homes]", 'file = "buildings.csv"', 'id = "building_id"', 'capacity = "flats"', 'crs = "EPSG:27700"']
    if "places" in features:
        schools_in(buildings).write_csv(folder / "schools.csv")
        lines += ["[places.school]", 'who = "5 <= age < 18"', 'file = "schools.csv"', 'capacity = "seats"']
        lines += ['admits = "low <= age <= high"', "mean_km = 1", 'groups = { by = "age", size = 4 }']
        level, areas = ("ward", buildings["ward"]) if "crossing" in features else ("zone", buildings["zone"])
        areas = areas.unique().sort().to_frame("from")
        areas.join(areas.rename({"from": "to"}), how="cross").with_columns(count=1).write_csv(folder / "flows.csv")
        lines += ["[places.work]", 'who = "18 <= age < 65"', "sizes = { mean = 9, sd = 9 }"]
        if "jobs" in features:
            jobs_in(truth).write_csv(folder / "workplaces.csv")
            lines += ['jobs = "workplaces.csv"', "nearest = true"]
        else:
            lines += [f'flows = {{ file = "flows.csv", level = "{level}" }}']
        lines += ["reassign = true"] * ("reassign" in features)
    if renamed := [zone for zone in districts if zone.startswith("30")]:
        pl.DataFrame({"old": renamed[0][2:], "new": renamed}).write_csv(folder / "boundaries.csv")
        lines += ["[update]", 'boundaries = "boundaries.csv"']
    lines += ["[settings]", f'method = "{method}"', "gargiulo = { derive = true, repeats = 2 }", "ipu.draws = 3"]
    (folder / "project.toml").write_text("\n".join(lines))
    return folder


def buildings_in(zones):
    rows = [
        (f"{zone}-{at}", zone, 400_000 + 900 * row + 50 * at, 300_000, 20, WARDS_OF_ZONE[int(zone) % 3][at % 2])
        for row, zone in enumerate(zones)
        for at in range(13)
    ]
    return pl.DataFrame(rows, ["building_id", "zone", "x", "y", "flats", "ward"], orient="row")


def jobs_in(truth):
    """Each zone has a job for each of another zone's persons, so jobs do not rise and fall where workers do."""
    return truth.group_by("zone").agg(jobs=pl.len()).sort("zone").with_columns(pl.col("jobs").reverse())


def schools_in(buildings):
    """They are in some of the buildings, so they change when those do."""
    schools = buildings.gather_every(7).select("zone", "x", "y", id="building_id", seats=150)
    low = pl.int_range(pl.len()) % 2 * 6 + 5
    return schools.with_columns(low=low, high=low + 6)


def zone_of_each_household(rng, zones):
    return np.repeat(zones, rng.integers(60, 100, len(zones)))
