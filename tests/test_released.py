"""What users stored with a release still opens whole. The files in released/ are never changed."""

import shutil

import polars as pl
import pytest
from support import ROOT, cli, counted

import popsmith

FORMAT_1 = ROOT / "tests" / "released" / "format-1"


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
