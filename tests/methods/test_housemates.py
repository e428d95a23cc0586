"""Attributes that are tied to the household: tendencies, rules, and those that follow from the members."""

import numpy as np
import polars as pl
import pytest
from support import counted, error, frame, made, misses, refusal, table, tabulated

import popsmith

ORDINARY = {"preset": "ordinary"}
ADULT = pl.col("age") != "0-19"


@pytest.fixture(scope="module")
def people(town):
    rng, persons = np.random.default_rng(0), town.everyone.filter(pl.col("zone").str.slice(1).cast(int) < 16)
    return persons.with_columns(
        origin=rng.choice(["north", "south", "east"], len(persons), p=[0.6, 0.3, 0.1]),
        work=pl.when(ADULT & (rng.random(len(persons)) < 0.6)).then(pl.lit("employed")).otherwise(pl.lit("none")),
        wed=pl.when(
            pl.col("type").is_in(["couple", "family"]) & (pl.col("role") != "child") & (pl.col("household_id") % 5 > 0)
        )
        .then(pl.lit("married"))
        .otherwise(pl.lit("single")),
    )


def basics(people, *more):
    homes = people.filter(role="head")
    return [tabulated(people, "persons", "zone", "age", "sex"), tabulated(homes, "households", "zone", "size"), *more]


def pairs(result, between):
    persons = result.persons
    first, second = {
        "partners": (persons.filter(role="head"), persons.filter(role="partner")),
        "parents and children": (
            persons.filter(pl.col("role").is_in(["head", "partner"])),
            persons.filter(role="child"),
        ),
        "members": (persons, persons),
    }[between]
    return first.join(second, on="household_id").filter(pl.col("person_id") != pl.col("person_id_right"))


def with_tendency(people, name, **keys):
    tables = basics(people, tabulated(people, "persons", "zone", name), tabulated(people, "persons", "age", name))
    return made(*tables, households=ORDINARY | {"housemates": [{"attribute": name} | keys]})


@pytest.mark.parametrize(
    ("between", "share"), [("members", 0.85), ("partners", 0.95), ("partners", 0.3), ("parents and children", 0.7)]
)
def test_a_share_alike_is_met_at_no_cost_in_fit_and_reported(people, between, share):
    result = with_tendency(people, "origin", between=between, share=share)
    found = pairs(result, between)
    alike = (found["origin"] == found["origin_right"]).mean()
    assert alike == pytest.approx(share, abs=0.02) and misses(result, "persons zone origin") == 0
    assert result.record["summary"]["housemates"][0]["alike"] == pytest.approx(alike)
    assert result.record["warnings"] == [] and "<h3>Housemates</h3>" in result._findings.report()


def test_closeness_runs_from_chance_to_always(people):
    found = pairs(with_tendency(people, "origin", closeness=0.5), "members")
    assert (found["origin"] == found["origin_right"]).mean() == pytest.approx((0.46 + 1) / 2, abs=0.02)


@pytest.mark.parametrize("key", ["pairs", "table"])
def test_a_table_of_pairs_is_met(people, key):
    shares = {
        "north": {"north": 55, "south": 5},
        "south": {"south": 21, "east": 9},
        "east": {"north": 5, "south": 4, "east": 1},
    }
    cells = [(one, other, share) for one, row in shares.items() for other, share in row.items()]
    given = shares if key == "pairs" else frame("parent child count", *cells)
    found = pairs(
        with_tendency(people, "origin", between="parents and children", **{key: given}), "parents and children"
    )
    numbers = counted(found, "origin", "origin_right")
    assert all(abs(100 * numbers[one, other] / len(found) - share) < 2 for one, other, share in cells)


def test_a_share_that_the_tables_leave_no_room_for_gives_way_and_is_told(people):
    result = with_tendency(people, "work", between="parents and children", share=0.99)
    assert misses(result, "persons zone work") == 0 and "99% was asked for" in result.record["warnings"][0]


def test_partners_are_both_married_or_both_not(people):
    result = with_tendency(people, "wed", between="partners", always=["married"])
    found = pairs(result, "partners")
    assert len(found) > 5000 and (found["wed"] == found["wed_right"]).all()
    assert (
        result.record["summary"]["relative_error"] < 0.002
        and result.record["summary"]["rule_breaches"]["wed of partners"] == 0
    )


def test_a_rule_of_housemates_outweighs_a_table_and_is_measured():
    tables = [
        table("households", "household_type", ("couple", 50), exact=True),
        table("persons", "wed", ("married", 41), ("single", 59)),
    ]
    problem = popsmith.define(
        tables=tables,
        households=ORDINARY | {"housemates": [{"attribute": "wed", "between": "partners", "always": True}]},
    )
    result = popsmith.synthesize(problem)
    assert (error(result), result.record["summary"]["households_breaking_a_rule"]) == (2, 0)
    mixed = result.persons.with_columns(wed=pl.when(role="head").then(pl.lit("married")).otherwise(pl.lit("single")))
    assert popsmith.evaluate(problem, (result.households, mixed)).record["summary"]["households_breaking_a_rule"] == 50


DEFINITIONS = {
    "workers": ({"count": "work == 'employed'"}, (pl.col("work") == "employed").sum()),
    "young": ({"count": "age < 20"}, (pl.col("years") < 20).sum()),
    "has_old": ({"any": "age >= 60"}, (pl.col("years") >= 60).any().replace_strict({True: "yes", False: "no"})),
    "head_age": ({"member": "role == 'head'", "value": "age"}, pl.col("years").filter(role="head").first()),
    "head_work": ({"member": "role == 'head'", "value": "work"}, pl.col("work").filter(role="head").first()),
}


@pytest.mark.parametrize("method", ["assemble", "reweight", "recombine"])
@pytest.mark.parametrize("name", DEFINITIONS)
def test_a_table_by_the_members_is_fitted_through_them(people, name, method):
    definition, recount = DEFINITIONS[name]
    people = people.filter(pl.col("zone").is_in(["z0", "z1"])).with_columns(
        years=pl.col("age").str.extract(r"(\d+)").cast(int) + 10
    )
    # Unlike chance: in every other household all adults work, and in the rest none.
    people = people.with_columns(
        work=pl.when(ADULT & (pl.col("household_id") // 24 % 2 == 0)).then(pl.lit("employed")).otherwise(pl.lit("none"))
    )
    homes = people.group_by("household_id", "zone").agg(recount.alias(name))
    bands = {"workers": lambda n: "2+" if n > 1 else str(n), "head_age": lambda n: "18-39" if n < 40 else "40+"}
    homes = homes.with_columns(pl.Series(name, [bands.get(name, str)(value) for value in homes[name]]))
    tables = basics(
        people, tabulated(people, "persons", "zone", "age", "work"), tabulated(homes, "households", "zone", name)
    )
    sampled = people.filter(pl.col("household_id") % 5 < 2)
    sample = {
        "households": sampled.select("household_id").unique(),
        "persons": sampled.select("household_id", "role", "sex", "work", age="years"),
    }
    sections = {"households": ORDINARY} if method == "assemble" else {"sample": sample}
    result = made(*tables, attributes={name: definition}, settings={"method": method}, **sections)
    members = result.persons.with_columns(years="age").group_by("household_id").agg(recount.alias("recounted"))
    both = result.households.join(members, on="household_id")
    assert both[name].to_list() == both["recounted"].to_list()
    assert (
        misses(result, f"households zone {name}") <= 0.01 * len(homes)
        and result.record["summary"]["relative_error"] < 0.01
    )


def test_a_count_of_one_of_two_partners_keeps_the_couples_mixed():
    homes = {"types": [{"members": {"spouse": 2}}], "couples": {"roles": ["spouse"], "same_sex_share": 0}}
    result = made(
        table("persons", "age sex", ("40-64", "F", 120), ("65-89", "F", 80), ("40-64", "M", 60), ("65-89", "M", 140)),
        table("households", "seniors", ("0", 60), ("1", 60), ("2", 80)),
        attributes={"seniors": {"count": "age >= 65"}},
        households=homes,
    )
    assert (
        error(result) == 0 and (result.persons.group_by("household_id").agg(pl.col("sex").n_unique())["sex"] == 2).all()
    )


@pytest.mark.parametrize(
    ("name", "labels", "remedy"),
    [
        ("composition", ("One-person household", "Couple with children"), "households.types"),
        ("age_of_head", ("18-64", "65+"), "'member'"),
    ],
)
def test_labels_that_describe_the_members_but_are_tied_to_none_are_warned_of(name, labels, remedy):
    problem = popsmith.define(
        tables=[table("households", name, *((label, 20) for label in labels))], households=ORDINARY
    )
    (warning,) = popsmith.synthesize(problem).record["warnings"]
    assert name in warning and remedy in warning and warning in popsmith.diagnose(problem).adjustments


@pytest.mark.parametrize(
    ("sections", "said"),
    [
        (
            {"households": {"housemates": [{"attribute": "wed", "between": "partners", "share": 0.9}]}},
            "households.couples",
        ),
        ({"households": {"housemates": [{"attribute": "wde", "share": 0.9}]}}, "Did you mean 'wed'"),
        ({"households": {"housemates": [{"attribute": "wed", "share": 0.9, "closeness": 0.5}]}}, "give one of"),
        ({"households": {"housemates": [{"attribute": "wed", "always": ["maried"]}]}}, "Did you mean 'married'"),
        ({"attributes": {"n": {"count": "wde == 'married'"}}}, "Did you mean 'wed'"),
        ({"attributes": {"n": {"member": "wed == 'married'"}}}, "'member' with 'value'"),
    ],
)
def test_a_faulty_tie_is_refused_with_its_remedy(sections, said):
    assert said in refusal(popsmith.define, tables=[table("persons", "wed", ("married", 4), ("single", 6))], **sections)


@pytest.mark.parametrize(("keys", "share"), [({}, 0.85), ({"women": {"head": 0.6}}, 0.6)])
def test_lone_parents_are_women_as_the_preset_or_the_project_says(people, keys, share):
    result = made(*basics(people), households=ORDINARY | keys)
    heads = result.persons.filter(role="head").join(
        result.households.filter(household_type="lone parent"), on="household_id"
    )
    assert (heads["sex"] == "F").mean() == pytest.approx(share, abs=0.1 if keys else 0.04)
