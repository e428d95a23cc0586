"""No command deletes or overwrites one of its own inputs, however the paths are spelt."""

import shutil

import pytest
from support import ROOT, cli, contents, refusal

import popsmith


@pytest.fixture(scope="module")
def finished(village, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    cli("run", village.write(folder), "--out", folder / "out", "--replicates", 2, "--no-report")
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    copy = shutil.copytree(finished, tmp_path / "copy")
    (copy / "link").symlink_to("out")
    (copy / "second").symlink_to("out/replicates/2")
    return copy


def assert_refused(folder, *arguments):
    before = contents(folder)
    assert "never altered" in cli(*arguments, status=2, cwd=folder).stderr
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("old", "out"), [("out/replicates/2", "out"), ("second", "link"), ("link/replicates/2", "out/replicates/..")]
)
def test_an_update_does_not_replace_the_replicate_that_it_reads(folder, old, out):
    assert_refused(folder, "update", "project.toml", old, "--out", out)


def test_nor_does_an_update_in_the_library(folder):
    result = popsmith.update(popsmith.load(folder), folder / "second")
    assert "never altered" in refusal(result.write, folder / "out")
    assert (folder / "second" / "persons.csv").exists()


def test_a_run_does_not_replace_the_earlier_run_that_is_its_sample(folder):
    project = folder / "project.toml"
    project.write_text(project.read_text().replace('"sample_', '"out/'))
    assert_refused(folder, "run", project, "--out", "link")


@pytest.mark.parametrize(
    "command",
    [
        ("export", "export", "--to", "geoparquet"),
        ("compare", "project.toml", "--reference", "export"),
        ("update", "project.toml", "export"),
    ],
)
def test_an_export_is_not_replaced_by_what_is_made_from_it(tmp_path, command):
    folder = shutil.copytree(ROOT / "tests" / "released" / "0.2.0", tmp_path / "copy")
    assert_refused(folder, *command, "--out", "./export/")


def test_an_input_beside_a_result_does_not_stop_the_result_being_replaced(folder):
    shutil.copyfile(folder / "homes.csv", folder / "out" / "homes.csv")
    cli("run", "project.toml", "--data", "out", "--out", "out", cwd=folder)
    assert contents(folder / "out", "homes.csv") == contents(folder, "homes.csv")
