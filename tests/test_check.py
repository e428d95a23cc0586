import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import cli, counted, table, write_files

import popsmith

COUPLES = {"types": [{"attributes": {"type": "couple"}, "members": {"married": 2}}]}


def test_a_shortage_is_put_in_plain_words_and_sets_the_floor():
    tables = [
        table("households", "zone type", ("small", "couple", 66), ("large", "couple", 50), name="families"),
        table("persons", "zone role", ("small", "married", 131), ("large", "married", 80), name="people"),
    ]
    found = popsmith.diagnose(popsmith.define(tables=tables, households=COUPLES))
    assert found.contradictions == [
        "zone large: 50 households in families need at least 100 persons; people has 80",
        "zone small: 66 households in families need at least 132 persons; people has 131",
    ]
    assert dict(found.floor.rows()) == {"large": 10, "small": 0.5}


def test_one_household_is_spoken_of_in_the_singular():
    tables = [
        table("households", "type", ("couple", 1), name="families"),
        table("persons", "role", ("married", 5), name="people"),
    ]
    (sentence,) = popsmith.diagnose(popsmith.define(tables=tables, households=COUPLES)).contradictions
    assert sentence.endswith("1 household in families has room for at most 2 persons; people has 5")


@pytest.mark.parametrize("method", ["assemble", "reweight"])
def test_consistent_tables_have_no_contradiction_and_no_floor(village, method):
    found = popsmith.diagnose(popsmith.define(**village.sections() | {"settings": {"method": method}}))
    assert (found.contradiction_count, found.floor["floor"].sum()) == (
        0,
        pytest.approx(0, abs=1 + 5 * (method != "assemble")),
    )


@settings(max_examples=20)
@given(st.lists(st.integers(0, 40), min_size=6, max_size=6))
def test_no_population_is_below_the_floor(counts):
    tables = [
        table("households", "size", *zip(["1", "2", "3+"], counts[:3], strict=True)),
        table("persons", "age", *zip(["0-17", "18-64", "65+"], counts[3:], strict=True)),
    ]
    problem = popsmith.define(tables=tables, households={"preset": "ordinary"})
    totals = popsmith.synthesize(problem, floor=True).record["summary"]
    assert totals["absolute_error"] >= totals["floor"] - 1e-6


def test_init_drafts_a_project_that_runs_and_never_replaces_one(tmp_path):
    ages = {"0 to 14 years": 100, "15 to 39 years": 190, "40 to 64 years": 180, "65 years and over": 80}
    people = "".join(f"{z},{sex},{age},{n}\n" for z in "AB" for sex in ("Male", "Female") for age, n in ages.items())
    write_files(
        tmp_path,
        people__csv=f"Ward,Sex,Age group,Value\n{people}",
        homes__csv="Ward,1 person,2 persons,3 or more persons,Total\nA,140,160,180,480\nB,140,160,180,480\n",
    )
    cli("init", "people.csv", "homes.csv", cwd=tmp_path)
    draft = (tmp_path / "project.toml").read_text()
    result = popsmith.synthesize(popsmith.load(tmp_path))
    assert counted(result.households, "Ward") == {"A": 480, "B": 480}
    assert len(result.persons) == pytest.approx(2200, abs=10)
    assert result.persons.group_by("household_id").agg(pl.col("age").max())["age"].min() >= 18
    assert "already there" in cli("init", "people.csv", cwd=tmp_path, status=2).stderr
    assert (tmp_path / "project.toml").read_text() == draft
