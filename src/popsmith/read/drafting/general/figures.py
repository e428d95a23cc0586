"""Reads the cells of a grid as numbers, and notes which hold marks or other text instead."""

import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from popsmith.model.columns import Coded
from popsmith.read.tables.numbers import is_number, is_suppressed, number_or_none

BLANK, NUMBER, DASH, MARK, TEXT = range(5)
_DASHES = frozenset("-‐‑‒–—―−－")
_CODE_FOR_MISSING = re.compile(r"-(1|(\d)\2*\d?)(\.0+)?")
"""A negative number such as -1, -9, -99997 or -666666666."""

_OTHER_MARK = re.compile(r"[^\w\s%]{1,6}|\(?[a-zх]\)?|[nk][./ ]{0,2}[a-z]\.?", re.IGNORECASE)
_LABELS_FOR_DECIMAL_MARK = 300


class Figures(NamedTuple):
    """A column's `numbers`, with NaN for an unknown cell, and the kind of each cell. A dash is read as zero."""

    numbers: np.ndarray
    kinds: np.ndarray


@lru_cache(1 << 14)
def kind_of(label: str) -> int:
    if label.isdecimal() or is_number(label.removesuffix("%").strip()):
        return NUMBER
    if set(label) <= _DASHES:
        return DASH
    return MARK if is_suppressed(label) or _OTHER_MARK.fullmatch(label) else TEXT


def kinds_of(column: Coded) -> np.ndarray:
    """Returns the kind of each cell."""
    return np.array([*map(kind_of, column.labels), BLANK], np.int8)[column.codes]


def decimal_mark(columns: list[Coded], typed: bool) -> str | None:
    """Returns the decimal mark, or None if no number has a mark.

    If every mark is followed by exactly three digits, it separates thousands, as counts are whole numbers.
    """
    certain, ambiguous = Counter[str](), Counter[str]()
    for column in columns:
        with_marks = [label.rstrip("% ") for label in column.labels if "." in label or "," in label]
        for label in with_marks[:_LABELS_FOR_DECIMAL_MARK]:
            readable = [mark for mark in ".," if number_or_none(label, mark) is not None]
            if len(readable) == 1 or (readable and typed and "," not in label):
                certain[readable[0]] += 1
            elif readable:
                ambiguous["." if "," in label else ","] += 1
    return next((votes.most_common(1)[0][0] for votes in (certain, ambiguous) if votes), None)


def figures_of(column: Coded, decimal: str | None) -> Figures:
    """Reads a column of counts. A number that no count can be, such as -3.5, has the kind TEXT."""
    if all(map(str.isdecimal, column.labels)):
        numbers, kinds = list(map(float, column.labels)), [NUMBER] * len(column.labels)
    else:
        cells = [_figure(label, decimal or ".") for label in column.labels]
        numbers, kinds = [number for number, _ in cells], [kind for _, kind in cells]
    return Figures(column.through(numbers, np.nan), np.array([*kinds, BLANK], np.int8)[column.codes])


@lru_cache(1 << 14)
def _figure(label: str, decimal: str) -> tuple[float, int]:
    kind = kind_of(label)
    if kind != NUMBER:
        return (0.0 if kind == DASH else np.nan), kind
    if _CODE_FOR_MISSING.fullmatch(label):
        return np.nan, MARK
    number = number_or_none(label.removesuffix("%").strip(), decimal)
    return (number, NUMBER) if number is not None and 0 <= number < np.inf else (np.nan, TEXT)
