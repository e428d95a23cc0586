"""Samples as people have them."""

import polars as pl
import pytest
from support import counted, error, frame, made, refusal, table, write_files

import popsmith

HOMES = frame("household_id year tenure", (1, 2020, "own"), (2, 2021, "own"), (3, 2021, "rent"), (4, 2021, "own"))
PERSONS = frame("household_id sex", (1, "F"), (2, "F"), (3, "M"))
TENURE = table("households", "tenure", ("own", 10), ("rent", 5))


def used(result):
    return sorted(map(int, result.households["sample_household_id"].unique()))


def notes(*tables, **sections):
    return " ".join(popsmith.diagnose(popsmith.define(tables=list(tables), **sections), floor=False).adjustments)


@pytest.mark.parametrize("choice", [{"select": {"year": 2021}}, {"exclude": {"year": 2020}}])
def test_households_left_out_take_their_members_along(choice):
    assert used(made(TENURE, sample={"households": {"file": HOMES} | choice, "persons": PERSONS})) == [2, 3]


def test_vacant_dwellings_are_left_out_unless_kept():
    sample = {"households": HOMES, "persons": PERSONS}
    assert used(made(TENURE, sample=sample)) == [1, 2, 3] and "1 row with no persons" in notes(TENURE, sample=sample)
    assert used(made(TENURE, sample=sample | {"keep_empty": True})) == [1, 2, 3, 4]


def test_a_total_row_is_no_household(tmp_path):
    write_files(tmp_path, h__csv="household_id,tenure,w\n1,own,2\n2,rent,3\nTotal,own,5\n")
    assert used(made(TENURE, sample={"households": tmp_path / "h.csv", "weight": "w"})) == [1, 2]


def test_one_column_settles_the_files_decimal_mark(tmp_path):
    write_files(tmp_path, h__csv="household_id;tenure;w;income\n1;own;2,5;1.200\n2;rent;3,25;2.400\n")
    homes = made(TENURE, sample={"households": tmp_path / "h.csv", "weight": "w"}).households
    assert counted(homes, "income") == {1200: 10, 2400: 5}


def test_records_that_no_cell_takes_are_counted():
    homes = frame("household_id tenure", (1, "own"), (2, "rent"), (3, "free"), (4, "free"))
    assert "2 sample records of households can hardly be used" in notes(TENURE, sample={"households": homes})


@pytest.mark.parametrize(("total", "losing"), [(0, 5), (-60, 8)])
def test_a_sum_may_have_either_sign(total, losing):
    homes = frame("household_id profit", (1, -10), (2, 10))
    everyone = {"file": frame("count", (10,)), "counts": "households", "name": "all"}
    profit = {"file": frame("count", (total,)), "counts": "households", "sum": "profit", "name": "profit"}
    assert counted(made(everyone, profit, sample={"households": homes}).households, "profit")[-10] == losing


SEXES = table("persons", "sex", ("F", 30), ("M", 10))


def test_one_file_of_persons_gives_whole_households():
    persons = frame("hid tenure sex w", (1, "own", "F", 2), (2, "rent", "F", 1), (2, "rent", "M", 3))
    tenure = table("households", "tenure", ("own", 20), ("rent", 10))
    result = made(SEXES, tenure, sample={"persons": persons, "id": "hid", "weight": "w"})
    assert counted(result.households, "tenure", "size") == {("own", 1): 20, ("rent", 2): 10}
    assert "mean of theirs" in " ".join(result.record["adjustments"])


def test_a_households_column_may_not_differ_between_its_members():
    persons = frame("household_id tenure", (1, "own"), (1, "rent"))
    assert "row 2: tenure is used of households" in refusal(made, TENURE, sample={"persons": persons})


def test_persons_with_no_household_id_are_weighted_one_by_one():
    sample = {"persons": frame("id sex", (7, "F"), (8, "F"), (9, "M"))}
    weights = made(SEXES, sample=sample, settings={"weights_only": True}).weights
    assert dict(weights["sample_household_id", "weight"].rows()) == pytest.approx({7: 15, 8: 15, 9: 10})
    assert "sample.id" in refusal(made, SEXES, TENURE, sample=sample)


def test_bounds_may_come_from_a_column():
    homes = frame("household_id tenure cap", (1, "own", 2), (2, "own", None), (3, "rent", 9))
    result = made(TENURE, sample={"households": homes, "max_weight": "cap", "keep": []})
    assert counted(result.households, "sample_household_id") == {1: 2, 2: 8, 3: 5}


def test_the_samples_own_codes_stay_beside_the_labels():
    homes = frame("household_id tenure", (1, 1), (2, 2), (3, 3))
    renamed = {"tenure": {"rename": {"1": "own", "2": "own", "3": "rent"}}}
    result = made(TENURE, sample={"households": homes}, attributes=renamed)
    assert counted(result.households, "tenure", "sample_tenure") == {("own", 1): 5, ("own", 2): 5, ("rent", 3): 5}
    columns = {"tenure": {"own": "TEN < 3", "rent": "TEN == 3"}, "double": "TEN * 2"}
    result = made(TENURE, sample={"households": homes.rename({"tenure": "TEN"}), "columns": columns})
    assert counted(result.households, "tenure", "TEN", "double") == {
        ("own", 1, 2): 5,
        ("own", 2, 4): 5,
        ("rent", 3, 6): 5,
    }


QUARTERS = {
    "households": frame("household_id kind w", (1, 1, 5), (2, 1, 5), (3, 2, 0), (4, 2, 0)),
    "persons": frame("household_id sex pw", (1, "F", 5), (2, "F", 5), (2, "M", 5), (3, "F", 9), (4, "F", 3)),
    "weight": "w",
}
OUTSIDE = [SEXES, table("households", "size", (1, 8), (2, 10)), table("persons", "", (12,), where="kind == 2")]


@pytest.mark.parametrize("method", ["reweight", "recombine"])
def test_persons_outside_households_go_by_their_own_weights(method):
    sample = QUARTERS | {"outside": "kind == 2", "outside_weight": "pw"}
    result = made(*OUTSIDE, sample=sample, settings={"method": method})
    assert (error(result), len(result.households)) == (0, 18)
    assert counted(result.persons.filter(pl.col("household_id").is_null()), "in_household") == {False: 12}
    if method == "reweight":
        assert counted(result.persons.filter(kind=2), "pw") == {9: 9, 3: 3}


def test_records_of_no_weight_are_counted():
    assert "2 sample households with a weight of 0" in notes(*OUTSIDE, sample=QUARTERS)


@pytest.mark.parametrize("method", ["reweight", "ipu", "pritchard"])
@pytest.mark.parametrize("levels", [["county", "area", "zone"], ["county", "zone"]])
def test_the_samples_areas_may_cross_the_levels(method, levels):
    crosswalk = frame("county area zone", ("X", "p", "A"), ("X", "q", "B"), ("Y", "p", "C"))
    homes = frame("household_id area", (1, "p"), (2, "q"), (3, "elsewhere"))
    result = made(
        table("households", "zone", ("A", 3), ("B", 4), ("C", 5)),
        table("households", "county", ("X", 7), ("Y", 5)),
        geography={"levels": levels, "crosswalk": crosswalk},
        sample={"households": homes, "area": "area"},
        settings={"method": method},
    )
    assert counted(result.households, "zone", "area") == {("A", "p"): 3, ("B", "q"): 4, ("C", "p"): 5}
    assert "1 record of other areas" in " ".join(result.record["adjustments"])


def test_an_area_that_has_lost_its_zeros_is_no_other_area():
    geography = {"levels": ["area", "zone"], "crosswalk": frame("area zone", ("01", "A"), ("20", "B"))}
    sample = {"households": frame("household_id area", (1, "1"), (2, "20")), "area": "area"}
    assert "area '1'" in refusal(
        made, table("households", "zone", ("A", 3), ("B", 4)), geography=geography, sample=sample
    )


@pytest.mark.parametrize("weight", ["#DIV/0!", "-3", "about 4"])
def test_a_faulty_weight_is_not_offered_the_keys_of_a_table(tmp_path, weight):
    write_files(tmp_path, h__csv=f"household_id,tenure,w\n1,own,2\n2,rent,{weight}\n")
    message = refusal(made, TENURE, sample={"households": tmp_path / "h.csv", "weight": "w"})
    assert "h.csv, line 3, column 'w'" in message and "remove its row" in message and "'unknown'" not in message


@pytest.mark.parametrize("written", ["1.012E+03", '"1,012E+03"', "１０１２．０"])
def test_a_mark_before_an_exponent_or_in_wide_digits_is_a_decimal_mark(tmp_path, written):
    write_files(tmp_path, t__csv=f"tenure,count\nown,{written}\nrent,5\n")
    homes = made({"file": tmp_path / "t.csv", "counts": "households"}, sample={"households": HOMES}).households
    assert counted(homes, "tenure") == {"own": 1012, "rent": 5}
