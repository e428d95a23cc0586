"""What is particular to each published method, and `compare`."""

import numpy as np
import polars as pl
import pytest
from support import EXAMPLES, cli, counted, frame, made, misses, refusal, table, tabulated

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


def test_ipu_keeps_every_household_of_a_small_zone():
    rng, names = np.random.default_rng(0), list("abcde")
    homes = pl.DataFrame({name: rng.choice(list("wxyz"), 3000) for name in names}).with_row_index("household_id")
    tables = [table("households", name, *((label, 2) for label in "wxyz")) for name in names]
    assert len(made(*tables, sample={"households": homes}, settings={"method": "ipu"}).households) == 8


def test_ipu_reports_its_deviation_and_warns_of_a_large_one():
    sample = {"households": frame("household_id", (1,), (2,)), "persons": frame("household_id", (1,), (2,), (2,))}
    homes = table("households", "", (100,))
    near, far = (made(homes, table("persons", "", (n,)), sample=sample, settings={"method": "ipu"}) for n in (150, 300))
    assert near.record["summary"]["final_deviation"] < 1e-3 and not near.record["warnings"]
    assert far.record["summary"]["final_deviation"] > 0.1 and "IPU did not converge" in " ".join(far.record["warnings"])


def test_gargiulo_of_2010_draws_lone_parents_by_the_heads_age_and_pairs_the_sexes():
    rng, persons, kinds = np.random.default_rng(0), [], ["couple", "couple with children", "lone parent"]
    for home, kind in enumerate(rng.choice(kinds, 1500, p=[0.4, 0.45, 0.15])):
        members = [("head", "F", 40), *[("partner", "M", 40)] * (kind != "lone parent")]
        members += [("child", "F", 10)] * int(rng.integers(1, 3)) * (kind != "couple")
        persons += [(home, kind, role, sex, f"{age - 10}-{age + 9}", len(members)) for role, sex, age in members]
    persons = frame("household_id household_type role sex age size", *persons)
    tables = [
        tabulated(persons, "persons", "age", "sex"),
        tabulated(persons.filter(role="head"), "households", "size"),
        *(
            tabulated(
                persons.filter(role=role), "persons", "age", "household_type", where=f"role == '{role}'", name=role
            )
            for role in ("head", "child")
        ),
    ]
    settings = {"method": "gargiulo", "gargiulo": {"form": 2010, "repeats": 1}}
    result = made(*tables, households={"preset": "ordinary"}, settings=settings)
    assert len(result.households.filter(household_type="lone parent")) == pytest.approx(225, rel=0.2)
    couples = result.persons.filter(pl.col("role").is_in(["head", "partner"])).group_by("household_id")
    sexes = couples.agg(pl.len(), pl.col("sex").n_unique()).filter(len=2)["sex"]
    assert (sexes == 1).mean() < 0.05


def test_gargiulo_derives_the_tables_that_it_lacks_when_asked(village):
    sections = village.sections() | {"settings": {"method": "gargiulo", "gargiulo": {"derive": True, "repeats": 1}}}
    sections["tables"] = [own for own in sections["tables"] if own["name"] != "heads"]
    result = popsmith.synthesize(popsmith.define(**sections))
    assert len(result.households) == len(village.households) and "derived" in " ".join(result.record["adjustments"])


def unlinked(links, **settings):
    sample = {"households": frame("size kids", (2, 0), (3, 1), (5, 3)), "persons": frame("age", (5,), (40,))}
    tables = table("households", "", (1000,)), table("persons", "age", ("0-14", 400), ("15+", 2000))
    return made(*tables, sample=sample | {"links": links, "linked": False}, settings=settings)


SEATS = [
    {"parent": "households", "child": "persons", "number": "kids", "where": "age < 15"},
    {"parent": "households", "child": "persons", "number": "size - kids", "where": "age >= 15"},
]


def test_pritchard_fits_seats_of_several_children_to_the_person_tables():
    result = unlinked(SEATS, pritchard={"draws": "systematic"})
    assert len(result.households) == 1000 and (result.persons["age"] < 15).sum() == pytest.approx(400, abs=4)
    assert not result.record["warnings"]


@pytest.mark.parametrize("seed", range(3))
def test_pritchards_systematic_draws_keep_a_table_in_whatever_order_the_sample_is(seed):
    homes = frame("household_id tenure", *((number, "abc"[number * number % 7 % 3]) for number in range(300)))
    wanted = {"a": 11, "b": 7, "c": 2}
    settings = {"method": "pritchard", "pritchard": {"draws": "systematic"}}
    result = made(
        table("households", "tenure", *wanted.items()), seed=seed, sample={"households": homes}, settings=settings
    )
    assert counted(result.households, "tenure") == wanted


def test_pritchard_gives_its_weights():
    result = unlinked(SEATS, weights_only=True)
    homes = result.weights.filter(unit="households")
    assert (homes["weight"].sum(), homes["weight"] @ homes["kids"]) == pytest.approx((1000, 400), rel=1e-3)
    assert result.weights.filter(unit="persons")["weight"].to_list() == pytest.approx([400, 2000], rel=1e-3)


def test_pritchard_warns_of_children_who_live_alone():
    assert "children under 15 live with nobody older" in " ".join(unlinked([]).record["warnings"])


def test_the_report_plots_huynhs_trace(village, tmp_path):
    popsmith.synthesize(with_settings(village, method="huynh", huynh={"trace": True})).write(tmp_path / "out")
    assert "Second stage: error of households by size" in (tmp_path / "out" / "report.html").read_text()


def test_compare_draws_samples_by_zone_and_gives_pass_rates(village):
    options = {"methods": ["reweight"], "fractions": [1], "replicates": 1, "by_zone": True}
    region, zone = popsmith.compare_methods(
        village.problem(), (village.households, village.persons), **options
    ).summary.to_dicts()
    assert zone["setting"] == "100% of each zone" and zone["withheld"] > max(region["withheld"], 0.99)
    assert zone["chi_square_pass_withheld"] == 1
