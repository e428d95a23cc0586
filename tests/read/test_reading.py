"""One table, written in many ways, must be read as the same table; and what is doubtful must be refused."""

import gzip
import io
import zipfile

import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from support import published, refusal, write_files

import popsmith

CLEAN = "zone,sex,count\nÉvry,F,1200\nÉvry,M,30\nOrly,F,5\nOrly,M,7\n"
EXPECTED = {("Évry", "sex=F"): 1200, ("Évry", "sex=M"): 30, ("Orly", "sex=F"): 5, ("Orly", "sex=M"): 7}


def loaded(folder, content, keys="", **more):
    project = f'format = 1\n[geography]\nlevels = ["zone"]\n[[tables]]\ncounts = "persons"\nname = "t"\n{keys}\n'
    write_files(folder, p__toml=project + 'file = "t.dat"' * ("file =" not in keys), t__dat=content, **more)
    return popsmith.load(folder / "p.toml")


def cells(*arguments, **more):
    rows = published(loaded(*arguments, **more)).filter(table="t").select("zone", "cell", "target").rows()
    return {(zone, cell): target for zone, cell, target in rows}


def zipped(**members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return data.getvalue()


def workbook():
    with xlsxwriter.Workbook(data := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "Persons by sex")
        for row, line in enumerate(CLEAN.splitlines(), 2):
            sheet.write_row(row, 0, [int(cell) if cell.isdigit() else cell for cell in line.split(",")])
    return data.getvalue()


def parquet():
    pl.read_csv(CLEAN.encode()).write_parquet(data := io.BytesIO())
    return data.getvalue()


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace("1200", "1.200,0"),
    "thousands set off by a space": CLEAN.replace("1200", "1\u00a0200"),
    "thousands set off by a comma": CLEAN.replace("1200", '"1,200.0"'),
    "spaces, case and empty rows": " Zone , sex, COUNT\n\nÉvry , F,1200\nÉvry,M ,30\n,,\nOrly,F, 5\nOrly,M,7\n",
    "title and notes": f"Persons by sex, 2020\n\n{CLEAN}\nSource: the statistics office\n",
    "labels only where they change": "zone,sex,count\nÉvry,F,1200\n,M,30\nOrly,F,5\n,M,7\n",
    "totals": CLEAN + "Évry,Total,1230\nOrly,Total,12\nTotal,F,1205\nTotal,M,37\n",
    "row numbers": ",zone,sex,count\n0,Évry,F,1200\n1,Évry,M,30\n2,Orly,F,5\n3,Orly,M,7\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(table=CLEAN),
    "Excel": workbook(),
    "Parquet": parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_a_file_is_told_by_its_content(tmp_path, form):
    assert cells(tmp_path, FORMS[form]) == EXPECTED


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("zone,F,M,Total\nÉvry,1200,30,1230\nOrly,5,7,12\n", 'columns = "{sex}"'),
        ("sex,Évry,Orly\nF,1200,5\nM,30,7\n", 'columns = "{zone}"'),
        ("zone,n_F,n_M,area\nÉvry,1200,30,8.5\nOrly,5,7,2.5\n", 'columns = "n_{sex}"'),
        ("zone,a,b\nÉvry,1200,30\nOrly,5,7\n", 'columns = { a = { sex = "F" }, b = { sex = "M" } }'),
        ("zone,V1,V2\nName,Sex: F,Sex: M\nÉvry,1200,30\nOrly,5,7\n", 'columns = "Sex: {sex}"'),
        (CLEAN.replace("zone,sex,count", "place,who,pop"), 'zone = "place"\nby = { sex = "who" }\ncount = "pop"'),
        (CLEAN.replace("F,1200", "girl,200\nÉvry,woman,1000"), 'rename.sex = { girl = "F", woman = "F" }'),
        (CLEAN.replace("1200", '"1,200"'), 'decimal = "."'),
        (CLEAN + "Abroad,F,9\n", 'exclude = { zone = "Abroad" }'),
        (zipped(table=CLEAN, readme="no table"), 'member = "table"'),
    ],
)
def test_a_few_keys_describe_any_layout(tmp_path, content, keys):
    assert cells(tmp_path, content, keys) == EXPECTED


def test_one_table_over_several_files(tmp_path):
    first, second = "zone,F\nÉvry,1200\nOrly,5\n", "zone,M\nOrly,7\nÉvry,30\n"
    assert cells(tmp_path, first, 'file = ["t.dat", "u.csv"]\ncolumns = "{sex}"', u__csv=second) == EXPECTED


@pytest.mark.parametrize("kind", [pl, pd])
def test_a_frame_stands_for_a_file(kind):
    problem = popsmith.define(tables=[{"file": kind.read_csv(io.StringIO(CLEAN)), "counts": "persons"}])
    assert {(zone, cell): n for zone, cell, n in published(problem).select("zone", "cell", "target").rows()} == EXPECTED


@pytest.mark.parametrize("mark", ["", "x", "..", "F", ":"])
def test_a_suppressed_cell_is_unknown_and_an_absent_row_zero(tmp_path, mark):
    found = cells(tmp_path, f"zone,sex,count\nÉvry,F,{mark}\nÉvry,M,30\nOrly,F,5\n")
    assert (found["Évry", "sex=F"], found["Orly", "sex=M"]) == (None, 0)


@pytest.mark.parametrize(
    ("label", "low", "high"),
    [
        ("0 to 04 years", 0, 4),
        ("Under 5", 0, 4),
        ("85 years and over", 85, 104),
        ("15 à 24 ans", 15, 24),
        ("Age 7", 7, 7),
        ("18 and 19 years", 18, 19),
        ("20–24", 20, 24),
        ("15 bis unter 18 Jahre", 15, 17),
    ],
)
def test_ages_as_offices_write_them(tmp_path, label, low, high):
    ages = popsmith.synthesize(loaded(tmp_path, f"zone,age,count\na,{label},9000\n")).persons["age"]
    assert (ages.min(), ages.max()) == (low, pytest.approx(high, abs=5 * (high > 100)))


def test_sizes_as_offices_write_them():
    sizes = pl.DataFrame({"size": ["1 person", "Two persons", "5 or more persons"], "count": [3, 4, 1]})
    made = popsmith.synthesize(popsmith.define(tables=[{"file": sizes, "counts": "households"}])).households
    assert sorted(made["size"].clip(1, 5)) == [1, 1, 1, 2, 2, 2, 2, 5]


def test_sub_totals_are_not_counted_twice(tmp_path):
    content = "zone,age,count\na,0-14,30\na,0-4,10\na,5-14,20\na,15+,70\na,All ages,100\n"
    assert len(popsmith.synthesize(loaded(tmp_path, content)).persons) == 100


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN + "Orly,F,6\n", ["t.dat, line 6", "given twice", "line 4"]),
        (CLEAN.replace("30", "-30"), ["t.dat, line 3", "negative"]),
        (CLEAN.replace("30", "many"), ["t.dat, line 3", "'many'", "'unknown'"]),
        (CLEAN.replace("30", "-"), ["t.dat, line 3", "'zero'"]),
        (CLEAN.replace("1200", '"1,234"'), ["t.dat, line 2", "ambiguous", "decimal"]),
        (CLEAN.replace("1200", "1,200"), ["t.dat, line 2", "more cells than the header"]),
        (CLEAN.replace("Orly,F", '"Orly,F'), ["t.dat, line 4", "quotation mark"]),
        ("zone,age,count\na,0-14,3\na,10-19,4\n", ["t.dat", "overlap"]),
        ("zone,age,count\na,0-14,3\na,adult,4\n", ["t.dat, line 3", "'adult' is not a band"]),
        ("zone,F,M\na,1,2\nb,3,4\n", ["t.dat", "'columns'"]),
        ("", ["t.dat", "empty"]),
        (b"\x1f\x8b\x08 cut short", ["t.dat", "cannot be unpacked"]),
        (b"PAR1 cut short", ["t.dat", "damaged"]),
        (zipped(one=CLEAN, two=CLEAN), ["t.dat", "'member'"]),
    ],
)
def test_a_fault_is_refused_with_its_place_and_remedy(tmp_path, content, words):
    message = refusal(loaded, tmp_path, content)
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (CLEAN, "file_bytes = 20"),
        (CLEAN, "cells = 5"),
        (CLEAN, "persons = 1000"),
        (CLEAN, "persons_per_zone = 1000"),
        (gzip.compress(CLEAN.encode() * 1000), "unpacked_bytes = 5000"),
        (zipped(table=CLEAN * 1000), "unpacked_bytes = 5000"),
    ],
)
def test_each_limit_is_kept_and_named(tmp_path, content, limit):
    assert f"raise limits.{limit.split()[0]}" in refusal(
        loaded, tmp_path, content, f'file = "t.dat"\n[limits]\n{limit}'
    )


def test_a_count_of_a_trillion_is_refused(tmp_path):
    assert "t.dat, line 2" in refusal(loaded, tmp_path, CLEAN.replace("1200", "1e12"))


def test_a_zip_that_declares_a_hundred_gigabytes_is_refused(tmp_path):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("table.csv", CLEAN)
        archive.infolist()[0].file_size = 100 * 10**9
    assert "unpacks to 100,000,000,000 bytes" in refusal(loaded, tmp_path, data.getvalue())
