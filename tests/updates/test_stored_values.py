"""`update` checks what the old population holds against today's project, and keeps its columns' types."""

import polars as pl
import pytest
from support import counted, error, frame, table

import popsmith


def problem(couples=10, south=(), names=("North", "South"), **sections):
    zones = frame("zone district", *((zone, names[zone in south]) for zone in "AB"))
    tables = [
        table("households", "zone size", *((zone, "2", couples) for zone in "AB")),
        table("persons", "zone age sex", *((zone, "20-59", sex, couples) for zone in "AB" for sex in "FM")),
        *sections.pop("tables", ()),
    ]
    geography = {"levels": ["district", "zone"], "crosswalk": zones}
    return popsmith.define(tables=tables, geography=geography, households={"preset": "ordinary"}, **sections)


def stored(result, folder, households=lambda rows: rows, persons=lambda rows: rows):
    """The result's folder, with its tables edited as a user might."""
    result.write(folder, format="parquet", report=False)
    households(result.households).write_parquet(folder / "households.parquet")
    persons(result.persons).write_parquet(folder / "persons.parquet")
    return folder


@pytest.mark.parametrize(("add", "expected"), [(False, 10), (True, 20)])
def test_higher_levels_follow_the_present_crosswalk(add, expected):
    new = popsmith.update(problem(south="B"), popsmith.synthesize(problem()), add=add)
    assert counted(new.households, "zone", "district") == {("A", "North"): expected, ("B", "South"): expected}
    assert "The crosswalk has changed the district of 10 households." in new.record["adjustments"]


def test_a_level_that_the_old_population_lacks_is_added_for_everyone():
    old = popsmith.synthesize(problem())
    new = popsmith.update(problem(12, south="B"), (old.households.drop("district"), old.persons))
    assert counted(new.households, "zone", "district") == {("A", "North"): 12, ("B", "South"): 12}


def test_an_edited_population_is_recounted(tmp_path):
    all_men = stored(popsmith.synthesize(problem()), tmp_path, persons=lambda rows: rows.with_columns(sex=pl.lit("M")))
    new = popsmith.update(problem(), all_men)
    assert counted(new.persons, "sex") == {"F": 20, "M": 20} and error(new) == 0


def test_sizes_and_counts_follow_edited_members(tmp_path):
    women = {"attributes": {"women": {"count": "sex == 'F'"}}}
    old = popsmith.synthesize(problem(**women))
    edited = stored(old, tmp_path, households=lambda rows: rows.with_columns(size=7, women=7))
    assert popsmith.update(problem(**women), edited).households.rows() == old.households.rows()


@pytest.mark.parametrize(
    ("labels", "dtype"),
    [(("1", "2"), pl.Int16), (("0", "3"), pl.Float64), (("true", "false"), pl.Boolean), (("a", "b"), pl.Categorical)],
)
def test_a_column_keeps_its_type_when_newcomers_arrive(labels, dtype):
    def project(couples):
        cars = table("households", "zone cars", *((zone, label, couples / 2) for zone in "AB" for label in labels))
        return problem(couples, names=("1", "2"), tables=[cars])

    old = popsmith.synthesize(project(10))
    cars = pl.col("cars") == "true" if dtype == pl.Boolean else pl.col("cars").cast(dtype)
    households = old.households.with_columns(cars, pl.col("district").cast(pl.Int8))
    persons = old.persons.cast({"age": pl.UInt8})
    new = popsmith.update(project(14), (households, persons))
    assert (new.households.schema, new.persons.schema) == (households.schema, persons.schema)
    assert sorted(counted(new.households, "cars").values()) == [14, 14] and error(new) == 0
    assert new.households.head(20).equals(households)
