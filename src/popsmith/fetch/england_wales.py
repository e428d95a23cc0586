"""Gets the 2021 census's topic summaries for districts of England and Wales, from Nomis."""

import csv
import io
import re
import zipfile
from collections.abc import Sequence
from http import HTTPStatus
from pathlib import Path
from typing import NamedTuple

from popsmith.fetch.contents import Zip
from popsmith.fetch.folder import DownloadError, Fetched, Folder
from popsmith.fetch.names import place_named, table_ids
from popsmith.fetch.services import NOMIS
from popsmith.fetch.transfer import Resource
from popsmith.model.errors import InputError, listed
from popsmith.read.files.finding import Files

_LEVELS = ("lsoa", "msoa", "ltla")
_NAME, _CODE = "geography", "geography code"
_AREA_NUMBER = re.compile(r" \d{3}[A-Z]?$")
"""A small area is named after its district, as in 'Trafford 001A'."""


class _Table(NamedTuple):
    name: str
    header: list[str]
    rows: list[list[str]]

    def column(self, title: str) -> list[str]:
        return [row[self.header.index(title)] for row in self.rows]


class _NotPublishedError(InputError):
    """Nomis has no such table, or not at that level."""


def get_england_wales(folder: Folder, areas: Sequence[str], level: str | None, tables: Sequence[str] | None) -> Fetched:
    ids = None if tables is None else table_ids(tables, r"TS\d{3}[A-Z]{0,3}", "TS001,TS007A")
    if not areas:
        raise InputError("No district was named. Add --area NAME.")
    if level is not None and level.lower() not in _LEVELS:
        reason = " Nomis's files do not say in which district an output area lies." * (level.lower() == "oa")
        raise InputError(f"--level is lsoa, msoa or ltla, not {level!r}.{reason}")
    notes, first_id = list[str](), ids[0] if ids else "TS001"
    archive = _archive(folder, first_id)
    level = level.lower() if level else _usual_level(archive, notes)
    first = _table(folder, first_id, level, archive)
    codes = _codes_in(first, areas)
    if ids:
        others = [_table(folder, table, level) for table in ids[1:]]
    else:
        others = [_ages(folder, level), *(_table(folder, table, level) for table in ("TS003", "TS008", "TS017"))]
    return Fetched({table.name: _cut_to(table, codes) for table in (first, *others)}, notes)


def _usual_level(archive: Path, notes: list[str]) -> str:
    if "lsoa" in _members(archive):
        return "lsoa"
    notes.append(f"{archive.name} has no LSOAs, so the zones are MSOAs.")
    return "msoa"


def _ages(folder: Folder, level: str) -> _Table:
    """Single years of age (TS007) stop at MSOAs. Five-year bands (TS007A) go further."""
    preferred, other = ("TS007A", "TS007") if level == "lsoa" else ("TS007", "TS007A")
    try:
        return _table(folder, preferred, level)
    except _NotPublishedError:
        return _table(folder, other, level)


def _archive(folder: Folder, table: str, ending: str = "") -> Path:
    name = f"census2021-{table.lower()}{ending}.zip"
    resource = Resource(NOMIS.address(f"/output/census/2021/{name}"), name, Zip(".csv"))
    try:
        return folder.get(resource, if_absent="Check --tables.")
    except DownloadError as error:
        raise _NotPublishedError(*error.faults) if error.status == HTTPStatus.NOT_FOUND else error from None


def _members(archive: Path) -> dict[str, str]:
    """Returns the zip's tables by their level."""
    with zipfile.ZipFile(archive) as opened:
        found = (re.fullmatch(r"(?:.*/)?census2021-ts\w+-(\w+)\.csv", name, re.I) for name in opened.namelist())
        return {member[1].lower(): member[0] for member in found if member}


def _table(folder: Folder, table: str, level: str, archive: Path | None = None) -> _Table:
    archive = archive or _archive(folder, table)
    if level not in (members := _members(archive)):
        try:
            archive = _archive(folder, table, "-extra")
            members |= _members(archive)
        except _NotPublishedError:
            pass
    if level not in members:
        raise _NotPublishedError(
            f"Nomis has {table} by {listed(members, 10)}, but not by {level!r}. Change --level or --tables."
        )
    files, source = Files([archive.parent]), f"{archive.name}/{members[level]}"
    header, *rows = [*filter(None, csv.reader(io.StringIO(files.decoded(source, files.unpacked(source)))))] or [[]]
    if not {_NAME, _CODE} <= set(header) or not rows or any(len(row) != len(header) for row in rows):
        raise InputError(
            f"{archive.parent / source}: it is not a table with the columns {_NAME!r} and {_CODE!r} in every row. "
            "Remove the zip and fetch again, or give it to 'popsmith init'."
        )
    return _Table(f"census2021-{table.lower()}-{level}.csv", header, rows)


def _codes_in(table: _Table, areas: Sequence[str]) -> set[str]:
    districts = [_AREA_NUMBER.sub("", name) for name in table.column(_NAME)]
    # The list of districts has such names as 'Bristol, City of'.
    aliases = {district: [district.partition(",")[0]] for district in districts}
    chosen = {place_named(area, aliases, "district") for area in areas}
    return {code for code, district in zip(table.column(_CODE), districts, strict=True) if district in chosen}


def _cut_to(table: _Table, codes: set[str]) -> bytes:
    if lacking := sorted(codes - set(table.column(_CODE))):
        raise InputError(f"{table.name} has no row for {listed(lacking, 3)}. Leave it out of --tables.")
    text = io.StringIO()
    rows = (row for row, code in zip(table.rows, table.column(_CODE), strict=True) if code in codes)
    csv.writer(text, lineterminator="\n").writerows([table.header, *rows])
    return text.getvalue().encode()
