"""Zone codes that are put together from columns, cut short, or picked out by their form."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.model.columns import Coded
from popsmith.read.files.grid import relabelled

_PIECE = re.compile(r"\{([^{}\[\]]+)(?:\[([0-9]{0,3}):([0-9]{0,3})\])?\}")
_WILDCARDS = {"*": ".*", "?": ".", "{": "(", "}": ")"}


def columns_in(template: str) -> list[str]:
    """A template without braces is one column's name."""
    return [piece[1] for piece in _PIECE.finditer(template)] or [template]


def composed(template: str, column: Callable[[str], Coded]) -> Coded:
    """As in '1400000US{state}{county}' or '{block[:11]}'. A row with a blank piece is blank."""
    if not _PIECE.search(template):
        return column(template)
    parts = {name: column(name) for name in columns_in(template)}
    first, row_of = distinct_rows(np.array([own.codes for own in parts.values()]).T)

    def code(row: int) -> str | None:
        if any(own.codes[row] < 0 for own in parts.values()):
            return None
        texts = {name: own.labels[own.codes[row]] for name, own in parts.items()}
        return _PIECE.sub(lambda at: texts[at[1]][int(at[2] or 0) : int(at[3]) if at[3] else None], template)

    return relabelled(Coded(row_of, ()), map(code, first))


def matching(values: Coded, patterns: Sequence[str]) -> Coded:
    """A code that fits no pattern is blank. Where a pattern has braces, only what they hold is kept."""
    forms = [re.compile(_as_regex(pattern)) for pattern in patterns]

    def kept(code: str) -> str | None:
        match = next(filter(None, (form.fullmatch(code[:300]) for form in forms)), None)
        return match and match[match.lastindex or 0]

    return relabelled(values, map(kept, values.labels))


def _as_regex(pattern: str) -> str:
    paired = re.fullmatch(r"[^{}]*\{[^{}]*\}[^{}]*", pattern)
    signs = {sign: meaning for sign, meaning in _WILDCARDS.items() if paired or sign in "*?"}
    return "".join(signs.get(letter) or re.escape(letter) for letter in re.sub(r"\*+", "*", pattern))
