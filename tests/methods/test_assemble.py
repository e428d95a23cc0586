import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import counted, frame, made, misses, refusal, table

import popsmith

FAMILIES = {
    "types": [
        {"attributes": {"type": "single"}, "members": {"adult": 1}},
        {"attributes": {"type": "couple"}, "members": {"spouse": 2}},
        {"attributes": {"type": "family"}, "members": {"spouse": 2, "child": "1+"}},
    ],
    "ages": {"adult": "18+", "spouse": "18+"},
    "couples": {"roles": ["spouse"]},
    "parents": {"roles": ["spouse"], "children": ["child"], "older_by": "16-50"},
}
DISTRICT = {"levels": ["tract", "zone"], "crosswalk": frame("tract zone", ("T", "a"), ("T", "b"), ("T", "c"))}


def test_consistent_tables_are_met(village):
    result = popsmith.synthesize(village.problem())
    assert result.record["summary"]["relative_error"] < 0.002
    assert result.record["summary"]["households_breaking_a_rule"] == 0


def test_size_classes_that_exceed_the_total_are_named_and_an_exact_total_prevails():
    result = made(
        table("households", "zone", ("a", 10), name="total", exact=True),
        table("households", "zone size", ("a", "1", 6), ("a", "2", 6), name="sizes"),
    )
    assert len(result.households) == 10
    assert misses(result, "sizes") == 2
    assert result.record["contradictions"]["worst"] == ["zone a: sizes has 12 households; total has 10: a gap of 2"]


def test_the_heavier_table_prevails():
    for weights, expected in (((5, 1), 10), ((1, 5), 14)):
        result = made(
            table("households", "tenure", ("own", 10), weight=weights[0]),
            table("households", "size", ("1", 14), weight=weights[1]),
        )
        assert len(result.households) == expected


def test_a_conflict_between_levels_says_which_prevails():
    result = made(
        table("households", "zone", ("a", 6), ("b", 6), ("c", 0), name="zones"),
        table("households", "tract", ("T", 10), name="tracts"),
        geography=DISTRICT,
    )
    assert counted(result.households, "zone") == {"a": 6, "b": 6}
    assert "a gap of 2 (the zone level prevails" in result.record["contradictions"]["worst"][0]


def test_persons_who_imply_more_families_than_there_are():
    result = made(
        table("persons", "role", ("spouse", 6), ("child", 3)),
        table("households", "type", ("family", 2)),
        households=FAMILIES,
    )
    assert result.record["summary"]["absolute_error"] == 1
    assert "have room for at most 4 persons with role spouse" in result.record["contradictions"]["worst"][0]


def test_a_forbidden_combination_never_appears_and_an_unobserved_one_may():
    result = made(
        table("persons", "age", ("0-14", 50), ("15-64", 50)),
        table("persons", "work", ("employed", 70), ("none", 30)),
        table("persons", "sex", ("F", 50), ("M", 50)),
        persons={"impossible": ["age < 15 and work == 'employed'"]},
    )
    assert result.persons.filter(pl.col("age") < 15, work="employed").is_empty()
    assert len(counted(result.persons, "sex", "work")) == 4


@pytest.mark.parametrize("seed", range(5))
def test_the_baby_goes_to_the_younger_couple(seed):
    people = [("spouse", sex, age, 1) for sex in "FM" for age in (57, 30)] + [("child", "F", age, 1) for age in (1, 20)]
    result = made(
        table("persons", "role sex age", *people),
        table("households", "type", ("family", 2)),
        households=FAMILIES,
        seed=seed,
    )
    ages = result.persons.group_by("household_id").agg(pl.col("age").sort())["age"].to_list()
    assert sorted(ages) == [[1, 30, 30], [20, 57, 57]]


def test_a_sharp_peak_in_the_age_table_is_kept():
    ages = [(age, 400 if age == 19 else 10) for age in range(80)]
    result = made(table("persons", "age", *ages), households={"preset": "ordinary"})
    assert counted(result.persons, "age") == dict(ages)


def test_single_years_within_bands_make_a_smooth_pyramid():
    result = made(table("persons", "age", *((f"{low}-{low + 9}", 80_000 - 800 * low) for low in range(0, 100, 10))))
    years = np.bincount(result.persons["age"])
    assert np.abs(years[5:65] / (8360 - 80 * np.arange(5, 65)) - 1).max() < 0.05


def test_two_tables_may_band_age_differently():
    result = made(
        table("persons", "age", ("0-17", 40), ("18-64", 100), ("65+", 20)),
        table("persons", "age sex", ("0-29", "F", 30), ("0-29", "M", 35), ("30+", "F", 50), ("30+", "M", 45)),
    )
    assert result.persons["age"].is_between(18, 29).sum() == 25
    assert result.record["summary"]["absolute_error"] == 0


def test_an_unknown_cell_is_not_zero():
    result = made(
        table("persons", "sex", ("F", 30), ("M", 30)),
        table("persons", "work", ("employed", "20"), ("none", "x")),
    )
    assert counted(result.persons, "work") == {"employed": 20, "none": 40}


def test_fractional_counts_go_to_the_nearest_whole():
    assert counted(made(table("persons", "sex", ("F", 10.8), ("M", 4.1))).persons, "sex") == {"F": 11, "M": 4}


def test_a_published_total_prevails_over_rounded_cells():
    result = made(table("persons", "sex", ("F", 20), ("M", 25), ("Total", 50), rounding=5))
    assert len(result.persons) == 50


def test_couples_follow_the_tendencies():
    couples = {"roles": ["spouse"], "age_gap": {"mean": -2, "sd": 2}, "same_sex_share": 0.1}
    result = made(
        table("households", "type", ("couple", 4000)),
        table("persons", "sex", ("F", 4000), ("M", 4000)),
        table("persons", "age", ("20-79", 8000)),
        households=FAMILIES | {"couples": couples},
    )
    women, men = (result.persons.filter(sex=sex) for sex in "FM")
    mixed = women.join(men, on="household_id")
    gaps = mixed["age_right"] - mixed["age"]
    assert len(mixed) == pytest.approx(3600, abs=40)
    assert gaps.mean() == pytest.approx(-2, abs=0.5)
    assert gaps.std() == pytest.approx(2, abs=1)


def test_sizes_in_an_open_band_decline_and_stay_below_the_largest():
    homes = {"open_size_ratio": 0.5, "max_size": 9}
    sizes = counted(made(table("households", "size", ("1", 10), ("4+", 2000)), households=homes).households, "size")
    assert max(sizes) == 9
    assert sizes[5] / sizes[4] == pytest.approx(0.5, abs=0.1)


def test_persons_outside_households_are_marked():
    result = made(
        table("persons", "age", ("18-90", 30)),
        table("households", "size", ("1", 20)),
        households={"types": [{"members": {"adult": 1}}, {"members": {"resident": 1}, "private": False}]},
    )
    outside = result.persons.filter(~pl.col("in_household"))
    assert (len(result.households), len(outside), outside["household_id"].null_count()) == (20, 10, 10)


def test_a_zone_of_half_a_million():
    result = made(
        table("persons", "age sex", *((age, sex, 62_500) for age in ("0-19", "20-39", "40-59", "60+") for sex in "FM")),
        table("households", "size", ("1", 60_000), ("2", 70_000), ("3", 40_000), ("4+", 40_000)),
        households={"preset": "ordinary"},
    )
    assert result.record["summary"]["relative_error"] < 0.001
    assert result.record["summary"]["households_breaking_a_rule"] == 0


def test_rules_that_no_family_can_keep_are_refused():
    homes = FAMILIES | {"ages": {"spouse": "18-20", "child": "15-30"}}
    message = refusal(made, table("persons", "age", ("0-99", 9)), households=homes)
    assert "households.types[3]" in message and "older_by" in message


@given(st.lists(st.integers(0, 25), min_size=19, max_size=19), st.integers(0, 99))
def test_no_rule_is_broken_however_the_tables_contradict(counts, seed):
    number, bands = iter(counts), ("0-14", "15-24", "25-64", "65+")
    result = made(
        table("persons", "sex age", *((sex, age, next(number)) for sex in "FM" for age in bands)),
        table("persons", "role", *((role, next(number)) for role in ("adult", "spouse", "child"))),
        table("households", "type", *((kind, next(number)) for kind in ("single", "couple", "family"))),
        table("households", "size", *((size, next(number)) for size in ("1", "2", "3", "4", "5+"))),
        households=FAMILIES,
        seed=seed,
    )
    members = result.persons.partition_by("household_id", as_dict=True)
    for home in result.households.iter_rows(named=True):
        own = members[home["household_id"],]
        roles, spouses = counted(own, "role"), own.filter(role="spouse").sort("sex", "age")
        expected = {"single": {"adult": 1}, "couple": {"spouse": 2}, "family": {"spouse": 2, "child": len(own) - 2}}
        assert roles == expected[home["type"]] and len(own) == home["size"]
        assert own.filter(pl.col("role") != "child")["age"].min() >= 18
        assert all(16 <= spouses["age"][0] - age <= 50 for age in own.filter(role="child")["age"])


def test_the_very_old_are_more_often_alone_than_partnered():
    ages = table("persons", "age", ("0-17", 900), ("18-64", 3000), ("65-84", 700), ("85+", 400))
    result = made(ages, households={"preset": "ordinary"})
    oldest = result.persons.filter(pl.col("age") >= 85).join(result.households, on="household_id")
    assert counted(oldest, "size")[1] > 1.5 * counted(oldest, "role")["partner"]


def test_a_miss_that_the_open_band_forces_costs_no_tendency():
    """In the crowded zones, five households would need 13 members beyond the seventh, past the preset's limit."""
    sizes = {"1": 200, "2": 220, "3": 80, "4": 60, "5": 30, "6": 8, "7+": 5}
    zones = [f"z{number}" for number in range(12)]

    def couples_and_error(children):
        ages = {"0-17": children, "18-34": 150, "35-64": 248, "65+": 134}
        result = made(
            table("households", "zone size", *((zone, *row) for zone in zones for row in sizes.items())),
            table(
                "persons", "zone age sex", *((z, age, sex, ages[age]) for z in zones for age in ages for sex in "FM")
            ),
            households={"preset": "ordinary"},
        )
        return counted(result.persons, "role")["partner"], result.record["summary"]["absolute_error"]

    (roomy, exact), (crowded, missed) = couples_and_error(146), couples_and_error(151)
    assert exact == 0 < missed <= 2 * len(zones)
    assert crowded == pytest.approx(roomy, rel=0.05)
