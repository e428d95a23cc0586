"""`update` changes a population as little as new tables need."""

import json

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import cli, contents, counted, error, refusal, table, tabulated, write_files
from village import Village

import popsmith

METHODS = ["assemble", "reweight", "recombine"]


@pytest.fixture(scope="module")
def place():
    return Village(zones=4, households=600)


def scaled(factor, zone="z1"):
    def change(name, rows):
        if "count" not in rows.columns:
            return rows
        return rows.with_columns(count=pl.col("count") * pl.when(zone=zone).then(factor).otherwise(1.0))

    return change


def ids(rows, **only):
    return set((rows.filter(**only) if only else rows)["household_id"])


@pytest.mark.parametrize("method", METHODS)
def test_a_zone_that_grows_keeps_its_households_and_the_others_are_untouched(place, method):
    old, problem = popsmith.synthesize(place.problem(), method=method), place.problem(scaled(1.05))
    new, fresh = popsmith.update(problem, old, method=method), popsmith.synthesize(problem, method=method)
    stayed = ids(old.households) & ids(new.households)
    assert len(stayed & ids(old.households, zone="z1")) >= 0.97 * 600
    assert abs(len(new.households.filter(zone="z1")) - 630) <= 2
    assert error(new) <= 1.1 * error(fresh) + 3
    for before, after in ((old.households, new.households), (old.persons, new.persons)):
        kept = pl.col("household_id").is_in(stayed)
        assert before.filter(kept).rows() == after.filter(kept).rows()
    assert old.households.filter(pl.col("zone") != "z1").rows() == new.households.filter(pl.col("zone") != "z1").rows()
    assert ids(new.changes, change="removed") == ids(old.households) - stayed
    assert ids(new.changes, change="added") == ids(new.households) - stayed
    assert min(ids(new.changes, change="added")) > max(ids(old.households))
    assert new.persons["person_id"].is_unique().all()


@pytest.mark.parametrize("whole", [False, True])
def test_small_zones_keep_their_households_though_rounding_makes_the_tables_disagree(whole):
    def grown(name, rows):
        if "count" not in rows.columns:
            return rows
        return rows.with_columns((pl.col("count") * 1.05).round(0 if whole else 6))

    place = Village(zones=12, households=150)
    old, problem = popsmith.synthesize(place.problem(), method="assemble"), place.problem(grown)
    new, fresh = popsmith.update(problem, old, method="assemble"), popsmith.synthesize(problem, method="assemble")
    assert len(ids(old.households) & ids(new.households)) >= 0.97 * len(old.households)
    assert error(new) <= 1.1 * error(fresh) + 3


def test_the_same_tables_change_nothing_whatever_the_seed(place):
    problem = place.problem(scaled(1.013))
    old = popsmith.synthesize(problem, 1)
    new = popsmith.update(problem, old, 2)
    assert new.changes.is_empty()
    assert new.persons.rows() == old.persons.rows()


def test_the_id_of_a_household_that_left_is_never_used_again(place):
    first = popsmith.synthesize(place.problem())
    second = popsmith.update(place.problem(scaled(0.5, "z3")), first)
    third = popsmith.update(place.problem(), second)
    assert abs(len(second.households.filter(zone="z3")) - 300) <= 3
    assert len(ids(second.changes, change="added")) < 30
    assert min(ids(third.changes, change="added")) > max(ids(first.households) | ids(second.households))
    assert error(third) <= 5


def test_add_takes_the_tables_as_newcomers_even_in_a_new_zone():
    def problem(zone, homes):
        sizes = table("households", "zone size", (zone, "2", homes))
        ages = table("persons", "zone age", (zone, "20-39", 2 * homes))
        return popsmith.define(tables=[sizes, ages], geography={"levels": ["zone"]}, households={"preset": "ordinary"})

    old = popsmith.synthesize(problem("a", 30))
    for zone, expected in (("a", {"a": 37}), ("b", {"a": 30, "b": 7})):
        new = popsmith.update(problem(zone, 7), old, add=True)
        assert counted(new.households, "zone") == expected
        assert new.persons.head(60).rows() == old.persons.rows()
        assert (len(new.persons), error(new)) == (74, 0)


def test_a_table_by_a_new_attribute_adds_its_column_and_nothing_else(place):
    old, sections = popsmith.synthesize(place.problem()), place.sections()
    owners = place.households.with_columns(tenure=pl.when(type="family").then(pl.lit("own")).otherwise(pl.lit("rent")))
    jobs = place.everyone.with_columns(
        job=pl.when(pl.col("household_id") % 3 == 0).then(pl.lit("a")).otherwise(pl.lit("b"))
    )
    sections["tables"] += [
        tabulated(owners, "households", "zone", "type", "tenure"),
        tabulated(jobs, "persons", "zone", "sex", "job"),
    ]
    del sections["sample"]
    new = popsmith.update(popsmith.define(**sections), old)
    assert new.changes.is_empty()
    assert new.households.drop("tenure").rows() == old.households.rows()
    assert new.persons.drop("job").rows() == old.persons.rows()
    assert counted(new.households, "zone", "type", "tenure") == counted(owners, "zone", "type", "tenure")
    assert counted(new.persons, "sex", "job") == counted(jobs, "sex", "job")


def test_another_tools_files_keep_their_ids_and_columns_and_are_not_altered(place, tmp_path):
    named = pl.format("H{}", "household_id").alias("household_id")
    (old := tmp_path / "old").mkdir()
    place.households.with_columns(named, postcode=pl.lit("007")).write_csv(old / "households.csv")
    place.persons.with_columns(named).write_csv(old / "persons.csv")
    before, project = contents(old), place.write(tmp_path / "project")
    for name, rows in place.files.items():
        scaled(1.05)(name, rows).write_csv(project.parent / name)
    told = cli("update", project, old, "--out", tmp_path / "new")
    assert contents(old) == before
    homes, changes = (
        pl.read_csv(tmp_path / "new" / f"{name}.csv", infer_schema=False) for name in ("households", "changes")
    )
    stayed = homes.filter(pl.col("household_id").str.starts_with("H"))
    assert len(stayed) >= 2400 - 18 and set(homes["postcode"]) == {"007"}
    assert ids(changes, change="added") == ids(homes) - ids(stayed)
    assert "postcode" in told.stdout
    assert json.loads((tmp_path / "new" / "run.json").read_text())["changes"]["kept"] == len(stayed)
    assert "never altered" in cli("update", project, old, "--out", old, status=2).stderr


def test_an_update_is_the_same_on_any_workers(town):
    old, problem = popsmith.synthesize(town.problem()), town.problem(scaled(0.9))
    one, two = (popsmith.update(problem, old, workers=workers) for workers in (1, 2))
    assert_frame_equal(one.persons, two.persons)


def test_zones_under_other_codes_are_refused(place, tmp_path):
    old = write_files(
        tmp_path,
        households__csv="household_id,zone,type,size\n1,north,single,1\n",
        persons__csv="household_id,role,sex,age\n1,head,F,30\n",
    )
    assert "'north'" in refusal(popsmith.update, place.problem(), old)
