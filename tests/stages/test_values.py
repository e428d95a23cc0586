"""Numbers within bands, and bands that differ between zones."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import counted, error, frame, made, refusal, table, tabulated

import popsmith

VALUE = {"income": {"value": True}}
EDGES = [10_000, 25_000, 50_000, 75_000, 100_000, 150_000]
LABELS = ["<10000", "10000-24999", "25000-49999", "50000-74999", "75000-99999", "100000-149999", "150000+"]


def band_of(numbers):
    return np.array(LABELS)[np.searchsorted(EDGES, numbers, side="right")]


def households(numbers, zones="a"):
    rows = pl.DataFrame({"number": numbers, "income": band_of(numbers), "size": 1})
    return rows.with_columns(zone=pl.Series(np.resize(list(zones), len(rows))))


def tables_of(truth):
    return [tabulated(truth, "households", "zone", name) for name in ("size", "income")]


def drawn(*rows):
    """The numbers that one zone gets from these bands and counts."""
    result = made(table("households", "amount", *rows), attributes={"amount": {"value": True}})
    return result.households["amount_value"].to_numpy()


INCOMES = np.random.default_rng(0).lognormal(10.8, 0.8, 20_000).astype(int)
SMALL = households(INCOMES[:300], "abc")


def test_draws_recover_a_lognormal_from_its_bands_with_no_step_at_an_edge():
    homes = made(*tables_of(households(INCOMES)), attributes=VALUE).households
    numbers = homes["income_value"].to_numpy()
    assert homes["income_value"].dtype == pl.Int64 and (band_of(numbers) == homes["income"].to_numpy()).all()
    # Further out, a Pareto tail is meant to be heavier than this one.
    levels = [0.02, 0.1, 0.3, 0.5, 0.7, 0.85, 0.95]
    assert np.quantile(numbers, levels) == pytest.approx(np.quantile(INCOMES, levels), rel=0.06)
    assert numbers.mean() == pytest.approx(INCOMES.mean(), rel=0.04) and numbers.min() >= 0
    # Even draws within each band would step by 60% or more at these edges.
    for edge in (75_000, 100_000):
        below, above = np.histogram(numbers, [edge - 4000, edge, edge + 4000])[0]
        assert below / above < 1.35


def test_an_open_band_of_amounts_goes_on_as_a_pareto_tail():
    # With an index of 3, each doubling leaves an eighth.
    amounts = drawn(("1000-1999", 28_000), ("2000+", 4000))
    assert [(amounts >= edge).sum() for edge in (3000, 4000, 6000)] == pytest.approx([1185, 500, 148], rel=0.2)


def test_an_open_band_of_small_counts_goes_on_halving():
    cars = drawn(("0", 4000), ("1", 2000), ("2", 1000), ("3+", 1000))
    assert np.bincount(cars)[:6] == pytest.approx([4000, 2000, 1000, 500, 250, 125], abs=45) and cars.max() < 15


def test_a_band_open_below_ends_at_zero_unless_it_holds_years_or_losses():
    years = drawn(("<1919", 300), ("1919-1944", 300), ("1945-1990", 400))
    assert years.min() > 1700 and (years < 1919).sum() == 300
    profits = drawn(("<0", 200), ("0-999", 500), ("1000+", 300))
    assert -10_000 < profits.min() < -1000 and (profits < 0).sum() == 200


@settings(max_examples=15)
@given(st.sets(st.integers(-50, 10**6), min_size=1, max_size=6), st.data())
def test_every_band_has_as_many_numbers_as_its_count(edges, data):
    edges = sorted(edges)
    closed = [f"{low} to {beyond - 1}" for low, beyond in pairwise(edges)]
    counts = [data.draw(st.integers(0, 30)) for _ in edges] + [1]
    numbers = drawn(*zip([f"<{edges[0]}", *closed, f"{edges[-1]}+"], counts, strict=True))
    assert np.bincount(np.searchsorted(edges, numbers, side="right")).tolist() == counts


def sample_of(incomes):
    return {"households": pl.DataFrame({"household_id": range(len(incomes)), "income": incomes, "size": 1})}


@pytest.mark.parametrize("method", ["reweight", "ipu"])
def test_a_copied_household_keeps_the_samples_number(method):
    incomes = INCOMES[:300] + 0.5
    homes = made(*tables_of(SMALL), attributes=VALUE, sample=sample_of(incomes), settings={"method": method}).households
    assert homes["income_value"].to_list() == incomes[homes["sample_household_id"]].tolist()


def test_copies_of_a_samples_band_get_numbers_all_over_it():
    sample = sample_of(["20000-20999", "60000+"])
    homes = made(table("households", "income", ("<50000", 200), ("50000+", 200)), attributes=VALUE, sample=sample)
    low, high = np.split(homes.households["income_value"].sort().to_numpy(), 2)
    assert 20_000 <= low[0] < 20_100 and 20_900 < low[-1] < 21_000 and high[0] >= 60_000 and len(set(high)) > 190


def test_recombine_follows_the_samples_numbers_within_a_band():
    sample = sample_of([*range(1000, 1500), *range(90_000, 90_500)])
    tables = table("households", "income", ("0-49999", 200), ("50000+", 200)), table("households", "size", ("1", 400))
    homes = made(*tables, attributes=VALUE, sample=sample, settings={"method": "recombine"}).households
    assert np.quantile(homes["income_value"], [0.25, 0.75]) == pytest.approx([1250, 90_250], rel=0.3)


def test_persons_get_numbers_only_inside_the_universe():
    ages = table("persons", "age", ("0-15", 20), ("16-64", 80))
    hours = table("persons", "hours", ("1-15", 20), ("16-48", 50), ("49+", 10), where="age >= 16")
    persons = made(ages, hours, attributes={"hours": {"value": True}}).persons
    assert persons["hours_value"].is_null().to_list() == (persons["age"] < 16).to_list()
    assert np.histogram(persons["hours_value"].drop_nulls(), [1, 16, 49, 168])[0].tolist() == [20, 50, 10]


def test_a_zone_has_the_same_numbers_alone_and_others_with_another_seed():
    problem = popsmith.define(tables=tables_of(SMALL), attributes=VALUE)
    whole = popsmith.synthesize(problem, workers=2).households.filter(zone="b")["income_value"]
    assert popsmith.synthesize(problem, zones=["b"], workers=1).households["income_value"].equals(whole)
    assert len(set(popsmith.synthesize(problem, 1).households["income_value"]) & set(whole)) < 5


def test_an_update_redraws_only_the_numbers_that_are_missing_or_outside_their_band():
    cars = table("households", "zone cars", *((zone, "2+", 100) for zone in "abc"))
    problem = popsmith.define(tables=[*tables_of(SMALL), cars], attributes=VALUE | {"cars": {"value": True}})
    old = popsmith.synthesize(problem)
    outside = 10**6 if old.households["income"][1] == "<10000" else 5
    numbers = old.households["income_value"].clone().scatter([0, 1], [None, outside])
    edited = old.households.with_columns(numbers, cars_value=pl.lit(77, pl.Int64))
    warnings = popsmith.evaluate(problem, (edited, old.persons)).record["warnings"]
    assert any("1 household had a number in income_value" in warning for warning in warnings)
    new = popsmith.update(problem, (edited, old.persons)).households
    assert new[2:].equals(edited[2:]) and set(new["cars_value"]) == {77}
    assert (band_of(new["income_value"]) == new["income"].to_numpy()).all()


def test_newcomers_get_numbers_and_those_who_stay_keep_theirs(tmp_path):
    made(*tables_of(SMALL), attributes=VALUE).write(tmp_path / "old")
    larger = popsmith.define(tables=tables_of(households(INCOMES[:450], "abc")), attributes=VALUE)
    new, old = popsmith.update(larger, tmp_path / "old").households, pl.read_csv(tmp_path / "old" / "households.csv")
    assert len(new) == 450 and (band_of(new["income_value"]) == new["income"].to_numpy()).all()
    assert new["income_value"].head(300).to_list() == old["income_value"].to_list()


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"attributes": {"incme": {"value": True}}}, "Did you mean 'income'?"),
        ({"tables": [table("households", "income", ("0-9", 1), ("rich", 2))]}, "the label 'rich'"),
        ({"tables": [table("households", "income income_value", ("0-9", "x", 1))]}, "an attribute or a level"),
        ({"sample": {"households": frame("household_id income income_value", (1, 5, 5))}}, "sample.drop"),
    ],
)
def test_a_value_that_cannot_be_given_is_refused(keys, told):
    sections = {"tables": [table("households", "income", ("0-9", 3))], "attributes": VALUE} | keys
    assert told in refusal(popsmith.define, **sections)


QUARTILES = {"A": [0, 12_000, 19_000, 27_000, 60_000], "B": [0, 18_000, 30_000, 45_000, 100_000]}


def quartile_tables(count=10):
    rows = [(z, f"{edges[at]}-{edges[at + 1] - 1}", count) for z, edges in QUARTILES.items() for at in range(4)]
    return [
        table("households", "zone income", *rows),
        table("households", "zone size", *((z, "1", 4 * count) for z in "AB")),
    ]


def assert_in_quartiles(homes, count):
    for zone, edges in QUARTILES.items():
        assert np.histogram(homes.filter(zone=zone)["income_value"], edges)[0].tolist() == [count] * 4


@pytest.mark.parametrize("method", ["assemble", "reweight", "recombine"])
def test_each_zone_is_fitted_to_its_own_quartiles(method):
    sample = {} if method == "assemble" else {"sample": sample_of(range(500, 120_000, 1000))}
    result = made(*quartile_tables(), attributes=VALUE, settings={"method": method}, **sample)
    assert error(result) == 0 and not result.record["warnings"]
    assert_in_quartiles(result.households, 10)


def test_units_carry_their_own_zones_bands_through_evaluate_and_update():
    problem = popsmith.define(tables=quartile_tables(), attributes=VALUE)
    old = popsmith.synthesize(problem)
    assert counted(old.households, "zone", "income") == {row[:2]: 10 for row in quartile_tables()[0]["file"].rows()}
    evaluated = popsmith.evaluate(problem, (old.households, old.persons))
    assert error(evaluated) == 0 and not any("wider band" in note for note in evaluated.record["adjustments"])
    new = popsmith.update(popsmith.define(tables=quartile_tables(12), attributes=VALUE), old).households
    assert set(old.households.rows()) <= set(new.rows()) and set(counted(new, "zone", "income").values()) == {12}
    assert_in_quartiles(new, 12)


@pytest.mark.parametrize("method", ["assemble", "reweight", "recombine"])
def test_age_bands_may_differ_by_zone(method):
    starts = {"A": [0, 15, 65], "B": [0, 20, 40, 60]}
    rows = [("A", "0-14", 20), ("A", "15-64", 50), ("A", "65+", 30)]
    rows += [("B", "0-19", 30), ("B", "20-39", 10), ("B", "40-59", 40), ("B", "60+", 20)]
    ages = table("persons", "zone sex age", *((zone, sex, *row) for zone, *row in rows for sex in ("female", "male")))
    sample = pl.DataFrame({"age": [*range(90)] * 2, "sex": ["female"] * 90 + ["male"] * 90})
    result = made(
        ages, settings={"method": method}, **({} if method == "assemble" else {"sample": {"persons": sample}})
    )
    women = result.persons.filter(sex="female")
    found = [np.histogram(women.filter(zone=zone)["age"], [*edges, 200])[0] for zone, edges in starts.items()]
    assert np.concatenate(found).tolist() == [row[2] for row in rows] and error(result) == 0


def test_bands_that_overlap_within_one_zone_are_still_refused():
    rows = [("A", "0-9", 1), ("A", "10+", 1), ("B", "0-14", 1), ("B", "12+", 1)]
    assert "'0-14' and '12+' overlap" in refusal(popsmith.define, tables=[table("persons", "zone age", *rows)])


@pytest.mark.parametrize("key", ["shares", "scaled"])
def test_bands_by_zone_may_give_only_a_mix(key):
    assert_in_quartiles(
        made(quartile_tables(25)[0] | {key: True}, quartile_tables(5)[1], attributes=VALUE).households, 5
    )


def test_an_update_adds_an_attribute_whose_bands_differ_by_zone():
    problem = popsmith.define(tables=quartile_tables(), attributes=VALUE)
    assert_in_quartiles(popsmith.update(problem, made(quartile_tables()[1])).households, 10)


def test_a_regional_table_cuts_the_zones_bands_where_it_needs_to():
    region = table("households", "income", ("<25000", 45), ("25000+", 35), name="region")
    homes = made(*quartile_tables(), region, attributes=VALUE).households
    assert_in_quartiles(homes, 10)
    assert (homes["income_value"] < 25_000).sum() == 45
