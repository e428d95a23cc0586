import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import table

import popsmith

COUPLES = {"types": [{"attributes": {"type": "couple"}, "members": {"married": 2}}]}


def test_a_shortage_is_put_in_plain_words_and_sets_the_floor():
    tables = [
        table("households", "zone type", ("small", "couple", 66), ("large", "couple", 50), name="families"),
        table("persons", "zone role", ("small", "married", 131), ("large", "married", 80), name="people"),
    ]
    found = popsmith.diagnose(popsmith.define(tables=tables, households=COUPLES))
    assert found.contradictions == [
        "zone large: 50 households in families need at least 100 persons; people has 80",
        "zone small: 66 households in families need at least 132 persons; people has 131",
    ]
    assert dict(found.floor.rows()) == {"large": 10, "small": 0.5}


def test_one_household_is_spoken_of_in_the_singular():
    tables = [
        table("households", "type", ("couple", 1), name="families"),
        table("persons", "role", ("married", 5), name="people"),
    ]
    (sentence,) = popsmith.diagnose(popsmith.define(tables=tables, households=COUPLES)).contradictions
    assert sentence.endswith("1 household in families has room for at most 2 persons; people has 5")


@pytest.mark.parametrize("method", ["assemble", "reweight"])
def test_consistent_tables_have_no_contradiction_and_no_floor(village, method):
    found = popsmith.diagnose(popsmith.define(**village.sections() | {"settings": {"method": method}}))
    assert (found.contradiction_count, found.floor["floor"].sum()) == (
        0,
        pytest.approx(0, abs=1 + 5 * (method != "assemble")),
    )


@settings(max_examples=20)
@given(st.lists(st.integers(0, 40), min_size=6, max_size=6))
def test_no_population_is_below_the_floor(counts):
    tables = [
        table("households", "size", *zip(["1", "2", "3+"], counts[:3], strict=True)),
        table("persons", "age", *zip(["0-17", "18-64", "65+"], counts[3:], strict=True)),
    ]
    problem = popsmith.define(tables=tables, households={"preset": "ordinary"})
    totals = popsmith.synthesize(problem, floor=True).record["summary"]
    assert totals["absolute_error"] >= totals["floor"] - 1e-6
