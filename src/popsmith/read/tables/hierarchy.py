"""Zones and labels that add up to others, whatever they are called."""

import bisect
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.read.tables.entries import Entries

_ROUNDING, _MOST_SLACK = 5.0, 0.01
"""A sum may be off by this times the root of its parts, as cells are rounded or perturbed, but by no greater share."""

_MOSTLY = 0.9
"""The share of a total's counts that must be in cells which agree."""

_BY_NAME, _BY_ORDER = 0.03, 1e-6
"""How likely agreement may be by chance, for a total that its name points to, and for one that only its place does."""

_AMONG_TOTALS = 1e-3
"""The same, for the others in a table that is shown to have one."""

_MOST_CELLS, _ROWS_COMPARED = 20_000_000, 200_000
_PARTING = re.compile(r"\s*(!!|:|/|>|--| - )")


class Totals(NamedTuple):
    """Those whose parts are `named` after them, as 011 is after 01, and those that merely stand `beside` theirs.

    `chances` has every label whose name points to several parts, with how likely luck alone is to make them add up as
    well as they do: 1 if they do not.
    """

    named: list[str]
    beside: list[str]
    chances: dict[str, float]


def totals_among(entries: Entries, field: str, skipped: Collection[str], are_codes: bool) -> Totals:
    values = entries.fields[field]
    if len(values.labels) - len(skipped) < 2 or len(values.labels) < 3:
        return Totals([], [], {})
    # A label's total is proved as well by the first zones of a very long table as by all.
    rows = slice(None if are_codes or not _come_early(entries, field) else _ROWS_COMPARED)
    others = [own.codes[rows] for name, own in entries.fields.items() if name != field]
    codes, amounts = values.codes[rows], entries.counts[rows]
    cell = distinct_rows(np.array(others).reshape(-1, len(codes)).T)[1]
    if len(values.labels) * (cells := cell.max() + 1) > _MOST_CELLS:
        return Totals([], [], {})
    counts = np.bincount(codes * cells + cell, amounts, cells * len(values.labels)).reshape(-1, cells)
    # A row of nothing but blanks is a place that no longer exists.
    sums = np.nansum(counts, axis=1)
    used = [at for at, label in enumerate(values.labels) if label not in skipped and sums[at] > 0]
    named, chances = _named_totals({values.labels[at]: counts[at] for at in used}, are_codes)
    first = np.unique(codes, return_index=True)[1]
    rest = (
        [at for at in sorted(used, key=first.__getitem__) if values.labels[at] not in set(named)]
        if len(named) < len(used)
        else []
    )
    for order in (rest, rest[::-1]):
        if list(_leading_totals(counts[order], _BY_ORDER)):
            return Totals(
                named, [values.labels[order[at]] for at in _leading_totals(counts[order], _AMONG_TOTALS)], chances
            )
    return Totals(named, [], chances)


def _come_early(entries: Entries, field: str) -> bool:
    """Whether the rows that would be compared have all the labels in their first tenth, each with some count."""
    values, first = entries.fields[field], slice(_ROWS_COMPARED // 10)
    return bool(np.bincount(values.codes[first], entries.counts[first] > 0, len(values.labels)).all())


def _chance_of_agreeing(total: np.ndarray, parts: np.ndarray) -> float:
    """How likely these would add up as well as they do by luck alone; 1 if they do not."""
    summed = parts.sum(axis=0)
    known = ~np.isnan(total + summed) & (total + summed > 0)
    total, summed, parts = total[known], summed[known], parts[:, known]
    gaps = np.abs(total - summed)
    agree = gaps <= np.minimum(_ROUNDING * np.sqrt(len(parts) + 1), _MOST_SLACK * total)
    if not agree.any() or (total + summed) @ agree < _MOSTLY * (total + summed).sum():
        return 1.0
    if (total % 1 == 0).all() and (parts % 1 == 0).all():
        base = max(np.gcd.reduce(np.append(total, parts).astype(np.int64)), 1)
    else:
        base = 1
    chances = np.minimum((2 * gaps + base) / np.maximum(total, 1), 1)
    chances = chances[agree][np.unique(total[agree], return_index=True)[1]]
    # Parts in the same proportions in every cell are one coincidence, not many.
    shares = parts[0] / np.maximum(summed, 1e-300)
    alike = np.abs(shares - np.median(shares)) * summed <= 1
    return float(chances.min() if alike.all() else chances.prod())


def _named_totals(rows: dict[str, np.ndarray], are_codes: bool) -> tuple[list[str], dict[str, float]]:
    """A code's stem is what is left without its trailing zeros, and a label's is the label itself."""
    stems = {label: label.rstrip("0") if are_codes and label[-1:] == "0" else label.rstrip(":") for label in rows}
    ordered, equal, proven = sorted(rows), [], False
    chances: dict[str, float] = {}
    totals: set[str] = set()
    for label in sorted(rows, key=lambda own: (-len(stems[own]), -len(own))):
        for stem in dict.fromkeys((label, stems[label])):
            within = ordered[bisect.bisect_left(ordered, stem) : bisect.bisect_left(ordered, stem + "\U0010ffff")]
            within = [own for own in within if own != label and own not in totals and len(own) >= len(label)]
            within = [own for own in within if are_codes or _PARTING.match(own[len(stem) :])]
            chance = _chance_of_agreeing(rows[label], np.array([rows[own] for own in within])) if within else 1.0
            if len(within) > 1 and not np.isnan(rows[label] + sum(rows[own] for own in within)).all():
                chances[label] = min(chance, chances.get(label, 1.0))
            if chance <= (_BY_NAME if are_codes else 1 - 1e-9):
                totals.add(label)
                equal.append(label)
                proven |= len(within) > 1
                break
    # One with a single part is a total only where others show that there is a hierarchy.
    return equal if proven else [], chances


def _leading_totals(rows: np.ndarray, most_chance: float) -> Iterator[int]:
    """Rows that are the sum of a run of those after them, at any depth."""
    sums, roots, reached = np.nansum(rows, axis=1), list[int](), [0.0]
    for row in range(len(rows) - 1, -1, -1):
        # `reached` is the running sum of the roots, whose nearest comes last.
        start = bisect.bisect_left(reached, reached[-1] - sums[row])
        near = [at for at in (start - 1, start) if 0 <= at <= len(roots) - 2]
        for at in sorted(near, key=lambda own: abs(reached[-1] - reached[own] - sums[row]))[:1]:
            close = abs(reached[-1] - reached[at] - sums[row]) <= _MOST_SLACK * sums[row]
            if close and _chance_of_agreeing(rows[row], rows[roots[at:]]) * len(rows) <= most_chance:
                del roots[at:], reached[at + 1 :]
                yield row
        roots.append(row)
        reached.append(reached[-1] + sums[row])
