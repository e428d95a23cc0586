"""From a list of entries to a table's cells, with its published totals and sub-totals as tables of their own."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from popsmith.fitting.groups import summed_columns
from popsmith.model.bands import Band
from popsmith.model.columns import Coded
from popsmith.model.errors import InputError, figure
from popsmith.model.table import Dimension, Table
from popsmith.read.files.finding import Files, over_limit
from popsmith.read.files.grid import as_run
from popsmith.read.tables.entries import Entries
from popsmith.read.tables.vocabulary import Vocabulary
from popsmith.read.words import TOTAL, folded

TOTAL_WEIGHT = 1.5
"""A published total is rounded once, and a sum of cells many times, so the total prevails."""

_ENTRIES_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class _Axis:
    """An attribute's labels in layers, finest first; a layer of None is the total.

    Both arrays are by label, and `codes` by entry.
    """

    layers: list[Dimension | None]
    layer: np.ndarray
    position: np.ndarray
    codes: np.ndarray


def _small(places: np.ndarray) -> np.ndarray:
    """In the fewest bytes, as a nation's table has a hundred million entries to look up."""
    return places.astype(np.min_scalar_type(places.max(initial=0)))


def refuse_repeats(entries: Entries, areas: np.ndarray, names: list[str]) -> None:
    places = int(areas.max(initial=0) + 1) * math.prod(len(entries.fields[name].labels) for name in names)
    key: np.ndarray = areas.astype(np.int32 if places < 1 << 31 else np.int64)
    for name in names:
        values = entries.fields[name]
        same = np.unique([folded(label) for label in values.labels], return_inverse=True)[1]
        if key.max() > 1 << 40:
            key = np.unique(key, return_inverse=True)[1]
        key *= len(values.labels)
        key += _small(same)[values.codes]
    if key.max(initial=0) < 8 * len(key):
        seen = np.zeros(key.max() + 1, bool)
        seen[key] = True
        if np.count_nonzero(seen) == len(key):
            return
    ranked = np.sort(key)
    if (repeated := ranked[1:] == ranked[:-1]).any():
        first, second = np.flatnonzero(key == ranked[np.argmax(repeated)])[:2]
        cell = ", ".join(values.labels[values.codes[first]] for values in entries.fields.values()) or "the total"
        raise InputError(
            f"{entries.place(second)}: the cell ({cell}) is given twice; it is also at {entries.place(first)}. "
            "Remove one, name the column that tells them apart in 'by', or pick rows with 'select' or 'lines'."
        )


def gridded(
    blank: Table, entries: Entries, labels: dict[str, Coded], areas: np.ndarray, words: Vocabulary, files: Files
) -> list[Table]:
    """`blank` has the table's settings and its number of areas; `labels` are the entries' after renaming."""
    axes = [_axis(name, labels[name], entries, words) for name in sorted(labels)]
    tables: list[Table] = []
    for choice in itertools.product(*(range(len(axis.layers)) for axis in axes)):
        rows = np.ones(len(areas), bool)
        for axis, layer in zip(axes, choice, strict=True):
            rows &= (axis.layer == layer)[axis.codes] if len(axis.layers) > 1 else True
        if tables and not rows.any():
            continue
        used = [(axis, own) for axis, layer in zip(axes, choice, strict=True) if (own := axis.layers[layer])]
        size = math.prod(len(dimension.labels) for _, dimension in used)
        if size * len(blank.targets) > files.limits.cells:
            what = f"{entries.source}: its zones and labels make {size * len(blank.targets):,} cells"
            raise over_limit(what, "cells", files.limits.cells)
        unlisted = int(entries.complete and bool(used) and not tables)
        targets, present = _summed(entries.counts, areas, used, rows, (len(blank.targets), size + unlisted))
        if tables:
            targets[~present] = np.nan
        else:
            whole, given = targets, present[:, :size]
        tables.append(replace(blank, dimensions=tuple(own for _, own in used), targets=targets[:, :size]))
    table, *totals = tables
    if not entries.complete:
        table.targets[:, ~given.any(axis=0)] = np.nan
    totals = [kept for total in totals if (kept := _as_margin(table, given, total, entries.source, files.notes))]
    return [replace(table, complete=whole.shape[1] > table.size, targets=whole), *totals]


def _summed(
    counts: np.ndarray, areas: np.ndarray, used: list[tuple[_Axis, Dimension]], rows: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """By area and cell, the sum of these rows' counts, and whether there is any such row."""
    targets, present = np.zeros(shape), np.zeros(shape, bool)
    for part in (slice(first, first + _ENTRIES_AT_ONCE) for first in range(0, len(rows), _ENTRIES_AT_ONCE)):
        cells, kept = np.zeros(len(rows[part]), np.int64), as_run(rows[part])
        for axis, dimension in used:
            cells = cells * len(dimension.labels) + axis.position.take(axis.codes[part])
        spots = (areas[part].astype(np.int64) * shape[1] + cells)[kept]
        np.add.at(targets.ravel(), spots, counts[part][kept])
        present.ravel()[spots] = True
    return targets, present


def _axis(name: str, values: Coded, entries: Entries, words: Vocabulary) -> _Axis:
    labels = [label for label in values.labels if label != TOTAL]
    attribute = words.attributes.get(name)
    spot: dict[str, tuple[int, int]] = {}
    layers: list[Dimension | None] = []
    if labels and attribute and attribute.bands is None:
        spelt = {label: words.spelling(name, label) for label in labels}
        own = tuple(label for label in attribute.labels if label in spelt.values())
        layers.append(Dimension(name, own))
        spot = {label: (0, own.index(spelt[label])) for label in labels}
    elif labels:
        bands = {label: band for label in sorted(labels) if (band := words.band(name, label))}
        names = {band: label for label, band in reversed(bands.items())}
        nested = _band_layers(name, names, entries.source)
        layers += [Dimension(name, tuple(names[band] for band in layer), tuple(layer)) for layer in nested]
        at = {band: (depth, index) for depth, layer in enumerate(nested) for index, band in enumerate(layer)}
        spot = {label: at[band] for label, band in bands.items()}
    if TOTAL in values.labels:
        spot[TOTAL] = (len(layers), 0)
        layers.append(None)
    layer, position = np.array([spot[label] for label in values.labels], np.int32).T
    return _Axis(layers, layer, position, values.codes)


def _band_layers(name: str, labels: dict[Band, str], source: str) -> list[list[Band]]:
    """A band that finer ones fill exactly is their sub-total. Any other overlap would count someone twice."""
    layers: list[list[Band]] = []
    ordered = sorted(labels)
    if not any(a.overlaps(b) for a, b in itertools.pairwise(ordered)):
        return [ordered]
    depth: dict[Band, int] = {}
    for band in sorted(labels, key=lambda band: (band.high - band.low, -band.low, band.high)):
        inner = [other for other in depth if band.overlaps(other)]
        leaves = sorted(other for other in inner if depth[other] == 0)
        filled = all(a.high + 1 == b.low for a, b in itertools.pairwise(leaves))
        if inner and not (all(map(band.holds, inner)) and filled and (leaves[0].low, leaves[-1].high) == band):
            raise InputError(
                f"{source}: the {name} bands {labels[inner[0]]!r} and {labels[band]!r} overlap. "
                "Give each whole number one band with 'rename', or leave one out with 'exclude'."
            )
        depth[band] = 1 + max(map(depth.__getitem__, inner), default=-1)
        layers += [[] for _ in range(depth[band] + 1 - len(layers))]
        layers[depth[band]].append(band)
    return [sorted(layer) for layer in layers]


def _cover(table: Table, total: Table) -> np.ndarray:
    """For each cell of the table, the cell of `total` that includes it, or -1."""
    cover = np.zeros(1, np.int64)
    for fine in table.dimensions:
        coarse = total.dimension(fine.name)
        place = np.zeros(len(fine.labels), np.int64) if coarse is None else np.arange(len(fine.labels))
        if coarse is not None and coarse.bands and fine.bands:
            holding = [[outer.holds(band) for outer in coarse.bands] for band in fine.bands]
            place = np.where(np.any(holding, axis=1), np.argmax(holding, axis=1), -1)
        combined = cover[:, None] * (len(coarse.labels) if coarse else 1) + place
        cover = np.where((cover[:, None] < 0) | (place < 0), -1, combined).ravel()
    return cover


def _as_margin(table: Table, given: np.ndarray, total: Table, source: str, notes: list[str]) -> Table | None:
    """None when the total says nothing that the cells do not. Cells given only as their total become unknown."""
    cover = _cover(table, total)
    alone = (summed_columns(given.astype(float), cover, total.size) == 0) & (total.targets > 0)
    table.targets[alone[:, cover] & (cover >= 0)] = np.nan
    known = summed_columns(np.nan_to_num(table.targets), cover, total.size)
    has_unknown = summed_columns(np.isnan(table.targets).astype(float), cover, total.size) > 0
    excess = total.targets - known
    if not (np.abs(excess) > 1e-6).any() and not (has_unknown & ~np.isnan(excess)).any():
        return None
    parts = np.bincount(cover[cover >= 0], minlength=total.size)
    far = np.where(has_unknown, -excess, np.abs(excess)) > (parts + 1) * max(table.cost.rounding, 5) + 0.01 * known
    if far.any():
        area, cell = np.argwhere(far)[0]
        notes.append(
            f"{source}: {far.sum():,} published totals are too far from the sum of their cells for rounding to explain "
            f"(the first is {figure(total.targets[area, cell])} against {figure(known[area, cell])}), and are not "
            "fitted. A category may be missing or counted twice."
        )
        total.targets[far] = np.nan
    by = [d.name if d == table.dimension(d.name) else f"{d.name} ({d.labels[0]}, ...)" for d in total.dimensions]
    name = f"{table.name}: totals" + (f" by {' and '.join(by)}" if by else "")
    return replace(
        total, name=name, total_of=table.name, cost=replace(total.cost, weight=total.cost.weight * TOTAL_WEIGHT)
    )
