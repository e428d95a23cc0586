"""The offices' own definitions and conventions, on invented counts."""

import polars as pl
import pytest
from drafts import TRACTS, csv, drafted, keys_of, labelled, numbered, totals
from support import counted, published, refusal, write_files

import popsmith
from popsmith.read.countries import country_named

TENURE = numbered("B25003", dict.fromkeys(TRACTS, (50, 30, 20)))
AGES = {"": 120, "!!Under 18 years": 30, "!!18 years and over": 90}


def targets(problem):
    return dict(published(problem).group_by("cell").agg(pl.col("target").sum()).rows())


def test_the_summary_files_estimates_are_read_and_not_its_margins(tmp_path):
    header = "GEO_ID " + " ".join(f"B25003_{kind}00{line}" for line in (1, 2, 3) for kind in "EM")
    problem, _ = drafted(tmp_path, a__dat=csv(header, [(zone, 50, 9, 30, 8, 20, 7) for zone in TRACTS], "|"))
    assert targets(problem) == {"tenure=owner": 60, "tenure=renter": 40}


def test_a_table_of_nulls_is_left_out(tmp_path):
    problem, notes = drafted(tmp_path, a__csv=TENURE, b__csv=numbered("B19001", dict.fromkeys(TRACTS, ["null"] * 17)))
    assert "income" not in problem.attributes and "has no figures" in notes and "by tract" in notes


@pytest.mark.parametrize("mark", [-666666666, "-", "N", "null"])
def test_the_total_stands_in_for_hidden_cells(tmp_path, mark):
    rows = {TRACTS[0]: (50, 30, 20), TRACTS[1]: (70, mark, mark), "1400000US49005000300": [mark] * 3}
    problem, notes = drafted(tmp_path, a__csv=numbered("B25003", rows))
    assert totals(problem) == (3, None, 120)
    assert "No count is known for 1 zone (GEO_ID '1400000US49005000300')" in notes


def test_a_labelled_table_may_hide_cells_too(tmp_path):
    problem, _ = drafted(tmp_path, a__csv=labelled("B25040", {"": 50, "!!Gas": (30, "N"), "!!Wood": (20, "N")}))
    assert totals(problem) == (2, None, 100)


def test_a_table_without_recipe_or_labels_asks_for_the_labels(tmp_path):
    message = refusal(drafted, tmp_path, a__csv=numbered("B25040", dict.fromkeys(TRACTS, (5, 3, -666666666))))
    assert "'B25040' without their labels" in message and "data.census.gov" in message


def test_persons_by_tenure_are_those_in_households(tmp_path):
    by_tenure = numbered("B25008", dict.fromkeys(TRACTS, (110, 70, 40)))
    assert totals(drafted(tmp_path / "alone", a__csv=by_tenure)[0]) == (2, 220, None)
    problem, _ = drafted(tmp_path / "all", a__csv=by_tenure, b__csv=TENURE, c__csv=labelled("B01001", AGES))
    assert [table.get("where") for table in keys_of(tmp_path / "all")["tables"]] == ["in_household", None, None]
    assert (totals(problem), popsmith.diagnose(problem, floor=False).contradictions) == ((2, 240, 100), [])


@pytest.mark.parametrize("races, count, where", [(6, 20, None), (45, 2, "age >= 18")], ids=["DHC", "redistricting"])
def test_p3_counts_adults_only_in_the_redistricting_file(tmp_path, races, count, where):
    cells = {"": races * count} | {f"!!Race {chr(65 + at // 26)}{chr(97 + at % 26)}": count for at in range(races)}
    problem, _ = drafted(tmp_path, a__csv=labelled("P3", cells, "N"), b__csv=labelled("P12", AGES, "N"))
    assert keys_of(tmp_path)["tables"][0].get("where") == where
    assert not popsmith.diagnose(problem, floor=False).contradictions


def test_tables_of_families_describe_the_same_households(tmp_path):
    kinds = {"": 30, "!!Married-couple family": 20, "!!Other family:": 10}
    kinds |= {f"!!Other family:!!{sex} householder, no spouse present": 5 for sex in ("Male", "Female")}
    poverty = labelled("B17026", {"": 30, "!!Under .50": 10, "!!.50 and over": 20})
    problem, _ = drafted(
        tmp_path, a__csv=labelled("B11003", kinds), b__csv=poverty, c__csv=TENURE, d__csv=labelled("B01001", AGES)
    )
    households = popsmith.synthesize(problem).households
    families = households.filter(pl.col("b17026").is_not_null())
    assert (len(households), families["size"].min(), counted(households, "family")["family"]) == (100, 2, 60)
    assert sorted(counted(families, "household_type").values()) == [10, 10, 40]


@pytest.mark.parametrize(
    "other, where", [(TENURE, "tenure == 'renter'"), (labelled("B25040", {"": 50, "!!Gas": 50}), None)]
)
def test_a_table_of_renters_keeps_to_them_if_tenure_is_known(tmp_path, other, where):
    rents = labelled("B25063", {"": 20, "!!With cash rent": 15, "!!No cash rent": 5})
    problem, _ = drafted(tmp_path, a__csv=rents, b__csv=other)
    assert keys_of(tmp_path)["tables"][0].get("where") == where
    assert ("not counted" in problem.attributes["b25063"].labels) == (where is None)


def sdmx(cells, more=""):
    """`cells` are of an age, a zone, a year and a count."""
    return csv(f"unit age geo TIME_PERIOD OBS_VALUE {more}", [("NR", *cell) for cell in cells])


def broad(zone, year, count, *more):
    return [(age, zone, year, count, *more) for age in ("Y_LT15", "Y_GE15")]


def single_years(zone, top, blank_up_to=0):
    ages = [("Y_LT1", 1), *((f"Y{age}", 1 if age < top else "") for age in range(1, max(top, blank_up_to)))]
    return [(age, zone, 2023, count) for age, count in (*ages, ("Y_OPEN", 7))]


@pytest.mark.parametrize("blank_up_to", [0, 100])
def test_the_open_age_begins_after_the_last_single_year(tmp_path, blank_up_to):
    problem, _ = drafted(tmp_path, a__csv=sdmx(single_years("CY", 80, blank_up_to)))
    assert (targets(problem)["age=80+"], totals(problem)[1]) == (7, 87)


@pytest.mark.parametrize("blank_up_to", [0, 100])
def test_countries_with_different_open_ages_share_the_lowest(tmp_path, blank_up_to):
    problem, notes = drafted(tmp_path, a__csv=sdmx(single_years("CY", 80, blank_up_to) + single_years("IE", 100)))
    assert (targets(problem)["age=80+"], totals(problem)[1]) == (7 + 27, 87 + 107)
    assert "all from 80 on were merged" in notes


def test_an_absent_observation_is_unknown(tmp_path):
    problem, notes = drafted(tmp_path, a__csv=sdmx(broad("CY", 2023, 10) + broad("IE", 2023, 20)[:1]))
    assert "(geo IE, age=15+): read as unknown" in notes
    assert published(problem).filter(cell="age=15+")["target"].to_list() == [10, None]


def test_codes_are_taken_from_before_their_labels(tmp_path):
    rows = [f"NR: Number,{age},CY: Cyprus,2023,9" for age in ("Y_LT15: Under 15", "Y_GE15: 15 or over", "TOTAL: All")]
    header = "unit: Unit,age: Age class,geo: Reporting entity,TIME_PERIOD: Time,OBS_VALUE"
    problem, _ = drafted(tmp_path, a__csv="\n".join([header, *rows[:2], rows[2].replace(",9", ",18")]))
    assert (problem.geography.zones, targets(problem)["age=15+"], totals(problem)[1]) == (("CY",), 9, 18)


@pytest.mark.parametrize("second, persons", [((0.25, 3), 2968), ((40, 0), 2548), ((40, ""), 2548)])
def test_unit_mult_is_a_power_of_ten(tmp_path, second, persons):
    text = sdmx(broad("CY", 2023, 1.234, 3) + broad("IE", 2023, *second), "UNIT_MULT")
    assert totals(drafted(tmp_path, a__csv=text)[0])[1] == persons


def test_the_year_is_the_latest_that_every_region_has(tmp_path):
    cells = broad("IE04", 2022, 10) + broad("IE05", 2022, 20) + broad("IE05", 2023, 21)
    problem, notes = drafted(tmp_path, a__csv=sdmx(cells))
    assert totals(problem)[:2] == (2, 60) and "2023 has no figures for 'IE04'" in notes


def test_years_without_any_figure_are_passed_over(tmp_path):
    years = "\t".join(map(str, range(2019, 2024)))
    rows = [f"NR,{age},CY\t5\t:\t:\t:\t:" for age in ("Y_LT15", "Y_GE15")]
    problem, _ = drafted(tmp_path, a__tsv="\n".join([f"unit,age,geo\\TIME_PERIOD\t{years}", *rows]))
    assert totals(problem)[1] == 10


def test_a_region_that_was_redrawn_does_not_hold_the_year_back(tmp_path):
    cells = broad("IE01", 2022, 30) + broad("IE04", 2022, 10) + broad("IE05", 2022, 20)
    cells += broad("IE", 2023, 32) + broad("IE04", 2023, 11) + broad("IE05", 2023, 21)
    problem, notes = drafted(tmp_path, a__csv=sdmx(cells))
    assert totals(problem)[:2] == (2, 64) and "'IE01'" in notes


def genesis(zones, year="2024"):
    header = "statistics_code time 1_variable_code 1_variable_attribute_code 2_variable_code 2_variable_attribute_label"
    rows = [
        (12411, f"{year}-12-31", "GEMEIN", zone, "GES", sex, count, "Anzahl", "Bevölkerungsstand")
        for zone, count in zones.items()
        for sex in ("männlich", "weiblich")
    ]
    return csv(f"{header} value value_unit value_variable_label", rows, ";")


def test_german_municipalities_stand_beside_cities_with_shorter_codes(tmp_path):
    zones = {"DG": 1000, "02": 600, "03": 400, "03101": 250, "03151": 150, "03151009": 110, "03151040": 40}
    problem, _ = drafted(tmp_path, a__csv=genesis(zones))
    assert (set(problem.geography.zones), totals(problem)[1]) == ({"02", "03101", "03151009", "03151040"}, 2000)


def test_a_town_within_a_german_district_is_left_out_by_name(tmp_path):
    problem, notes = drafted(tmp_path, a__csv=genesis({"03101": 250, "03241": 900, "03241001": 400, "03253": "-"}))
    assert totals(problem)[:2] == (2, 2300) and "'03241001'" in notes


def insee(zones, years=("21",)):
    ages = [f"P{year}_POP{band}" for year in years for band in ("0014", "1529", "3044", "4559", "6074", "75P")]
    rows = [(zone, *(count + at // 6 for at in range(len(ages)))) for zone, count in zones.items()]
    return csv(" ".join(["CODGEO", *ages]), rows, ";")


def test_french_cities_are_not_counted_beside_their_arrondissements(tmp_path):
    zones = {"13001": 7, "13055": 30, "13201": 10, "13216": 20, "75056": 50}
    problem, notes = drafted(tmp_path, a__csv=insee(zones))
    assert totals(problem)[:2] == (4, 6 * 87) and "'13055'" in notes


def chosen(folder, text, year=None, country=None):
    """Drafts one file with a year or a country. Returns the problem, or the doubts if there are any."""
    path, out = write_files(folder, a__csv=text) / "a.csv", folder / f"{year}-{country}.toml"
    draft = popsmith.draft_project(path, out, year=year, country=country)
    return draft.doubts or draft.problem


YEARS = {
    "rows": (sdmx(broad("CY", 2015, 5) + broad("CY", 2021, 6)), 10),
    "columns": ("unit,age,geo\\TIME_PERIOD\t2015 \t2021 \nNR,Y_LT15,CY\t5\t6\nNR,Y_GE15,CY\t5\t6\n", 10),
    "dates": (genesis({"02": 5}, "2015") + genesis({"02": 6}, "2021").split("\n", 1)[1], 10),
    "names": (insee({"13001": 7}, ("21", "15")), 48),
}


@pytest.mark.parametrize("form", YEARS)
def test_a_year_can_be_chosen(tmp_path, form):
    text, persons = YEARS[form]
    assert totals(chosen(tmp_path, text, "2015"))[1] == persons != totals(chosen(tmp_path, text))[1]
    message = refusal(chosen, tmp_path, text, "2016")
    assert "a.csv: it has no table for the year 2016" in message and "2015" in message and "--year" in message


EUROPE = [cell for zone in ("AT", "BE", "CZ", "DK", "FI", "EL") for cell in broad(zone, 2023, 10)]


def test_a_country_can_be_chosen_and_has_its_own_latest_year_and_level(tmp_path):
    text = sdmx(EUROPE + broad("UK", 2018, 50) + broad("UKC", 2018, 20) + broad("UKD", 2018, 30))
    assert "--country AUT" in chosen(tmp_path, text)[0]
    assert chosen(tmp_path, text, country="GRC").geography.zones == ("EL",)
    assert totals(chosen(tmp_path, text, country="gbr"))[:2] == (2, 100)
    assert "no rows for Peru. Its countries are AUT BEL" in refusal(chosen, tmp_path, text, country="PER")


def test_zones_may_be_three_letter_countries_or_no_countries(tmp_path):
    countries = sdmx(broad("AUS", 2023, 1) + broad("AUT", 2023, 2))
    assert chosen(tmp_path, countries, country="AUT").geography.zones == ("AUT",)
    states = sdmx([cell for zone in ("NSW", "VIC", "QLD") for cell in broad(zone, 2023, 1)])
    assert totals(chosen(tmp_path, states, country="AUS"))[0] == 3


@pytest.mark.parametrize("given", ["DE", "Germany", "Germny", "DEUT"])
def test_an_unknown_country_code_gets_a_suggestion(given):
    assert country_named("deu") == ("DE", "DEU", "Germany")
    assert "Did you mean 'DEU' (Germany)?" in refusal(country_named, given)
