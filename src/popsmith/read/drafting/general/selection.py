"""Applies the value of --zone, which names a column and may also say which of its rows are zones."""

import fnmatch
import re
from typing import NamedTuple

import numpy as np

from popsmith.model.errors import InputError, listed


class ZoneChoice(NamedTuple):
    """A column, with the patterns of the labels to `keep`, or else to leave out."""

    column: str
    patterns: list[str]
    keep: bool

    def rows(self, labels: list[str]) -> np.ndarray:
        """Returns the rows that are zones."""
        regex = re.compile("|".join(fnmatch.translate(pattern.replace("[", "[[]")) for pattern in self.patterns))
        matches = np.array([bool(regex.match(label)) for label in labels])
        if not (matches == self.keep).any() or not matches.any():
            raise InputError(
                f"--zone: {listed(self.patterns)} matches {'every' if matches.any() else 'no'} label of "
                f"{self.column!r}, such as {listed(labels, 3)}. Fix the pattern."
            )
        return np.flatnonzero(matches == self.keep)


def zone_choice(text: str | None) -> ZoneChoice | None:
    """Parses COLUMN, COLUMN=PATTERN or COLUMN!=PATTERN. A vertical bar separates several patterns."""
    if text is None:
        return None
    column, sign, patterns = text.partition("=")
    return ZoneChoice(column.removesuffix("!"), patterns.split("|") if sign else [], not column.endswith("!"))
