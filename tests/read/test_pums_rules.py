"""The conventions of the US microdata sample, on invented records."""

import io
import zipfile

import polars as pl
import pytest
from drafts import TRACTS, csv, drafted, keys_of, numbered
from support import counted, refusal

import popsmith

TENURE = numbered("B25003", dict.fromkeys(TRACTS, (20, 20, 0)))
AREAS = "STATEFP COUNTYFP TRACTCE PUMA5CE"
CROSSWALK = csv(AREAS, [("49", "005", "000101", "00100"), ("49", "005", "000102", "00200")])


def pums(records, areas="PUMA"):
    """Owners who live alone. A record has a year, a state, an age and the codes of `areas`."""
    ids = [f"{year}HU{state}{at:05}" for at, (year, state, *_) in enumerate(records)]
    homes = [(id_, state, 10, 1, 1, *codes) for id_, (_, state, _, *codes) in zip(ids, records, strict=True)]
    persons = [(id_, 1, 10, record[2], 1) for id_, record in zip(ids, records, strict=True)]
    return {
        "h__csv": csv(f"SERIALNO ST WGTP NP TEN {areas}", homes),
        "p__csv": csv("SERIALNO SPORDER PWGTP AGEP SEX", persons),
    }


def ages(problem):
    return counted(popsmith.synthesize(problem).persons, "age")


@pytest.mark.parametrize(
    "years, name, is_joined",
    [
        ((2021, 2021), "2020_Census_Tract_to_2020_PUMA", False),
        ((2017, 2021), "areas", False),
        ((2023, 2023), "2010_Census_Tract_to_2010_PUMA", False),
        ((2019, 2019), "2010_Census_Tract_to_2010_PUMA", True),
        ((2019, 2023), "2020_Census_Tract_to_2020_PUMA", True),
    ],
)
def test_a_sample_is_joined_only_to_the_pumas_of_its_own_census(tmp_path, years, name, is_joined):
    records = [(years[0], "49", 30, "00100"), (years[1], "49", 70, "00200")]
    _, notes = drafted(tmp_path, a__csv=TENURE, **pums(records), **{f"{name}__txt": CROSSWALK})
    assert ("area" in keys_of(tmp_path)["sample"], "a code may be another area" in notes) == (is_joined, not is_joined)


@pytest.mark.parametrize("none", ["-9", "-0009"])
def test_records_of_both_sets_of_pumas_are_drawn_from_the_zones_state(tmp_path, none):
    records = [(2019, "49", 30, "00100", none)] * 3 + [(2022, "49", 70, none, "00100"), (2022, "16", 50, none, "00100")]
    problem, notes = drafted(tmp_path, a__csv=TENURE, x__txt=CROSSWALK, **pums(records, "PUMA10 PUMA20"))
    assert ages(problem) == {30: 30, 70: 10} and "earlier census" in notes


def test_the_parts_of_the_nations_sample_are_one_file(tmp_path):
    parts = {"a": pums([(2023, "01", 50, "00100")]), "b": pums([(2023, "49", 30, "00100"), (2023, "49", 70, "00200")])}
    zips = {}
    for unit in "hp":
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            archive.writestr("README.pdf", "about")
            for part, files in parts.items():
                archive.writestr(f"psam_{unit}us{part}.csv", files[f"{unit}__csv"])
        zips[f"csv_{unit}us__zip"] = packed.getvalue()
    assert ages(drafted(tmp_path, a__csv=TENURE, x__txt=CROSSWALK, **zips)[0]) == {30: 20, 70: 20}


def connecticut(folder, water, **more):
    tracts = {"1400000US09110400100": (20, 20, 0), "1400000US09170120100": (9, 9, 0), "1400000US09170990000": water}
    rows = [("09", "003", "400100", "20201"), ("09", "009", "120100", "20601"), ("49", "003", "400100", "00100")]
    rows += [("09", "001", "990000", "20201"), ("09", "009", "990000", "20601")]
    sample = pums([(2023, "09", 30, "20201"), (2023, "09", 70, "20601")])
    return drafted(folder, a__csv=numbered("B25003", tracts), x__txt=csv(AREAS, rows), **sample, **more)[0]


def test_connecticuts_tracts_are_found_under_their_old_counties(tmp_path):
    regions = numbered("B01003", {"0500000US09110": [20], "0500000US09170": [9]})
    assert ages(connecticut(tmp_path / "tracts", (0, 0, 0))) == {30: 20, 70: 9}
    assert connecticut(tmp_path / "both", (0, 0, 0), b__csv=regions).geography.codes["county"] == ("09110", "09170")
    assert "could be any of" in refusal(connecticut, tmp_path / "doubtful", (1, 1, 0))


def test_a_worker_was_at_work(tmp_path):
    files = pums([(2023, "49", 30, "00100")] * 5)
    persons = [(f"2023HU49{at:05}", 1, 10, 30, 1, status) for at, status in enumerate([1, 2, 4, 5, 6])]
    files["p__csv"] = csv("SERIALNO SPORDER PWGTP AGEP SEX ESR", persons)
    workers = numbered("B08202", {TRACTS[0]: [50, 30, 20, 0, 0, 50, 30, 20, *[0] * 14]})
    result = popsmith.synthesize(drafted(tmp_path, a__csv=workers, **files)[0])
    assert counted(result.persons.filter(worker="yes"), "ESR") == {1: 10, 4: 10}


def test_more_may_have_a_job_than_were_at_work(tmp_path):
    drafted(
        tmp_path,
        a__csv=numbered("B08202", {TRACTS[0]: [46, 26, 20, 0, 0, 46, 26, 20, *[0] * 14]}),
        b__csv=numbered("B23025", {TRACTS[0]: [46, 25, 25, 25, 0, 0, 21]}),
        c__csv=numbered("B01001", {TRACTS[0]: [46, 46, *[0] * 12, 46, *[0] * 34]}),
    )
    persons = popsmith.synthesize(popsmith.load(tmp_path)).persons
    assert counted(persons.filter(work="employed"), "worker") == {"yes": 20, "no": 5}
    assert counted(persons, "worker")["yes"] == 20


def test_an_extracts_fillers_are_blanks_and_its_household_columns_go_to_the_households(tmp_path):
    header = "SERIALNO SPORDER WGTP PWGTP AGEP SEX NP TYPEHUGQ TEN HINCP ADJINC WAGP SCHG VEH ESR"
    rows = [
        ("2021HU0000001", 1, 10, 10, 40, 1, 2, 1, 1, 50000, 1.25, 50000, "bb", 2, 1),
        ("2021HU0000001", 2, 10, 10, 8, 2, 2, 1, 1, 50000, 1.25, -1, "05", 2, "b"),
        ("2021GQ0000001", 1, 0, 5, 20, 2, 1, 3, "b", -60000, 1.25, 0, 15, -1, 6),
    ]
    problem, notes = drafted(
        tmp_path,
        a__csv=numbered("B14001", {TRACTS[0]: [25, 15, 0, 0, 10, 0, 0, 5, 0, 10]}),
        b__csv=numbered("B19001", {TRACTS[0]: [10, *[0] * 10, 10, *[0] * 5]}),
        p__csv=csv(header, rows),
    )
    result = popsmith.synthesize(problem)
    assert counted(result.persons, "school", "WAGP") == {
        ("not enrolled", 50000): 10,
        ("elementary", None): 10,
        ("undergraduate", 0): 5,
    }
    assert counted(result.households, "HINCP", "income", "VEH") == {(50000, 62500, 2): 10}
    assert "-60000 in HINCP" in notes
    result.write(tmp_path / "out")
    popsmith.export(tmp_path / "out", "activitysim", tmp_path / "model")
    assert pl.read_csv(tmp_path / "model" / "households.csv")["income"].max() == 62500
