"""Finds the rows that are totals of other rows, so that only the smallest complete level is left."""

import bisect
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from popsmith.read.drafting.general.keys import means_total
from popsmith.read.drafting.general.lexicon import plain
from popsmith.read.drafting.general.row_sums import RowSums

_SIGNIFICANT = math.log(1e-3)
"""Rows are taken to nest if chance would give so good an agreement less often than this, among all those tried."""

_SIGNIFICANT_WITH_HINT = math.log(0.05)
_MAX_LEVELS, _MAX_DISTANT_TOTALS, _MAX_GROUPINGS = 8, 400, 5000


def total_rows(sums: RowSums, zones: list[str], details: dict[str, list[str]]) -> np.ndarray:
    """Returns a mask of the rows to keep."""
    kept = np.ones(len(zones), bool)
    if len(zones) < 2:
        return kept
    kept &= ~(called_total := rows_called_total(zones, details))
    if called_total.all():
        return ~kept
    columns = [zones, *(labels for labels in details.values() if labels != zones)]
    for codes in columns:
        if len(set(codes)) > 0.9 * len(codes):
            for spelling in {tuple(codes), tuple(_last_digits(code) for code in codes)}:
                _drop_by_prefix(sums, spelling, kept)
    for _ in range(_MAX_LEVELS):
        before = kept.sum()
        for step in (1, -1):
            _drop_adjacent(sums, np.flatnonzero(kept)[::step], kept, columns)
        _drop_by_group(sums, columns, kept)
        _drop_grand_total(sums, columns, kept)
        if kept.sum() == before:
            _drop_distant(sums, kept)
        if kept.sum() == before:
            _drop_levels(sums, columns, kept)
        if kept.sum() == before:
            break
    return kept


def rows_called_total(zones: list[str], details: dict[str, list[str]]) -> np.ndarray:
    """Returns a mask of the rows that say nothing but "total" in a column where few do."""
    found = np.zeros(len(zones), bool)
    for labels in (zones, *details.values()):
        totals = {label for label in set(labels) if len(label) < 40 and means_total(re.sub(r" \(\d+\)$", "", label))}
        if totals and (is_total := np.array([label in totals for label in labels])).mean() <= 0.5:
            found |= is_total
    return found


def shape_of(label: str) -> str:
    """Returns the pattern of a code, or for a name whether it is in capitals."""
    if re.fullmatch(r"\S*\d\S*", label):
        return re.sub(r"\d", "9", label) if len(label) < 25 else "code"
    return "" if not label else "NAME" if label.isupper() else "name"


def _last_digits(code: str) -> str:
    return (re.findall(r"\d+", code) or [""])[-1] if " " not in code else ""


def _drop_by_prefix(sums: RowSums, codes: Sequence[str], kept: np.ndarray) -> None:
    """Drops the rows whose code, less any trailing zeros, begins the codes of rows that add up to them."""
    rows = [row for row in np.flatnonzero(kept).tolist() if codes[row]]
    order = np.array(sorted(rows, key=codes.__getitem__), np.int64)
    ordered = [codes[row] for row in order]
    prefixes = [
        (code[:length], row)
        for row, code in zip(order, ordered, strict=True)
        for length in range(len(code.rstrip("0 .-")), len(code) + 1)
    ]
    remaining, agreeing, failing = kept.copy(), dict[int, float](), dict[int, np.ndarray]()
    for prefix, row in sorted(prefixes, key=lambda pair: -len(pair[0])):
        first = bisect.bisect_left(ordered, prefix)
        if first + 1 >= len(ordered) or not ordered[first + 1].startswith(prefix) or not remaining[row]:
            continue
        parts = order[first : bisect.bisect_left(ordered, prefix + "\U0010ffff")]
        parts = parts[remaining[parts] & (parts != row)]
        if len(parts) and (chance := sums.chance(row, parts, loose=True)) is not None:
            agreeing[row], remaining[row] = min(chance, -1e-9 * (prefix == codes[row])), False
            failing.pop(row, None)
        elif len(parts) and prefix == codes[row]:
            failing[row] = parts
    padded = {row for prefix, row in prefixes if prefix != codes[row]} - agreeing.keys()
    is_scheme = len(agreeing) > len(failing) and sum(agreeing.values()) + math.log(1 + len(padded)) < _SIGNIFICANT
    tried = math.log(len(agreeing) + len(failing) + len(padded) + 1)
    for row, chance in agreeing.items():
        # An empty zone whose code ends in 0 "adds up" to its empty neighbours.
        kept[row] = not (chance + tried < _SIGNIFICANT or (is_scheme and chance < 0))
    for row, parts in failing.items() if is_scheme else ():
        parts = parts[kept[parts]]
        # If only a few of an area's parts are listed, the area is the smallest complete level there.
        is_incomplete = sums.totals[parts].sum() < 0.9 * sums.totals[row] and len(parts) < kept.sum() / 2
        kept[parts if is_incomplete else row] = False


def _drop_adjacent(sums: RowSums, rows: np.ndarray, kept: np.ndarray, columns: list[list[str]]) -> None:
    """Drops the rows that are the sum of those right after them. Several such rows in succession are more evidence."""
    ends, chances = sums.following_runs(rows)
    has_totals, position = not kept.all(), 0
    while position < len(rows):
        chain, start = [], position
        while position < len(rows) and ends[position] > position:
            chain.append(position)
            position = ends[position] + 1
        has_parts = any(ends[first] > first + 1 for first in chain)
        is_evidence = chances[chain].sum() + math.log(len(rows)) < _SIGNIFICANT - 2 * (len(chain) == 1)
        if chain and is_evidence and (has_parts or has_totals or _share_a_name(rows[start], rows[start + 1], columns)):
            # A chance match may begin a true chain, so each total must be believable by itself or follow another.
            kept[rows[[first for first in chain if chances[first] < 0]]] = False
        else:
            position = start + 1


def _share_a_name(one: int, other: int, columns: list[list[str]]) -> bool:
    return any(plain(labels[other]).startswith(plain(labels[one])) for labels in columns[:1])


def _groups(labels: Sequence[str], kept: np.ndarray) -> dict[str, np.ndarray]:
    rows = defaultdict(list)
    for row in np.flatnonzero(kept).tolist():
        rows[labels[row]].append(row)
    return {label: np.array(found) for label, found in rows.items()}


def _drop_by_group(sums: RowSums, columns: list[list[str]], kept: np.ndarray) -> None:
    """Drops the rows that are the sum of the others with one label, as of all those that name the same province."""
    for labels in columns[1:]:
        groups = _groups(labels, kept)
        if not 1 < len(groups) <= min(_MAX_GROUPINGS, 0.7 * kept.sum()):
            continue
        row_named = {plain(other[row]): row for other in columns if other is not labels for row in np.flatnonzero(kept)}
        found = {}
        for label, rows in groups.items():
            for total in {rows[sums.totals[rows].argmax()], row_named.get(plain(label), rows[0])}:
                parts = rows[rows != total]
                if len(parts) and (chance := sums.chance(int(total), parts, loose=True)) is not None:
                    found[total] = chance
                    break
        is_scheme = len(found) > len(groups) / 2 and sum(found.values()) < _SIGNIFICANT
        for total, chance in found.items():
            kept[total] = not (is_scheme or chance + math.log(len(groups)) < _SIGNIFICANT - 2)


def is_odd(row: int, columns: list[list[str]], kept: np.ndarray) -> bool:
    """Returns whether a row's code or name has a shape that no other has, among rows that are mostly alike."""
    for labels in columns:
        shapes = [shape_of(labels[other]) for other in np.flatnonzero(kept)[:2000] if other != row]
        if shape_of(labels[row]) not in shapes and len(set(shapes)) <= max(1, len(shapes) / 4):
            return True
    return False


def _drop_grand_total(sums: RowSums, columns: list[list[str]], kept: np.ndarray) -> None:
    rows = np.flatnonzero(kept)
    if len(rows) < 3:
        return
    total = rows[sums.totals[rows].argmax()]
    chance = sums.chance(total, rows[rows != total], loose=True)
    if chance is not None:
        has_hint = is_odd(total, columns, kept) or not kept.all() or len(rows) > 5
        kept[total] = chance >= (_SIGNIFICANT_WITH_HINT if has_hint else _SIGNIFICANT)


def _drop_distant(sums: RowSums, kept: np.ndarray) -> None:
    """Drops the large rows that are the sum of a run of rows elsewhere, as when all provinces are listed first."""
    rows = np.flatnonzero(kept)
    largest = rows[np.argsort(-sums.totals[rows])[:_MAX_DISTANT_TOTALS]]
    threshold = _SIGNIFICANT - 2 - math.log(len(rows) * len(largest))
    kept[
        [total for total, chance in zip(largest, sums.distant_runs(largest, rows), strict=True) if chance < threshold]
    ] = False


def _drop_levels(sums: RowSums, columns: list[list[str]], kept: np.ndarray) -> None:
    """Drops a group of few rows that has the same sum as another, such as those with short codes, or the first ones."""
    rows = np.flatnonzero(kept)
    for upper, lower, tried in _possible_levels(sums, columns, rows, kept):
        chance = sums.chance(upper, lower, loose=True) if 0 < len(upper) <= 0.6 * len(lower) else None
        if chance is not None and chance + math.log(tried) < _SIGNIFICANT:
            kept[upper] = False
            return


def _possible_levels(
    sums: RowSums, columns: list[list[str]], rows: np.ndarray, kept: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
    """Yields a group of rows, the rows that may be its parts, and how many such pairs were tried."""
    for labels in [*columns, *([*map(shape_of, labels)] for labels in columns)]:
        groups = sorted(_groups(labels, kept).values(), key=len)
        for upper in groups[:-1] if len(groups) <= _MAX_LEVELS else ():
            yield upper, groups[-1], len(groups)
            yield upper, np.setdiff1d(rows, upper), len(groups)
    for ordered in (rows, rows[::-1]):
        running = np.cumsum(sums.totals[ordered])
        cut = int(np.abs(running - running[-1] / 2).argmin()) + 1
        yield ordered[:cut], ordered[cut:], 2
