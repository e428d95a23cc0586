"""Reads a table whose zones have bands of their own, such as each zone's quartiles of income.

Each set of bands becomes a table that is unknown in the other zones, so the methods need to know nothing of it.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from popsmith.model.bands import Band
from popsmith.model.columns import Coded
from popsmith.model.errors import InputError, listed
from popsmith.model.table import Table
from popsmith.read.files.finding import Files
from popsmith.read.files.grid import in_use
from popsmith.read.tables.cells import band_layers, tables_from_entries
from popsmith.read.tables.entries import Entries
from popsmith.read.tables.vocabulary import Vocabulary

MAX_BANDINGS = 100
"""The most sets of bands in one table. Every zone works with the edges of all, so time grows faster than their square:
`assemble` took 0.5 s for 20 zones with deciles of their own, and 40 s for 100."""


def tables_with_zone_bands(
    empty_table: Table,
    entries: Entries,
    labels: dict[str, Coded],
    areas: np.ndarray,
    vocabulary: Vocabulary,
    files: Files,
    unknown_in: Callable[[int], str] | None,
    codes: tuple[str, ...],
    gives_totals: bool,
) -> list[Table]:
    """Does what `tables_from_entries` does, but allows bands to overlap if they are of different areas.

    `gives_totals` is false for a table that gives only a mix.
    """
    varying = [name for name in sorted(labels) if _overlaps(name, labels[name], vocabulary)]
    groups = _areas_by_banding([labels[name] for name in varying], areas, len(codes)) if varying else []
    if len(groups) < 2:
        return tables_from_entries(empty_table, entries, labels, areas, vocabulary, files, unknown_in)
    what = f"the bands of {' and '.join(varying)} differ by {empty_table.level}"
    if len(groups) > MAX_BANDINGS:
        raise InputError(
            f"{entries.source}: {what} in {len(groups):,} ways, and at most {MAX_BANDINGS} can be fitted together. "
            "Round their edges so that more are alike, or make a project of each part of the region."
        )
    tables, main_tables = [], []
    for group in groups:
        in_group = np.isin(np.arange(len(codes)), group)
        rows, first = in_group[areas], f"{empty_table.level} {codes[group[0]]}"
        group_labels = {name: Coded(values.codes[rows], values.labels) for name, values in labels.items()}
        group_labels |= {name: in_use(group_labels[name]) for name in varying}
        group_tables = tables_from_entries(
            replace(empty_table, name=f"{empty_table.name} (bands of {first})"),
            entries.take(rows),
            group_labels,
            areas[rows],
            vocabulary,
            files,
            unknown_in,
        )
        for table in group_tables:
            table.targets[~in_group] = np.nan
        tables += group_tables
        main_tables.append(group_tables[0])
    for name in varying:
        vocabulary.attributes[name] = replace(vocabulary.attributes[name], bands_by_zone=True)
    files.notes.append(
        f"{entries.source}: {what}, so each is fitted to its own. Those of "
        f"{listed(codes[group[0]] for group in groups)} are all different."
    )
    if gives_totals and entries.complete:
        tables.insert(0, _summed_over(varying, empty_table, main_tables, groups))
    return tables


def _overlaps(name: str, values: Coded, vocabulary: Vocabulary) -> bool:
    """Whether the bands could not be those of one area, even with sub-totals among them."""
    if name not in vocabulary.attributes or vocabulary.attributes[name].bands is None:
        return False
    bands: dict[Band, str] = {band: label for label in values.labels if (band := vocabulary.band(name, label))}
    try:
        band_layers(name, bands, "")
    except InputError:
        return True
    return False


def _areas_by_banding(columns: list[Coded], areas: np.ndarray, area_count: int) -> list[list[int]]:
    """Groups the areas by the labels that they use. One that only leaves some out joins a group that has them all."""
    used: list[set[tuple[int, int]]] = [set() for _ in range(area_count)]
    for index, (codes, labels) in enumerate(columns):
        for pair in np.unique(areas.astype(np.int64) * len(labels) + codes).tolist():
            used[pair // len(labels)].add((index, pair % len(labels)))
    groups: dict[frozenset[tuple[int, int]], list[int]] = {}
    for area in sorted(range(area_count), key=lambda area: -len(used[area])):
        wider = (labels for labels in itertools.islice(groups, MAX_BANDINGS) if used[area] <= labels)
        groups.setdefault(next(wider, frozenset(used[area])), []).append(area)
    return sorted(groups.values())


def _summed_over(varying: list[str], empty_table: Table, tables: list[Table], groups: list[list[int]]) -> Table:
    """Returns the table without its varying bands. It covers all areas, so it gives their totals to whatever asks."""
    kept = tuple(dimension for dimension in tables[0].dimensions if dimension.name not in varying)
    listed_cells = int(np.prod([len(dimension.labels) for dimension in kept]))
    targets = np.zeros((len(empty_table.targets), listed_cells + bool(kept)))
    margins = None if tables[0].margins is None else np.zeros(targets.shape)
    for table, group in zip(tables, groups, strict=True):
        axes = tuple(axis + 1 for axis, dimension in enumerate(table.dimensions) if dimension.name in varying)
        cells = table.targets[group, : table.listed].reshape(len(group), *table.shape)
        targets[group, :listed_cells] = cells.sum(axis=axes).reshape(len(group), -1)
        if margins is not None and table.margins is not None:
            squares = table.margins[group, : table.listed].reshape(cells.shape) ** 2
            margins[group, :listed_cells] = np.sqrt(squares.sum(axis=axes)).reshape(len(group), -1)
    return replace(empty_table, dimensions=kept, targets=targets, margins=margins, complete=bool(kept))
