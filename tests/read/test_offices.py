"""Invented counts in the offices' own layouts, drafted and run with no edit."""

import io
import zipfile

import polars as pl
import pytest
from support import cli, counted, write_files

import popsmith


def wide(zone_column, zone, cells):
    return pl.DataFrame({zone_column: [zone]} | {name: [count] for name, count in cells.items()}).write_csv()


def acs(name, counts):
    return wide("GEO_ID", "1400000US01", {f"{name}_{at:03}E": count for at, count in enumerate(counts, 1)})


def nomis(topic, cells):
    return wide("geography code", "E02000001", {f"{topic}: {label}": count for label, count in cells.items()})


def drafted(folder, **texts):
    write_files(folder, **texts)
    cli("init", *sorted(path.name for path in folder.iterdir()), cwd=folder)
    return popsmith.synthesize(popsmith.load(folder / "project.toml"))


B01001 = acs("B01001", [460, 230, *[10] * 23, 230, *[10] * 23])


def test_acs_totals_are_not_counted_and_group_quarters_stay_outside(tmp_path):
    sizes = [190, 130, 50, 40, 40, 0, 0, 0, 60, 60, 0, 0, 0, 0, 0, 0]
    result = drafted(tmp_path, a__csv=B01001, b__csv=acs("B11016", sizes), c__csv=acs("B26001", [20]))
    assert counted(result.households, "size") == {1: 60, 2: 50, 3: 40, 4: 40}
    assert (len(result.persons), result.persons["household_id"].null_count()) == (460, 20)


def test_acs_names_may_have_been_tidied(tmp_path):
    assert len(drafted(tmp_path, a__csv=B01001.lower().replace("_0", " 0")).persons) == 460


def test_part_of_an_acs_table_is_refused(tmp_path):
    write_files(tmp_path, a__csv=acs("B01001", [20, 20, 10, 10]))
    assert "lacks B01001_005" in cli("init", "a.csv", cwd=tmp_path, status=2).stderr


def test_english_households_agree_with_their_labels(tmp_path):
    older, couple = (
        "Single family household: All aged 66 years and over",
        "Single family household: Couple: No children",
    )
    kinds = {"Total": 300, "One person household": 100, "Single family household": 200, older: 100, couple: 100}
    ages = {"Total": 500, "Aged 4 years and under": 0, "Aged 5 to 9 years": 0, "Aged 10 to 64 years": 250}
    result = drafted(
        tmp_path,
        a__csv=nomis("Age", ages | {"Aged 65 years and over": 250}),
        b__csv=nomis("Household composition", kinds),
        c__csv=nomis("Sex", {"All persons": 500, "Female": 250, "Male": 250}),
    )
    homes = result.persons.group_by("household_id").agg(pl.col("age").min(), sexes=pl.col("sex").n_unique())
    homes = homes.join(result.households, on="household_id")
    assert counted(homes, "household_type") == {"One person household": 100, older: 100, couple: 100}
    assert homes.filter(household_type=older)["age"].min() >= 66 and (homes["sexes"] == 2).sum() >= 190


def test_sdmx_gives_the_latest_year_without_totals(tmp_path):
    rows = [
        f"NR,{sex},{age},LU,{year},{count * (1 + (sex == 'T')) + year - 2024}"
        for year in (2023, 2024)
        for sex in "FMT"
        for age, count in (("TOTAL", 100), ("Y_LT15", 20), ("Y15-64", 60), ("Y_GE65", 20))
    ]
    result = drafted(tmp_path, a__csv="\n".join(["unit,sex,age,geo,TIME_PERIOD,OBS_VALUE", *rows]))
    assert len(result.persons) == 200 and (result.persons["age"] < 15).sum() == 40


def test_insee_column_names_give_ages_and_sexes(tmp_path):
    cells = {"POP": 1000, "H0014": 90, "H1564": 320, "H65P": 80, "F0014": 85, "F1564": 325, "F65P": 100}
    result = drafted(tmp_path, a__csv=wide("IRIS", "760010000", {f"P13_{name}": n for name, n in cells.items()}))
    assert counted(result.persons.filter(pl.col("age") >= 65), "sex") == {"Hommes": 80, "Femmes": 100}


def labelled(name, cells, zones=("1400000US49005000101",)):
    """As data.census.gov gives a table, with a second row of labels."""
    ids = ",".join(f"{name}_{at:03}E" for at in range(1, len(cells) + 1))
    titles = ",".join(f'"Estimate!!Total:{path}"' for path in cells)
    counts = ",".join(map(str, cells.values()))
    return "\n".join([f"GEO_ID,{ids}", f"Geography,{titles}", *(f"{zone},{counts}" for zone in zones), ""])


AGES = {"": 100, "!!Male:": 50, "!!Male:!!Under 18 years": 10, "!!Male:!!18 years and over": 40}
AGES |= {"!!Female:": 50, "!!Female:!!Under 18 years": 15, "!!Female:!!18 years and over": 35}
TENURES = {"": 40, "!!Owner occupied": 30, "!!Renter occupied": 10}


def test_any_acs_table_is_read_by_its_labels_and_held_against_the_totals(tmp_path):
    fuel = {"": 40, "!!Gas:": 25, "!!Gas:!!Piped": 20, "!!Gas:!!Bottled": 5, "!!Wood": 15}
    born = {"": 20, "!!Europe": 12, "!!Asia": 8}
    result = drafted(
        tmp_path,
        a__csv=labelled("B01001", AGES),
        b__csv=labelled("B25003", TENURES),
        c__csv=labelled("B25040", fuel),
        d__csv=labelled("B05006", born),
        e__csv=labelled("B25017", {"": 55, "!!1 room": 25, "!!2 rooms": 30}),
        f__csv=labelled("B28001", {"": 40, "!!Laptop": 30, "!!Tablet": 25}),
    )
    assert counted(result.households, "b25040") == {"Gas: Piped": 20, "Gas: Bottled": 5, "Wood": 15}
    assert counted(result.persons, "b05006") == {"Europe": 12, "Asia": 8, "not counted": 80}
    assert counted(result.persons.filter(pl.col("age") < 18), "sex") == {"male": 10, "female": 15}


def zipped(**members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(name.replace("__", "."), text)
    return packed.getvalue()


PUMS = {
    "h__zip": zipped(
        psam_h49__csv="SERIALNO,ST,PUMA,WGTP,NP,TYPE,TEN,HINCP,ADJINC,WGTP1\n"
        "a,49,00100,10,2,1,1,50000,1100000,3\nb,49,00100,10,3,1,3,20000,1100000,3\nvacant,49,00100,10,0,1,,,1100000,3\n"
        "hall,49,00100,0,1,3,,,1100000,0\nfar,49,00200,10,1,1,1,1,1100000,3\n",
        README__pdf="about",
    ),
    "p__zip": zipped(
        psam_p49__csv="SERIALNO,SPORDER,PWGTP,AGEP,SEX\n"
        "a,1,10,40,1\na,2,10,40,2\nb,1,10,30,1\nb,2,10,5,1\nb,3,10,3,2\nhall,1,7,20,2\nfar,1,10,70,2\n"
    ),
    "x__txt": "STATEFP,COUNTYFP,TRACTCE,PUMA5CE\n49,005,000101,00100\n49,007,000101,00200\n01,005,000101,00100\n",
}


def test_pums_block_groups_and_tracts_come_together_unedited(tmp_path):
    groups = ("1500000US490050001011", "1500000US490050001012")
    ages = AGES | {"": 95, "!!Female:": 45, "!!Female:!!Under 18 years": 10}
    result = drafted(
        tmp_path,
        a__zip=zipped(**{"B01001-Data__csv": labelled("B01001", ages, groups), "B01001-Table-Notes__txt": "notes"}),
        b__csv=labelled("B25003", TENURES, (*groups, "0500000US49005")),
        c__csv=labelled("B26001", {"": 10}),
        d__csv=labelled("B19001", {"": 80, "!!Less than $52,000": 20, "!!$52,000 or more": 60}),
        **PUMS,
    )
    assert counted(result.households, "PUMA", "tract", "tenure", "TEN", "income") == {
        ("4900100", "49005000101", *own): count
        for own, count in ((("owner", 1, 55000), 60), (("renter", 3, 22000), 20))
    }
    assert counted(result.persons.filter(pl.col("household_id").is_null()), "AGEP", "SEX") == {(20, 2): 10}
    assert "WGTP1" not in result.households.columns


def test_a_nomis_topic_keeps_to_the_universe_that_its_total_names(tmp_path):
    ages = {"Total": 100, "Aged 4 years and under": 10, "Aged 5 to 9 years": 10, "Aged 10 to 15 years": 10}
    work = {"Total: All usual residents aged 16 years and over": 70, "Active": 50, "Active:Employed": 45}
    result = drafted(
        tmp_path,
        a__csv=nomis("Age", ages | {"Aged 16 years and over": 70}),
        b__csv=nomis("Economic activity status", work | {"Active: Unemployed": 5, "Inactive": 20}),
    )
    assert counted(result.persons.with_columns(grown=pl.col("age") >= 16), "grown", "economic_activity_status") == {
        (False, None): 30,
        (True, "Active: Employed"): 45,
        (True, "Active: Unemployed"): 5,
        (True, "Inactive"): 20,
    }


def test_does_not_apply_is_for_those_outside_an_ons_variables_universe(tmp_path):
    def custom(variable, cells):
        rows = [f"E1,{code},{label},{count}" for code, (label, count) in enumerate(cells.items())]
        return "\n".join([f"Output Areas Code,{variable} Code,{variable},Observation", *rows])

    result = drafted(
        tmp_path,
        a__csv=custom("Age (2 categories)", {"Aged 15 years and under": 30, "Aged 16 years and over": 70}),
        b__csv=custom("Economic activity (3 categories)", {"Does not apply": 30, "Active": 50, "Inactive": 20}),
    )
    assert counted(result.persons.filter(pl.col("age") < 16), "economic_activity") == {"Does not apply": 30}


def test_a_canadian_profile_of_many_areas_gives_the_finest(tmp_path):
    topics = [
        ("Population 2021", 50, "", ""),
        ("Total - Age groups of the population - 100% data", 50, 25, 25),
        ("0 to 14 years", 10, 5, 5),
        ("15 years and over", 40, 20, 20),
        ("Total - Distribution (%) of the population by broad age groups - 100% data", 100, 100, 100),
        ("0 to 14 years", 20, 20, 20),
        ("Total - Private households by household size - 100% data", 30, "", ""),
        ("1 person", 10, "", ""),
        ("2 persons", 20, "", ""),
        ("Number of persons in private households", 50, "", ""),
    ]
    rows = [
        ",".join(map(str, (zone, number, *topic)))
        for zone in ("2021A000011124", "2021S051210010732", "2021S051210010733")
        for number, topic in enumerate(topics, 1)
    ]
    header = "DGUID,CHARACTERISTIC_ID,CHARACTERISTIC_NAME,C1_COUNT_TOTAL,C2_COUNT_MEN+,C3_COUNT_WOMEN+"
    result = drafted(tmp_path, a__csv="\n".join([header, *rows]))
    assert (len(result.persons), len(result.households), result.households["DGUID"].n_unique()) == (100, 60, 2)


@pytest.mark.parametrize("form", ["tsv", "sdmx"])
def test_a_file_of_many_countries_asks_for_one_and_the_answer_works(tmp_path, form):
    cells = [
        (age, geo, 10 * at + 10)
        for at, geo in enumerate(["AT", "BE", "CZ", "DK", "EE", "FI", "EU27_2020"])
        for age in ("Y_LT15", "Y_GE15")
    ]
    texts = {
        "tsv": ["unit,age,geo\\TIME_PERIOD\t2023 \t2024 ", *(f"NR,{age},{geo}\t1 \t{n} p" for age, geo, n in cells)],
        "sdmx": ["unit,age,geo,TIME_PERIOD,OBS_VALUE", *(f"NR,{age},{geo},2024,{n}" for age, geo, n in cells)],
    }
    write_files(tmp_path, a__csv="\n".join(texts[form]))
    assert 'select.geo = "AT"' in cli("init", "a.csv", cwd=tmp_path, status=2).stderr
    draft = tmp_path / "project.toml"
    draft.write_text(draft.read_text().replace("[[tables]]", '[[tables]]\nselect.geo = "BE"'))
    assert popsmith.diagnose(popsmith.load(draft)).persons == 40


def test_blocks_of_a_query_are_tables_of_each_sex(tmp_path):
    def block(sex, young, old):
        table = f"Age,East,West\nAge 0 to 17,{young},{young}\nAged 18+,{old},{old + 1}"
        return f"Estimates\n\ndate,2020\ngender,{sex}\n\n{table}\n\n"

    total = block("Total", 30, 70).replace("71", "72")
    result = drafted(tmp_path, a__csv=total + block("Male", 10, 40) + block("Female", 20, 30))
    assert counted(result.persons, "sex") == {"Male": 101, "Female": 101}


def test_a_column_of_codes_beside_their_labels_is_no_second_attribute(tmp_path):
    rows = [f"{zone},{code},{label},5" for zone in "AB" for code, label in ((1, "Female"), (2, "Male"))]
    result = drafted(tmp_path, a__csv="\n".join(["zone,Sex Code,Sex,count", *rows]))
    plain = popsmith.synthesize(popsmith.define(tables=[{"file": tmp_path / "a.csv", "counts": "persons"}]))
    assert (result.persons.columns[3:-3], plain.persons.columns[3:]) == (["role", "sex"], ["Sex"])
