"""Reads the files that count persons by area: flows between areas, and jobs in them."""

from collections.abc import Sequence

import numpy as np

from popsmith.model.columns import Coded
from popsmith.model.errors import InputError, listed, plural, suggest
from popsmith.model.geography import Geography
from popsmith.read.files.finding import Files
from popsmith.read.spec import Rows
from popsmith.read.tables.records import Records, read_records, wanted_rows, with_one_decimal_mark
from popsmith.read.words import is_total
from popsmith.stages.places.areas import positions_of
from popsmith.stages.places.kinds import Flows
from popsmith.stages.places.spec import FlowsSpec, JobsSpec

_COUNT = "count"


def _records(spec: Rows, names: Sequence[str | None], files: Files, place: str) -> Records:
    if spec.file is None:
        raise InputError(f"{place}: it needs a 'file'. Give one.")
    expected = [*filter(None, names), _COUNT, *spec.select, *spec.exclude]
    records = with_one_decimal_mark(read_records(spec, files, place, expected))
    if not len(rows := np.flatnonzero(wanted_rows(records, spec))):
        raise InputError(f"{records.grid.name}: it has no rows for {place}. Give some.")
    return records.take(rows)


def _counts(records: Records, name: str | None, keys: Sequence[str], place: str) -> np.ndarray:
    """Without a name, the counts are in the column 'count', or in the only one that holds no codes."""
    others = [column for column in records.columns if column not in keys]
    if name is None and _COUNT not in others and len(others) != 1:
        raise InputError(
            f"{records.grid.name}: which of {listed(records.columns)} has the counts? Name it with 'count' in {place}."
        )
    name = name or (_COUNT if _COUNT in others else others[0])
    counts = records.numbers(name)
    if (wrong := ~(np.isfinite(counts) & (counts >= 0))).any():
        raise InputError(f"{records.grid.place(int(wrong.argmax()))}: {name!r} is blank or negative. Fix it.")
    return counts


def _level(stated: str | None, codes: Coded, source: str, geography: Geography, place: str) -> str:
    """Returns the level that has most of these codes. It refuses to choose between two that have as many."""
    if stated is not None and stated not in geography.all_levels:
        raise InputError(f"{place}: there is no level {stated!r}. {suggest(stated, geography.all_levels)}")
    levels = [stated] if stated else [*geography.levels[::-1], *geography.crossing_levels]
    found = {level: int((positions_of(codes.labels, geography.codes[level]) >= 0).sum()) for level in levels}
    best = [level for level in levels if found[level] == max(found.values())]
    if not found[best[0]]:
        raise InputError(
            f"{source}: it has codes like {listed(codes.labels, 2)}, and the {levels[0]} codes are like "
            f"{listed(geography.codes[levels[0]], 2)}. Name the right column in {place}."
        )
    if len({geography.codes[level] for level in best}) > 1:
        raise InputError(f"{source}: its codes may be those of {listed(best)}. Say which with 'level' in {place}.")
    return best[0]


def _areas(records: Records, name: str, known: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Returns each row's area, or -1, and marks the rows of totals."""
    values = records.ids(name)
    areas = values.through(positions_of(values.labels, known), -1)
    return areas, values.through(map(is_total, values.labels), False) & (areas < 0)


def _note_outside(records: Records, name: str, rows: np.ndarray, counts: np.ndarray, what: str, files: Files) -> None:
    if total := counts[rows].sum():
        amount = f"{total:,.0f}" if total >= 10 else f"{total:.2g}"
        values = records.ids(name)
        codes = sorted(values.labels[code] for code in np.unique(values.codes[rows]))
        files.notes.append(
            f"{records.grid.name}: {amount} are counted with a {name!r} outside the region, in "
            f"{plural(len(codes), 'area')} ({listed(codes, 3)}). {what}"
        )


def read_flows(spec: FlowsSpec, geography: Geography, files: Files, place: str) -> tuple[str, Flows]:
    """Returns the flows' level, and the flows from the region's areas."""
    records = _records(spec, (spec.origin, spec.to, spec.count), files, place)
    level = _level(spec.level, records.ids(spec.origin), records.grid.name, geography, place)
    known, ends = geography.codes[level], records.ids(spec.to)
    counts = _counts(records, spec.count, (spec.origin, spec.to), place)
    (origin, is_origin_total), (destination, is_end_total) = (_areas(records, n, known) for n in (spec.origin, spec.to))
    is_counted = ~is_origin_total & ~is_end_total & (counts > 0)
    is_used = is_counted & (origin >= 0)
    if not (is_used & (destination >= 0)).any():
        raise InputError(
            f"{records.grid.name}: no flow leads from a {level} of the region to one. Check 'from' and 'to' in {place}."
        )
    _note_outside(records, spec.origin, is_counted & ~is_used, counts, "These flows are not used.", files)
    _note_outside(records, spec.to, is_used & (destination < 0), counts, "Persons are sent there.", files)
    outside = sorted(ends.labels[code] for code in np.unique(ends.codes[is_used & (destination < 0)]))
    beyond = len(known) + ends.through(positions_of(ends.labels, outside), -1)
    destination = np.where(destination < 0, beyond, destination)
    rows = np.flatnonzero(is_used)[np.lexsort((counts[is_used], destination[is_used], origin[is_used]))]
    if repeated := int(((np.diff(origin[rows]) == 0) & (np.diff(destination[rows]) == 0)).sum()):
        files.notes.append(
            f"{records.grid.name}: {plural(repeated, 'row')} repeat a pair of areas, and were added up. If some are "
            "totals of the others, leave those out with 'exclude'."
        )
    return level, Flows((*known, *outside), origin[rows], destination[rows], counts[rows])


def read_jobs(spec: JobsSpec, geography: Geography, files: Files, place: str) -> tuple[str, np.ndarray]:
    """Returns the jobs' level, and their number in each of its areas."""
    records = _records(spec, (spec.zone, spec.count, *geography.all_levels), files, place)
    levels = [spec.level] if spec.level else [*geography.levels[::-1], *geography.crossing_levels]
    name = spec.zone or next((level for level in levels if level in records.columns), "zone")
    stated = spec.level or (name if name in geography.all_levels else None)
    level = _level(stated, records.ids(name), records.grid.name, geography, place)
    counts = _counts(records, spec.count, (name, *geography.all_levels), place)
    areas, is_of_total = _areas(records, name, geography.codes[level])
    if 0 < counts.max() <= 1 and (counts % 1).any():
        raise InputError(f"{records.grid.name}: its values look like shares. Give each area's number of jobs.")
    _note_outside(records, name, (areas < 0) & ~is_of_total, counts, "No places are made there.", files)
    if len(repeated := np.flatnonzero(np.bincount(areas[areas >= 0]) > 1)):
        raise InputError(
            f"{records.grid.name}: {level} {listed(geography.codes[level][area] for area in repeated)} has several "
            f"rows. Keep one for each with 'select' in {place}, or add them up."
        )
    return level, np.bincount(areas[areas >= 0], counts[areas >= 0], len(geography.codes[level]))
