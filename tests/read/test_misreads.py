"""Input that can be read, but would give a wrong population, is refused or remarked on."""

import pandas as pd
import polars as pl
import pytest
from support import counted, frame, refusal, table, write_files

import popsmith

ZONES = {"a": (10, 12), "b": (20, 23), "c": (30, 34), "d": (40, 45)}
ORDINARY = {"preset": "ordinary"}
SAMPLE = {
    "households": frame("household_id", (1,), (2,)),
    "persons": frame("household_id age", (1, 30), (2, 70)),
}
BY_AGE = table("persons", "age", ("0-64", 3), ("65+", 2))


def by_sex(*more, **keys):
    rows = [(zone, sex, n) for zone, counts in ZONES.items() for sex, n in zip(("Female", "Male"), counts, strict=True)]
    return table("persons", "zone sex", *rows, *more, **keys)


def persons_from(*tables, **sections):
    return len(popsmith.synthesize(popsmith.define(tables=list(tables), **sections)).persons)


@pytest.mark.parametrize("label", ["Persons", "T", "Zusammen", "Beide Geschlechter"])
def test_both_sexes_are_a_total(label):
    assert persons_from(by_sex(*((zone, label, sum(counts)) for zone, counts in ZONES.items()))) == 214


def test_a_label_that_is_the_sum_of_the_rest_is_refused_until_it_is_explained():
    sums = [(zone, "Yhteensä", sum(counts)) for zone, counts in ZONES.items()]
    assert "'Yhteensä' is the sum of all the others" in refusal(persons_from, by_sex(*sums))
    assert persons_from(by_sex(*sums, rename={"sex": {"Yhteensä": "Total"}})) == 214
    assert persons_from(by_sex(*sums), attributes={"sex": {"labels": ["Female", "Male", "Yhteensä"]}}) == 428


def test_a_zone_that_is_the_sum_of_the_rest_is_refused_until_it_is_left_out():
    rows = [(zone, size, size * times) for zone, times in (("a", 1), ("b", 2), ("England", 3)) for size in (1, 2, 3)]
    assert "'England' is the sum of all" in refusal(persons_from, table("households", "zone size", *rows))
    assert persons_from(table("households", "zone size", *rows, exclude={"zone": ["England"]})) == 42


def test_one_cell_that_adds_up_to_the_last_digit_is_enough():
    rows = [("a", 512), ("b", 303), ("c", 777), ("England", 1592)]
    assert "'England' is the sum of all" in refusal(persons_from, table("persons", "zone", *rows))


def by_work(*counts_by_zone):
    rows = [
        (f"z{zone}", work, n) for zone, own in enumerate(counts_by_zone) for work, n in zip("abc", own, strict=True)
    ]
    return table("persons", "zone work", *rows)


def test_empty_zones_are_no_evidence_that_a_label_is_a_total():
    by_chance = [(1, 1, 2), (2, 1, 3), (1, 3, 4), (9, 1, 2), (1, 1, 10)]
    assert persons_from(by_work(*by_chance, *[(0, 0, 0)] * 30)) == 42


def test_perturbed_small_cells_do_not_hide_a_total():
    zones = [(400, 500, 900), (300, 310, 612), (700, 100, 800), (3, 0, 0), (0, 3, 5), (3, 3, 4)]
    assert "'c' is the sum of all the others" in refusal(persons_from, by_work(*zones))


def test_a_rare_label_that_only_resembles_another_is_kept():
    rows = [*((zone, "Employed", 2) for zone in "abcd"), ("e", "Unemployed", 2)]
    assert persons_from(table("persons", "zone work", *rows)) == 10


def test_a_misspelt_label_is_refused():
    assert "'Femal' stands where 'Female'" in refusal(persons_from, by_sex(("e", "Femal", 5), ("e", "Male", 5)))


@pytest.mark.parametrize(
    ("name", "labels", "meant"),
    [("household_size", ["1", "2"], "size"), ("type", ["One person", "Couple"], "household_type")],
)
def test_a_size_or_type_under_another_name_is_refused(name, labels, meant):
    homes = table("households", name, *((label, 1) for label in labels))
    assert f"{name!r} looks like {meant!r}" in refusal(persons_from, BY_AGE, homes, households=ORDINARY)
    result = popsmith.synthesize(
        popsmith.define(tables=[BY_AGE, homes | {"by": {meant: name}, "exact": True}], households=ORDINARY)
    )
    assert counted(result.households, "size") == {1: 1, 2: 1}


@pytest.mark.parametrize(
    ("own", "words"),
    [
        (table("persons", "age", (0, 5), (15, 5), (25, 5), (65, 5)), "no band for age 1,"),
        (table("persons", "age", ("0-14", 5), ("15-64", 5), ("65", 5)), "no band for age 66,"),
        (table("persons", "age", ("0-64", 5), ("over 65", 5)), "no band for age 65,"),
        (table("persons", "sex remark", ("F", "checked", 5), ("M", "checked", 5)), "'remark' is always 'checked'"),
        (
            {"file": frame("zone young", ("a", 5)), "counts": "persons", "columns": {"young": {"age": "0-64"}}},
            "No table counts persons aged 65 and over,",
        ),
    ],
)
def test_what_a_table_implies_is_remarked_on(own, words):
    assert words in " ".join(popsmith.diagnose(popsmith.define(tables=[own])).adjustments)


def test_zones_that_are_taken_for_an_attribute_are_remarked_on():
    tables = [
        table("persons", "village sex", ("Ash", "F", 5), ("Elm", "M", 4)),
        table("households", "village size", ("Ash", "1", 5), ("Elm", "2", 2)),
    ]
    without, named = (popsmith.define(tables=tables, **keys) for keys in ({}, {"geography": {"levels": ["village"]}}))
    assert "every table is by 'village'" in " ".join(popsmith.diagnose(without).adjustments)
    assert "village" not in " ".join(popsmith.diagnose(named).adjustments)


@pytest.mark.parametrize("counts_of", [lambda groups: groups.size(), lambda groups: groups["sex"].count()])
def test_a_pandas_series_is_a_table(counts_of):
    people = pd.DataFrame({"zone": list("aaab"), "sex": list("FFMM")})
    problem = popsmith.define(tables=[{"file": counts_of(people.groupby(["zone", "sex"])), "counts": "persons"}])
    assert counted(popsmith.synthesize(problem).persons, "zone", "sex") == {("a", "F"): 2, ("a", "M"): 1, ("b", "M"): 1}


def test_a_column_takes_the_spelling_of_an_expression():
    work = table("persons", "WORK", ("yes", 2), ("no", 3))
    assert persons_from(BY_AGE, work, persons={"impossible": ["age < 15 and work == 'yes'"]}) == 5


@pytest.mark.parametrize("method", ["reweight", "ipu", "pritchard"])
def test_an_attribute_that_the_sample_lacks_is_named(method):
    assert "'sex'" in refusal(persons_from, by_sex(), sample=SAMPLE, settings={"method": method})


@pytest.mark.parametrize("age", ["999", "-9", "inf"])
def test_a_code_for_an_unknown_age_is_refused(age):
    sample = SAMPLE | {"persons": frame("household_id age", (1, "30"), (2, age))}
    assert f"age cannot be {age}" in refusal(persons_from, BY_AGE, sample=sample)


def test_ids_that_pandas_made_fractional_still_link():
    sample = SAMPLE | {"persons": frame("household_id age", ("1.0", 30), ("2.0", 70))}
    assert persons_from(BY_AGE, sample=sample) == 5


@pytest.mark.parametrize(
    "households",
    [
        "household_id,zone\r1,a\r2,b\r",
        "household_id,zone\n1,a\n,\n2,b\n",
        "household_id,ZONE,\n1.0,a,\n2.0,b,\n",
    ],
)
def test_an_untidy_population_is_read_and_its_empty_zones_are_told(tmp_path, households):
    write_files(tmp_path, households__csv=households, persons__csv="household_id,sex\n1,Male\n2,Male\n")
    result = popsmith.evaluate(popsmith.define(tables=[by_sex()]), tmp_path)
    assert result.fit.filter(pl.col("result") == 1)["zone"].to_list() == ["a", "b"]
    assert "no household in 2 zones" in result.record["adjustments"][0]


def test_a_stray_nul_is_placed(tmp_path):
    write_files(tmp_path, t__csv="zone,count\na,1\nb\0,2\n")
    assert "line 3 holds a NUL" in refusal(persons_from, {"file": tmp_path / "t.csv", "counts": "persons"})


def test_a_path_in_place_of_a_problem_and_a_key_one_letter_off():
    assert "popsmith.load" in refusal(popsmith.synthesize, "project.toml")
    assert "fix 'count'" in refusal(persons_from, {"file": "t.csv", "count": "persons"})


@pytest.mark.parametrize("slip", ["Old\u00a0Town", "Old  Town", "old town", "\uff2fld Town"])
def test_a_zone_spelt_two_ways_is_pointed_out(slip):
    rows = [("Old Town", "0-17", 5), (slip, "18+", 7), ("Docks", "0-17", 1), ("Docks", "18+", 2)]
    problem = popsmith.define(tables=[table("persons", "zone age", *rows)], geography={"levels": ["zone"]})
    assert any(repr(slip) in note and "read as two" in note for note in problem.adjustments)
