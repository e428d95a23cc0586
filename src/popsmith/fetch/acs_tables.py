"""Gets a five-year ACS table for a place, from the API or the Summary File, in the layout of data.census.gov."""

import csv
import io
import json
import re
import zlib
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from popsmith.fetch.contents import Delimited, JsonLabels, JsonRows
from popsmith.fetch.folder import DownloadError, Extract, Folder
from popsmith.fetch.services import CENSUS_API, CENSUS_FILES, has_key
from popsmith.fetch.transfer import Resource
from popsmith.fetch.us_places import Place
from popsmith.model.errors import InputError
from popsmith.read.offices.spec import offices

_NO_FIGURE = "null"
_FIGURE = re.compile(r"\d.*")
_IF_ABSENT = "Check --year and --tables."


class Level(NamedTuple):
    """`prefix` begins each GEO_ID, `parts` are the API's columns for the rest, and `outlines` is in a file's name."""

    name: str
    prefix: str
    parts: tuple[str, ...]
    outlines: str


TRACT = Level("tract", "1400000US", ("state", "county", "tract"), "tract")
BLOCK_GROUP = Level("block group", "1500000US", (*TRACT.parts, "block group"), "bg")


@dataclass(frozen=True)
class AcsTable:
    """`rows` has each area's estimates and margins, by its GEO_ID and then by names such as B01001_003E."""

    id: str
    level: Level
    source: Path | None
    rows: dict[str, dict[str, str]]

    @property
    def has_figures(self) -> bool:
        return any(_FIGURE.fullmatch(row[name]) for row in self.rows.values() for name in row if name.endswith("E"))

    def as_csv(self, labels: dict[str, str]) -> bytes:
        names, text = sorted(next(iter(self.rows.values()))), io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["GEO_ID", *names])
        writer.writerows([["Geography", *(labels.get(name, name) for name in names)]] if labels else [])
        writer.writerows([area, *(row[name] for name in names)] for area, row in sorted(self.rows.items()))
        return text.getvalue().encode()


def get_table(folder: Folder, table: str, place: Place, level: Level, year: int) -> AcsTable:
    source, records = (_from_api if has_key() else _from_summary_file)(folder, table, place, level, year)
    wanted, cell = tuple(level.prefix + prefix for prefix in place.prefixes), re.compile(rf"{table}_\d{{3}}[EM]")
    rows = {
        record["GEO_ID"]: {name: value or _NO_FIGURE for name, value in record.items() if cell.fullmatch(name)}
        for record in records
        if record["GEO_ID"].startswith(wanted)
    }
    return AcsTable(table, level, source, rows)


def has_recipe(table: str) -> bool:
    """Whether `init` knows the table's cells by their numbers, and so needs no labels."""
    marks = (mark for office in offices() for recipe in office.tables for mark in recipe.marks)
    return any(mark.startswith(f"{table}_") for mark in marks)


def get_labels(folder: Folder, table: str, year: int) -> dict[str, str]:
    address = CENSUS_API.address(f"/data/{year}/acs/acs5/groups/{table}.json")
    path = folder.get(Resource(address, f"{year}/{table}-labels.json", JsonLabels(), needs_key=True))
    return {name: str(item.get("label", name)) for name, item in json.loads(path.read_bytes())["variables"].items()}


def _from_api(
    folder: Folder, table: str, place: Place, level: Level, year: int
) -> tuple[Path | None, list[dict[str, str]]]:
    query = f"get=group({table})&for={quote(level.name)}:*&in=state:{place.state}"
    query += f"&in=county:{','.join(place.counties) or '*'}"
    # A file's name has room for only so many counties.
    counties = "-".join(place.counties) if len(place.counties) < 20 else f"-{zlib.crc32(query.encode()):x}"
    name = f"{year}/{table}-{level.outlines}-{place.state}{counties}.json"
    address = CENSUS_API.address(f"/data/{year}/acs/acs5?{query}")
    try:
        path = folder.get(Resource(address, name, JsonRows(level.parts), needs_key=True), if_absent=_IF_ABSENT)
    except DownloadError as error:
        if error.status != HTTPStatus.NO_CONTENT:
            raise
        return None, []
    header, *rows = ([("" if cell is None else str(cell)) for cell in row] for row in json.loads(path.read_bytes()))
    records = [dict(zip(header, row, strict=True)) for row in rows]
    return path, [
        record | {"GEO_ID": level.prefix + "".join(map(record.__getitem__, level.parts))} for record in records
    ]


def _from_summary_file(
    folder: Folder, table: str, place: Place, level: Level, year: int
) -> tuple[Path | None, list[dict[str, str]]]:
    stem = f"acsdt5y{year}-{table.lower()}"
    address = CENSUS_FILES.address(f"/programs-surveys/acs/summary_file/{year}/table-based-SF/data/5YRData/{stem}.dat")
    # The file has every area of the nation. The state's small areas serve any later fetch into this folder.
    starts = tuple(f"{each.prefix}{place.state}".encode() for each in (TRACT, BLOCK_GROUP))
    extract = Extract(f"{year}/{stem}-{place.state}.dat", lambda line: any(start in line for start in starts))
    path = folder.get(Resource(address, f"{year}/{stem}.dat", Delimited("|", ("GEO_ID",))), extract, _IF_ABSENT)
    lines = path.read_text("utf-8-sig", "replace").splitlines()
    header, *rows = ([cell.strip() for cell in line.split("|")] for line in lines)
    header = [re.sub(r"_([EM])(\d{3})$", r"_\2\1", name) for name in header]
    if damaged := next((row for row in rows if len(row) != len(header)), None):
        folder.forget(path)
        raise InputError(f"{address}: the row of {damaged[0][:40]} does not match the header. Fetch it again.")
    return path, [dict(zip(header, row, strict=True)) for row in rows]
