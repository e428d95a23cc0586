"""Levels that do not nest with the zones."""

import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import cli, error, frame, made, refusal, table, tabulated

import popsmith

METHODS = ("assemble", "reweight", "recombine")
TOTALS = table("households", "taz", ("1", 100), ("2", 100), ("3", 100), exact=True)
SIZES = table(
    "households", "tract size", ("T1", 1, 60), ("T1", 2, 60), ("T1", 3, 40), ("T2", 1, 20), ("T2", 2, 40), ("T2", 3, 80)
)
SAMPLE = {"persons": frame("household_id age", *((h, 30 + p) for h in range(12) for p in range(h % 3 + 1)))}


def geography(share=0.6, **more):
    weights = frame("taz tract share", ("1", "T1", 1.0), ("2", "T1", share), ("2", "T2", 1 - share), ("3", "T2", 1.0))
    return {"levels": ["taz"], "crossing": {"tract": {"file": weights, "weight": "share"}} | more}


def by_method(method):
    return {"settings": {"method": method}} | ({} if method == "assemble" else {"sample": SAMPLE})


def counted(rows, *by):
    return {row[:-1]: row[-1] for row in rows.group_by(by).len().rows()}


PIECES = {("1", "T1"): 100, ("2", "T1"): 60, ("2", "T2"): 40, ("3", "T2"): 100}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("share", [0.6, 0.05])
def test_both_systems_are_met_whatever_the_weights_say(method, share):
    result = made(TOTALS, SIZES, geography=geography(share), **by_method(method))
    assert counted(result.households, "taz", "tract") == PIECES
    assert counted(result.households, "tract", "size") == {row[:2]: row[2] for row in SIZES["file"].rows()}


@pytest.mark.parametrize("by_size", [True, False])
def test_a_zones_persons_go_to_the_area_that_has_the_large_households(by_size):
    sizes = table("households", "taz size", ("2", 1, 60), ("2", 3, 40), name="sizes")
    of_tracts = table("households", "tract size", ("T1", 1, 60), ("T1", 3, 0), ("T2", 1, 0), ("T2", 3, 40))
    of_persons = [table("persons", f"taz {name}", ("2", "a", 90), ("2", "b", 90)) for name in ("diet", "hand", "eyes")]
    weights = frame("taz tract share", ("2", "T1", 0.6), ("2", "T2", 0.4))
    result = made(
        sizes if by_size else table("households", "taz", ("2", 100)),
        of_tracts,
        *of_persons,
        geography={"levels": ["taz"], "crossing": {"tract": {"file": weights, "weight": "share"}}},
    )
    assert counted(result.households, "tract", "size") == {("T1", 1): 60, ("T2", 3): 40}
    assert result.record["summary"]["absolute_error"] == 0


def test_without_a_table_the_weights_decide_in_any_method():
    sizes = table("households", "taz size", *((taz, 1, 100) for taz in "123"))
    result = made(sizes, geography=geography(), sample=SAMPLE, settings={"method": "ipu"})
    assert counted(result.households, "taz", "tract") == PIECES


def test_a_scaled_table_takes_its_totals_through_the_weights():
    fit = made(TOTALS, SIZES | {"scaled": True}, geography=geography(0.2)).fit.filter(level="tract")
    assert dict(fit.group_by("zone").agg(pl.col("target").sum()).rows()) == pytest.approx({"T1": 120, "T2": 180})


def invented(seed, zones=9):
    """Households in zones, tracts and towns that all cross, and weights that only say which overlap."""
    rng = np.random.default_rng(seed)
    position = rng.random(60 * zones) * zones
    households = pl.DataFrame(
        {
            "taz": position.astype(int).astype(str),
            "tract": (position / 2.3).astype(int).astype(str),
            "town": (position / 3.7).astype(int).astype(str),
            "size": rng.integers(1, 4, len(position)),
            "tenure": np.where(rng.random(len(position)) < position / zones, "owner", "renter"),
        }
    )
    overlaps = households.select("taz", "tract", "town", share=1.0).unique()
    crossing = {
        "tract": {"file": overlaps.drop("town"), "weight": "share"},
        "town": {"file": overlaps, "weight": "share"},
    }
    return households, {"levels": ["taz"], "crossing": crossing}


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from(METHODS[:2]))
def test_two_crossing_levels_are_fitted_with_the_zones(seed, method):
    households, levels = invented(seed)
    tables = [
        tabulated(households, "households", *by) for by in (("taz", "size"), ("tract", "size"), ("town", "tenure"))
    ]
    attributes = {"tenure": {"in_sample": False}} if method != "assemble" else {}
    result = made(*tables, geography=levels, attributes=attributes, **by_method(method)).households
    assert set(counted(result, "taz", "tract", "town")) <= set(counted(households, "taz", "tract", "town"))
    assert counted(result, "taz", "size") == counted(households, "taz", "size")
    for by in (("tract", "size"), ("town", "tenure")):
        found, wanted = counted(result, *by), counted(households, *by)
        assert sum(abs(found.get(cell, 0) - count) for cell, count in wanted.items()) <= 0.01 * len(households)


def test_a_level_may_be_given_by_another_crossing_level_and_locate_the_sample():
    persons = frame("household_id puma age", (1, "P1", 30), (2, "P2", 70))
    levels = geography(puma={"file": frame("tract puma", ("T1", "P1"), ("T2", "P2"))})
    result = made(TOTALS, geography=levels, sample={"persons": persons, "area": "puma"})
    rows = result.persons.join(result.households, on="household_id")
    assert counted(rows, "tract", "puma", "age") == {("T1", "P1", 30): 160, ("T2", "P2", 70): 140}


def test_what_the_shares_leave_of_a_zone_is_in_no_area():
    towns = frame("taz town share", ("1", "Ash", 1.0), ("2", "Ash", 0.3), ("3", None, 1.0))
    levels = {"levels": ["taz"], "crossing": {"town": {"file": towns, "weight": "share"}}}
    result = made(TOTALS, table("households", "town size", ("Ash", 1, 100), ("Ash", 2, 30)), geography=levels)
    assert counted(result.households, "town") == {("Ash",): 130, ("(none)",): 170}
    assert error(result) == 0


def test_a_crosswalk_with_shares_or_with_a_second_geography_implies_a_crossing_level():
    crosswalk = geography()["crossing"]["tract"]["file"]
    result = made(TOTALS, SIZES, geography={"levels": ["tract", "taz"], "crosswalk": crosswalk})
    assert counted(result.households, "taz", "tract") == PIECES
    places = frame("taz place", ("1", "Ash"), ("2", "Birch"), ("3", "Ash"))
    tenure = table("households", "place tenure", ("Ash", "owner", 200), ("Birch", "renter", 100))
    result = made(TOTALS, tenure, geography={"levels": ["taz"], "crosswalk": places})
    assert counted(result.households, "taz", "tenure") == {
        ("1", "owner"): 100,
        ("2", "renter"): 100,
        ("3", "owner"): 100,
    }
    assert "[geography.crossing.place]" in " ".join(result.record["adjustments"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"weight": None}, "nothing says how much of it in each"),
        ({"file": frame("taz tract share", ("1", "T1", 1), ("2", "T2", 1))}, "no row or outline for taz '3'"),
        ({"file": frame("taz tract share", ("1", "T1", 1), ("2", "T2", -1))}, "'share' is blank or negative"),
        ({"file": frame("taz tract share", ("01", "T1", 1), ("02", "T2", 1))}, "Give both the same codes"),
        ({"file": frame("zone tract share", ("1", "T1", 1))}, "it has no column 'taz'"),
        ({"file": None}, "needs a 'file' of weights, or 'outlines'"),
    ],
)
def test_faulty_weights_are_refused(keys, message):
    levels = geography()
    levels["crossing"]["tract"] |= keys
    assert message in refusal(made, TOTALS, SIZES, geography=levels)


def test_what_cannot_use_a_crossing_table_says_so():
    problem = popsmith.define(tables=[TOTALS, SIZES], geography=geography(), sample=SAMPLE)
    assert "ipu cannot use tract" in refusal(popsmith.synthesize, problem, method="ipu")
    assert "cannot carry a crossing level" in refusal(popsmith.synthesize, problem, weights_only=True)
    assert "no crossing levels" in refusal(popsmith.compare_methods, problem)


def test_some_zones_are_as_in_the_whole_run_and_only_whole_areas_are_measured():
    problem = popsmith.define(tables=[TOTALS, SIZES], geography=geography())
    whole, part = popsmith.synthesize(problem), popsmith.synthesize(problem, zones=["T1"])
    assert part.households.equals(whole.households.filter(pl.col("taz") != "3"))
    assert set(part.fit.filter(level="tract")["zone"]) == {"T1"}


def test_evaluate_counts_by_the_column_and_warns_of_an_impossible_pair():
    problem = popsmith.define(tables=[TOTALS, SIZES], geography=geography())
    result = popsmith.synthesize(problem)
    moved = result.households.with_columns(
        tract=pl.when(pl.col("household_id") <= 5).then(pl.lit("T2")).otherwise("tract")
    )
    measured = popsmith.evaluate(problem, (moved, result.persons))
    assert error(measured) == 10
    assert "5 households had a tract that their taz does not overlap." in measured.record["warnings"]
    assert "no column 'tract'" in refusal(popsmith.evaluate, problem, (moved.drop("tract"), result.persons))


def write_strips(path, key, edges):
    """Writes outlines that lie side by side, between these longitudes."""
    features = [
        {
            "type": "Feature",
            "properties": {key: code},
            "geometry": {"type": "Polygon", "coordinates": [[[w, 0], [e, 0], [e, 1], [w, 1], [w, 0]]]},
        }
        for code, (w, e) in edges.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return str(path)


@pytest.fixture
def overlay(tmp_path):
    zones = write_strips(tmp_path / "taz.geojson", "taz", {"1": (0, 1), "2": (1, 2), "3": (2, 3)})
    tracts = write_strips(tmp_path / "tracts.geojson", "tract", {"T1": (0, 1.6), "T2": (1.6, 3)})
    return {"levels": ["taz"], "crossing": {"tract": {"outlines": [zones, tracts]}}}


def test_an_overlay_weighs_by_area_and_homes_lie_in_both_areas(overlay):
    households = made(TOTALS, geography=overlay, homes={}).households
    assert counted(households, "taz", "tract") == PIECES
    assert (households["x"].floor() + 1 == households["taz"].cast(pl.Int64)).all()
    assert ((households["x"] < 1.6) == (households["tract"] == "T1")).all()


def test_an_overlay_weighs_by_buildings_if_there_are_any(overlay):
    buildings = frame("lon lat flats", (0.5, 0.5, 200), (1.5, 0.5, 20), (1.7, 0.5, 180), (2.5, 0.5, 200))
    households = made(TOTALS, geography=overlay, homes={"file": buildings, "capacity": "flats"}).households
    assert counted(households.filter(taz="2"), "tract", "x") == {("T1", 1.5): 10, ("T2", 1.7): 90}


def test_homes_that_cannot_be_told_their_area_are_refused():
    homes = {"file": frame("taz x y", *((taz, 1, 1) for taz in "123")), "crs": "EPSG:27700"}
    assert "nothing says which tract a building is in" in refusal(made, TOTALS, geography=geography(), homes=homes)


def test_init_drafts_the_levels_from_relationship_files(tmp_path):
    households, _ = invented(1)
    households = households.with_columns(pl.format("North {}", "town").alias("town"))
    overlaps = households.group_by("taz", "tract").len("dwellings").sort("taz", "tract")
    towns = households.group_by("tract", "town").len("dwellings").sort("tract", "town")
    files = {"taz_tract": overlaps, "tract_town": towns, "totals": households.group_by("taz").len("households")}
    files |= {
        "sizes": households.group_by("tract", "size").len("count"),
        "tenure": households.group_by("town", "tenure").len("count"),
    }
    for name, rows in files.items():
        rows.sort(rows.columns).write_csv(tmp_path / f"{name}.csv")
    cli("init", *(f"{name}.csv" for name in files), cwd=tmp_path)
    result = popsmith.synthesize(popsmith.load(tmp_path))
    assert dict(result.summary["table", "level"].rows()) == {"totals": "taz", "sizes": "tract", "tenure": "town"}
    assert counted(result.households, "tract", "size") == counted(households, "tract", "size")
