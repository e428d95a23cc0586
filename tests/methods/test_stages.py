"""Tables and rules that tie a later attribute to the households, or to another attribute."""

import polars as pl
import pytest
from support import made, table, tabulated
from village import Village

import popsmith

ORDINARY = {"preset": "ordinary"}


@pytest.fixture(scope="module")
def everyone():
    village = Village(4, 100)
    persons = village.everyone.with_columns(years=village.persons["age"])
    aged = pl.col("years").max().over("household_id") > 60
    employed = (pl.col("years") >= 20) & (pl.int_range(pl.len()) % 5 < 3)
    return persons.with_columns(
        tenure=pl.when(aged).then(pl.lit("own")).otherwise(pl.lit("rent")),
        work=pl.when(employed).then(pl.lit("employed")).otherwise(pl.lit("none")),
    )


def error(result):
    return result.summary["absolute_error"].sum()


def with_work(everyone):
    heads = everyone.filter(role="head")
    return [
        tabulated(everyone, "persons", "zone", "age", "sex"),
        tabulated(heads, "households", "zone", "size"),
        tabulated(everyone, "persons", "zone", "work"),
    ]


def test_persons_by_their_households_tenure_shape_the_households(everyone):
    result = made(
        tabulated(everyone.filter(role="head"), "households", "zone", "size", "tenure"),
        tabulated(everyone, "persons", "zone", "age", "tenure"),
        households=ORDINARY,
    )
    assert error(result) <= 0.01 * result.summary["target"].sum()


def test_the_regions_table_gives_each_zone_its_sizes():
    by_zone = ("a", "flat", 100), ("a", "house", 0), ("b", "flat", 0), ("b", "house", 100)
    by_size = ("flat", "1", 90), ("flat", "4", 10), ("house", "1", 10), ("house", "4", 90)
    result = made(table("households", "zone dwelling", *by_zone), table("households", "dwelling size", *by_size))
    assert error(result) == 0 and len(result.persons.filter(zone="a")) == 130


def test_no_label_is_given_that_leaves_a_later_attribute_none():
    result = made(
        table("persons", "age", ("0-14", 30), ("15-99", 70)),
        table("persons", "activity", ("employed", 50), ("none", 50)),
        table("persons", "commute", ("car", 50), ("none", 50)),
        persons={"impossible": ["age < 15 and commute == 'car'", "activity == 'employed' and commute == 'none'"]},
    )
    assert error(result) == 0 and result.persons["commute"].null_count() == 0


def test_a_rule_on_dwellings_shapes_the_households():
    result = made(
        table("persons", "age", ("0-17", 100), ("18-99", 300)),
        table("households", "dwelling", ("studio", 100), ("house", 100)),
        persons={"impossible": ["dwelling == 'studio' and size > 1"]},
        households=ORDINARY,
    )
    assert error(result) == 0 and result.households.filter(dwelling="studio")["size"].max() == 1


def test_a_rule_on_a_count_of_later_labels_is_refused(everyone):
    with pytest.raises(popsmith.InputError, match="tests 'workers'"):
        made(
            *with_work(everyone),
            attributes={"workers": {"count": "work == 'employed'"}},
            persons={"impossible": ["workers > 2"]},
            households=ORDINARY,
        )


def test_a_rule_that_is_left_broken_is_warned_of():
    result = made(
        table("persons", "age", ("0-14", 20), ("30-44", 20)),
        table("households", "size", ("2", 20)),
        table("persons", "work", ("employed", 20), ("none", 20)),
        persons={"impossible": ["age < 15 and work == 'employed'", "age >= 15 and work == 'none'"]},
        households=ORDINARY | {"housemates": [{"attribute": "work", "always": True}]},
    )
    assert any("is broken in 20 households" in warning for warning in result.record["warnings"])


def sampled_tenure(everyone, **settings):
    heads = everyone.filter(role="head")
    tables = [tabulated(heads, "households", "zone", name) for name in ("size", "tenure")]
    sample = {"households": heads.select("household_id", "size", "tenure")}
    return popsmith.define(tables=tables, sample=sample, settings={"method": "recombine"} | settings)


def test_the_first_zone_is_recombined_alone_as_among_the_others(everyone):
    problem = sampled_tenure(everyone)
    alone, whole = popsmith.synthesize(problem, zones=["z0"]), popsmith.synthesize(problem)
    assert alone.households["tenure"].equals(whole.households.filter(zone="z0")["tenure"])


def test_recombine_refuses_to_keep_weights(everyone):
    with pytest.raises(popsmith.InputError, match="have no weights"):
        popsmith.synthesize(sampled_tenure(everyone, keep_weights=True))


def test_a_table_of_workers_alone_settles_how_many_work():
    result = made(
        table("persons", "age", ("25-59", 1000)),
        table("households", "size workers", ("2", "0", 10), ("2", "1", 250), ("2", "2", 240)),
        attributes={"workers": {"count": "work == 'yes'"}, "work": {"labels": ["no", "yes"]}},
    )
    assert error(result) == 0 and len(result.persons.filter(work="yes")) == 730
