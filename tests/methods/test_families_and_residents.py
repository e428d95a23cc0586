"""Labels that a family shares, labels that suit an age, and counts of members that need room in their households."""

import numpy as np
import polars as pl
import pytest
from support import error, made, misses, refusal, table, tabulated
from village import banded

import popsmith

PRESET = {"preset": "ordinary"}
FAMILY = pl.col("role") != "other"


@pytest.fixture(scope="module")
def persons(village):
    """A family is poor as a whole, and each unrelated housemate alone."""
    rng, rows = np.random.default_rng(0), village.persons.join(village.households, on="household_id")
    of_family = rng.random(len(village.households) + 1)[rows["household_id"].to_numpy()]
    luck = np.where(rows["role"] == "other", rng.random(len(rows)), of_family)
    return rows.with_columns(poverty=np.where(luck < 0.3, "below", "above"), years="age", age=banded(pl.col("age")))


def basic_tables(persons):
    homes = persons.filter(role="head")
    return [tabulated(homes, "households", "zone", "size"), tabulated(persons, "persons", "zone", "age", "sex")]


def sample_of(persons, *columns):
    return {"persons": persons.select("household_id", "role", "sex", *columns, age="years")}


@pytest.mark.parametrize(
    ("method", "sampled"), [("assemble", False), *((m, s) for m in ("reweight", "recombine") for s in (False, True))]
)
def test_a_family_shares_a_label_that_is_counted_by_persons_and_others_may_differ(persons, method, sampled):
    sections = {"households": {"housemates": [{"attribute": "poverty", "always": True, "who": "role != 'other'"}]}}
    if method == "assemble":
        sections["households"] |= PRESET
    else:
        sections["sample"] = sample_of(persons, *["poverty"] * sampled)
        sections["attributes"] = {"poverty": {"in_sample": sampled}}
    poverty = tabulated(persons, "persons", "zone", "poverty")
    result = made(*basic_tables(persons), poverty, settings={"method": method}, **sections)
    labels = result.persons.group_by("household_id").agg(
        family=pl.col("poverty").filter(FAMILY).n_unique(), everyone=pl.col("poverty").n_unique()
    )
    assert labels["family"].max() == 1 and labels["everyone"].max() == 2
    assert misses(result, "persons zone poverty") <= 4 and result.record["warnings"] == []


@pytest.mark.parametrize(("who", "message"), [("poverty == 'below'", "may not be known yet"), ("rol == 1", "'role'")])
def test_a_who_that_cannot_be_tested_is_refused(persons, who, message):
    households = PRESET | {"housemates": [{"attribute": "poverty", "always": True, "who": who}]}
    tables = [tabulated(persons, "persons", "zone", "age", "poverty")]
    said = refusal(popsmith.define, tables=tables, households=households)
    assert "housemates[1].who" in said and message in said


@pytest.mark.parametrize(("name", "key"), [("Religion", "closeness"), ("poverty_status", "always"), ("trace", None)])
def test_an_attribute_that_runs_in_households_gets_a_note_until_it_is_tied(name, key):
    tables = [table("persons", f"age {name}", ("30", "a", 5), ("31", "b", 5))]

    def notes(**keys):
        found = popsmith.define(tables=tables, households=PRESET | keys).adjustments
        return [note for note in found if "households.housemates" in note]

    assert [name in note and key in note for note in notes()] == [True] * bool(key)
    assert notes(housemates=[{"attribute": name, "closeness": 0.5}]) == []


PROFILES = {"care": {"shares": {"65-89": 1}}, "hall": {"shares": {"20-29": 1}}}


@pytest.mark.parametrize("method", ["assemble", "reweight", "recombine"])
def test_residents_are_of_an_age_for_their_institution(persons, method):
    """Nothing but the profiles says that one zone's residents are old and the other's young."""
    residents = pl.DataFrame(
        {"zone": ["z0"] * 30 + ["z1"] * 30, "kind": ["care"] * 30 + ["hall"] * 30, "sex": ["F", "M"] * 30}
    ).with_columns(years=np.append(np.arange(30) % 20 + 68, np.arange(30) % 9 + 20), household_id=np.arange(60) + 9000)
    everyone = pl.concat([persons, residents.with_columns(age=banded(pl.col("years")))], how="diagonal_relaxed")
    kinds = tabulated(residents, "persons", "zone", "kind", where="not in_household", absent="zero")
    kinds["file"] = pl.concat(
        [kinds["file"], kinds["file"].with_columns(zone=pl.Series(["z2", "z3"]), count=pl.col("count") * 0)]
    )
    sections = {"households": PRESET | {"types": [{"members": {"resident": 1}, "private": False}]}}
    if method != "assemble":
        homes = everyone.group_by("household_id").agg(outside=pl.col("kind").is_not_null().any().cast(int))
        sections = {"sample": sample_of(everyone) | {"households": homes, "outside": "outside == 1"}}
    attributes = {"kind": {"age_profiles": PROFILES, "in_sample": method == "assemble"}}
    result = made(*basic_tables(everyone), kinds, attributes=attributes, settings={"method": method}, **sections)
    people = result.persons
    assert (people["kind"].is_null() == people["in_household"]).all() and error(result) <= 4
    assert (people.filter(kind="care")["age"] >= 60).mean() >= 0.9
    assert people.filter(kind="hall")["age"].is_between(20, 39).mean() >= 0.9


def test_a_profile_for_an_unknown_label_is_refused():
    tables = [table("persons", "age kind", ("30", "care", 5), ("31", "halls", 5))]
    said = refusal(popsmith.define, tables=tables, attributes={"kind": {"age_profiles": PROFILES}})
    assert "attributes.kind.age_profiles" in said and "'halls'" in said


@pytest.mark.parametrize("method", ["assemble", "recombine"])
def test_households_have_room_for_their_workers(persons, method):
    """Everyone of 20 or more works, so the table is met only by households with just the right numbers of them."""
    rows = persons.with_columns(work=pl.when(pl.col("years") >= 20).then(pl.lit("yes")).otherwise(pl.lit("no")))
    homes = rows.group_by("household_id", "zone", "size").agg(workers=(pl.col("work") == "yes").sum().clip(0, 3))
    result = made(
        *basic_tables(rows),
        tabulated(homes, "households", "zone", "size", "workers", rename={"workers": {"3": "3+"}}),
        attributes={"workers": {"count": "work == 'yes'"}, "work": {"labels": ["no", "yes"]}},
        persons={"impossible": ["work == 'yes' and age < 20"]},
        settings={"method": method},
        **({"households": PRESET} if method == "assemble" else {"sample": sample_of(rows, "work")}),
    )
    assert error(result) <= 0.01 * len(homes) and not [name for name in result.households.columns if " " in name]
