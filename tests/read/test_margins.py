"""Margins of error, and the suggestion to scale a table."""

import polars as pl
import pytest
from support import cli, frame, made, refusal, table

import popsmith

TOTAL = table("households", "zone", ("A", 100), exact=True)


def tenure(owners, renters):
    rows = frame("zone tenure count moe", ("A", "owner", 70, owners), ("A", "renter", 50, renters))
    return {"file": rows, "counts": "households", "margins": "moe", "name": "tenure"}


SAMPLE = {"persons": frame("household_id tenure", (1, "owner"), (2, "renter"))}


@pytest.mark.parametrize("method", ["assemble", "reweight", "recombine"])
@pytest.mark.parametrize(("margins", "owners"), [((40, 3), 50), ((3, 40), 70), ((30, 30), 60)])
def test_cells_share_a_miss_by_their_variances(method, margins, owners):
    sample = {} if method == "assemble" else {"sample": SAMPLE}
    result = made(TOTAL, tenure(*margins), settings={"method": method}, **sample)
    assert (result.households["tenure"] == "owner").sum() == owners
    assert result.summary.filter(table="tenure")["within_margin"].item() == 1


def test_a_miss_beyond_its_margin_is_counted():
    assert made(TOTAL, tenure(10, 3)).summary.filter(table="tenure")["within_margin"].item() == 0.5


def test_two_estimates_of_one_count_give_their_weighted_mean():
    other = {"file": frame("zone tenure count moe", ("A", "owner", 100, 20), ("A", "renter", 50, 5)), "name": "other"}
    result = made(tenure(10, 5), tenure(0, 0) | other)
    assert (result.households["tenure"] == "owner").sum() == round((70 / 10**2 + 100 / 20**2) / (1 / 10**2 + 1 / 20**2))


@pytest.mark.parametrize(
    ("header", "key"), [("B1_002E B1_002M B1_003E B1_003M", True), ("own own_moe rent rent_moe", "{}_moe")]
)
@pytest.mark.parametrize("margins", [("±40", "*****"), ("40", "-555555555"), ("+/-40", None)])
def test_a_wide_table_has_a_margin_beside_each_count(header, key, margins):
    owners, _, renters, _ = header.split()
    wide = {"file": frame(f"zone {header}", ("A", "70", margins[0], "50", margins[1])), "counts": "households"}
    wide |= {"columns": {owners: {"tenure": "owner"}, renters: {"tenure": "renter"}}, "margins": key}
    assert (made(TOTAL, wide).households["tenure"] == "renter").sum() == 50


def test_margins_that_are_absent_or_negative_are_refused():
    assert "finds no column of margins for 'count'" in refusal(made, TOTAL | {"margins": True})
    assert "column 'moe'" in refusal(made, tenure(-4, 3))


def test_replicates_draw_their_targets_and_give_intervals(tmp_path):
    rows = [(zone, "1", 200, 33) for zone in range(30)]
    frame("zone size count moe", *rows).write_csv(tmp_path / "sizes.csv")
    keys = 'file = "sizes.csv"\ncounts = "households"\nmargins = "moe"'
    (tmp_path / "project.toml").write_text(f"format = 1\n[[tables]]\n{keys}")
    assert (
        "100.0% of the cells of sizes are within"
        in cli("run", ".", "--replicates", 8, "--out", "out", cwd=tmp_path).stdout
    )
    assert pl.read_csv(tmp_path / "out" / "households.csv").height == 6000
    counts = pl.concat(
        pl.read_csv(tmp_path / "out" / "replicates" / str(number) / "households.csv").group_by("zone").len()
        for number in range(1, 9)
    )
    assert counts["len"].std() == pytest.approx(33 / 1.645, rel=0.15)
    recounted = counts.group_by("zone").agg(mean=pl.col("len").mean(), sd=pl.col("len").std()).sort("zone")
    intervals = pl.read_csv(tmp_path / "out" / "fit_intervals.csv").sort("zone")
    assert intervals["mean"].to_list() == pytest.approx(recounted["mean"].to_list(), abs=0.01)
    # Student's t for 90% and 7 degrees of freedom, times the root of 1 + 1/8.
    half_widths = (recounted["sd"] * 1.8946 * 1.0607).to_list()
    assert (intervals["high"] - intervals["mean"]).to_list() == pytest.approx(half_widths, abs=0.53)


def test_init_drafts_the_margins_of_an_acs_table(data, tmp_path):
    draft = popsmith.draft_project(data / "davis" / "ACSDT5Y2020.B25044-Data.csv", tmp_path / "project.toml")
    (read,) = draft.problem.tables
    # The first block group has 43 owners with one vehicle, give or take 37.
    assert (read.targets[0] == 43).sum() == 1
    assert read.margins[0][read.targets[0] == 43].tolist() == [37]


@pytest.mark.parametrize(
    ("counts", "is_suggested"), [((88, 91, 90), True), ((88, 112, 100), False), ((60, 100, 100), False)]
)
def test_scaling_is_suggested_for_a_difference_that_is_systematic(counts, is_suggested):
    totals = table("households", "zone", *((zone, 100) for zone in "ABC"), name="totals")
    sizes = table("households", "zone size", *zip("ABC", "111", counts, strict=True))
    notes = popsmith.diagnose(popsmith.define(tables=[totals, sizes]), floor=False).adjustments
    assert any("10% fewer households than 'totals'" in note for note in notes) == is_suggested
    assert any("scaled = true" in note for note in notes) == is_suggested
