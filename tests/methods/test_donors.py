"""The sample's other columns, which `recombine` takes from donors, agree with the attributes that it draws."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from support import made, table, tabulated
from village import banded

import popsmith

RECOMBINE = {"method": "recombine"}
EDGES, BANDS = [999, 2999, 5999], ["0-999", "1000-2999", "3000-5999", "6000+"]


@pytest.fixture(scope="module")
def persons(village):
    """Just the employed have a wage. The columns in capitals restate others, as a census office's do."""
    rng, rows = np.random.default_rng(0), village.persons.join(village.households, on="household_id")
    employed = (rows["age"].to_numpy() >= 18) & (rng.random(len(rows)) < 0.6)
    rents = (rng.random(len(village.households) + 1) < 0.4)[rows["household_id"].to_numpy()]
    return rows.with_columns(
        work=np.where(employed, "employed", "none"),
        wage=employed * rng.integers(500, 4000, len(rows)),
        tenure=np.where(rents, "rent", "own"),
        TEN=rents * 2 + rows["household_id"].to_numpy() % 2,
        AGE="age",
        LINE=pl.int_range(1, pl.len() + 1).over("household_id"),
    ).with_columns(income=pl.col("wage").sum().over("household_id"))


def sections_of(persons, sampled, *tables):
    rows = persons.with_columns(
        age=banded(pl.col("age")), income=np.take(BANDS, np.searchsorted(EDGES, persons["income"]))
    )
    homes, sample = rows.filter(role="head"), persons.filter(sampled)
    return {
        "tables": [
            *(tabulated(rows, "persons", "zone", name) for name in ("age", "work")),
            *(tabulated(homes, "households", "zone", name) for name in ("size", "income", "tenure")),
            *tables,
        ],
        "sample": {
            "households": sample.filter(role="head").select(
                "household_id", "income", "tenure", "TEN", CENTS=pl.col("income") * 100
            ),
            "persons": sample.select("household_id", "sex", "age", "work", "wage", "AGE", "LINE", KIN="role"),
        },
        "settings": RECOMBINE,
    }


@pytest.fixture(scope="module")
def problem(persons):
    return popsmith.define(**sections_of(persons, pl.col("household_id") <= 150))


@pytest.fixture(scope="module")
def result(problem):
    return popsmith.synthesize(problem)


def wages_follow_work(persons):
    return ((persons["wage"] > 0) == (persons["work"] == "employed")).all()


def test_donated_columns_agree_with_the_drawn_attributes(persons, result):
    homes = result.households
    assert wages_follow_work(result.persons) and (result.persons["AGE"] == result.persons["age"]).all()
    assert ((homes["TEN"] >= 2) == (homes["tenure"] == "rent")).all()
    assert (homes["CENTS"] == homes["income"] * 100).all() and set(homes["income"]) <= set(persons["income"])
    assert homes["income"].n_unique() > 60 and result.record["summary"]["relative_error"] < 0.005


def test_each_household_keeps_one_head_and_its_line_numbers(result):
    sound = ((pl.col("KIN") == "head").sum() == 1) & (pl.col("LINE").sort() == pl.int_range(1, pl.len() + 1)).all()
    assert result.persons.group_by("household_id").agg(sound=sound)["sound"].all()


def test_a_zone_made_alone_has_the_same_donors(problem, result):
    alone = popsmith.synthesize(problem, zones=["z2"], workers=1)
    assert_frame_equal(result.households.filter(zone="z2").drop("household_id"), alone.households.drop("household_id"))
    assert result.persons.filter(zone="z2")["wage"].equals(alone.persons["wage"])


def test_a_band_that_the_sample_lacks_gets_numbers_inside_it_and_no_contradicting_column(persons):
    lacking = pl.col("income").is_between(1000, 2999)
    homes = popsmith.synthesize(popsmith.define(**sections_of(persons, ~lacking))).households.filter(lacking)
    assert len(homes) == len(persons.filter(lacking, role="head")) and homes["CENTS"].count() == 0


def test_a_wage_that_is_copied_for_its_sum_takes_work_along(persons):
    wages = {"file": persons.group_by("zone").agg(count=pl.col("wage").sum()), "counts": "persons", "sum": "wage"}
    result = popsmith.synthesize(popsmith.define(**sections_of(persons, pl.col("household_id") <= 300, wages)))
    assert wages_follow_work(result.persons) and result.persons.filter(pl.col("age") < 18, work="employed").is_empty()


@settings(max_examples=5)
@given(st.integers(1, 9), st.integers(0, 99))
def test_donors_are_drawn_by_weight_from_the_same_area(weight, seed):
    sample = pl.DataFrame({"zone": list("aabb"), "w": [weight, 10 - weight] * 2, "roof": list("pqrs"), "size": 1})
    homes = made(
        table("households", "zone size", ("a", 1, 1000), ("b", 1, 1000)),
        sample={"households": sample.with_row_index("household_id"), "weight": "w", "area": "zone"},
        settings=RECOMBINE,
        seed=seed,
    ).households
    assert set(homes.filter(zone="a")["roof"]) == {"p", "q"}
    assert homes["roof"].is_in(["p", "r"]).mean() == pytest.approx(weight / 10, abs=0.05)


def test_newcomers_of_an_update_have_donors_too(persons, result):
    sections = sections_of(persons, pl.col("household_id") <= 150)
    for each in sections["tables"]:
        each["file"] = each["file"].with_columns(count=pl.col("count") * 2)
    new = popsmith.update(popsmith.define(**sections), result)
    assert len(new.households) == pytest.approx(2 * len(result.households), abs=4) and wages_follow_work(new.persons)
    assert (new.households["CENTS"] == new.households["income"] * 100).all() and not new.persons["wage"].has_nulls()
