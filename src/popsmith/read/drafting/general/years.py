"""Chooses one year where the rows, the columns, the sheets or the files cover several."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

from popsmith.model.errors import InputError, listed
from popsmith.model.geography import natural
from popsmith.read.drafting.choices import Choices, Findings
from popsmith.read.drafting.general.counts import Counts
from popsmith.read.drafting.general.names import without_year, year_in

_SHORT_YEAR = re.compile(r"(?<![^\W_])([^\W\d_]{1,12})(\d\d)(?![^\W_])")
_MAX_SHORT_YEARS, _MAX_CHANGE = 6, 1.6
"""Two digits after a letter are a year, as in C21, only if they take few values, whose counts are alike."""


def chosen_year(labels: Collection[str], source: str, choices: Choices, findings: Findings) -> str:
    """Returns the label of the latest year, or of the one asked for."""
    ordered = sorted(labels, key=lambda label: (year_in(label) or "", natural(label)))
    findings.has_chosen_year = True
    if choices.year is not None:
        wanted = [label for label in ordered if label == choices.year]
        wanted = wanted or [label for label in ordered if year_in(label) == choices.year]
        if not wanted:
            raise InputError(f"{source} has no year {choices.year}. Give --year one of {listed(ordered[::-1], 12)}.")
        return wanted[-1]
    if len(ordered) > 1:
        findings.notes.append(
            f"{source} covers {ordered[0]} to {ordered[-1]}, and {ordered[-1]} was taken. For another, give --year."
        )
    return ordered[-1]


def of_one_year(counts: Counts, choices: Choices, findings: Findings) -> Counts:
    """Keeps one year of the series whose names differ only in their year, and removes it from the names."""
    texts = _with_full_years(counts)
    years = list(map(year_in, texts))
    variants: dict[str, set[str]] = defaultdict(set)
    for text, year, total in zip(texts, years, counts.sums, strict=True):
        if year and total > 0:
            variants[" ".join(without_year(text).split())].add(year)
    covered = {year for found in variants.values() if len(found) > 1 for year in found}
    # A number such as 2024 may be the band from 20 to 24, so only a year that others share or rival is removed.
    shared = {year for year in years if year and years.count(year) > 1 and year not in covered}
    alone = {year for year, text in zip(years, texts, strict=True) if year and not re.search(r"\d", without_year(text))}
    has_glued_bands = any(re.search(r"(?<!\d)(1519|2529|3034)(?!\d)", text) for text in texts)
    removed = covered | (set() if has_glued_bands else shared | alone)
    series = [
        replace(found, texts=(without_year(text),)) if year in removed else found
        for found, text, year in zip(counts.series, texts, years, strict=True)
    ]
    counts = replace(counts, series=series)
    if not covered:
        return counts
    chosen = chosen_year(covered, counts.source, choices, findings)
    kept = [index for index, year in enumerate(years) if year == chosen or year not in covered]
    return counts.of_series(kept, "another year")


def _with_full_years(counts: Counts) -> list[str]:
    """Returns the series' names, with any year of two digits written in full."""
    texts = [series.text for series in counts.series]
    numbers: dict[str, set[str]] = defaultdict(set)
    sums: dict[tuple[str, str], list[float]] = defaultdict(list)
    for text, total in zip(texts, counts.sums, strict=True):
        for match in re.finditer(r"(?<![^\W_])([^\W\d_]{1,12})(\d+)", text):
            numbers[match[1]].add(match[2])
        for match in _SHORT_YEAR.finditer(text):
            sums[match[1], text[: match.start(2)] + text[match.end(2) :]].append(total)
    votes: dict[str, list[bool]] = defaultdict(list)
    for (prefix, _), totals in sums.items():
        votes[prefix].append(len(totals) > 1 and max(totals) <= _MAX_CHANGE * min(totals))
    prefixes = {
        prefix
        for prefix, alike in votes.items()
        if len(numbers[prefix]) <= _MAX_SHORT_YEARS and all(len(number) == 2 for number in numbers[prefix])
        if sum(alike) > len(alike) / 2 and not _are_consecutive_codes(numbers[prefix])
    }

    def in_full(match: re.Match[str]) -> str:
        century = "19" if int(match[2]) > 50 else "20"
        return f"{match[1] * (len(match[1]) > 1)} {century}{match[2]}" if match[1] in prefixes else match[0]

    return [_SHORT_YEAR.sub(in_full, text) for text in texts] if prefixes else texts


def _are_consecutive_codes(numbers: set[str]) -> bool:
    ordered = sorted(map(int, numbers))
    return ordered[0] <= 1 and ordered[-1] - ordered[0] < len(ordered)
