"""Finds the series that --persons and --households name."""

import fnmatch

from popsmith.read.drafting.general.counts import Counts
from popsmith.read.words import folded


def series_named(counts: Counts, text: str) -> list[int]:
    """Returns the series that have a name, or any of several names joined by +. A name may have the wildcard *."""
    return _matching(counts, text) or [
        index
        for names in [[_matching(counts, name) for name in text.split("+")]]
        if all(names)
        for found in names
        for index in found
    ]


def _matching(counts: Counts, pattern: str) -> list[int]:
    pattern = folded(pattern)
    published = {index: series for index, series in enumerate(counts.series) if not series.parts}
    for is_whole_name in (True, False):
        found = []
        for index, series in published.items():
            names = [series.label, series.text, f"{series.origin.block.path.name}/{series.label}"]
            if not is_whole_name:
                in_header = series.origin.block.sheet.names[series.column] if series.column is not None else []
                names = [*series.labels, *series.texts, *in_header]
            if any(fnmatch.fnmatchcase(folded(name), pattern.replace("[", "[[]")) for name in names):
                found.append(index)
        if found:
            return found
    return []


def flag_value(counts: Counts, index: int) -> str:
    """Returns the shortest value of a flag that names just this series, or the series of which it is the sum."""
    series = counts.series[index]
    if series.parts:
        return (
            series.parts[0].title
            if series.labels and series.parts[0].title
            else "+".join(p.label for p in series.parts)
        )
    in_file = f"{series.origin.block.path.name}/{series.label}"
    return series.label if series_named(counts, series.label) == [index] else in_file
