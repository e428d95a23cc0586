"""Finds the files that relate two systems of zones which cross, and the system that each other file is by."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from popsmith.model.columns import Coded
from popsmith.read.drafting.sheets import FoundGrid
from popsmith.read.tables.numbers import is_number
from popsmith.read.words import folded_name, is_weight_name

_MAX_COLUMNS = 40
_MIN_SHARE_MATCHED, _MIN_SHARE_WITHOUT_NAME, _MIN_CODES_WITHOUT_NAME = 0.8, 0.5, 3
"""A table is by a column of codes if this share of its own are among them. Under another name, it must also have half
of them, or codes so long that they cannot agree by chance."""

_LONG_CODE = 6
_OTHER_WEIGHTS = (r"dwell|housing|^hu|household", r"pop", r"area.*part|part.*area", r"area")
"""What else may weigh an overlap, best first."""


class Match(NamedTuple):
    """Says that a file is by a `column` of a relationship file. Its codes have this `prefix` in front."""

    column: str
    prefix: str


@dataclass(frozen=True, eq=False)
class Relationship:
    """A file with a row for each overlap. `matches` has the other files that are by one of its columns."""

    found: FoundGrid
    columns: dict[str, Coded]
    matches: dict[FoundGrid, Match]

    @property
    def levels(self) -> list[str]:
        """The columns that other files are by, with the most codes first."""
        names = dict.fromkeys(match.column for match in self.matches.values())
        return sorted(names, key=lambda name: -len(self.columns[name].labels))

    def nests(self, inner: str, outer: str) -> bool:
        pairs = np.unique([self.columns[inner].codes, self.columns[outer].codes], axis=1)
        return pairs.shape[1] == len(np.unique(pairs[0]))

    @property
    def crosses(self) -> bool:
        levels = self.levels
        return any(
            not (self.nests(inner, outer) or self.nests(outer, inner))
            for index, inner in enumerate(levels)
            for outer in levels[index + 1 :]
        )

    @property
    def weight(self) -> str | None:
        numeric = [
            n for n, values in self.columns.items() if n not in self.levels and all(map(is_number, values.labels))
        ]
        named = [name for name in numeric if is_weight_name(name)]
        named += [name for words in _OTHER_WEIGHTS for name in numeric if re.search(words, name, re.IGNORECASE)]
        return named[0] if named else numeric[0] if len(numeric) == 1 else None


def _columns_of(found: FoundGrid) -> dict[str, Coded]:
    """Returns the columns under the names in the first row, without that row."""
    columns = {}
    for name, (codes, labels) in zip(found.grid.row(0), found.grid.columns, strict=True):
        used, body = np.unique(np.append(-1, codes[1:]), return_inverse=True)
        columns[name] = Coded(body[1:] - 1, tuple(labels[code] for code in used[1:]))
    return columns


def _match(table: dict[str, Coded], relationship: dict[str, Coded]) -> Match | None:
    """Returns the column of `relationship` with the most codes among those that some column of `table` has."""
    found = []
    for name, (_, codes) in relationship.items():
        if len(codes) < 2 or is_weight_name(name) or folded_name(name) == "count":
            continue
        known, length = set(codes), len(codes[0])
        for title, (_, labels) in table.items():
            middle = labels[len(labels) // 2] if labels else ""
            prefix = middle[:-length] if length >= _LONG_CODE and middle not in known else ""
            matched = sum(label.removeprefix(prefix) in known for label in labels)
            is_distinctive = length >= _LONG_CODE or (
                matched >= max(_MIN_SHARE_WITHOUT_NAME * len(known), _MIN_CODES_WITHOUT_NAME)
                and not all(map(is_number, codes))
            )
            has_name = folded_name(title) == folded_name(name)
            # One label may be a second row of headings.
            if matched >= max(_MIN_SHARE_MATCHED * (len(labels) - 1), 2) and (has_name or is_distinctive):
                found.append((has_name, matched, Match(name, prefix)))
    return max(found)[2] if found else None


def relationships_in(grids: list[FoundGrid]) -> list[Relationship]:
    """Returns the files that relate systems of zones which cross, and then those that relate these to others."""
    if len(grids) < 3:
        return []
    narrow = [found for found in grids if len(found.grid.lines) > 2 and 2 <= len(found.grid.columns) <= _MAX_COLUMNS]
    candidates = [found for found in narrow if _may_relate(found)]
    if not candidates:
        return []
    columns = {found: _columns_of(found) for found in grids if len(found.grid.lines) > 1}
    related = []
    for found in candidates:
        others = {other: _match(columns[other], columns[found]) for other in columns if other not in candidates}
        relationship = Relationship(found, columns[found], {other: m for other, m in others.items() if m})
        related += [relationship] if len(relationship.levels) > 1 else []
    return sorted(related, key=lambda each: not each.crosses) if any(each.crosses for each in related) else []


def _may_relate(found: FoundGrid) -> bool:
    """Whether the file's name or its headings are those of a relationship file, and not of a table of counts."""
    titles, stem = found.grid.row(0), found.path.name.split(".")[0]
    if "count" in map(folded_name, titles) or not all(titles):
        return False
    named = re.fullmatch(r"zones?|geograph(y|ies)|.*(cross.?walk|xwalk|lookup|relation|corr|overl).*", stem, re.I)
    in_name = sum(folded_name(title) in folded_name(stem) for title in titles)
    has_weight = any(is_weight_name(title) or re.search(_OTHER_WEIGHTS[2], title, re.I) for title in titles)
    return bool(named) or has_weight or in_name >= 2
