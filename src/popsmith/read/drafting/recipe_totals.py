"""Compares the totals of a recipe's draft with those that a draft by sums would have."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from popsmith.model.errors import InputError, listed
from popsmith.model.problem import Problem
from popsmith.model.table import Unit
from popsmith.model.totals import implied_total
from popsmith.read.drafting.choices import Choices, Findings
from popsmith.read.drafting.general.drafter import planned_systems
from popsmith.read.drafting.general.planning import Planned
from popsmith.read.drafting.recipe_sums import Verdict
from popsmith.read.drafting.sheets import FoundGrid
from popsmith.read.drafting.writing import Draft, load_draft
from popsmith.read.offices.user_recipes import TableRecipe

TOLERANCE = 0.03
"""A recipe's total may differ by this share from the one that the sums give."""


class Sums(NamedTuple):
    """The totals that the files' sums give, their number of zones, and the drafted zones that are sums of others."""

    totals: dict[Unit, float]
    zone_count: int
    counted_twice: set[str]


def sums_of(problem: Problem, grids: list[FoundGrid], choices: Choices) -> Sums | None:
    """Returns None if the sums are in doubt, or are of other zones than the problem's."""
    findings = Findings()
    try:
        plan: Planned = planned_systems(grids, [], choices, findings)[0][0]
    except InputError:
        return None
    zones = set(problem.geography.zones)
    has_same_zones = len(zones) == len(plan.counts.zones)
    counted_twice = zones & set(plan.zones.left_out.zones) if zones >= set(plan.counts.zones) else set()
    if findings.doubts or not (has_same_zones or counted_twice):
        return None
    totals = {unit: float(plan.counts.sums[series].sum()) for unit, series in plan.plan.totals.items()}
    return Sums(totals, len(plan.counts.zones), counted_twice)


def _agreements(verdicts: list[tuple[TableRecipe, Verdict]], loaded: Mapping[str, float]) -> Iterator[str]:
    """Says which total each table adds up to. Once `loaded`, a table lacks the rows that are sums of other zones."""
    for recipe in dict.fromkeys(recipe for recipe, _ in verdicts):
        name, found = recipe.table.name, [v.agreement for other, v in verdicts if other is recipe and v.agreement]
        if loaded.get(name, math.inf) < sum(each.drafted for each in found) - 1:
            totals = " and ".join(each.total for each in found)
            yield f"{name}: {loaded[name]:,.0f} drafted, and each zone's cells add up to {totals}."
        else:
            yield from (f"{name}: {a.drafted:,.0f} drafted, and {a.total} has {a.published:,.0f}." for a in found)


def with_users_recipes_checked(
    draft: Draft, verdicts: list[tuple[TableRecipe, Verdict]], grids: list[FoundGrid], choices: Choices, out: Path
) -> Draft:
    """Adds a doubt wherever a user's recipe disagrees with the sums. Unlike a built-in one, it never gives way."""
    doubts = [*draft.doubts, *(verdict.doubt for _, verdict in verdicts if verdict.doubt)]
    notes = [note.replace("name one with --households", "add one to the recipe") for note in draft.notes]
    draft = draft._replace(notes=notes, doubts=doubts, totals=list(_agreements(verdicts, {})))
    try:
        problem = load_draft(draft.text, out)
    except InputError:
        names = " and ".join(dict.fromkeys(recipe.file for recipe, _ in verdicts))
        return draft._replace(doubts=[*doubts, f"{names}: the tables cannot be read as the recipe describes them."])
    sums = None if doubts else sums_of(problem, grids, choices)
    for unit, total in sums.totals.items() if sums else ():
        of_unit = [(recipe, verdict) for recipe, verdict in verdicts if recipe.table.counts == unit]
        if not (sums and of_unit and (drafted := implied_total(problem, unit))):
            continue
        recipe, difference = of_unit[0][0], drafted / max(total, 1) - 1
        finding = f"the recipe gives {drafted:,} {unit}, but the sums in the files give {total:,.0f}."
        if sums.counted_twice and difference > TOLERANCE:
            zones = listed(sorted(sums.counted_twice))
            doubts.append(f"{recipe.place('exclude_zones')}: {finding} Leave out {zones}, which other zones make up.")
        elif abs(difference) > TOLERANCE and not any(verdict.total_was_named for _, verdict in of_unit):
            key = "cells" if recipe.table.cells else "count"
            doubts.append(f"{recipe.place(key)}: {finding} Fix it, or if it is right, name the total of its cells.")
    totals = list(_agreements(verdicts, {table.name: table.total for table in problem.tables}))
    return draft._replace(doubts=doubts, totals=totals, problem=problem)
