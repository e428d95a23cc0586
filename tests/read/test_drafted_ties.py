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


def test_work_and_marital_status_suit_ages_though_no_table_gives_them_by_age(tmp_path):
    work = in_both("B23025", 238, 110, 110, 100, 10, 0, 128)
    of_one_sex = (120, 36, 56, 56, 0, 0, 0, 14, 14)
    marital_status = in_both("B12001", 240, *of_one_sex, *of_one_sex)
    problem, said = drafted(tmp_path, a__csv=AGES, b__csv=work, c__csv=marital_status)
    persons = popsmith.synthesize(problem).persons
    employed = (pl.col("work") == "employed").filter
    old, prime = persons.select(
        old=employed(pl.col("age") >= 75).mean(), prime=employed(pl.col("age").is_between(30, 54)).mean()
    ).row(0)
    assert old < 0.15 and prime > 0.65 and "assumptions" in said
    ages = dict(persons.filter(pl.col("age") >= 15).group_by("marital_status").agg(pl.col("age").median()).rows())
    assert ages["never married"] < 30 and 45 <= ages["married"] <= 65 and ages["widowed"] >= 70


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
