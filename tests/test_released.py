"""What users wrote against a release, or stored with it, still works. The files in released/ are never changed."""

import json
import shutil

import polars as pl
import pytest
from support import ROOT, cli, contents, counted
from surface import surface

import popsmith

FORMAT_1 = ROOT / "tests" / "released" / "format-1"
SECOND_RELEASE = FORMAT_1.parent / "0.2.0"
WITH_CROSSING_LEVELS = FORMAT_1.parent / "0.5.0"


@pytest.mark.parametrize("method", ["assemble", "reweight"])
def test_a_project_of_format_1_runs(method):
    result = popsmith.synthesize(popsmith.load(FORMAT_1), method=method)
    assert counted(result.households, "ward") == {"01": 5, "=2": 3}
    assert counted(result.persons, "sex") == {"F": 8, "M": 6}
    assert result.record["seed"] == 7


@pytest.mark.parametrize("folder", ["csv", "parquet"])
def test_an_output_folder_of_format_1_opens(folder):
    measured = popsmith.evaluate(popsmith.load(FORMAT_1), FORMAT_1 / folder)
    assert counted(measured.persons, "ward") == {"01": 9, "=2": 5}
    assert dict(measured.summary.select("table", "absolute_error").rows()) == {"people": 0, "homes": 0, "adults": 0}


def test_an_output_folder_of_format_1_is_known_for_a_result_and_replaced(tmp_path):
    out = shutil.copytree(FORMAT_1 / "parquet", tmp_path / "out")
    cli("run", FORMAT_1, "--out", out)
    assert len(pl.read_csv(out / "persons.csv")) == 14 and not list(out.glob("*.parquet"))


def test_an_output_folder_of_format_1_is_updated_to_itself(tmp_path):
    cli("update", FORMAT_1, FORMAT_1 / "csv", "--out", tmp_path / "out")
    for name in ("households.csv", "persons.csv"):
        assert pl.read_csv(tmp_path / "out" / name).equals(pl.read_csv(FORMAT_1 / "csv" / name))


@pytest.mark.parametrize("folder", ["run", "run/replicates/2"])
def test_a_run_of_the_second_release_fits_and_is_updated_to_itself(folder, tmp_path):
    problem = popsmith.load(SECOND_RELEASE)
    measured = popsmith.evaluate(problem, SECOND_RELEASE / folder).record
    assert (measured["summary"]["persons"], measured["summary"]["absolute_error"], measured["warnings"]) == (18, 0, [])
    popsmith.update(problem, SECOND_RELEASE / folder).write(tmp_path / "out")
    tables = ("households.csv", "persons.csv")
    assert contents(tmp_path / "out", *tables) == contents(SECOND_RELEASE / folder, *tables)


def test_an_update_of_the_second_release_is_exported_with_its_homes(tmp_path):
    popsmith.export(SECOND_RELEASE / "update", "geoparquet", tmp_path / "out")
    exported = pl.read_parquet(tmp_path / "out" / "households.parquet", columns=["building_id", "ward"])
    assert counted(exported, "ward", "building_id") == {
        ("01", "007"): 3,
        ("01", "008"): 3,
        ("01", None): 2,
        ("02", "B1"): 6,
        ("02", None): 2,
    }


def test_a_stored_run_with_a_crossing_level_and_schools_fits_and_is_exported(tmp_path):
    measured = popsmith.evaluate(popsmith.load(WITH_CROSSING_LEVELS / "project.toml"), WITH_CROSSING_LEVELS / "run")
    assert measured.summary["absolute_error"].to_list() == [0] * 5
    assert counted(measured.households, "zone", "tract") == {("01", "A"): 4, ("02", "A"): 2, ("02", "B"): 2}
    popsmith.export(WITH_CROSSING_LEVELS / "run", "contacts", tmp_path / "out")
    assert len(pl.read_parquet(tmp_path / "out" / "school.parquet")) == 6  # all pairs of its four pupils


def test_a_stored_forecast_is_compared_with_its_base_and_updated_to_itself():
    base, forecast = WITH_CROSSING_LEVELS / "run", WITH_CROSSING_LEVELS / "update"
    households = popsmith.diff(base, forecast).record["summary"]["households"]
    assert households == {"old": 8, "new": 10, "stayed": 8, "left": 0, "came": 2}
    again = popsmith.update(popsmith.load(WITH_CROSSING_LEVELS / "later.toml"), forecast)
    assert again.households.rows() == pl.read_parquet(forecast / "households.parquet").rows()
    assert again.persons.rows() == pl.read_parquet(forecast / "persons.parquet").rows()


def test_a_recipe_of_format_1_drafts_its_tables(tmp_path):
    folder = FORMAT_1.parent / "recipe-1"
    files = [folder / "wide.csv", folder / "long.csv"]
    draft = popsmith.draft_project(files, tmp_path / "project.toml", recipe_files=folder / "recipe.toml")
    assert draft.doubts == [] and list(draft.problem.geography.zones) == ["01", "02"]
    totals = {table.name: table.total for table in draft.problem.tables}
    assert totals == {"persons": 1326, "work": 990, "households": 557, "sizes": 557, "tenure": 557}
    assert set(draft.problem.attributes["tenure"].labels) == {"own", "rent"}


def test_every_released_name_flag_and_column_is_kept_and_nothing_more_is_required():
    now, releases = surface(), sorted((FORMAT_1.parent / "surface").glob("*.json"))
    assert f"{popsmith.__version__}.json" in [path.name for path in releases]
    for path in releases:
        for subject, facts in json.loads(path.read_text()).items():
            required = {fact for fact in (*facts, *now[subject]) if fact.startswith("requires ")}
            assert set(facts) - required <= set(now[subject]), (path.name, subject)
            assert required <= set(facts), (path.name, subject)
