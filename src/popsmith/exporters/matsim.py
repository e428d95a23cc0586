"""Writes MATSim's population_v6 and households_v1.0 XML files."""

import gzip
from pathlib import Path
from typing import IO, Any

import polars as pl

from popsmith.exporters.source import HOUSEHOLD_ID, PERSON_ID, Options, Source, reprojected
from popsmith.model.coordinates import crs_named
from popsmith.model.errors import InputError, plural
from popsmith.model.frames import column
from popsmith.stages.homes.columns import X, Y

FILES = ("population.xml.gz", "households.xml.gz")
_SCHEMAS = "http://www.matsim.org/files/dtd"
_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_HOUSEHOLDS_OPENING_TAG = (
    f'<households xmlns="{_SCHEMAS}" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" '
    f'xsi:schemaLocation="{_SCHEMAS} {_SCHEMAS}/households_v1.0.xsd">\n'
)
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}
_NOT_IN_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"
_COMPRESSION, _LARGEST_INTEGER = 3, 2**31 - 1


def _escaped(value: pl.Expr) -> pl.Expr:
    return value.cast(pl.String).str.replace_many(_ESCAPES).str.replace_all(_NOT_IN_XML, " ")


def _java_classes(rows: pl.LazyFrame, skipped: tuple[str, ...]) -> dict[str, str]:
    """Returns the Java class of each column that is not skipped."""
    schema = {name: dtype for name, dtype in rows.collect_schema().items() if name not in skipped}
    integer_columns = [name for name, dtype in schema.items() if dtype.is_integer()]
    largest = rows.select(column(name).abs().max() for name in integer_columns).collect(engine="streaming")

    def java(name: str, dtype: pl.DataType) -> str:
        if dtype.is_integer():
            return "Long" if (largest[name][0] or 0) > _LARGEST_INTEGER else "Integer"
        return "Double" if dtype.is_float() else "Boolean" if dtype == pl.Boolean else "String"

    return {name: java(name, dtype) for name, dtype in schema.items()}


def _attribute(name: str, java: str, value: pl.Expr) -> pl.Expr:
    """Returns an expression for an <attribute> element, which is null where the value is null."""
    text = _escaped(value) if java == "String" else value.cast(pl.String)
    opening = pl.format('<attribute name="{}" class="java.lang.{}">', _escaped(pl.lit(name)), pl.lit(java))
    return pl.concat_str(opening, text, pl.lit("</attribute>"))


def _attributes(*parts: pl.Expr) -> pl.Expr:
    return pl.concat_str(pl.lit("<attributes>"), *parts, pl.lit("</attributes>"), ignore_nulls=True)


def _write(file: IO[bytes] | gzip.GzipFile, rows: pl.DataFrame, line: pl.Expr) -> None:
    if len(rows):
        file.write(rows.select(line.str.join("\n")).item().encode() + b"\n")


def _target_system(source_crs: Any, crs: str | None) -> Any:
    target_crs = source_crs if crs is None else crs_named(crs, "--crs")
    if not target_crs.is_projected:
        raise InputError(
            f"MATSim measures distances in a projected system, which {target_crs.name} is not. Name one of the region "
            "with --crs, as in EPSG:27700."
        )
    return target_crs


def write_matsim(source: Source, folder: Path, options: Options) -> None:
    source_crs = source.coordinate_system()
    target_crs, persons = _target_system(source_crs, options.crs), source.members()
    zone = next((name for name in reversed(source.levels) if name in persons.collect_schema()), None)
    keys = [column(zone) if zone else pl.lit("")]
    fallback_homes = source.households.drop_nulls([X, Y]).group_by(keys[0].alias("\0")).agg(pl.col(X, Y).first())
    projected_fallback_homes = reprojected(fallback_homes.collect(engine="streaming"), source_crs, target_crs)
    person_attributes = [
        _attribute(name, java, column(name)) for name, java in _java_classes(persons, (PERSON_ID, HOUSEHOLD_ID)).items()
    ]
    household_attributes = [
        _attribute(name, java, column(name)) for name, java in _java_classes(source.households, (HOUSEHOLD_ID,)).items()
    ]
    plan = pl.format('<plan selected="yes"><activity type="home" x="{}" y="{}"/></plan>', "\0x", "\0y").fill_null("")
    household_id_attribute = _attribute("householdId", "String", pl.col(HOUSEHOLD_ID))
    person = pl.format(
        '<person id="{}">{}{}</person>',
        _escaped(pl.col(PERSON_ID)),
        _attributes(household_id_attribute, *person_attributes),
        plan,
    )
    members = pl.format("<members>{}</members>", "\0").fill_null("")
    household = pl.format(
        '<household id="{}">{}{}</household>',
        _escaped(pl.col(HOUSEHOLD_ID)),
        members,
        _attributes(*household_attributes),
    )
    system = pl.select(
        _attributes(_attribute("coordinateReferenceSystem", "String", pl.lit(target_crs.to_string())))
    ).item()
    without_home = without_plan = 0
    with (
        gzip.GzipFile(folder / FILES[0], "wb", _COMPRESSION, mtime=0) as population_file,
        gzip.GzipFile(folder / FILES[1], "wb", _COMPRESSION, mtime=0) as households_file,
    ):
        population_file.write(
            f'{_XML}<!DOCTYPE population SYSTEM "{_SCHEMAS}/population_v6.dtd">\n<population>\n{system}\n'.encode()
        )
        households_file.write((_XML + _HOUSEHOLDS_OPENING_TAG).encode())
        for piece_households, piece_persons in source.pieces():
            piece_households = reprojected(piece_households, source_crs, target_crs).with_columns(pl.col(X, Y).round(2))
            member_lists = piece_persons.group_by(HOUSEHOLD_ID).agg(
                pl.format('<personId refId="{}"/>', _escaped(pl.col(PERSON_ID))).str.join().alias("\0")
            )
            _write(
                households_file,
                piece_households.join(member_lists, on=HOUSEHOLD_ID, how="left", maintain_order="left"),
                household,
            )
            points = piece_persons.select(HOUSEHOLD_ID, keys[0].alias("\0")).join(
                piece_households.select(HOUSEHOLD_ID, X, Y), on=HOUSEHOLD_ID, how="left", maintain_order="left"
            )
            points = points.join(projected_fallback_homes, on="\0", how="left", maintain_order="left")
            coordinates = [
                points[name].fill_null(points[f"{name}_right"].round(2)).alias(f"\0{name}") for name in (X, Y)
            ]
            without_home, without_plan = (
                without_home + points[X].null_count(),
                without_plan + coordinates[0].null_count(),
            )
            _write(population_file, piece_persons.with_columns(coordinates), person)
        population_file.write(b"</population>\n")
        households_file.write(b"</households>\n")
    if without_home > without_plan:
        source.notes.append(
            f"{plural(without_home - without_plan, 'person')} with no home "
            "were given that of their zone's first household."
        )
    if without_plan:
        source.notes.append(f"{plural(without_plan, 'person')} have no plan, as nobody in their zone has a home.")
