"""Puts `households.country` into a draft, or suggests it where the files show which country they are of."""

import re
from collections.abc import Sequence

from popsmith.read.countries import Country, countries_by_foreign_name, countries_by_name, country_named
from popsmith.read.drafting.household_rules import ASSUMED_HOUSEHOLDS_NOTE
from popsmith.read.drafting.sheets import FoundGrid
from popsmith.read.drafting.writing import Draft

_PRESET_LINE = 'preset = "ordinary"\n'
_COUNTRY_HEADING = re.compile(r"adm(in)?_?0.*|country.*|iso.?(3|alpha.?3|code)?|pays|pa[ií]s|ref_area", re.IGNORECASE)
_ARTICLE = re.compile(r" \((l[ae']|les|the)\)$")
_YEAR = re.compile(r"(19|20)\d\d")


def with_country(draft: Draft, grids: Sequence[FoundGrid], code: str | None, year: str | None) -> Draft:
    """Only a draft that leaves its households to the preset, and has no sample, is changed."""
    if f"\n{_PRESET_LINE}" not in draft.text or "\n[sample]" in draft.text:
        return draft
    if code is None:
        if (shown := draft.country or _country_shown(grids)) is None:
            return draft
        note = (
            f"The files seem to be of one country ({shown.name}). For its households, give --country {shown.alpha_3}."
        )
        return draft._replace(notes=[*draft.notes, note])
    country = country_named(code)
    keys = f'country = "{country.alpha_3}"  # its households, in place of the preset\'s European ones\n'
    keys += f"year = {year}\n" if year and _YEAR.fullmatch(year) else ""
    assumed = ASSUMED_HOUSEHOLDS_NOTE.replace(
        "as Europeans of their age would be", f"of the sizes usual in {country.name}"
    )
    return draft._replace(
        text=draft.text.replace(f"\n{_PRESET_LINE}", f"\n{_PRESET_LINE}{keys}", 1),
        notes=[assumed if note == ASSUMED_HOUSEHOLDS_NOTE else note for note in draft.notes],
        problem=None,
    )


def _country_shown(grids: Sequence[FoundGrid]) -> Country | None:
    """Returns the one country that a column headed as such names, or else the one in the files' names."""
    known = {name.casefold(): country for name, country in countries_by_name().items()}
    in_columns, in_names = set[Country](), set[Country]()
    for found in grids:
        for heading, column in zip(
            found.grid.row(0) if len(found.grid.lines) else (), found.grid.columns, strict=False
        ):
            if _COUNTRY_HEADING.fullmatch(heading or ""):
                foreign = {name.casefold(): country for name, country in countries_by_foreign_name().items()}
                labels = (_ARTICLE.sub("", label).casefold() for label in column.labels)
                in_columns |= {country for label in labels if (country := known.get(label) or foreign.get(label))}
        words = re.split(r"[\W_\d]+", found.path.name.casefold())
        # Three letters are often a word too, so a code counts only in the humanitarian data sets' form of name.
        names = [word for word in words if len(word) > 3] + (words[:1] if "admpop" in words else [])
        in_names |= {known[name] for name in names if name in known}
    shown = in_columns or in_names
    return next(iter(shown)) if len(shown) == 1 else None
