"""`partner_id`, `mother_id` and `father_id`."""

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import cli, frame, made, table

import popsmith
from popsmith.model.country import KIN_LABELS
from popsmith.stages.kinship.links import with_kin_links

LINKS = ["partner_id", "mother_id", "father_id"]


def assert_possible(persons):
    def beside(link):
        pairs = persons.join(persons, left_on=link, right_on="person_id", suffix="_2")
        assert len(pairs) == persons[link].count() and (pairs["household_id"] == pairs["household_id_2"]).all()
        return pairs.with_columns(gap=pl.col("age_2") - pl.col("age"))

    partners, mothers, fathers = map(beside, LINKS)
    assert (partners["partner_id_2"] == partners["person_id"]).all()
    assert (partners["partner_id"] != partners["person_id"]).all()
    assert (mothers["sex_2"] == "F").all() and mothers["gap"].is_between(15, 55).all()
    assert (fathers["sex_2"] == "M").all() and fathers["gap"].is_between(15, 80).all()


@pytest.mark.parametrize("column", ["RELSHIPP", "RELP"])
def test_links_follow_the_pums_codes(column):
    members = [
        (20, 0, 60, 1),
        (21, 1, 58, 2),
        (25, 2, 33, 1),
        (32, 9, 30, 2),
        (25, 2, 24, 2),
        (30, 7, 3, 1),
        (31, 8, 85, 2),
        (34, 12, 40, 1),
    ]
    sample = frame("RELSHIPP RELP AGEP SEX", *members)[[column, "AGEP", "SEX"]].with_columns(household_id=1)
    result = made(table("households", "size", (8, 2)), sample={"persons": sample})
    age_of = dict(result.persons["person_id", "AGEP"].rows())
    found = {(age, *map(age_of.get, links)) for age, *links in result.persons["AGEP", *LINKS].rows()}
    with_relatives = {
        (60, 58, None, None),
        (58, 60, 85, None),
        (33, 30, 58, 60),
        (30, 33, None, None),
        (24, None, 58, 60),
    }
    assert found == with_relatives | {(3, None, 30, 33), (85, None, None, None), (40, None, None, None)}
    assert_possible(result.persons.with_columns(age="AGEP", sex=pl.col("SEX").replace_strict({1: "M", 2: "F"})))


def test_a_samples_own_links_are_not_taken_for_the_populations():
    sample = frame("household_id age partner_id", (1, 30, 72), (1, 31, 71))
    persons = made(table("households", "size", (2, 2)), sample={"persons": sample}).persons
    assert "partner_id" not in persons and persons["sample_partner_id"].to_list() == [72, 71] * 2


@pytest.mark.parametrize("flags", [[], ["--partitioned", "--format", "parquet"]])
def test_links_hold_across_batches(flags, tmp_path):
    rows = [(z, age, sex, 2500) for z in "abcd" for age in ("0-17", "18-49", "50+") for sex in "FM"]
    frame("zone age sex count", *rows).write_csv(tmp_path / "ages.csv")
    text = 'format = 1\n[[tables]]\nfile = "ages.csv"\ncounts = "persons"\n[households]\ncountry = "IND"\n'
    (tmp_path / "project.toml").write_text(text)
    cli("run", tmp_path / "project.toml", "--out", tmp_path / "out", *flags)
    if flags:
        assert len(parts := sorted((tmp_path / "out" / "persons.parquet").glob("*.parquet"))) > 1
    persons = pl.read_parquet(parts) if flags else pl.read_csv(tmp_path / "out" / "persons.csv")
    assert_possible(persons)
    assert persons.filter(role="partner")["partner_id"].null_count() == 0
    assert persons.filter(role="child").select(pl.coalesce("mother_id", "father_id")).to_series().null_count() == 0


def test_the_presets_roles_give_links():
    rows = [(age, sex, 100) for age in ("0-17", "18-49", "50+") for sex in "FM"]
    persons = made(table("persons", "age sex", *rows), households={"preset": "ordinary"}).persons
    assert_possible(persons)
    children = persons.filter(role="child")
    assert len(children) > 150 and (children["mother_id"].is_not_null() | children["father_id"].is_not_null()).all()
    assert persons["partner_id"].count() == 2 * len(persons.filter(role="partner")) > 0


@pytest.fixture(scope="module")
def rules():
    return popsmith.define(
        tables=[table("persons", "age sex", (1, "F", 1), (2, "M", 1))], households={"country": "SEN"}
    ).rules


MEMBERS = st.tuples(
    st.sampled_from([None, 5, 900]), st.sampled_from(KIN_LABELS), st.integers(0, 99), st.sampled_from("FM")
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(MEMBERS, max_size=30))
def test_any_members_with_any_ids_get_only_possible_links(rules, members):
    schema = {"household_id": pl.Int64, "relation_to_head": pl.String, "age": pl.Int64, "sex": pl.String}
    persons = pl.DataFrame(members, schema, orient="row").with_columns(
        person_id=pl.format("p{}", pl.int_range(pl.len()) * 7)
    )
    assert_possible(with_kin_links(rules, persons))
