"""A recipe of the user's own: what it drafts, and how its faults are told."""

import pytest
import xlsxwriter
from drafts import csv, totals
from support import cli, refusal, write_files

import popsmith

PERSONS = {
    "N": (412, 1290, 371, 398, 1333, 460),
    "S": (230, 801, 144, 251, 779, 207),
    "E": (655, 1702, 233, 612, 1810, 305),
    "W": (98, 420, 187, 105, 398, 240),
}
SIZES = {"N": (610, 590, 640), "S": (300, 310, 390), "E": (520, 700, 890), "W": (280, 250, 170)}
HEADER = "AREA Q0 Q1M Q2M Q3M Q1F Q2F Q3F R0 R1 R2 R3"
ROWS = [(zone, sum(cells), *cells, sum(SIZES[zone]), *SIZES[zone]) for zone, cells in PERSONS.items()]
WIDE, EVERYONE = csv(HEADER, ROWS), (4, 13_441, 5650)
RECIPE = r"""
format = 1
zone = "AREA"

[[tables]]
name = "people"
counts = "persons"
marks = ["Q0", "Q1M"]
total = "Q0"
cells.'Q1([MF])' = { age = "0-17", sex = '\1' }
cells.'Q2([MF])' = { age = "18-64", sex = '\1' }
cells.'Q3([MF])' = { age = "65+", sex = '\1' }

[[tables]]
name = "homes"
counts = "households"
marks = ["R1"]
cells.'R([12])' = { size = '\1' }
cells.R3 = { size = "3+" }
"""
LONG = csv(
    "AREA KIND UNIT N",
    [
        (zone, kind, unit, count * factor)
        for zone, cells in SIZES.items()
        for unit, factor in (("homes", 1), ("rooms", 4))
        for kind, count in zip(("ZZ", "flat", "house", "farm"), (sum(cells), *cells), strict=True)
    ],
)
LONG_RECIPE = """
format = 1
zone = "AREA"

[[tables]]
name = "kinds"
counts = "households"
marks = ["KIND"]
count = "N"
by.kind = "KIND"
select.UNIT = "homes"
rename.kind.ZZ = "Total"
"""
CONTROLS = csv("TAZ HH_TOTAL P_AGE_0_17 P_AGE_18_PLUS JOBS", [("N", 40, 21, 80, 70), ("S", 30, 12, 66, 9)])


def draft(folder, recipe=RECIPE, tables=(WIDE,), **choices):
    files = {f"table{number}__csv": text for number, text in enumerate(tables)}
    write_files(folder, mine__toml=recipe, **files)
    choices = {"recipe_files": folder / "mine.toml"} | choices
    return popsmith.draft_project(sorted(folder.glob("*.csv")), folder / "project.toml", **choices)


def changed(recipe, old, new):
    assert old in recipe
    return recipe.replace(old, new, 1)


def test_a_row_that_sums_the_zones_is_not_in_the_drafted_total(tmp_path):
    nation = ("Total", *(sum(column) for column in list(zip(*ROWS, strict=True))[1:]))
    drafted = draft(tmp_path, tables=[csv(HEADER, [*ROWS, nation])])
    assert totals(drafted.problem) == EVERYONE and drafted.totals[0].startswith("people: 13,441 drafted, and each")


def test_the_command_takes_several_recipes_and_its_draft_stands_without_them(tmp_path):
    write_files(tmp_path, wide__csv=WIDE, long__csv=LONG, a__toml=RECIPE, b__toml=LONG_RECIPE)
    flags = ["--recipe", "a.toml", "--recipe", "b.toml", "--no-recipes"]
    said = cli("init", "wide.csv", "long.csv", *flags, cwd=tmp_path).stdout
    assert "people: 13,441 drafted, and 'Q0' in wide.csv has 13,441." in said
    for name in ("a.toml", "b.toml"):
        (tmp_path / name).unlink()
    problem = popsmith.load(tmp_path)
    assert totals(problem) == EVERYONE and {table.name for table in problem.tables} == {"people", "homes", "kinds"}


def test_it_comes_before_the_built_in_recipes_and_is_forgotten_after_the_call(tmp_path):
    table = '{ name = "mine", counts = "households", marks = "JOBS", count = "HH_TOTAL" }'
    recipe = f'format = 1\nzone = "TAZ"\ntables = [{table}]'

    def names(folder, **choices):
        return [table.name for table in draft(tmp_path / folder, recipe, [CONTROLS], **choices).problem.tables]

    assert names("with") == ["mine"]
    assert names("without", recipe_files=()) == ["households", "persons_by_age"]


@pytest.mark.parametrize(("recipes", "names"), [(True, ["kinds", "households", "persons_by_age"]), (False, ["kinds"])])
def test_other_files_go_to_the_built_in_recipes_or_are_noted(tmp_path, recipes, names):
    controls = csv("TAZ HH_TOTAL P_AGE_0_17 P_AGE_18_PLUS", [(z, sum(SIZES[z]), 500, 3000) for z in SIZES])
    found = draft(tmp_path, LONG_RECIPE, [LONG, controls], recipes=recipes)
    assert {table.name for table in found.problem.tables} == set(names)
    assert any("table1.csv is in none of your recipes" in note for note in found.notes) != recipes


def test_files_of_one_table_are_joined(tmp_path):
    north = csv(HEADER, [*ROWS[:2], ("Both", *map(sum, zip(ROWS[0][1:], ROWS[1][1:], strict=True)))])
    found = draft(tmp_path, 'exclude_zones = "Both"' + RECIPE, [csv(HEADER, ROWS[2:]), north])
    assert not found.doubts and totals(found.problem) == EVERYONE
    assert any("table0.csv: no 'AREA' matches 'Both'" in note for note in found.notes)


def test_a_table_that_no_file_has_is_noted(tmp_path):
    found = draft(tmp_path, changed(RECIPE, '["R1"]', '["R9"]'))
    assert any("'tables[2].marks'" in note and "'R9'" in note and "not drafted" in note for note in found.notes)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('zone = "AREA"', "zone = AREA", ["not valid TOML", "line 3"]),
        (r"'\1' }", r'"\1" }', ["not valid TOML", "single quotes"]),
        ("format = 1", "", ["'format' is missing"]),
        ("format = 1", "format = 2", ["format = 2", "Upgrade"]),
        ("total =", "totl =", ["unknown key 'tables[1].totl'", "Did you mean 'total'?"]),
        ("total =", "open_age =", ["'tables[1].open_age' is only for popsmith's built-in recipes"]),
        ('"Q1M"]', '"Q1(M"]', ["'tables[1].marks'", "'Q1(M' is not a regular expression"]),
        ("'R([12])'", "'R[12]'", ["'tables[2].cells'", r"'\1' uses a group that 'R[12]' lacks"]),
        (r"size = '\1'", r"size = '\g<n>'", ["'tables[2].cells'", "uses a group"]),
        ('total = "Q0"', 'count = "Q0"', ["'tables[1].count'", "either 'cells'"]),
        ('total = "Q0"', 'where = "age >"', ["'tables[1].where'"]),
        ('total = "Q0"', 'rename.age.a = "b"', ["'tables[1].rename.age'", "'by' has no attribute"]),
        ('age = "65+", ', "", ["'tables[1].cells'", "same attributes"]),
        ('"homes"', '"people"', ["'tables[2].name'", "another table"]),
        ('"AREA"', '"AREAS"', ["key 'zone'", "table0.csv matches 'AREAS'", "nearest is 'AREA'"]),
        ("'Q1([MF])'", "'Q1(?:M|(F))'", ["'tables[1].cells'", "'Q1M'", "empty label"]),
        ("format = 1", 'format = 1\nexclude_zones = ".*"', ["key 'exclude_zones'", "no row"]),
        ('total = "Q0"', 'by.place = "AREA"', ["'tables[1].by.place'", "already the column of 'zone'"]),
        ("cells.R3", "cells.R4", ["'tables[2].cells'", "matches 'R4'"]),
        ('total = "Q0"', 'total = "[QR]0"', ["'tables[1].total'", "'Q0', 'R0'"]),
        ('total = "Q0"', 'by.tenure = "TEN"', ["'tables[1].by.tenure'", "matches 'TEN'"]),
        ('total = "Q0"', 'select.AREA = "X"', ["'tables[1].select'", "matches 'X'"]),
        ('total = "Q0"', 'select.AREA = "[NS]"', ["'tables[1].select'", "'N', 'S'"]),
    ],
)
def test_a_fault_names_the_recipe_and_the_key(tmp_path, old, new, words):
    message = refusal(draft, tmp_path, changed(RECIPE, old, new))
    assert all(word in message for word in ["mine.toml", *words]), message
    assert not (tmp_path / "project.toml").exists()


def test_a_recipe_is_never_ignored(tmp_path):
    assert "absent.toml: there is no such file" in refusal(draft, tmp_path, recipe_files=tmp_path / "absent.toml")
    message = refusal(draft, tmp_path, changed(RECIPE, '"Q0", ', '"JOBS", '), [CONTROLS])
    assert "mine.toml, key 'tables[1].marks'" in message and "nothing that matches 'Q1M'. The recipe" in message
    assert "--recipe does not go with" in refusal(draft, tmp_path, persons="Q0")
    assert "recipe_files" in refusal(draft, tmp_path, recipes=["mine.toml"])


@pytest.mark.parametrize(
    ("recipe", "table", "old", "new", "words"),
    [
        (RECIPE, WIDE, "'Q3([MF])'", "'Q3(M)'", ["'tables[1].cells'", "12,229", "'Q0' has 13,441"]),
        (RECIPE, WIDE, "'R([12])'", "'R([012])'", ["'tables[2].cells'", "'R0' is the sum of", "counted twice"]),
        (RECIPE, WIDE, 'cells.R3 = { size = "3+" }', "", ["'tables[2].cells'", "'R0' also counts 'R3'"]),
        (LONG_RECIPE, LONG, 'rename.kind.ZZ = "Total"', "", ["'tables[1].by'", "'ZZ' is the sum of"]),
        (LONG_RECIPE, LONG, "count =", 'exclude.KIND = "farm"\ncount =', ["'tables[1].by'", "3,560", "has 5,650"]),
    ],
    ids=["short of its total", "total as a column", "column left out", "total as a row", "row left out"],
)
def test_a_recipe_that_disagrees_with_the_sums_is_in_doubt(tmp_path, recipe, table, old, new, words):
    assert not draft(tmp_path / "right", recipe, [table]).doubts
    doubt = draft(tmp_path / "wrong", changed(recipe, old, new), [table]).doubts[0]
    assert all(word in doubt for word in ["mine.toml", *words]), doubt


def test_a_column_that_is_not_everyone_is_in_doubt(tmp_path):
    rows = [(zone, sum(cells), sum(cells[:3]), sum(cells[3:])) for zone, cells in PERSONS.items()]
    recipe = (
        'format = 1\nzone = "zone"\ntables = [{ name = "all", counts = "persons", marks = "male", count = "male" }]'
    )
    (doubt,) = draft(tmp_path, recipe, [csv("zone population male female", rows)]).doubts
    assert "'tables[1].count'" in doubt and "6,543 persons" in doubt and "13,441" in doubt


def test_a_workbook_with_the_table_on_two_sheets_needs_the_key_sheet(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        for title, factor in (("2011", 2), ("2021", 1)):
            sheet, rows = book.add_worksheet(title), [[zone, *(factor * n for n in counts)] for zone, *counts in ROWS]
            for line, row in enumerate([HEADER.split(), *rows]):
                sheet.write_row(line, 0, row)
    write_files(tmp_path, both__toml=RECIPE, one__toml=RECIPE.replace("marks =", 'sheet = "2021"\nmarks ='))
    arguments = tmp_path / "book.xlsx", tmp_path / "project.toml"
    assert "'sheet' that only one has" in refusal(
        popsmith.draft_project, *arguments, recipe_files=tmp_path / "both.toml"
    )
    assert totals(popsmith.draft_project(*arguments, recipe_files=tmp_path / "one.toml").problem) == EVERYONE
