"""Divides an attribute into the cells in which both populations are counted: its labels, or bands of its numbers."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from popsmith.diffs.values import Column, are_codes, as_labels, as_numbers
from popsmith.model.bands import Band, parse_band
from popsmith.model.geography import natural

BLANK = "(blank)"
MAX_LABELS = 600
"""Enough for a detailed classification of occupations. A column with more holds names or ids."""

_MAX_BANDS = 20
"""Gives five-year bands of age, and a chart that fits a phone's screen."""


@dataclass(frozen=True)
class Cells:
    """For the values of each column given, `positions` has the places in `labels`, and `keys` what to compare.

    There are no `keys` if the columns must be coded differently: they share no label, or only one is of numbers.
    """

    labels: list[str]
    positions: list[pl.Series]
    keys: list[pl.Series]


def cells_of(name: str, columns: Sequence[Column], fit_cells: Iterable[tuple[str, str]]) -> Cells | None:
    """Returns the cells of one attribute, given its column in one or both populations, or None if it has too many."""
    is_code = are_codes([column.values for column in columns])
    numbers = [None if is_code else as_numbers(column.values) for column in columns]
    numeric = [values for values in numbers if values is not None]
    if len(numeric) == len(columns):
        if all(_are_ids(values, column) for values, column in zip(numeric, columns, strict=True)):
            return None
        return _numeric_cells(numeric, columns, _edges(_project_bands(name, fit_cells)))
    texts = [as_labels(column.values) for column in columns]
    distinct = [values.drop_nulls().unique() for values in texts]
    if any(len(labels) > MAX_LABELS for labels, parsed in zip(distinct, numbers, strict=True) if parsed is None):
        return None
    if numeric and all(map(len, distinct)) and (edges := _edges(labels := distinct[numbers[0] is not None].to_list())):
        # One population has numbers and the other only bands, so the bands are all that can be compared.
        lowest = {label: band.value for label in labels if (band := parse_band(label))}
        both = [
            text.replace_strict(lowest, return_dtype=pl.Float64) if parsed is None else parsed
            for text, parsed in zip(texts, numbers, strict=True)
        ]
        cells = _numeric_cells(both, columns, edges)
        return Cells(cells.labels, cells.positions, cells.positions)
    labels = sorted({label for values in distinct for label in values}, key=natural)
    if len(labels) > MAX_LABELS:
        return None
    unrelated = bool(numeric) or (len(columns) == 2 and sum(map(len, distinct)) == len(labels))
    if all(map(parse_band, labels)):
        labels.sort(key=lambda label: parse_band(label) or ())
    positions = [text.cast(pl.Enum(labels)).to_physical().cast(pl.Int32).fill_null(len(labels)) for text in texts]
    return Cells([*labels, BLANK], positions, [] if unrelated else positions)


def _are_ids(numbers: pl.Series, column: Column) -> bool:
    """Returns whether there are many whole numbers, and no two are equal. The first few settle it for most columns."""
    if len(numbers) <= MAX_LABELS or (column.rows is not None and len(column.rows) > len(numbers)):
        return False
    return all(
        part.n_unique() == len(part) and (part.floor() == part).all() for part in (numbers[:MAX_LABELS], numbers)
    )


def _project_bands(name: str, fit_cells: Iterable[tuple[str, str]]) -> list[str]:
    """Returns the labels of the table that divides the attribute most finely. A cell is like 'age=0-17, sex=F'."""
    pattern = re.compile(rf"(?:^|, ){re.escape(name)}=(.+?)(?=, [^=,]+=|$)")
    by_table: dict[str, set[str]] = {}
    for table, cell in fit_cells:
        if match := pattern.search(cell or ""):
            by_table.setdefault(table, set()).add(match[1])
    usable = sorted(sorted(labels) for labels in by_table.values() if len(labels) > 1 and _edges(labels))
    return max(usable, key=len, default=[])


def _edges(labels: Iterable[str]) -> list[float]:
    """Returns the numbers at which bands begin or have ended, or none unless the labels are distinct bands."""
    parsed = list(map(parse_band, labels))
    bands = sorted(band for band in parsed if band)
    if len(bands) < len(parsed) or any(one.overlaps(other) for one, other in itertools.pairwise(bands)):
        return []
    return sorted({edge for band in bands for edge in (band.low, band.high + 1) if math.isfinite(edge)})


def _round_edges(distinct: pl.Series, by_row: Iterable[pl.Series], whole: bool) -> list[float]:
    """Returns evenly spaced round numbers that span all but the extreme hundredths of the values."""
    finite = (values.filter(values.is_finite()) for values in by_row)
    ends = [values.quantile(share) or 0.0 for values in finite if len(values) for share in (0.01, 0.99)]
    if min(ends) == max(ends):
        ends = distinct.filter(distinct.is_finite()).to_list()
    rough = max((max(ends) - min(ends)) / _MAX_BANDS, 1 if whole else 0)
    power = math.floor(math.log10(rough))
    step = next(size * 10.0**power for size in (1, 2, 5, 10) if size * 10.0**power >= rough)
    multiples = range(math.floor(min(ends) / step), math.floor(max(ends) / step) + 1)
    return [round(step * multiple, -power) for multiple in multiples]


def _numeric_cells(numbers: list[pl.Series], columns: Sequence[Column], edges: list[float]) -> Cells:
    distinct = pl.concat([values.drop_nulls().unique() for values in numbers]).unique().sort()
    whole = bool((distinct.floor() == distinct).all())
    if not edges and len(distinct) <= _MAX_BANDS:
        edges, labels = distinct.to_list()[1:], [f"{value:.15g}" for value in distinct] or [BLANK]
    else:
        edges = edges or _round_edges(distinct, map(Column.by_row, columns, numbers), whole)
        labels = [_band_label(*ends, whole) for ends in itertools.pairwise([-math.inf, *edges, math.inf])]
    positions = []
    for values in numbers:
        found = np.searchsorted(edges, values.to_numpy(), side="right").astype(np.int32)
        found[values.is_null().to_numpy()] = len(labels)
        positions.append(pl.Series(found))
    return Cells([*labels, BLANK], positions, numbers)


def _band_label(low: float, end: float, whole: bool) -> str:
    if whole:
        return str(Band(low, end - 1))
    return f"<{end:.15g}" if math.isinf(low) else f"{low:.15g}+" if math.isinf(end) else f"{low:.15g} to <{end:.15g}"
