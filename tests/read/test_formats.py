"""The offices' shared formats, and what workbooks hide."""

import json

import pytest
import xlsxwriter
from support import counted, made, refusal, write_files

import popsmith

CELLS = {("01", "F"): 1, ("01", "M"): 2, ("02", "F"): 3, ("02", "M"): 0}
DIMENSIONS = {
    "geo": {"label": "zone", "category": {"index": {"02": 1, "01": 0}}},
    "s": {"label": "sex", "category": {"index": ["2", "1"], "label": {"1": "M", "2": "F"}}},
}
CUBES = {
    "JSON-stat 2": json.dumps({"id": ["geo", "s"], "dimension": DIMENSIONS, "value": [1, 2, 3, 0]}),
    "JSON-stat 1, sparse": json.dumps(
        {"dataset": {"dimension": DIMENSIONS | {"id": ["geo", "s"]}, "value": {"3": 0, "2": 3, "0": 1, "1": 2}}}
    ),
    "PC-Axis": 'CHARSET="ANSI";\nTITLE="People; all";\nSTUB="zone";\nHEADING="sex";\nVALUES("zone")="01",\n"02";\n'
    'VALUES[fi]("zone")="x","y";\nVALUES("sex")="F","M";\nDATA=\n1 2\n3 "-";\n',
}


def persons_in(path, **keys):
    return made({"file": path, "counts": "persons"} | keys).persons


@pytest.mark.parametrize("form", CUBES)
def test_a_cube_is_read_cell_for_cell(tmp_path, form):
    write_files(tmp_path, t__dat=CUBES[form])
    assert counted(persons_in(tmp_path / "t.dat"), "zone", "sex") == {cell: n for cell, n in CELLS.items() if n}


def test_the_census_bureaus_json_has_its_codes_joined(tmp_path):
    rows = [["B1", "B2", "state", "county"], ["4", "5", "49", "005"], ["6", "1", "49", "011"]]
    write_files(tmp_path, t__json=json.dumps(rows))
    persons = persons_in(tmp_path / "t.json", zone="GEOID", columns={"B1": {"sex": "M"}, "B2": {"sex": "F"}})
    assert counted(persons.filter(sex="M"), "zone") == {"49005": 4, "49011": 6}


@pytest.mark.parametrize("text", ['{"a": [1, 2]}', CUBES["JSON-stat 2"].replace(", 0]", "]"), CUBES["PC-Axis"][:-6]])
def test_a_broken_cube_is_refused(tmp_path, text):
    write_files(tmp_path, t__dat=text)
    assert "t.dat: it is no table" in refusal(persons_in, tmp_path / "t.dat")


def test_flags_and_dutch_bands(tmp_path):
    write_files(tmp_path, t__tsv="age\tcount\nJonger dan 5 jaar\t3 p\n5 tot 10 jaar\t4 be\n10 tot en met 14 jaar\t2\n")
    ages = persons_in(tmp_path / "t.tsv")["age"]
    assert [ages.is_between(low, low + 4).sum() for low in (0, 5, 10)] == [3, 4, 2]


def sheet_of(book, name, *counts):
    sheet = book.add_worksheet(name)
    for line, row in enumerate([("sex", "count"), *zip("FM", counts, strict=True)]):
        sheet.write_row(line, 0, row)
    return sheet


def test_a_hidden_sheet_is_read_only_by_name(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "t.xlsx") as book:
        old, new = sheet_of(book, "old", 1, 1), sheet_of(book, "new", 3, 4)
        new.activate()
        old.hide()
    assert (len(persons_in(path)), len(persons_in(path, sheet="old"))) == (7, 2)


def test_an_error_cell_is_refused_as_in_a_csv(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "t.xlsx") as book:
        sheet_of(book, "t", 3, 4).write_formula(2, 1, "=1/0", None, "#DIV/0!")
    assert "#DIV/0!" in refusal(persons_in, path)


def test_text_with_points_in_a_workbook_is_not_taken_for_decimals(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "t.xlsx") as book:
        sheet_of(book, "t", "1.200", "1.300")
    assert "decimal" in refusal(persons_in, path)
    assert len(persons_in(path, decimal=",")) == 2500


def test_a_stray_far_cell_is_named(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "t.xlsx") as book:
        sheet_of(book, "t", 3, 4).write("XFD1000000", "x")
    assert "XFD1000000" in refusal(persons_in, path)


def test_a_guessed_code_page_is_shown_by_a_label(tmp_path):
    write_files(tmp_path, t__csv="zone,sex,count\nBéziers,F,2\nNîmes,M,3\nSète,F,1\n".encode("cp1252"))
    problem = popsmith.define(tables=[{"file": tmp_path / "t.csv", "counts": "persons"}])
    assert any("Béziers" in note for note in popsmith.diagnose(problem, floor=False).adjustments)
