"""Cells that are hidden, absent or given in thousands."""

import pytest
from support import frame, made, published, refusal, table

import popsmith


def diagnosed(*tables):
    return popsmith.diagnose(popsmith.define(tables=list(tables)), floor=False)


def notes(*tables):
    return " ".join(diagnosed(*tables).adjustments)


def test_counts_in_thousands_become_whole_numbers():
    problem = popsmith.define(tables=[table("persons", "zone", ("a", 1.001), ("b", 4.35), multiplier=1000)])
    assert published(problem)["target"].to_list() == [1001, 4350]


def test_each_row_may_have_its_own_multiplier():
    file = frame("zone power count", ("a", 3, 1.5), ("b", 0, 70.0))
    problem = popsmith.define(tables=[{"file": file, "counts": "persons", "multiplier": "10 ** power"}])
    assert (published(problem)["target"].to_list(), "power" in problem.attributes) == ([1500, 70], False)


@pytest.mark.parametrize("multiplier", [0, "count * 0", "10 ** powr"])
def test_a_bad_multiplier_is_refused(multiplier):
    assert refusal(diagnosed, table("persons", "zone", ("a", 1), multiplier=multiplier))


@pytest.mark.parametrize("absent, cells", [("zero", 4), ("unknown", 3)])
def test_a_cell_with_no_row(absent, cells):
    counts = table("persons", "zone sex", ("a", "F", 5), ("a", "M", 6), ("b", "F", 7), absent=absent)
    assert len(published(popsmith.define(tables=[counts])).filter(target=0)) == cells - 3
    assert ("(zone b, sex=M): read as unknown" in notes(counts)) == (absent == "unknown")


HIDDEN = table("persons", "zone sex", ("a", "F", 5), ("a", "M", 6), ("b", "F", 0), ("b", "M", None))


def test_check_and_run_name_a_zone_with_no_known_count():
    assert "No count is known for 1 zone (zone 'b')" in notes(HIDDEN)
    assert "No count is known for 1 zone (zone 'b')" in made(HIDDEN).record["warnings"][0]


@pytest.mark.parametrize("total", [0, 4])
def test_a_zone_whose_total_is_known_needs_no_warning(total):
    assert "No count" not in notes(HIDDEN, table("persons", "zone", ("a", 11), ("b", total)))


def test_a_table_without_figures_is_named():
    empty = table("households", "zone cars", ("a", 0, ".."), ("a", 1, ".."), name="cars")
    assert "Table cars has no known count" in notes(table("persons", "zone", ("a", 11)), empty)


def test_a_published_total_counts_those_in_hidden_cells():
    assert diagnosed(table("persons", "zone sex", ("a", "F", 5), ("a", "M", None), ("a", "Total", 12))).persons == 12
