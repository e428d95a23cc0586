"""Sub-totals among a table's zones or labels: left out where their names say what they sum, and refused otherwise."""

import json
from collections.abc import Collection
from dataclasses import replace

from popsmith.model.bands import parse_band
from popsmith.model.errors import InputError, listed, plural
from popsmith.read.spec import ProjectSpec
from popsmith.read.tables.drafts import Draft
from popsmith.read.tables.hierarchy import totals_among
from popsmith.read.words import is_total


def without_subtotals(drafts: list[Draft], spec: ProjectSpec, zones_are_listed: bool, notes: list[str]) -> list[Draft]:
    """Listing an attribute's labels, or the zones, vouches for them."""
    zones: dict[str, set[str]] = {}
    kept = []
    for draft in drafts:
        if draft.spec.sum is None and not draft.spec.shares:
            if draft.level and not zones_are_listed:
                zones.setdefault(draft.level, set()).update(_named(draft, draft.level, (), True, notes))
            for name in draft.attributes:
                own, labels = spec.attributes.get(name), draft.entries.fields[name].labels
                if not (own and own.labels):
                    renamed = {*draft.spec.rename.get(name, ()), *(own.rename if own else ())}
                    skipped = [label for label in labels if label in renamed or is_total(label)]
                    # Bands have their own way to sub-totals.
                    skipped += labels if 2 * sum(bool(parse_band(label)) for label in labels) > len(labels) else ()
                    draft = _without(draft, name, _named(draft, name, skipped, False, notes))
        kept.append(draft)
    # A total that one table shows up is no zone of the others either.
    return [_without(draft, draft.level, zones.get(draft.level, ())) if draft.level else draft for draft in kept]


def _named(draft: Draft, field: str, skipped: Collection[str], are_zones: bool, notes: list[str]) -> list[str]:
    entries, (named, beside) = draft.entries, totals_among(draft.entries, field, skipped, are_zones)
    if beside:
        vouch = "geography.crosswalk" if are_zones else f"attributes.{field}.labels"
        sums = "is the sum of all the others" if len(beside) == 1 else "are each the sum of others"
        raise InputError(
            f"{entries.place_of(field, beside[-1])}: {field} {listed(beside[::-1])} {sums} beside it, and would be "
            f"counted twice. Leave out with exclude.{json.dumps(field, ensure_ascii=False)} = "
            f"{json.dumps(beside[::-1], ensure_ascii=False)}; or if all is well, list them all in {vouch}."
        )
    if named:
        notes.append(
            f"{entries.source}: of {field}, {plural(len(named), 'sub-total')} that others add up to "
            f"({listed(sorted(named), 3)}) {'was' if len(named) == 1 else 'were'} left out."
        )
    return named


def _without(draft: Draft, field: str, labels: Collection[str]) -> Draft:
    if not labels:
        return draft
    values, unwanted = draft.entries.fields[field], set(labels)
    return replace(
        draft, entries=draft.entries.take(values.through((own not in unwanted for own in values.labels), True))
    )
