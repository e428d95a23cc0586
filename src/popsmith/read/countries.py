"""Looks up countries by their ISO 3166-1 codes."""

from functools import cache
from typing import Any, NamedTuple

from popsmith.model.errors import InputError, nearest


class Country(NamedTuple):
    alpha_2: str
    alpha_3: str
    name: str


def country_with_code(code: str) -> Country | None:
    """Returns the country with this code of two or three letters, or None."""
    import pycountry

    found = pycountry.countries.get(alpha_2=code.upper()) or pycountry.countries.get(alpha_3=code.upper())
    return None if found is None else _country(found)


def country_named(code: str) -> Country:
    """Returns the country with this alpha-3 code, in any case, or raises an error that suggests the nearest."""
    code = code.strip()
    if len(code) == 3 and (country := country_with_code(code)):
        return country
    known = countries_by_name()
    likely = country_with_code(code) or known.get(nearest(code, known) or "")
    advice = f"Did you mean {likely.alpha_3!r} ({likely.name})?" if likely else "Give one such as 'FRA', for France."
    raise InputError(f"{code[:60]!r} is not a country's three-letter code in ISO 3166-1. {advice}")


@cache
def countries_by_name() -> dict[str, Country]:
    """Returns each country under its alpha-3 code and its English names."""
    import pycountry

    return {
        getattr(record, key): _country(record)
        for record in pycountry.countries
        for key in ("alpha_3", "name", "common_name", "official_name")
        if hasattr(record, key)
    }


@cache
def countries_by_foreign_name() -> dict[str, Country]:
    """Returns each country under its French, Spanish and Portuguese names."""
    import gettext

    import pycountry

    languages = [
        gettext.translation("iso3166-1", pycountry.LOCALES_DIR, [code], fallback=True) for code in ("fr", "es", "pt")
    ]
    return {language.gettext(name): country for language in languages for name, country in countries_by_name().items()}


def _country(record: Any) -> Country:
    return Country(record.alpha_2, record.alpha_3, getattr(record, "common_name", record.name))
