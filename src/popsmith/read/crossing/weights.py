"""Reads a file of weights, with a row for each overlap of a crossing level with the zones or with another level."""

from collections import defaultdict

import numpy as np

from popsmith.model.errors import InputError, listed, plural, suggest
from popsmith.model.geography import NO_AREA, Geography
from popsmith.read.crossing.pieces import Overlap, Pieces
from popsmith.read.files.finding import Files
from popsmith.read.spec import CrossingSpec
from popsmith.read.tables.codes import codes_from_template, columns_in
from popsmith.read.tables.records import Records, read_records, wanted_rows, with_one_decimal_mark
from popsmith.read.words import folded

_MIN_WEIGHT = 1e-9
"""A listed overlap of weight zero keeps this share of its zone, in case a table needs households there."""

_MIN_UNCOVERED, _WHOLE_TOLERANCE = 0.1, 0.01
"""Shares that add up to this much less than the whole leave the rest in no area. Less is taken for dropped slivers."""

Key = tuple[str, ...]


def overlaps_from_file(
    level: str, spec: CrossingSpec, geography: Geography, pieces: Pieces, files: Files, place: str
) -> tuple[list[Overlap], np.ndarray]:
    """Returns the overlaps, and the zones that the file lacks. These are put in no area."""
    templates = {name: spec.columns.get(name, name) for name in (*pieces.areas, level)}
    names = [name for template in templates.values() for name in columns_in(template)]
    records = read_records(spec, files, place, [*names, *filter(None, [spec.weight])])
    records = with_one_decimal_mark(records.take(np.flatnonzero(wanted_rows(records, spec))))
    source = records.grid.name
    if not len(records):
        raise InputError(f"{source}: it has no rows. Give one for each overlap, and check any 'select'.")
    for name in (name for name in spec.columns if name not in templates):
        raise InputError(f"{place}.columns: there is no level {name!r} before this one. {suggest(name, templates)}")
    key_levels = [
        name
        for name in pieces.areas
        if name in spec.columns or set(columns_in(templates[name])) <= records.columns.keys()
    ]
    if not key_levels:
        raise InputError(
            f"{source}: it has no column {geography.smallest!r}, nor one of another level. Name it in "
            f"{place.rpartition(': ')[2]}.columns. {suggest(geography.smallest, records.columns)}"
        )
    if geography.smallest in key_levels:  # it implies the levels above it
        key_levels = [name for name in key_levels if name not in geography.levels[:-1]]
    weights_by_key = _weights_by_key(records, [templates[name] for name in key_levels], templates[level], spec, place)
    _add_uncovered_shares(weights_by_key, source, level, files.notes)
    keys = list(zip(*(_folded_codes(*pieces.areas[name]) for name in key_levels), strict=True))
    if weights_by_key.keys().isdisjoint(keys):
        raise InputError(
            f"{source}: its codes of {' and '.join(key_levels)} are like {listed(map(' '.join, weights_by_key), 2)}, "
            f"and the project's like {listed(map(' '.join, keys), 2)}. Give both the same codes, or build them with "
            "'columns'."
        )
    overlaps = []
    for piece, key in enumerate(keys):
        weights = weights_by_key.get(key, {NO_AREA: 1.0})
        total = sum(weights.values()) or 1.0
        overlaps += [Overlap(piece, area, max(weight / total, _MIN_WEIGHT)) for area, weight in weights.items()]
    elsewhere = {area for key in weights_by_key.keys() - set(keys) for area, w in weights_by_key[key].items() if w}
    if reaching_out := sorted(elsewhere & {overlap.area for overlap in overlaps} - {NO_AREA}):
        files.notes.append(
            f"{source}: {level} {listed(reaching_out)} also has parts outside the project's zones. A table that "
            "counts those parts too needs scaled = true."
        )
    return overlaps, pieces.zone[[key not in weights_by_key for key in keys]]


def _folded_codes(codes: np.ndarray, labels: tuple[str, ...]) -> list[str]:
    folded_labels = list(map(folded, labels))
    return [folded_labels[code] for code in codes]


def _weights_by_key(
    records: Records, key_templates: list[str], area_template: str, spec: CrossingSpec, place: str
) -> dict[Key, dict[str, float]]:
    """Adds up the weights of each overlap, which may have a row for each of many blocks."""
    keys = list(zip(*(_folded_codes(*records.code(template)) for template in key_templates), strict=True))
    areas = codes_from_template(area_template, records.column)
    weights = records.weights(spec.weight)
    found: dict[Key, dict[str, float]] = defaultdict(dict)
    # Sorted, so that the sums do not depend on the order of the rows.
    for row in np.argsort(weights, kind="stable").tolist():
        area, of_key = areas.labels[areas.codes[row]] if areas.codes[row] >= 0 else NO_AREA, found[keys[row]]
        of_key[area] = of_key.get(area, 0.0) + weights[row] if spec.weight else 1.0
        if len(of_key) > 1 and not spec.weight:
            raise InputError(
                f"{records.grid.place(row)}: {' '.join(keys[row])!r} lies in {listed(of_key)}, and nothing says how "
                f"much of it in each. Name a column of shares or dwellings in {place.rpartition(': ')[2]}.weight."
            )
    return dict(found)


def _add_uncovered_shares(
    weights_by_key: dict[Key, dict[str, float]], source: str, level: str, notes: list[str]
) -> None:
    """If the weights are shares or percentages, puts what they leave of a zone in no area."""
    sums = {key: sum(weights.values()) for key, weights in weights_by_key.items()}
    largest = max(sums.values(), default=0.0)
    whole = 1.0 if largest <= 1 + _WHOLE_TOLERANCE else 100.0
    at_whole = sum(abs(total / whole - 1) <= _WHOLE_TOLERANCE for total in sums.values())
    # Counts of dwellings may reach 100 by chance, but not in half of the zones.
    if whole > 1 and (largest > whole * (1 + _WHOLE_TOLERANCE) or 2 * at_whole <= len(sums)):
        return
    short = sorted(key for key, total in sums.items() if 0 < total < whole * (1 - _MIN_UNCOVERED))
    for key in short:
        weights_by_key[key][NO_AREA] = weights_by_key[key].get(NO_AREA, 0.0) + whole - sums[key]
    if short:
        notes.append(
            f"{source}: the shares of {plural(len(short), 'area')} ({listed(map(' '.join, short), 3)}) add up to less "
            f"than {whole:g}. The rest has the {level} {NO_AREA!r}."
        )
