"""The second stage: attributes added to households that are already made."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from support import counted, error, frame, made, misses, table, tabulated, without_ids
from village import SAMPLE_FREE, Village

import popsmith


def labels(rng, count, kinds, like=None):
    """With `like`, most follow from those labels."""
    own = rng.choice(kinds, count, p=rng.dirichlet(np.full(kinds, 3.0)))
    own = (
        own if like is None else np.where(rng.random(count) < 0.7, np.unique(like, return_inverse=True)[1] % kinds, own)
    )
    return np.array([f"{'abcdefghijklmnopqrst'[n % 20]}{'uvwxyz'[n // 20 % 6]}{'.,;'[n // 120]}" for n in own])


def test_many_attributes_each_with_a_rule_are_all_met(village):
    rng, persons, homes = np.random.default_rng(0), village.everyone, village.households
    young, rules = (persons["age"] == "0-19").to_numpy(), []
    tables = [tabulated(persons, "persons", "zone", "age", "sex"), tabulated(homes, "households", "zone", "size")]
    for name in (f"p{number}" for number in range(14)):
        own = labels(rng, len(persons), 6)
        persons = persons.with_columns(pl.Series(name, np.where(young & (own == "au."), "bu.", own)))
        tables.append(tabulated(persons, "persons", "zone", "sex", name))
        rules.append(f"age < 20 and {name} == 'au.'")
    for name in (f"h{number}" for number in range(8)):
        tables.append(
            tabulated(
                homes.with_columns(pl.Series(name, labels(rng, len(homes), 7))), "households", "zone", "size", name
            )
        )
    result = made(*tables, persons={"impossible": rules}, households={"preset": "ordinary"})
    assert error(result) == 0 and result.record["warnings"] == []
    assert result.persons.filter(pl.col("age") < 20, pl.any_horizontal(pl.col(r"^p\d+$") == "au.")).is_empty()


def test_two_attributes_of_hundreds_of_labels_are_met():
    rng = np.random.default_rng(0)
    persons = pl.DataFrame(
        {"age": rng.integers(0, 95, 3000), "job": labels(rng, 3000, 300), "born": labels(rng, 3000, 250)}
    )
    result = made(tabulated(persons, "persons", "age", "job"), tabulated(persons, "persons", "job", "born"))
    assert counted(result.persons, "job", "born") == counted(persons, "job", "born") and error(result) == 0


@settings(max_examples=15)
@given(st.integers(0, 999))
def test_tables_that_form_a_loop_are_all_but_met(seed):
    rng = np.random.default_rng(seed)
    sex = labels(rng, 1500, 2)
    first = labels(rng, 1500, 3, like=sex)
    persons = pl.DataFrame(
        {"sex": sex, "a": first, "b": labels(rng, 1500, 4, like=first), "c": labels(rng, 1500, 3, like=sex)}
    )
    result = made(
        *(tabulated(persons, "persons", *pair) for pair in (("sex", "a"), ("a", "b"), ("b", "c"), ("c", "sex")))
    )
    assert result.record["summary"]["relative_error"] < 0.005


def test_a_households_attribute_is_fitted_to_a_table_of_its_members(village):
    renting = (pl.col("size") > 2) & (pl.col("household_id") % 4 > 0)
    homes, persons = (
        rows.with_columns(tenure=pl.when(renting).then(pl.lit("rent")).otherwise(pl.lit("own")))
        for rows in (village.households, village.everyone)
    )
    result = made(
        tabulated(homes, "households", "size"),
        tabulated(homes, "households", "tenure"),
        tabulated(persons, "persons", "tenure", "sex"),
    )
    assert error(result) <= 2


@pytest.mark.parametrize("method", SAMPLE_FREE)
def test_outside_its_universe_an_attribute_is_blank(village, method):
    adults = village.everyone.filter(pl.col("age") != "0-19")
    adults = adults.with_columns(work=pl.Series(labels(np.random.default_rng(0), len(adults), 3)))
    sections = village.sections()
    sections["tables"].append(tabulated(adults, "persons", "zone", "work", where="age >= 20"))
    del sections["sample"]
    persons = popsmith.synthesize(popsmith.define(**sections), method=method).persons
    assert (persons["work"].is_null() == (persons["age"] < 20)).all()


def test_a_universe_may_depend_on_another_added_attribute():
    result = made(
        table("persons", "work", ("employed", 60), ("none", 40)),
        table("persons", "commute", ("bus", 25), ("car", 35), where="work == 'employed'"),
    )
    assert counted(result.persons, "work", "commute") == {
        ("employed", "bus"): 25,
        ("employed", "car"): 35,
        ("none", None): 40,
    }


def regional(town):
    """Work by zone, and by age for the region only."""
    rng, persons = np.random.default_rng(0), town.everyone
    busy = rng.random(len(persons)) < 0.3 + 0.1 * persons["zone"].str.slice(1).cast(int).to_numpy() % 0.6
    work = (
        pl.when(pl.col("age") == "0-19")
        .then(pl.lit("child"))
        .when(busy)
        .then(pl.lit("employed"))
        .otherwise(pl.lit("none"))
    )
    persons = persons.with_columns(work=work)
    by = (("zone", "age", "sex"), ("zone", "work"), ("age", "sex", "work"))
    return popsmith.define(tables=[tabulated(persons, "persons", *names) for names in by])


def test_a_table_for_the_region_shapes_every_zone_and_its_zeros_stay(town):
    result = popsmith.synthesize(regional(town))
    assert misses(result, "persons zone work") == 0 and misses(result, "persons age sex work") < 0.002 * len(
        result.persons
    )
    assert ((result.persons["work"] == "child") == (result.persons["age"] < 20)).all()


def test_a_zone_gets_the_same_labels_alone_and_on_any_workers(town):
    rng = np.random.default_rng(0)
    persons = town.everyone.with_columns(a=labels(rng, len(town.everyone), 5), b=labels(rng, len(town.everyone), 4))
    by = (("zone", "age", "a"), ("zone", "sex", "a"), ("zone", "a", "b"))
    for problem in (regional(town), popsmith.define(tables=[tabulated(persons, "persons", *names) for names in by])):
        whole = popsmith.synthesize(problem, workers=2).persons.filter(zone="z7")
        alone = popsmith.synthesize(problem, zones=["z7"], workers=1).persons
        assert_frame_equal(without_ids(whole), without_ids(alone))


def test_households_fitted_to_a_table_of_persons_get_the_same_labels_in_a_zone_alone():
    town = Village(zones=4, households=600)
    tenure = (
        pl.when((pl.col("size") > 2) & (pl.col("household_id") % 4 > 0)).then(pl.lit("rent")).otherwise(pl.lit("own"))
    )
    homes, persons = (rows.with_columns(tenure=tenure) for rows in (town.households, town.everyone))
    tables = [tabulated(homes, "households", "zone", name) for name in ("size", "tenure")]
    tables += [tabulated(persons, "persons", "zone", name, "sex") for name in ("age", "tenure")]
    problem = popsmith.define(tables=tables)
    whole = popsmith.synthesize(problem).households.drop("household_id")
    for zone in problem.geography.zones:
        alone = popsmith.synthesize(problem, zones=[zone]).households.drop("household_id")
        assert_frame_equal(whole.filter(zone=zone), alone)


def test_chances_change_smoothly_across_the_years_of_a_band():
    shares = {"20-29": 0.1, "30-39": 0.3, "40-49": 0.6, "50-59": 0.8}
    cells = [
        (age, label, 20_000 * (share if label == "yes" else 1 - share))
        for age, share in shares.items()
        for label in ("yes", "no")
    ]
    by_year = made(table("persons", "age owns", *cells)).persons.group_by("age").agg((pl.col("owns") == "yes").mean())
    steps = by_year.sort("age")["owns"].diff().drop_nulls()
    assert steps.min() > -0.03 and steps.max() < 0.06


def test_a_conflict_over_an_attribute_is_found_among_many():
    tables = [table("persons", f"q{n}", *((label, 10) for label in "abcdef"), name=f"t{n}") for n in range(8)]
    tables += [
        table(
            "persons",
            f"sex q{n}",
            *((sex, label, 5 + (n == 7) * (ord(label) - 99.5) * 2) for sex in "FM" for label in "abcdef"),
            name=f"s{n}",
        )
        for n in range(8)
    ]
    found = popsmith.diagnose(popsmith.define(tables=tables))
    assert found.contradiction_count == 6 and all("q7" in sentence for sentence in found.contradictions)


@pytest.mark.parametrize("method", ["assemble", "reweight"])
def test_fractions_are_rounded_across_zones(method):
    cells = [
        (f"z{zone}", *cell)
        for zone in range(50)
        for cell in (("boat", 0.2), ("van", 0.6), ("flat", 5.4), ("house", 4.2))
    ]
    sample = {"households": frame("household_id home", *enumerate(["boat", "van", "flat", "house"]))}
    result = made(table("households", "zone home", *cells), sample=sample, settings={"method": method})
    assert counted(result.households, "home") == {"boat": 10, "van": 30, "flat": 270, "house": 210}
    assert (result.fit["result"] - result.fit["target"]).abs().max() < 1 and result.record["warnings"] == []
