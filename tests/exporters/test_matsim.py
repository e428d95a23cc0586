"""MATSim's plans, and the classes to which its PersonUtils casts attributes."""

import polars as pl
import pytest
from support import frame, refusal
from town import GRID, HOUSEHOLDS, PERSONS, PLACES, attributes, stored, xml_rows

import popsmith


def day(person):
    return [
        step.get("mode") or (step.get("type"), float(step.get("x")), float(step.get("y")))
        for step in person.find("plan")
    ]


def test_persons_go_to_their_places_and_back(tmp_path):
    notes = " ".join(popsmith.export(stored(tmp_path / "town"), "matsim", tmp_path / "out"))
    persons, first, second = xml_rows(tmp_path / "out"), ("home", 0, 0), ("home", 100, 0)
    assert day(persons[1]) == [first, "car", ("work", 9000, 0), "car", first]
    assert day(persons[2]) == [first, "walk", ("school", 300, 400), "walk", first]
    assert day(persons[3]) == [second, "pt", ("work", 9000, 0), "pt", second]
    assert (day(persons[4]), day(persons[5])) == ([second], [("home", 50, 60)])
    leaves, returns, stays = (step.get("end_time") for step in persons[1].iter("activity"))
    assert "07:00:00" <= leaves <= "09:00:00" and "15:30:00" <= returns <= "17:30:00" and stays is None
    assert "No trip to work, as it has no coordinates: 1 person" in notes and "care" not in notes
    assert attributes(persons[2])["school_id"] == ("String", "007")


def test_another_kind_is_used_only_if_it_is_given_a_type(tmp_path):
    persons = PERSONS.rename(lambda name: name.replace("school", "college"))
    town = stored(tmp_path / "town", persons=persons, places={"college": PLACES["school"]})
    assert "--activity college=" in " ".join(popsmith.export(town, "matsim", tmp_path / "out"))
    assert len(day(xml_rows(tmp_path / "out")[2])) == 1
    popsmith.export(town, "matsim", tmp_path / "out", activities={"college": "a & b"})
    assert day(xml_rows(tmp_path / "out")[2])[2] == ("a & b", 300, 400)


def test_feet_are_refused_and_homes_and_places_are_converted(tmp_path):
    town = stored(tmp_path / "town")
    told = refusal(popsmith.export, town, "matsim", tmp_path / "out", from_crs="EPSG:2263")
    assert "foot" in told and "--crs" in told
    popsmith.export(town, "matsim", tmp_path / "out", from_crs="EPSG:2263", crs="EPSG:32118")
    persons = xml_rows(tmp_path / "out")
    assert day(persons[1])[2] == ("work", pytest.approx(9000 * 0.3048, abs=0.1), pytest.approx(0, abs=0.1))
    assert day(persons[5])[0][1] == pytest.approx(50 * 0.3048, abs=0.1)


def test_the_attributes_that_matsim_knows_have_its_classes(tmp_path):
    persons = frame(
        "person_id household_id sex age employed hasLicense income",
        (1, 1, 1, "40.5", "yes", 1, 2500),
        (2, 1, 2, "38", "no", 0, 1800),
    )
    popsmith.export(stored(tmp_path / "town", persons=persons, places={}), "matsim", tmp_path / "out")
    assert attributes(xml_rows(tmp_path / "out")[1]) == {
        "householdId": ("String", "1"),
        "sex": ("String", "1"),
        "age": ("Integer", "40"),
        "employed": ("Boolean", "true"),
        "hasLicense": ("String", "yes"),
        "income": ("Double", "2500.0"),
        "carAvail": ("String", "always"),
    }
    assert attributes(xml_rows(tmp_path / "out", "households")[2])["x"] == ("Double", "100.0")


def test_a_column_that_cannot_have_matsims_class_is_renamed(tmp_path):
    persons = frame("household_id age income income_value employed", (1, "20-29", "0-999", 640, "retired"))
    notes = " ".join(popsmith.export((HOUSEHOLDS, persons), "matsim", tmp_path, **GRID))
    found = attributes(xml_rows(tmp_path)[1])
    assert (found["age_label"], found["income"]) == (("String", "20-29"), ("Double", "640.0"))
    assert not {"age", "employed"} & set(found) and "employed_label" in notes


def test_numbers_with_marks_of_a_missing_value_are_numbers(tmp_path):
    persons = frame("household_id age wage code land", (1, "30", "2000", "01", "NA"), (1, "NA", "NA", "NA", "NA"))
    popsmith.export((HOUSEHOLDS, persons), "matsim", tmp_path, **GRID)
    first, second = map(attributes, xml_rows(tmp_path).values())
    assert [first[name] for name in ("age", "wage", "code")] == [
        ("Integer", "30"),
        ("Integer", "2000"),
        ("String", "01"),
    ]
    assert not {"age", "wage"} & set(second) and second["land"] == ("String", "NA")


def test_members_get_their_households_car_and_chosen_columns_and_households_an_income(tmp_path):
    households = HOUSEHOLDS.with_columns(carAvail=pl.Series(["never", "sometimes"]))
    popsmith.export((households, PERSONS), "matsim", tmp_path, on_members=["vehicles", "income"], **GRID)
    found = [attributes(person) for person in xml_rows(tmp_path).values()]
    assert [row.get("carAvail", "  ")[1] for row in found[:5]] == ["never", "never", "sometimes", "sometimes", " "]
    assert (found[0]["vehicles"], found[0]["household_income"]) == (("Integer", "1"), ("Integer", "500"))
    income = xml_rows(tmp_path, "households")[2].find("{*}income")
    assert (income.get("period"), float(income.text)) == ("year", 900)
