"""Checks the cells that a user's recipe takes against the sums in the file."""

from typing import NamedTuple

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.model.errors import listed
from popsmith.read.drafting.general.counts import rounding_of
from popsmith.read.drafting.general.sums import adds_up, find_sums
from popsmith.read.offices.download import DraftedTable
from popsmith.read.offices.figures import chosen_rows, figures_in
from popsmith.read.offices.user_recipes import TableRecipe
from popsmith.read.tables.layout import is_numeric
from popsmith.read.words import BOTH_SEXES, SEX_NAMES, folded, is_total


class Agreement(NamedTuple):
    """The sum of a recipe's cells, and that of the `total` in the file that they add up to."""

    drafted: float
    total: str
    published: float


class Verdict(NamedTuple):
    """`agreement` is set if the cells add up to a total in the file, and `doubt` if they contradict its sums."""

    agreement: Agreement | None = None
    doubt: str | None = None
    total_was_named: bool = False


class _Lines(NamedTuple):
    """The columns of numbers, or the combinations of rows' labels, and which are the recipe's cells and totals."""

    names: list[str]
    cells: list[int]
    totals: list[int]


def check_sums(recipe: TableRecipe, table: DraftedTable) -> Verdict:
    if not table.keys or not recipe.table.attributes:
        return Verdict()
    columns = _columns(table)
    rows, values = _rows_and_values(table, columns.names)
    rounding = rounding_of(values)
    # Each direction is checked by itself, with the other's cells added together.
    verdicts = [
        _verdict(recipe, table, key, lines, by_line, rounding)
        for key, lines, by_line in (
            ("cells", columns, values[:, rows.cells].sum(axis=1)),
            ("by", rows, values[:, :, columns.cells].sum(axis=2)),
        )
        if getattr(recipe.table, key) and lines.cells and len(values)
    ]
    return max(
        verdicts, key=lambda each: (bool(each.doubt), each.total_was_named, bool(each.agreement)), default=Verdict()
    )


def _says_total(attribute: str, label: str) -> bool:
    return is_total(label) or (folded(attribute) in SEX_NAMES and folded(label) in BOTH_SEXES)


def _sorted_out(names: list[str], labels: dict[int, dict[str, str]]) -> _Lines:
    """`labels` are those of the lines that the table reads. One that is a total in only some attributes is neither."""
    totals = {line: [_says_total(*item) for item in found.items()] for line, found in labels.items()}
    cells = [line for line, is_sum in totals.items() if not any(is_sum)]
    return _Lines(names, cells, [line for line, is_sum in totals.items() if is_sum and all(is_sum)][:1])


def _columns(table: DraftedTable) -> _Lines:
    sheet, keys = table.download.sheet, table.keys
    if "columns" not in keys:
        return _Lines([keys["count"]], [0], [])
    labels = {sheet.require(name): found for name, found in keys["columns"].items()}
    total = sheet.require(table.total_column) if table.total_column else None
    of_labels = {sheet.find(name) for name in (table.download.zone or "", *keys["by"].values())}
    numeric = [c for c in sheet.filled() if c in (*labels, total) or (c not in of_labels and is_numeric(sheet, c))]
    titles = [sheet.title(column) for column in range(len(sheet.names))]
    folded_titles = list(map(folded, titles))
    names = [titles[c] if folded_titles.count(folded_titles[c]) == 1 else f"column {c + 1}" for c in numeric]
    lines = _sorted_out(names, {numeric.index(column): found for column, found in labels.items()})
    return lines if total is None else lines._replace(totals=[numeric.index(total)])


def _rows_and_values(table: DraftedTable, columns: list[str]) -> tuple[_Lines, np.ndarray]:
    """Returns the combinations of labels, also the excluded ones, and the figures by zone, combination and column."""
    download, keys = table.download, table.keys
    exclude, by = keys.get("exclude", {}), {name: download.values(column) for name, column in keys["by"].items()}
    others = {column: labels for column, labels in exclude.items() if column not in keys["by"].values()}
    zones = download.values(download.zone or "").codes
    chosen = chosen_rows(download, keys | {"exclude": others})
    rows = np.flatnonzero(chosen & np.all([zones >= 0, *(values.codes >= 0 for values in by.values())], axis=0))
    codes = np.array([np.zeros(len(zones), int), *(values.codes for values in by.values())]).T[rows]
    first, combination = distinct_rows(codes)
    first, combination = np.sort(first), first.argsort().argsort()[combination]  # in the file's order
    found = [{name: values.labels[values.codes[row]] for name, values in by.items()} for row in rows[first]]
    is_read, renamed = chosen_rows(download, keys)[rows[first]], keys.get("rename", {})
    labels = [{name: renamed.get(name, {}).get(old, old) for name, old in each.items()} for each in found]
    lines = _sorted_out([", ".join(each.values()) for each in found], dict(enumerate(labels)))
    values = np.zeros((zones.max(initial=0) + 1, len(first), len(columns)))
    for position, column in enumerate(columns):
        values[zones[rows], combination, position] = figures_in(download, column)[rows]
    return lines._replace(cells=[line for line in lines.cells if is_read[line]]), values[np.unique(zones[rows])]


def _verdict(
    recipe: TableRecipe, table: DraftedTable, key: str, lines: _Lines, values: np.ndarray, rounding: int
) -> Verdict:
    """`values` has a row for each zone, and a column for each of the `lines`."""
    file, cells = table.download.sheet.body.name, values[:, lines.cells]
    drafted, others = float(np.nansum(cells)), sorted({*range(len(lines.names))} - {*lines.cells})
    # Rows with a 'where' are a part of their total by design.
    named = [] if key == "by" and recipe.table.where else [t for t in lines.totals if np.nansum(values[:, t]) > 0]
    for total in named or others:
        if (named or len(lines.cells) > 1) and adds_up(values[:, total], cells, rounding):
            agreement = Agreement(drafted, f"{lines.names[total]!r} in {file}", float(np.nansum(values[:, total])))
            return Verdict(agreement, None, bool(named))
    cause = _contradicted_sum(lines, values, rounding, is_whole=not recipe.table.where)
    if named:
        published = f"{lines.names[named[0]]!r} has {np.nansum(values[:, named[0]]):,.0f}"
        cause = f"the cells do not add up to their total in each zone: they have {drafted:,.0f}, and {published}. " + (
            cause or "Look for a cell that is left out, or a sub-total that is counted."
        )
    return Verdict(doubt=cause and f"{recipe.place(key)}: in {file}, {cause}")


def _contradicted_sum(lines: _Lines, values: np.ndarray, rounding: int, is_whole: bool) -> str | None:
    """Describes a sum that the cells count twice or, if the table `is_whole`, take only in part."""
    sums, cells = find_sums(values, list(range(len(lines.names))), rounding), set(lines.cells)
    for total, parts in sums:
        if total in cells and cells.issuperset(parts):
            return (
                f"{lines.names[total]!r} is the sum of {listed((lines.names[part] for part in parts), 3)}, and would "
                "be counted twice. Leave it out, or call it a total."
            )
    for total, parts in sums if is_whole else ():
        missing = [part for part in parts if part not in cells and np.nansum(values[:, part]) > 0]
        if total not in cells and 0 < len(missing) < len(cells.intersection(parts)):
            return (
                f"{lines.names[total]!r} also counts {listed(lines.names[part] for part in missing)}, which the "
                "recipe leaves out. Add what is missing, or say whom the table counts with 'where'."
            )
    return None
