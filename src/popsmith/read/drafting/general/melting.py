"""Turns one block, in any layout, into counts by zone and series."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from popsmith.model.columns import Coded
from popsmith.model.errors import listed, plural
from popsmith.read.drafting.choices import Choices, Findings, flag
from popsmith.read.drafting.general.blocks import Block
from popsmith.read.drafting.general.counts import Counts, Origin, Series, numbered
from popsmith.read.drafting.general.figures import NUMBER, decimal_mark, figures_of
from popsmith.read.drafting.general.keys import Key, columns_of, count_groups, groups_of, means_total
from popsmith.read.drafting.general.lexicon import meanings_in
from popsmith.read.drafting.general.names import band_count, without_serial_numbers, without_year, year_in
from popsmith.read.drafting.general.roles import SEX, YEAR, Dimension, Roles, roles_of
from popsmith.read.drafting.general.selection import zone_choice
from popsmith.read.drafting.general.transposed import with_zones_across
from popsmith.read.drafting.general.years import chosen_year

_NUMERIC_SEXES = {"1": "male", "2": "female"}
_IN_THOUSANDS = re.compile(r"(?<![\d.,])(['’]000s?|\(000s?\)|(in|x|×) ?1[ ,.]?000)(?![\d.,])", re.IGNORECASE)
_MAX_CELLS = 60_000_000


def counts_of(
    block: Block, codebook: Mapping[str, str], shared_titles: Collection[str], choices: Choices, findings: Findings
) -> Counts | None:
    """Returns the block's counts, or None if it has no rows of numbers."""
    wanted = zone_choice(choices.zone)
    columns = columns_of(block, codebook, [wanted.column] if wanted and not wanted.patterns else [])
    if not len(columns.rows):
        return None
    rows, keys = columns.rows, columns.keys
    chosen = next(
        (key for key in keys if wanted and not wanted.patterns and _is_called(block, key, wanted.column)), None
    )
    roles = roles_of(keys, chosen, shared_titles, len(columns.values) == 1)
    select = {}
    for key in [found.key for found in roles.dimensions if found.kind == YEAR][:1]:
        kept, label = _rows_of_year(block, key, roles, choices, findings)
        rows, select[key.title] = rows[kept], [label]
        taken = {old: old.take(kept) for old in keys}
        roles = Roles(
            [taken[old] for old in roles.zone],
            [Dimension(taken[old], kind) for old, kind in roles.dimensions if old is not key],
            roles.constants,
            roles.rival,
        )
        chosen = chosen and taken[chosen]
    if roles.rival is not None:
        findings.doubts.append(
            f"{block.source}: {roles.zone[0].title!r} was taken for the zones, but {roles.rival.title!r} could be. "
            f"Say which with {flag('zone', roles.zone[0].title)} or {flag('zone', roles.rival.title)}."
        )
    if columns.skipped:
        findings.notes.append(f"{block.source}: {listed(columns.skipped, 3)} have no figures, and were left out.")
    roles = _with_repeats_numbered(block, roles, rows, columns.values, findings)
    cells = [Coded(block.sheet.body.columns[c].codes[rows], block.sheet.body.columns[c].labels) for c in columns.values]
    decimal = decimal_mark([block.sheet.body.columns[c] for c in columns.values], block.sheet.body.typed)
    identity = _identity(roles.zone, chosen, shared_titles)
    zone_of_row, series_of_row = (
        groups_of(roles.zone, len(rows)),
        groups_of([key for key, _ in roles.dimensions], len(rows)),
    )
    zone_rows, series_rows = (np.unique(groups, return_index=True)[1] for groups in (zone_of_row, series_of_row))
    shape = (len(zone_rows), len(series_rows), len(cells))
    if np.prod(shape) > _MAX_CELLS:
        findings.doubts.append(f"{block.source}: its zones were not found, and it was left out. Name them with --zone.")
        return None
    contexts = _contexts(block, roles)
    multiplier = _multiplier(block, [*contexts, *(row[columns.values[0]] for row in block.header)], findings)
    # A cell that has no row is zero.
    values, kinds = np.zeros(shape), np.full(shape, NUMBER, np.int8)
    for index, column in enumerate(cells):
        figures = figures_of(column, decimal)
        values[zone_of_row, series_of_row, index], kinds[zone_of_row, series_of_row, index] = figures
    values *= multiplier
    is_plain = len(identity) <= 1 and all(
        key.column is not None for key in (*identity, *(d.key for d in roles.dimensions))
    )
    zone_title = _title(block, identity[0]) if len(identity) == 1 else "zone" if identity else None
    key_columns = [column for column in block.sheet.filled() if column not in columns.values]
    origin = Origin(block, zone_title, roles.dimensions, is_plain, decimal, select, contexts, multiplier, key_columns)
    headings = _headings(block, columns.values, codebook)
    row_labels = [tuple(key.label(row) for key, _ in roles.dimensions) for row in series_rows]
    row_texts = [_row_texts(labels, roles.dimensions, codebook) for labels in row_labels]
    row_name = " ".join(label for key in roles.constants for label in key.values.labels)
    if not roles.zone and (roles.dimensions or meanings_in(row_name) & {"persons", "households"}):
        texts: list[tuple[str, ...]] = row_texts if roles.dimensions else [(without_year(row_name),)]
        if across := with_zones_across(origin, columns.values, row_labels, texts, values[0], kinds[0]):
            return across
    percentages = [any(label.endswith("%") for label in column.labels[:50] if label[0].isdecimal()) for column in cells]
    series = [
        Series((*texts, heading), (origin,), column, labels, is_percentage=is_percentage)
        for labels, texts in zip(row_labels, row_texts, strict=True)
        for column, heading, is_percentage in zip(columns.values, headings, percentages, strict=True)
    ]
    details = {_title(block, key): [key.label(row) for row in zone_rows] for key in roles.zone}
    zones = _zone_codes(identity, roles.zone, zone_rows)
    return Counts(zone_title, zones, details, series, values.reshape(len(zones), -1), kinds.reshape(len(zones), -1))


def _is_called(block: Block, key: Key, name: str) -> bool:
    names = [key.title] if key.column is None else [*block.sheet.names[key.column], f"column {key.column + 1}"]
    return name.casefold() in map(str.casefold, names)


def _title(block: Block, key: Key) -> str:
    """Returns the name by which a column of zones is best known: of several header rows, the one that says so."""
    names = [key.title or "zone"] if key.column is None else block.sheet.names[key.column][::-1] or [key.title]
    names = [name for name in names if block.name_counts[name.casefold()] <= 1 and name[0] != "#"] or [key.title]
    return min(names, key=lambda name: not meanings_in(name) & {"zone", "code"})


def _rows_of_year(block: Block, key: Key, roles: Roles, choices: Choices, findings: Findings) -> tuple[np.ndarray, str]:
    codes, labels = key.values
    label = chosen_year(labels, block.source, choices, findings)
    kept = codes == labels.index(label)
    zones = groups_of(roles.zone, len(kept))
    is_lost = ~np.isin(zones, zones[kept])
    first_rows = np.flatnonzero(is_lost)[np.unique(zones[is_lost], return_index=True)[1]]
    if len(first_rows):
        names = listed(map(roles.zone[-1].label, first_rows), 3)
        fullest = max(labels, key=lambda year: (len(np.unique(zones[codes == labels.index(year)])), year_in(year)))
        is_most = len(first_rows) > 0.3 * int(zones.max() + 1) and choices.year is None
        (findings.doubts if is_most else findings.notes).append(
            f"{block.source}: {plural(len(first_rows), 'zone')} ({names}) without rows for {label} had to be left out. "
            f"The year with the most zones is that of {flag('year', year_in(fullest) or fullest)}."
            + f" To keep this one, give {flag('year', year_in(label) or label)}."
            * (is_most and fullest != label)
        )
    return np.flatnonzero(kept), label


def _with_repeats_numbered(
    block: Block, roles: Roles, rows: np.ndarray, values: list[int], findings: Findings
) -> Roles:
    """Tells rows with the same labels apart: as zones that share a name, or as series that do."""
    keys = [*roles.zone, *(key for key, _ in roles.dimensions)]
    groups = groups_of(keys, len(rows))
    if groups.max() + 1 == len(rows):
        return roles
    order = np.argsort(groups, kind="stable")
    repeat = np.empty(len(rows), np.int32)
    repeat[order] = np.arange(len(rows)) - np.searchsorted(groups[order], groups[order])
    numbering = Key("", Coded(repeat - 1, tuple(f"({n + 2})" for n in range(repeat.max()))), None)
    zones, series = groups_of(roles.zone, len(rows)), groups_of(keys[len(roles.zone) :], len(rows))
    repeated_zones, repeated_series = (len(np.unique(found[repeat > 0])) for found in (zones, series))
    if repeated_zones == zones.max() + 1 > 1 and repeated_series <= series.max():
        return roles._replace(dimensions=[*roles.dimensions, Dimension(numbering, "variable")])
    second = int(np.argmax(repeat > 0))
    first = int(np.argmax(groups == groups[second]))
    cells = [[block.sheet.body.row(rows[row])[column] for column in values] for row in (first, second)]
    are_namesakes = (
        repeated_series > series.max() and repeated_zones <= 0.3 * (zones.max() + 1) + 1 and bool(roles.zone)
    )
    place = f"{block.source}, lines {block.sheet.body.lines[rows[first]]} and {block.sheet.body.lines[rows[second]]}"
    labels = listed(filter(None, (key.label(first) for key in keys)))
    if are_namesakes and (cells[0] != cells[1] or len(values) > 1):
        findings.notes.append(f"{place}: two zones are called {labels}, so the second has (2) after its name.")
        return roles._replace(zone=[*roles.zone, numbering])
    findings.add_fault(
        f"{place}: both rows have {f'the labels {labels}' if labels else 'no label'}, and nothing tells them apart. "
        "Remove or rename one. "
        "If a column of numbers holds the zones, name it with --zone."
    )
    return roles


def _identity(zone: list[Key], chosen: Key | None, shared_titles: Collection[str]) -> list[Key]:
    """Returns one column that tells all the zones apart, or else as few as do so together."""
    zone_count = count_groups(*zone)

    def is_nearly_unique(key: Key) -> bool:
        """Rows of totals may lack a code."""
        codes = key.values.codes
        coded = [other.take(codes >= 0) for other in zone]
        return (codes >= 0).mean() > 0.6 and count_groups(*coded) == len(key.values.labels)

    def rank(key: Key) -> tuple[object, ...]:
        labels, meaning = key.values.labels[:200], meanings_in(key.title)
        are_codes = np.mean([bool(re.fullmatch(r"\S*\d\S*", label)) and len(label) < 25 for label in labels]) > 0.7
        is_row_number = key.title.casefold() in ("id", "no", "no.", "column 1") and not any(x[0] == "0" for x in labels)
        is_row_number &= all(map(str.isdecimal, labels)) and len(key.values.labels) == zone_count
        return key is chosen, not is_row_number, key.title in shared_titles, are_codes, bool(meaning & {"zone", "code"})

    if unique := [key for key in zone if is_nearly_unique(key)]:
        return [max(unique, key=rank)]
    needed = list(zone)
    for key in sorted(zone, key=rank):
        if count_groups(*(other for other in needed if other is not key)) == zone_count:
            needed.remove(key)
    return needed


def _zone_codes(identity: list[Key], zone: list[Key], zone_rows: np.ndarray) -> list[str]:
    """Returns a distinct code for each zone. A row without one is called by its other labels."""

    def code(row: int) -> str:
        own, others = (" ".join(filter(None, (key.label(row) for key in keys))) for keys in (identity, zone))
        return own or others or "Total"

    return numbered(map(code, zone_rows)) if zone else ["all"]


def _contexts(block: Block, roles: Roles) -> list[str]:
    constants = [label for key in roles.constants if key not in roles.zone for label in key.values.labels]
    return [
        " ".join(key.title for key, _ in roles.dimensions),
        block.keys.get("sheet", ""),
        *constants[::-1],
        block.path.name.partition(".")[0] if block.path.name.count(".") < 2 else block.path.stem,
        *block.titles[::-1],
    ]


def _multiplier(block: Block, texts: list[str], findings: Findings) -> int:
    for text in texts:
        is_rate = re.search(r"\b(per|pour|por|je|pro|на)\b", text, re.IGNORECASE)
        if not is_rate and (_IN_THOUSANDS.search(text) or ("thousands" in meanings_in(text) and "square" not in text)):
            findings.notes.append(f"{block.source}: the counts were taken as thousands, because of {text[:80]!r}.")
            return 1000
    return 1


def _headings(block: Block, values: list[int], codebook: Mapping[str, str]) -> list[str]:
    """Returns the text that names each column of counts. Of a row of codes above a row of labels, it takes one."""
    rows = [
        without_serial_numbers([codebook.get(row[column], row[column]) for column in values]) for row in block.header
    ]

    def joined(some_rows: list[list[str]]) -> list[str]:
        return [" / ".join(filter(None, cells)) for cells in zip(*some_rows, strict=True)]

    options = [joined(rows)]
    for row in rows if len(rows) > 1 and len(values) > 1 else ():
        rest = joined([other for other in rows if other is not row])
        if len(set(row)) == len(values) and len(set(rest)) > 0.9 * len(values):
            options.append(rest)
    if len(rows) > 1 and len(values) == 1:
        options = [*rows, *options]

    def clarity(texts: list[str]) -> tuple[int, float]:
        known = np.mean([len(meanings_in(text)) / (1 + len(re.findall(r"\d+", text))) for text in texts[:200]])
        return band_count(texts), float(known)

    return max(options, key=clarity) if len(options) > 1 else options[0]


def _row_texts(labels: tuple[str, ...], dimensions: list[Dimension], codebook: Mapping[str, str]) -> tuple[str, ...]:
    texts = []
    for label, (key, kind) in zip(labels, dimensions, strict=True):
        if kind == SEX and _NUMERIC_SEXES.keys() <= set(key.values.labels):
            label = _NUMERIC_SEXES.get(label, "total" if label in ("0", "3") else label)
        texts.append("total" if means_total(label) or label == "_T" else codebook.get(label, label))
    return tuple(texts)
