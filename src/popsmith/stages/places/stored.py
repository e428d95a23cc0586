"""Reads the tables of places in an output folder."""

from pathlib import Path

import polars as pl

from popsmith.model.errors import InputError
from popsmith.read.files.finding import Files
from popsmith.read.samples.pieces import pieces_of, record_hashes
from popsmith.read.samples.population import file_of
from popsmith.read.samples.stored import record_in, typed
from popsmith.stages.places.kinds import TABLE_PREFIX

_COLUMNS = ("id", "zone", "x", "y", "capacity", "persons")


def stored_tables(folder: Path, files: Files) -> dict[str, pl.DataFrame]:
    tables = {}
    for table in (TABLE_PREFIX + str(kind) for kind in record_in(folder).get("places", ())):
        if table.isidentifier() and (name := file_of(folder, table)):
            try:
                frame = pl.concat(pieces_of(folder / name))
                frame.select(_COLUMNS)
            except pl.exceptions.PolarsError:
                raise InputError(f"{folder / name}: it is not as popsmith wrote it. Restore or remove it.") from None
            tables[table] = typed(frame.lazy(), ["zone", *frame.columns[len(_COLUMNS) :]]).collect()
            record_hashes(folder, name, files)
    return tables
