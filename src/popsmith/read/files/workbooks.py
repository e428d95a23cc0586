"""Checks an xlsx file's raw XML for things that the workbook reader would hide or fail on."""

import io
import re
import zipfile

from popsmith.model.errors import InputError

_SHEET = re.compile(r"xl/worksheets/[^/]+\.xml")
_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,3})([0-9]{1,7})"[^>]*(?<!/)>')
_ERROR = re.compile(rb'(<(?:\w+:)?c [^>]*?t=")e"')
_POINT_THOUSANDS = re.compile(rb"<(?:\w+:)?t(?: [^>]*)?>\s*[1-9][0-9]{0,2}(\.[0-9]{3})+\s*</")

_MAX_SHEET_CELLS, _MAX_CELLS_PER_FILLED = 2_000_000, 100
"""A sheet is loaded as one block, so past both limits its empty cells would take far more memory than its table."""


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def checked_workbook(name: str, data: bytes) -> tuple[bytes, bool]:
    """Return the workbook with its error cells turned to text, as a CSV of it would have them.

    Also return whether some text in it could be a number with points as thousands separators.
    """
    if not zipfile.is_zipfile(io.BytesIO(data)):
        return data, False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {member: archive.read(member) for member in archive.namelist()}
    errors = 0
    for member in filter(_SHEET.fullmatch, parts):
        _refuse_stray_cells(name, parts[member])
        parts[member], found = (
            _ERROR.subn(rb'\1str"', parts[member]) if b't="e"' in parts[member] else (parts[member], 0)
        )
        errors += found
    has_point_thousands = any(
        _POINT_THOUSANDS.search(text)
        for member, text in parts.items()
        if member.startswith("xl/") and member.endswith(".xml")
    )
    if errors:
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for member, text in parts.items():
                archive.writestr(member, text)
        data = packed.getvalue()
    return data, has_point_thousands


def _refuse_stray_cells(name: str, sheet: bytes) -> None:
    count, columns, last = 0, set[bytes](), None
    for count, last in enumerate(_CELL.finditer(sheet), 1):  # noqa: B007
        columns.add(last[1])
    if last is None:
        return
    widest = max(columns, key=_column_number)
    if _column_number(widest) * int(last[2]) > max(_MAX_SHEET_CELLS, _MAX_CELLS_PER_FILLED * count):
        raise InputError(
            f"{name}: a sheet has only {count:,} filled cells, yet reaches to column {widest.decode()} and to the cell "
            f"{(last[1] + last[2]).decode()}. Delete the stray cells, or save the table as CSV."
        )
