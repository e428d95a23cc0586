"""A band in a sample is a range of numbers."""

import pytest
from support import frame, made, refusal, table

import popsmith

HOMES = frame("household_id band", (1, "20-29"), (2, "30-39"), (3, "under 10"))


def with_column(definition):
    sample = {"households": HOMES, "columns": {"new": definition}}
    homes = made(table("households", "band", ("<10", 1), ("20-29", 1), ("30-39", 1)), sample=sample).households
    return homes.sort("sample_household_id")["new"].to_list()


@pytest.mark.parametrize("definition", ["band * 1000", "band == 25", "22 < band < 24", {"old": "band >= 25"}])
def test_an_expression_that_depends_on_the_place_in_a_band_is_refused(definition):
    assert "sample.columns.new: band is '20-29'" in refusal(with_column, definition)


@pytest.mark.parametrize(
    ("definition", "expected"),
    [
        ("band // 10", [2, 3, 0]),
        ("band >= 30", [0, 1, 0]),
        ("band == '20-29'", [1, 0, 0]),
        ("band.str.startswith('3')", [0, 1, 0]),
        ("band", ["20-29", "30-39", "under 10"]),
    ],
)
def test_one_that_does_not_is_worked_out(definition, expected):
    assert with_column(definition) == expected


def test_a_band_is_no_bound_on_weights():
    sections = {
        "tables": [table("households", "band", ("0+", 3))],
        "sample": {"households": HOMES, "max_weight": "band"},
    }
    assert "sample.max_weight: band is" in refusal(popsmith.define, **sections)


def test_banded_ages_break_a_rule_only_if_every_age_in_them_would():
    # A parent of 24 may have a child of 5, but one of 19 cannot have a child of 10.
    rows = (1, "head", "15-24"), (1, "child", "5-9"), (2, "head", "15-19"), (2, "child", "10-14")
    rules = {
        "types": [{"members": {"head": 1, "child": 1}}],
        "ages": {"head": "18+"},
        "parents": {"roles": ["head"], "children": ["child"], "older_by": "16-50"},
    }
    sample = {"persons": frame("household_id role age", *rows)}
    result = made(table("persons", "age", ("0-14", 4), ("15+", 4)), sample=sample, households=rules)
    assert result.households["sample_household_id"].to_list() == [1] * 4
