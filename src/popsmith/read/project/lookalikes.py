"""Tables that can be read, but hardly mean what they then say: totals, slips and attributes under other names."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.model.errors import InputError, nearest
from popsmith.model.population import SIZE
from popsmith.read.files.grid import as_run
from popsmith.read.tables.drafts import Draft
from popsmith.read.tables.entries import Entries
from popsmith.read.tables.vocabulary import TYPES, Vocabulary
from popsmith.read.words import TOTAL, folded, is_household_size

_FEWEST_PROOFS = 3
_MOST_LABELS_COMPARED = 50
_FIRST_ROWS = 10_000
"""These mostly settle a doubt, and spare sorting a long table."""


def refuse_lookalikes(draft: Draft, words: Vocabulary, level_is_listed: bool, has_sample: bool) -> None:
    """Listing an attribute's labels, or the zones, vouches for them."""
    entries, faults = draft.entries, []
    if draft.level and not level_is_listed and (code := _sum_of_the_rest(entries, draft.level, ())):
        faults.append(
            f"{entries.place_of(draft.level, code)}: {draft.level} {code!r} is the sum of all the others. Leave it out "
            f'with exclude."{draft.level}" = ["{code}"]; or if it is a zone, list them all in geography.crosswalk.'
        )
    for name in draft.attributes:
        if name in words.attributes and name not in words.declared:
            vouch = f"; or if all is well, list the labels in attributes.{name}.labels."
            faults += [fault + vouch for fault in _doubts(draft, name, words, has_sample)]
    if faults:
        raise InputError(*faults)


def _doubts(draft: Draft, name: str, words: Vocabulary, has_sample: bool) -> Iterator[str]:
    entries, attribute = draft.entries, words.attributes[name]
    renamed = {label: words.renamed(name, label, draft.spec.rename.get(name)) for label in entries.fields[name].labels}
    kept = set(filter(None, renamed.values()))
    if attribute.bands is None and len(kept) <= _MOST_LABELS_COMPARED:
        totals = [label for label, new in renamed.items() if new == TOTAL]
        vouched = {label for mention in words.mentions[name] if not mention.lists_all for label in mention.places}
        if (label := _sum_of_the_rest(entries, name, totals)) and label not in vouched:
            yield (
                f"{entries.place_of(name, label)}: {name} {label!r} is the sum of all the others. Mark it as a total "
                f'with rename."{name}" = {{ "{label}" = "Total" }}'
            )
        for slip, meant in _slips(entries, name, kept - vouched):
            yield f"{entries.place_of(name, slip)}: {name} {slip!r} stands where {meant!r} is missing. Mend it"
    if draft.spec.counts == "households" and not has_sample and (known := _attribute_meant(name, words)):
        yield (
            f"{entries.source}: {name!r} looks like {known!r}, but under another name nothing ties it to a household's "
            f"members. Call it {known!r} in the file's header, or wherever 'by' or 'columns' names it"
        )


def _groups(entries: Entries, name: str) -> np.ndarray:
    """Numbers the entries by all their other labels."""
    others = [values.codes for other, values in entries.fields.items() if other != name]
    return distinct_rows(np.array(others).reshape(-1, len(entries.counts)).T)[1]


def _sum_of_the_rest(entries: Entries, name: str, totals: Collection[str]) -> str | None:
    values = entries.fields[name]
    if len(values.labels) < 3:
        return None
    known, is_total = ~np.isnan(entries.counts), np.array([label in totals for label in values.labels])
    sums = np.zeros(len(is_total))
    np.add.at(sums, values.codes[as_run(known)], entries.counts[as_run(known)])
    sums[is_total] = 0
    largest = int(sums.argmax())
    if np.count_nonzero(sums) < 3 or abs(2 * sums[largest] - sums.sum()) > 0.02 * sums.sum():
        return None
    blank = np.bincount(values.codes, known, len(sums)) == 0
    counts = np.where((is_total | blank)[values.codes], 0, entries.counts)
    groups, is_largest = _groups(entries, name), values.codes == largest
    own, rest = (np.bincount(groups, np.where(part, counts, 0)) for part in (is_largest, ~is_largest))
    known = ~np.isnan(own + rest)
    slack = np.minimum(5 * np.sqrt(len(sums)), 0.01 * own[known])
    agree = np.abs(own - rest)[known] <= slack
    proofs = np.unique(own[known][agree & (own[known] > 0)])
    # One cell is proof enough where several large figures add up to the last digit, and are not round ones.
    exact = np.count_nonzero(sums) > 3 and 2 * sums[largest] == sums.sum() > 1000 and sums[largest] % 10
    # Cells weigh by their counts: empty ones prove nothing, and a census perturbs the small ones most.
    mostly = (own + rest)[known] @ agree > 0.9 * (own + rest)[known].sum()
    return values.labels[largest] if (len(proofs) >= _FEWEST_PROOFS or exact) and mostly else None


def _slips(entries: Entries, name: str, doubted: Collection[str]) -> Iterator[tuple[str, str]]:
    """A rare label that is spelt almost like a common one, and occurs only where that one does not."""
    codes, labels = entries.fields[name]
    if not (in_doubt := np.array([label in doubted for label in labels])).any():
        return
    rows = np.zeros(len(labels), np.int64)
    np.add.at(rows, codes, 1)
    for rare in np.flatnonzero(in_doubt & (4 * rows <= rows.max())):
        common = [label for label, own in zip(labels, rows, strict=True) if own >= 4 * rows[rare]]
        meant = nearest(labels[rare], common, 0.85)
        one_letter = meant and abs(len(meant) - len(labels[rare])) <= 1
        if meant and one_letter and re.sub(r"\d", "", folded(meant)) != re.sub(r"\d", "", folded(labels[rare])):
            both = np.flatnonzero((codes == rare) | (codes == labels.index(meant)))
            if not any(_side_by_side(entries, name, rare, own) for own in (both[:_FIRST_ROWS], both)):
                yield labels[rare], meant


def _side_by_side(entries: Entries, name: str, code: np.integer, rows: np.ndarray) -> bool:
    """Whether, among these rows, one with this label and one without agree in all else."""
    groups, own = _groups(entries.take(rows), name), entries.fields[name].codes[rows] == code
    return bool(np.isin(groups[own], groups[~own]).any())


def _attribute_meant(name: str, words: Vocabulary) -> str | None:
    """One that the rules or the engine know, and that no table has."""
    attribute = words.attributes[name]
    if any(mention.source == TYPES for mention in words.mentions[name]):
        return None
    if is_household_size(name):
        return SIZE
    own = set(map(folded, attribute.labels))
    for other, mentions in words.mentions.items():
        only_in_rules = [mention.source for mention in mentions] == [TYPES] and mentions[0].unit == "households"
        if only_in_rules and len(own & set(map(folded, mentions[0].places))) > max(1, len(own) / 2):
            return other
    return None
