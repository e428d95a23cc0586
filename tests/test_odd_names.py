"""A name or a label is only ever text: none is a pattern, and each is read back as it was written."""

import polars as pl
import pytest
from support import contents, counted, error

import popsmith

NAMES = ["*", "^s.*$", 'screen 32"', '"a", b', "=1+1", "{}", "index", "len"]
LABELS = ['4" nail', "*", "=2", "a,b"]


def project(folder, method, place, name, size=1):
    """The name is that of a household attribute, a person attribute, a level, or a column of only the sample."""
    names = {"households": "car", "persons": "job", "zone": "zone", "district": "district", "sample": "extra"}
    car, job, zone, district, extra = (names | {place: name}).values()
    sample = [
        (home, 30 + home + at, "FM"[at], LABELS[home % 4], LABELS[(home + at) % 4], 5)
        for home in range(16)
        for at in (0, 1)
    ]
    files = {
        "zones": ([district, zone], [("D", "A"), ("D", "B")]),
        "sizes": ([zone, "size", car, "count"], [(z, "2", label, 2 * size) for z in "AB" for label in LABELS]),
        "ages": ([zone, "age", "sex", "count"], [(z, "20-59", sex, 8 * size) for z in "AB" for sex in "FM"]),
        "jobs": ([zone, job, "count"], [(z, label, 4 * size) for z in "AB" for label in LABELS]),
        "buildings": ([zone, "x", "y"], [("A", 400_000, 300_000), ("B", 400_100, 300_000)]),
        "sample": (["household_id", "age", "sex", car, job, extra], sample),
    }
    for file, (header, rows) in files.items():
        lines = (",".join('"' + str(cell).replace('"', '""') + '"' for cell in row) for row in (header, *rows))
        (folder / f"{file}.csv").write_text("\n".join(lines))
    units = {"sizes": "households", "ages": "persons", "jobs": "persons"}
    return popsmith.define(
        tables=[{"file": str(folder / f"{file}.csv"), "counts": unit} for file, unit in units.items()],
        geography={"levels": [district, zone], "crosswalk": str(folder / "zones.csv")},
        homes={"file": str(folder / "buildings.csv"), "crs": "EPSG:27700"},
        settings={"method": method},
        **{"households": {"preset": "ordinary"}}
        if method == "assemble"
        else {"sample": {"persons": str(folder / "sample.csv")}},
    )


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("method", "place", "file_format"),
    [
        ("assemble", "households", "csv"),
        ("assemble", "persons", "parquet"),
        ("assemble", "zone", "csv"),
        ("assemble", "district", "parquet"),
        ("reweight", "sample", "csv"),
        ("reweight", "zone", "parquet"),
        ("recombine", "persons", "csv"),
    ],
)
def test_an_odd_name_goes_through_every_command(tmp_path, method, place, file_format, name):
    problem, first, second = project(tmp_path, method, place, name), tmp_path / "first", tmp_path / "second"
    result = popsmith.synthesize(problem)
    assert error(result) == 0 and name in {*result.households.columns, *result.persons.columns}
    result.write(first, format=file_format)
    assert error(popsmith.evaluate(problem, first)) == 0
    popsmith.update(problem, first).write(second, format=file_format)
    tables = [f"{unit}.{file_format}" for unit in ("households", "persons")]
    assert contents(second, *tables) == contents(first, *tables)
    grown = popsmith.update(project(tmp_path, method, place, name, 2), first)
    assert error(grown) == 0 and len(grown.changes) == 16
    assert (grown.households.columns, grown.persons.columns) == (result.households.columns, result.persons.columns)
    for to in ("matsim", "geoparquet"):
        popsmith.export(first, to, tmp_path / to)
    exported = pl.read_parquet(tmp_path / "geoparquet" / "households.parquet")
    assert exported.columns == [*result.households.columns, "geometry"]
    assert counted(exported, "size") == {2: 16}
