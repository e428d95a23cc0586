"""Recognises the files that explain others: codebooks of column names, and crosswalks of zones."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from popsmith.read.drafting.general.figures import NUMBER, kinds_of
from popsmith.read.files.grid import Grid
from popsmith.read.tables.sheet import Sheet

_MIN_CODES_EXPLAINED = 3


def codebook_in(grid: Grid, codes: Collection[str]) -> dict[str, str]:
    """Returns what a file says that each of the `codes` means: the longest text beside it. Case is ignored."""
    spelling = {code.casefold(): code for code in codes if not code.isdecimal()}
    found = [[spelling.get(label.casefold()) for label in column.labels] for column in grid.columns]
    matches = [sum(map(bool, column)) for column in found]
    if len(grid.columns) < 2 or max(matches) < min(_MIN_CODES_EXPLAINED, len(spelling)):
        return {}
    code_column = int(np.argmax(matches))
    code_of_row = grid.columns[code_column].through((code or "" for code in found[code_column]), "")
    rows = np.flatnonzero(code_of_row != "")
    texts = [
        column.through(column.labels, "")[rows] for index, column in enumerate(grid.columns) if index != code_column
    ]
    best = max(
        texts,
        key=lambda column: (
            len(set(column)) > len(column) / 2,
            sum(len(re.findall(r"[^\W\d]", text[:80])) for text in column),
        ),
    )
    return {str(code): " ".join(str(text).split()) for code, text in zip(code_of_row[rows], best, strict=True) if text}


def may_be_codebook(grid: Grid) -> bool:
    """Returns whether a grid has a column of words, and at most two of numbers, such as positions or lengths."""
    if len(grid.lines) > 50_000 or len(grid.columns) > 20:
        return False
    numeric = [(kinds_of(column) == NUMBER).mean() > 0.5 for column in grid.columns if column.labels]
    return sum(numeric) <= 2 and len(numeric) - sum(numeric) >= 2


def is_crosswalk(path: Path, sheet: Sheet) -> bool:
    named = re.fullmatch(r"zones?|geograph(y|ies)|.*(cross.?walk|lookup).*", path.name.split(".")[0], re.IGNORECASE)
    return bool(named) and not any(
        re.match(r"count$|pop|total|person|house", sheet.title(c), re.I) for c in sheet.filled()
    )
