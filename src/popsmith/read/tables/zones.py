"""Builds the geography from a crosswalk or from the tables' columns, and reads the zones' outlines."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.model.columns import Coded
from popsmith.model.errors import Faults, InputError, listed, with_nearest
from popsmith.model.geography import Geography
from popsmith.read.files.finding import Files
from popsmith.read.files.grid import in_use
from popsmith.read.spec import GeographySpec
from popsmith.read.tables.codes import codes_from_template, columns_in
from popsmith.read.tables.entries import Entries
from popsmith.read.tables.records import Records, in_natural_order, read_records, wanted_rows
from popsmith.read.words import folded, is_total_zone

ONLY_ZONE = "all"


def nested(levels: Sequence[str], columns: dict[str, Coded], source: str) -> Geography:
    """Build a geography from rows that give a zone's area at each level. The levels must nest."""
    ordered = [in_natural_order(columns[level]) for level in levels]
    rows = np.array([values.codes for values in ordered]).T
    rows = rows[distinct_rows(rows)[0]]
    codes, parents = {}, {}
    for depth, level in enumerate(levels):
        starts = np.concatenate([[True], (rows[1:, : depth + 1] != rows[:-1, : depth + 1]).any(axis=1)])
        area_codes = rows[starts, depth]
        if (occurrences := np.bincount(area_codes)).max() > 1:
            parent_labels = dict.fromkeys(
                ordered[depth - 1].labels[code] for code in rows[starts, depth - 1][area_codes == occurrences.argmax()]
            )
            raise InputError(
                f"{source}: {level} {ordered[depth].labels[occurrences.argmax()]!r} lies in more than one "
                f"{levels[depth - 1]} ({listed(parent_labels)}). Levels must nest, largest first, and codes must be "
                f"unique. If {levels[depth - 1]} really crosses it, move it from geography.levels to "
                f"[geography.crossing.{levels[depth - 1]}]."
            )
        codes[level] = tuple(ordered[depth].labels[code] for code in area_codes)
        parents[level] = np.cumsum(starts) - 1
    return Geography(tuple(levels), codes, parents)


def without_total_zones(entries: Entries, levels: Sequence[str], real_codes: set[str], notes: list[str]) -> Entries:
    """Drop the entries of zones called 'Total' or the like, unless their code is one of `real_codes`."""
    for level in levels:
        values = entries.fields.get(level)
        if values is not None and len(values.labels) > 1:
            totals = [is_total_zone(code) and code not in real_codes for code in values.labels]
            if any(totals):
                notes.append(f"{entries.source}: the total over all of {level!r} is not a zone, and was left out.")
                entries = entries.take(~values.through(totals, False))
    return entries


def crosswalk_records(spec: GeographySpec, files: Files, levels: list[str]) -> Records:
    """Return the crosswalk's selected rows. The columns of `levels` may be spelt a little differently."""
    assert spec.crosswalk is not None
    templates = [spec.columns.get(level, level) for level in levels]
    expected = [name for template in templates for name in (template, *columns_in(template))]
    records = read_records(spec.crosswalk, files, "geography.crosswalk", expected)
    records = records.take(np.flatnonzero(wanted_rows(records, spec.crosswalk)))
    if not len(records):
        raise InputError(f"{records.grid.name}: it lists no zones. Give a row for each {spec.levels[-1]}.")
    return records


def read_crosswalk(
    spec: GeographySpec, files: Files, sample_area: str | None, tables: list[Entries] | None = None
) -> Geography:
    """Build the geography from the crosswalk. If `tables` is given, the zones are the ones that they name.

    `sample_area` may be a column whose areas do not nest within the levels.
    """
    smallest, sample_area = spec.levels[-1], None if sample_area in spec.crossing else sample_area
    templates = {level: spec.columns.get(level, level) for level in filter(None, (*spec.levels, sample_area))}
    records = crosswalk_records(spec, files, list(templates))
    from_zone = {
        level: template
        for level, template in templates.items()
        if tables is not None and level != smallest and set(columns_in(template)) == {smallest} - records.columns.keys()
    }
    columns = {level: records.code(template) for level, template in templates.items() if level not in from_zone}
    if tables is not None:
        largest = _table_with_most_zones([smallest], tables, records.grid.name, notes=[])
        columns = _for_zones_of(largest, smallest, columns, records.grid.name, spec.recoded)
        columns |= {level: codes_from_template(template, columns.__getitem__) for level, template in from_zone.items()}
    levels = [level for level in spec.levels if level != sample_area or level == smallest]
    if sample_area in levels or sample_area is None:
        return nested(levels, columns, records.grid.name)
    if sample_area in spec.levels:
        with suppress(InputError):
            return nested(spec.levels, columns, records.grid.name)
        files.notes.append(f"{records.grid.name}: {sample_area} crosses the levels, so it only locates the sample.")
    geography, areas = (
        nested(level_names, columns, records.grid.name) for level_names in (levels, [sample_area, smallest])
    )
    area_of = dict(zip(areas.zones, areas.parents[sample_area].tolist(), strict=True))
    parents = geography.parents | {sample_area: np.array([area_of[zone] for zone in geography.zones])}
    return replace(geography, codes=geography.codes | {sample_area: areas.codes[sample_area]}, parents=parents)


def _for_zones_of(
    entries: Entries, level: str, columns: dict[str, Coded], source: str, recoded: list[str]
) -> dict[str, Coded]:
    """Return the crosswalk's rows for each zone of `entries`: those with its code, or else its longest prefix."""
    zones, codes = entries.fields[level].labels, columns[level]
    order = np.argsort(codes.codes, kind="stable")
    rows_of = dict(zip(codes.labels, np.split(order, np.cumsum(np.bincount(codes.codes))[:-1]), strict=True))
    lengths = sorted(set(map(len, codes.labels)), reverse=True)
    found = [next((rows_of[zone[:end]] for end in lengths if zone[:end] in rows_of), order[:0]) for zone in zones]
    for pattern in recoded:
        for index, rows in _recoded_rows(entries, level, columns, pattern, source).items():
            found[index] = found[index] if len(found[index]) else rows
    if unmatched := [zone for zone, rows in zip(zones, found, strict=True) if not len(rows)]:
        raise InputError(
            f"{entries.place_of(level, unmatched[0])}: {level} {listed(unmatched, 3)} is not in {source}, whose "
            f"codes are like {listed(codes.labels, 2)}. Give the crosswalk of the same year, or fix geography.columns."
        )
    rows, zone = np.concatenate(found), np.repeat(np.arange(len(zones)), list(map(len, found)))
    return {name: in_use(Coded(values.codes[rows], values.labels)) for name, values in columns.items()} | {
        level: Coded(zone, zones)
    }


def _recoded_rows(
    entries: Entries, level: str, columns: dict[str, Coded], pattern: str, source: str
) -> dict[int, np.ndarray]:
    """Return the crosswalk's row for each zone that begins like `pattern`, whatever stands in place of its '?'."""

    def masked(code: str) -> str | None:
        begins_alike = len(code) >= len(pattern) and all(p in ("?", c) for p, c in zip(pattern, code, strict=False))
        return pattern + code[len(pattern) :] if begins_alike else None

    codes, zones = columns[level], entries.fields[level]
    rows_of: dict[str, list[int]] = {}
    for row, code in enumerate(codes.codes):
        if key := masked(codes.labels[code]):
            rows_of.setdefault(key, []).append(row)
    lengths, exact = sorted(set(map(len, rows_of)), reverse=True), set(codes.labels)
    sizes, found = np.bincount(zones.codes, entries.counts, len(zones.labels)), {}
    for index, zone in enumerate(zones.labels):
        if (key := masked(zone)) is None or any(zone[:end] in exact for end in lengths):
            continue
        rows = next((rows_of[key[:end]] for end in lengths if key[:end] in rows_of), [])
        areas = {tuple(values.codes[row] for name, values in columns.items() if name != level) for row in rows}
        # Codes for open water recur from county to county. Nobody lives there, so any of their areas will do.
        if len(areas) > 1 and sizes[index] != 0:
            raise InputError(
                f"{entries.place_of(level, zone)}: {level} {zone!r} could be any of "
                f"{listed(sorted(codes.labels[codes.codes[row]] for row in rows))} in {source}. Give it a row there."
            )
        found[index] = np.array(sorted(rows, key=lambda row: codes.labels[codes.codes[row]])[:1], np.int64)
    return found


def from_tables(
    levels: Sequence[str], templates: dict[str, str], tables: list[Entries], project: str, notes: list[str]
) -> Geography:
    """Build the geography without a crosswalk, from the zones that the tables name.

    A level that has a template gets its codes from those of the other levels.
    """
    derived = {
        level: template
        for level, template in templates.items()
        if level in levels[:-1] and set(columns_in(template)) <= {*levels}
    }
    derived = {
        level: template for level, template in derived.items() if derived.keys().isdisjoint(columns_in(template))
    }
    largest = _table_with_most_zones([level for level in levels if level not in derived], tables, project, notes)
    columns = {level: codes_from_template(template, largest.fields.__getitem__) for level, template in derived.items()}
    return nested(levels, largest.fields | columns, largest.source)


def _by_normalised_code(level: str, entries: Entries) -> dict[str, str]:
    return {folded(code): code for code in entries.fields[level].labels}


def _similar_code_notes(level: str, entries: Entries, known: dict[str, str]) -> list[str]:
    """Return a note if two zone codes differ only in case or spacing. It is no error, as some offices' codes do."""
    codes, kept = entries.fields[level].labels, set(known.values())
    if (similar := next((code for code in codes if code not in kept), None)) is None:
        return []
    code = known[folded(similar)]
    return [
        f"{entries.place_of(level, similar)} and {entries.place_of(level, code)}: {level} {similar!r} and {code!r} "
        "differ only in case, spacing or letter form, and were read as two. If they are one, fix the spelling."
    ]


def _table_with_most_zones(levels: Sequence[str], tables: list[Entries], project: str, notes: list[str]) -> Entries:
    """Return the table that has the most zones, of those with a column for each of `levels`."""
    with_levels = [entries for entries in tables if all(level in entries.fields for level in levels)]
    if not with_levels:
        raise InputError(
            f"{project}: no table has {'a column for each of' if len(levels) > 1 else 'a column'} {listed(levels)}. "
            "Name each table's column of zones with 'zone', or give geography.crosswalk."
        )
    largest = max(with_levels, key=lambda e: (len(e.fields[levels[-1]].labels), sorted(e.fields[levels[-1]].labels)))
    known = _by_normalised_code(levels[-1], largest)
    _refuse_misspelt_zones(levels[-1], largest, known, [entries for entries in with_levels if entries is not largest])
    notes += _similar_code_notes(levels[-1], largest, known)
    return largest


def _refuse_misspelt_zones(level: str, largest: Entries, known: dict[str, str], tables: list[Entries]) -> None:
    """Raise an error if a table has a zone that the table with the most zones lacks.

    One table may lack zones that another has. When each lacks some of the other's, they are spelt differently.
    """
    faults = Faults()
    for entries in tables:
        table_codes = _by_normalised_code(level, entries)
        if extra := [code for key, code in table_codes.items() if key not in known]:
            others = [code for key, code in known.items() if key not in table_codes]
            faults.add(
                f"{entries.place_of(level, extra[0])}: {level} {with_nearest(extra, others)} is not in "
                f"{largest.source}. Correct the spelling, or list every zone in geography.crosswalk."
            )
    faults.raise_any()


def areas_named(values: Coded, geography: Geography, level: str, place: Callable[[str], str]) -> np.ndarray:
    """Return the index in the geography of each row's area. `place` gives a code's file and line, for messages."""
    codes = geography.codes[level]
    if values.labels == codes:
        return values.codes
    index = {code: area for area, code in enumerate(codes)}
    if unmatched := [code for code in values.labels if code not in index]:
        normalised = {folded(code): area for area, code in enumerate(codes)}
        if len(normalised) == len(codes):
            index |= {code: normalised[folded(code)] for code in unmatched if folded(code) in normalised}
    if unmatched := [code for code in values.labels if code not in index]:
        raise InputError(
            f"{place(unmatched[0])}: {level} {with_nearest(unmatched, codes)} is not among the zones of the geography. "
            "Fix the code, add it to the crosswalk, or leave it out with 'exclude'."
        )
    return np.array([*map(index.get, values.labels), -1], np.int32)[values.codes]


def read_outlines(name: str, key: str, zones: Sequence[str], files: Files) -> dict[str, list[np.ndarray]]:
    """Read the outer and inner rings of each zone's polygons from a GeoJSON file."""
    outlines: dict[str, list[np.ndarray]] = {}
    text = files.decoded(name, files.unpacked(name))
    try:
        for feature in json.loads(text)["features"]:
            code = (feature.get("properties") or {}).get(key, feature.get("id"))
            outlines.setdefault(str(code), []).extend(_rings(feature.get("geometry") or {}))
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError) as error:
        raise InputError(f"{name}: it is not a GeoJSON FeatureCollection ({error!r}). Export it again.") from None
    found = {zone: outlines[zone] for zone in zones if outlines.get(zone)}
    if not found:
        raise InputError(
            f"{name}: no polygon has a zone's code in its property {key!r}. Name the property in geography.geojson_key."
        )
    if len(found) < len(zones):
        files.notes.append(f"{name} has no outline for {len(zones) - len(found):,} zones, which the map leaves out.")
    return found


def _rings(geometry: dict[str, Any]) -> list[np.ndarray]:
    if geometry.get("type") not in ("Polygon", "MultiPolygon"):
        return []
    polygons = geometry["coordinates"] if geometry["type"] == "MultiPolygon" else [geometry["coordinates"]]
    rings = [np.array([point[:2] for point in ring], float) for polygon in polygons for ring in polygon]
    if not all(ring.ndim == 2 and ring.shape[1] == 2 and np.isfinite(ring).all() for ring in rings):
        raise ValueError("a ring is not a list of points")
    return rings
