"""Reduces a set of counts to its zones, and says what was left out or may be counted twice."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from popsmith.model.errors import InputError, listed, plural, suggest
from popsmith.read.countries import countries_by_name, country_named
from popsmith.read.drafting.choices import Choices, Findings, flag
from popsmith.read.drafting.country import MAX_COUNTRIES
from popsmith.read.drafting.general.counts import Counts, rounding_of
from popsmith.read.drafting.general.lexicon import tokens
from popsmith.read.drafting.general.nesting import is_odd, rows_called_total, shape_of, total_rows
from popsmith.read.drafting.general.row_sums import RowSums
from popsmith.read.drafting.general.selection import zone_choice

_MIN_ZONES_FOR_DOMINANCE, _DOMINANCE = 8, 8
"""Among this many zones, one that is as large as all the others and this many times the next is seldom a zone."""

_TOLERANCE = 0.005


class Zones(NamedTuple):
    """The counts of the zones, and of the other rows. `whole` is the file's row that covers them all, if any does."""

    counts: Counts
    left_out: Counts
    whole: int | None


def zones_of(counts: Counts, terms: list[int], others: list[int], choices: Choices, findings: Findings) -> Zones:
    """`terms` are the series that add up to each row's total, and `others` are more series that can be added."""
    if counts.zone_title is None:
        return Zones(counts, counts.of_zones(np.arange(0)), None)
    sums = _row_sums(counts, terms, others)
    wanted, title = zone_choice(choices.zone), counts.zone_title
    columns = {name.casefold(): labels for name, labels in ({title: counts.zones} | counts.details).items()}
    if (of_country := _rows_of_country(counts, choices, findings)) is not None:
        kept = of_country.copy()
        rows = np.flatnonzero(kept)
        own = counts.of_zones(rows)
        kept[rows] = total_rows(_row_sums(own, terms, others), own.zones, own.details)
    elif wanted and wanted.patterns and wanted.column.casefold() in columns:
        kept = np.isin(np.arange(len(counts.zones)), wanted.rows(columns[wanted.column.casefold()]))
        if not wanted.keep:
            kept &= total_rows(sums, counts.zones, counts.details)
    elif wanted and wanted.patterns:
        raise InputError(f"--zone: {counts.source} has no column {wanted.column!r}. {suggest(wanted.column, columns)}")
    else:
        kept = total_rows(sums, counts.zones, counts.details)
        _settle_largest(counts, sums, kept, findings)
        _doubt_named_totals(counts, sums, kept, findings)
        _doubt_mixed_levels(counts, sums, kept, findings)
    left_out = [counts.zones[row] for row in np.flatnonzero(~kept)]
    if left_out:
        findings.notes.append(
            f"{counts.source}: {plural(len(left_out), 'row')} for larger areas or totals ({listed(left_out, 3)}) "
            f"{'is not a zone' if len(left_out) == 1 else 'are not zones'}."
        )
    whole = int(np.where(kept, -1, sums.totals).argmax()) if left_out else None
    if whole is not None and (of_country is not None or sums.totals[whole] < 0.9 * sums.totals[kept].sum()):
        whole = None
    return Zones(
        _with_simple_codes(counts.of_zones(np.flatnonzero(kept))), counts.of_zones(np.flatnonzero(~kept)), whole
    )


def _row_sums(counts: Counts, terms: list[int], others: list[int]) -> RowSums:
    parts = counts.values[:, terms]
    rounding = rounding_of(counts.values[:2000, [*terms, *others][:100]]) or counts.rounding
    totals, hidden = np.nansum(parts, axis=1), np.isnan(parts).sum(axis=1)
    return RowSums(totals, hidden, counts.values[:, others], rounding, len(terms))


def _rows_of_country(counts: Counts, choices: Choices, findings: Findings) -> np.ndarray | None:
    """Returns a mask of the chosen country's rows, or None if the counts are not of several countries."""
    for labels in (counts.zones, *counts.details.values()):
        names = set(labels)
        if not 1 < len(names) < 400 or any(map(str.isdecimal, names)):
            continue
        found = {name: country for name in names if (country := countries_by_name().get(name))}
        if len(found) <= max(1, len(names) / 2):
            continue
        if choices.country is not None:
            country = country_named(choices.country)
            if country not in found.values():
                raise InputError(f"{counts.source} has no rows for {country.name}. Give another with --country.")
            return np.array([found.get(label) == country for label in labels])
        if len(found) > MAX_COUNTRIES and choices.zone is None:
            example = flag("country", found[min(found)].alpha_3)
            findings.doubts.append(f"{counts.source} covers {len(found)} countries. Choose one, as in {example}.")
        break
    return None


def _remedy(counts: Counts, rows: list[int]) -> str:
    title = counts.zone_title or "zone"
    without = flag("zone", f"{title}!={'|'.join(counts.zones[row] for row in rows[:200])}")
    with_all = flag("zone", f"{title}=*")
    return f"Leave {'it' if len(rows) == 1 else 'them'} out with {without}, or keep every row with {with_all}."


def _settle_largest(counts: Counts, sums: RowSums, kept: np.ndarray, findings: Findings) -> None:
    """Drops or doubts a row that is too large to be a zone, though the others do not add up to it."""
    rows = np.flatnonzero(kept)
    if len(rows) < 3:
        return
    second, largest = rows[np.argsort(sums.totals[rows])[-2:]]
    size, rest = sums.totals[largest], sums.totals[rows].sum() - sums.totals[largest]
    columns = [counts.zones, *counts.details.values()]
    odd, times = is_odd(largest, columns, kept), rest / max(size, 1)
    is_dominant = size >= 0.97 * rest and len(rows) >= _MIN_ZONES_FOR_DOMINANCE
    if size > 0.97 * rest and odd and (is_dominant or size < 1.03 * rest):
        kept[largest] = False
    elif is_dominant and ((size > _DOMINANCE * sums.totals[second] and largest in rows[[0, -1]]) or size < 1.03 * rest):
        findings.doubts.append(
            f"{counts.source}: {counts.zones[largest]!r} is as large as all other rows together, so it may be a total. "
            + _remedy(counts, [largest])
        )
    elif 1.5 < times < 4.5 and abs(times - round(times)) < 0.002 and size > 1000 and len(rows) > 2 * times + 2:
        findings.doubts.append(
            f"{counts.source}: the other rows add up to {round(times)} times {counts.zones[largest]!r}, so they seem "
            f"to mix levels. Choose one by its labels, as in {flag('zone', f'{counts.zone_title}=PATTERN*')}."
        )


def _doubt_named_totals(counts: Counts, sums: RowSums, kept: np.ndarray, findings: Findings) -> None:
    """Doubts zones that add up to more than the file's one row of totals, and rows whose name has "total" in it."""
    called_total, zone_sum = np.flatnonzero(rows_called_total(counts.zones, counts.details)), sums.totals[kept].sum()
    stated = sums.totals[called_total].sum()
    rounding_error = 5 * np.sqrt(kept.sum() * sums.terms) if counts.rounding else 0
    if len(called_total) == 1 and 0 < (1 + _TOLERANCE) * stated + rounding_error < zone_sum:
        name, title = counts.zones[called_total[0]], counts.zone_title
        findings.doubts.append(
            f"{counts.source}: its zones add up to {zone_sum:,.0f}, but its row {name!r} has {stated:,.0f}, so some "
            f"rows may be parts of others. Leave those out with {flag('zone', f'{title}!=NAME|NAME')}, or keep all "
            f"with {flag('zone', f'{title}!={name}')}."
        )
    for labels in (counts.zones, *counts.details.values()):
        rows = [row for row in np.flatnonzero(kept).tolist() if "otal" in labels[row].casefold()]
        rows = [row for row in rows if {"total", "subtotal", "totale"} & set(tokens(labels[row]))]
        if 0 < len(rows) < kept.sum() / 2:
            findings.doubts.append(
                f"{counts.source}: {listed((labels[row] for row in rows), 3)} may hold totals, but no other rows "
                f"add up to as many. {_remedy(counts, rows)}"
            )
            return


def _doubt_mixed_levels(counts: Counts, sums: RowSums, kept: np.ndarray, findings: Findings) -> None:
    """Doubts a few zones whose codes or names look like larger areas', unless the file's total bears them out."""
    zone_sum = sums.totals[kept].sum()
    if (np.abs(sums.totals[~kept] - zone_sum) < 4 * _TOLERANCE * zone_sum).any():
        return
    for labels in (counts.zones, *counts.details.values()):
        shapes = np.array(list(map(shape_of, labels)))
        usual, *others = [shape for shape, _ in Counter(shapes[kept].tolist()).most_common()]
        of_usual = kept & (shapes == usual)
        for shape in others if len(others) < 5 else ():
            rows = np.flatnonzero(kept & (shapes == shape))
            are_few = len(rows) < 0.6 * of_usual.sum()
            are_large = sums.totals[rows].mean() > 1.5 * sums.totals[of_usual].mean()
            are_like_totals = (shapes[~kept] == shape).sum() >= max(2, len(rows)) and usual not in shapes[~kept]
            has_same_sum = (
                len(rows) > 1 and abs(sums.totals[rows].sum() - sums.totals[of_usual].sum()) < 0.02 * zone_sum
            )
            if are_few and (are_like_totals or (are_large and has_same_sum)):
                findings.doubts.append(
                    f"{counts.source}: {listed((labels[row] for row in rows), 3)} may be of a higher level, but the "
                    f"other rows do not quite add up to as many. {_remedy(counts, rows.tolist())}"
                )
                return


def _with_simple_codes(counts: Counts) -> Counts:
    """Replaces codes that were made from several columns by one column, if that now tells the zones apart."""
    if counts.zones in counts.details.values():
        return counts
    for title, labels in counts.details.items():
        if title != "table" and all(labels) and len(set(labels)) == len(labels) > 1:
            return replace(counts, zone_title=title, zones=labels)
    return counts
