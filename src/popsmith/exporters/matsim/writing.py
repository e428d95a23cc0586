"""Writes MATSim's population_v6 and households_v1.0 XML files."""

from pathlib import Path
from typing import Any

import polars as pl

from popsmith.exporters.matsim.attributes import Attribute, column_attributes, household_income, person_attributes
from popsmith.exporters.matsim.plans import HOME_X, HOME_Y, Plans, place_coordinates
from popsmith.exporters.matsim.xml import Element, attribute, escaped, literal, xml_file
from popsmith.exporters.projection import Projection
from popsmith.exporters.source import HOUSEHOLD_ID, PERSON_ID, Source
from popsmith.model.coordinates import crs_named
from popsmith.model.errors import InputError
from popsmith.model.frames import column
from popsmith.stages.homes.columns import X, Y

FILES = ("population.xml.gz", "households.xml.gz")
_SCHEMAS = "http://www.matsim.org/files/dtd"
_HOUSEHOLDS_OPENING_TAG = (
    f'<households xmlns="{_SCHEMAS}" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" '
    f'xsi:schemaLocation="{_SCHEMAS} {_SCHEMAS}/households_v1.0.xsd">'
)
_MEMBERS = "\0members"


def _target_system(source_crs: Any, crs: str | None) -> Any:
    target_crs = source_crs if crs is None else crs_named(crs, "--crs")
    axis = target_crs.axis_info[0]
    if not target_crs.is_projected or axis.unit_conversion_factor != 1:
        raise InputError(
            f"MATSim takes coordinates as metres in a projected system, and the unit of {target_crs.name} is the "
            f"{axis.unit_name}. Name a system of the region in metres with --crs, as in EPSG:27700."
        )
    return target_crs


def _elements(attributes: dict[str, Attribute], skipped: tuple[str, ...]) -> list[Element]:
    return [attribute(name, *typed) for name, typed in attributes.items() if name not in skipped]


def _population_opening(crs: Any) -> str:
    system = (
        f'<attribute name="coordinateReferenceSystem" class="java.lang.String">{literal(crs.to_string())}</attribute>'
    )
    return (
        f'<!DOCTYPE population SYSTEM "{_SCHEMAS}/population_v6.dtd">\n<population>\n<attributes>{system}</attributes>'
    )


def write_matsim(source: Source, folder: Path) -> None:
    source_crs = source.coordinate_system()
    target_crs = _target_system(source_crs, source.options.crs)
    project = Projection(source_crs, target_crs)

    def in_metres(rows: pl.DataFrame, names: tuple[str, str]) -> pl.DataFrame:
        return project(rows, names).with_columns(column(name).round(2) for name in names)

    pairs = [(X, Y), *map(place_coordinates, source.places)]
    pairs = [pair for pair in pairs if all(name in source.members for name in pair)]
    codes = [*source.levels, *(f"{kind}_{ending}" for kind in source.places for ending in ("id", "zone"))]
    of_households = column_attributes(source.households, codes, (X, Y))
    own = column_attributes(source.members, codes, [name for pair in pairs for name in pair])
    of_persons, from_households = person_attributes(source, own, of_households)
    from_households |= {HOME_X: pl.col(X), HOME_Y: pl.col(Y)}
    plans, income = Plans(source, project, of_persons), household_income(source)
    person_id, household_id = (
        pl.col(name).cast(pl.String) if attributes[name].is_plain else escaped(pl.col(name))
        for name, attributes in ((PERSON_ID, own), (HOUSEHOLD_ID, of_households))
    )
    person: list[Element | str] = [
        Element('<person id="', person_id, '"><attributes>'),
        attribute("householdId", "String", household_id, is_plain=True),
        *_elements(of_persons, (PERSON_ID, HOUSEHOLD_ID, "householdId")),
        "</attributes>",
        Element('<plan selected="yes">', plans.steps(), "</plan>"),
        "</person>",
    ]
    household: list[Element | str] = [
        Element('<household id="', household_id, '">'),
        Element('<members><personId refId="', pl.col(_MEMBERS), '"/></members>'),
        *([] if income is None else [Element('<income period="year">', income, "</income>")]),
        "<attributes>",
        *_elements(of_households, (HOUSEHOLD_ID,)),
        "</attributes></household>",
    ]
    with (
        xml_file(folder / FILES[0], _population_opening(target_crs), "</population>") as population_file,
        xml_file(folder / FILES[1], _HOUSEHOLDS_OPENING_TAG, "</households>") as households_file,
    ):
        for households, persons in source.pieces():
            households = in_metres(households, (X, Y))
            members = persons.select(HOUSEHOLD_ID, person_id.alias(_MEMBERS))
            members = members.group_by(HOUSEHOLD_ID).agg(pl.col(_MEMBERS).str.join('"/><personId refId="'))
            households_file.write_rows(_with_matching(households, members), household)
            for pair in pairs:
                persons = in_metres(persons, pair)
            persons = _with_matching(persons, households.select(HOUSEHOLD_ID, **from_households))
            population_file.write_rows(plans.with_days(persons), person)


def _with_matching(rows: pl.DataFrame, by_household: pl.DataFrame) -> pl.DataFrame:
    return rows.join(by_household, on=HOUSEHOLD_ID, how="left", maintain_order="left")
