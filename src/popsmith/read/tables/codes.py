"""Builds zone codes from several columns or from part of one, and selects codes by wildcard patterns."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.model.columns import Coded
from popsmith.read.files.grid import relabelled

_PLACEHOLDER = re.compile(r"\{([^{}\[\]]+)(?:\[([0-9]{0,3}):([0-9]{0,3})\])?\}")
_WILDCARDS = {"*": ".*", "?": ".", "{": "(", "}": ")"}


def columns_in(template: str) -> list[str]:
    """Return the names of the columns that a template uses. A template without braces is one column's name."""
    return [match[1] for match in _PLACEHOLDER.finditer(template)] or [template]


def codes_from_template(template: str, column: Callable[[str], Coded]) -> Coded:
    """Fill in a template, such as '1400000US{state}{county}' or '{block[:11]}', for each row.

    The result is blank where any of the template's columns is blank.
    """
    if not _PLACEHOLDER.search(template):
        return column(template)
    parts = {name: column(name) for name in columns_in(template)}
    first_rows, combination_of_row = distinct_rows(np.array([part.codes for part in parts.values()]).T)

    def code(row: int) -> str | None:
        if any(part.codes[row] < 0 for part in parts.values()):
            return None
        texts = {name: part.labels[part.codes[row]] for name, part in parts.items()}
        return _PLACEHOLDER.sub(
            lambda match: texts[match[1]][int(match[2] or 0) : int(match[3]) if match[3] else None], template
        )

    return relabelled(Coded(combination_of_row, ()), map(code, first_rows))


def matching_codes(values: Coded, patterns: Sequence[str]) -> Coded:
    """Blank out the codes that match no pattern. If a pattern has braces, keep only the part inside them."""
    regexes = [re.compile(_as_regex(pattern)) for pattern in patterns]

    def kept(code: str) -> str | None:
        match = next(filter(None, (regex.fullmatch(code[:300]) for regex in regexes)), None)
        return match and match[match.lastindex or 0]

    return relabelled(values, map(kept, values.labels))


def _as_regex(pattern: str) -> str:
    has_braces = re.fullmatch(r"[^{}]*\{[^{}]*\}[^{}]*", pattern)
    wildcards = {wildcard: meaning for wildcard, meaning in _WILDCARDS.items() if has_braces or wildcard in "*?"}
    return "".join(wildcards.get(character) or re.escape(character) for character in re.sub(r"\*+", "*", pattern))
