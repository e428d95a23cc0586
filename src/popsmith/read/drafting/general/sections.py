"""Gives each planned table the keys that read it: from the user's file if they can, or else from a plain copy."""

import csv
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from popsmith.model.bands import Band, parse_band
from popsmith.model.spreadsheet import neutralised
from popsmith.read.drafting.general.counts import Counts, Origin, Series, column_name
from popsmith.read.drafting.general.figures import DASH, MARK, figures_of
from popsmith.read.drafting.general.plan import PlannedTable
from popsmith.read.drafting.general.planning import Planned
from popsmith.read.drafting.general.topics import without_affixes
from popsmith.read.tables.margins import has_offices_margins
from popsmith.read.tables.numbers import is_suppressed
from popsmith.read.words import FEMALE

Cells = dict[int, dict[str, str]]
_MAX_EXCLUDED, _MAX_SELECTED = 300, 5


def written_labels(counts: Counts, table: PlannedTable, sexes: dict[str, str]) -> Cells:
    """Returns the labels as text: a band as the file spells it, if the project file's reader understands that."""
    cells: Cells = {index: {} for index in table.cells}
    for name in table.attributes:
        labels = {index: found[name] for index, found in table.cells.items()}
        spelt = (
            _spelt_bands(counts, labels, int(name != "age")) if isinstance(next(iter(labels.values())), Band) else {}
        )
        for index, label in labels.items():
            cells[index][name] = sexes.get(str(label), str(label)) if name == "sex" else spelt.get(label, str(label))
    return cells


def _spelt_bands(counts: Counts, labels: dict[int, str | Band], lowest: int) -> dict[str | Band, str]:
    first = {band: counts.series[index] for index, band in reversed(labels.items())}
    names = [[*series.labels, _heading(series)] for series in first.values()]
    options = [list(texts) for texts in zip(*names, strict=False)]
    for texts in [*options, without_affixes(options[-1])[2]]:
        bands = [band and Band(max(band.low, lowest), band.high) for band in map(parse_band, texts)]
        if bands == list(first):
            return dict(zip(first, texts, strict=True))
    return {}


def _heading(series: Series) -> str:
    return series.origin.block.header[-1][series.column] if series.column is not None else ""


def spelt_sexes(plans: list[Planned]) -> dict[str, str]:
    """Returns the files' own words for the sexes, if all fitted tables agree on them and the engine knows them."""
    pairs = set()
    for planned in plans:
        for table in (table for table in planned.plan.fitted if "sex" in table.attributes):
            for index, labels in table.cells.items():
                series = planned.counts.series[index]
                texts = [*series.labels, _heading(series).rpartition(": ")[2], *series.texts]
                words = [
                    text
                    for text in texts
                    if text.casefold().removesuffix("s") in (labels["sex"], str(labels["sex"])[0])
                ]
                pairs.add((str(labels["sex"]), words[0] if words else str(labels["sex"])))
    spelling = dict(pairs)
    return spelling if len(pairs) == 2 and spelling.get("female", "").casefold() in FEMALE else {}


def keys_for_file(
    planned: Planned, cells: Cells, level: str | None, relative: Callable[[Path], str]
) -> dict[str, Any] | None:
    """Returns the keys that read the cells from the user's files, or None if the layout is beyond them."""
    counts = planned.counts
    series = {index: counts.series[index] for index in cells}
    origins = list(dict.fromkeys(origin for found in series.values() for origin in found.origins))
    origin, paths = origins[0], [relative(found.block.path) for found in origins]
    if any(found.column is None for found in series.values()) or len(set(paths)) < len(paths):
        return None
    if any(
        not other.is_plain or other.block.keys != origin.block.keys or other.zone != origin.zone for other in origins
    ):
        return None
    if (origin.zone is None) != (counts.zone_title is None) or (filters := _zone_filters(planned, origin)) is None:
        return None
    keys: dict[str, Any] = {"file": paths if len(paths) > 1 else paths[0]} | origin.block.keys
    zone = (
        counts.zone_title
        if counts.zone_title and origin.block.name_counts[counts.zone_title.casefold()] == 1
        else origin.zone
    )
    keys |= {"zone": zone} if zone and zone != level else {}
    keys |= {
        "by": {},
        "rows": {},
        "select": origin.select | filters.get("select", {}),
        "exclude": filters.get("exclude", {}),
        "rename": {},
    }
    left = list(next(iter(cells.values())))
    for position, (key, _) in enumerate(origin.dimensions):
        title = column_name(origin.block, key.column or 0)
        if not _add_dimension(
            keys, title, key.values.labels, {i: found.labels[position] for i, found in series.items()}, cells, left
        ):
            return None
    columns = {found.title: {name: cells[index][name] for name in left} for index, found in series.items()}
    keys |= {"columns": columns} if left else {"count": next(iter(columns))}
    keys |= _number_keys(counts, list(series))
    keys["margins"] = all(has_offices_margins(other.block.sheet) for other in origins)
    if all(name == title for name, title in keys["by"].items()):
        keys["by"] = list(keys["by"])
    return {key: value for key, value in keys.items() if value or key == "by"}


def _add_dimension(
    keys: dict[str, Any], title: str, all_labels: tuple[str, ...], labels: dict[int, str], cells: Cells, left: list[str]
) -> bool:
    """Adds the keys for one column of labels, and removes the attributes that it gives from `left`."""
    used = list(dict.fromkeys(labels.values()))
    if "" in used:
        return False
    given = [
        name for name in left if len({(label, cells[index][name]) for index, label in labels.items()}) == len(used)
    ]
    given = [name for name in given if len({found[name] for found in cells.values()}) > 1 or len(all_labels) == 1]
    meanings = {label: {name: cells[index][name] for name in given} for index, label in labels.items()}
    left[:] = [name for name in left if name not in given]
    unused = [label for label in all_labels if label not in meanings]
    if len(given) > 1:
        keys["rows"][title] = meanings
    elif unused and (len(unused) >= len(used) or not given):
        keys["select"][title] = used
    elif unused:
        keys["exclude"][title] = unused
    if len(given) == 1:
        keys["by"][given[0]] = title
        if renamed := {label: found[given[0]] for label, found in meanings.items() if label != found[given[0]]}:
            keys["rename"][given[0]] = renamed
    return bool(given) or len(used) == 1


def _zone_filters(planned: Planned, origin: Origin) -> dict[str, dict[str, list[str]]] | None:
    """Returns the `select` or `exclude` that leaves out the rows that are not zones, or None if none does."""
    kept, dropped = planned.counts.details, planned.zones.left_out.details
    if not planned.zones.left_out.zones:
        return {}
    titles = [title for title in kept if origin.block.name_counts[title.casefold()] == 1]
    titles = sorted(
        (t for t in titles if set(kept[t]).isdisjoint(dropped[t])), key=lambda title: title != planned.counts.zone_title
    )
    for title in titles:
        if len(labels := list(dict.fromkeys(kept[title]))) <= min(_MAX_SELECTED, len(kept[title]) / 2) and all(labels):
            return {"select": {title: labels}}
    for title in titles:
        if len(labels := list(dict.fromkeys(dropped[title]))) <= _MAX_EXCLUDED and all(labels):
            return {"exclude": {title: labels}}
    return None


def _number_keys(counts: Counts, indices: list[int]) -> dict[str, Any]:
    """Returns the keys that say how numbers and marks are written."""
    marks: dict[int, dict[str, None]] = {MARK: {}, DASH: {}}
    has_marks = False
    for origin, column in {
        (origin, counts.series[i].column): None for i in indices for origin in counts.series[i].origins
    }:
        labels = [label for label in origin.block.sheet.body.columns[column or 0].labels if not label.isdecimal()]
        cells = origin.block.sheet.body.columns[0]._replace(codes=np.arange(len(labels)), labels=tuple(labels))
        for label, (number, kind) in zip(labels, zip(*figures_of(cells, origin.decimal), strict=True), strict=True):
            has_marks |= number > 0 and ("." in label or "," in label)
            if kind in marks and not is_suppressed(label):
                marks[kind][label] = None
    dashes_are_unknown = bool(np.isnan(counts.values[:, indices][counts.kinds[:, indices] == DASH]).any())
    origin = counts.series[indices[0]].origin
    return {
        "decimal": origin.decimal if has_marks else None,
        "unknown": [*marks[MARK], *(marks[DASH] if dashes_are_unknown else ())],
        "zero": [] if dashes_are_unknown else list(marks[DASH]),
        "multiplier": origin.multiplier if origin.multiplier > 1 else None,
    }


def plain_copy(counts: Counts, cells: Cells, levels: dict[str, list[str]]) -> str:
    """Returns the cells as a CSV file with a row for each, and a column for each of `levels`.

    With no cells, it lists the zones.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if not cells:
        writer.writerows(map(neutralised, row) for row in (levels, *zip(*levels.values(), strict=True)))
        return text.getvalue()
    writer.writerow(map(neutralised, [*levels, *next(iter(cells.values())), "count"]))
    labels = [list(map(neutralised, found.values())) for found in cells.values()]
    for row, numbers in enumerate(counts.values[:, list(cells)].tolist()):
        zone = [neutralised(codes[row]) for codes in levels.values()]
        figures = ("" if np.isnan(number) else f"{number:.12g}" for number in numbers)
        writer.writerows([*zone, *found, figure] for found, figure in zip(labels, figures, strict=True))
    return text.getvalue()
