"""Finds the codes of a US state and its counties."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

import pycountry

from popsmith.fetch.contents import Delimited
from popsmith.fetch.folder import Folder
from popsmith.fetch.names import place_named
from popsmith.fetch.services import CENSUS_FILES
from popsmith.fetch.transfer import Resource
from popsmith.model.errors import InputError

_COUNTY_LIST = "national_county2020.txt"
_KIND = re.compile(
    r" (County|Parish|City and Borough|Borough|Census Area|Municipality|Municipio|city|Planning Region)$"
)
_NOT_SURVEYED = ("AS", "GU", "MP", "UM", "VI")
_FIRST_YEAR_OF_REGIONS = 2022
_CONNECTICUT_REGIONS = {
    "Capitol Planning Region": "110",
    "Greater Bridgeport Planning Region": "120",
    "Lower Connecticut River Valley Planning Region": "130",
    "Naugatuck Valley Planning Region": "140",
    "Northeastern Connecticut Planning Region": "150",
    "Northwest Hills Planning Region": "160",
    "South Central Connecticut Planning Region": "170",
    "Southeastern Connecticut Planning Region": "180",
    "Western Connecticut Planning Region": "190",
}
"""These replaced its counties in the tables, and the Bureau's list of 2020 lacks them."""


@dataclass(frozen=True)
class Place:
    """`state` and `counties` are FIPS codes. With no counties, it is the whole state."""

    postal_code: str
    state: str
    counties: tuple[str, ...]

    @property
    def prefixes(self) -> tuple[str, ...]:
        """The GEOID of each of its areas begins with one of these."""
        return tuple(self.state + county for county in self.counties) or (self.state,)


def find_place(folder: Folder, state: str, counties: Sequence[str], year: int) -> Place:
    address = CENSUS_FILES.address(f"/geo/docs/reference/codes2020/{_COUNTY_LIST}")
    path = folder.get(Resource(address, _COUNTY_LIST, Delimited("|", ("STATE", "STATEFP", "COUNTYFP", "COUNTYNAME"))))
    try:
        text = path.read_text("utf-8-sig")
    except UnicodeError:
        text = path.read_text("latin-1")
    rows = list(csv.DictReader(text.splitlines(), delimiter="|", restval=""))
    state_codes = {row["STATE"]: row["STATEFP"] for row in rows}
    postal_codes = {_state_name(postal_code): postal_code for postal_code in state_codes}
    name = place_named(state, {name: (code, state_codes[code]) for name, code in postal_codes.items()}, "state")
    if (postal_code := postal_codes[name]) in _NOT_SURVEYED:
        raise InputError(f"The American Community Survey does not cover {name}. Give its tables to 'popsmith init'.")
    codes = {row["COUNTYNAME"]: row["COUNTYFP"] for row in rows if row["STATE"] == postal_code}
    kind, state_code = f"county of {name}", state_codes[postal_code]
    if postal_code == "CT" and year >= _FIRST_YEAR_OF_REGIONS:
        codes, kind = _CONNECTICUT_REGIONS, f"planning region (these replace the counties of {name} from 2022)"
    aliases = {county: (_KIND.sub("", county), code, state_code + code) for county, code in codes.items()}
    chosen = {codes[place_named(county, aliases, kind)] for county in counties}
    return Place(postal_code, state_code, tuple(sorted(chosen)))


def _state_name(postal_code: str) -> str:
    return getattr(pycountry.subdivisions.get(code=f"US-{postal_code}"), "name", postal_code)
