"""MATSim's population_v6 and households_v1.0."""

import gzip
from pathlib import Path
from typing import IO, Any

import polars as pl

from popsmith.exporters.source import HOME, PERSON, Options, Source, reprojected
from popsmith.model.coordinates import crs_named
from popsmith.model.errors import InputError, plural
from popsmith.model.frames import column
from popsmith.stages.homes.columns import X, Y

FILES = ("population.xml.gz", "households.xml.gz")
_SCHEMAS = "http://www.matsim.org/files/dtd"
_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_HOUSEHOLDS = (
    f'<households xmlns="{_SCHEMAS}" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" '
    f'xsi:schemaLocation="{_SCHEMAS} {_SCHEMAS}/households_v1.0.xsd">\n'
)
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}
_NOT_IN_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"
_COMPRESSION, _LARGEST_INTEGER = 3, 2**31 - 1


def _escaped(value: pl.Expr) -> pl.Expr:
    return value.cast(pl.String).str.replace_many(_ESCAPES).str.replace_all(_NOT_IN_XML, " ")


def _classes(rows: pl.LazyFrame, skipped: tuple[str, ...]) -> dict[str, str]:
    schema = {name: dtype for name, dtype in rows.collect_schema().items() if name not in skipped}
    whole = [name for name, dtype in schema.items() if dtype.is_integer()]
    largest = rows.select(column(name).abs().max() for name in whole).collect(engine="streaming")

    def java(name: str, dtype: pl.DataType) -> str:
        if dtype.is_integer():
            return "Long" if (largest[name][0] or 0) > _LARGEST_INTEGER else "Integer"
        return "Double" if dtype.is_float() else "Boolean" if dtype == pl.Boolean else "String"

    return {name: java(name, dtype) for name, dtype in schema.items()}


def _attribute(name: str, java: str, value: pl.Expr) -> pl.Expr:
    """Null for a blank."""
    text = _escaped(value) if java == "String" else value.cast(pl.String)
    opening = pl.format('<attribute name="{}" class="java.lang.{}">', _escaped(pl.lit(name)), pl.lit(java))
    return pl.concat_str(opening, text, pl.lit("</attribute>"))


def _attributes(*parts: pl.Expr) -> pl.Expr:
    return pl.concat_str(pl.lit("<attributes>"), *parts, pl.lit("</attributes>"), ignore_nulls=True)


def _write(file: IO[bytes] | gzip.GzipFile, rows: pl.DataFrame, line: pl.Expr) -> None:
    if len(rows):
        file.write(rows.select(line.str.join("\n")).item().encode() + b"\n")


def _target_system(own: Any, crs: str | None) -> Any:
    target = own if crs is None else crs_named(crs, "--crs")
    if not target.is_projected:
        raise InputError(
            f"MATSim measures distances in a projected system, which {target.name} is not. Name one of the region "
            "with --crs, as in EPSG:27700."
        )
    return target


def write_matsim(source: Source, folder: Path, options: Options) -> None:
    own = source.own_system()
    target, persons = _target_system(own, options.crs), source.members()
    zone = next((name for name in reversed(source.levels) if name in persons.collect_schema()), None)
    keys = [column(zone) if zone else pl.lit("")]
    stand_ins = source.households.drop_nulls([X, Y]).group_by(keys[0].alias("\0")).agg(pl.col(X, Y).first())
    stand_ins_found = reprojected(stand_ins.collect(engine="streaming"), own, target)
    personal = [_attribute(name, java, column(name)) for name, java in _classes(persons, (PERSON, HOME)).items()]
    shared = [_attribute(name, java, column(name)) for name, java in _classes(source.households, (HOME,)).items()]
    home = pl.format('<plan selected="yes"><activity type="home" x="{}" y="{}"/></plan>', "\0x", "\0y").fill_null("")
    of_home = _attribute("householdId", "String", pl.col(HOME))
    person = pl.format('<person id="{}">{}{}</person>', _escaped(pl.col(PERSON)), _attributes(of_home, *personal), home)
    members = pl.format("<members>{}</members>", "\0").fill_null("")
    household = pl.format('<household id="{}">{}{}</household>', _escaped(pl.col(HOME)), members, _attributes(*shared))
    system = pl.select(
        _attributes(_attribute("coordinateReferenceSystem", "String", pl.lit(target.to_string())))
    ).item()
    borrowed = unplanned = 0
    with (
        gzip.GzipFile(folder / FILES[0], "wb", _COMPRESSION, mtime=0) as population,
        gzip.GzipFile(folder / FILES[1], "wb", _COMPRESSION, mtime=0) as households,
    ):
        population.write(
            f'{_XML}<!DOCTYPE population SYSTEM "{_SCHEMAS}/population_v6.dtd">\n<population>\n{system}\n'.encode()
        )
        households.write((_XML + _HOUSEHOLDS).encode())
        for homes, people in source.pieces():
            homes = reprojected(homes, own, target).with_columns(pl.col(X, Y).round(2))
            listed = people.group_by(HOME).agg(
                pl.format('<personId refId="{}"/>', _escaped(pl.col(PERSON))).str.join().alias("\0")
            )
            _write(households, homes.join(listed, on=HOME, how="left", maintain_order="left"), household)
            points = people.select(HOME, keys[0].alias("\0")).join(
                homes.select(HOME, X, Y), on=HOME, how="left", maintain_order="left"
            )
            points = points.join(stand_ins_found, on="\0", how="left", maintain_order="left")
            found = [points[name].fill_null(points[f"{name}_right"].round(2)).alias(f"\0{name}") for name in (X, Y)]
            borrowed, unplanned = borrowed + points[X].null_count(), unplanned + found[0].null_count()
            _write(population, people.with_columns(found), person)
        population.write(b"</population>\n")
        households.write(b"</households>\n")
    if borrowed > unplanned:
        source.notes.append(
            f"{plural(borrowed - unplanned, 'person')} with no home were given that of their zone's first household."
        )
    if unplanned:
        source.notes.append(f"{plural(unplanned, 'person')} have no plan, as nobody in their zone has a home.")
