"""Reads a population that has popsmith's columns, whichever tool made it."""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from popsmith.measure.wide_bands import wide_bands
from popsmith.model.columns import Coded, as_numbers, coded, labelled
from popsmith.model.errors import InputError, listed, plural, suggest, with_nearest
from popsmith.model.frames import unnamed
from popsmith.model.members import with_members_attributes
from popsmith.model.population import IDS, KIN_IDS, SIZE, Agents, Population
from popsmith.model.problem import Problem
from popsmith.model.spreadsheet import header_of, restored
from popsmith.model.table import IN_HOUSEHOLD, UNITS, Unit
from popsmith.read.files.finding import Files
from popsmith.read.files.grid import as_polars, relabelled
from popsmith.read.spec import Source
from popsmith.read.tables.records import read_records, whole_ids
from popsmith.read.tables.zones import areas_named
from popsmith.read.words import folded, folded_name


def file_of(folder: Path, table: str) -> str | None:
    """Returns the name of the table's file, or None. It has a prefix if another program's file took the plain name."""
    names = [f"{prefix}{table}{ending}" for prefix in ("popsmith_", "") for ending in (".parquet", ".csv", ".csv.gz")]
    return next((name for name in names if (folder / name).exists()), None)


def stored_paths(folder: Path) -> set[Path]:
    """Returns the files that hold the population in `folder`, including the parts of a partitioned table."""
    tables = [folder / name for unit in UNITS if (name := file_of(folder, unit))]
    return {path.resolve() for table in tables for path in (table.glob("*.parquet") if table.is_dir() else [table])}


def frames_in(folder: Path, expected: list[str], files: Files) -> dict[Unit, tuple[str, pl.DataFrame]]:
    """Returns each unit's file name and frame. Columns named in `expected` may be spelt a little differently."""
    names = {unit: name for unit in UNITS if (name := file_of(folder, unit))}
    if "households" not in names:
        raise InputError(f"{folder}: it has no households.csv or households.parquet. Give the population's folder.")
    files.folders = [folder]
    return {
        unit: (name, _frame_in(name, unit, [*IDS.values(), SIZE, *expected], files)) for unit, name in names.items()
    }


def read_folder(folder: Path, problem: Problem, files: Files) -> Population:
    frames = frames_in(folder, [*problem.geography.all_levels, *problem.attributes], files)
    return _population(frames, problem, files.notes)


def from_frames(frames: Mapping[Unit, Any], problem: Problem, notes: list[str]) -> Population:
    return _population({unit: (unit, as_polars(frame, unit)) for unit, frame in frames.items()}, problem, notes)


def _frame_in(name: str, unit: Unit, expected: list[str], files: Files) -> pl.DataFrame:
    """Reads a file directly with Polars, which suits millions of rows. Untidy files go through `read_records`."""
    if (parts := files.folders[0] / name).is_dir():
        part_frames = [
            _frame_in(f"{name}/{part.name}", unit, expected, files) for part in sorted(parts.glob("*.parquet"))
        ]
        return pl.concat(part_frames) if part_frames else pl.DataFrame()
    data = files.unpacked(name)
    try:
        if data[:4] == b"PAR1":
            return pl.read_parquet(io.BytesIO(data))
        frame = pl.read_csv(data, infer_schema=False)
        frame.columns = header_of(data)
    except pl.exceptions.PolarsError:
        frame = pl.DataFrame()
    if not _is_tidy(frame, expected):
        records = read_records(Source(file=name), files, unit, expected)
        names, columns = restored(pl.Series(list(records.columns), dtype=pl.String)), records.columns.values()
        frame = pl.DataFrame(
            [labelled(column_name, *values).cast(pl.String) for column_name, values in zip(names, columns, strict=True)]
        )
    return pl.DataFrame(list(map(restored, frame)))


def _is_tidy(frame: pl.DataFrame, expected: list[str]) -> bool:
    """Returns whether the frame has no title, note or empty row, and every column has its expected name."""
    expected_spelling = {folded_name(name): name for name in expected if name not in frame.columns}
    if IDS["households"] not in frame.columns or any(
        expected_spelling.get(folded_name(name), " ".join(name.split())) != name or re.fullmatch(r"|column_\d+", name)
        for name in frame.columns
    ):
        return False
    return bool(unnamed(frame.to_series()).str.contains(r"^\S+$").all(ignore_nulls=False))


def _column(source: str, frame: pl.DataFrame, name: str) -> pl.Series:
    """Returns a column as trimmed text, and refuses a frame that lacks it."""
    if name not in frame.columns:
        raise InputError(
            f"{source}: there is no column {name!r}, which the project needs. {suggest(name, frame.columns)}"
        )
    series = unnamed(frame[name])
    return (
        series.cast(pl.String).str.strip_suffix(".0")
        if series.dtype.is_float()
        else series.cast(pl.String).str.strip_chars()
    )


def _parent_rows(unit: Unit, frames: dict[Unit, tuple[str, pl.DataFrame]], above: Unit) -> np.ndarray:
    """Returns, for each row of `unit`, the row of the unit `above` that it belongs to, or -1 if its id is blank."""
    files, key = (frames[above], frames[unit]), IDS[above]
    are_integers = all(frame.schema.get(key) == pl.Int64 for _, frame in files)
    ids, referenced_ids = (
        frame[key] if are_integers else whole_ids(_column(source, frame, key)).replace("", None)
        for source, frame in files
    )
    if ids.has_nulls() or ids.n_unique() < len(ids):
        repeated = ids.filter(ids.is_duplicated() | ids.is_null()).unique(maintain_order=True)
        raise InputError(f"{frames[above][0]}: {IDS[above]} {listed(repeated)} is repeated or blank. Make ids unique.")
    index = pl.DataFrame({"id": ids}).with_row_index("row")
    rows = pl.DataFrame({"id": referenced_ids}).join(index, on="id", how="left", maintain_order="left")["row"]
    if len(unknown_ids := referenced_ids.filter(rows.is_null() & referenced_ids.is_not_null())):
        raise InputError(
            f"{frames[unit][0]}: {IDS[above]} {listed(unknown_ids.unique(maintain_order=True))} is not in "
            f"{frames[above][0]}. Add them there, or remove these rows."
        )
    return rows.cast(pl.Int64).fill_null(-1).to_numpy()


def _zones(source: str, frame: pl.DataFrame, problem: Problem) -> np.ndarray:
    geography = problem.geography
    if len(geography.zones) == 1 and geography.smallest not in frame.columns:
        return np.zeros(frame.height, np.int64)
    zones = areas_named(
        coded(_column(source, frame, geography.smallest)), geography, geography.smallest, lambda _: source
    )
    if (zones < 0).any():
        raise InputError(f"{source}, row {np.argmax(zones < 0) + 1}: {geography.smallest} is blank. Fill it in.")
    return zones


def _crossing_areas(source: str, frame: pl.DataFrame, level: str, problem: Problem) -> pl.Series:
    """Returns the codes as the project spells them. One that it lacks is kept, for the stage's check to find."""
    values = coded(_column(source, frame, level).replace("", None))
    codes = problem.geography.codes[level]
    spelling = {folded(code).lstrip("0"): code for code in codes} | {code: code for code in codes}
    respelt = (spelling.get(code) or spelling.get(folded(code).lstrip("0"), code) for code in values.labels)
    return labelled(level, *relabelled(values, respelt)).cast(pl.String)


def _attribute(source: str, frame: pl.DataFrame, name: str, problem: Problem, notes: list[str]) -> pl.Series:
    """Returns a column as numbers, booleans or the project's labels, and reports values that do not fit."""
    if name in problem.geography.crossing_levels:
        return _crossing_areas(source, frame, name, problem)
    attribute = problem.attributes.get(name)
    has_labels = attribute is not None and attribute.bands is None
    if frame[name].dtype.is_numeric() or (frame[name].dtype == pl.Boolean and not has_labels):
        return frame[name]
    values = coded(frame[name])
    if any(not label or label != label.strip() for label in values.labels) or frame[name].dtype != pl.String:
        values = coded(_column(source, frame, name).replace("", None))
    if name == IN_HOUSEHOLD or (
        attribute is None and values.labels and {*map(folded, values.labels)} <= {"true", "false"}
    ):
        return pl.Series(name, values.through((folded(label) == "true" for label in values.labels), False))
    if attribute is not None and attribute.bands is not None:
        numbers = as_numbers(Coded(np.arange(len(values.labels)), values.labels))
        if (wrong := ~np.isfinite(numbers)).any():
            row = int(np.argmax(values.through(wrong, False)))
            raise InputError(
                f"{source}, row {row + 1}: {name} is {values.labels[values.codes[row]]!r}. It must be a number."
            )
    elif attribute is not None:
        known = {folded(label): label for label in attribute.labels}
        values = relabelled(
            values, (label if label in attribute.labels else known.get(folded(label), label) for label in values.labels)
        )
        if unknown_labels := [label for label in values.labels if label not in attribute.labels]:
            message = f"{source}: {name} {with_nearest(unknown_labels, attribute.labels)} is not a label of the project"
            if len(unknown_labels) == len(values.labels):
                raise InputError(f"{message}. Use the project's labels.")
            notes.append(f"{message}, so it falls in no listed cell.")
    return labelled(name, *values)


def _population(frames: dict[Unit, tuple[str, pl.DataFrame]], problem: Problem, notes: list[str]) -> Population:
    units: dict[Unit, Agents] = {}
    for unit, (source, frame) in frames.items():
        within = {
            above: _parent_rows(unit, frames, above)
            for above in units
            if above == "households" or IDS[above] in frame.columns
        }
        household_of = within.get("households")
        if household_of is None:
            zone = _zones(source, frame, problem)
        else:
            zone = np.append(units["households"].zone, 0)[household_of]
            if (household_of < 0).any():
                zone[household_of < 0] = _zones(source, frame.filter(household_of < 0), problem)
        names = [name for name in frame.columns if name not in (*IDS.values(), *KIN_IDS, *problem.geography.levels)]
        columns = [_attribute(source, frame, name, problem, notes) for name in names]
        if unit == "households" and "persons" in frames:
            members = _parent_rows("persons", frames, "households")
            sizes = pl.Series(SIZE, np.bincount(members[members >= 0], minlength=frame.height))
            columns = [sizes, *(series for series in columns if series.name != SIZE)]
        units[unit] = Agents(pl.DataFrame(columns), zone, within)
    population = with_members_attributes(problem.rules, Population(units))
    notes += [
        f"The population's {fault}, and was counted at its lowest value."
        for fault in wide_bands(problem, population, in_zones=True)
    ]
    has_households = np.bincount(units["households"].zone, minlength=len(problem.zone_sizes)) > 0
    if len(empty := np.flatnonzero(~has_households & (problem.zone_sizes > 0))):
        notes.append(
            f"The population has no household in {plural(len(empty), 'zone')} where the tables have persons "
            f"({listed(problem.geography.zones[zone] for zone in empty)}). All their counts are missed."
        )
    visible = population.columns()
    for table in problem.tables:
        if table.counts not in units:
            raise InputError(
                f"Table {table.name!r} counts {table.counts}, but the population has no file of them. Add it."
            )
        if table.level in problem.geography.crossing_levels and table.fitted:
            _column(*frames["households"], table.level)
        for name in sorted(table.attributes - set(visible[table.counts].names)):
            _column(*frames[table.counts], name)
    return population
