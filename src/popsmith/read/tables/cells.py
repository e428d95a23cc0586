"""Turns a list of entries into a table's cells. Published totals and sub-totals become tables of their own."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from popsmith.fitting.groups import summed_columns
from popsmith.model.bands import Band
from popsmith.model.columns import Coded
from popsmith.model.errors import InputError, figure, plural
from popsmith.model.table import Dimension, Table
from popsmith.read.files.finding import Files, over_limit
from popsmith.read.files.grid import slice_if_contiguous
from popsmith.read.tables.entries import Entries
from popsmith.read.tables.vocabulary import Vocabulary
from popsmith.read.words import TOTAL, folded

TOTAL_WEIGHT = 1.5
"""A published total is rounded once, and a sum of cells many times, so the total gets more weight than its cells."""

_MIN_ROUNDING, _RELATIVE_TOLERANCE = 5, 0.01
"""A total may differ from the sum of its cells by this much for each of them and for itself, plus this share."""

_ENTRIES_AT_ONCE = 1 << 16
_CELLS_NAMED = 3


@dataclass(frozen=True)
class _Axis:
    """An attribute's labels, arranged in layers: the finest first, then sub-totals. A layer of None is the total.

    `layer` gives each label's layer, `position` its index in that layer, and `codes` each entry's label.
    """

    layers: list[Dimension | None]
    layer: np.ndarray
    position: np.ndarray
    codes: np.ndarray


def _in_smallest_dtype(indices: np.ndarray) -> np.ndarray:
    """Cast to the smallest integer type that fits, as a nation's table has a hundred million entries to look up."""
    return indices.astype(np.min_scalar_type(indices.max(initial=0)))


def refuse_repeats(entries: Entries, areas: np.ndarray, names: list[str]) -> None:
    """Raise an error if two entries have the same area and the same labels in the fields `names`."""
    key_count = int(areas.max(initial=0) + 1) * math.prod(len(entries.fields[name].labels) for name in names)
    key: np.ndarray = areas.astype(np.int32 if key_count < 1 << 31 else np.int64)
    for name in names:
        values = entries.fields[name]
        normalised_codes = np.unique([folded(label) for label in values.labels], return_inverse=True)[1]
        if key.max() > 1 << 40:  # renumber, before the product overflows
            key = np.unique(key, return_inverse=True)[1]
        key *= len(values.labels)
        key += _in_smallest_dtype(normalised_codes)[values.codes]
    if key.max(initial=0) < 8 * len(key):  # dense keys are checked faster with a mask than by sorting
        seen = np.zeros(key.max() + 1, bool)
        seen[key] = True
        if np.count_nonzero(seen) == len(key):
            return
    sorted_keys = np.sort(key)
    if (repeated := sorted_keys[1:] == sorted_keys[:-1]).any():
        first, second = np.flatnonzero(key == sorted_keys[np.argmax(repeated)])[:2]
        cell = ", ".join(values.labels[values.codes[first]] for values in entries.fields.values()) or "the total"
        raise InputError(
            f"{entries.place(second)}: the cell ({cell}) is given twice; it is also at {entries.place(first)}. "
            "Remove one, add to 'by' the column that tells them apart, or pick rows with 'select' or 'lines'."
        )


def tables_from_entries(
    empty_table: Table,
    entries: Entries,
    labels: dict[str, Coded],
    areas: np.ndarray,
    vocabulary: Vocabulary,
    files: Files,
    unknown_in: Callable[[int], str] | None = None,
) -> list[Table]:
    """Sum the entries into a table. Return it, followed by the published totals that add information to it.

    `empty_table` has the table's settings and its number of areas. `labels` are the entries' labels after renaming.
    `unknown_in` is given if a cell with no entry is unknown rather than zero. It names an area, for the note.
    """
    axes = [_axis(name, labels[name], entries, vocabulary) for name in sorted(labels)]
    tables: list[Table] = []
    for choice in itertools.product(*(range(len(axis.layers)) for axis in axes)):
        is_main = not tables  # the finest layer of every axis comes first; the rest are totals
        rows = np.ones(len(areas), bool)
        for axis, layer in zip(axes, choice, strict=True):
            rows &= (axis.layer == layer)[axis.codes] if len(axis.layers) > 1 else True
        if not is_main and not rows.any():
            continue
        used_axes = [
            (axis, dimension) for axis, layer in zip(axes, choice, strict=True) if (dimension := axis.layers[layer])
        ]
        size = math.prod(len(dimension.labels) for _, dimension in used_axes)
        if size * len(empty_table.targets) > files.limits.cells:
            what = f"{entries.source}: its zones and labels make {size * len(empty_table.targets):,} cells"
            raise over_limit(what, "cells", files.limits.cells)
        # A complete table has a last cell, with target zero, for any label that it does not list.
        extra_cells = int(entries.complete and bool(used_axes) and is_main)
        targets, present = _summed(
            entries.counts, areas, used_axes, rows, (len(empty_table.targets), size + extra_cells)
        )
        margins = None
        if entries.margins is not None:
            margins = np.sqrt(_summed(entries.margins**2, areas, used_axes, rows, (len(targets), targets.shape[1]))[0])
        if is_main:
            # The table's targets are a view of these, so cells that become unknown below do so here too.
            all_targets, is_listed = targets, present[:, :size]
        else:
            targets[~present] = np.nan
        tables.append(
            replace(
                empty_table,
                dimensions=tuple(dimension for _, dimension in used_axes),
                targets=targets[:, :size],
                margins=margins,
            )
        )
    table, *totals = tables
    if not entries.complete:
        table.targets[:, ~is_listed.any(axis=0)] = np.nan
    if unknown_in:
        table.targets[~is_listed] = np.nan
        files.notes += _absent_cell_notes(table, is_listed, entries, unknown_in)
    totals = [
        fitted for total in totals if (fitted := _total_to_fit(table, is_listed, total, entries.source, files.notes))
    ]
    return [replace(table, complete=all_targets.shape[1] > table.size, targets=all_targets), *totals]


def _absent_cell_notes(
    table: Table, is_listed: np.ndarray, entries: Entries, name_area: Callable[[int], str]
) -> list[str]:
    """Name the first cells that have no row. An area with no rows at all has a note of its own."""
    absent = ~is_listed & is_listed.any(axis=1, keepdims=True) & (entries.complete | is_listed.any(axis=0))
    if not absent.any():
        return []
    first = [f"{name_area(area)}, {table.cell_names[cell]}" for area, cell in np.argwhere(absent)[:_CELLS_NAMED]]
    cells = "; ".join(first) + "; ..." * int(absent.sum() > len(first))
    return [f"{entries.source} has no row for {plural(absent.sum(), 'cell')} ({cells}): read as unknown."]


def _summed(
    counts: np.ndarray,
    areas: np.ndarray,
    used_axes: list[tuple[_Axis, Dimension]],
    rows: np.ndarray,
    shape: tuple[int, int],
) -> tuple[np.ndarray, np.ndarray]:
    """Return two arrays by area and cell: the sum of the counts in `rows`, and whether any of those rows is there."""
    targets, present = np.zeros(shape), np.zeros(shape, bool)
    for chunk in (slice(first, first + _ENTRIES_AT_ONCE) for first in range(0, len(rows), _ENTRIES_AT_ONCE)):
        cells, kept = np.zeros(len(rows[chunk]), np.int64), slice_if_contiguous(rows[chunk])
        for axis, dimension in used_axes:
            cells = cells * len(dimension.labels) + axis.position.take(axis.codes[chunk])
        flat_indices = (areas[chunk].astype(np.int64) * shape[1] + cells)[kept]
        np.add.at(targets.ravel(), flat_indices, counts[chunk][kept])
        present.ravel()[flat_indices] = True
    return targets, present


def _axis(name: str, values: Coded, entries: Entries, vocabulary: Vocabulary) -> _Axis:
    labels = [label for label in values.labels if label != TOTAL]
    attribute = vocabulary.attributes.get(name)
    layer_and_position: dict[str, tuple[int, int]] = {}
    layers: list[Dimension | None] = []
    if labels and attribute and attribute.bands is None:
        spellings = {label: vocabulary.spelling(name, label) for label in labels}
        used_labels = tuple(label for label in attribute.labels if label in spellings.values())
        layers.append(Dimension(name, used_labels))
        layer_and_position = {label: (0, used_labels.index(spellings[label])) for label in labels}
    elif labels:
        bands = {label: band for label in sorted(labels) if (band := vocabulary.band(name, label))}
        band_labels = {band: label for label, band in reversed(bands.items())}  # a band's first spelling wins
        layered = band_layers(name, band_labels, entries.source)
        layers += [Dimension(name, tuple(band_labels[band] for band in layer), tuple(layer)) for layer in layered]
        band_positions = {
            band: (depth, index) for depth, layer in enumerate(layered) for index, band in enumerate(layer)
        }
        layer_and_position = {label: band_positions[band] for label, band in bands.items()}
    if TOTAL in values.labels:
        layer_and_position[TOTAL] = (len(layers), 0)
        layers.append(None)
    layer, position = np.array([layer_and_position[label] for label in values.labels], np.int32).T
    return _Axis(layers, layer, position, values.codes)


def band_layers(name: str, labels: dict[Band, str], source: str) -> list[list[Band]]:
    """Arrange the bands in layers, finest first.

    A band that finer ones fill exactly is their sub-total. Any other overlap would count someone twice, and is refused.
    """
    layers: list[list[Band]] = []
    ordered = sorted(labels)
    if not any(a.overlaps(b) for a, b in itertools.pairwise(ordered)):
        return [ordered]
    depth: dict[Band, int] = {}
    for band in sorted(labels, key=lambda band: (band.high - band.low, -band.low, band.high)):
        inner = [other for other in depth if band.overlaps(other)]
        leaves = sorted(other for other in inner if depth[other] == 0)
        filled = all(a.high + 1 == b.low for a, b in itertools.pairwise(leaves))
        if inner and not (all(map(band.holds, inner)) and filled and Band(leaves[0].low, leaves[-1].high) == band):
            raise InputError(
                f"{source}: the {name} bands {labels[inner[0]]!r} and {labels[band]!r} overlap. "
                "Use 'rename' so that no number is in two bands, or leave one out with 'exclude'."
            )
        depth[band] = 1 + max(map(depth.__getitem__, inner), default=-1)
        layers += [[] for _ in range(depth[band] + 1 - len(layers))]
        layers[depth[band]].append(band)
    return [sorted(layer) for layer in layers]


def _covering_cells(table: Table, total: Table) -> np.ndarray:
    """Return, for each cell of `table`, the cell of `total` that includes it, or -1."""
    total_cell = np.zeros(1, np.int64)
    for fine in table.dimensions:
        coarse = total.dimension(fine.name)
        coarse_index = np.zeros(len(fine.labels), np.int64) if coarse is None else np.arange(len(fine.labels))
        if coarse is not None and coarse.bands and fine.bands:
            contains = [[outer.holds(band) for outer in coarse.bands] for band in fine.bands]
            coarse_index = np.where(np.any(contains, axis=1), np.argmax(contains, axis=1), -1)
        combined = total_cell[:, None] * (len(coarse.labels) if coarse else 1) + coarse_index
        total_cell = np.where((total_cell[:, None] < 0) | (coarse_index < 0), -1, combined).ravel()
    return total_cell


def _total_to_fit(table: Table, is_listed: np.ndarray, total: Table, source: str, notes: list[str]) -> Table | None:
    """Return a published total as a table to fit, or None if it adds no information to the cells of `table`.

    Both change in place. Cells for which the file gives only the total become unknown. So does a total that is too far
    from the sum of its cells, with a note.
    """
    total_cell = _covering_cells(table, total)
    only_total_listed = (summed_columns(is_listed.astype(float), total_cell, total.size) == 0) & (total.targets > 0)
    table.targets[only_total_listed[:, total_cell] & (total_cell >= 0)] = np.nan
    known_sums = summed_columns(np.nan_to_num(table.targets), total_cell, total.size)
    has_unknown = summed_columns(np.isnan(table.targets).astype(float), total_cell, total.size) > 0
    excess = total.targets - known_sums
    if not (np.abs(excess) > 1e-6).any() and not (has_unknown & ~np.isnan(excess)).any():
        return None
    cells_per_total = np.bincount(total_cell[total_cell >= 0], minlength=total.size)
    too_far = (
        np.where(has_unknown, -excess, np.abs(excess))
        > (cells_per_total + 1) * max(table.cost.rounding, _MIN_ROUNDING) + _RELATIVE_TOLERANCE * known_sums
    )
    if too_far.any():
        area, cell = np.argwhere(too_far)[0]
        notes.append(
            f"{source}: {too_far.sum():,} published totals are too far from the sum of their cells for rounding to "
            f"explain (the first is {figure(total.targets[area, cell])} against {figure(known_sums[area, cell])}), "
            "and are not fitted. A category may be missing or counted twice."
        )
        total.targets[too_far] = np.nan
    by = [d.name if d == table.dimension(d.name) else f"{d.name} ({d.labels[0]}, ...)" for d in total.dimensions]
    name = f"{table.name}: totals" + (f" by {' and '.join(by)}" if by else "")
    return replace(
        total, name=name, total_of=table.name, cost=replace(total.cost, weight=total.cost.weight * TOTAL_WEIGHT)
    )
