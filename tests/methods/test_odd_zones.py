"""`assemble` on zones far from the average, whose tables can be met exactly."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import counted, error, made, misses, table, tabulated

ORDINARY = {"preset": "ordinary"}
WITH_RESIDENTS = ORDINARY | {"types": [{"members": {"resident": 1}, "private": False}]}
TYPES = ("one person", "couple", "couple with children", "lone parent", "other")


def random_population(rng, households):
    """It keeps the preset's rules, in a mix of types, ages and sexes of its own."""
    mix, women, rows = rng.dirichlet(np.full(5, 0.4)), rng.beta(0.7, 0.7), []
    youngest = int(rng.integers(18, 75))
    oldest = int(rng.integers(youngest, 95))
    for home, kind in enumerate(rng.choice(5, households, p=mix)):
        age = int(rng.integers(youngest, oldest + 1))
        members = [("head", age), *[("partner", age + int(rng.integers(0, 4)))] * int(kind in (1, 2))]
        for _ in range(rng.integers(1, 4) if kind > 1 else 0):
            child = age - int(rng.integers(16, min(age, 45) + 1))
            members.append(("child", child) if kind < 4 else ("other", int(rng.integers(youngest, oldest + 1))))
        for role, years in members:
            band = f"{years // 10 * 10}-{years // 10 * 10 + 9}"
            rows.append((home, TYPES[kind], str(len(members)), role, "FM"[int(rng.random() > women)], band))
    return pl.DataFrame(rows, ["home", "household_type", "size", "role", "sex", "age"], orient="row")


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([8, 60, 500, 6000]), st.booleans())
def test_tables_counted_from_any_population_that_keeps_the_rules_are_met(seed, households, detailed):
    persons = random_population(np.random.default_rng(seed), households)
    heads = persons.filter(role="head")
    tables = [tabulated(persons, "persons", "age", "sex"), tabulated(heads, "households", "size")]
    if detailed:
        tables += [tabulated(heads, "households", "household_type"), tabulated(persons, "persons", "role", "age")]
    result = made(*tables, households=ORDINARY, persons={"role": "role"}, attributes={"sex": {"labels": ["F", "M"]}})
    assert error(result) <= 6 + 0.005 * result.summary["target"].sum()
    assert result.record["summary"]["households_breaking_a_rule"] == 0
    assert result.record["warnings"] == []


@pytest.mark.parametrize("scale", [1, 200])
def test_a_zone_of_students_gets_no_children(scale):
    result = made(
        table("persons", "age", ("0-17", 0), ("18-24", 1900 * scale), ("25-64", 100 * scale), ("65+", 0)),
        table("households", "size", *((str(size), 50 * (size + 1) * scale) for size in range(1, 5))),
        households=ORDINARY,
    )
    assert error(result) == 0 and result.persons["age"].min() == 18


@pytest.mark.parametrize("outside", [20, 900])
def test_persons_outside_households_follow_their_table(outside):
    result = made(
        table("persons", "age", ("0-17", 500), ("18-64", 1100 + outside), ("65+", 300)),
        table("households", "size", ("1", 150), ("2", 300), ("3", 150), ("4", 175)),
        table("persons", "zone", ("all", outside), where="not in_household", name="outside"),
        households=WITH_RESIDENTS,
    )
    assert (len(result.households), (~result.persons["in_household"]).sum(), error(result)) == (775, outside, 0)


def test_a_zone_of_men_in_couples_is_believed_but_noise_buys_no_such_couples():
    def same_sex(women, men, couples):
        result = made(
            table("persons", "sex", ("F", women), ("M", men), name="sexes"),
            table("households", "household_type", ("couple", couples)),
            households=ORDINARY,
        )
        return (result.persons.group_by("household_id").agg(pl.col("sex").n_unique())["sex"] == 1).sum(), result

    number, result = same_sex(40, 360, 200)
    assert (number, error(result)) == (160, 0)
    assert same_sex(190, 214, 190)[0] <= 4


@pytest.mark.parametrize("tables", [1, 2, 5])
def test_the_open_band_is_held_however_many_person_tables_there_are(tables):
    others = [table("persons", f"q{n}", ("yes", 1200 + n), ("no", 1400 - n)) for n in range(tables - 1)]
    result = made(
        table("persons", "age", ("0-14", 450), ("15-24", 400), ("25-64", 1300), ("65+", 450), name="ages"),
        table("households", "size", *zip("12345", (360, 330, 140, 115, 40), strict=True), ("6+", 15), exact=True),
        *others,
        households=ORDINARY,
    )
    assert len(result.households) == 1000 and result.households.filter(pl.col("size") >= 6)["size"].mean() < 7.5
    assert (result.persons["age"] < 15).sum() == 450
    (warning,) = result.record["warnings"]
    assert warning.startswith(f"{misses(result, 'ages'):.0f} persons") and "private = false" in warning


def test_ages_that_only_tables_of_parts_give_are_met():
    result = made(
        table("persons", "age", ("0-39", 300), ("40+", 20), where="work == 'employed'"),
        table("persons", "age", ("0-39", 100), ("40+", 80), where="work != 'employed'"),
        attributes={"work": {"labels": ["employed", "other"]}},
    )
    assert error(result) == 0 and counted(result.persons, "work") == {"employed": 320, "other": 180}


def test_a_zone_with_thousands_of_cells_is_met():
    persons = random_population(np.random.default_rng(3), 3000)
    years = np.array([int(band.split("-")[0]) for band in persons["age"]])
    persons = persons.with_columns(age=years + np.where(years == 10, 9, 5))
    tables = [
        tabulated(persons, "persons", "age", "sex", "size"),
        tabulated(persons.filter(role="head"), "households", "size"),
    ]
    listed = tables[0]["file"].select("sex", "size").unique().join(pl.DataFrame({"age": range(100)}), how="cross")
    tables[0]["file"] = listed.join(tables[0]["file"], on=["age", "sex", "size"], how="left").fill_null(0)
    result = made(*tables, households=ORDINARY)
    assert len(result.fit) > 800 and result.record["summary"]["relative_error"] < 0.005
