"""Rules and tables that tie the labels of a household's members together are met as closely as any other."""

import numpy as np
import polars as pl
import pytest
from support import error, frame, made, refusal, table, tabulated
from village import Village, banded

import popsmith

PRESET = {"preset": "ordinary"}


@pytest.fixture(scope="module")
def persons():
    """In six zones of 80 households. A household has one of twelve origins, and half of the adults work."""
    place, rng = Village(zones=6, households=80), np.random.default_rng(0)
    origins = place.households.with_columns(origin=rng.choice(list("ABCDEFGHIJKL"), len(place.households)))
    rows = place.persons.join(origins, on="household_id")
    work = pl.Series(rng.choice(["employed", "inactive"], len(rows)))
    return rows.with_columns(work=pl.when(pl.col("age") >= 20).then(work), years="age", age=banded(pl.col("age")))


def basic_tables(persons):
    return [
        tabulated(persons.unique("household_id"), "households", "zone", "size"),
        tabulated(persons, "persons", "zone", "age", "sex"),
    ]


def worst_miss(result):
    return (result.summary["absolute_error"] / result.summary["target"]).max()


@pytest.mark.parametrize(
    ("method", "between", "by"),
    [
        ("assemble", "members", ()),
        ("assemble", "members", ("age", "sex")),
        ("assemble", "parents and children", ("age",)),
        ("recombine", "members", ("age", "sex")),
    ],
)
def test_a_label_that_housemates_always_share_fits_its_table(persons, method, between, by):
    sections = {"households": {"housemates": [{"attribute": "origin", "between": between, "always": True}]}}
    if method == "assemble":
        sections["households"] |= PRESET
    else:
        sections["sample"] = {"persons": persons.select("household_id", "sex", "origin", age="years")}
    origins = tabulated(persons, "persons", "zone", *by, "origin")
    result = made(*basic_tables(persons), origins, settings={"method": method}, **sections)
    assert worst_miss(result) <= (0.015 if method == "assemble" else 0.03)
    family = result.persons
    if between != "members":
        family = family.filter(pl.col("role") != "other", (pl.col("role") == "child").any().over("household_id"))
    assert family.group_by("household_id").agg(pl.col("origin").n_unique())["origin"].max() == 1


@pytest.mark.parametrize(
    "tests",
    [
        {"young": ("age < 20", pl.col("years") < 20), "old": ("age >= 80", pl.col("years") >= 80)},
        {name: (f"work == '{name}'", pl.col("work") == name) for name in ("employed", "inactive")},
    ],
)
def test_a_table_by_two_attributes_from_the_members_is_fitted(persons, tests):
    flags = {
        name: test.any().over("household_id").replace_strict({True: "yes", False: "no"})
        for name, (_, test) in tests.items()
    }
    result = made(
        *basic_tables(persons),
        tabulated(persons.with_columns(**flags).unique("household_id"), "households", "zone", *tests),
        tabulated(persons.drop_nulls("work"), "persons", "zone", "work", where="age >= 20"),
        attributes={name: {"any": text} for name, (text, _) in tests.items()},
        households=PRESET,
    )
    assert worst_miss(result) <= 0.01


def test_three_generations_are_not_lost_to_a_table_of_children_by_seniors():
    result = made(
        table("households", "size", ("2", 100), ("4", 100)),
        table("persons", "age", ("0-14", 100), ("15-64", 300), ("65+", 200)),
        table("households", "young old", ("yes", "yes", 100), ("no", "yes", 50), ("no", "no", 50)),
        attributes={"young": {"any": "age < 15"}, "old": {"any": "age >= 65"}},
        households=PRESET,
    )
    assert error(result) == 0


@pytest.mark.parametrize("method", ["reweight", "recombine", "ipu", "pritchard"])
def test_a_label_from_the_sample_is_blank_outside_the_universe_of_its_tables(persons, method):
    sample = persons.select("household_id", "sex", pl.col("work").fill_null("inactive"), age="years")
    work = tabulated(persons.drop_nulls("work"), "persons", "zone", "work", where="age >= 20")
    result = made(*basic_tables(persons), work, sample={"persons": sample}, settings={"method": method})
    assert result.persons["work"].is_null().equals(result.persons["age"] < 20, check_names=False)
    assert any("'sample_work' has the sample's own" in note for note in result.record["adjustments"])
    assert method == "recombine" or not result.persons["sample_work"].has_nulls()


BANDED = frame("household_id age", (1, "20-49"), (2, "50-79"))


@pytest.mark.parametrize(
    ("keys", "cut"),
    [
        ({"tables": [table("persons", "age", ("20-34", 5), ("35-49", 5), ("50+", 5))]}, "'20-49'"),
        ({"tables": [table("persons", "age", ("20+", 5), where="60 <= age < 65")]}, "'50-79'"),
        ({"persons": {"impossible": ["age > 70"]}}, "'50-79' is a wider band than the rule 'age > 70'"),
    ],
)
def test_a_band_in_a_sample_that_a_table_or_rule_cuts_through_is_refused(keys, cut):
    sections = {"tables": [table("persons", "age", ("20-49", 5), ("50+", 5))], "sample": {"persons": BANDED}}
    assert error(popsmith.synthesize(popsmith.define(**sections))) == 0
    assert cut in refusal(popsmith.synthesize, popsmith.define(**sections | keys))


def test_such_a_band_in_an_evaluated_population_is_noted():
    problem = popsmith.define(tables=[table("persons", "age", ("20-34", 5), ("35+", 5))])
    notes = popsmith.evaluate(problem, (BANDED.drop("age"), BANDED)).record["adjustments"]
    assert any("age '20-49' is a wider band" in note for note in notes)
