"""What a result says about itself."""

import json
import math

import pytest
from support import cli, frame, made, refusal, table, write_files

import popsmith

CROWDED = [table("persons", "age", ("0-99", 500)), table("households", "size", ("1", 20), ("2+", 20), exact=True)]


def test_a_clean_run_has_none(village):
    for method in ("assemble", "reweight"):
        assert popsmith.synthesize(village.problem(), method=method).record["warnings"] == []


def test_a_zone_at_its_floor_has_none_however_far_its_tables_disagree():
    result = made(
        table("persons", "sex", ("F", 500), ("M", 500)), table("persons", "sex work", ("F", "a", 100), ("M", "a", 900))
    )
    assert result.record["summary"]["absolute_error"] == 800 and result.record["warnings"] == []


def test_households_piled_at_the_largest_size_and_persons_left_out_are_told():
    left_out, piled = made(*CROWDED).record["warnings"]
    assert left_out.startswith("160 persons") and piled.startswith("20 households have the largest size, 16")


def test_a_pile_with_no_household_table_blames_none_and_its_remedy_works():
    ages = table("persons", "age", *((f"{low}-{low + 9}", int(6000 * 0.64 ** (low / 10))) for low in range(0, 80, 10)))
    (piled,) = made(ages, households={"country": "NER", "max_size": 8}).record["warnings"]
    assert "largest size, 8" in piled and "raise households.max_size" in piled and "tables" not in piled
    assert made(ages, households={"country": "NER", "max_size": 30}).record["warnings"] == []


def test_the_remedy_for_persons_left_out_works():
    homes = {"preset": "ordinary", "types": [{"members": {"resident": 1}, "private": False}]}
    result = made(table("persons", "age", ("20-99", 500)), CROWDED[1], households=homes)
    assert len(result.persons) == 500 and result.record["warnings"] == []


@pytest.mark.parametrize("floor", [False, True])
def test_a_zone_that_the_age_rule_keeps_from_its_floor_is_told_without_advice_of_effort(floor):
    people = table(
        "persons",
        "role age",
        ("head", "20-29", 200),
        ("child", "20-29", 150),
        ("child", "0-4", 50),
        ("head", "60-69", 0),
    )
    homes = table("households", "household_type", ("lone parent", 200))
    problem = popsmith.define(tables=[people, homes], households={"preset": "ordinary"}, persons={"role": "role"})
    warning = popsmith.synthesize(problem, floor=floor).record["warnings"][-1]
    assert "where 0 could be reached" in warning and "age rule" in warning and "--effort" not in warning


def test_a_bound_that_puts_a_target_out_of_reach_is_named():
    sample = {"households": frame("household_id cars", (1, "none"), (2, "some")), "max_weight": 100}
    warnings = made(table("households", "cars", ("none", 50), ("some", 400)), sample=sample).record["warnings"]
    assert "asks for 400 of 'cars=some'" in warnings[0] and "at most 100" in warnings[0]
    assert not any("--effort" in warning for warning in warnings)


def test_warnings_are_printed_recorded_and_head_the_report(tmp_path):
    project = 'format = 1\ntables = [{file = "a.csv", counts = "persons"}, {file = "s.csv", counts = "households"}]\n'
    project = project.replace('"households"', '"households", exact = true')
    write_files(tmp_path, project__toml=project, a__csv="sex,count\nF,90\nM,90\n", s__csv="size,count\n1,20\n2,30\n")
    said = cli("run", tmp_path, "--out", tmp_path / "out").stdout
    (warning,) = json.loads((tmp_path / "out" / "run.json").read_text())["warnings"]
    report = (tmp_path / "out" / "report.html").read_text()
    assert warning in said and report.index("100 persons of the person tables") < report.index('class="lead"')
    checked = cli("check", tmp_path).stdout
    assert checked.index("have room for at most") < checked.index("--no-floor") < checked.index("Floor: ")


def test_empty_zones_do_not_count_as_passes():
    measures = popsmith.fit_measures([[100, 100], *[[0, 0]] * 99], [[10, 190], *[[0, 0]] * 99])
    assert measures.freeman_tukey_pass == measures.chi_square_pass == 0
    assert math.isnan(popsmith.fit_measures([[0, 0]], [[0, 0]]).freeman_tukey_pass)


def test_a_floor_that_cannot_be_had_is_refused_before_any_work(village, monkeypatch):
    sections = village.sections()
    sections["sample"]["linked"] = False
    monkeypatch.setattr("popsmith.api.result.synthesis", None)
    assert "Leave out --floor" in refusal(
        popsmith.synthesize, popsmith.define(**sections), method="pritchard", floor=True
    )


def test_two_of_one_role_where_a_couple_is_one_of_each_are_noted():
    types = [{"members": {"young": 2}}, {"members": {"old": 2}}]
    result = made(
        table("persons", "sex", ("F", 10), ("M", 10)),
        households={"types": types, "couples": {"roles": ["young", "old"]}},
    )
    assert any("a couple is one of each" in note for note in result.record["adjustments"])
