"""Invented counts in the offices' own layouts, drafted and run with no edit."""

import polars as pl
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
