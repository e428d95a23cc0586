"""Adds the totals that a file leaves out: over the categories of a topic, and over urban and rural areas."""

import itertools
from collections import defaultdict
from dataclasses import replace

import numpy as np

from popsmith.model.errors import listed
from popsmith.read.drafting.choices import Choices, Findings, flag
from popsmith.read.drafting.general.counts import Counts, Series
from popsmith.read.drafting.general.keys import Key
from popsmith.read.drafting.general.lexicon import meanings, meanings_in
from popsmith.read.drafting.general.names import topic_of
from popsmith.read.drafting.general.roles import AREA, SEX, TOPIC
from popsmith.read.drafting.general.sums import adds_up, find_sums

_MAX_LABELS_IN_ANY_ORDER, _MAX_ROWS = 12, 20_000
_NEARLY_EQUAL = 0.1
"""Categories whose counts differ by less than this share everywhere are probably variants of one count."""


def with_topic_totals(counts: Counts, choices: Choices, findings: Findings) -> Counts:
    """Gives each topic among one block's dimensions a label "total": that which the others add up to, or a new one."""
    for position, (key, kind) in enumerate(counts.series[0].origin.dimensions):
        texts = {series.texts[position] for series in counts.series}
        has_sexes = kind == SEX and len({name.sex for name in counts.names} - {None}) == 2
        if kind in (TOPIC, AREA, SEX) and not has_sexes and not texts & {"", "total"}:
            counts = _with_total(counts, position, key, choices, findings)
    return counts


def _with_total(counts: Counts, position: int, key: Key, choices: Choices, findings: Findings) -> Counts:
    labels = list(dict.fromkeys(series.texts[position] for series in counts.series))
    groups: dict[tuple[str, ...], dict[str, int]] = defaultdict(dict)
    for index, series in enumerate(counts.series):
        groups[_with_text(series, position, "total").texts][series.texts[position]] = index
    # If other columns' totals stand under only one of its labels, the column tells classifications apart.
    if all(
        len(group) == 1
        for texts, group in groups.items()
        if texts.count("total") == max(t.count("total") for t in groups)
    ):
        return counts
    countable = [g for texts, g in groups.items() if "rate" not in meanings_in(texts[-1])] or list(groups.values())
    padded = np.pad(counts.values[: _MAX_ROWS // len(countable) + 1], ((0, 0), (0, 1)))
    by_label = np.vstack([padded[:, [group.get(label, -1) for label in labels]] for group in countable])
    parts = _subtotals(by_label, counts.rounding)
    inside = {part for found in parts.values() for part in found}
    roots = [index for index in range(len(labels)) if index not in inside and np.nansum(by_label[:, index]) > 0]
    if len(roots) == 1 and roots[0] in parts:
        total = labels[roots[0]]
        renamed = [_with_text(s, position, "total") if s.texts[position] == total else s for s in counts.series]
        return replace(counts, series=renamed)
    summed = [labels[index] for index in roots] or labels
    chosen = by_label[:, roots]
    are_alike = (
        len(roots) > 1
        and len(np.unique(chosen)) > 5
        and np.nansum(np.ptp(chosen, axis=1)) < _NEARLY_EQUAL * np.nansum(chosen[:, 0])
    )
    if choices.persons is None and (
        (are_alike and len(roots) > 2) or ("measure" in meanings_in(key.title) and len(key.title.split("_")) < 3)
    ):
        findings.doubts.append(
            f"{counts.source}: {listed(summed, 3)} were added up, but may be separate measures. Name the one that "
            f"counts everyone, as in {flag('persons', summed[0])}, or keep their sum with {flag('persons', '*')}."
        )
    elif choices.persons is None:
        findings.notes.append(f"{counts.source}: {key.title!r} has no total, so {listed(summed, 3)} were added up.")
    sums = [
        (counts.series[next(iter(g.values()))], [g[label] for label in summed if label in g]) for g in groups.values()
    ]
    return counts.with_sums([(_as_total(series, position), terms) for series, terms in sums if terms])


def _with_text(series: Series, position: int, text: str) -> Series:
    return replace(series, texts=(*series.texts[:position], text, *series.texts[position + 1 :]))


def _as_total(series: Series, position: int) -> Series:
    labels = (*series.labels[:position], "", *series.labels[position + 1 :])
    return replace(_with_text(series, position, "total"), labels=labels)


def _subtotals(by_label: np.ndarray, rounding: int) -> dict[int, list[int]]:
    """Returns the parts of each label that is the sum of others. Few labels may be in any order."""
    sizes, everyone = np.nansum(by_label, axis=0), list(range(by_label.shape[1]))
    parts = dict[int, list[int]](find_sums(by_label, everyone, rounding))
    if np.count_nonzero(by_label[:, sizes.argmax()] > 20) < 2 and sizes.max() < 1000:
        return parts
    for total in (index for index in everyone if index not in parts):
        smaller = [index for index in everyone if 0 < sizes[index] < sizes[total]]
        lengths = range(len(smaller), 1, -1) if len(everyone) <= _MAX_LABELS_IN_ANY_ORDER else [len(smaller)]
        for subset in (list(found) for length in lengths for found in itertools.combinations(smaller, length)):
            is_near = len(subset) > 1 and abs(sizes[subset].sum() - sizes[total]) < 0.02 * sizes[total]
            if is_near and adds_up(by_label[:, total], by_label[:, subset], rounding):
                parts[total] = subset
                break
    return parts


def with_area_totals(counts: Counts) -> Counts:
    """Adds the sum of each urban series and its rural twin, if no series is for both."""
    groups: dict[tuple[object, ...], dict[frozenset[str], int]] = defaultdict(dict)
    for index, name in enumerate(counts.names):
        areas = frozenset(area for word in name.words for area in meanings(word) & {"urban", "rural"})
        groups[name.sex, topic_of(_without_areas(name.words))].setdefault(areas, index)
    sums = []
    for found in groups.values():
        if found.keys() == {frozenset(["urban"]), frozenset(["rural"])}:
            first, name = min(found.values()), counts.names[min(found.values())]
            text = " ".join([name.sex or "total", *_without_areas(name.words)])
            sums.append((replace(counts.series[first], texts=(text,)), list(found.values())))
    return counts.with_sums(sums)


def _without_areas(words: tuple[str, ...]) -> list[str]:
    return [word for word in words if meanings(word).isdisjoint(("urban", "rural"))]
