"""Parses counts with thousands separators, decimal commas, flags or suppression marks. Ambiguous ones are refused."""

import math
import re
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from popsmith.model.columns import Coded
from popsmith.model.errors import InputError
from popsmith.read.words import SUPPRESSED, folded

_SPACED_THOUSANDS = re.compile(r"(?<=[0-9])[\s'’](?=[0-9]{3}(?![0-9]))")
_NUMBER_FORMATS = {
    # A number with an exponent has no thousands marks.
    ".": re.compile(
        r"[+-]?([1-9][0-9]{0,2}(,[0-9]{2,3})*,[0-9]{3}(\.[0-9]*)?|([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?)"
    ),
    ",": re.compile(r"[+-]?([1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?|([0-9]+(,[0-9]*)?|,[0-9]+)([eE][+-]?[0-9]+)?)"),
}
_TO_ASCII = str.maketrans("０１２３４５６７８９−．，", "0123456789-.,")
_FLAGS = re.compile(r"((?<=[0-9:]) |(?<=[0-9]{4}))([bcdefnprsuz]{1,3}|(?=[a-z])b?c?d?e?f?i?n?p?r?s?u?z?)$")
"""Eurostat follows a figure with letters for break, estimate, provisional and so on.

Longer runs must be in alphabetical order, as Eurostat's are, so that a label such as '4 beds' is not a figure.
"""

_MAX_ERRORS_SHOWN = 5


def _parse_number(text: str, decimal: str) -> float | None:
    text = _SPACED_THOUSANDS.sub("", text.translate(_TO_ASCII))
    if not _NUMBER_FORMATS[decimal].fullmatch(text):
        return None
    return float(text.replace(",", "") if decimal == "." else text.replace(".", "").replace(",", "."))


@lru_cache(1 << 12)
def is_number(text: str) -> bool:
    return text.isdecimal() or any(
        _parse_number(_FLAGS.sub("", text), decimal) is not None for decimal in _NUMBER_FORMATS
    )


def number_or_none(text: str, decimal: str) -> float | None:
    """Return the number in a cell, without any flag after it, or None if it holds none with this decimal mark."""
    return _parse_number(_FLAGS.sub("", text), decimal)


def is_suppressed(text: str) -> bool:
    return folded(_FLAGS.sub("", text)) in SUPPRESSED or bool(re.fullmatch(r"< ?[0-9]+", text))


def read_numbers(
    values: Coded,
    place: Callable[[int], str],
    decimal: str | None,
    typed: bool,
    unknown: Sequence[str] = (),
    zero: Sequence[str] = (),
    counts: bool = True,
    of_table: bool = True,
) -> np.ndarray:
    """Parse a column as numbers, with NaN for blank or suppressed cells. Every label of `values` must be in use.

    `counts` refuses negative numbers. With `of_table`, error messages suggest keys that only a [[tables]] section has.
    """

    def first_place(label: str) -> str:
        return place(int(np.argmax(values.codes == values.labels.index(label))))

    marks = {folded(mark): math.nan for mark in unknown} | {folded(mark): 0.0 for mark in zero}
    if decimal is None:
        decimal = _decimal_mark([label for label in values.labels if folded(label) not in marks], typed, first_place)
    numbers, bad_labels = [], []
    for label in values.labels:
        number = marks.get(folded(label), _parse_number(_FLAGS.sub("", label), decimal))
        if number is None and is_suppressed(label):
            number = math.nan
        if number is None or math.isinf(number) or (counts and number < 0):
            bad_labels.append(label)
        numbers.append(number)
    if bad_labels:
        describe_error = _table_error if of_table else _record_error
        raise InputError(
            *(f"{first_place(label)}: {describe_error(label, decimal)}" for label in bad_labels[:_MAX_ERRORS_SHOWN])
        )
    return values.through(numbers, math.nan)


def _table_error(label: str, decimal: str) -> str:
    shown = repr(label[:60])
    number = _parse_number(label, decimal)
    if number is not None:
        return (
            f"the count {shown} is {'negative' if number < 0 else 'too large'}. Correct it, or list it under 'unknown'."
        )
    if is_number(label):
        return f"{shown} is not a number when the decimal mark is {decimal!r}. Correct it, or set 'decimal'."
    return (
        f"{shown} stands where a count belongs. Correct it; or if it marks a hidden or an empty cell, list it under "
        "'unknown' or 'zero'; or if its column holds no counts, list that under 'ignore'."
    )


def _record_error(label: str, decimal: str) -> str:
    number = _parse_number(label, decimal)
    if number is not None:
        return f"{label[:60]!r} is {'negative' if number < 0 else 'too large'}. Correct it, or remove its row."
    when = f" when the decimal mark is {decimal!r}" if is_number(label) else ""
    return f"{label[:60]!r} is not a number{when}. Correct it, or remove its row."


def _decimal_mark(labels: list[str], typed: bool, first_place: Callable[[str], str]) -> str:
    """Infer the decimal mark from the numbers that can be read only one way. Refuse if it stays ambiguous."""
    ambiguous, certain_marks = [], []
    for label in labels:
        if "." in label or "," in label:
            point, comma = _parse_number(label, "."), _parse_number(label, ",")
            if (point is None) != (comma is None):
                certain_marks.append("," if point is None else ".")
            elif point != comma and not (typed and "," not in label):
                ambiguous.append((label, point, comma))
    if certain_marks:
        return max(".,", key=certain_marks.count)
    if ambiguous:
        label, point, comma = ambiguous[0]
        raise InputError(
            f"{first_place(label)}: {label!r} is ambiguous, as its mark may separate thousands or decimals. "
            f'Set decimal = "." to read it as {point:g}, or decimal = "," to read it as {comma:g}.'
        )
    return "."
