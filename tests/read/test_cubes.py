"""What JSON-stat and PC-Axis files say about their own labels and encoding."""

import json

import pytest
from support import write_files

import popsmith

CODES = ["1", "2", "11", "12", "21", "22"]
NAMES = ["Hills", "Coast", "Ash", "Elm", "Bay", "Cove"]
COUNTS = [340, 410, 720, 655, 110, 170, 230, 240, 300, 255, 420, 400]


def quoted(items):
    return ",".join(f'"{item}"' for item in items)


def pc_axis(names=NAMES, counts=COUNTS, more="", variable="zone"):
    return (
        f'CHARSET="ANSI";\n{more}\nSTUB="{variable}";\nHEADING="sex";\nVALUES("{variable}")={quoted(names)};\n'
        f'VALUES("sex")="F","M";\nDATA=\n{" ".join(map(str, counts))};\n'
    )


def json_stat(codes=CODES, **category):
    zone = {"category": {"index": codes, "label": dict(zip(codes, NAMES, strict=True))} | category}
    dimensions = {"zone": zone, "sex": {"category": {"index": ["F", "M"]}}}
    return json.dumps({"id": ["zone", "sex"], "dimension": dimensions, "value": COUNTS})


def read(folder, text, **keys):
    write_files(folder, t__dat=text)
    problem = popsmith.define(tables=[{"file": folder / "t.dat", "counts": "persons"} | keys])
    return problem, popsmith.diagnose(problem, floor=False)


STATED = json_stat(list("hcaebv"), child={"h": ["a", "e"], "c": ["b", "v"]})
NESTED = {
    "JSON-stat child": STATED,
    "JSON-stat codes": json_stat(),
    "PC-Axis codes": pc_axis(more=f'CODES("zone")={quoted(CODES)};'),
    "PC-Axis pairs": pc_axis(more='HIERARCHIES("zone")="Hills","Hills":"Ash","Hills":"Elm","Coast:Bay","Coast:Cove";'),
}


@pytest.mark.parametrize("form", NESTED)
def test_zones_that_contain_others_are_left_out(tmp_path, form):
    problem, found = read(tmp_path, NESTED[form])
    assert (set(problem.geography.zones), found.persons) == (set(NAMES[2:]), 2125)
    assert "'Coast', 'Hills'" in " ".join(found.adjustments)


@pytest.mark.parametrize("form", NESTED)
def test_labels_that_contain_others_are_left_out(tmp_path, form):
    problem, found = read(tmp_path, NESTED[form].replace("zone", "origin"))
    assert (set(problem.attributes["origin"].labels), found.persons) == (set(NAMES[2:]), 2125)


def test_the_upper_level_can_still_be_selected(tmp_path):
    problem, found = read(tmp_path, STATED, select={"zone": NAMES[:2]})
    assert (set(problem.geography.zones), found.persons) == ({"Hills", "Coast"}, 2125)


def test_a_parent_that_its_parts_do_not_fill_is_named(tmp_path):
    _, found = read(tmp_path, STATED, exclude={"zone": "Elm"})
    assert "'Hills' counts 750, and was left out for its parts, which count 280" in " ".join(found.adjustments)


def test_codes_that_only_look_nested_are_zones(tmp_path):
    _, found = read(tmp_path, pc_axis(counts=[50, 60, 70, 80, *COUNTS[4:]], more=f'CODES("zone")={quoted(CODES)};'))
    assert (found.zones, found.persons) == (6, 2385)


def test_round_counts_in_the_same_proportions_still_show_the_hierarchy(tmp_path):
    counts = [count for total in (50, 160, 20, 30, 50, 110) for count in (total, total)]
    _, found = read(tmp_path, pc_axis(counts=counts, more=f'CODES("zone")={quoted(CODES)};'))
    assert (found.zones, found.persons) == (4, 420)


def test_a_town_may_have_the_name_of_its_region(tmp_path):
    problem, _ = read(tmp_path, pc_axis(["Ash", *NAMES[1:]], more=f'CODES("zone")={quoted(CODES)};'))
    assert problem.geography.zones == ("11 Ash", "12 Elm", "21 Bay", "22 Cove")


def test_a_variables_name_may_end_in_a_bracket(tmp_path):
    _, found = read(tmp_path, pc_axis(["Ash"], [3, 4], variable="(old) area (2021)"), zone="(old) area (2021)")
    assert found.persons == 7


@pytest.mark.parametrize("encoding", ["windows-1250", "utf-8"])
def test_the_stated_code_page_is_used_unless_the_file_was_converted(tmp_path, encoding):
    text = pc_axis(["Črnomelj", "Kočevje"], [1, 2, 3, 4], 'CODEPAGE="windows-1250";')
    problem, found = read(tmp_path, text.encode(encoding))
    assert set(problem.geography.zones) == {"Črnomelj", "Kočevje"}
    assert not any("t.dat" in note for note in found.adjustments)


def test_a_figure_stands_before_any_of_eurostats_flags(tmp_path):
    _, found = read(tmp_path, "zone\tcount\na\t10 bdep\nb\t20 i\nc\t40 bip\n")
    assert found.persons == 70
    with pytest.raises(popsmith.InputError, match="stands where a count belongs"):
        read(tmp_path, "zone\tcount\na\t10\nb\t4 beds\nc\t3\n")
