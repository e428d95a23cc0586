"""Finds sub-totals among a table's zones or labels. Drops those whose names show their parts, and refuses others."""

import json
import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from popsmith.model.bands import parse_band
from popsmith.model.columns import Coded
from popsmith.model.errors import InputError, figure, listed, plural
from popsmith.read.spec import ProjectSpec
from popsmith.read.tables.drafts import Draft
from popsmith.read.tables.hierarchy import ANY_AGREEMENT, MAX_P_BY_NAME, Totals, totals_among
from popsmith.read.words import is_total

_SIGNIFICANCE_LEVEL = 1e-4
"""Zones form a hierarchy if the probability that all their sums agree by chance is no more than this."""

_ROUNDING_SHARE = 0.01


def without_subtotals(drafts: list[Draft], spec: ProjectSpec, zones_are_listed: bool, notes: list[str]) -> list[Draft]:
    """Returns the drafts without their sub-totals. Labels and zones that the project lists are not checked."""
    by_level: dict[str, list[tuple[Draft, Totals]]] = {}
    kept = []
    for draft in drafts:
        if draft.spec.sum is None and not draft.spec.shares:
            if (level := draft.level) and not zones_are_listed:
                draft = _without_stated_parents(draft, level, (), notes)
                by_level.setdefault(level, []).append((draft, _totals(draft, level, (), True)))
            for name in draft.attributes:
                attribute_spec, labels = spec.attributes.get(name), draft.entries.fields[name].labels
                if not (attribute_spec and attribute_spec.labels):
                    renamed = {*draft.spec.rename.get(name, ()), *(attribute_spec.rename if attribute_spec else ())}
                    skipped = [label for label in labels if label in renamed or is_total(label)]
                    # Sub-totals among numeric bands are handled separately.
                    skipped += labels if 2 * sum(bool(parse_band(label)) for label in labels) > len(labels) else ()
                    # A parent that is renamed is still a parent, unless it becomes a total or a band.
                    new = {**(attribute_spec.rename if attribute_spec else {}), **draft.spec.rename.get(name, {})}
                    margins = [old for old in labels if is_total(text := new.get(old, old)) or parse_band(text)]
                    draft = _without_stated_parents(draft, name, margins, notes)
                    subtotals = _totals(draft, name, skipped, False).named
                    notes += _left_out_notes(draft, name, subtotals)
                    draft = _without_labels(draft, name, subtotals)
        kept.append(draft)
    total_zones = {level: _total_zones(level, level_totals, notes) for level, level_totals in by_level.items()}
    # A code that is a total in one table is dropped from the other tables too.
    return [
        _without_labels(draft, draft.level, total_zones.get(draft.level, ())) if draft.level else draft
        for draft in kept
    ]


def _without_stated_parents(draft: Draft, field: str, skipped: Collection[str], notes: list[str]) -> Draft:
    """Drops each label that contains others of the table, by the file's own hierarchy or else by its codes."""
    entries = draft.entries
    if (nesting := entries.nestings.get(field)) is None:
        return draft
    if not nesting.children:
        named = _parents_by_code(draft, field, skipped)
        notes += _left_out_notes(draft, field, named)
        return _without_labels(draft, field, named)
    values = entries.fields[field]
    sums = dict(zip(values.labels, np.bincount(values.codes, entries.counts), strict=True))
    inner = {label: nesting.within(label) & sums.keys() for label in sums if label not in skipped}
    parents = {label for label in inner if inner[label]}
    for label in sorted(parents):
        parts = sum(sums[part] for part in inner[label] - parents)
        if abs(sums[label] - parts) > _ROUNDING_SHARE * sums[label]:
            notes.append(
                f"{entries.source}: {field} {label!r} counts {figure(sums[label])}, and was left out for its parts, "
                f"which count {figure(parts)}. To keep it whole, list its parts under 'exclude'."
            )
    notes += _left_out_notes(draft, field, list(parents))
    return _without_labels(draft, field, parents)


def _parents_by_code(draft: Draft, field: str, skipped: Collection[str]) -> list[str]:
    """Returns the labels that are the sum of those whose codes begin with their own. Refuses a doubtful case."""
    entries, values = draft.entries, draft.entries.fields[field]
    label_of = {entries.nestings[field].codes.get(label, label): label for label in values.labels}
    if len(label_of) < len(values.labels) or tuple(label_of) == values.labels:
        return []
    coded = replace(entries, fields=entries.fields | {field: Coded(values.codes, tuple(label_of))})
    skipped_codes = [code for code, label in label_of.items() if label in skipped]
    codes, _, p_values = totals_among(coded, field, skipped_codes, True, ANY_AGREEMENT)
    parents, agreeing = [label_of[code] for code in codes], p_values.keys() & set(codes)
    # Among many codes that could be totals, some will add up by chance alone.
    log_chance = math.log(math.comb(len(p_values), len(agreeing))) + sum(
        math.log(p_values[c] + 1e-300) for c in agreeing
    )
    if log_chance <= math.log(MAX_P_BY_NAME if len(agreeing) == len(p_values) else _SIGNIFICANCE_LEVEL):
        return parents
    if 2 * len(agreeing) > len(p_values):
        finding = "may be the sum of those whose codes begin with its own"
        raise _double_count_error(draft, field, parents, finding, field == draft.level)
    return []


def _total_zones(level: str, table_totals: list[tuple[Draft, Totals]], notes: list[str]) -> set[str]:
    """Returns the codes of the zones that are sums of other zones.

    Zone 1 may equal zones 10 and 11 together by chance, so the evidence of all tables and all codes is weighed.
    """
    named = {code for _, totals in table_totals for code in totals.named}
    probabilities: dict[str, list[float]] = {}
    for _, totals in table_totals:
        for code, probability in totals.probabilities.items():
            probabilities.setdefault(code, []).append(probability)
    agreeing = [code for code in named & probabilities.keys() if max(probabilities[code]) < 1]
    # Among many codes that could be totals, some will add up by chance alone.
    log_probability = sum(math.log(probability + 1e-300) for code in agreeing for probability in probabilities[code])
    if log_probability + math.log(math.comb(len(probabilities), len(agreeing))) > math.log(_SIGNIFICANCE_LEVEL):
        if 2 * len(agreeing) <= len(probabilities):
            return set()
        draft = next(draft for draft, totals in table_totals if min(agreeing) in totals.named)
        raise _double_count_error(
            draft, level, sorted(agreeing), "may be the sum of the zones whose codes begin with it", True
        )
    for draft, totals in table_totals:
        notes += _left_out_notes(draft, level, totals.named)
    return named


def _totals(draft: Draft, field: str, skipped: Collection[str], are_zones: bool) -> Totals:
    """Finds the totals among a field's labels, and refuses any that only its position and counts point to."""
    totals = totals_among(draft.entries, field, skipped, are_zones)
    if totals.beside:
        sums = "is the sum of all the others" if len(totals.beside) == 1 else "are each the sum of others"
        raise _double_count_error(draft, field, totals.beside[::-1], f"{sums} beside it", are_zones)
    return totals


def _double_count_error(draft: Draft, field: str, labels: list[str], finding: str, are_zones: bool) -> InputError:
    listing_key = "geography.crosswalk" if are_zones else f"attributes.{field}.labels"
    return InputError(
        f"{draft.entries.place_of(field, labels[0])}: {field} {listed(labels)} {finding}, and would be counted twice. "
        f"Leave out with exclude.{json.dumps(field, ensure_ascii=False)} = {json.dumps(labels, ensure_ascii=False)}; "
        f"or if all is well, list them all in {listing_key}."
    )


def _left_out_notes(draft: Draft, field: str, named: list[str]) -> list[str]:
    if not named:
        return []
    return [
        f"{draft.entries.source}: of {field}, {plural(len(named), 'sub-total')} that others add up to "
        f"({listed(sorted(named), 3)}) {'was' if len(named) == 1 else 'were'} left out."
    ]


def _without_labels(draft: Draft, field: str, labels: Collection[str]) -> Draft:
    if not labels:
        return draft
    values, unwanted = draft.entries.fields[field], set(labels)
    return replace(
        draft, entries=draft.entries.take(values.through((label not in unwanted for label in values.labels), True))
    )
