"""Takes one country from a download that covers several."""

from collections import Counter

from popsmith.model.errors import InputError
from popsmith.read.countries import Country, country_with_code
from popsmith.read.drafting.levels import codes_of
from popsmith.read.offices.download import DraftedTable
from popsmith.read.offices.recipes import for_rows
from popsmith.read.offices.spec import match

MAX_COUNTRIES = 5
"""A download with more countries than this is taken to be the office's whole table, not the user's selection."""

_MIN_KNOWN_SHARE = 2 / 3
"""Codes begin with a country's if more than this share of their beginnings are countries. Others do so by chance."""


def countries_in(table: DraftedTable) -> dict[str, Country | None]:
    """Returns the beginnings of the zone codes, each with its country if ISO lists it. Local codes give none."""
    office = table.download.office
    codes = [code for code in codes_of(table) if office.country and match(office.country, code)]
    # Some offices use ISO's three letters, and others its two, which a third may follow for a region.
    for length in (3, 2) if all(len(code) > 2 for code in codes) else (2,):
        prefixes = sorted({code[:length] for code in codes})
        found = {prefix: country_with_code(office.country_codes.get(prefix, prefix)) for prefix in prefixes}
        if sum(map(bool, found.values())) > _MIN_KNOWN_SHARE * len(found):
            return found
    return {}


def only_country(table: DraftedTable) -> Country | None:
    """Returns the country of a national office, or the one that all the zone codes name."""
    if code := table.download.office.nation:
        return country_with_code(code)
    countries = list(countries_in(table).values())
    return countries[0] if len(countries) == 1 else None


def of_country(table: DraftedTable, country: Country) -> tuple[DraftedTable, str]:
    """Drafts the table for one country. Also returns what its codes begin with, or "" if they name no country."""
    if not (countries := countries_in(table)):
        return table, ""
    download = table.download
    if (prefix := next((prefix for prefix, found in countries.items() if found == country), None)) is None:
        choices = " ".join(sorted(found.alpha_3 for found in countries.values() if found))
        raise InputError(
            f"{download.sheet.body.name}: it has no rows for {country.name}. Its countries are {choices}. "
            "Give one of these with --country."
        )
    zones = download.values(download.zone or "")
    own = (code.startswith(prefix) and bool(match(download.office.country or "", code)) for code in zones.labels)
    return for_rows(table, zones.through(own, False)), prefix


def keep_to_country(table: DraftedTable, prefix: str) -> None:
    """Narrows the table's `zone_codes`, once its level is chosen, to the codes that begin with `prefix`."""
    length = len(table.keys.get("zone_codes") or codes_of(table)[0])
    table.keys["zone_codes"] = prefix.ljust(length, "?")


def choice_of_country(table: DraftedTable) -> str | None:
    """Returns a request to choose a country if the file covers many, or else None."""
    if len(countries := countries_in(table)) <= MAX_COUNTRIES:
        return None
    prefix, example = next((prefix, found) for prefix, found in countries.items() if found)
    usual_length = Counter(map(len, codes_of(table))).most_common(1)[0][0]
    line = f'zone_codes = "{prefix.ljust(usual_length, "?")}", in place of any that it has'
    if usual_length == len(prefix) and "zone_codes" not in table.keys:
        line = f'select.{table.download.zone} = "{prefix}"'
    choices = " ".join(sorted(found.alpha_3 if found else code for code, found in countries.items()))
    return (
        f"it covers {len(countries)} countries ({choices}). Draft it again with one, as in --country "
        f"{example.alpha_3}; or choose one in its [[tables]] section, as in {line}."
    )
