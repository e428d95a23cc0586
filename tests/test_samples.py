"""Samples as people have them."""

import pytest
from support import counted, frame, made, table, write_files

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
