"""What must hold whichever method is used."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import counted, misses, without_ids
from village import METHODS, banded

import popsmith

pytestmark = pytest.mark.parametrize("method", METHODS)
COUNTS = ("homes.csv", "people.csv", "members.csv", "heads.csv", "children.csv")


def zeroed(names, rows_wanted):
    def change(name, rows):
        return rows.with_columns(count=pl.when(rows_wanted).then(0).otherwise("count")) if name in names else rows

    return change


def assert_same_population(one, other):
    assert_frame_equal(one.households, other.households)
    assert_frame_equal(one.persons, other.persons)


def test_households_have_one_head_and_agree_with_their_type_and_size(village, method):
    result = popsmith.synthesize(village.problem(), method=method)
    numbers = {role: (pl.col("role") == role).sum() for role in ("head", "partner", "child", "other")}
    homes = result.households.join(result.persons.group_by("household_id").agg(pl.len(), **numbers), on="household_id")
    assert len(homes) == len(result.households) == 600
    assert (homes["head"] == 1).all()
    assert (homes["len"] == homes["size"]).all()
    assert ((homes["partner"] == 1) == homes["type"].is_in(["couple", "family"])).all()
    assert ((homes["child"] > 0) == (homes["type"] == "family")).all()
    assert ((homes["other"] > 0) == (homes["type"] == "shared")).all()
    assert result.persons["person_id"].to_list() == list(range(1, len(result.persons) + 1))


def test_fit_is_a_true_count_of_the_population(village, method):
    result = popsmith.synthesize(village.problem(), method=method)
    made = counted(result.persons.with_columns(age=banded(pl.col("age"))), "zone", "age", "role", "sex")
    cells = result.fit.filter(table="people").filter(pl.col("result") > 0).select("zone", "cell", "result").rows()
    assert {(zone, cell): count for zone, cell, count in cells} == {
        (zone, f"age={age}, role={role}, sex={sex}"): count for (zone, age, role, sex), count in made.items()
    }
    assert misses(result, "people") < 0.4 * len(village.persons)


def test_order_of_rows_and_tables_and_number_of_workers_change_nothing(town, method):
    shuffled = town.sections(lambda name, rows: rows.sample(fraction=1, shuffle=True, seed=3))
    shuffled["tables"].reverse()
    shuffled["households"]["types"].reverse()
    assert_same_population(
        popsmith.synthesize(town.problem(), 5, method=method, workers=1),
        popsmith.synthesize(popsmith.define(**shuffled), 5, method=method, workers=4),
    )


def test_another_seed_gives_another_population(village, method):
    one, other = (popsmith.synthesize(village.problem(), seed, method=method) for seed in (1, 2))
    assert not one.persons.equals(other.persons)


def test_a_zone_does_not_depend_on_which_others_are_run(village, method):
    whole = popsmith.synthesize(village.problem(), method=method).persons.filter(zone="z2")
    alone = popsmith.synthesize(village.problem(), method=method, zones=["z2"]).persons
    assert_frame_equal(without_ids(whole), without_ids(alone))


@pytest.mark.parametrize("empty", [["z1"], ["z0", "z1", "z2", "z3"]])
def test_a_zone_of_zeros_has_nobody_and_stays_in_the_results(village, method, empty, tmp_path):
    result = popsmith.synthesize(village.problem(zeroed(COUNTS, pl.col("zone").is_in(empty))), method=method)
    assert set(result.households["zone"]) == set(result.persons["zone"]) == {"z0", "z1", "z2", "z3"} - set(empty)
    assert set(result.fit["zone"]) == {"z0", "z1", "z2", "z3"}
    result.write(tmp_path / "out")
    assert f"Nobody lives in zone {', '.join(empty)}." in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("emptied", [COUNTS[:1], COUNTS[1:]], ids=["no households", "no persons"])
def test_a_zone_with_only_persons_or_only_households_runs_and_is_reported(village, method, emptied):
    result = popsmith.synthesize(village.problem(zeroed(emptied, pl.col("zone") == "z1")), method=method)
    assert result.record["contradictions"]["worst"][0].startswith("zone z1: ")
    assert counted(result.households, "zone")["z0"] == 150


def test_tables_that_disagree_run_and_the_gap_is_named(village, method):
    def more(name, rows):
        lone = (pl.col("zone") == "z3") & (pl.col("type") == "single")
        return rows.with_columns(pl.col("count") + 20 * lone) if name == "homes.csv" else rows

    result = popsmith.synthesize(village.problem(more), method=method)
    singles = len(village.households.filter(zone="z3", type="single"))
    assert any(
        text.startswith(f"zone z3: {singles + 20} households in homes need at least {singles + 20} persons")
        for text in result.record["contradictions"]["worst"]
    )


def test_codes_and_labels_stay_text(village, method):
    codes = {"z0": "01001", "z1": "1001", "z2": "NA", "z3": "None"}

    def relabel(name, rows):
        return rows.with_columns(pl.col("^zone$").replace(codes))

    result = popsmith.synthesize(village.problem(relabel), method=method)
    assert counted(result.households, "zone") == dict.fromkeys(codes.values(), 150)


@pytest.mark.parametrize("name", ["weight", "count", "row", "index", "source"])
def test_an_attribute_may_have_the_name_of_an_internal_column(village, method, name):
    sections = village.sections(lambda _, rows: rows.rename({"count": "n", "sex": name}, strict=False))
    sections["persons"] = {"sex": name}
    sections["tables"] = [table | {"count": "n"} for table in sections["tables"]]
    result = popsmith.synthesize(popsmith.define(**sections), method=method)
    assert set(result.persons[name]) == {"F", "M"}


def test_a_validation_table_is_measured_but_not_fitted(village, method):
    sections = village.sections()
    wild = village.files["people.csv"].with_columns(pl.col("count") * 3)
    sections["tables"].append({"file": wild, "name": "held back", "counts": "persons", "validation": True})
    result = popsmith.synthesize(popsmith.define(**sections), method=method)
    assert_same_population(result, popsmith.synthesize(village.problem(), method=method))
    assert misses(result, "held back") >= 1.9 * len(village.persons)


def test_in_household_is_true_of_all_where_nobody_lives_outside_one(village, method):
    sections = village.sections()
    sections["tables"].append(sections["tables"][1] | {"name": "housed", "where": "in_household", "validation": True})
    result = popsmith.synthesize(popsmith.define(**sections), method=method)
    assert result.fit.filter(table="housed")["result"].sum() == len(result.persons) > 1000
    assert "in_household" not in result.persons.columns
