"""Refuses tables that can be read but are probably mistaken: unmarked totals, typos and misnamed attributes."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.model.errors import InputError, nearest
from popsmith.model.population import SIZE
from popsmith.read.files.grid import slice_if_contiguous
from popsmith.read.tables.drafts import Draft
from popsmith.read.tables.entries import Entries
from popsmith.read.tables.vocabulary import TYPES, Vocabulary
from popsmith.read.words import TOTAL, folded, is_household_size

_MIN_MATCHING_CELLS = 3
_MAX_LABELS_COMPARED = 50
_FIRST_ROWS = 10_000
"""A suspected typo is first tested on this many rows, which usually clears it without sorting a long table."""


def refuse_likely_mistakes(draft: Draft, vocabulary: Vocabulary, level_is_listed: bool, has_sample: bool) -> None:
    """Raises an error for a table's likely mistakes. Labels and zones that the project lists are not checked."""
    entries, faults = draft.entries, []
    if draft.level and not level_is_listed and (code := _sum_of_the_rest(entries, draft.level, ())):
        faults.append(
            f"{entries.place_of(draft.level, code)}: {draft.level} {code!r} is the sum of all the others. Leave it out "
            f'with exclude."{draft.level}" = ["{code}"]; or if it is a zone, list them all in geography.crosswalk.'
        )
    for name in draft.attributes:
        if name in vocabulary.attributes and name not in vocabulary.declared:
            advice = f"; or if all is well, list the labels in attributes.{name}.labels."
            faults += [fault + advice for fault in _likely_mistakes(draft, name, vocabulary, has_sample)]
    if faults:
        raise InputError(*faults)


def _likely_mistakes(draft: Draft, name: str, vocabulary: Vocabulary, has_sample: bool) -> Iterator[str]:
    """Yields a message for each likely mistake in one attribute of a table."""
    entries, attribute = draft.entries, vocabulary.attributes[name]
    renamed = {
        label: vocabulary.renamed(name, label, draft.spec.rename.get(name)) for label in entries.fields[name].labels
    }
    kept = set(filter(None, renamed.values()))
    if attribute.bands is None and len(kept) <= _MAX_LABELS_COMPARED:
        totals = [label for label, new in renamed.items() if new == TOTAL]
        trusted = {label for mention in vocabulary.mentions[name] if not mention.lists_all for label in mention.places}
        if (label := _sum_of_the_rest(entries, name, totals)) and label not in trusted:
            yield (
                f"{entries.place_of(name, label)}: {name} {label!r} is the sum of all the others. Mark it as a total "
                f'with rename."{name}" = {{ "{label}" = "Total" }}'
            )
        for typo, intended in _typos(entries, name, kept - trusted):
            yield f"{entries.place_of(name, typo)}: {name} {typo!r} stands where {intended!r} is missing. Fix it"
    if draft.spec.counts == "households" and not has_sample and (known := _intended_attribute(name, vocabulary)):
        yield (
            f"{entries.source}: {name!r} looks like {known!r}, but under another name nothing ties it to a household's "
            f"members. Call it {known!r} in the file's header, or wherever 'by' or 'columns' names it"
        )


def _groups(entries: Entries, name: str) -> np.ndarray:
    """Returns a group number for each entry. Entries share one if they agree in every field except `name`."""
    others = [values.codes for other, values in entries.fields.items() if other != name]
    return distinct_rows(np.array(others).reshape(-1, len(entries.counts)).T)[1]


def _sum_of_the_rest(entries: Entries, name: str, totals: Collection[str]) -> str | None:
    """Returns the label whose counts are the sum of those of all other labels, or None. `totals` are ignored."""
    values = entries.fields[name]
    if len(values.labels) < 3:
        return None
    known, is_total = ~np.isnan(entries.counts), np.array([label in totals for label in values.labels])
    sums = np.zeros(len(is_total))
    np.add.at(sums, values.codes[slice_if_contiguous(known)], entries.counts[slice_if_contiguous(known)])
    sums[is_total] = 0
    largest = int(sums.argmax())
    if np.count_nonzero(sums) < 3 or abs(2 * sums[largest] - sums.sum()) > 0.02 * sums.sum():
        return None
    blank = np.bincount(values.codes, known, len(sums)) == 0
    counts = np.where((is_total | blank)[values.codes], 0, entries.counts)
    groups, is_largest = _groups(entries, name), values.codes == largest
    largest_counts, other_counts = (
        np.bincount(groups, np.where(part, counts, 0)) for part in (is_largest, ~is_largest)
    )
    known = ~np.isnan(largest_counts + other_counts)
    tolerance = np.minimum(5 * np.sqrt(len(sums)), 0.01 * largest_counts[known])
    agree = np.abs(largest_counts - other_counts)[known] <= tolerance
    matching_counts = np.unique(largest_counts[known][agree & (largest_counts[known] > 0)])
    # One cell is proof enough where several large figures add up to the last digit, and are not round ones.
    exact = np.count_nonzero(sums) > 3 and 2 * sums[largest] == sums.sum() > 1000 and sums[largest] % 10
    # Cells are weighted by their counts: empty ones prove nothing, and a census perturbs the small ones most.
    most_counts_agree = (largest_counts + other_counts)[known] @ agree > 0.9 * (largest_counts + other_counts)[
        known
    ].sum()
    return (
        values.labels[largest] if (len(matching_counts) >= _MIN_MATCHING_CELLS or exact) and most_counts_agree else None
    )


def _typos(entries: Entries, name: str, suspects: Collection[str]) -> Iterator[tuple[str, str]]:
    """Yields (typo, intended label) for each rare label that is spelt almost like a common one.

    The rare label must occur only where the common one does not.
    """
    codes, labels = entries.fields[name]
    if not (is_suspect := np.array([label in suspects for label in labels])).any():
        return
    row_counts = np.zeros(len(labels), np.int64)
    np.add.at(row_counts, codes, 1)
    for rare in np.flatnonzero(is_suspect & (4 * row_counts <= row_counts.max())):
        common = [
            label for label, row_count in zip(labels, row_counts, strict=True) if row_count >= 4 * row_counts[rare]
        ]
        intended = nearest(labels[rare], common, 0.85)
        similar_length = intended and abs(len(intended) - len(labels[rare])) <= 1
        if (
            intended
            and similar_length
            and re.sub(r"\d", "", folded(intended)) != re.sub(r"\d", "", folded(labels[rare]))
        ):
            both = np.flatnonzero((codes == rare) | (codes == labels.index(intended)))
            if not any(_occur_together(entries, name, rare, subset) for subset in (both[:_FIRST_ROWS], both)):
                yield labels[rare], intended


def _occur_together(entries: Entries, name: str, code: np.integer, rows: np.ndarray) -> bool:
    """Returns whether two of these rows, one with the label `code` and one without, agree in every other field."""
    groups, has_label = _groups(entries.take(rows), name), entries.fields[name].codes[rows] == code
    return bool(np.isin(groups[has_label], groups[~has_label]).any())


def _intended_attribute(name: str, vocabulary: Vocabulary) -> str | None:
    """Returns the attribute that `name` probably stands for: one known to the rules or engine, but in no table."""
    attribute = vocabulary.attributes[name]
    if any(mention.source == TYPES for mention in vocabulary.mentions[name]):
        return None
    if is_household_size(name):
        return SIZE
    labels = set(map(folded, attribute.labels))
    for other, mentions in vocabulary.mentions.items():
        only_in_rules = [mention.source for mention in mentions] == [TYPES] and mentions[0].unit == "households"
        if only_in_rules and len(labels & set(map(folded, mentions[0].places))) > max(1, len(labels) / 2):
            return other
    return None
