"""Sub-totals among a table's zones or labels: left out where their names say what they sum, and refused otherwise."""

import json
import math
from collections.abc import Collection
from dataclasses import replace

from popsmith.model.bands import parse_band
from popsmith.model.errors import InputError, listed, plural
from popsmith.read.spec import ProjectSpec
from popsmith.read.tables.drafts import Draft
from popsmith.read.tables.hierarchy import Totals, totals_among
from popsmith.read.words import is_total

_CONVINCING = 1e-4
"""How likely by luck, at most, all the sums that show a hierarchy of zones may be together."""


def without_subtotals(drafts: list[Draft], spec: ProjectSpec, zones_are_listed: bool, notes: list[str]) -> list[Draft]:
    """Listing an attribute's labels, or the zones, vouches for them."""
    by_level: dict[str, list[tuple[Draft, Totals]]] = {}
    kept = []
    for draft in drafts:
        if draft.spec.sum is None and not draft.spec.shares:
            if draft.level and not zones_are_listed:
                by_level.setdefault(draft.level, []).append((draft, _totals(draft, draft.level, (), True)))
            for name in draft.attributes:
                own, labels = spec.attributes.get(name), draft.entries.fields[name].labels
                if not (own and own.labels):
                    renamed = {*draft.spec.rename.get(name, ()), *(own.rename if own else ())}
                    skipped = [label for label in labels if label in renamed or is_total(label)]
                    # Bands have their own way to sub-totals.
                    skipped += labels if 2 * sum(bool(parse_band(label)) for label in labels) > len(labels) else ()
                    named = _totals(draft, name, skipped, False).named
                    notes += _left_out(draft, name, named)
                    draft = _without(draft, name, named)
        kept.append(draft)
    zones = {level: _total_zones(level, found, notes) for level, found in by_level.items()}
    # A total that one table shows up is no zone of the others either.
    return [_without(draft, draft.level, zones.get(draft.level, ())) if draft.level else draft for draft in kept]


def _total_zones(level: str, found: list[tuple[Draft, Totals]], notes: list[str]) -> set[str]:
    """Zone 1 may equal zones 10 and 11 together by chance, so the evidence of all tables and all codes is weighed."""
    named = {code for _, totals in found for code in totals.named}
    chances: dict[str, list[float]] = {}
    for _, totals in found:
        for code, chance in totals.chances.items():
            chances.setdefault(code, []).append(chance)
    agreeing = [code for code in named & chances.keys() if max(chances[code]) < 1]
    # Among many codes that could be totals, some will add up by luck alone.
    log_luck = sum(math.log(chance + 1e-300) for code in agreeing for chance in chances[code])
    if log_luck + math.log(math.comb(len(chances), len(agreeing))) > math.log(_CONVINCING):
        if 2 * len(agreeing) <= len(chances):
            return set()
        draft = next(draft for draft, totals in found if min(agreeing) in totals.named)
        raise _doubt(draft, level, sorted(agreeing), "may be the sum of the zones whose codes begin with it", True)
    for draft, totals in found:
        notes += _left_out(draft, level, totals.named)
    return named


def _totals(draft: Draft, field: str, skipped: Collection[str], are_zones: bool) -> Totals:
    totals = totals_among(draft.entries, field, skipped, are_zones)
    if totals.beside:
        sums = "is the sum of all the others" if len(totals.beside) == 1 else "are each the sum of others"
        raise _doubt(draft, field, totals.beside[::-1], f"{sums} beside it", are_zones)
    return totals


def _doubt(draft: Draft, field: str, labels: list[str], finding: str, are_zones: bool) -> InputError:
    vouch = "geography.crosswalk" if are_zones else f"attributes.{field}.labels"
    return InputError(
        f"{draft.entries.place_of(field, labels[0])}: {field} {listed(labels)} {finding}, and would be counted twice. "
        f"Leave out with exclude.{json.dumps(field, ensure_ascii=False)} = {json.dumps(labels, ensure_ascii=False)}; "
        f"or if all is well, list them all in {vouch}."
    )


def _left_out(draft: Draft, field: str, named: list[str]) -> list[str]:
    if not named:
        return []
    return [
        f"{draft.entries.source}: of {field}, {plural(len(named), 'sub-total')} that others add up to "
        f"({listed(sorted(named), 3)}) {'was' if len(named) == 1 else 'were'} left out."
    ]


def _without(draft: Draft, field: str, labels: Collection[str]) -> Draft:
    if not labels:
        return draft
    values, unwanted = draft.entries.fields[field], set(labels)
    return replace(
        draft, entries=draft.entries.take(values.through((own not in unwanted for own in values.labels), True))
    )
