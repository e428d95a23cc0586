"""`households.country`. Expected figures are the United Nations' own, from Household Size and Composition 2022."""

import pickle
import re

import numpy as np
import polars as pl
import pytest
from support import error, frame, made, refusal, table

import popsmith
from popsmith.run.synthesis import synthesis

YOUNG = {"0-4": 600, "5-14": 950, "15-24": 500, "25-34": 370, "35-44": 260, "45-54": 170, "55-64": 90, "65+": 90}
OLD = {"0-4": 140, "5-14": 300, "15-24": 300, "25-34": 400, "35-44": 480, "45-54": 450, "55-64": 360, "65+": 570}


def ages(counts, zones=("a",)):
    rows = [(zone, age, sex, count) for zone in zones for age, count in counts.items() for sex in "FM"]
    return table("persons", "zone age sex", *rows, name="ages")


def sizes(*counts, zone="a"):
    rows = zip([zone] * 6, ["1", "2", "3", "4", "5", "6+"], counts, strict=True)
    return table("households", "zone size", *rows, name="sizes")


def share_of_female_heads(result):
    return (result.persons.filter(role="head")["sex"] == "F").mean()


@pytest.fixture(scope="module")
def niger():
    return made(ages(YOUNG), households={"country": "ner"})


def test_ages_alone_give_the_countrys_sizes_and_heads(niger):
    assert error(niger) <= 6 and niger.record["summary"]["households_breaking_a_rule"] == 0
    assert niger.households["size"].mean() == pytest.approx(5.92, abs=0.25)
    assert (niger.households["size"] >= 6).mean() == pytest.approx(0.48, abs=0.04)
    assert share_of_female_heads(niger) == pytest.approx(0.159, abs=0.03)


def test_households_are_extended_and_polygynous_only_where_that_is_common(niger):
    relations = niger.persons.group_by("household_id").agg("relation_to_head")["relation_to_head"].to_list()
    assert np.mean([{"grandchild", "child", "child-in-law"} <= set(each) for each in relations]) > 0.02
    assert np.mean(["grandchild" in each and "child" not in each for each in relations]) == pytest.approx(
        0.043, abs=0.02
    )
    assert np.mean(["co-wife" in each for each in relations]) > 0.08
    spain = made(ages(OLD), households={"country": "ESP"})
    assert "co-wife" not in spain.persons["relation_to_head"]
    assert spain.households["size"].mean() == pytest.approx(2.6, abs=0.15)


def test_the_report_has_the_matrix_and_the_indicators(niger, tmp_path):
    niger.write(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    row = f"Headed by a woman</td><td>{share_of_female_heads(niger):.1%}</td><td>15.9%</td><td>2012</td>"
    assert "Household contact matrix" in page and row in page and "Three generations" in page
    problem = popsmith.define(tables=[ages(YOUNG)], households={"country": "NER"})
    popsmith.evaluate(problem, tmp_path / "out").write(tmp_path / "again")
    assert row in (tmp_path / "again" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(("year", "women"), [(None, 0.5), (2009, 0.341), (2030, 0.5)])
def test_the_source_is_the_nearest_to_the_year(year, women):
    problem = popsmith.define(tables=[ages(OLD)], households={"country": "ARG", "year": year})
    assert problem.rules.country.indicators["female_head"] == pytest.approx(women, abs=0.002)


@pytest.mark.parametrize(("code", "region"), [("ESH", "Northern Africa"), ("ATA", "the world")])
def test_a_country_with_no_figures_takes_its_regions(code, region):
    problem = popsmith.define(tables=[ages(OLD)], households={"country": code})
    assert any(f"those of {region} are used" in note for note in problem.adjustments)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"country": "Niger"}, "Did you mean 'NER'"),
        ({"country": "ES"}, "'ESP'"),
        ({"year": 2010}, "Add households.country"),
    ],
)
def test_a_faulty_key_is_refused(keys, words):
    assert words in refusal(popsmith.define, tables=[ages(OLD)], households=keys)


def test_the_projects_own_keys_and_tables_prevail():
    keys = {
        "country": "NER",
        "women": {"head": 0.5},
        "max_size": 9,
        "ages": {"partner": "21+"},
        "couples": {"roles": ["head", "partner"], "age_gap": {"mean": 0, "sd": 2}},
        "types": [{"members": {"resident": 1}, "private": False}],
    }
    work = table("persons", "zone work", ("a", "yes", 2000), ("a", "no", 4060))
    result = made(ages(YOUNG), sizes(100, 150, 200, 250, 250, 300), work, households=keys)
    persons = result.persons
    assert error(result) <= 30 and result.households["size"].max() == 9
    assert share_of_female_heads(result) == pytest.approx(0.5, abs=0.07)
    assert persons.filter(role="partner")["age"].min() == 21
    couples = persons.filter(sex="M").join(persons, left_on="partner_id", right_on="person_id")
    assert abs((couples["age"] - couples["age_right"]).mean()) < 1
    assert persons.filter(~pl.col("in_household"))["role"].unique().to_list() == ["resident"]


def test_a_zone_that_no_family_fits_is_built_from_the_rules():
    barracks = frame("zone age sex count", ("b", "15-24", "M", 300), ("b", "25-34", "M", 350), ("b", "25-34", "F", 15))
    by_age, by_size = ages(YOUNG, "ac"), sizes(30, 80, 120, 150, 150, 490)
    by_age["file"] = pl.concat([by_age["file"], barracks])
    more = sizes(20, 20, 20, 25, 25, 50, zone="b"), sizes(30, 80, 120, 150, 150, 490, zone="c")
    by_size["file"] = pl.concat([by_size["file"], *(each["file"] for each in more)])
    result = made(by_age, by_size, households={"country": "NER"})
    assert error(result) <= 20 and result.record["summary"]["households_breaking_a_rule"] == 0
    assert any(note.startswith("1 zones fit their tables better") for note in result.record["adjustments"])
    assert result.persons["zone"].cast(pl.String).is_sorted()
    members = result.persons.group_by("household_id", "zone").len("size").sort("household_id")
    assert members.rows() == result.households["household_id", "zone", "size"].rows()


def test_own_types_take_the_countrys_gaps_and_sizes():
    types = [{"members": {"adult": 1}}, {"members": {"spouse": 2, "kid": "0+"}}, {"members": {"adult": 1, "kid": "1+"}}]
    keys = {"types": types, "couples": {"roles": ["spouse"]}, "ages": {"spouse": "15+", "adult": "15+"}}
    result = made(ages(YOUNG), households=keys | {"country": "NER"})
    couples = result.persons.filter(sex="M").join(result.persons, left_on="partner_id", right_on="person_id")
    assert (couples["age"] - couples["age_right"]).mean() > 5
    assert result.households["size"].mean() == pytest.approx(5.92, abs=0.4) and error(result) == 0


def test_tables_that_tie_members_to_another_attribute_are_still_met():
    rows = [("a", age, tenure, count) for age, count in YOUNG.items() for tenure in ("own", "rent")]
    keys = {"attributes": {"tenure": {"of": "households"}}, "households": {"country": "NER"}}
    result = made(table("persons", "zone age tenure", *rows), **keys)
    assert error(result) <= 6 and result.households["size"].mean() > 5
    assert any("with no relation_to_head" in note for note in result.record["adjustments"])


def test_a_pickled_method_makes_the_same_zone_by_itself():
    problem = popsmith.define(
        tables=[ages({k: v // 10 for k, v in YOUNG.items()}, "ab")], households={"country": "MLI"}
    )
    whole = popsmith.synthesize(problem, workers=2).persons.filter(zone="b")
    with synthesis(problem, ["b"], 1, None) as run:
        part = pickle.loads(pickle.dumps(run.maker))(run.batches[0]).frames["persons"]
    assert part["age", "sex", "relation_to_head"].rows() == whole["age", "sex", "relation_to_head"].rows()


def test_init_drafts_the_country_or_suggests_it(tmp_path):
    rows = ages(YOUNG, ["Agadez", "Diffa", "Dosso"])["file"].with_columns(country=pl.lit("Niger"))
    rows.write_csv(tmp_path / "ages.csv")
    plain = popsmith.draft_project(tmp_path / "ages.csv", tmp_path / "plain.toml")
    assert any("--country NER" in note for note in plain.notes) and plain.problem.rules.country is None
    draft = popsmith.draft_project(tmp_path / "ages.csv", tmp_path / "project.toml", country="NER")
    assert re.search(r'(?m)^country = "NER"', draft.path.read_text()) and not draft.doubts
    assert draft.problem.rules.country.name == "Niger" and not any("European" in note for note in draft.notes)
