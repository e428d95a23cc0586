"""What is particular to each published method, and `compare`."""

import polars as pl
import pytest
from support import EXAMPLES, cli, counted, frame, misses, refusal, table

import popsmith


def with_settings(village, **settings):
    return popsmith.define(**village.sections() | {"settings": settings})


def test_three_levels_agree_with_each_other(tmp_path):
    result = popsmith.synthesize(popsmith.load(EXAMPLES / "three-levels"))
    assert result.record["method"] == "pritchard"
    homes = result.households.join(result.families, on="household_id")
    assert (homes["tenure"] == homes["tenure_right"]).all()
    assert len(result.families) == result.households["families"].sum()
    members = result.persons.join(result.families, on="family_id")
    assert (members["household_id"] == members["household_id_right"]).all()
    assert len(members.filter(status="child")) == result.families["children"].sum()
    assert len(members.filter(status="wife")) == len(result.families.filter(structure="couple"))
    assert result.persons["family_id"].null_count() == result.households["non_family_persons"].sum()
    result.write(tmp_path / "out")
    assert len(pl.read_csv(tmp_path / "out" / "families.csv")) == len(result.families)


def test_plain_monte_carlo_of_persons_keeps_the_samples_odds():
    sample = frame("sex work wt", ("F", "yes", 4), ("F", "no", 1), ("M", "yes", 1), ("M", "no", 4))
    tables = [table("persons", "sex", ("F", 5000), ("M", 5000)), table("persons", "work", ("yes", 5000), ("no", 5000))]
    persons = popsmith.synthesize(popsmith.define(tables=tables, sample={"persons": sample, "weight": "wt"})).persons
    expected = {("F", "yes"): 4000, ("F", "no"): 1000, ("M", "yes"): 1000, ("M", "no"): 4000}
    assert len(persons) == 10_000 and counted(persons, "sex", "work") == pytest.approx(expected, abs=150)


def test_a_condition_with_no_match_is_loosened_and_counted():
    sample = {
        "households": frame("tenure people", ("own", 1), ("rent", 1)),
        "persons": frame("tenure age", ("own", 30)),
        "links": [{"parent": "households", "child": "persons", "number": "people", "match": "tenure"}],
    }
    result = popsmith.synthesize(
        popsmith.define(tables=[table("households", "tenure", ("own", 9), ("rent", 9))], sample=sample)
    )
    renters = len(result.households.filter(tenure="rent"))
    assert len(result.persons) == 18
    assert any(note.startswith(f"{renters} persons had no match") for note in result.record["adjustments"])


def test_ipu_meets_household_types_and_more_draws_fit_persons_better(village):
    one, best = (popsmith.synthesize(with_settings(village, method="ipu", ipu={"draws": n})) for n in (1, 200))
    assert misses(one, "homes") == misses(best, "homes") == 0
    assert misses(best, "people") < misses(one, "people")


@pytest.mark.parametrize("form", [2010, 2013])
def test_gargiulo_places_the_whole_pool_in_the_listed_sizes(village, form):
    result = popsmith.synthesize(with_settings(village, method="gargiulo", gargiulo={"form": form, "repeats": 3}))
    assert counted(result.households, "zone", "size") == counted(village.households, "zone", "size")
    assert (result.persons["age"] < 20).sum() == (village.persons["age"] < 20).sum()


def test_gargiulo_puts_those_who_run_out_of_trials_in_other_households(village):
    few, many = (
        popsmith.synthesize(with_settings(village, method="gargiulo", gargiulo={"trials": n})) for n in (1, 1000)
    )
    assert len(few.households.filter(type="shared")) > len(many.households.filter(type="shared"))
    assert any("ran out of trials" in note for note in few.record["adjustments"])


def test_huynh_keeps_its_pools_and_traces_the_second_stage(village):
    result = popsmith.synthesize(with_settings(village, method="huynh", huynh={"trace": True}))
    assert misses(result, "people") == 0
    assert counted(result.households, "zone", "type") == counted(village.households, "zone", "type")
    required = village.households["type"].replace_strict({"single": 1, "couple": 2, "family": 3, "shared": 2}).sum()
    assert len(result.trace) == len(village.persons) - required
    errors = result.trace.filter(zone="z0")["rms_persons_by_type"]
    assert errors[-1] < errors[0]


def test_huynh_adds_the_persons_that_households_lack(village):
    result = popsmith.synthesize(
        village.problem(lambda name, rows: rows.filter(pl.col("role") != "other") if name == "people.csv" else rows),
        method="huynh",
    )
    shared = len(village.households.filter(type="shared"))
    assert f"{shared} persons were added to complete a household." in result.record["adjustments"]


@pytest.mark.parametrize(
    ("method", "dropped", "words"),
    [
        ("gargiulo", "heads", "household heads by age and household type"),
        ("huynh", "members", "persons by household type"),
    ],
)
def test_a_missing_table_is_named(village, method, dropped, words):
    sections = village.sections()
    sections["tables"] = [own for own in sections["tables"] if own["name"] != dropped]
    assert words in refusal(popsmith.synthesize, popsmith.define(**sections), method=method)


def test_compare_sweeps_and_scores_given_and_withheld_tables(village):
    comparison = popsmith.compare_methods(
        village.problem(), (village.households, village.persons), fractions=[0.02, 1], trials=[1, 100], replicates=2
    )
    rows = {(row["method"], row["fraction"] or row["trials"]): row for row in comparison.summary.to_dicts()}
    assert len(rows) == 7 and not comparison.notes
    assert rows["assemble", None]["given"] > 0.99 > rows["assemble", None]["withheld"]
    assert rows["gargiulo", 100]["given"] > rows["gargiulo", 1]["given"]
    assert all(rows[method, 1]["withheld"] > rows[method, 0.02]["withheld"] for method in ("reweight", "ipu"))


def test_compare_makes_its_own_reference_and_says_so(village, tmp_path):
    out = tmp_path / "out"
    done = cli("compare", village.write(tmp_path), "--out", out, "--methods", "assemble,ipu", "--replicates", 1)
    assert "which favours it" in done.stdout
    assert pl.read_csv(out / "summary.csv")["method"].to_list() == ["assemble", "ipu"]
    assert "by zone size" in (out / "report.html").read_text()


@pytest.mark.parametrize("method", ["gargiulo", "huynh"])
def test_a_table_of_only_some_persons_is_not_taken_for_the_pool(village, method):
    sections, rows = village.sections(), frame("zone n", ("z0", 1), ("z1", 1), ("z2", 1), ("z3", 1))
    columns = {"n": {"role": "head", "sex": "F", "age": "80+"}}
    sections["tables"].append({"name": "a few", "file": rows, "counts": "persons", "columns": columns})
    assert len(popsmith.synthesize(popsmith.define(**sections), method=method).persons) == len(village.persons)
