"""Reads a table of any layout as a flat list of entries, each with its labels, its count and its line in the file."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from popsmith.model.columns import Coded
from popsmith.model.errors import InputError, listed, suggest, with_nearest
from popsmith.read.files.cubes import Nesting
from popsmith.read.files.finding import Files
from popsmith.read.files.grid import Grid, in_use, read_grid, relabelled, slice_if_contiguous
from popsmith.read.spec import Layout, TableSpec
from popsmith.read.tables.codes import matching_codes
from popsmith.read.tables.layout import Known, arrange, expected_name_test
from popsmith.read.tables.margins import MarginColumns, read_margins
from popsmith.read.tables.multipliers import multiplied, multiplier_columns, row_multipliers
from popsmith.read.tables.numbers import is_number, read_numbers
from popsmith.read.tables.patterns import Patterns
from popsmith.read.tables.rows import filled_down, without_notes
from popsmith.read.tables.sheet import Sheet, as_sheet
from popsmith.read.words import folded, is_share, is_total


@dataclass(frozen=True)
class Entries:
    """A table in long form, with one entry for each count.

    `fields` has a column for each level and attribute. `file_index` is the index in `files` of each entry's file.
    `complete` says that the table lists everyone in its universe, so that an absent cell is zero. `nestings` has,
    by field, what the file says about how its labels nest.
    """

    fields: dict[str, Coded]
    counts: np.ndarray
    lines: np.ndarray
    file_index: np.ndarray
    files: tuple[str, ...]
    complete: bool = True
    nestings: dict[str, Nesting] = field(default_factory=dict)
    margins: np.ndarray | None = None

    @property
    def source(self) -> str:
        return " and ".join(self.files)

    def place(self, index: int | np.integer) -> str:
        """Return the file and line of an entry, for messages."""
        return f"{self.files[self.file_index[index]]}, line {self.lines[index]}"

    def place_of(self, field: str, label: str) -> str:
        """Return the file and line where a label first appears, for messages."""
        codes, labels = self.fields[field]
        return self.place(int(np.argmax(codes == labels.index(label))))

    def take(self, rows: np.ndarray) -> "Entries":
        fields = {name: in_use(Coded(codes[rows], labels)) for name, (codes, labels) in self.fields.items()}
        return replace(
            self,
            fields=fields,
            counts=self.counts[rows],
            lines=self.lines[rows],
            file_index=self.file_index[rows],
            margins=None if self.margins is None else self.margins[rows],
        )


def read_entries(layout: Layout, known: Known, files: Files, place: str) -> Entries:
    names = layout.file if isinstance(layout.file, list) else [layout.file]
    if layout.file is None or not names:
        raise InputError(f"{place}: the key 'file' is missing. Add it.")
    columns = Patterns(layout.columns, f"{place}.columns") if layout.columns is not None else None
    rows = {column: Patterns(meanings, f"{place}.rows") for column, meanings in layout.rows.items()}
    if unit_columns := multiplier_columns(layout.multiplier, f"{place}.multiplier"):
        layout = layout.model_copy(update={"ignore": [*layout.ignore, *unit_columns]})
    parts, titles = [], []
    for name in names:
        grid = read_grid(name, layout, files, place)
        sheet = as_sheet(grid, layout, expected_name_test(layout, known, columns))
        files.notes += _truncation_notes(grid, sheet) if layout.lines else []
        titles += [title for column_names in sheet.names for title in column_names]
        parts.append(_entries_of(sheet, layout, known, columns, rows, files.notes))
    source = " and ".join(part.source for part in parts)
    if columns is not None and columns.unused:
        raise InputError(f"{source}: no column matches {with_nearest(columns.unused, titles)}. Fix 'columns'.")
    for column, patterns in rows.items():
        if patterns.unused:
            raise InputError(f"{source}: no row of {column!r} matches {next(iter(patterns.unused))!r}. Fix 'rows'.")
    complete = all(patterns.has_placeholders for patterns in (columns, *rows.values()) if patterns is not None)
    return replace(_stacked(parts), complete=complete)


def _truncation_notes(grid: Grid, sheet: Sheet) -> list[str]:
    """Return a note if the line after the last one read looks like another row of the table."""
    after = int(np.searchsorted(grid.lines, sheet.body.lines[-1])) + 1 if len(sheet.body.lines) else len(grid.lines)
    if after >= len(grid.lines):
        return []
    last, following = ([(bool(cell), is_number(cell)) for cell in grid.row(row)] for row in (after - 1, after))
    repeats = np.all([codes[:after] == codes[after] for codes, _ in grid.columns], axis=0).any()
    if last != following or repeats or any(is_total(cell.split(" - ")[0]) for cell in grid.row(after)):
        return []
    return [f"{grid.place(after)}: the table seems to go on past the end of 'lines'. If so, extend 'lines'."]


def label_filter_mask(values: Coded, labels: list[str], keep: bool, place: str) -> np.ndarray:
    """Return a mask of the rows that have one of `labels` or, if `keep` is false, that have none of them."""
    present = set(map(folded, values.labels))
    if keep and (absent := [label for label in labels if folded(label) not in present]):
        raise InputError(f"{place} has no {with_nearest(absent, values.labels)}. Fix 'select'.")
    wanted = set(map(folded, labels))
    return values.through((folded(label) in wanted for label in values.labels), False) == keep


def _entries_of(
    sheet: Sheet, layout: Layout, known: Known, columns: Patterns | None, rows: dict[str, Patterns], notes: list[str]
) -> Entries:
    margin_columns = MarginColumns(sheet, isinstance(layout, TableSpec) and layout.margins)
    arrangement = arrange(sheet, layout, known, columns, notes, margin_columns.of_counts.values())
    if not arrangement.values:
        titles = [title for column_names in sheet.names for title in column_names]
        wanted = with_nearest(layout.columns or (), titles)
        raise InputError(f"{sheet.body.name}: no column matches {wanted}. Fix 'columns'.")
    filters = [(name, labels, True) for name, labels in layout.select.items()]
    filters += [(name, labels, False) for name, labels in layout.exclude.items()]
    label_columns, value_columns = [*arrangement.labels.values(), *map(sheet.require, rows)], list(arrangement.values)
    filter_columns = [column for name, *_ in filters if (column := sheet.find(name)) is not None]
    body = without_notes(sheet, label_columns, value_columns)
    if len(body.lines):
        outer_filter_columns = [column for column in filter_columns if label_columns and column < max(label_columns)]
        body = filled_down(sheet, body, list({*label_columns, *outer_filter_columns}), value_columns)
    for name, labels, keep in filters:
        if (column := sheet.find(name)) is not None:
            body = body.take(label_filter_mask(body.columns[column], labels, keep, f"{body.name}: column {name!r}"))
    if layout.zone_codes:
        body = _with_zone_codes(body, arrangement.labels, known, layout.zone_codes)
    body, fields = _row_labels(sheet, body, arrangement.labels, rows)
    fields, cells = _melted(body, fields, arrangement.values)
    wanted_rows = np.ones(len(cells.codes), bool)
    for name, labels, keep in filters:
        if sheet.find(name) is None:
            if name not in fields:
                choices = [*fields, *map(sheet.title, sheet.filled())]
                raise InputError(f"{body.name}: there is no {name!r} to select by. {suggest(name, choices)}")
            wanted_rows &= label_filter_mask(fields[name], labels, keep, f"{body.name}: {name!r}")
    kept = slice_if_contiguous(wanted_rows)
    if not wanted_rows.any():
        raise InputError(f"{body.name}: it has no rows of counts. Check the file, and any 'lines' or 'select'.")

    def place(index: int, among: list[int] = value_columns) -> str:
        column, row = divmod(int(np.flatnonzero(wanted_rows)[index]), len(body.lines))
        return f"{body.place(row)}, column {sheet.title(among[column])!r}"

    margins = None
    if margin_columns.key:
        beside = margin_columns.beside(value_columns)
        codes, labels_of_margins = end_to_end([body.columns[column] for column in beside])
        margin_cells = in_use(Coded(codes[kept], labels_of_margins))
        margins = read_margins(margin_cells, partial(place, among=beside), layout.decimal, body.typed)

    cells = in_use(Coded(cells.codes[kept], cells.labels))
    shares, signed = isinstance(layout, TableSpec) and layout.shares, isinstance(layout, TableSpec) and bool(layout.sum)
    if shares:
        cells = relabelled(cells, (label.removesuffix("%").strip() for label in cells.labels))
    elif isinstance(layout, TableSpec) and not signed:
        used = np.flatnonzero(wanted_rows.reshape(len(value_columns), -1).any(axis=1))
        _refuse_shares(sheet, [value_columns[index] for index in used], arrangement.values, cells, place)
    counts = read_numbers(cells, place, layout.decimal, body.typed, layout.unknown, layout.zero, counts=not signed)
    if layout.multiplier != 1:
        multipliers = (
            _tiled(row_multipliers(layout.multiplier, sheet, body), len(value_columns))[kept]
            if isinstance(layout.multiplier, str)
            else layout.multiplier
        )
        counts, margins = multiplied(counts, multipliers), None if margins is None else margins * multipliers
    fields = {name: in_use(Coded(codes[kept], labels)) for name, (codes, labels) in fields.items()}
    lines = _tiled(body.lines.astype(np.int32, copy=False), len(value_columns))[kept]
    title_of = {name: sheet.title(column) for name, column in arrangement.labels.items()}
    nestings = {name: body.nestings[title] for name, title in title_of.items() if title in body.nestings}
    return Entries(
        fields, counts, lines, np.zeros(len(lines), np.int16), (body.name,), nestings=nestings, margins=margins
    )


def _with_zone_codes(body: Grid, labels: dict[str, int], known: Known, patterns: list[str]) -> Grid:
    """Keep the rows whose zone matches one of the `zone_codes` patterns."""
    column = next((labels[level] for level in reversed(known.levels) if level in labels), None)
    if column is None:
        raise InputError(f"{body.name}: 'zone_codes' needs a column of zones. Name it with 'zone'.")
    codes = matching_codes(body.columns[column], patterns)
    if not codes.labels:
        raise InputError(
            f"{body.name}: none of the zones, such as {listed(body.columns[column].labels, 3)}, is like "
            f"{listed(patterns)}. Fix 'zone_codes'."
        )
    columns = [codes if index == column else values for index, values in enumerate(body.columns)]
    return replace(body, columns=columns).take(codes.codes >= 0)


def _refuse_shares(
    sheet: Sheet, used_columns: list[int], labels: dict[int, dict[str, str]], cells: Coded, place: Callable[[int], str]
) -> None:
    """Raise an error if a column's name or one of its cells shows that it holds shares rather than counts.

    A column whose name is itself a label, such as 'under 30% of income', may still hold counts.
    """
    remedy = "If the table holds only shares, set shares = true; or else leave the column out with 'ignore'."
    for column in used_columns:
        title = sheet.title(column)
        for label in labels[column].values():
            title = title if is_share(label) else title.replace(label, " ")
        if is_share(title):
            raise InputError(
                f"{sheet.body.name}: column {sheet.title(column)!r} holds shares or rates, not counts. {remedy}"
            )
    for index, label in enumerate(cells.labels):
        if label.endswith("%") and is_number(label[:-1].strip()):
            raise InputError(
                f"{place(int(np.argmax(cells.codes == index)))}: {label!r} is a share, not a count. {remedy}"
            )


def _row_labels(
    sheet: Sheet, body: Grid, labels: dict[str, int], rows: dict[str, Patterns]
) -> tuple[Grid, dict[str, Coded]]:
    """Return the rows that match the `rows` patterns, and their labels for each field."""
    fields = {name: body.columns[column] for name, column in labels.items()}
    matched = np.ones(len(body.lines), bool)
    for column, patterns in rows.items():
        values = in_use(body.columns[sheet.require(column)])
        meanings = [patterns.labels_in([label]) or {} for label in values.labels]
        matched &= values.through(map(bool, meanings), False)
        for name in patterns.fields:
            fields[name] = relabelled(values, (meaning.get(name) for meaning in meanings))
    if matched.all():
        return body, fields
    return body.take(matched), {name: Coded(codes[matched], names) for name, (codes, names) in fields.items()}


def end_to_end(parts: list[Coded]) -> Coded:
    """Concatenate coded columns, merging their labels."""
    if len(parts) == 1:
        return relabelled(parts[0], parts[0].labels)
    offsets = np.cumsum([0, *(len(part.labels) for part in parts)])
    codes = np.concatenate([np.where(p.codes < 0, -1, p.codes + o) for p, o in zip(parts, offsets, strict=False)])
    labels = tuple(label for part in parts for label in part.labels)
    return relabelled(Coded(codes, labels), labels)


def _tiled(values: np.ndarray, times: int) -> np.ndarray:
    return values if times == 1 else np.tile(values, times)


def _melted(body: Grid, fields: dict[str, Coded], values: dict[int, dict[str, str]]) -> tuple[dict[str, Coded], Coded]:
    """Reshape from wide to long. Return the fields, and the columns of counts stacked into one."""
    long = {name: Coded(_tiled(codes, len(values)), labels) for name, (codes, labels) in fields.items()}
    for name in next(iter(values.values())):
        if name in long:
            raise InputError(f"{body.name}: {name!r} is given both by a column and by 'columns'. Keep one.")
        labels = tuple(meaning[name] for meaning in values.values())
        long[name] = relabelled(Coded(np.repeat(np.arange(len(values)), len(body.lines)), labels), labels)
    return long, end_to_end([body.columns[column] for column in values])


def _stacked(parts: list[Entries]) -> Entries:
    """Concatenate the entries of a table that is split over several files."""
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts:
        if part.fields.keys() != first.fields.keys():
            raise InputError(
                f"{part.source} has the columns {sorted(part.fields)}, but {first.source} has {sorted(first.fields)}. "
                "The files of one table need the same ones; name them with 'by'."
            )
    nestings: dict[str, Nesting] = {}
    for name, nesting in (item for part in parts for item in part.nestings.items()):
        earlier = nestings.get(name, nesting)
        nestings[name] = Nesting(earlier.codes | nesting.codes, earlier.children | nesting.children)
    return Entries(
        {name: end_to_end([part.fields[name] for part in parts]) for name in first.fields},
        np.concatenate([part.counts for part in parts]),
        np.concatenate([part.lines for part in parts]),
        np.concatenate([part.file_index + index for index, part in enumerate(parts)]),
        tuple(part.source for part in parts),
        nestings=nestings,
        margins=np.concatenate(margins) if (margins := [p.margins for p in parts if p.margins is not None]) else None,
    )
