"""Reads `households.country`: finds the country's figures, and makes them the defaults of the project's keys."""

import csv
from importlib import resources
from typing import Any, TypeVar

import numpy as np

from popsmith.model.country import INDICATORS, CountryFigures
from popsmith.model.errors import InputError
from popsmith.read.countries import country_named
from popsmith.read.project.rules import SIBLING_SPACING, with_preset
from popsmith.read.spec import CouplesSpec, Distribution, HouseholdsSpec, ParentsSpec, ProjectSpec

_DEMOGRAPHY = ("fertility", "birth_age", "birth_age_sd", "marriage_age", "spouse_gap")
_WORLD = "*"
_CLOSE_SPACING = {"0": 2, "1": 10, "2": 38, "3": 28, "4": 12, "5": 5, "6": 2, "7": 1, "8+": 2}
_CLOSE_SPACING_FERTILITY = (2.0, 5.0)
"""Between these total fertility rates, the years between siblings go from the preset's to `_CLOSE_SPACING`."""

_EARLY_MARRIAGE_AGE = 23
"""Where women marry before this age on average, many partners are under 18."""

_SAME_SEX_FERTILITY = 2.2
"""Above this total fertility rate, censuses record hardly any couples of one sex."""

_BIRTH_AGE_NARROWING = 0.9
"""Mothers' ages at the birth of the children at home vary less than a year's births, in Spain, France and the USA."""

Spec = TypeVar("Spec", CouplesSpec, ParentsSpec)


def country_of(spec: ProjectSpec, project: str, notes: list[str]) -> CountryFigures | None:
    """Takes each figure from the source nearest to `households.year` that has it, or else from the latest."""
    households = spec.households
    if households.country is None:
        if households.year is not None:
            raise InputError(f"{project}: households.year chooses among a country's sources. Add households.country.")
        return None
    try:
        country = country_named(households.country)
    except InputError as error:
        raise InputError(f"{project}: households.country: {error}") from None
    rows, wanted = _rows_of(country.alpha_3) or _rows_of(_WORLD), households.year or 9999
    rows.sort(key=lambda row: (abs(int(row["year"]) - wanted), -int(row["year"])) if row["year"] else (np.inf, 0))
    source = {name: next(row for row in rows if row[name]) for name in (*INDICATORS, *_DEMOGRAPHY)}
    if households.year is None:
        source |= dict.fromkeys(_DEMOGRAPHY, rows[-1])
    if region := rows[0]["region"]:
        notes.append(f"The United Nations give no household figures for {country.name}, so those of {region} are used.")
    if spec.sample is not None:
        notes.append("The sample says who lives with whom, so households.country only adds figures to the report.")
    elif _has_own_types(households):
        notes.append("The project has its own household types, so households.country gives only age gaps and sizes.")
    return CountryFigures(
        country.name,
        {name: float(source[name][name]) / (1 if name.startswith("mean_") else 100) for name in INDICATORS},
        {name: int(source[name]["year"]) for name in INDICATORS if source[name]["year"]},
        *(float(source[name][name]) for name in _DEMOGRAPHY),  # type: ignore[arg-type]
        shapes_households=spec.sample is None and not _has_own_types(households),  # type: ignore[misc]
    )


def _rows_of(code: str) -> list[dict[str, str]]:
    text = (resources.files("popsmith.read") / "presets" / "countries.csv").read_text("utf-8")
    return list(csv.DictReader(line for line in text.splitlines() if line.startswith(("country,", f"{code},"))))


def _has_own_types(spec: HouseholdsSpec) -> bool:
    return any(household_type.private for household_type in spec.types)


def households_with_defaults(spec: ProjectSpec, country: CountryFigures | None) -> HouseholdsSpec:
    """Lays the project's keys over its country's tendencies, and those over the preset's."""
    stated = spec.households
    if country is None or spec.sample is not None:
        return with_preset(stated)
    couples, parents = _couples(country), _parents(country)
    households = with_preset(stated.model_copy(update={"preset": "ordinary"}) if country.shapes_households else stated)
    if country.shapes_households:
        partner_ages = {"partner": "15+"} if country.marriage_age < _EARLY_MARRIAGE_AGE else {}
        parents |= {"roles": ["head", "partner"], "children": ["child"], "older_by": "15-55"}
        households = households.model_copy(
            update={"ages": households.ages | {"other": "0+"} | partner_ages | stated.ages}
        )
    if stated.couples and stated.couples.gap_between == "roles":
        del couples["age_gap"]
    return households.model_copy(
        update={
            "couples": households.couples and _with_defaults(households.couples, stated.couples, couples),
            "parents": households.parents and _with_defaults(households.parents, stated.parents, parents),
        }
    )


def _with_defaults(section: Spec, stated: Spec | None, defaults: dict[str, Any]) -> Spec:
    given = stated.model_fields_set if stated else set()
    return section.model_copy(update={key: value for key, value in defaults.items() if key not in given})


def _couples(country: CountryFigures) -> dict[str, Any]:
    """Where husbands are much older, the gaps also vary more, and have a long tail of late marriages."""
    gap = max(country.spouse_gap, 1.0)
    years = np.arange(-15, 41)
    components = (0.8, 0.9 * gap, 2.3 + 0.25 * gap), (0.2, 1.9 * gap, 6 + 0.3 * gap)
    shares = sum(share / sd * np.exp(-0.5 * ((years - mean) / sd) ** 2) for share, mean, sd in components)
    age_gap = Distribution(shares=dict(zip(map(str, years), np.asarray(shares).tolist(), strict=True)))
    return {"age_gap": age_gap} | ({"same_sex_share": 0.0} if country.fertility > _SAME_SEX_FERTILITY else {})


def _parents(country: CountryFigures) -> dict[str, Any]:
    close = float(np.interp(country.fertility, _CLOSE_SPACING_FERTILITY, (0, 1)))
    spacing = {gap: close * _CLOSE_SPACING[gap] + (1 - close) * share for gap, share in SIBLING_SPACING.items()}
    return {
        "age_at_birth": Distribution(mean=country.birth_age, sd=_BIRTH_AGE_NARROWING * country.birth_age_sd),
        "sibling_spacing": Distribution(shares=spacing),
    }
