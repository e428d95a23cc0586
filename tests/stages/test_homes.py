"""Households in buildings, or at points inside their zones."""

import json

import geopandas
import numpy as np
import polars as pl
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from support import EXAMPLES, counted, frame, refusal, table

import popsmith

WEST, SOUTH, GRID = 530_000, 180_000, "EPSG:27700"
# Zone 01 is an L, so that most of its bounding box is outside it.
OUTLINES = {
    "01": shapely.box(WEST, SOUTH, WEST + 900, SOUTH + 900)
    - shapely.box(WEST + 90, SOUTH + 90, WEST + 900, SOUTH + 900),
    "02": shapely.box(WEST + 100, SOUTH + 100, WEST + 900, SOUTH + 900),
}
BUILDINGS = frame(
    "code zone east north units floor kind",
    ("tower", "01", WEST + 40.0, SOUTH + 500.0, 12, 300.0, "flats"),
    ("villa", "01", WEST + 500.0, SOUTH + 40.0, 8, 100.0, "house"),
    ("block", "02", WEST + 500.0, SOUTH + 500.0, 99, 50.0, "flats"),
)


def problem(homes, singles=30, families=10):
    rows = [(zone, *row) for zone in OUTLINES for row in (("1", singles), ("4", families))]
    ages = [(zone, *row) for zone in OUTLINES for row in (("0-17", 2 * families), ("18-79", singles + 2 * families))]
    tables = [table("households", "zone size", *rows), table("persons", "zone age", *ages)]
    return popsmith.define(
        tables=tables, geography={"levels": ["zone"]}, households={"preset": "ordinary"}, homes=homes
    )


def placed(**homes):
    return popsmith.synthesize(problem(homes))


def saved(path, columns, shapes, crs=GRID):
    layer = geopandas.GeoDataFrame(columns, geometry=list(shapes), crs=GRID).to_crs(crs)
    (layer.to_parquet if path.suffix == ".parquet" else layer.to_file)(path)
    return str(path)


@pytest.fixture
def outlines(tmp_path):
    return saved(tmp_path / "zones.geojson", {"zone": list(OUTLINES)}, OUTLINES.values(), "EPSG:4326")


LISTED = {"file": BUILDINGS, "id": "code", "x": "east", "y": "north", "crs": GRID}


@pytest.mark.parametrize("name", ["b.gpkg", "b.shp", "b.parquet", "b.geojson"])
def test_buildings_find_their_zone_by_outlines_in_another_system(name, tmp_path, outlines):
    footprints = shapely.buffer(shapely.points(BUILDINGS.select("east", "north").to_numpy()), 5)
    file = saved(tmp_path / name, BUILDINGS.select("code", "floor").to_dict(as_series=False), footprints)
    homes = placed(file=file, id="code", weight="floor * 2", outlines=outlines).households
    assert counted(homes, "zone", "building_id") == {("01", "tower"): 30, ("01", "villa"): 10, ("02", "block"): 40}
    assert np.allclose(homes.filter(building_id="villa").select("x", "y"), (WEST + 500, SOUTH + 40), 0, 5)


def test_those_beyond_the_capacity_get_a_point_in_their_zone_and_a_note(outlines):
    result = placed(**LISTED, capacity="units", outlines=outlines)
    assert counted(result.households, "building_id") == {"tower": 12, "villa": 8, "block": 40, None: 20}
    left = result.households.filter(pl.col("building_id").is_null())
    assert shapely.contains_xy(OUTLINES["01"], left.select("x", "y").to_numpy()).all() and left["x"].is_unique().all()
    assert any("20 households are in no building" in note for note in result.record["adjustments"])


def test_outlines_alone_spread_households_evenly_over_their_zone(tmp_path):
    file = saved(tmp_path / "zones.gpkg", {"zone": [1, 2]}, OUTLINES.values())
    homes = popsmith.synthesize(problem({"outlines": file}, 4000)).households.filter(zone="01")
    assert shapely.contains_xy(OUTLINES["01"], homes.select("x", "y").to_numpy()).all()
    assert (homes["x"] > WEST + 90).mean() == pytest.approx(810 / 1710, abs=0.025)


def test_a_rule_matches_households_to_kinds_of_building(outlines):
    rules = [{"households": "size >= 4", "buildings": "kind == 'house'"}]
    homes = placed(**LISTED, capacity="units", outlines=outlines, rules=rules).households
    assert counted(homes.filter(size=4), "zone", "building_id") == {
        ("01", "villa"): 8,
        ("01", None): 2,
        ("02", None): 10,
    }


@given(st.lists(st.tuples(st.floats(0.01, 1000), st.integers(0, 30)), min_size=1, max_size=12))
def test_a_building_is_full_or_within_one_of_its_share(sites):
    weight, units = np.array(sites).T
    rows = pl.DataFrame({"w": weight, "units": units}).with_columns(zone=pl.lit("01"), x=1.0, y=2.0)
    taken = counted(placed(file=rows, weight="w", capacity="units").households, "building_id")
    held = np.array([taken.get(number + 1, 0) for number in range(len(sites))])
    assert (held <= units).all() and held.sum() == min(40, units.sum())
    if (free := held < units).any():
        assert ((held - 1) / weight).max() <= ((held + 1) / weight)[free].min()


def test_homes_survive_an_update_and_newcomers_take_what_room_is_left(outlines):
    homes = LISTED | {"capacity": "units", "outlines": outlines}
    old = popsmith.synthesize(problem(homes, 5))
    new = popsmith.update(problem(homes, 12), old).households
    assert set(old.households.rows()) <= set(new.rows())
    assert counted(new, "building_id") == {"tower": 12, "villa": 8, "block": 22, None: 2}


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"capacity": "unit"}, "'units'"),
        ({"weight": "floor - 200"}, "negative"),
        ({"id": "kind"}, "'flats' is repeated"),
        ({"zone": "kind"}, "homes.zone"),
        ({"x": "north", "y": "east"}, "nowhere near"),
        ({"crs": "EPSG:4326"}, "too large for degrees"),
        ({"crs": "the usual"}, "EPSG:"),
    ],
)
def test_faulty_homes_are_refused_with_a_remedy(change, told, outlines):
    assert told in refusal(problem, LISTED | {"outlines": outlines} | change)


def test_a_row_of_totals_is_not_taken_for_another_system():
    rows = frame("zone x y", ("01", 2.37, 48.86), ("02", 2.38, 48.85), ("Total", 4.75, 97.71))
    assert "record 3 of 3" in refusal(problem, {"file": rows, "crs": "EPSG:4326"})


def test_the_report_maps_the_homes(outlines, tmp_path):
    placed(outlines=outlines).write(tmp_path / "out")
    assert "Map of the homes" in (tmp_path / "out" / "report.html").read_text()


def test_paris_follows_floor_volume(data):
    homes = popsmith.synthesize(popsmith.load(EXAMPLES / "paris" / "project.toml", data / "paris-11")).households
    sites = geopandas.read_file(data / "paris-11" / "buildings.gpkg").set_index("building")
    assert sites["iris"][homes["building_id"].to_list()].tolist() == homes["IRIS"].cast(pl.String).to_list()
    volume = (sites["footprint_m2"] * sites["height_m"]).fillna(0)
    share = volume / volume.groupby(sites["iris"]).transform("sum") * sites["iris"].map(counted(homes, "IRIS"))
    assert (sites.index.map(counted(homes, "building_id")).fillna(0) - share).abs().max() < 1


def test_toronto_fills_its_register_and_the_rest_lie_in_their_neighbourhood(data):
    folder = data / "toronto-2016"
    homes = popsmith.synthesize(popsmith.load(EXAMPLES / "toronto" / "homes.toml", folder)).households
    units = dict(pl.read_csv(folder / "apartment_buildings.csv").select("RSN", "CONFIRMED_UNITS").rows())
    assert all(count <= units[code] for code, count in counted(homes.drop_nulls("building_id"), "building_id").items())
    for feature in json.loads((folder / "zones.geojson").read_text())["features"]:
        own = homes.filter(neighbourhood=str(feature["properties"]["neighbourhood"]))
        assert (
            len(own)
            and shapely.intersects_xy(
                shapely.geometry.shape(feature["geometry"]), own.select("x", "y").to_numpy()
            ).all()
        )


def homes_after(changed, **keys):
    """Zone 01 has 12 households in the tower and 8 in the villa, before its buildings change."""
    homes = LISTED | {"capacity": "units"}
    old = popsmith.synthesize(problem(homes, 15, 5))
    project = problem(homes | {"file": changed} | keys, 15, 5)
    new = popsmith.update(project, old)
    assert new.changes.is_empty() and new.households["household_id"].equals(old.households["household_id"])
    assert popsmith.evaluate(project, new).record["warnings"] == []
    moved = (new.households["building_id"] != old.households["building_id"]).sum()
    told = " ".join(new.record["adjustments"]), " ".join(popsmith.evaluate(project, old).record["warnings"])
    return new.households, moved, *told


ANNEXE = frame("code zone east north units floor kind", ("annexe", "01", WEST + 9.0, SOUTH + 9.0, 30, 9.0, "flats"))


def with_villa(**values):
    changed = BUILDINGS.filter(code="villa").with_columns(**{name: pl.lit(value) for name, value in values.items()})
    return pl.concat([BUILDINGS.filter(pl.col("code") != "villa"), changed, ANNEXE], how="vertical_relaxed")


@pytest.mark.parametrize(
    ("changed", "expected", "reason"),
    [
        (with_villa().filter(pl.col("code") != "villa"), 8, "had a building that the project does not list"),
        (with_villa(zone="02"), 8, "had a building of another zone"),
        (with_villa(units=5), 3, "were beyond their building's capacity"),
    ],
)
def test_an_update_moves_just_those_whose_building_no_longer_has_room_for_them(changed, expected, reason):
    households, moved, notes, warnings = homes_after(changed)
    assert moved == expected == len(households.filter(building_id="annexe", x=WEST + 9))
    assert f"{expected} households {reason}" in notes and f"{expected} households {reason}" in warnings


def test_an_update_follows_a_new_rule():
    households, _, notes, _ = homes_after(
        with_villa(), rules=[{"households": "size == 1", "buildings": "floor != 100"}]
    )
    assert households.filter(size=1, building_id="villa").is_empty() and "homes.rules" in notes


def test_an_update_gives_a_buildings_corrected_coordinates_to_its_households():
    households, moved, notes, _ = homes_after(with_villa(east=WEST + 600.0))
    assert moved == 0 and households.filter(building_id="villa")["x"].to_list() == [WEST + 600] * 8
    assert "8 households kept their building" in notes


def test_an_update_moves_the_points_that_a_new_outline_leaves_outside(tmp_path):
    smaller = OUTLINES | {"02": shapely.box(WEST + 100, SOUTH + 100, WEST + 500, SOUTH + 900)}
    before, after = (
        problem({"outlines": saved(tmp_path / f"{at}.gpkg", {"zone": list(shapes)}, shapes.values())})
        for at, shapes in enumerate((OUTLINES, smaller))
    )
    old = popsmith.synthesize(before).households
    new = popsmith.update(after, popsmith.synthesize(before)).households
    assert (new["x"] != old["x"]).equals((old["zone"] == "02") & (old["x"] > WEST + 500))
    assert new.filter(zone="02")["x"].max() <= WEST + 500


def test_newcomers_in_a_new_building_leave_the_old_homes_alone():
    old = popsmith.synthesize(problem(LISTED, 15, 5))
    new = popsmith.update(problem(LISTED | {"file": ANNEXE}, 1, 1), old, add=True)
    assert new.households.head(40).equals(old.households)
    assert new.households["building_id"].tail(4).to_list() == ["annexe", "annexe", None, None]
    assert "No home was found for 2 households" in new.record["warnings"][0]


def test_without_the_section_newcomers_take_the_homes_of_those_who_left():
    old = popsmith.synthesize(problem(LISTED, 30, 10))
    new = popsmith.update(problem(None, 25, 15), old)
    assert counted(new.households, "zone", "building_id", "x") == counted(old.households, "zone", "building_id", "x")
    assert len(new.changes) >= 20 and new.record["crs"] == GRID


def in_houses(**keys):
    return [{"households": "size >= 4", "buildings": "kind == 'house'"} | keys]


def test_a_rule_gives_way_rather_than_leave_households_without_a_home():
    homes = LISTED | {"capacity": "units * 2", "rules": in_houses()}
    old = popsmith.synthesize(problem(homes))
    assert counted(old.households.filter(size=4), "building_id") == {"villa": 10, "block": 10}
    assert any("10 households found no room in the buildings of homes.rules[1]" in n for n in old.record["adjustments"])
    assert "(size >= 4) is not met for 10 households, in zone '02'" in " ".join(old.record["warnings"])
    kept = popsmith.update(problem(homes), old)
    assert kept.households.equals(old.households) and "new home" not in " ".join(kept.record["adjustments"])
    cottage = frame(" ".join(BUILDINGS.columns), ("cottage", "02", WEST + 200.0, SOUTH + 200.0, 2, 9.0, "house"))
    moved = popsmith.update(problem(homes | {"file": pl.concat([BUILDINGS, cottage])}), old).households
    assert counted(moved.filter(size=4, zone="02"), "building_id") == {"cottage": 4, "block": 6}


def test_strict_says_whether_a_rule_gives_way(outlines):
    kept = placed(**LISTED, rules=in_houses(strict=True))
    assert counted(kept.households.filter(size=4), "building_id") == {"villa": 10, None: 10}
    assert "homes.rules[1] (size >= 4) is not met for 10 households, in zone '02'" in " ".join(kept.record["warnings"])
    loose = placed(**LISTED, outlines=outlines, rules=in_houses(strict=False)).households
    assert counted(loose.filter(size=4), "building_id") == {"villa": 10, "block": 10}


def test_a_projected_system_means_the_pair_that_is_not_in_degrees():
    sites = frame(
        "zone x y lon lat", ("01", 530_000, 180_000, -0.128, 51.504), ("02", 530_400, 180_300, -0.122, 51.507)
    )
    assert set(placed(file=sites, crs="EPSG:27700").households["x"]) == {530_000, 530_400}
    assert "are degrees" in refusal(problem, {"file": sites.drop("x", "y"), "crs": "EPSG:27700"})


def test_an_outline_across_the_180th_meridian_must_be_cut(tmp_path):
    whole = shapely.Polygon([(179.9, -16.9), (-179.9, -16.9), (-179.9, -16.7), (179.9, -16.7)])
    cut = shapely.MultiPolygon([shapely.box(179.9, -16.9, 180, -16.7), shapely.box(-180, -16.9, -179.9, -16.7)])
    for name, shape in (("whole", whole), ("cut", cut)):
        layer = geopandas.GeoDataFrame({"zone": list(OUTLINES)}, geometry=[shape] * 2, crs="EPSG:4326")
        layer.to_file(tmp_path / f"{name}.geojson")
    assert "180th meridian" in refusal(problem, {"outlines": str(tmp_path / "whole.geojson")})
    assert placed(outlines=str(tmp_path / "cut.geojson")).households["x"].abs().min() >= 179.9
