"""What `init` drafts for families, housemates and group quarters."""

import polars as pl
from drafts import TRACTS, csv, drafted, keys_of, labelled, numbered

import popsmith


def in_both(table, *counts, cell="{}_{:03}E"):
    return numbered(table, dict.fromkeys(TRACTS, counts), cell)


AGES = in_both("B01001", 276, 138, *[6] * 23, 138, *[6] * 23)
SIZES = in_both("B11016", 106, 60, 20, 20, 20, 0, 0, 0, 46, 36, 10, 0, 0, 0, 0, 0)


def test_p5_gives_each_person_outside_households_a_type_that_suits_their_age(tmp_path):
    types = in_both("P5", 40, 20, 0, 0, 20, 0, 20, 20, 0, 0, cell="{}_{:03}N")
    problem, said = drafted(tmp_path, a__csv=AGES, b__csv=SIZES, c__csv=types)
    persons = popsmith.synthesize(problem).persons
    assert (persons["group_quarters"].is_null() == persons["in_household"]).all() and "assumptions" in said
    ages = dict(persons.group_by("group_quarters").agg(pl.col("age").median()).rows())
    assert ages["nursing home"] >= 70 and 18 <= ages["student housing"] <= 22


def test_the_dhcs_p5_is_not_taken_for_group_quarters(tmp_path):
    cells = {"": 276} | {f"!!race {number}": 6 + 180 * (number == 0) for number in range(16)}
    problem, _ = drafted(tmp_path, a__csv=AGES, b__csv=labelled("P5", cells, "N"))
    assert "group_quarters" not in problem.attributes and "p5" in problem.attributes


def test_a_family_shares_its_poverty_and_housemates_mostly_their_origin(tmp_path):
    poverty = labelled("C17002", {"": 276, "!!Under .50": 40, "!!.50 to .99": 60, "!!1.00 and over": 176})
    problem, _ = drafted(tmp_path, a__csv=AGES, b__csv=SIZES, c__csv=poverty, d__csv=in_both("B03003", 276, 138, 138))
    result = popsmith.synthesize(problem)
    families = result.persons.join(result.households.filter(family="family"), on="household_id")
    labels = families.group_by("household_id").agg(pl.col("c17002", "origin").n_unique())
    assert labels["c17002"].max() == 1 and (labels["origin"] == 1).mean() > 0.7


def test_a_table_without_a_recipe_gets_the_tendency_too(tmp_path):
    rows = [(zone, age, faith, 20) for zone in "AB" for age in ("0-17", "18-64", "65+") for faith in ("Hindu", "Sikh")]
    drafted(tmp_path, a__csv=csv("zone age religion count", rows))
    assert keys_of(tmp_path)["households"]["housemates"] == [{"attribute": "religion", "closeness": 0.8}]
