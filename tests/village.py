"""An invented population with every member known, and the consistent tables and sample that come from it."""

import tomllib

import numpy as np
import polars as pl

import popsmith

SAMPLE_FREE = ["assemble", "gargiulo", "huynh"]
SAMPLE_BASED = ["reweight", "ipu", "pritchard"]
METHODS = SAMPLE_FREE + SAMPLE_BASED

PROJECT = """
format = 1

[geography]
levels = ["district", "zone"]
crosswalk = "zones.csv"

[[tables]]
file = "homes.csv"
counts = "households"

[[tables]]
file = "people.csv"
counts = "persons"

[[tables]]
file = "members.csv"
counts = "persons"

[[tables]]
file = "heads.csv"
counts = "persons"
where = "role == 'head'"

[[tables]]
file = "children.csv"
counts = "persons"
where = "role == 'child'"

[households]
ages = { head = "18+", partner = "18+" }
couples = { roles = ["head", "partner"], gap_between = "roles" }
parents = { roles = ["head"], children = ["child"], older_by = "16-50" }
types = [
    { attributes = { type = "single" }, members = { head = 1 } },
    { attributes = { type = "couple" }, members = { head = 1, partner = 1 } },
    { attributes = { type = "family" }, members = { head = 1, partner = 1, child = "1+" } },
    { attributes = { type = "shared" }, members = { head = 1, other = "1+" } },
]

[settings]
method = "assemble"
gargiulo.repeats = 3
ipu.draws = 5

[sample]
households = "sample_households.csv"
persons = "sample_persons.csv"
"""


def _members(kind, rng):
    sex, other_sex = rng.permutation(["F", "M"]).tolist()
    age = int(rng.integers(28, 50) if kind == "family" else rng.integers(22, 90))
    members = [("head", sex, age)]
    if kind in ("couple", "family"):
        members.append(("partner", other_sex, age + int(rng.integers(-4, 5))))
    for _ in range(rng.integers(1, 4) if kind in ("family", "shared") else 0):
        own = max(age - int(rng.integers(22, 36)), 0) if kind == "family" else int(rng.integers(18, 40))
        members.append(("child" if kind == "family" else "other", "FM"[rng.integers(2)], own))
    return members


def banded(age):
    low = (age // 20 * 20).clip(0, 80)
    return pl.when(low == 80).then(pl.lit("80+")).otherwise(pl.format("{}-{}", low, low + 19))


class Village:
    def __init__(self, zones=4, households=150):
        rng, homes, persons = np.random.default_rng(1), [], []
        for home in range(zones * households):
            kind, zone = str(rng.choice(["single", "couple", "family", "shared"], p=[0.3, 0.3, 0.3, 0.1])), home % zones
            members = _members(kind, rng)
            homes.append((home + 1, f"d{zone // 2}", f"z{zone}", kind, len(members)))
            persons += [(home + 1, *member) for member in members]
        self.households = pl.DataFrame(homes, ["household_id", "district", "zone", "type", "size"], orient="row")
        self.persons = pl.DataFrame(persons, ["household_id", "role", "sex", "age"], orient="row")
        self.everyone = self.persons.join(self.households, on="household_id").with_columns(age=banded(pl.col("age")))
        sampled = pl.col("household_id") <= 400

        def count(rows, *by):
            return rows.group_by("zone", *by).len("count").sort("zone", *by)

        self.files = {
            "zones.csv": self.households.select("district", "zone").unique().sort("zone"),
            "homes.csv": count(self.households, "type", "size"),
            "people.csv": count(self.everyone, "role", "sex", "age"),
            "members.csv": count(self.everyone, "type", "sex"),
            "heads.csv": count(self.everyone.filter(role="head"), "age", "type"),
            "children.csv": count(self.everyone.filter(role="child"), "age", "type"),
            "sample_households.csv": self.households.filter(sampled).drop("district", "zone"),
            "sample_persons.csv": self.persons.filter(sampled),
        }

    def sections(self, change=lambda name, rows: rows):
        """The project as keywords for `define`, with each file's rows passed through `change`."""
        files, sections = {name: change(name, rows) for name, rows in self.files.items()}, tomllib.loads(PROJECT)
        sections["geography"]["crosswalk"] = files["zones.csv"]
        sections["sample"] = {unit: files[name] for unit, name in sections["sample"].items()}
        for table in sections["tables"]:
            table |= {"name": table["file"].removesuffix(".csv"), "file": files[table["file"]]}
        return sections

    def problem(self, change=lambda name, rows: rows):
        return popsmith.define(**self.sections(change))

    def write(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name, rows in self.files.items():
            rows.write_csv(folder / name)
        (folder / "project.toml").write_text(PROJECT)
        return folder / "project.toml"
