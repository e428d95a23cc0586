"""ActivitySim's zones of places, and the numbers that must never become 0."""

import polars as pl
from support import frame, refusal
from town import HOUSEHOLDS, PERSONS, for_activitysim, stored


def test_schools_and_workplaces_have_their_zones(tmp_path):
    town = stored(tmp_path / "town")
    _, persons, notes = for_activitysim(town, tmp_path / "out")
    assert persons["school_zone_id"].to_list() == [-1, 2, -1, -1, -1, -1]
    assert persons["workplace_zone_id"].to_list() == [3, -1, 3, 99, -1, -1]
    assert "2 zones with places but no homes" in notes and "Not used: the places of care" in notes
    _, persons, _ = for_activitysim(town, tmp_path / "out", activities={"care": "work"})
    assert persons["workplace_zone_id"].to_list() == [3, -1, 3, 99, 2, 2]


def test_the_zones_of_places_are_those_of_the_models_level(tmp_path):
    district = pl.col("zone").replace({"1": "North", "2": "South"})
    town = stored(tmp_path / "town", *(rows.with_columns(district=district) for rows in (HOUSEHOLDS, PERSONS)))
    _, persons, notes = for_activitysim(town, tmp_path / "out", zone="district")
    assert pl.read_csv(tmp_path / "out" / "zones.csv").rows() == [(1, "North"), (2, "South")]
    assert persons["school_zone_id"][1] == 2 and set(persons["workplace_zone_id"]) == {-1}
    assert "their work is in no known zone: 3 persons" in notes


def test_weeks_worked_come_from_whichever_column_is_filled(tmp_path):
    weeks = frame("WKW WKWN", (6, None), (None, 10), (1, None), (None, 52))
    persons = weeks.with_columns(household_id=1, AGEP=40, SEX=1, ESR=1, WKHP=40)
    _, persons, _ = for_activitysim((HOUSEHOLDS, persons), tmp_path, zone="zone")
    assert persons["pemploy"].to_list() == persons["ptype"].to_list() == [2, 2, 1, 1]


def banded(folder, incomes, vehicles):
    households = pl.DataFrame({"income": incomes, "vehicles": vehicles}).with_row_index("household_id")
    persons = households.select("household_id", age=40, sex=1, worker=pl.lit("no"))
    return for_activitysim((households.with_columns(zone=1), persons), folder, zone="zone")


def test_a_band_gives_a_number_within_it(tmp_path):
    incomes = ["Less than $25,000", "$25,000 to $74,999", "$75,000 or more"]
    households, _, notes = banded(tmp_path, incomes, ["0", "1", "5+"])
    assert households["income", "auto_ownership"].rows() == [(12_499, 0), (49_999, 1), (75_000, 5)]
    assert "attributes.income.value = true" in notes and "attributes.vehicles.value = true" in notes


def test_what_would_become_0_is_refused(tmp_path):
    for vehicles, told in (("0-1", "'0-1'"), ("lots", "'lots'"), (None, "vehicles is blank for 1 household")):
        message = refusal(banded, tmp_path, ["5", "rich"], ["1", vehicles])
        assert told in message and "'rich'" in message and "attributes.vehicles.value = true" in message


def test_without_a_column_of_vehicles_nobody_is_said_to_have_none(tmp_path):
    households, _, _ = for_activitysim((HOUSEHOLDS.drop("vehicles"), PERSONS), tmp_path, zone="zone")
    assert set(households["auto_ownership"]) == {-1}
