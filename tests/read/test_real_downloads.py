"""Offices' own files, drafted with no edit, against the totals that their publishers give."""

import json

import polars as pl
import pytest
from support import cli

import popsmith

TRUTHS = {
    "us-utah/other-forms/api*": (28, 137_031, 0),
    "us-utah/other-forms/tidy*": (28, 137_031, 0),
    "us-vermont/*": (522, 624_313, 260_029),
    "ew-2021-custom/*": (1, 208_006, 86_154),
    "cbs/*": (342, 18_044_027, 8_430_352),
    "genesis/12411-02*": (401, 83_166_711, 0),
    "genesis/12411-01*": (400, 83_577_140, 0),
    "json-stat/QS*": (1, 56_075_912, 0),
    "json-stat/galicia*": (4, 2_772_928, 0),
    "pc-axis/*": (183, 95_258, 0),
    "nomis/nomis*": (9, 56_550_138, 0),
    "statcan/*": (1, 18_610, 7_680),
}


def drafted(data, folder, *patterns):
    files = [path for pattern in patterns for path in sorted((data / "as-published").glob(pattern))]
    cli("init", *files, cwd=folder)
    return popsmith.load(folder)


@pytest.mark.parametrize("pattern", TRUTHS)
def test_the_totals_are_the_publishers(data, tmp_path, pattern):
    found = popsmith.diagnose(drafted(data, tmp_path, pattern), floor=False)
    assert (found.zones, found.persons, found.households or 0) == pytest.approx(TRUTHS[pattern], rel=0.001)


@pytest.mark.parametrize("recipes", [True, False])
def test_every_set_with_a_known_total_is_drafted_right(data, tmp_path, recipes):
    in_doubt = []
    for name, truth in json.loads((data / "as-published" / "truths.json").read_text("utf-8")).items():
        files = [data / "as-published" / name / file for file in truth["files"]]
        draft = popsmith.draft_project(files, tmp_path / f"{name}.toml", recipes=recipes)
        found = popsmith.diagnose(draft.problem, floor=False)
        assert found.zones == truth["zones"], name
        assert found.persons == pytest.approx(truth["persons"], rel=0.005), name
        assert truth["households"] is None or found.households == pytest.approx(truth["households"], rel=0.005), name
        assert all(any(table.dimension(by) for table in draft.problem.tables) for by in truth["attributes"]), name
        in_doubt += [name] * bool(draft.doubts)
    assert in_doubt == ["us-2020-dhc"]


@pytest.mark.parametrize("sample", [[], ["us-utah/*.zip", "us-utah/2020*"]], ids=["tables", "pums"])
def test_cache_county(data, tmp_path, sample):
    result = popsmith.synthesize(drafted(data, tmp_path, "us-utah/cache-county/*", *sample))
    assert (result.summary["absolute_error"] <= 0.02 * result.summary["target"]).all()
    assert (len(result.persons), len(result.households)) == pytest.approx((137_031, 47_551), rel=0.005)
    assert result.persons["household_id"].null_count() == pytest.approx(2_876, rel=0.02)
    grown = result.persons.group_by("household_id").agg(grown=(pl.col("age") >= 16).sum())
    assert result.households.join(grown, on="household_id").filter(pl.col("workers") > pl.col("grown")).is_empty()


def test_english_households_agree_with_their_composition(data, tmp_path):
    problem = drafted(data, tmp_path, "ew-2021-nomis/*")
    result = popsmith.synthesize(problem, zones=problem.geography.zones[::90])
    members = result.persons.group_by("household_id").agg(young=pl.col("age").min(), old=pl.col("age").max())
    homes, label = result.households.join(members, on="household_id"), pl.col("household_type").str
    meanings = {
        "^One person": pl.col("size") == 1,
        "(: Aged|: All aged) 66": pl.col("young") >= 66,
        "One person household: Other": pl.col("old") < 66,
        "No children": pl.col("size") == 2,
        "(With d|D)ependent children": (pl.col("young") <= 18) & (pl.col("old") - pl.col("young") >= 16),
        "non-dependent": pl.col("young") >= 16,
    }
    for pattern, meaning in meanings.items():
        own = homes.filter(label.contains(pattern))
        assert len(own) > 100 and own.filter(~meaning).is_empty(), pattern
