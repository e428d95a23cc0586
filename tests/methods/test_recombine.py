"""New households from what a sample shows, and attributes that a sample lacks."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import counted, misses, refusal, tabulated
from village import banded

import popsmith

ADULT, THIN = pl.col("age") >= 18, pl.col("household_id") <= 720


@pytest.fixture(scope="module")
def truth(town):
    """Renters are less often employed, partners share a faith, and no minor works."""
    rng, persons = np.random.default_rng(0), town.persons.join(town.households, on="household_id")
    persons = persons.filter(pl.col("zone").str.slice(1).cast(int) < 10)
    home, count = persons["household_id"].to_numpy(), len(town.households) + 1
    rents, faith = (rng.random(count) < 0.4)[home], rng.choice(["a", "b", "c"], count, p=[0.5, 0.3, 0.2])[home]
    return persons.with_columns(
        tenure=np.where(rents, "rent", "own"),
        work=pl.when(ADULT & (rng.random(len(home)) < np.where(rents, 0.3, 0.8)))
        .then(pl.lit("employed"))
        .otherwise(pl.lit("none")),
        faith=np.where(rng.random(len(home)) < 0.9, faith, rng.choice(["a", "b", "c"], len(home))),
        health=rng.choice(["good", "poor"], len(home), p=[0.8, 0.2]),
        wage=rng.integers(0, 999, len(home)),
    )


def problem_of(truth, sampled=THIN, columns=("work", "faith", "health", "wage"), **sections):
    persons, sample = truth.with_columns(age=banded(pl.col("age"))), truth.filter(sampled)
    homes = persons.filter(role="head")
    tables = [
        tabulated(persons, "persons", "zone", *by)
        for by in (("age", "sex"), ("role",), ("work",), ("faith",), ("health",))
    ]
    tables += [tabulated(homes, "households", "zone", name) for name in ("size", "type", "tenure")]
    files = {
        "households": sample.filter(role="head").select("household_id", "type", "tenure"),
        "persons": sample.select("household_id", "role", "sex", "age", *columns),
    }
    return popsmith.define(**{"tables": tables, "sample": files, "settings": {"method": "recombine"}} | sections)


@pytest.fixture(scope="module")
def result(truth):
    return popsmith.synthesize(problem_of(truth))


def test_the_tables_are_met_by_households_far_more_varied_than_the_sample(result):
    assert result.record["summary"]["relative_error"] < 0.002 and result.record["warnings"] == []
    members = pl.concat_str("age", "sex", "work", "faith").sort().str.join()
    assert result.persons.group_by("household_id").agg(members)["age"].n_unique() > 10 * 300


def test_what_only_the_sample_shows_is_kept(result):
    persons = result.persons.join(result.households.drop("zone"), on="household_id")
    employed = dict(persons.filter(ADULT).group_by("tenure").agg((pl.col("work") == "employed").mean()).rows())
    assert employed == pytest.approx({"own": 0.8, "rent": 0.3}, abs=0.08)
    couples = persons.filter(role="head").join(persons.filter(role="partner"), on="household_id")
    assert (couples["faith"] == couples["faith_right"]).mean() == pytest.approx(0.87, abs=0.06)
    assert persons.filter(~ADULT, work="employed").is_empty()


def test_roles_and_types_come_whole_from_the_model_which_is_named(truth, result):
    homes = result.households.join(
        result.persons.group_by("household_id").agg(heads=(pl.col("role") == "head").sum()), on="household_id"
    )
    models = truth.filter(role="head").select(
        sample_household_id=pl.col("household_id").cast(homes["sample_household_id"].dtype), model="type"
    )
    homes = homes.join(models, on="sample_household_id")
    assert (
        len(homes) == len(result.households) and (homes["heads"] == 1).all() and (homes["type"] == homes["model"]).all()
    )


def test_a_column_in_no_table_comes_from_the_sample(truth, result):
    assert set(result.persons["wage"]) <= set(truth.filter(THIN)["wage"])
    kept = popsmith.synthesize(problem_of(truth, settings={"method": "recombine", "recombine": {"copied": ["wage"]}}))
    assert set(kept.persons["wage"]) <= set(truth["wage"])


def test_categories_that_the_sample_lacks_are_made(truth):
    lacks = ((pl.col("faith") == "c").any() | (pl.len() == 5)).over("household_id")
    made = popsmith.synthesize(problem_of(truth, (pl.col("household_id") <= 1500) & ~lacks))
    assert counted(made.persons, "faith")["c"] == pytest.approx(counted(truth, "faith")["c"], rel=0.01)
    assert counted(made.households, "size")[5] == pytest.approx(counted(truth.filter(role="head"), "size")[5], rel=0.02)


def test_the_projects_rules_hold(truth):
    rules = {"impossible": ["age >= 70 and work == 'employed'", "role == 'child' and age > 24"]}
    persons = popsmith.synthesize(problem_of(truth, persons=rules)).persons
    assert (
        persons.filter(pl.col("age") >= 70, work="employed").is_empty()
        and persons.filter(role="child")["age"].max() <= 24
    )


def test_workers_and_zones_change_nothing(truth, result):
    alone = popsmith.synthesize(problem_of(truth), zones=["z7"], workers=1).persons
    assert_frame_equal(
        result.persons.filter(zone="z7").drop("person_id", "household_id"), alone.drop("person_id", "household_id")
    )


@pytest.mark.parametrize("method", ["reweight", "recombine", "ipu"])
def test_an_attribute_that_the_sample_lacks_is_added_once_the_project_says_so(truth, method):
    lacking = {"columns": ("work", "faith"), "settings": {"method": method, "ipu": {"draws": 2, "max_passes": 50}}}
    assert "attributes.health.in_sample = false" in refusal(popsmith.synthesize, problem_of(truth, **lacking))
    made = popsmith.synthesize(problem_of(truth, **lacking, attributes={"health": {"in_sample": False}}), floor=True)
    surplus = made.persons.group_by("zone").len().join(truth.group_by("zone").len(), on="zone")
    assert misses(made, "persons zone health") == (surplus["len"].cast(int) - surplus["len_right"]).abs().sum()


def test_saying_that_the_sample_lacks_a_column_that_it_has_is_refused(truth):
    assert "has the column" in refusal(problem_of, truth, attributes={"health": {"in_sample": False}})


def test_auto_keeps_to_reweight_and_points_a_thin_sample_to_recombine(truth):
    record = popsmith.synthesize(problem_of(truth, settings={})).record
    assert record["method"] == "reweight" and any("recombine may do better" in note for note in record["adjustments"])


def test_it_takes_part_in_compare(village):
    summary = popsmith.compare_methods(
        village.problem(), (village.households, village.persons), methods=["recombine"], replicates=1
    ).summary
    assert summary["method"].to_list() == ["recombine"] and summary["given"].item() > 0.95
