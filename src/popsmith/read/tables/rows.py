"""Separates a sheet's rows of data from its notes, and fills in labels that are printed only where they change."""

import re
from dataclasses import replace

import numpy as np

from popsmith.model.columns import Coded
from popsmith.model.errors import InputError
from popsmith.read.files.grid import Grid
from popsmith.read.tables.numbers import is_number
from popsmith.read.tables.sheet import Sheet
from popsmith.read.words import is_total, is_total_zone

_NOTE = re.compile(r"^(#|\*|©|\(c\)|\(?\d\)\s|sources?\b|notes?\b|copyright\b|end of\b)|:\s.*\s|(\S+\s+){6}", re.I)


def without_notes(sheet: Sheet, labels: list[int], values: list[int]) -> Grid:
    """Return the sheet's rows without its notes and footer.

    A row with labels but no counts is kept, as data whose counts are unknown, unless it reads like a note.
    """
    body = sheet.body
    has_value = np.zeros(len(body.lines), bool)
    has_number = has_value.copy()
    for column in values:
        cells = body.columns[column]
        has_value |= cells.codes >= 0
        has_number |= cells.through(map(is_number, cells.labels), False)
    last_number_row = len(has_number) - 1 - has_number[::-1].argmax() if has_number.any() else len(body.lines)
    in_footer = np.zeros(len(body.lines), bool)
    in_footer[last_number_row + 1 :] = np.cumsum(sheet.after_gap[last_number_row + 1 :]) > 0
    keep = ~_uncoded_totals(body, labels, values)
    for row in np.flatnonzero(~has_number):
        cells_of_row = body.row(row)
        texts = [cell for cell in cells_of_row if cell]
        labelled = not labels or bool(cells_of_row[max(labels)])
        looks_like_note = bool(_NOTE.search(texts[0][:300]))
        if texts[0].startswith("#") and not has_value[row]:
            keep[row] = False
        elif row > last_number_row:
            keep[row] = labelled and not looks_like_note and not (in_footer[row] and not has_value[row])
        else:
            keep[row] = has_value[row] or labelled or not looks_like_note
    return body if keep.all() else body.take(keep)


def _uncoded_totals(body: Grid, labels: list[int], values: list[int]) -> np.ndarray:
    """Return a mask of the rows that have no zone code and say 'Total' in the column of zone names."""
    found = np.zeros(len(body.lines), bool)
    if labels and (name_column := min(labels) + 1) not in (*labels, *values) and name_column < len(body.columns):
        names = body.columns[name_column]
        found = (body.columns[min(labels)].codes < 0) & names.through(map(is_total_zone, names.labels), False)
    return found


def without_prose(sheet: Sheet) -> Grid:
    """Return the rows of a file of records without its notes. Only a row with a single cell of prose is a note."""
    body = sheet.body
    has_one_cell = np.sum([codes >= 0 for codes, _ in body.columns], axis=0) == 1
    if len(sheet.filled()) < 2 or not has_one_cell.any():
        return body
    first = body.columns[0]
    return body.take(
        ~(has_one_cell & first.through((bool(_NOTE.search(label[:300])) for label in first.labels), False))
    )


def filled_down(sheet: Sheet, body: Grid, labels: list[int], values: list[int]) -> Grid:
    """Fill blank labels from the row above, in a table that prints them only where they change.

    A blank label to the right of a total becomes 'All'. A row that still lacks a label is dropped, or refused if it has
    a count.
    """
    if all(body.columns[column].codes.min(initial=0) >= 0 for column in labels):
        return body
    columns = list(body.columns)
    rows = np.arange(len(body.lines))
    blank_so_far = np.ones(len(rows), bool)
    after_total = np.zeros(len(rows), bool)
    for column in sorted(labels):
        codes, names = columns[column]
        blank = codes < 0
        if blank.any():
            repeated = (codes[1:] == codes[:-1]) & ~blank[1:] & blank_so_far[1:]
            is_outer_label = column != max(labels) and not repeated.any()
            filled = codes[np.maximum.accumulate(np.where(blank, 0, rows))] if is_outer_label else codes
            filled = np.where(blank & after_total, len(names), np.where(blank_so_far, filled, codes))
            columns[column] = Coded(filled, (*names, "All"))
        after_total |= Coded(codes, names).through(map(is_total, names), False)
        blank_so_far &= blank
    has_value = np.any([body.columns[column].codes >= 0 for column in values], axis=0)
    keep = np.ones(len(rows), bool)
    for column in labels:
        blank = columns[column].codes < 0
        if (blank & has_value).any():
            raise InputError(
                f"{body.place(int(np.argmax(blank & has_value)))}: {sheet.title(column)!r} is blank beside a count. "
                "Fill it in, or leave the row out with 'lines'."
            )
        keep &= ~blank
    body = replace(body, columns=columns)
    return body if keep.all() else body.take(keep)
