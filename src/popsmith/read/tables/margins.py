"""Finds and reads a table's margins of error."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from popsmith.model.columns import Coded
from popsmith.model.errors import InputError
from popsmith.read.files.grid import relabelled
from popsmith.read.tables.numbers import is_suppressed, read_numbers
from popsmith.read.tables.sheet import Sheet

_OFFICES_NAMES = (
    (r"(?<=\d)E$", "M"),
    (r"_E(?=\d+$)", "_M"),
    (r"^Estimate(?=!!)", "Margin of Error"),
    (r"^estimate$", "moe"),
)
"""How the US Census Bureau and its clients turn the name of an estimate's column into that of its margin."""

_NO_MARGIN = re.compile(r"\*+|-([2-9])\1{8}(\.0*)?|\(X\)|N|null", re.IGNORECASE)
"""What the Bureau writes for a count that has no sampling error, or whose margin it could not compute."""

_PLUS_OR_MINUS = re.compile(r"^(±|\+/-|\+-)\s*")
_ANY_COUNT = -1


class MarginColumns:
    """The columns of margins that a table's key `margins` names."""

    def __init__(self, sheet: Sheet, key: str | bool) -> None:
        self.sheet, self.key = sheet, key
        self.of_counts: dict[int, int] = {}
        if isinstance(key, str) and "{}" not in key:
            self.of_counts[_ANY_COUNT] = sheet.require(key)
        elif key:
            column_named = {name: column for column, names in enumerate(sheet.names) for name in names}
            for column, names in enumerate(sheet.names):
                found = (column_named.get(margin) for name in names for margin in self._names_for(name))
                if (margin_column := next((other for other in found if other not in (None, column)), None)) is not None:
                    self.of_counts[column] = margin_column

    def _names_for(self, count_name: str) -> Iterator[str]:
        if isinstance(self.key, str):
            yield self.key.replace("{}", count_name)
        else:
            yield from (re.sub(old, new, count_name) for old, new in _OFFICES_NAMES if re.search(old, count_name))

    def beside(self, count_columns: list[int]) -> list[int]:
        """Returns the column of margins for each column of counts."""
        if _ANY_COUNT in self.of_counts and len(count_columns) == 1:
            return [self.of_counts[_ANY_COUNT]]
        for column in (column for column in count_columns if column not in self.of_counts):
            raise InputError(
                f"{self.sheet.body.name}: 'margins' finds no column of margins for {self.sheet.title(column)!r}. Name "
                'the one column of a long table, or give a pattern such as "{}_moe", where {} is the name of the count.'
            )
        return [self.of_counts[column] for column in count_columns]


def has_offices_margins(sheet: Sheet) -> bool:
    """Whether the sheet has estimates under an office's names, each with its column of margins."""
    estimates = {
        column
        for column, names in enumerate(sheet.names)
        if any(re.search(pattern, name) for name in names for pattern, _ in _OFFICES_NAMES)
    }
    return bool(estimates) and estimates <= MarginColumns(sheet, True).of_counts.keys()


def read_margins(cells: Coded, place: Callable[[int], str], decimal: str | None, typed: bool) -> np.ndarray:
    """Returns the margins, with zero where none is given."""
    labels = (
        "0" if _NO_MARGIN.fullmatch(label) or is_suppressed(label) else _PLUS_OR_MINUS.sub("", label)
        for label in cells.labels
    )
    filled = relabelled(Coded(np.where(cells.codes < 0, len(cells.labels), cells.codes), ()), (*labels, "0"))
    return np.nan_to_num(read_numbers(filled, place, decimal, typed))
