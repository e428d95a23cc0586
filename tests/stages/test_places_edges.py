"""Places in unusual projects, and in updates whose section has changed."""

import polars as pl
import pytest
from support import frame, refusal, table

import popsmith

WEST, SOUTH = 500_000, 200_000
CLUBS = frame("zone x y seats", ("a", WEST + 9, SOUTH, 30), ("b", WEST + 2009, SOUTH, 30))
LISTED = {"file": CLUBS, "capacity": "seats", "nearest": True}
GENERATED = {"sizes": 5, "nearest": True}
FLOWS = frame("from to share", ("a", "b", 0.75), ("a", "abroad", 0.25))


def problem(count=8, residents=0, zones="ab", zones_with_homes=None, update=None, **places):
    tables = [
        table("households", "zone size", *((zone, "1", count) for zone in zones)),
        table("persons", "zone sex", *((zone, sex, count // 2 + residents) for zone in zones for sex in "FM")),
    ]
    types = [{"members": {"head": 1}}]
    if residents:
        rows = ((zone, sex, residents) for zone in zones for sex in "FM")
        tables.append(table("persons", "zone sex", *rows, where="not in_household", name="residents"))
        types.append({"members": {"resident": 1}, "private": False})
    homes = frame(
        "zone x y", *((zone, WEST + 2000 * at, SOUTH + 50) for at, zone in enumerate(zones_with_homes or zones))
    )
    return popsmith.define(
        tables=tables,
        households={"types": types},
        homes={"file": homes, "crs": "EPSG:27700"},
        places=places,
        update=update or {},
    )


def placed(**keys):
    return popsmith.synthesize(problem(**keys))


def stored(folder, **keys):
    placed(**keys).write(folder, report=False)
    return folder


def said(result):
    return " ".join([*result.record["warnings"], *result.record["adjustments"]])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"club": LISTED | {"capacity": "0"}}, "blank: 16 found none with room"),
        ({"club": LISTED | {"weight": "0"}}, "2 places whose weight is 0"),
        ({"club": LISTED, "zones_with_homes": "a"}, "blank: 8 have no home, building or outline"),
        ({"club": {"file": CLUBS, "flows": FLOWS}}, "0.25 are counted with a 'to' outside"),
        ({"club": {"file": CLUBS, "flows": FLOWS}}, "8 persons live in a zone with no flows"),
        ({"club": {"file": CLUBS, "mean_km": 0.1, "own_zone": 0}}, "no closer fit with this"),
    ],
)
def test_messages_give_the_true_cause(keys, message):
    assert message in said(placed(**keys))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sizes": 2.5}, "a whole number"),
        ({"sizes": {"shares": {"1+": 9, "10+": 1}}}, "the size 10 is in two bands"),
        ({"jobs": frame("zone jobs", ("a", 0.25), ("b", 0.75))}, "look like shares"),
    ],
)
def test_faulty_sizes_and_jobs_are_refused(keys, message):
    assert message in refusal(problem, club=GENERATED | keys)


@pytest.mark.parametrize(
    ("before", "after", "capacity"),
    [
        (LISTED, GENERATED, 5),
        (GENERATED, LISTED | {"file": CLUBS.with_columns(id=pl.Series([2, 1]))}, 30),
        (LISTED, LISTED | {"file": CLUBS.reverse()}, 30),
    ],
)
def test_an_old_id_is_not_taken_for_another_place(before, after, capacity, tmp_path):
    new = popsmith.update(problem(club=after), stored(tmp_path, club=before))
    assert "16 persons had a place that places.club does not list" in said(new) and "got no place" not in said(new)
    assert new.places["club"]["capacity"].max() == capacity and new.persons["club_id"].count() == 16
    assert new.places["club"].filter(pl.col("persons") > 0)["id"].sort().equals(new.persons["club_id"].unique().sort())
    assert capacity == 5 or new.persons["club_km"].max() < 0.1
    assert "had a place" not in said(popsmith.update(problem(club=after), new))
    assert "now stand for other places" in refusal(popsmith.update, problem(club=after), tmp_path, add=True)


def test_an_update_mends_groups_that_are_too_large_or_mixed(tmp_path):
    now = problem(club=LISTED | {"groups": {"size": 3, "by": "sex"}})
    old = stored(tmp_path, club=LISTED | {"groups": {"size": 8}})
    assert "10 persons had a group that places.club.groups does not allow" in said(popsmith.evaluate(now, old))
    groups = popsmith.update(now, old).persons.group_by("club_id", "club_group").agg(pl.len(), pl.n_unique("sex"))
    assert groups["len"].max() == 3 and groups["sex"].max() == 1 and not groups["club_group"].has_nulls()


def test_newcomers_do_not_copy_a_zone_or_group_that_the_section_no_longer_gives():
    old = placed(club={"file": CLUBS, "flows": FLOWS, "groups": {"size": 4}})
    persons = popsmith.update(problem(12, club=LISTED), old).persons
    assert persons["club_zone"].to_list() == [{1: "a", 2: "b"}[club] for club in persons["club_id"]]
    assert persons.join(old.persons, on="person_id", how="anti")["club_group"].to_list() == [None] * 8


@pytest.mark.parametrize("kept", [("care", "club"), ("club",), ("care", "hostel")])
def test_residents_keep_their_home_when_another_kind_or_their_own_is_removed(kept, tmp_path):
    places = {
        "care": LISTED | {"who": "not in_household", "capacity": "1"},
        "hostel": {"who": "not in_household", "sizes": 2, "mean_km": 1},
        "club": LISTED,
    }
    old = placed(residents=2, **places)
    assert old.persons["x"].count() == 8 and "mean distance" not in said(old)
    old.write(tmp_path, report=False)
    new = popsmith.update(problem(residents=2, **{name: places[name] for name in kept}), tmp_path)
    columns = ("x", "care_id", "hostel_id", "club_km")
    assert new.persons[columns].cast(pl.Float64).equals(old.persons[columns].cast(pl.Float64))


def test_generated_places_follow_new_boundaries_without_outlines():
    old, boundaries = placed(club=GENERATED), {"file": frame("old new", ("a", "p"), ("b", "q"))}
    new = popsmith.update(problem(zones="pq", update={"boundaries": boundaries}, club=GENERATED), old)
    assert new.places["club"].equals(old.places["club"].with_columns(pl.col("zone").replace({"a": "p", "b": "q"})))
