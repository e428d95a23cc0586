"""`update` follows zones that were split, merged or renamed, and never counts their people twice."""

import json

import polars as pl
import pytest
from support import counted, frame, refusal, table

import popsmith

OLD, SPLIT = {"A": 50, "B": 60}, {"A": 50, "B1": 15, "B2": 45}


def problem(couples, level="zone", **sections):
    tables = [
        table("households", f"{level} size", *((zone, "2", count) for zone, count in couples.items())),
        table("persons", f"{level} age", *((zone, "20-59", 2 * count) for zone, count in couples.items())),
    ]
    return popsmith.define(tables=tables, geography={"levels": [level]}, households={"preset": "ordinary"}, **sections)


@pytest.fixture(scope="module")
def old():
    return popsmith.synthesize(problem(OLD))


@pytest.mark.parametrize("couples", [SPLIT, {"A": 50, "C": 60}])
def test_a_split_or_renamed_zone_is_refused_without_a_file(old, couples):
    message = refusal(popsmith.update, problem(couples), old)
    assert "'B'" in message and "counted twice" in message and "update.boundaries" in message


def test_a_zone_that_was_empty_is_not_taken_for_a_new_one():
    old = popsmith.synthesize(problem(OLD | {"C": 0}))
    new = popsmith.update(problem({"A": 50, "C": 5}), old)
    assert counted(new.households, "zone") == OLD | {"C": 5}


@pytest.mark.parametrize(
    ("couples", "boundaries"),
    [
        (SPLIT, {"file": frame("old new share", ("B", "B1", 0.25), ("B", "B2", 0.75)), "weight": "share"}),
        (SPLIT, {"file": frame("was is", ("B", "B1"), ("B", "B2")), "from": "was", "to": "is"}),
        ({"A": 110}, frame("old new", ("B", "A"))),
        ({"A": 60, "B": 50}, frame("old new", ("B", "A"), ("A", "B"))),
    ],
)
def test_households_follow_the_file_and_nobody_is_replaced(old, couples, boundaries):
    project = problem(couples, update={"boundaries": boundaries})
    new = popsmith.update(project, old)
    assert counted(new.households, "zone") == couples and new.changes.is_empty()
    assert counted(new.persons, "zone") == {zone: 2 * count for zone, count in couples.items()}
    assert popsmith.update(project, new).households.equals(new.households)


def test_the_new_level_may_have_another_name(old):
    boundaries = {"file": frame("zone taz", ("A", "1"), ("B", "2")), "from": "zone", "to": "taz"}
    new = popsmith.update(problem({"1": 50, "2": 70}, "taz", update={"boundaries": boundaries}), old)
    assert counted(new.households, "zone", "taz") == {("A", "1"): 50, ("B", "2"): 70}


def test_a_zone_that_leads_to_itself_stays_beside_a_new_one(old):
    new = popsmith.update(problem({"A": 50, "C": 5}, update={"boundaries": frame("old new", ("B", "B"))}), old)
    assert counted(new.households, "zone") == OLD | {"C": 5}


def test_households_follow_their_homes(tmp_path):
    def homes(name, **strips):
        features = [
            {"type": "Feature", "properties": {"zone": zone}}
            | {"geometry": {"type": "Polygon", "coordinates": [[[w, 0], [e, 0], [e, 1], [w, 1], [w, 0]]]}}
            for zone, (w, e) in strips.items()
        ]
        (tmp_path / name).write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return {"outlines": str(tmp_path / name)}

    old = popsmith.synthesize(problem(OLD, homes=homes("old.geojson", A=(0, 1), B=(1, 2))))
    west = old.households.filter(pl.col("x").is_between(1, 1.5))
    couples, boundaries = {"A": 50, "B1": len(west), "B2": 60 - len(west)}, frame("old new", ("B", "B1"), ("B", "B2"))
    outlines = homes("new.geojson", A=(0, 1), B1=(1, 1.5), B2=(1.5, 2))
    new = popsmith.update(problem(couples, homes=outlines, update={"boundaries": boundaries}), old)
    assert new.households.filter(zone="B1").drop("zone").equals(west.drop("zone"))
    assert new.households.drop("zone").equals(old.households.drop("zone"))


@pytest.mark.parametrize(
    ("boundaries", "words"),
    [
        (frame("was new", ("B", "B1")), "update.boundaries.from"),
        (frame("old new", ("B1", "B"), ("B2", "B")), "exchange"),
        (frame("old new", ("X", "B1")), "its old zones are like"),
        ({"file": frame("old new share", ("B", "B1", -1.0)), "weight": "share"}, "negative"),
        ({"file": frame("old new", ("B", "B1")), "form": "old"}, "'from'"),
    ],
)
def test_a_faulty_file_is_refused(old, boundaries, words):
    assert words in refusal(lambda: popsmith.update(problem(SPLIT, update={"boundaries": boundaries}), old))
