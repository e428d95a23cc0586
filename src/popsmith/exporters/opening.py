"""Finds a population's tables and kinds of place, in a folder or among frames."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from popsmith.exporters.options import Options
from popsmith.exporters.source import Source
from popsmith.exporters.tables import Table, table_in
from popsmith.model.errors import InputError
from popsmith.read.samples.population import file_of

Opener = Callable[[str, Path], Table | None]
"""Returns the table of a name, if the population has one. It is also given a folder for temporary files."""


def _levels(record: dict[str, Any]) -> list[str]:
    return record.get("levels") or [row["level"] for row in record.get("summary", {}).get("tables", ())]


def folder_opener(folder: Path, record: dict[str, Any]) -> Opener:
    if file_of(folder, "households") is None:
        raise InputError(f"{folder}: it has no households.csv or households.parquet. Give the population's folder.")
    codes = [*_levels(record), *record.get("crossing_levels", ())]
    return lambda table, scratch: table_in(folder / name, codes, scratch) if (name := file_of(folder, table)) else None


def opened(
    name: str, opener: Opener, record: dict[str, Any], options: Options, scratch: Path, with_persons: bool
) -> Source:
    households, persons = opener("households", scratch), opener("persons", scratch) if with_persons else None
    assert households is not None
    columns, places = persons.schema.names() if persons else [], {}
    for kind in (column.removesuffix("_id") for column in columns if column.endswith("_id")):
        table = opener(f"places_{kind}", scratch)
        # Frames come without the tables of places, so a kind is also known by its columns.
        if table or all(f"{kind}_{ending}" in columns for ending in ("x", "y", "km")):
            places[kind] = table
    levels = [level for level in households.schema if level in _levels(record)]
    return Source(name, households, persons, places, levels, record.get("crs"), options, scratch)
