"""Tells a block's columns of labels from its columns of counts, and gives every row labels that identify it."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.model.columns import Coded
from popsmith.read.drafting.general.blocks import Block, mostly_numbers
from popsmith.read.drafting.general.figures import BLANK, DASH, MARK, NUMBER, kind_of
from popsmith.read.drafting.general.lexicon import meanings, meanings_in, tokens
from popsmith.read.drafting.general.names import names_of, topic_of, year_in
from popsmith.read.files.grid import in_use, relabelled
from popsmith.read.tables.numbers import is_suppressed

_COUNT_MEANINGS = frozenset(["persons", "households", "male", "female", "total", "count", "rate"])
_MAX_CATEGORIES = 200
_LONG_CODE, _SHORT_CODE = 10, 4
"""Numbers that all have this many digits are codes: long ones always, and short ones if they are sorted."""


@dataclass(frozen=True, eq=False)
class Key:
    """A column of labels. `column` is its place in the block, or None if its labels were worked out."""

    title: str
    values: Coded
    column: int | None

    def take(self, rows: np.ndarray) -> "Key":
        return replace(self, values=in_use(Coded(self.values.codes[rows], self.values.labels)))

    def label(self, row: int) -> str:
        return self.values.labels[code] if (code := self.values.codes[row]) >= 0 else ""


@dataclass(frozen=True)
class Columns:
    """The `keys` have a label for each of the block's `rows` of data. `values` are the columns of numbers.

    `skipped` has the labels of the rows without numbers, which may be headings or zones of unknown size.
    """

    rows: np.ndarray
    keys: list[Key]
    values: list[int]
    skipped: list[str]


def groups_of(keys: Sequence[Key], rows: int) -> np.ndarray:
    """Numbers the distinct combinations of labels in the order in which they first appear."""
    if not keys:
        return np.zeros(rows, np.int64)
    first, groups = distinct_rows(np.array([key.values.codes for key in keys]).T)
    return np.argsort(np.argsort(first))[groups]


def count_groups(*keys: Key) -> int:
    return len(distinct_rows(np.array([key.values.codes for key in keys]).T)[0]) if keys else 1


def means_total(label: str) -> bool:
    """Returns whether a label says only "total", "both sexes", "all ages" or the like."""
    words = tokens(label)
    return bool(words) and "total" in meanings_in(label) and not topic_of(words) and not names_of([label])[0].sex


def columns_of(block: Block, codebook: Mapping[str, str], named_keys: Sequence[str]) -> Columns:
    """Sorts the block's columns. `named_keys` are the titles of any that the user has said hold labels."""
    sheet, filled = block.sheet, [c for c in block.sheet.filled() if (block.kinds[:, c] != BLANK).any()]
    has_numbers = (block.kinds == NUMBER).any(axis=1)
    numeric = mostly_numbers(block.kinds[has_numbers])
    for column in (c for c in filled if not numeric[c] and numeric[1:c].any()):
        labels = in_use(sheet.body.columns[column]).labels
        numeric[column] = all(kind_of(label) == DASH or (is_suppressed(label) and label != "F") for label in labels)
    named = {column for title in named_keys for column in filled if title in sheet.names[column]}
    values = [c for c in filled if numeric[c] and c not in named and not _holds_labels(block, c, has_numbers, codebook)]
    values = _without_codes_among_labels(block, values, filled, codebook) or filled[-1:]
    keys = [Key(_title(block, c), sheet.body.columns[c], c) for c in filled if c not in values]
    is_data = np.asarray(np.isin(block.kinds[:, values], (NUMBER, DASH, MARK)).any(axis=1))
    is_data |= _are_unknown_counts(block, keys, is_data)
    # Labels to the right of the counts are usually flags or notes, and must not make a repeated row look new.
    leading = [key for key in keys if key.column is not None and key.column < values[0]]
    rows = np.flatnonzero(is_data)

    def identify_rows(candidates: list[Key]) -> bool:
        return count_groups(*(key.take(rows) for key in candidates if not is_serial(key.take(rows)))) == len(rows)

    keys = leading if identify_rows(leading) else [key for key in keys if key in leading or _is_dense(key, rows)]
    if not identify_rows(keys):
        keys = [*(_filled_down(key, rows) for key in keys[:-1]), *keys[-1:]]
    if not identify_rows(keys) and len(values) > 1:
        keys, values = _with_numeric_keys(block, keys, values, rows)
    if not identify_rows(keys):
        keys = next((split for key in keys if identify_rows(split := _with_headings(keys, key, is_data))), keys)
    is_skipped = ~is_data & (np.arange(len(is_data)) < rows.max(initial=0))
    is_skipped &= all(key.column is not None for key in keys)
    skipped = [next(filter(None, sheet.body.row(row))) for row in np.flatnonzero(is_skipped)]
    return Columns(rows, [key.take(rows) for key in keys], values, skipped)


def _title(block: Block, column: int) -> str:
    """Returns a column's name. Above a name such as "zone", the header's cells may name its rows instead."""
    last = block.header[-1][column]
    return (
        last if "zone" in meanings_in(last) and block.name_counts[last.casefold()] == 1 else block.sheet.title(column)
    )


def is_serial(key: Key) -> bool:
    """Returns whether the column only numbers the rows."""
    codes, labels = key.values
    if len(labels) != len(codes) or len(codes) < 2 or not all(map(str.isdecimal, labels)):
        return False
    counts_rows = bool((np.diff(key.values.through(map(float, labels), np.nan)) == 1).all())
    return counts_rows and not meanings_in(key.title) & {"zone", "age", "size", "year"}


def _title_meanings(block: Block, column: int, codebook: Mapping[str, str]) -> frozenset[str]:
    names = [row[column] for row in block.header]
    return meanings_in(" ".join(" ".join(codebook[name].split()[:4]) if name in codebook else name for name in names))


def _holds_labels(block: Block, column: int, has_numbers: np.ndarray, codebook: Mapping[str, str]) -> bool:
    """Returns whether a column of numbers holds codes, years, ages or sizes rather than counts."""
    codes, labels = in_use(
        Coded(block.sheet.body.columns[column].codes[has_numbers], block.sheet.body.columns[column].labels)
    )
    digits = [label for label in labels if label.isdecimal()]
    meaning, title = _title_meanings(block, column, codebook), block.sheet.title(column)
    if sum(len(label) > 1 and label[0] == "0" for label in digits) > 0.05 * len(labels):
        return True
    if (
        labels
        and all(year_in(label) == label[:4] for label in labels)
        and ("year" in meaning or len(labels) < len(codes) / 2)
    ):
        return True
    names_attribute = meaning & {"age", "sex", "size"} and not re.search(r"\d|:", title)
    if names_attribute and not meaning & {"male", "female", "total", "rate"} and len(labels) < 130:
        return all(len(label) <= 3 for label in digits) and not any("." in label or "," in label for label in labels)
    if meaning & _COUNT_MEANINGS and "code" not in meaning:
        return False
    if not digits or any("." in label or "," in label for label in labels):
        return False
    if meaning & {"zone", "code"} and not meaning & {"persons", "households", "urban", "rural"}:
        # A column for one zone may be called "District North".
        is_only_a_level = all(meanings(word) or len(word) < 5 or word.isdecimal() for word in tokens(title))
        if "code" in meaning or (is_only_a_level and not meaning & {"age", "rate"} and column < 8):
            return True
    widths = set(map(len, digits))
    is_sorted = bool(
        (
            np.diff(Coded(codes, labels).through((float(x) if x.isdecimal() else np.nan for x in labels), np.nan)) >= 0
        ).all()
    )
    is_code = len(widths) == 1 and (
        min(widths) >= _LONG_CODE or (min(widths) >= _SHORT_CODE and is_sorted and len(digits) > 7)
    )
    return is_code or column == block.sheet.filled()[0]


def _without_codes_among_labels(
    block: Block, values: list[int], filled: list[int], codebook: Mapping[str, str]
) -> list[int]:
    """Drops the few columns of numbers that stand before a column of labels, with more numbers after it."""
    labels = [c for c in filled if c not in values and values and c < values[-1]]
    labels = [c for c in labels if sum(v < c for v in values) <= 3 and (block.kinds[:, c] != BLANK).mean() > 0.5]
    labels = [c for c in labels if len(block.sheet.body.columns[c].labels) > 2]
    return [c for c in values if c > max(labels, default=-1) or _title_meanings(block, c, codebook) & _COUNT_MEANINGS]


def _are_unknown_counts(block: Block, keys: list[Key], is_data: np.ndarray) -> np.ndarray:
    """Returns a mask of the rows without numbers that are labelled as fully as the rows of data."""
    dense = [key for key in keys if _is_dense(key, np.flatnonzero(is_data))]
    if not dense:
        return np.zeros(len(is_data), bool)
    labelled = np.all([key.values.codes >= 0 for key in dense], axis=0)
    if len(dense) > 1:
        return labelled
    codes, labels = dense[0].values
    return labelled & Coded(codes, labels).through((bool(re.fullmatch(r"\w*\d\w*", label)) for label in labels), False)


def _is_dense(key: Key, rows: np.ndarray) -> bool:
    return bool(len(rows)) and bool((key.values.codes[rows] >= 0).mean() > 0.8)


def _last_before(present: np.ndarray) -> np.ndarray:
    """Returns, for each row, the last row up to it that is `present`, or -1."""
    return np.maximum.accumulate(np.where(present, np.arange(len(present)), -1))


def _filled_down(key: Key, rows: np.ndarray) -> Key:
    """Repeats a label that is printed only where it changes."""
    codes, labels = key.values
    if (codes[rows] < 0).mean() < 0.4:
        return key
    return replace(key, values=Coded(np.append(codes, -1)[_last_before(codes >= 0)], labels))


def _with_numeric_keys(
    block: Block, keys: list[Key], values: list[int], rows: np.ndarray
) -> tuple[list[Key], list[int]]:
    """Takes the first columns of numbers for coded categories, if that tells the rows apart."""
    added: list[Key] = []
    for column in values[:-1][:4]:
        key = Key(block.sheet.title(column), block.sheet.body.columns[column], column)
        if len(key.take(rows).values.labels) > min(_MAX_CATEGORIES, 0.7 * len(rows)):
            break
        if meanings_in(key.title) & _COUNT_MEANINGS - {"persons", "households"}:
            break
        added.append(key)
        if count_groups(*(key.take(rows) for key in (*keys, *added))) == len(rows):
            return [*keys, *added], values[len(added) :]
    return keys, values


def _with_headings(keys: list[Key], key: Key, is_data: np.ndarray) -> list[Key]:
    """Splits a column that mixes several kinds of label, such as zones with their ages listed under each."""
    codes, labels = key.values
    uses = np.bincount(codes[codes >= 0], minlength=len(labels))
    if len(labels) < 2 or uses.max() < 2:
        return keys
    usual = Counter(uses[uses > 1].tolist()).most_common(1)[0][0]
    names = names_of(labels)

    def kind(index: int) -> str:
        meaning, name = meanings_in(labels[index]), names[index]
        if name.sex and not any(map(str.isdecimal, name.words)):
            return "sex"
        if (
            len(name.words) <= 2
            and any(meanings(word) & {"urban", "rural"} for word in name.words)
            and (uses[index] > 1 or len(name.words) == 1)
        ):
            return "area"
        if year_in(labels[index]) and len(name.words) <= 2:
            return "year"
        return "label" if uses[index] > max(1, usual / 3) or ("total" in meaning and uses[index] > 1) else "heading"

    kinds = Coded(codes, labels).through(map(kind, range(len(labels))), "")
    is_total = Coded(codes, labels).through(map(means_total, labels), False)
    kinds[is_total & ~is_data] = "sex"  # a heading such as "Both sexes"
    order = [name for name, _ in Counter(kinds[kinds != ""].tolist()).most_common()][::-1]
    order.sort(key=lambda name: name == "label")
    split, outer = [], np.zeros(len(codes), bool)
    for name in order:
        own_codes, own_labels = _numbered_repeats(codes, labels, kinds == name) if name == "heading" else key.values
        last = _last_before((kinds == name) | outer)
        values = Coded(np.append(np.where(kinds == name, own_codes, -1), -1)[last], own_labels)
        split.append(Key(key.title if name == "heading" else "", relabelled(values, own_labels), None))
        outer |= kinds == name
    return [*(other for other in keys if other is not key), *split]


def _numbered_repeats(codes: np.ndarray, labels: tuple[str, ...], wanted: np.ndarray) -> Coded:
    """Gives a second heading of the same name a label of its own, as a town may share its district's name."""
    codes, all_labels, seen = codes.copy(), list(labels), Counter[int]()
    for row in np.flatnonzero(wanted):
        seen[codes[row]] += 1
        if seen[codes[row]] > 1:
            all_labels.append(f"{labels[codes[row]]} ({seen[codes[row]]})")
            codes[row] = len(all_labels) - 1
    return Coded(codes, tuple(all_labels))
