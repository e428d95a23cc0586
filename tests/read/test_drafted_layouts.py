"""One invented census, published in many layouts, is always drafted with the same zones and counts."""

import zipfile

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from drafts import keys_of, labelled, totals
from support import counted, published

import popsmith

ZONES = ["Ashby", "Brook", "Cliff", "Dale", "Eyam", "Ford", "Glen", "Holt", "Ince", "Jura", "Kirk", "Lund"]
AGES = ["0-4", "5-14", "15-24", "25-44", "45-64", "65+"]
SEXES = ["Male", "Female"]
SIZES = ["1 person", "2 persons", "3 persons", "4 persons", "5 persons"]

_random = np.random.default_rng(0)
HOMES = _random.integers(30, 140, (len(ZONES), len(SIZES)))
_SHARES = np.tile([0.035, 0.065, 0.07, 0.14, 0.12, 0.07], 2)
# By zone, sex and age.
PEOPLE = np.array([_random.multinomial(n, _SHARES) for n in HOMES @ np.arange(1, 6)]).reshape(len(ZONES), 2, -1)
EARLIER = PEOPLE * 4 // 5
PERSONS, HOUSEHOLDS = int(PEOPLE.sum()), int(HOMES.sum())


def by_sex(people=PEOPLE, names=("Total", "Male", "Female")):
    return dict(zip(names, (people.sum((1, 2)), *people.sum(2).T), strict=True))


def by_age(people):
    return {"Total": people.sum(1)} | dict(zip(AGES, people.T, strict=True))


def by_sex_and_age(people=PEOPLE):
    return {f"{sex} {age}": people[:, s, a] for s, sex in enumerate(SEXES) for a, age in enumerate(AGES)}


def by_size():
    sizes = {f"Household size: {size}": homes for size, homes in zip(SIZES, HOMES.T, strict=True)}
    return {"Total households": HOMES.sum(1)} | sizes


def body(columns, zones=ZONES):
    return [[zone, *(values[at] for values in columns.values())] for at, zone in enumerate(zones)]


def wide(columns, zones=ZONES, title="Zone"):
    return [[title, *columns], *body(columns, zones)]


def summed(label, rows):
    return [label, *np.sum([row[1:] for row in rows], axis=0)]


def write(path, rows, delimiter=","):
    quoted = ([f'"{cell}"' if delimiter in str(cell) else str(cell) for cell in row] for row in rows)
    path.write_text("".join(delimiter.join(row) + "\n" for row in quoted), "utf-8")
    return path


def workbook(path, sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for line, row in enumerate(rows):
                sheet.write_row(line, 0, row)
    return path


def sound(*files, **flags):
    draft = popsmith.draft_project(files, files[0].parent / "project.toml", **flags)
    assert draft.doubts == []
    return draft


def zones_and_persons(problem):
    return totals(problem)[:2]


def cells(problem, *attributes):
    """The cells of the table that has these attributes, summed over the zones."""
    name = next(t.name for t in problem.tables if {d.name for d in t.dimensions} == set(attributes))
    return dict(published(problem).filter(pl.col("table") == name).group_by("cell").agg(pl.col("target").sum()).rows())


def targets(problem, *attributes):
    return sorted(cells(problem, *attributes).values())


def women(counts):
    return sorted(count for cell, count in counts.items() if "sex=f" in cell.lower())


def assert_ages_and_sexes(problem, people=PEOPLE):
    assert len(problem.geography.zones) == len(ZONES)
    assert {table.total for table in problem.tables if table.counts == "persons"} == {people.sum()}
    counts = cells(problem, "age", "sex")
    assert sorted(counts.values()) == sorted(people.sum(0).ravel())
    assert women(counts) == sorted(people[:, 1].sum(0))


def many_topics():
    persons, households, adults = PEOPLE.sum((1, 2)), HOMES.sum(1), PEOPLE[:, :, 2:].sum((1, 2))
    random = np.random.default_rng(1)
    married, widowed, owned = (random.binomial(n, p) for n, p in ((adults, 0.5), (adults, 0.1), (households, 0.6)))
    return {
        "Total population": persons,
        "Total population margin of error": random.integers(20, 90, len(ZONES)),
        **by_sex_and_age(),
        "Percent female": (100 * PEOPLE[:, 1].sum(1) / persons).round(1),
        "Median age": random.integers(31, 45, len(ZONES)),
        "Under 15 years": persons - adults,
        "18 years and over": adults - PEOPLE[:, :, 2].sum(1) * 3 // 10,
        "Marital status: Total 15 years and over": adults,
        "Marital status: Never married": adults - married - widowed,
        "Marital status: Married": married,
        "Marital status: Widowed": widowed,
        **by_size(),
        "Average household size": (persons / households).round(2),
        "Tenure: Owned": owned,
        "Tenure: Rented": households - owned,
        "Median household income": random.integers(30_000, 70_000, len(ZONES)),
    }


@pytest.fixture(scope="module")
def profile(tmp_path_factory):
    return sound(write(tmp_path_factory.mktemp("profile") / "profile.csv", wide(many_topics())))


def comments(draft):
    lines = draft.path.read_text("utf-8").splitlines()
    return " ".join(word for line in lines if line.startswith("#") for word in line.lstrip("#").split())


def test_a_file_of_many_topics_keeps_its_persons_and_households(profile):
    assert totals(profile.problem) == (len(ZONES), PERSONS, HOUSEHOLDS)
    assert_ages_and_sexes(profile.problem)
    assert targets(profile.problem, "size") == sorted(HOMES.sum(0))


def test_rates_margins_and_overlapping_groups_are_not_fitted(profile):
    expected = {"persons": PERSONS, "households": HOUSEHOLDS}
    assert all(table.total == expected[table.counts] for table in profile.problem.tables)


def test_tenure_is_not_counted_as_persons(profile):
    sections = [text for text in profile.path.read_text("utf-8").split("[[tables]]")[1:] if "Owned" in text]
    assert 'counts = "households"' in sections[0]


def test_marital_status_is_commented_out_with_a_reason(profile):
    assert "married" not in str(keys_of(profile.path.parent)).lower()
    section = next(text for text in profile.path.read_text("utf-8").split("\n\n") if "Never married" in text)
    reason, heading, _ = section.partition("# [[tables]]")
    assert heading
    assert len(reason.split()) > 5


def test_every_numeric_column_is_accounted_for(profile):
    assert [name for name in many_topics() if name not in comments(profile)] == []


def test_the_drafted_totals_stand_beside_those_of_the_file(profile):
    said = " ".join(profile.totals)
    assert said.count(f"{PERSONS:,}") >= 2
    assert said.count(f"{HOUSEHOLDS:,}") >= 2


def nested(regions, districts, wards):
    """The rows of a country with two regions, four districts and twelve wards, each area above its parts."""
    rows = body(by_sex_and_age(), wards)
    lines = [summed(regions[0], rows)]
    for at in range(4):
        if at % 2 == 0:
            lines.append(summed(regions[1 + at // 2], rows[3 * at : 3 * at + 6]))
        lines += [summed(districts[at], rows[3 * at : 3 * at + 3]), *rows[3 * at : 3 * at + 3]]
    return [["Area", *by_sex_and_age()], *lines]


DISTRICTS = ["0101", "0102", "0201", "0202"]
WARDS = [f"{district}0{n}" for district in DISTRICTS for n in (1, 2, 3)]


@pytest.mark.parametrize(
    ("regions", "districts", "wards"),
    [
        (["00", "01", "02"], DISTRICTS, WARDS),
        (["000000", "010000", "020000"], [f"{code}00" for code in DISTRICTS], WARDS),
        (["RURITANIA", "NORTH", "SOUTH"], [f"{name} District" for name in ("Oak", "Elm", "Yew", "Fir")], ZONES),
        (["Ruritania", "North", "South"], ["Oak", "Elm", "Yew", "Fir"], ZONES),
    ],
    ids=["longer codes", "padded codes", "styled names", "plain names"],
)
def test_the_smallest_level_in_a_column_is_chosen(tmp_path, regions, districts, wards):
    problem = sound(write(tmp_path / "t.csv", nested(regions, districts, wards))).problem
    assert sorted(problem.geography.zones) == wards
    assert_ages_and_sexes(problem)


def test_a_level_that_covers_only_part_of_the_country_is_not_chosen(tmp_path):
    rows = nested(["00", "01", "02"], DISTRICTS, WARDS)
    parts = body(by_sex_and_age(PEOPLE // 3), ["01010101"]) + body(by_sex_and_age(PEOPLE // 4), ["01010102"])
    problem = sound(write(tmp_path / "t.csv", [*rows[:5], *parts, *rows[5:]])).problem
    assert zones_and_persons(problem) == (len(ZONES), PERSONS)


URBAN = np.random.default_rng(2).binomial(PEOPLE, np.linspace(0.2, 0.8, len(ZONES))[:, None, None])
RESIDENCES = [("Total", "Urban", "Rural"), ("Jumla", "Mjini", "Vijijini")]


def by_residence(names):
    return zip(names, (PEOPLE, URBAN, PEOPLE - URBAN), strict=True)


@pytest.mark.parametrize("names", RESIDENCES, ids=" ".join)
def test_urban_and_rural_rows_are_not_added_to_their_total(tmp_path, names):
    rows = [[zone, name, *part[at].ravel()] for at, zone in enumerate(ZONES) for name, part in by_residence(names)]
    assert_ages_and_sexes(sound(write(tmp_path / "t.csv", [["Zone", "Type", *by_sex_and_age()], *rows])).problem)


def test_urban_and_rural_rows_may_share_the_column_of_zones(tmp_path):
    rows = [
        [name, *part[at].ravel()] for at, z in enumerate(ZONES) for name, part in by_residence((z, "Urban", "Rural"))
    ]
    assert_ages_and_sexes(sound(write(tmp_path / "t.csv", [["Zone", *by_sex_and_age()], *rows])).problem)


@pytest.mark.parametrize("names", RESIDENCES, ids=" ".join)
def test_urban_and_rural_columns_are_not_added_to_their_total(tmp_path, names):
    columns = {
        f"{name} {sex}": values
        for name, part in by_residence(names)
        for sex, values in by_sex(part, ("Both sexes", *SEXES)).items()
    }
    problem = sound(write(tmp_path / "t.csv", wide(columns))).problem
    assert zones_and_persons(problem) == (len(ZONES), PERSONS)
    assert women(cells(problem, "sex")) == [PEOPLE[:, 1].sum()]


@pytest.mark.parametrize(
    ("header", "label", "place"),
    [
        ("Gemeinde Insgesamt Männlich Weiblich", "Zusammen", 13),
        ("Район Всего Мужчины Женщины", "Итого", 1),
        ("地域 総数 男 女", "全国", 1),
        ("المنطقة المجموع ذكور إناث", "الإجمالي", 13),
        ("Kecamatan Jumlah Laki-laki Perempuan", "Kabupaten", 13),
        ("Zone Total Male Female", "Cyfanswm", 6),
    ],
    ids=["German", "Russian", "Japanese", "Arabic", "Indonesian", "Welsh"],
)
def test_a_total_row_is_left_out_in_any_language(tmp_path, header, label, place):
    title, *names = header.split()
    rows = wide(by_sex(names=names), title=title)
    rows.insert(place, summed(label, rows[1:]))
    problem = sound(write(tmp_path / "t.csv", rows)).problem
    assert sorted(problem.geography.zones) == ZONES
    assert targets(problem, "sex") == sorted(PEOPLE.sum((0, 2)))


@pytest.mark.parametrize(
    ("pattern", "ages"),
    [
        ("{sex}_{age}", "00_04 05_14 15_24 25_44 45_64 65Plus"),
        ("T1_1AGE{age}{sex}", "0 1_14 15_24 25_44 45_64 GE_65"),
        ("Age_{age}_{sex}", "0_4_yr 5_14_yr 15_24_yr 25_44_yr 45_64_yr 65ov"),
    ],
    ids=["F_00_04", "T1_1AGE0M", "Age_0_4_yr_M"],
)
def test_age_and_sex_are_read_from_coded_names(tmp_path, pattern, ages):
    columns = {
        pattern.format(sex=sex, age=age): values
        for sex, people in zip("MFT", (PEOPLE[:, 0], PEOPLE[:, 1], PEOPLE.sum(1)), strict=True)
        for age, values in zip(ages.split(), people.T, strict=True)
    }
    assert_ages_and_sexes(sound(write(tmp_path / "t.csv", wide(columns))).problem)


def under_two_headers():
    groups = {"Both sexes": PEOPLE.sum(1), "Male": PEOPLE[:, 0], "Female": PEOPLE[:, 1]}
    columns = {(sex, age): values for sex, people in groups.items() for age, values in by_age(people).items()}
    return [
        ["Table 3. Population by sex and age"],
        [],
        ["Zone", *(sex * (age == "Total") for sex, age in columns)],
        ["", *(age for _, age in columns)],
        *body(columns),
        [],
        ["Source: invented."],
    ]


def test_a_header_may_have_several_rows(tmp_path):
    assert_ages_and_sexes(sound(write(tmp_path / "t.csv", under_two_headers())).problem)


def test_a_header_may_have_ages_above_sexes(tmp_path):
    counts = np.concatenate([PEOPLE.sum(1, keepdims=True), PEOPLE], axis=1).transpose(0, 2, 1)
    rows = [
        ["Zone", *(text for age in AGES for text in (age, "", ""))],
        ["", *["Total", *SEXES] * len(AGES)],
        *([zone, *counts[at].ravel()] for at, zone in enumerate(ZONES)),
    ]
    assert_ages_and_sexes(sound(workbook(tmp_path / "t.xlsx", {"Table": rows})).problem)


def test_a_workbook_may_have_a_sheet_for_each_sex(tmp_path):
    groups = {"Persons": PEOPLE.sum(1), "Males": PEOPLE[:, 0], "Females": PEOPLE[:, 1]}
    sheets = {name: wide(by_age(people)) for name, people in groups.items()}
    assert_ages_and_sexes(sound(workbook(tmp_path / "t.xlsx", sheets)).problem)


def sheet_for_each_zone(folder):
    sheets = {
        zone: [["Age", "Total", *SEXES], *([age, n.sum(), *n] for age, n in zip(AGES, people.T, strict=True))]
        for zone, people in zip(["Ruritania", *ZONES], [PEOPLE.sum(0), *PEOPLE], strict=True)
    }
    return workbook(folder / "t.xlsx", sheets)


def test_a_workbook_may_have_a_sheet_for_each_zone(tmp_path):
    problem = sound(sheet_for_each_zone(tmp_path)).problem
    assert sorted(problem.geography.zones) == ZONES
    assert_ages_and_sexes(problem)


YEARS = {"2011": EARLIER, "2021": PEOPLE, "2001": PEOPLE // 2}


def years_in_rows(folder):
    rows = [[year, *row] for year, people in YEARS.items() for row in body(by_sex_and_age(people))]
    return [write(folder / "t.csv", [["Year", "Zone", *by_sex_and_age()], *rows])]


def years_in_columns(folder):
    columns = {f"{name} {year}": n for year, people in YEARS.items() for name, n in by_sex_and_age(people).items()}
    return [write(folder / "t.csv", wide(columns))]


def years_in_sheets(folder):
    return [workbook(folder / "t.xlsx", {year: wide(by_sex_and_age(people)) for year, people in YEARS.items()})]


def years_in_files(folder):
    return [write(folder / f"people_{year}.csv", wide(by_sex_and_age(people))) for year, people in YEARS.items()]


YEAR_LAYOUTS = [years_in_rows, years_in_columns, years_in_sheets, years_in_files]


@pytest.mark.parametrize("layout", YEAR_LAYOUTS)
def test_the_latest_year_is_taken_and_named(tmp_path, layout):
    draft = sound(*layout(tmp_path))
    assert_ages_and_sexes(draft.problem)
    assert any("2021" in note and "--year" in note for note in draft.notes)


@pytest.mark.parametrize(
    "parts",
    [
        [wide(by_sex_and_age(PEOPLE[:5]), ZONES[:5]), wide(by_sex_and_age(PEOPLE[5:]), ZONES[5:])],
        [wide(dict(list(by_sex_and_age().items())[cut])) for cut in (slice(8), slice(8, None))],
    ],
    ids=["by zones", "by columns"],
)
def test_a_table_that_is_split_over_files_is_joined(tmp_path, parts):
    files = [write(tmp_path / f"part_{letter}.csv", rows) for letter, rows in zip("AB", parts, strict=True)]
    assert_ages_and_sexes(sound(*files).problem)


def test_a_file_for_each_sex_is_joined(tmp_path):
    files = [write(tmp_path / f"{sex.lower()}s.csv", wide(by_age(PEOPLE[:, at]))) for at, sex in enumerate(SEXES)]
    assert_ages_and_sexes(sound(*files).problem)


def test_one_member_of_an_archive_can_be_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "pack.zip", "w") as pack:
        for name, people in {"member.csv": PEOPLE, "other.csv": EARLIER}.items():
            pack.writestr(name, write(tmp_path / name, wide(by_sex_and_age(people))).read_bytes())
            (tmp_path / name).unlink()
    draft = popsmith.draft_project(tmp_path / "pack.zip" / "member.csv", tmp_path / "project.toml")
    assert draft.doubts == []
    assert_ages_and_sexes(popsmith.load(draft.path))


@pytest.mark.parametrize(
    ("separator", "delimiter"),
    [(",", ","), (".", ";"), (".", ","), ("\N{NO-BREAK SPACE}", ";"), ("'", ";")],
)
def test_thousands_separators_are_read(tmp_path, separator, delimiter):
    people = PEOPLE * 7
    columns = {name: [f"{n:,}".replace(",", separator) for n in ns] for name, ns in by_sex_and_age(people).items()}
    assert_ages_and_sexes(sound(write(tmp_path / "t.csv", wide(columns), delimiter)).problem, people)


def test_a_file_of_persons_alone_gets_plausible_households(tmp_path):
    draft = sound(write(tmp_path / "t.csv", wide(by_sex_and_age(PEOPLE[:3]), ZONES[:3])))
    assert any("household" in note for note in draft.notes)
    result = popsmith.synthesize(draft.problem)
    assert counted(result.persons, draft.problem.geography.smallest) == pytest.approx(
        dict(zip(ZONES[:3], PEOPLE[:3].sum((1, 2)), strict=True)), rel=0.005
    )
    assert 1.8 < len(result.persons) / len(result.households) < 5
    assert result.persons.group_by("household_id").agg(pl.col("age").max())["age"].min() >= 15


def test_a_plain_table_is_read_in_place(tmp_path):
    sound(write(tmp_path / "t.csv", wide(by_sex_and_age())))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["project.toml", "t.csv"]


def test_copies_lie_beside_the_project_and_move_with_it(tmp_path):
    draft = popsmith.draft_project(sheet_for_each_zone(tmp_path), tmp_path / "first" / "town.toml")
    assert list((tmp_path / "first" / "town_tables").glob("*.csv"))
    assert "town_tables" in " ".join(draft.notes)
    assert_ages_and_sexes(popsmith.load((tmp_path / "first").rename(tmp_path / "second") / "town.toml"))


def test_a_table_of_children_alone_keeps_to_them(tmp_path):
    rows = [[zone, age, 40 + age + at, 41 + at] for at, zone in enumerate(ZONES) for age in range(18)]
    draft = sound(write(tmp_path / "t.csv", [["Area", "Age", "Males", "Females"], *rows]))
    assert totals(draft.problem)[:2] == (len(ZONES), sum(row[2] + row[3] for row in rows))
    assert "only children" in " ".join(draft.notes)


def test_persons_whom_the_households_cannot_hold_live_outside_them(tmp_path):
    people = PEOPLE.copy()
    people[0, :, 2] += 150  # a hall of residence
    draft = sound(write(tmp_path / "t.csv", wide(by_sex_and_age(people) | by_size())))
    persons = popsmith.synthesize(draft.problem, seed=1).persons
    assert len(persons) == people.sum()
    assert (persons["role"] == "resident").sum() == 300


def test_persons_of_no_age_in_a_known_download_do_not_all_live_alone(tmp_path):
    (tmp_path / "t.csv").write_text(labelled("B02001", {"": 500, "!!White alone": 300, "!!Asian alone": 200}))
    result = popsmith.synthesize(sound(tmp_path / "t.csv").problem, seed=1)
    assert len(result.persons) == 1000
    assert 300 < len(result.households) < 600


def test_a_first_row_whose_counts_look_like_years_is_not_a_header(tmp_path):
    rows = [["Ashby", 1985, 2010], ["Brook", 712, 745], ["Cliff", 3310, 3295], ["Dale", 96, 121]]
    draft = sound(write(tmp_path / "t.csv", [["Zone", "Males", "Females"], *rows]))
    assert totals(draft.problem)[:2] == (4, 12_274)
