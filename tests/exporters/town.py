"""A small population with places, and readers of what is exported."""

import gzip
from xml.etree import ElementTree

import polars as pl
from support import frame

import popsmith

GRID = {"from_crs": "EPSG:27700"}
HOUSEHOLDS = frame("household_id zone x y income vehicles", (1, "1", 0, 0, 500, 1), (2, "2", 100, 0, 900, 0))
PERSONS = frame(
    "person_id household_id zone age sex worker x y school_id school_x school_y work_id work_x work_y work_zone "
    "care_id care_x care_y",
    (1, 1, "1", 40, "female", "yes", None, None, None, None, None, 7, 9000, 0, None, None, None, None),
    (2, 1, "1", 8, "male", "no", None, None, "007", 300, 400, None, None, None, None, None, None, None),
    (3, 2, "2", 30, "male", "yes", None, None, None, None, None, 7, 9000, 0, None, None, None, None),
    (4, 2, "2", 33, "female", "yes", None, None, None, None, None, None, None, None, "99", None, None, None),
    (5, None, "2", 90, "female", "no", 50, 60, None, None, None, None, None, None, None, "c", 50, 60),
    (6, None, "2", 85, "male", "no", 50, 60, None, None, None, None, None, None, None, "c", 50, 60),
)
PLACES = {
    "school": frame("id zone x y", ("007", "2", 300, 400), ("7", "1", 0, 0)),
    "work": frame("id zone x y", (7, "3", 9000, 0)),
    "care": frame("id zone x y", ("c", "2", 50, 60)),
}


def stored(folder, households=HOUSEHOLDS, persons=PERSONS, places=PLACES, file_format="csv"):
    """Writes a population's folder as a run would."""
    folder.mkdir()
    tables = {"households": households, "persons": persons} | {f"places_{kind}": rows for kind, rows in places.items()}
    for name, rows in tables.items():
        getattr(rows, f"write_{file_format}")(folder / f"{name}.{file_format}")
    (folder / "run.json").write_text('{"popsmith_version": "0.4.0", "levels": ["zone"], "crs": "EPSG:27700"}')
    return folder


def xml_rows(folder, name="population"):
    """The persons or the households, by id."""
    root = ElementTree.fromstring(gzip.decompress((folder / f"{name}.xml.gz").read_bytes()))
    return {int(row.get("id")): row for row in root if row.get("id")}


def attributes(row):
    found = row.iterfind(".//{*}attribute")
    return {item.get("name"): (item.get("class").removeprefix("java.lang."), item.text) for item in found}


def for_activitysim(population, folder, **options):
    notes = popsmith.export(population, "activitysim", folder, **options)
    return pl.read_csv(folder / "households.csv"), pl.read_csv(folder / "persons.csv"), " ".join(notes)
