"""A draft in doubt names the flag that settles it, and that flag leads to a right project."""

import gc
import re
import shlex
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from drafts import totals
from support import contents
from test_drafted_layouts import (
    AGES,
    DISTRICTS,
    EARLIER,
    HOMES,
    HOUSEHOLDS,
    PEOPLE,
    PERSONS,
    WARDS,
    YEAR_LAYOUTS,
    ZONES,
    assert_ages_and_sexes,
    body,
    by_sex,
    by_sex_and_age,
    by_size,
    nested,
    sound,
    summed,
    wide,
    workbook,
    write,
    years_in_rows,
    zones_and_persons,
)

import popsmith
from popsmith.cli.main import main

PROJECT = Path("project.toml")
EVERYONE = len(ZONES), PERSONS


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def init(tmp_path, monkeypatch, capsys):
    """Runs `popsmith init` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gc, "freeze", lambda: None)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["popsmith", "init", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Outcome(ended.value.code, *capsys.readouterr())

    return run


def table(rows, name="t.csv"):
    return write(Path(name), rows)


def doubted(outcome, flag):
    """Checks that a draft was left in doubt. Returns each value that the message offers for the flag."""
    assert outcome.status == 2, outcome.out
    assert flag in outcome.err
    assert "limits" not in outcome.err
    assert "In doubt" in PROJECT.read_text("utf-8")
    offered = re.findall(rf"""{flag} ('[^']*'|"[^"]*"|[^\s,]*[^\s,.])""", outcome.err)
    return [shlex.split(value)[0] for value in offered]


def settled(outcome):
    assert (outcome.status, outcome.err) == (0, "")
    assert "In doubt" not in PROJECT.read_text("utf-8")
    return popsmith.load(PROJECT)


def nameless():
    other = np.random.default_rng(3).integers(10, 90, len(ZONES))
    return table(wide({"V1": PEOPLE.sum((1, 2)), "V2": HOMES.sum(1), "V3": other}))


def test_a_nameless_column_of_persons_is_confirmed(init):
    value = doubted(init(nameless()), "--persons")[0]
    assert zones_and_persons(settled(init("t.csv", "--persons", value))) == EVERYONE


def test_both_units_can_be_named(init):
    assert totals(settled(init(nameless(), "--persons", "V1", "--households", "V2"))) == (*EVERYONE, HOUSEHOLDS)


def test_a_file_may_count_no_persons(init):
    problem = settled(init(nameless(), "--persons", "none", "--households", "V2"))
    assert {(table.counts, table.total) for table in problem.tables} == {("households", HOUSEHOLDS)}


def test_a_column_that_was_taken_for_persons_may_count_households(init):
    value = doubted(init(table(wide({"V2": HOMES.sum(1)}))), "--households")[0]
    problem = settled(init("t.csv", "--households", value))
    assert {(table.counts, table.total) for table in problem.tables} == {("households", HOUSEHOLDS)}


@pytest.mark.parametrize("value", ["QA+QB", "Q*"])
def test_persons_may_be_the_sum_of_columns(init, value):
    columns = {"QA": PEOPLE[:, 0].sum(1), "QB": PEOPLE[:, 1].sum(1), "Z": HOMES[:, 0] * 50}
    assert zones_and_persons(settled(init(table(wide(columns)), "--persons", value))) == EVERYONE


def test_households_can_be_left_out(init):
    problem = settled(init(table(wide(by_sex_and_age() | by_size())), "--households", "none"))
    assert_ages_and_sexes(problem)
    assert HOUSEHOLDS not in [table.total for table in problem.tables]


def test_dwellings_are_taken_for_households_only_when_confirmed(init):
    value = doubted(init(table(wide(by_sex() | {"Dwellings": HOMES.sum(1)}))), "--households")[0]
    assert totals(settled(init("t.csv", "--households", value))) == (*EVERYONE, HOUSEHOLDS)


def test_too_few_households_are_doubted(init):
    assert "none" in doubted(init(table(wide(by_sex() | {"Households": HOMES.sum(1) // 40}))), "--households")
    zones, persons, households = totals(settled(init("t.csv", "--households", "none")))
    assert (zones, persons) == EVERYONE
    assert not households or households > persons / 6


def coded():
    names = {"Total population": PEOPLE.sum((1, 2))} | by_sex_and_age() | by_size()
    codes = [f"X{at:03}" for at in range(1, len(names) + 1)]
    table([["Variable", "Description"], *zip(codes, names, strict=True)], "names.csv")
    return table(wide(dict(zip(codes, names.values(), strict=True))))


def test_a_codebook_settles_meaningless_names(init):
    doubted(init(coded()), "--codebook")
    problem = settled(init("t.csv", "--codebook", "names.csv"))
    assert_ages_and_sexes(problem)
    assert totals(problem) == (*EVERYONE, HOUSEHOLDS)


def test_a_codebook_among_the_tables_needs_no_flag(init):
    assert_ages_and_sexes(settled(init(coded(), "names.csv")))


def test_two_groups_of_persons_are_added_when_asked(init):
    groups = {"Citizens": PEOPLE - PEOPLE // 5, "Foreigners": PEOPLE // 5}
    columns = {f"{group} {name}": n for group, part in groups.items() for name, n in by_sex_and_age(part).items()}
    outcome = init(table(wide(columns)))
    if outcome.status:
        outcome = init("t.csv", "--persons", doubted(outcome, "--persons")[-1])
    assert_ages_and_sexes(settled(outcome))


def test_separate_measures_are_not_added_in_silence(init):
    measures = {"Census": PEOPLE, "Register": PEOPLE + 1, "Survey": PEOPLE - 2}
    rows = [[row[0], name, *row[1:]] for name, people in measures.items() for row in body(by_sex_and_age(people))]
    value = doubted(init(table([["Zone", "Source", *by_sex_and_age()], *rows])), "--persons")[0]
    assert_ages_and_sexes(settled(init("t.csv", "--persons", value)))


def test_bands_of_another_topic_are_not_taken_for_ages_in_silence(init):
    columns = {f"Distance {band}": n for band, n in zip(AGES, PEOPLE.sum(1).T, strict=True)}
    doubted(init(table(wide(columns))), "--persons")


def test_zones_that_are_spelt_in_two_ways_are_doubted(init):
    files = table(wide(by_sex_and_age())), table(wide(by_size(), ["Ashbee", *ZONES[1:]]), "homes.csv")
    outcome = init(*files)
    doubted(outcome, "--zone")
    assert "Ashbee" in outcome.err
    table(wide(by_size()), "homes.csv")
    assert totals(settled(init(*files))) == (*EVERYONE, HOUSEHOLDS)


def test_ages_that_miss_the_total_are_doubted(init):
    columns = {"Total population": PEOPLE.sum((1, 2))} | by_sex_and_age(PEOPLE // 2)
    value = doubted(init(table(wide(columns))), "--persons")[0]
    assert zones_and_persons(settled(init("t.csv", "--persons", value))) == EVERYONE


@pytest.mark.parametrize("label", ["Ruritania", "Subtotal north"])
def test_a_total_row_that_does_not_add_up_is_left_out_when_asked(init, label):
    rows = wide(by_sex_and_age())
    rows.append(summed(label, [*rows[1:], *rows[1:3]] if label == "Ruritania" else rows[1:6:2]))
    outcome = init(table(rows))
    if outcome.status:
        outcome = init("t.csv", "--zone", doubted(outcome, "--zone")[0])
    assert_ages_and_sexes(settled(outcome))


def test_zones_that_exceed_their_total_are_doubted(init):
    rows = wide(by_sex_and_age())
    rows += [summed("Total", rows[1:]), *body(by_sex_and_age(PEOPLE // 2), ["Old Town"])]
    value = doubted(init(table(rows)), "--zone")[0].replace("NAME|NAME", "Old Town")
    assert_ages_and_sexes(settled(init("t.csv", "--zone", value)))


def test_files_with_different_zones_are_matched_by_a_crosswalk(init):
    files = table(wide(by_sex_and_age())), table(wide(by_size(), WARDS, "Code"), "homes.csv")
    outcome = init(*files)
    doubted(outcome, "--zone")
    assert "crosswalk.csv" in outcome.err
    crosswalk = table([["Zone", "Code"], *zip(ZONES, WARDS, strict=True)], "crosswalk.csv")
    assert totals(settled(init(*files, crosswalk))) == (*EVERYONE, HOUSEHOLDS)


def test_either_of_two_crossed_columns_can_be_the_zones(init):
    rows = [[ZONES[at // 3], ("Red", "Green", "Blue")[at % 3], *PEOPLE[at].ravel()] for at in range(len(ZONES))]
    table([["A", "B", *by_sex_and_age()], *rows])
    assert sorted(doubted(init("t.csv"), "--zone")) == ["A", "B"]
    assert zones_and_persons(settled(init("t.csv", "--zone", "A"))) == (4, PERSONS)


@pytest.mark.parametrize(
    ("value", "kept"),
    [("Zone=A*|B*", [0, 1]), ("Zone!=Ashby|Brook", range(2, 12))],
)
def test_the_zone_flag_picks_rows(init, value, kept):
    problem = settled(init(table(wide(by_sex_and_age())), "--zone", value))
    assert sorted(problem.geography.zones) == [ZONES[at] for at in kept]
    assert totals(problem)[1] == PEOPLE[list(kept)].sum()


def test_the_zone_flag_picks_a_larger_level(init):
    problem = settled(
        init(table(nested(["00", "01", "02"], DISTRICTS, WARDS)), "--zone", "Area=" + "|".join(DISTRICTS))
    )
    assert zones_and_persons(problem) == (len(DISTRICTS), PERSONS)


def test_the_zone_flag_picks_a_column_of_larger_areas(init):
    rows = [[DISTRICTS[at // 3], *row] for at, row in enumerate(body(by_sex_and_age()))]
    problem = settled(init(table([["District", "Ward", *by_sex_and_age()], *rows]), "--zone", "District"))
    assert zones_and_persons(problem) == (len(DISTRICTS), PERSONS)


@pytest.mark.parametrize("layout", YEAR_LAYOUTS)
def test_an_earlier_year_can_be_chosen(tmp_path, layout):
    assert_ages_and_sexes(sound(*layout(tmp_path), year=2011).problem, EARLIER)


def incomplete_year():
    rows = [[2011, *row] for row in body(by_sex_and_age())] + [[2021, *row] for row in body(by_sex_and_age())[:3]]
    return table([["Year", "Zone", *by_sex_and_age()], *rows])


def test_the_zones_that_a_year_lacks_are_counted_rightly(init):
    assert re.search(r"9 zones.* and 6 more", init(incomplete_year()).err)


def test_a_latest_year_that_lacks_most_zones_points_to_a_complete_one(init):
    outcome = init(incomplete_year())
    doubted(outcome, "--year")
    assert "2011" in outcome.err
    assert_ages_and_sexes(settled(init("t.csv", "--year", "2011")))


COUNTRIES = "Austria Belgium Chile Denmark Egypt France Ghana Hungary India Japan Kenya Latvia"


def countries():
    return table(wide(by_sex_and_age(), COUNTRIES.split(), "Country"))


def test_a_file_of_many_countries_asks_for_one(init):
    assert doubted(init(countries()), "--country") == ["AUT"]
    assert zones_and_persons(settled(init("t.csv", "--country", "KEN"))) == (1, PEOPLE[10].sum())


def test_a_country_keeps_its_own_zones(init):
    rows = [[("France", "Kenya", "Chile")[at // 4], *row] for at, row in enumerate(body(by_sex_and_age()))]
    problem = settled(init(table([["Country", "Region", *by_sex_and_age()], *rows]), "--country", "KEN"))
    assert sorted(problem.geography.zones) == ZONES[4:8]
    assert totals(problem)[1] == PEOPLE[4:8].sum()


def test_a_file_without_a_table_is_named_and_can_be_left_out(init):
    outcome = init(table(wide(by_sex_and_age())), table([["About"], ["These figures are invented."]], "about.csv"))
    doubted(outcome, "about.csv")
    assert_ages_and_sexes(settled(init("t.csv")))


def test_an_edited_draft_is_never_replaced(init):
    doubted(init(nameless()), "--persons")
    PROJECT.write_text(PROJECT.read_text("utf-8") + "# Mine.\n", "utf-8")
    before = contents(Path())
    outcome = init("t.csv", "--persons", "V1")
    assert outcome.status == 2
    assert "--out" in outcome.err
    assert contents(Path()) == before


def doubtful_copies(init):
    sheets = {
        zone: [["Age", "Male", "Female"], *([age, *n] for age, n in zip(AGES, people.T, strict=True))]
        for zone, people in zip(ZONES, PEOPLE, strict=True)
    }
    doubted(init(workbook(Path("t.xlsx"), sheets), table([["About"], ["Invented."]], "about.csv")), "about.csv")
    return sorted(Path("project_tables").glob("*.csv"))


def test_unedited_copies_are_replaced_with_their_draft(init):
    assert doubtful_copies(init)
    assert_ages_and_sexes(settled(init("t.xlsx")))


@pytest.mark.parametrize("is_new", [False, True], ids=["edited", "added"])
def test_a_changed_folder_of_copies_is_never_replaced(init, is_new):
    copy = doubtful_copies(init)[0]
    (copy.with_name("mine.csv") if is_new else copy).write_text("mine\n")
    before = contents(Path())
    assert init("t.xlsx").status == 2
    assert contents(Path()) == before


@pytest.mark.parametrize(
    ("flag", "value", "named"),
    [
        ("--zone", "Parish", ["Parish", "Zone"]),
        ("--zone", "Zone=Q*", ["Q*", "Ashby"]),
        ("--zone", "Zone!=Ashbee", ["Ashbee"]),
        ("--persons", "Everybody", ["Everybody", "Male 0-4"]),
        ("--persons", "Male 0-4+Nobody", ["Nobody"]),
        ("--households", "Homes", ["Homes"]),
        ("--year", "1999", ["1999", "2021"]),
        ("--country", "XYZ", ["XYZ"]),
        ("--codebook", "missing.csv", ["missing.csv"]),
    ],
)
def test_a_wrong_value_is_named_in_the_error(init, flag, value, named):
    outcome = init(*years_in_rows(Path()), flag, value)
    assert outcome.status == 2
    assert [text for text in named if text not in outcome.err] == []


def test_a_missing_file_is_not_blamed_on_a_flag_that_init_lacks(init):
    outcome = init("missing.csv")
    assert outcome.status == 2
    assert "--data" not in outcome.err


def test_a_year_that_the_file_does_not_mention_is_not_ignored_in_silence(init):
    outcome = init(table(wide(by_sex_and_age())), "--year", "1999")
    assert "1999" in outcome.out + outcome.err


def test_a_country_that_the_file_lacks_is_refused(init):
    outcome = init(countries(), "--country", "PER")
    assert outcome.status == 2
    assert "Peru" in outcome.err


def test_a_codebook_that_explains_nothing_is_named(init):
    outcome = init(nameless(), "--codebook", table([["Code", "Meaning"], ["W1", "Cats"], ["W2", "Dogs"]], "names.csv"))
    assert outcome.status == 2
    assert "names.csv" in outcome.err


def test_a_wrong_value_keeps_the_earlier_draft(init):
    doubted(init(nameless()), "--persons")
    before = contents(Path())
    assert init("t.csv", "--persons", "V9").status == 2
    assert contents(Path()) == before


def test_totals_and_notes_are_printed_but_not_as_errors(init):
    outcome = init(*years_in_rows(Path()))
    settled(outcome)
    assert outcome.out.count(f"{PERSONS:,}") >= 2
    assert "2021" in outcome.out


def test_notes_stay_apart_from_doubts(init):
    draft = popsmith.draft_project(nameless(), "library.toml")
    outcome = init("t.csv")
    assert draft.notes
    assert draft.doubts
    assert not [note for note in draft.notes if note in outcome.err]
    assert all(f"error: {doubt}" in outcome.err for doubt in draft.doubts)


def test_an_unknown_word_for_one_sex_does_not_lose_the_other(init):
    rows = [
        [zone, sex, age, PEOPLE[z, s, a]]
        for z, zone in enumerate(ZONES)
        for s, sex in enumerate(["Gwryw", "Female"])
        for a, age in enumerate(AGES)
    ]
    assert zones_and_persons(settled(init(table([["Area", "Sex", "Age", "Count"], *rows])))) == EVERYONE


def test_columns_with_an_unknown_word_for_one_sex_are_doubted(init):
    columns = {name.replace("Male", "Gwryw").replace(" ", " aged "): n for name, n in by_sex_and_age().items()}
    value = doubted(init(table(wide(columns))), "--persons")[0]
    assert zones_and_persons(settled(init("t.csv", "--persons", value))) == EVERYONE
