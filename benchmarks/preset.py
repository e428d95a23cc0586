"""Prints the household types of the ordinary preset, as counted from real households.

    python benchmarks/preset.py spain-2017.csv.gz montpellier-2014.csv.gz

Each survey weighs the same, whatever its size. Households are typed as the preset types them.
"""

import sys
from pathlib import Path

import polars as pl
from recovery import real_persons

TYPES = {
    "one person": "{ head = 1 }",
    "couple": "{ head = 1, partner = 1 }",
    "couple with children": '{ head = 1, partner = 1, child = "1+", other = "0+" }',
    "lone parent": '{ head = 1, child = "1+", other = "0+" }',
    "other": '{ head = 1, partner = "0-1", other = "1+" }',
}
EDGES = [0, 5, 10, 15, 18, 21, *range(25, 95, 5)]
BANDS = [f"{low}-{beyond - 1}" for low, beyond in zip(EDGES, EDGES[1:], strict=False)] + [f"{EDGES[-1]}+"]
ROLE, WEIGHT = pl.col("role"), pl.col("weight")


def typed(path: str) -> pl.DataFrame:
    persons = real_persons(Path(path))
    partner, child, other = ((role == ROLE).any().over("household_id") for role in ("partner", "child", "other"))
    kind = pl.when(child & partner).then(2).when(child).then(3).when(other).then(4).when(partner).then(1).otherwise(0)
    band = pl.sum_horizontal((pl.col("age") >= edge).cast(int) for edge in EDGES[1:])
    return persons.select("role", "sex", "age", kind=kind, band=band, weight=1 / persons["household_id"].n_unique())


def profile(persons: pl.DataFrame) -> str:
    """Per thousand, and at least one in each band from the youngest's on."""
    shares = dict(persons.group_by("band").agg(WEIGHT.sum() / persons["weight"].sum()).rows())
    cells = (
        f'"{BANDS[band]}" = {max(round(1000 * shares.get(band, 0)), 1)}' for band in range(min(shares), len(BANDS))
    )
    return "{ " + ", ".join(cells) + " }"


def main() -> None:
    persons = pl.concat(map(typed, sys.argv[1:])).filter((ROLE == "child") | (pl.col("age") >= 15))
    heads = persons.filter(role="head")
    for index, (name, members) in enumerate(TYPES.items()):
        own = persons.filter(kind=index)
        print(f'[[types]]\nattributes = {{ household_type = "{name}" }}\nmembers = {members}')
        print(f"share = {own.filter(role='head')['weight'].sum() / heads['weight'].sum():.2f}")
        if name == "lone parent":
            women = own.filter(role="head").select(WEIGHT.filter(sex="F").sum() / WEIGHT.sum()).item()
            print(f"women = {{ head = {women:.2f} }}")
        for role in (role for role in ("head", "partner", "child", "other") if role in members):
            # Either partner may be the head.
            roles = ["head", "partner"] if role in ("head", "partner") and "partner = 1" in members else [role]
            print(f"age_profiles.{role}.shares = {profile(own.filter(ROLE.is_in(roles)))}")
        print()


if __name__ == "__main__":
    main()
