import polars as pl
import pytest
from support import counted, frame, misses, refusal, table

import popsmith

HOMES = frame(
    "household_id tenure cars wt",
    (1, "own", 0, 1),
    (2, "own", 2, 1),
    (3, "rent", 1, 1),
    (4, "rent", 0, 1),
    (5, "own", 1, 1),
    (6, "rent", 3, 1),
)
PERSONS = frame(
    "household_id age hobby",
    (1, 70, "chess"),
    (2, 40, "golf"),
    (2, 10, "chess"),
    (3, 25, "NA"),
    (4, 30, "None"),
    (4, 5, "golf"),
    (4, 3, "golf"),
    (5, 50, "golf"),
    (6, 45, "chess"),
    (6, 44, "golf"),
)
DISTRICT = {"levels": ["tract", "zone"], "crosswalk": frame("tract zone", ("T", "a"), ("T", "b"), ("T", "c"))}
TENURE = table("households", "tenure", ("own", 30), ("rent", 30), name="tenure")


def problem(*tables, sample=None, **sections):
    sample = {"households": HOMES, "persons": PERSONS, "weight": "wt"} | (sample or {})
    return popsmith.define(tables=list(tables), sample=sample, **sections)


def made(*tables, seed=0, method=None, weights_only=None, **sections):
    return popsmith.synthesize(problem(*tables, **sections), seed, method=method, weights_only=weights_only)


def weights(result):
    return dict(result.weights.group_by("sample_household_id").agg(pl.col("weight").sum()).rows())


def test_a_linked_sample_chooses_reweight_and_every_column_is_carried():
    result = made(TENURE)
    assert result.record["method"] == "reweight"
    copies = result.persons.join(result.households, on="household_id")
    assert set(copies.select("sample_household_id", "age", "hobby").rows()) == set(PERSONS.rows())
    assert set(result.households.select("sample_household_id", "tenure", "cars", "wt").rows()) == set(HOMES.rows())


def test_keep_chooses_the_columns():
    result = made(TENURE, sample={"keep": ["age"]})
    assert "age" in result.persons.columns and "hobby" not in result.persons.columns


def test_households_and_persons_are_fitted_together_in_whole_numbers():
    result = made(TENURE, table("persons", "age", ("0-17", 65), ("18-64", 55), ("65+", 7)))
    assert counted(result.households, "tenure") == {"own": 30, "rent": 30}
    assert ((result.persons["age"] < 18).sum(), (result.persons["age"] >= 65).sum(), len(result.persons)) == (
        65,
        7,
        127,
    )


def test_a_sum_can_be_a_target():
    result = made(TENURE, table("households", "zone", ("all", 111), sum="cars"))
    assert (len(result.households), result.households["cars"].sum()) == (60, 111)


def test_a_zones_household_total_is_exact_whatever_the_persons_say():
    assert len(made(TENURE, table("persons", "age", ("0-17", 500), ("18+", 900))).households) == 60


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("method", ["reweight", "assemble"])
def test_a_parents_categories_are_shared_among_its_zones(seed, method):
    result = made(
        table("households", "zone", ("a", 3), ("b", 3), ("c", 4)),
        table("households", "tract tenure", ("T", "own", 5), ("T", "rent", 5)),
        geography=DISTRICT,
        seed=seed,
        settings={"method": method},
    )
    assert counted(result.households, "zone") == {"a": 3, "b": 3, "c": 4}
    assert counted(result.households, "tenure") == {"own": 5, "rent": 5}


def test_a_conflict_between_levels_says_which_prevails():
    result = made(
        table("households", "zone", ("a", 6), ("b", 6), ("c", 0)),
        table("households", "tract", ("T", 10), name="tracts"),
        geography=DISTRICT,
    )
    assert (len(result.households), misses(result, "tracts")) == (12, 2)
    assert "a gap of 2 (the zone level prevails" in result.record["contradictions"]["worst"][0]


def test_a_household_stays_in_its_sample_area():
    result = made(
        table("households", "zone", ("a", 20), ("b", 20)),
        sample={"households": HOMES.with_columns(puma=pl.Series(list("PPPQQQ"))), "area": "puma"},
        geography={"levels": ["puma", "zone"], "crosswalk": frame("puma zone", ("P", "a"), ("Q", "b"))},
    )
    assert set(result.households.select("zone", "sample_household_id").rows()) == set(
        zip("aaabbb", range(1, 7), strict=True)
    )


def test_starting_weights_set_the_proportions():
    sample = {"households": HOMES.with_columns(wt=pl.Series([1, 2, 1, 1, 3, 1]))}
    assert weights(made(TENURE, sample=sample, weights_only=True)) == pytest.approx(
        {1: 5, 2: 10, 5: 15, 3: 10, 4: 10, 6: 10}, abs=1e-4
    )


@pytest.mark.parametrize("method", ["reweight", "ipu", "pritchard"])
def test_a_category_missing_from_the_sample_is_named_and_the_rest_still_fitted(method):
    tenure = table("households", "tenure", ("own", 30), ("rent", 30), ("free", 4))
    result = made(tenure, method=method)
    assert counted(result.households, "tenure") == pytest.approx(
        {"own": 31, "rent": 31}, abs=8 if method == "pritchard" else 3
    )
    assert any("tenure=free" in note and "merge the category" in note for note in result.record["adjustments"])


@pytest.mark.parametrize("method", ["reweight", "ipu"])
def test_a_category_with_target_zero_stays_in_the_weights(method):
    result = made(table("households", "tenure", ("own", 30), ("rent", 0)), method=method, weights_only=True)
    assert weights(result) == pytest.approx({1: 10, 2: 10, 5: 10, 3: 0, 4: 0, 6: 0}, abs=0.01)
    assert result.households.is_empty()


@pytest.mark.parametrize("weights_only", [False, True])
def test_a_cap_holds_to_the_end_and_the_shortfall_is_reported(weights_only):
    result = made(
        table("households", "zone", ("a", 20), ("b", 20), ("c", 20)),
        table(
            "persons",
            "zone age",
            *((zone, "65+", 10) for zone in "abc"),
            *((zone, "0-64", None) for zone in "abc"),
            name="old",
        ),
        sample={"max_weight": 12},
        weights_only=weights_only,
    )
    used = weights(result) if weights_only else counted(result.households, "sample_household_id")
    assert max(used.values()) <= 12 + 1e-6
    assert sum(used.values()) == pytest.approx(60)
    assert misses(result, "old") == pytest.approx(18, abs=0.01)


def test_a_least_weight_holds():
    result = made(TENURE, table("households", "zone", ("all", 0), sum="cars"), sample={"min_weight": 4})
    used = counted(result.households, "sample_household_id")
    assert len(used) == 6 and min(used.values()) == 4


def test_one_household_that_matches_no_record_gets_the_closest():
    result = made(
        table("households", "tenure", ("own", 1), ("rent", 0)),
        table("persons", "age", ("0-17", 1), ("18-64", 1), ("65+", 1), name="ages"),
    )
    assert result.households["sample_household_id"].to_list() == [2]
    assert result.fit.filter(pl.col("target") != pl.col("result"))["cell"].to_list() == ["age=65+"]


@pytest.mark.parametrize("method", ["reweight", "ipu", "pritchard"])
def test_a_forbidden_sample_household_is_never_used(method):
    result = made(TENURE, persons={"impossible": ["age < 18 and hobby == 'golf'"]}, method=method)
    assert result.persons.filter(pl.col("age") < 18, hobby="golf").is_empty()
    assert len(result.households) == 60


def test_broken_links_are_refused_with_their_ids():
    assert "'6'" in refusal(problem, TENURE, sample={"households": HOMES.head(5)})
    assert "'2' is repeated" in refusal(problem, TENURE, sample={"households": pl.concat([HOMES, HOMES[1]])})


def test_a_method_says_when_it_lacks_a_sample():
    for method in ("reweight", "ipu", "pritchard"):
        assert "[sample]" in refusal(popsmith.synthesize, popsmith.define(tables=[TENURE]), method=method)
