import json
import shutil
from collections import Counter

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, cli, contents, frame, refusal, table, write_files

import popsmith

RELEASED = ROOT / "tests" / "released"
RUN, UPDATE = RELEASED / "0.2.0" / "run", RELEASED / "0.2.0" / "update"
HOUSEHOLDS = "household_id,taz,tenure\n1,01,own\n2,01,rent\n3,02,own\n"
PERSONS = "person_id,household_id,taz,age\n1,1,01,30\n2,1,01,4\n3,2,01,71\n4,3,02,45\n5,,02,88\n"


def cells(found, name, level="region", zone="all"):
    rows = found.counts.filter(table=name, level=level, zone=zone)
    return {cell: (old, new) for cell, old, new in rows["cell", "old", "new"].rows()}


def population(*households):
    """Each household is its id, its zone and its members' ages."""
    return (
        pl.DataFrame([row[:2] for row in households], {"household_id": pl.Int64, "zone": pl.String}, orient="row"),
        pl.DataFrame(
            [(row[0], age) for row in households for age in row[2]],
            {"household_id": pl.Int64, "age": pl.Int64},
            orient="row",
        ),
    )


def one_each(zones):
    return population(*((number, zone, [40]) for number, zone in enumerate(zones)))


def folder(path, households=HOUSEHOLDS, persons=PERSONS):
    return write_files(path, households__csv=households, persons__csv=persons)


def squares(*codes, key="code"):
    features = [
        {
            "properties": {key: code},
            "geometry": {"type": "Polygon", "coordinates": [[[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]]]},
        }
        for x, code in enumerate(codes)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def test_the_command_compares_a_released_run_with_its_update(tmp_path):
    done = cli("diff", RUN, UPDATE, "--out", tmp_path / "out")
    written = pl.read_csv(tmp_path / "out" / "diff.csv", schema_overrides={"zone": pl.String})
    assert written.columns == ["table", "level", "zone", "cell", "old", "new"]
    assert {
        ("households", "region", "all", "all", 8, 16),
        ("persons", "district", "South", "all", 10, 20),
        ("households_turnover", "ward", "01", "stayed", 4, 4),
        ("households_turnover", "ward", "01", "came", 0, 4),
        ("persons_by_age", "region", "all", "age=0-17", 5, 10),
    } <= set(written.rows())
    assert not written["table"].str.contains("_id|_x$|_ward").any()
    assert "update of the other" in done.stdout
    assert "in each square" in (tmp_path / "out" / "report.html").read_text("utf-8")
    popsmith.diff(RUN, UPDATE, tmp_path / "again")
    assert contents(tmp_path / "again") == contents(tmp_path / "out")


def test_the_first_releases_folders_and_replicates_have_their_levels():
    found = popsmith.diff(RELEASED / "format-1" / "csv", RELEASED / "format-1" / "parquet")
    assert cells(found, "persons", "ward", "=2") == {"all": (5, 5)}
    assert cells(found, "households", "district", "D") == {"all": (8, 8)}
    assert {old for old, _ in cells(found, "households_by_weight").values()} == {None}
    assert "'weight'" in found.record["adjustments"][0]
    replicates = popsmith.diff(RUN / "replicates" / "2", RUN / "replicates" / "2")
    assert cells(replicates, "persons", "district", "North") == {"all": (8, 8)}


def test_an_equal_id_is_not_enough_to_have_stayed():
    base = [(1, "a", [30, 4]), (2, "a", [50]), (3, "b", [70]), (4, "b", [20]), (5, "b", [21]), (6, "b", [22])]
    other = [(1, "a", [4, 30]), (2, "a", [51]), (3, "a", [70]), *base[3:], (900, "b", [1, 2])]
    found = popsmith.diff(population(*base), population(*other))
    assert cells(found, "households_turnover") == {"stayed": (4, 4), "left": (2, 0), "came": (0, 3)}
    assert cells(found, "persons_turnover", "zone", "a") == {"stayed": (2, 2), "left": (1, 0), "came": (0, 2)}
    assert "2 ids that they use for different households" in found.record["matched"]


def test_households_that_exchange_members_are_not_alike():
    old, new = population((1, "a", [30, 4]), (2, "a", [60, 9])), population((1, "a", [30, 9]), (2, "a", [60, 4]))
    assert cells(popsmith.diff(old, new), "households_turnover") == {"unmatched": (2, 2)}
    households, persons = population(*((age, "a", [age, age + 1]) for age in range(90)))
    old, new = ((households, persons.with_columns(sex=pl.Series(list(sexes * 90)))) for sexes in ("FM", "MF"))
    assert cells(popsmith.diff(old, new), "households_turnover") == {"unmatched": (90, 90)}


def test_those_who_stay_in_an_update_are_known_by_id_whatever_else_changed(tmp_path):
    new = shutil.copytree(UPDATE, tmp_path / "new")
    pl.read_parquet(UPDATE / "persons.parquet").with_columns(pl.col("age") + 1).write_parquet(new / "persons.parquet")
    found = popsmith.diff(RUN, new)
    assert found.record["summary"]["households"] == {"old": 8, "new": 16, "stayed": 8, "left": 0, "came": 8}
    assert "For 8 ids" in found.record["matched"]


HOUSEHOLD = st.tuples(st.sampled_from("ab"), st.lists(st.sampled_from([5, 40]), max_size=2))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(HOUSEHOLD, max_size=8), st.lists(HOUSEHOLD, max_size=8))
def test_unrelated_populations_agree_with_a_plain_recount(old, new):
    old, new = ([("a", [5]), ("b", [40]), *rows] for rows in (old, new))
    found = popsmith.diff(
        *(population(*((at, *row) for at, row in enumerate(rows, first))) for rows, first in ((old, 0), (new, 100)))
    )
    kinds = [Counter((zone, *sorted(ages)) for zone, ages in rows) for rows in (old, new)]
    assert found.record["summary"]["households"]["matched"] == (kinds[0] & kinds[1]).total()
    for zone in "ab":
        ages = [Counter(age for at, members in rows if at == zone for age in members) for rows in (old, new)]
        expected = {f"age={age}": (ages[0][age], ages[1][age]) for age in ages[0] | ages[1]}
        assert cells(found, "persons_by_age", "zone", zone) == expected


def test_another_tools_spelling_types_and_order_change_nothing(tmp_path):
    new = tmp_path / "new"
    (new / "synthetic_persons.parquet").mkdir(parents=True)
    frame("HHID TAZ Tenure", (3, 2, "own "), (1, 1, "own"), (2, 1, "rent")).write_parquet(new / "households.parquet")
    persons = frame(
        "person_id hh_id TAZ AGE", (2, 1.0, 1, 4.0), (4, 3.0, 2, 45.0), (1, 1.0, 1, 30.0), (3, 2.0, 1, 71.0)
    )
    persons.write_parquet(new / "synthetic_persons.parquet" / "0.parquet")
    persons[:1].with_columns(
        person_id=pl.lit(5, pl.Int64), hh_id=float("nan"), TAZ=pl.lit(2, pl.Int64), AGE=88.0
    ).write_parquet(new / "synthetic_persons.parquet" / "1.parquet")
    found = popsmith.diff(folder(tmp_path / "old", "Households\n\n" + HOUSEHOLDS.replace(",", ";")), new)
    assert found.counts["old"].equals(found.counts["new"])
    assert cells(found, "persons_turnover", "taz", "02") == {"stayed": (2, 2)}
    assert cells(found, "persons_by_in_household") == {"in_household=false": (1, 1), "in_household=true": (4, 4)}
    assert cells(found, "households_by_size") == {"size=1": (2, 2), "size=2": (1, 1)}
    assert "taken to be in 'taz'" in found.record["adjustments"][-1]


def test_a_level_that_one_population_lacks_follows_from_the_zones(tmp_path):
    new = folder(tmp_path, "household_id,ward\n1,1\n2,2\n", "household_id,ward\n1,1\n2,2\n,2\n")
    assert cells(popsmith.diff(RUN, new), "persons", "district", "South") == {"all": (10, 2)}


def test_numbers_are_put_in_round_bands_or_in_those_of_the_other_population():
    people = pl.DataFrame({"household_id": range(1000), "zone": "a", "serial": range(1000)}).with_columns(
        age=pl.col("serial") % 100, share=pl.col("serial") / 1000, name=pl.format("n{}", "serial")
    )
    found = popsmith.diff([people], [people])
    assert cells(found, "households_by_age")["age=5-9"] == (50, 50)
    assert cells(found, "households_by_share")["share=0.15 to <0.2"] == (50, 50)
    assert ["'serial'" in found.record["adjustments"][0], "'name'" in found.record["adjustments"][1]] == [True, True]
    banded = people.with_columns(age=pl.when(pl.col("age") < 18).then(pl.lit("0-17")).otherwise(pl.lit("18+")))
    found = popsmith.diff([people], [banded])
    assert cells(found, "households_by_age") == {"age=0-17": (180, 180), "age=18+": (820, 820)}
    assert cells(found, "households_turnover") == {"stayed": (1000, 1000)}


@pytest.mark.parametrize("values", [("F", "female"), ("1200", "high"), (None, "F")])
def test_a_column_that_is_coded_differently_gets_a_warning_and_does_not_hide_who_stayed(values):
    found = popsmith.diff(*([frame("household_id zone trait", (1, "a", value))] for value in values))
    assert "code 'trait' differently" in found.record["warnings"][0]
    assert cells(found, "households_turnover") == {"stayed": (1, 1)}


def test_a_spreadsheets_numbers_accents_and_blank_lines_change_nothing(tmp_path):
    old = write_files(tmp_path / "old", households__csv="household_id,zone,rent,t\n1,01,1200.5,lou\xe9\n \n2,02,7,a\n")
    new = write_files(tmp_path / "new", households__csv="household_id;zone;rent;t\n1;01;1200,5;loue\u0301\n2;02;7;a\n")
    found = popsmith.diff(old, new)
    assert found.counts["old"].equals(found.counts["new"]) and cells(found, "households", "zone", "01")


@pytest.fixture(scope="module")
def made():
    def make(seed=0, geography=None, **counts):
        tables = [
            table("households", "zone size", *((zone, "1", count) for zone, count in counts.items())),
            table("persons", "zone age", *((zone, "20-79", count) for zone, count in counts.items())),
        ]
        problem = popsmith.define(tables=tables, geography={"levels": ["zone"]} | (geography or {}))
        return popsmith.synthesize(problem, seed, workers=1)

    return make


def test_separate_runs_are_only_matched_and_a_zone_may_be_empty_in_either(made):
    found = popsmith.diff(made(a=30, b=0, c=5, d=0), made(1, a=30, b=7, c=0, d=0))
    totals = found.counts.filter(table="households", level="zone")["zone", "old", "new"].rows()
    assert totals == [("a", 30, 30), ("b", 0, 7), ("c", 5, 0), ("d", 0, 0)]
    assert set(cells(found, "households_turnover")) == {"matched", "unmatched"}
    assert found.record["warnings"] == [] and "nobody can be said to have stayed" in found.record["matched"]


def test_different_zones_are_refused(made):
    message = refusal(popsmith.diff, made(a=3, b=3), made(a=3, b=2, b2=1))
    assert "zones are not the same: new has 1 zone that old lacks ('b2')" in message
    assert "by 'ward'" in refusal(popsmith.diff, RUN, made(a=3))
    assert "('c'), and new has 1 zone" in refusal(popsmith.diff, one_each("abc"), one_each("abd"))
    assert "taken to be empty" in popsmith.diff(one_each("abc"), one_each("ab")).record["warnings"][0]


@pytest.mark.parametrize(
    ("households", "persons", "words"),
    [
        (HOUSEHOLDS + "3,01,own\n", PERSONS, "id of record 4 is blank or repeated"),
        (HOUSEHOLDS + "4,,own\n", PERSONS, "record 4 has no taz"),
        (HOUSEHOLDS, PERSONS + "6,9,01,3\n", "households '9' have members but no row"),
        (HOUSEHOLDS.replace("household_id", "number"), PERSONS, "no column 'household_id'"),
        (HOUSEHOLDS.replace("taz", "area"), PERSONS, "Name it with --zone"),
    ],
)
def test_faulty_files_are_refused(tmp_path, households, persons, words):
    old, new = folder(tmp_path / "old"), folder(tmp_path / "new", households, persons)
    assert words in refusal(popsmith.diff, old, new, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_no_file_is_overwritten_but_an_earlier_diffs(tmp_path):
    old, run = folder(tmp_path / "old"), shutil.copytree(RUN, tmp_path / "run")
    mine = write_files(tmp_path / "mine", diff__csv="mine")
    before = contents(tmp_path)
    for out, words in ((old, "never altered"), (run, "would be lost"), (mine, "no popsmith run wrote")):
        assert words in refusal(popsmith.diff, old, old, out)
    assert contents(tmp_path) == before
    popsmith.diff(old, old, tmp_path / "out")
    assert "--geojson FILE" in (tmp_path / "out" / "report.html").read_text("utf-8")
    popsmith.diff(RUN, RUN, tmp_path / "out")
    assert "ward" in (tmp_path / "out" / "diff.csv").read_text()


def test_the_map_has_the_projects_outlines_while_they_are_unchanged(made, tmp_path, monkeypatch):
    def page(old, new):
        popsmith.diff(old, new, "out")
        return (tmp_path / "out" / "report.html").read_text("utf-8")

    monkeypatch.chdir(write_files(tmp_path, zones__geojson=squares("a", "b", key="zone")))
    old, new = (made(geography={"geojson": "zones.geojson"}, a=3, b=count) for count in (2, 6))
    assert "<title>b: 2 to 6</title>" in page(old, new)
    old.write("old", report=False)
    new.write("new", report=False)
    assert "<title>b: 2 to 6</title>" in page("old", "new")
    write_files(tmp_path, zones__geojson=squares("b", "a", key="zone"))
    assert "--geojson FILE" in page("old", "new")


def test_users_text_stays_text_and_given_outlines_are_drawn(tmp_path):
    zones = ["<script>", "=1+1"]
    old = pl.DataFrame({"household_id": [1, 2], "^z$": zones, "*": ["<img>", "b"]})
    new = pl.DataFrame({"household_id": [1, 2, 3], "^z$": [*zones, "=1+1"], "*": ["<img>", "b", "<img>"]})
    write_files(tmp_path, right__geojson=squares(*zones), wrong__geojson=squares("x", "y"))
    popsmith.diff([old], [new], tmp_path / "out", zone="^z$", geojson=tmp_path / "right.geojson")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "<title>=1+1: 1 to 2</title>" in page and "<script" not in page and "<img" not in page
    assert "households_by_*,^z$,'=1+1,*=<img>,0,1" in (tmp_path / "out" / "diff.csv").read_text()
    message = refusal(popsmith.diff, [old], [new], tmp_path / "out", zone="^z$", geojson=tmp_path / "wrong.geojson")
    assert "Call the one that has them '^z$'" in message
