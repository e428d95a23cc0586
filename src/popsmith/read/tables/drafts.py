"""Reads the file of a [[tables]] section into a draft, and turns the draft into the problem's tables."""

import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from popsmith.model.columns import Coded
from popsmith.model.cost import MissCost
from popsmith.model.errors import InputError, listed, suggest
from popsmith.model.expression import Expression
from popsmith.model.geography import NO_AREA, REGION, Geography
from popsmith.model.parsing import parse_expression
from popsmith.model.table import Table, known_sum
from popsmith.read.files.finding import Files, over_limit
from popsmith.read.files.grid import relabelled, without_consecutive_repeats
from popsmith.read.spec import TableSpec
from popsmith.read.tables.cells import refuse_repeats, tables_from_entries
from popsmith.read.tables.entries import Entries, read_entries
from popsmith.read.tables.layout import Known
from popsmith.read.tables.patterns import CONDITION
from popsmith.read.tables.vocabulary import Mention, Vocabulary
from popsmith.read.tables.zone_bands import tables_with_zone_bands
from popsmith.read.tables.zones import areas_named
from popsmith.read.words import TOTAL, folded_name

_EXTENSIONS = (".gz", ".zip", ".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet")


@dataclass(frozen=True)
class Draft:
    """A table that has been read, but whose zones and labels are not yet matched with those of the other tables."""

    spec: TableSpec
    place: str
    entries: Entries
    level: str | None
    attributes: tuple[str, ...]

    @property
    def expressions(self) -> list[str]:
        cells = [meaning for given in (self.spec.columns or {}, *self.spec.rows.values()) for meaning in given.values()]
        return [text for text in (self.spec.where, self.spec.sum, *cells) if isinstance(text, str)]

    def labels(self, vocabulary: Vocabulary) -> dict[str, Coded]:
        """Return each attribute's column of labels, after the project's renamings."""
        renamed = {}
        for name in self.attributes:
            values = self.entries.fields[name]
            table_renames = self.spec.rename.get(name)
            renamed[name] = relabelled(
                values, (vocabulary.renamed(name, label, table_renames) for label in values.labels)
            )
        return renamed

    def mention_to(self, vocabulary: Vocabulary) -> None:
        """Record in the vocabulary which labels this table uses for each attribute."""
        for name in self.attributes:
            codes, labels = self.entries.fields[name]
            first = _first_rows(codes, len(labels))
            renamed = (vocabulary.renamed(name, label, self.spec.rename.get(name)) for label in labels)
            places = {label: self.entries.place(row) for label, row in zip(renamed, first, strict=True)}
            places.pop(TOTAL, None)
            if places:
                mention = Mention(self.entries.source, self.spec.counts, places, self.spec.where, self.entries.complete)
                vocabulary.mention(name, mention)


def _first_rows(codes: np.ndarray, label_count: int) -> np.ndarray:
    """Return the first row of each label. The top rows are searched first, as they usually have every label."""
    for top in (codes[: 64 * label_count], codes):
        first = np.full(label_count, -1)
        first[top[::-1]] = np.arange(len(top))[::-1]
        if first.min(initial=0) >= 0:
            break
    return first.clip(0)


def read_draft(spec: TableSpec, place: str, known: Known, files: Files) -> Draft:
    levels = known.all_levels
    if spec.level is not None:
        if spec.level not in (*levels, REGION):
            raise InputError(f"{place}: there is no level {spec.level!r}. {suggest(spec.level, [*levels, REGION])}")
        levels = levels[: levels.index(spec.level) + 1] if spec.level in levels else []
        if spec.level in known.crossing:
            levels = [*(name for name in known.all_levels[:-1] if name != spec.level), spec.level]
    entries = read_entries(
        spec, replace(known, levels=levels, attributes=[*known.attributes, *spec.rename]), files, place
    )
    level = next((level for level in reversed(levels) if level in entries.fields), None)
    if spec.level is None and level in known.crossing:
        level = max(
            (name for name in reversed(levels) if name in entries.fields),
            key=lambda name: len(entries.fields[name].labels),
        )
    if spec.level in levels and level != spec.level:
        raise InputError(f"{entries.source}: there is no column {spec.level!r}. Name the column of zones with 'zone'.")
    attributes = tuple(name for name in entries.fields if name not in (*levels, CONDITION))
    for name in spec.rename:
        if name not in entries.fields:
            raise InputError(f"{place}.rename: the table has no {name!r}. {suggest(name, entries.fields)}")
        if name in levels:
            values = entries.fields[name]
            entries.fields[name] = relabelled(values, (spec.rename[name].get(code, code) for code in values.labels))
            if name in entries.nestings:
                entries.nestings[name] = entries.nestings[name].renamed(spec.rename[name])
    _check_count_limit(spec, entries, files)
    return Draft(spec, place, entries, level, attributes)


def _check_count_limit(spec: TableSpec, entries: Entries, files: Files) -> None:
    if spec.sum is None and known_sum(entries.counts, entries.counts) > files.limits.persons:
        row = int(np.nanargmax(entries.counts))
        what = f"{entries.place(row)}: with the count {entries.counts[row]:g}, the table counts too many"
        raise over_limit(what, "persons", files.limits.persons)


def with_shared_names(drafts: list[Draft], preferred: list[str]) -> list[Draft]:
    """Unify attribute names that differ only in case or spacing, using the preferred or else the commonest spelling."""
    names = [name for draft in drafts for name in draft.attributes]
    spelling = {folded_name(name): name for name in sorted(set(names), key=lambda name: (names.count(name), name))}
    spelling |= {folded_name(name): name for name in preferred}
    shared = []
    for draft in drafts:
        new = {name: spelling[folded_name(name)] for name in draft.attributes}
        fields = {new.get(name, name): values for name, values in draft.entries.fields.items()}
        spec = draft.spec.model_copy(update={"rename": {new.get(k, k): v for k, v in draft.spec.rename.items()}})
        nestings = {new.get(name, name): nesting for name, nesting in draft.entries.nestings.items()}
        entries = replace(draft.entries, fields=fields, nestings=nestings)
        shared.append(Draft(spec, draft.place, entries, draft.level, tuple(new.values())))
    return shared


def table_names(drafts: list[Draft]) -> list[str]:
    """Name each table by its `name` key, or else after its file, adding details where two names would be equal."""
    names = [draft.spec.name or _file_stem(draft) for draft in drafts]
    for details in (
        [f"{d.spec.counts} by {', '.join(sorted(d.attributes)) or d.level}" for d in drafts],
        [d.spec.where or d.spec.sum or "all" for d in drafts],
    ):
        shared = [names.count(name) > 1 and not d.spec.name for name, d in zip(names, drafts, strict=True)]
        names = [
            f"{n}: {detail}" if is_shared else n for n, detail, is_shared in zip(names, details, shared, strict=True)
        ]
    for name, draft in zip(names, drafts, strict=True):
        if names.count(name) > 1:
            raise InputError(f"{draft.place}: two tables are both called {name!r}. Give each its own 'name'.")
    return names


def _file_stem(draft: Draft) -> str:
    file = draft.spec.file[0] if isinstance(draft.spec.file, list) else draft.spec.file
    if not isinstance(file, str | os.PathLike):
        return f"{draft.spec.counts}_by_{'_'.join(sorted(draft.attributes)) or draft.level}"
    name = Path(file).name
    for extension in _EXTENSIONS:
        name = name[: -len(extension)] if name.lower().endswith(extension) else name
    return name


def finished(draft: Draft, name: str, geography: Geography, vocabulary: Vocabulary, files: Files) -> list[Table]:
    """Match a draft's zones and labels with the geography and the vocabulary, and return its tables."""
    spec, entries, level = draft.spec, draft.entries, draft.level

    def parsed(text: str | None, key: str) -> Expression | None:
        return None if text is None else parse_expression(text, f"{draft.place}.{key}", files.limits.expression_depth)

    if level is not None and level not in geography.all_levels:
        raise InputError(
            f"{entries.source}: it is by {level}, which crosses the other levels. Move {level} from geography.levels "
            f"to [geography.crossing.{level}]."
        )
    if level is None:
        _refuse_zones_as_labels(draft, geography, vocabulary)
        areas = np.zeros(len(entries.counts), np.int64)
        level = geography.smallest if len(geography.zones) == 1 else None
    else:
        field = level
        areas = areas_named(entries.fields[level], geography, level, lambda code: entries.place_of(field, code))
    codes = geography.codes_of(level)
    without_rows = np.flatnonzero(np.bincount(without_consecutive_repeats(areas), minlength=len(codes)) == 0)
    if absent := [area for area in without_rows if codes[area] != NO_AREA]:
        files.notes.append(
            f"{entries.source} has no rows for {level} {listed(codes[a] for a in absent)}: read as {spec.absent}."
        )
    refuse_repeats(entries, areas, [name for name in entries.fields if name not in geography.all_levels])
    empty_table = Table(
        name,
        spec.counts,
        level,
        np.zeros((len(codes), 0)),
        where=parsed(spec.where, "where"),
        sum_of=parsed(spec.sum, "sum"),
        cost=MissCost(spec.weight, spec.exact, spec.rounding),
        fitted=not spec.validation,
        scaled=spec.scaled or spec.shares,
    )
    unknown_in = partial(geography.name, level) if spec.absent == "unknown" else None
    if CONDITION not in entries.fields:
        labels, gives_totals = draft.labels(vocabulary), not (spec.shares or spec.scaled)
        return tables_with_zone_bands(
            empty_table, entries, labels, areas, vocabulary, files, unknown_in, codes, gives_totals
        )
    # Cells given by expressions may overlap, so each is a table of its own.
    meanings = {key: str(text) for given in (spec.columns or {}, *spec.rows.values()) for key, text in given.items()}
    tables = []
    for code, column in enumerate(entries.fields[CONDITION].labels):
        rows = entries.fields[CONDITION].codes == code
        text = meanings[column] if spec.where is None else f"({spec.where}) and ({meanings[column]})"
        column_table = replace(empty_table, name=f"{name}: {column}", where=parsed(text, f"columns.{column}"))
        part = replace(draft, entries=entries.take(rows))
        tables += tables_from_entries(
            column_table, part.entries, part.labels(vocabulary), areas[rows], vocabulary, files, unknown_in
        )
    return tables


def unknown_in_no_area(tables: list[Table], draft: Draft, geography: Geography) -> list[Table]:
    """Marks as unknown the cells of what lies in no area of a crossing level, unless the table gives them."""
    if draft.level in geography.crossing_levels and NO_AREA in (codes := geography.codes[draft.level]):
        for table in tables if NO_AREA not in draft.entries.fields[draft.level].labels else ():
            table.targets[codes.index(NO_AREA)] = np.nan
    return tables


def _refuse_zones_as_labels(draft: Draft, geography: Geography, vocabulary: Vocabulary) -> None:
    """Raise an error if a column that was read as an attribute seems to hold zone codes."""
    for name in draft.attributes:
        labels = set(draft.entries.fields[name].labels)
        for level, codes in geography.codes.items():
            only_in_this_table = len(vocabulary.mentions.get(name, [])) == 1 and name not in (
                *vocabulary.numeric,
                *vocabulary.declared,
            )
            if only_in_this_table and len(labels & set(codes)) >= max(2, 0.8 * len(labels)):
                raise InputError(
                    f"{draft.entries.source}: column {name!r} seems to hold codes of {level}. If so, set "
                    f'level = "{level}" and zone = "{name}"; if not, list its labels in attributes.{name}.labels.'
                )
