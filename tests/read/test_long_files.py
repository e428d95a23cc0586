"""A long file is read a piece at a time, and must mean what it would if it were short."""

import codecs
import csv
import gzip
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import published, refusal

import popsmith

ZONES, JOBS = 300, 1000
COUNTS = np.random.default_rng(0).integers(0, 1000, (ZONES, JOBS))
ROWS = "".join(f"zone {zone},trade {job},{count}\n" for (zone, job), count in np.ndenumerate(COUNTS))
TEXT = "zone,job,count\n" + ROWS
LINES = ZONES * JOBS + 1


def problem_of(folder, data, **sections):
    (folder / "jobs.csv").write_bytes(data)
    return popsmith.define(tables=[{"file": str(folder / "jobs.csv"), "counts": "persons"}], **sections)


@pytest.mark.parametrize(
    ("written", "more"),
    [
        (lambda text: text.encode(), 0),
        (lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(), 0),
        (lambda text: gzip.compress(text.replace(",", ";").encode(), 1), 0),
        (lambda text: text.encode("utf-16"), 0),
        (lambda text: (text + "\nzone 0,job,7").encode(), 7),
        (lambda text: (text + 'zone 0,"cook, chief",7\n').encode(), 7),
        (lambda text: (text + "zone 0,pâtissier,7\n").encode("cp1252"), 7),
    ],
)
def test_every_row_of_a_long_file_is_counted(tmp_path, written, more):
    found = popsmith.diagnose(problem_of(tmp_path, written(TEXT)), floor=False)
    assert (found.zones, found.persons) == (ZONES, COUNTS.sum() + more)


@pytest.mark.parametrize("last", ["zone 0,cook,many", "zone 0,cook,1,234", "zone 7,trade 7,1"])
def test_a_fault_at_the_end_of_a_long_file_is_placed(tmp_path, last):
    assert f"line {LINES + 1}" in refusal(problem_of, tmp_path, (TEXT + last).encode())


def test_a_long_archive_that_is_cut_short_or_past_a_limit_is_refused(tmp_path):
    packed = gzip.compress(TEXT.encode(), 1)
    assert "Download it again" in refusal(problem_of, tmp_path, packed[:-1000])
    assert "limits.unpacked_bytes" in refusal(problem_of, tmp_path, packed, limits={"unpacked_bytes": 5_000_000})
    assert "limits.cells" in refusal(problem_of, tmp_path, packed, limits={"cells": 800_000})


@settings(max_examples=10)
@given(st.lists(st.text("abé日", min_size=1, max_size=70), min_size=2, max_size=20, unique=True))
def test_labels_that_are_much_alike_or_stand_in_two_columns_are_kept_apart(tmp_path_factory, labels):
    cells = {
        (f"{zone}{labels[0]}" if zone else labels[0], job): 7 * zone + 3 * at + 1
        for zone in range(4000 // len(labels))
        for at, job in enumerate(labels)
    }
    text = "zone,job,count\n" + "".join(f"{zone},{job},{count}{' ' * 40}\n" for (zone, job), count in cells.items())
    fit = published(problem_of(tmp_path_factory.mktemp("long"), text.encode()))
    assert {(zone, cell.removeprefix("job=")): own for zone, cell, own in fit["zone", "cell", "target"].rows()} == cells


@settings(max_examples=15)
@given(
    st.lists(st.from_regex(r'a[a,;"]{0,3}\n?[a,;"]{0,3}b', fullmatch=True), min_size=2, max_size=6, unique=True),
    st.booleans(),
)
def test_quoted_labels_of_a_long_file_are_read_as_written(tmp_path_factory, labels, quotes_all):
    cells = {(f"zone {zone}", job): 7 * zone + at + 1 for zone in range(2500) for at, job in enumerate(labels)}
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_ALL if quotes_all else csv.QUOTE_MINIMAL)
    writer.writerows([("zone", "job", "count"), *((*key, count) for key, count in cells.items())])
    fit = published(problem_of(tmp_path_factory.mktemp("quoted"), text.getvalue().encode()))
    found = {(zone, cell.removeprefix("job=")): count for zone, cell, count in fit["zone", "cell", "target"].rows()}
    assert found == cells
