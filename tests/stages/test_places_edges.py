"""Places in unusual projects, and in updates whose section has changed."""

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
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


def test_a_row_of_totals_is_no_place():
    clubs = frame("id x y seats", ("1", WEST, SOUTH, 4), ("2", WEST, SOUTH, 5), ("Total", 2 * WEST, 2 * SOUTH, 9))
    result = placed(club=LISTED | {"file": clubs})
    assert result.persons["club_id"].count() == 9 and "'Total' was taken for a row of totals" in said(result)


def with_jobs(a, b, **keys):
    return {"sizes": 3, "nearest": True, "jobs": frame("zone jobs", ("a", a), ("b", b))} | keys


def by_zone(result, column):
    return dict(result.places["club"].group_by("zone").agg(pl.col(column).sum()).sort("zone").rows())


def moved(old, new):
    return (old.persons["club_id"].cast(pl.String) != new.persons["club_id"].cast(pl.String)).sum()


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 16), st.integers(0, 6))
def test_an_update_follows_jobs_that_fell_and_moves_only_those_who_must(jobs, spare):
    old, now = placed(club=with_jobs(12, 12)), problem(club=with_jobs(jobs, 16 - jobs + spare))
    assert by_zone(old, "persons") == {"a": 8, "b": 8}
    must_move = max(8 - jobs, jobs - spare - 8, 0)
    assert (f"{must_move} person" in said(popsmith.evaluate(now, old))) == bool(must_move)
    new = popsmith.update(now, old)
    assert by_zone(new, "capacity") == {"a": jobs, "b": 16 - jobs + spare}
    assert new.persons["club_id"].count() == 16 and moved(old, new) == must_move
    assert ("too few jobs" in said(new)) == bool(must_move) and "too few jobs" not in said(popsmith.evaluate(now, new))
    assert new.places["club"].select((pl.col("persons") <= pl.col("capacity")).all()).item()
    again = popsmith.update(now, new)
    assert again.persons.equals(new.persons) and again.places["club"].equals(new.places["club"])


def test_a_fraction_of_a_job_moves_nobody(tmp_path):
    club = with_jobs(7.6, 8.4)
    old = stored(tmp_path, club=club)
    assert "too few jobs" not in said(popsmith.update(problem(club=with_jobs(7.4, 8.6)), old))


def test_added_households_cannot_take_the_jobs_of_the_old():
    old = placed(club=with_jobs(12, 12))
    new = popsmith.update(problem(club=with_jobs(2, 24)), old, add=True)
    assert by_zone(new, "capacity") == by_zone(new, "persons") == {"a": 8, "b": 24}


@pytest.mark.parametrize(
    ("key", "before", "after"),
    [
        ("flows", {"file": CLUBS, "flows": FLOWS}, {"file": CLUBS, "flows": frame("from to n", ("a", "a", 1))}),
        ("mean_km", {"file": CLUBS, "mean_km": 0.1}, {"file": CLUBS, "mean_km": 2}),
        ("sizes", GENERATED, GENERATED | {"sizes": 2}),
        ("jobs", with_jobs(0, 16), with_jobs(16, 16)),
        ("file", LISTED | {"file": CLUBS[:1]}, LISTED),
    ],
)
def test_an_update_says_who_ignores_a_changed_key_unless_everyone_chooses_again(key, before, after, tmp_path):
    old = stored(tmp_path, club=before)
    assert "kept their place" not in said(popsmith.update(problem(club=before), old))
    assert f"kept their place, although '{key}' of places.club" in said(popsmith.update(problem(club=after), old))
    again = problem(club=after | {"reassign": True})
    new, fresh = popsmith.update(again, old), placed(club=after)
    assert "kept their place" not in said(new) and "reassign does not keep" in said(new)
    assert new.places["club"].rows() == fresh.places["club"].rows()
    assert new.persons["club_km"].to_list() == fresh.persons["club_km"].to_list()
    assert "had a place" not in said(popsmith.evaluate(again, new))
    assert "reassign would move" in refusal(popsmith.update, again, old, add=True)


def test_a_missed_distance_is_put_down_to_those_who_kept_their_place():
    old, far = placed(club={"file": CLUBS, "mean_km": 0.05}), {"file": CLUBS, "mean_km": 2}
    (warning,) = popsmith.update(problem(club=far), old).record["warnings"]
    assert "mean_km asks for 2." in warning and "while those who stayed keep theirs" in warning
    assert popsmith.update(problem(club=far | {"reassign": True}), old).record["warnings"] == []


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
