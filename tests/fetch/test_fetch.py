"""What fetch gets, makes and records, against the stand-in."""

import hashlib
import json
import shutil
from datetime import UTC, datetime, timedelta

import pytest
from fetching import SMALL, TRACTS, acs_rows, add_real_data, server
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from stand_in import KEY, NOMIS, OUTLINES, PUMS, SUMMARY_FILE, zipped
from support import cli, contents, counted, refusal

import popsmith

__all__ = ["server"]


def totals(draft):
    assert draft.doubts == []
    found = popsmith.diagnose(draft.problem, floor=False)
    return found.zones, found.persons, found.households


@pytest.fixture(params=["without a key", "with a key"])
def keyed(request, server, monkeypatch):
    monkeypatch.setenv("CENSUS_API_KEY", f"{KEY}\n" if request.param == "with a key" else "")
    return request.param == "with a key"


def test_cache_county_has_its_published_totals_with_and_without_a_key(data, server, tmp_path, monkeypatch):
    add_real_data(server, data / "as-published")
    popsmith.fetch_us("UT", tmp_path / "files", county="Cache")
    monkeypatch.setenv("CENSUS_API_KEY", KEY)
    draft = popsmith.fetch_us("UT", tmp_path / "api", county="Cache")
    made = ["project.toml", *(f"tables/{name}" for name in contents(tmp_path / "api" / "tables"))]
    assert len(made) == 6 and contents(tmp_path / "api", *made) == contents(tmp_path / "files", *made)
    result = popsmith.synthesize(draft.problem)
    assert (len(result.persons), len(result.households)) == (137_031, 47_551)


def test_the_command_leaves_a_project_that_runs_and_never_shows_the_key(server, tmp_path, monkeypatch):
    monkeypatch.setenv("CENSUS_API_KEY", KEY)
    flags = ["--state", "UT", "--county", "Cache", "--tables", "b01001,B11016", "--out", tmp_path / "cache"]
    done = cli("fetch", "us", *flags)
    assert "2 zones, 90 persons and 60 households" in done.stdout and "csv_put.zip" in done.stderr
    assert KEY not in done.stdout + done.stderr + str(contents(tmp_path))
    assert [KEY in request for request in server.requests] == [False, True, True, False, False, False, False]
    result = popsmith.synthesize(popsmith.load(shutil.move(tmp_path / "cache", tmp_path / "moved")))
    assert counted(result.persons, "sex") == {"male": 60, "female": 30}


def test_files_are_kept_as_published_and_recorded(server, tmp_path):
    draft = popsmith.fetch_us("Utah", tmp_path, **SMALL)
    assert "margins = true" in draft.path.read_text() and 'area = "PUMA"' in draft.path.read_text()
    downloads = json.loads((tmp_path / "sources.json").read_text())["downloads"]
    assert len(downloads) == len(contents(tmp_path / "downloads")) == 6
    for entry in downloads:
        published, kept = server.files[entry["address"].removeprefix(server.address)], tmp_path / entry["file"]
        assert entry.get("extract_of", entry)["sha256"] == hashlib.sha256(published).hexdigest()
        assert entry["sha256"] == hashlib.sha256(kept.read_bytes()).hexdigest()
        assert set(kept.read_bytes().splitlines()) <= set(published.splitlines())
        assert abs(datetime.now(UTC) - datetime.fromisoformat(entry["date"])) < timedelta(hours=1)


def test_block_groups_take_by_tract_a_table_that_stops_there(keyed, server, tmp_path):
    draft = popsmith.fetch_us("49", tmp_path, county="005, davis", level="block-group", tables="B01001,B11016,B25003")
    assert totals(draft) == (6, 210, 140) and "B25003 is not published for block groups" in draft.notes[0]
    assert bool(server.asked("/data/2023/acs/acs5?")) == keyed != bool(server.asked("summary_file"))


@pytest.mark.parametrize("keyed", ["with a key"], indirect=True)
@pytest.mark.parametrize(
    ("state", "county", "expected"),
    [("ut", None, (3, 210, 140)), ("new mexico", "Dona Ana", (1, 240, 160)), ("CT", ["Capitol"], (1, 18, 12))],
)
def test_other_places(state, county, expected, keyed, tmp_path):
    assert totals(popsmith.fetch_us(state, tmp_path, county=county, tables=SMALL["tables"])) == expected


def test_a_table_with_no_figures_is_left_out_and_a_place_with_none_is_refused(keyed, server, tmp_path):
    server.add_table("B25003", {area: dict.fromkeys(row) for area, row in server.tables["B25003"].items()})
    draft = popsmith.fetch_us("UT", tmp_path / "a", county="Cache", tables="B01001,B11016,B25003")
    assert totals(draft) == (2, 90, 60) and "B25003 has no figures" in draft.notes[0]
    assert "no figures by tract" in refusal(popsmith.fetch_us, "UT", tmp_path / "b", county="Carbon", tables="B01001")


def test_a_table_without_a_recipe_is_read_by_the_labels_of_the_api(server, tmp_path, monkeypatch):
    server.add_table("B05001", acs_rows("B05001", 3, {1: 3, 2: 2, 3: 1}))
    labels = ["Estimate!!Total:", "Estimate!!Total:!!Citizen", "Estimate!!Total:!!Not a citizen"]
    server.labels["B05001"] = {f"B05001_00{line}E": label for line, label in enumerate(labels, 1)}
    choices = {"county": "Cache", "tables": "B01001,B11016,B05001"}
    assert "only the API has" in refusal(popsmith.fetch_us, "UT", tmp_path, **choices)
    monkeypatch.setenv("CENSUS_API_KEY", KEY)
    result = popsmith.synthesize(popsmith.fetch_us("UT", tmp_path, **choices).problem)
    assert counted(result.persons, "b05001") == {"Citizen": 60, "Not a citizen": 30}


def test_outlines_are_cut_to_the_zones_and_can_place_homes(server, tmp_path):
    import numpy as np
    import pyogrio.raw
    import shapely

    boxes = [shapely.box(-112 + at, 41, -111 + at, 42) for at in range(len(TRACTS))]
    columns = [np.array(list(TRACTS), object)], ["GEOID"]
    pyogrio.raw.write(tmp_path / "cb.shp", shapely.to_wkb(boxes), *columns, geometry_type="Polygon", crs="EPSG:4269")
    server.files[OUTLINES] = zipped(contents(tmp_path))
    project = popsmith.fetch_us("UT", tmp_path / "out", **SMALL).path
    assert len(json.loads((tmp_path / "out" / "zones.geojson").read_text())["features"]) == 2
    project.write_text(project.read_text() + "\n[homes]\n")
    homes = popsmith.synthesize(popsmith.load(project)).households
    assert counted(homes.with_columns(homes["x"].floor()), "x") == {-112: 20, -111: 40}


def test_a_second_fetch_asks_only_for_what_is_missing_or_damaged(server, tmp_path):
    popsmith.fetch_us("UT", tmp_path, **SMALL)
    (tmp_path / "downloads" / "2023" / "csv_hut.zip").write_bytes(b"PK")
    server.requests.clear()
    assert totals(popsmith.fetch_us("UT", tmp_path, county="Davis", tables="B01001"))[:2] == (1, 120)
    assert server.requests == [PUMS.format("csv_hut.zip"), OUTLINES]
    assert list(contents(tmp_path / "tables")) == ["ACSDT5Y2023.B01001.csv"]


@pytest.mark.parametrize("name", ["project.toml", "tables/census2021-ts008-lsoa.csv", "sources.json"])
def test_an_edited_file_is_never_replaced(name, tmp_path):
    popsmith.fetch_england_wales("Trafford", tmp_path, tables="TS008,TS017")
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    assert "left as it is" in refusal(popsmith.fetch_england_wales, "Stafford", tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("state", "choices", "message"),
    [
        ("Utha", {}, "nearest names are 'Utah'"),
        ("UT", {"county": "Cash"}, "nearest names are 'Cache County'"),
        ("MO", {"county": "Saint Louis"}, "'St. Louis County', 'St. Louis city'"),
        ("CT", {"county": "Hartford"}, "planning region"),
        ("GU", {}, "does not cover Guam"),
        ("UT", {"county": " "}, "names no county"),
        ("UT", {"level": "tracts"}, "Did you mean 'tract'"),
        ("UT", {"year": 2019}, "set CENSUS_API_KEY"),
        ("UT", {"year": 2031}, "Check --year"),
        ("UT", {"tables": "../B01001"}, "not a table"),
        ("UT", {"timeout": 0}, "--timeout"),
    ],
)
def test_a_faulty_request_is_explained(state, choices, message, tmp_path):
    assert message in refusal(popsmith.fetch_us, state, tmp_path, **choices)
    assert not (tmp_path / "project.toml").exists()


@settings(max_examples=10, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(at=st.integers(0, 7), letter=st.sampled_from("xqz/é1"), case=st.sampled_from([str.upper, str.lower]))
def test_a_slip_in_a_name_gets_the_name(at, letter, case, tmp_path):
    typed = case("Trafford"[:at] + letter + "Trafford"[at + 1 :])
    assert "'Trafford'" in refusal(popsmith.fetch_england_wales, typed, tmp_path).partition("nearest")[2][:40]


@pytest.mark.parametrize(
    ("areas", "level", "expected", "ages"),
    [("trafford", None, (2, 60, 40), "ts007a"), (["Bournemouth", "Stafford"], "MSOA", (2, 120, 80), "ts007")],
)
def test_districts_of_england(areas, level, expected, ages, tmp_path):
    assert totals(popsmith.fetch_england_wales(areas, tmp_path, level=level)) == expected
    assert len(list(tmp_path.glob("tables/*"))) == 5 and len(list(tmp_path.glob(f"tables/*-{ages}-*"))) == 1


def test_traffords_msoas_come_near_the_sum_of_its_lsoas(data, server, tmp_path):
    add_real_data(server, data / "as-published")
    draft = popsmith.fetch_england_wales("Trafford", tmp_path, tables="TS008")
    assert totals(draft)[:2] == (28, pytest.approx(235_044, abs=30)) and "zones are MSOAs" in draft.notes[0]


def test_a_level_is_looked_for_in_the_extra_zip(server, tmp_path):
    assert "by 'msoa', but not by 'lsoa'" in refusal(
        popsmith.fetch_england_wales, "Trafford", tmp_path, tables="TS008,TS007"
    )
    server.files[NOMIS.format("ts007-extra")] = server.files[NOMIS.format("ts007a")]
    assert totals(popsmith.fetch_england_wales("Trafford", tmp_path, tables="TS008,TS007"))[:2] == (2, 60)


def test_part_of_a_name_gets_the_districts_that_have_it(tmp_path):
    message = refusal(popsmith.fetch_england_wales, "Newcastle", tmp_path)
    assert "are 'Newcastle upon Tyne', 'Newcastle-under-Lyme'" in message


def test_the_members_of_a_zip_are_never_written_under_their_own_names(server, tmp_path):
    table = "date,geography,geography code,Sex: Female,Sex: Male\n2021,Trafford 001,E02000001,4,5\n"
    server.files[NOMIS.format("ts008")] = zipped({"../census2021-ts008-msoa.csv": table, "../stray.txt": "stray"})
    assert totals(popsmith.fetch_england_wales("Trafford", tmp_path / "out", tables="TS008"))[:2] == (1, 9)
    assert all(name.startswith("out/") and "stray" not in name for name in contents(tmp_path))


def test_a_table_cut_at_the_end_of_a_line_is_found_out_by_the_others(server, tmp_path):
    whole = server.files[path := SUMMARY_FILE.format("b11016")]
    server.files[path] = b"".join(whole.splitlines(keepends=True)[:2])
    assert "B11016 lacks '1400000US49005000200'" in refusal(popsmith.fetch_us, "UT", tmp_path, **SMALL)
    assert not list(tmp_path.rglob("*b11016*")) and list(tmp_path.rglob("*b01001*"))
