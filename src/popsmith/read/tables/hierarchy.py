"""Finds zones and labels that are the sum of others, even when they are not called 'Total'."""

import bisect
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.read.tables.entries import Entries

_ROUNDING_ERROR, _MAX_RELATIVE_ERROR = 5.0, 0.01
"""Cells are rounded or perturbed, so a sum may miss its total by the first of these times the square root of the
number of terms, but never by a greater share of the total than the second.
"""

_MIN_AGREEING_SHARE = 0.9
"""The share of a total's counts that must be in cells where it agrees with the sum of its parts."""

MAX_P_BY_NAME, _MAX_P_BY_POSITION = 0.03, 1e-6
"""The largest p-values accepted for a total that its name suggests, and for one that only its position suggests."""

ANY_AGREEMENT = 1 - 1e-9
"""As a largest p-value, this accepts every total that its parts add up to."""

_MAX_P_FURTHER_TOTALS = 1e-3
"""The largest p-value accepted for further totals by position, once a table is shown to have one."""

_MAX_CELLS, _ROWS_COMPARED = 20_000_000, 200_000
_SEPARATOR = re.compile(r"\s*(!!|:|/|>|--| - )")


class Totals(NamedTuple):
    """The labels of one field that were found to be the sum of others.

    `by_name` has those whose parts' names begin with theirs, as 011 begins with 01. `by_position` has those that are
    only listed next to their parts.

    `p_values` has every label whose name suggests several parts, with the probability that these would add up as well
    as they do by coincidence. It is 1 if they do not add up.
    """

    named: list[str]
    beside: list[str]
    probabilities: dict[str, float]


def totals_among(
    entries: Entries, field: str, skipped: Collection[str], are_codes: bool, max_p_value: float = MAX_P_BY_NAME
) -> Totals:
    """Find the totals among the labels of `field`, ignoring those in `skipped`. `are_codes` is true for zones.

    `max_p_value` is the weakest evidence on which a code is taken for the sum of those that it begins.
    """
    values = entries.fields[field]
    if len(values.labels) - len(skipped) < 2 or len(values.labels) < 3:
        return Totals([], [], {})
    # In a very long table, the first zones are enough to show that a label is a total.
    rows = slice(None if are_codes or not _all_labels_appear_early(entries, field) else _ROWS_COMPARED)
    other_fields = [column.codes[rows] for name, column in entries.fields.items() if name != field]
    codes, amounts = values.codes[rows], entries.counts[rows]
    cell = distinct_rows(np.array(other_fields).reshape(-1, len(codes)).T)[1]
    if len(values.labels) * (cells := cell.max() + 1) > _MAX_CELLS:
        return Totals([], [], {})
    counts = np.bincount(codes * cells + cell, amounts, cells * len(values.labels)).reshape(-1, cells)
    # A row of nothing but blanks is a place that no longer exists.
    sums = np.nansum(counts, axis=1)
    used = [index for index, label in enumerate(values.labels) if label not in skipped and sums[index] > 0]
    named, p_values = _named_totals({values.labels[index]: counts[index] for index in used}, are_codes, max_p_value)
    first = np.unique(codes, return_index=True)[1]
    rest = (
        [index for index in sorted(used, key=first.__getitem__) if values.labels[index] not in set(named)]
        if len(named) < len(used)
        else []
    )
    for order in (rest, rest[::-1]):
        if list(_leading_totals(counts[order], _MAX_P_BY_POSITION)):
            return Totals(
                named,
                [values.labels[order[index]] for index in _leading_totals(counts[order], _MAX_P_FURTHER_TOTALS)],
                p_values,
            )
    return Totals(named, [], p_values)


def _all_labels_appear_early(entries: Entries, field: str) -> bool:
    """Return whether every label has a positive count in the first tenth of the rows that would be compared."""
    values, first = entries.fields[field], slice(_ROWS_COMPARED // 10)
    return bool(np.bincount(values.codes[first], entries.counts[first] > 0, len(values.labels)).all())


def _agreement_p_value(total: np.ndarray, parts: np.ndarray) -> float:
    """Return the probability that `parts` add up to `total` this closely by coincidence, or 1 if they do not."""
    summed = parts.sum(axis=0)
    known = ~np.isnan(total + summed) & (total + summed > 0)
    total, summed, parts = total[known], summed[known], parts[:, known]
    gaps = np.abs(total - summed)
    agree = gaps <= np.minimum(_ROUNDING_ERROR * np.sqrt(len(parts) + 1), _MAX_RELATIVE_ERROR * total)
    if not agree.any() or (total + summed) @ agree < _MIN_AGREEING_SHARE * (total + summed).sum():
        return 1.0
    if (total % 1 == 0).all() and (parts % 1 == 0).all():
        rounding_base = max(np.gcd.reduce(np.append(total, parts).astype(np.int64)), 1)
    else:
        rounding_base = 1
    p_values = np.minimum((2 * gaps + rounding_base) / np.maximum(total, 1), 1)
    p_values = p_values[agree][np.unique(total[agree], return_index=True)[1]]
    # Parts in the same proportions in every cell are one coincidence, not many.
    shares = parts[0] / np.maximum(summed, 1e-300)
    same_proportion = np.abs(shares - np.median(shares)) * summed <= 1
    return float(p_values.min() if same_proportion.all() else p_values.prod())


def _named_totals(
    rows: dict[str, np.ndarray], are_codes: bool, max_p_value: float
) -> tuple[list[str], dict[str, float]]:
    """Return the labels that are the sum of those beginning with their stem, and the p-values for `Totals`.

    A zone code's stem is the code without its trailing zeros. A label's stem is the label without a trailing colon.
    """
    stems = {label: label.rstrip("0") if are_codes and label[-1:] == "0" else label.rstrip(":") for label in rows}
    ordered, found, has_hierarchy = sorted(rows), [], False
    p_values: dict[str, float] = {}
    totals: set[str] = set()
    for label in sorted(rows, key=lambda other: (-len(stems[other]), -len(other))):
        for stem in dict.fromkeys((label, stems[label])):
            parts = ordered[bisect.bisect_left(ordered, stem) : bisect.bisect_left(ordered, stem + "\U0010ffff")]
            parts = [other for other in parts if other != label and other not in totals and len(other) >= len(label)]
            parts = [other for other in parts if are_codes or _SEPARATOR.match(other[len(stem) :])]
            p_value = _agreement_p_value(rows[label], np.array([rows[other] for other in parts])) if parts else 1.0
            if len(parts) > 1 and not np.isnan(rows[label] + sum(rows[other] for other in parts)).all():
                p_values[label] = min(p_value, p_values.get(label, 1.0))
            if p_value <= (max_p_value if are_codes else ANY_AGREEMENT):
                totals.add(label)
                found.append(label)
                has_hierarchy |= len(parts) > 1
                break
    # A label with a single part counts as a total only if some total has several, which shows there is a hierarchy.
    return found if has_hierarchy else [], p_values


def _leading_totals(rows: np.ndarray, max_p_value: float) -> Iterator[int]:
    """Yield the rows that are the sum of a run of the rows after them, at any depth of nesting."""
    sums, roots, cumulative = np.nansum(rows, axis=1), list[int](), [0.0]
    for row in range(len(rows) - 1, -1, -1):
        # `roots` are the later rows that are not yet part of a total, nearest last. `cumulative` sums them.
        start = bisect.bisect_left(cumulative, cumulative[-1] - sums[row])
        candidates = [index for index in (start - 1, start) if 0 <= index <= len(roots) - 2]
        for index in sorted(candidates, key=lambda root: abs(cumulative[-1] - cumulative[root] - sums[row]))[:1]:
            close = abs(cumulative[-1] - cumulative[index] - sums[row]) <= _MAX_RELATIVE_ERROR * sums[row]
            if close and _agreement_p_value(rows[row], rows[roots[index:]]) * len(rows) <= max_p_value:
                del roots[index:], cumulative[index + 1 :]
                yield row
        roots.append(row)
        cumulative.append(cumulative[-1] + sums[row])
