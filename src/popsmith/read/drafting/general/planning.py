"""Decides which tables to draft from one set of counts, and which of its rows are zones."""

from dataclasses import dataclass, replace

import numpy as np

from popsmith.model.bands import Band
from popsmith.model.errors import listed, plural
from popsmith.model.table import Unit
from popsmith.read.drafting.choices import NONE, Choices, Findings, flag
from popsmith.read.drafting.general.counts import Counts, Series
from popsmith.read.drafting.general.evidence import Evidence
from popsmith.read.drafting.general.figures import BLANK, DASH, TEXT, figures_of
from popsmith.read.drafting.general.flags import flag_value
from popsmith.read.drafting.general.households import add_households
from popsmith.read.drafting.general.implied_totals import with_area_totals
from popsmith.read.drafting.general.partitions import OLD_AGE
from popsmith.read.drafting.general.persons import Persons
from popsmith.read.drafting.general.plan import Plan, PlannedTable
from popsmith.read.drafting.general.sums import allowance
from popsmith.read.drafting.general.topics import ALL_HOUSEHOLDS, add_topics
from popsmith.read.drafting.general.zones import Zones, zones_of

_ENOUGH_SERIES = 6
"""With so many fitted series, rows are compared by those alone, as others may be rates that no word betrays."""

_MAX_GAP = 0.002
"""A table that misses its total by more than this share, over all zones, gives only the mix."""


@dataclass(frozen=True, eq=False)
class Planned:
    """The `plan` for one system of zones. `evidence` has the counts of all rows, and `zones` those of the zones."""

    evidence: Evidence
    plan: Plan
    zones: Zones

    @property
    def counts(self) -> Counts:
        return self.zones.counts


def planned(counts: Counts, choices: Choices, findings: Findings, may_guess: bool) -> Planned:
    """`may_guess` says that no other counts have given the persons, so that the likeliest column should be taken."""
    evidence, plan = Evidence(_with_block_totals(with_area_totals(counts))), Plan()
    if choices.persons != NONE:
        evidence = _add_persons(evidence, plan, choices, findings)
    add_households(evidence, plan, choices.households, findings)
    if "persons" not in plan.totals and choices.persons is None and may_guess:
        has_households = "households" in plan.totals
        if total := _guessed_persons(evidence, plan, findings):
            plan.totals["persons"] = total
            if not has_households:
                add_households(evidence, plan, choices.households, findings)
    add_topics(evidence, plan)
    counts = evidence.counts
    terms = next(iter(plan.totals.values()), None) or next(
        (list(t.cells) for t in plan.tables), evidence.usable[:1] or [0]
    )
    tables = plan.fitted if sum(len(table.cells) for table in plan.fitted) >= _ENOUGH_SERIES else plan.tables
    others = [index for table in tables if "shares" not in table.keys for index in table.cells]
    others += [index for total in plan.totals.values() for index in total]
    if len(others) < _ENOUGH_SERIES:
        others += [index for total, parts in evidence.sums for index in parts]
    zones = zones_of(counts, terms, [i for i in dict.fromkeys(others) if [i] != terms], choices, findings)
    zones = zones._replace(counts=_with_dashes_settled(zones.counts, plan, findings))
    return Planned(evidence, plan, _with_totals(zones, plan, findings))


def _with_block_totals(counts: Counts) -> Counts:
    """Adds the sum of the columns of a block that seems to be one table without a total."""
    evidence, sums = Evidence(counts), []
    named = {index for meaning in ("total", "persons", "households") for index in evidence.named_totals(meaning)}
    for origin in dict.fromkeys(series.origin for series in counts.series):
        cells = [index for index in evidence.usable if counts.series[index].origin is origin]
        is_plain = not any(counts.names[index].sex or counts.names[index].has("age") for index in cells)
        of_households = 2 * sum(evidence.unit(index) == "households" for index in cells) >= len(cells)
        has_total = not named.isdisjoint(cells) or any(total in cells for total, _ in evidence.sums)
        if 1 < len(cells) <= 20 and is_plain and of_households and not has_total and not origin.dimensions:
            sums.append((replace(counts.series[cells[0]], texts=(ALL_HOUSEHOLDS,)), cells))
    return counts.with_sums(sums)


def _add_persons(evidence: Evidence, plan: Plan, choices: Choices, findings: Findings) -> Evidence:
    """Adds the persons to the plan. Returns the evidence, with any series that had to be added up for it."""
    persons = Persons(evidence, choices.persons, findings)
    if not (total := persons.total()):
        return evidence
    plan.totals["persons"] = total
    for partition, siblings in persons.add_tables(plan, total):
        counts, sums = evidence.counts, list[tuple[Series, list[int]]]()
        for index, cell in partition.cells.items():
            twins = [other for sibling in siblings for other, found in sibling.cells.items() if found == cell]
            sums.append((replace(counts.series[index], texts=(cell[1] or "", f"age {cell[0]}")), [index, *twins]))
        evidence = Evidence(counts.with_sums(sums))
        Persons(evidence, choices.persons, findings).add_tables(plan, total)
    return evidence


def _guessed_persons(evidence: Evidence, plan: Plan, findings: Findings) -> list[int]:
    """Returns the series most likely to count all persons. Unless its topic says that it does, that is a doubt."""
    counts, households = evidence.counts, plan.totals.get("households")
    free = [index for index in evidence.usable if index not in plan.used and evidence.unit(index) != "households"]
    if households:
        free = [i for i in evidence.usable if i not in plan.used and 1.15 < counts.ratio([i], households) < 10]
    totals = [index for index in evidence.named_totals("total") if index in free]
    if totals and evidence.unit(totals[0]) == "persons" and not evidence.may_count_only_some(totals[0]):
        return totals[:1]
    times_total = np.bincount([total for total, _ in evidence.sums], minlength=len(counts.series))
    roots = sorted(
        (index for index in free if times_total[index]), key=lambda index: (-times_total[index], -counts.sums[index])
    )
    whole = [index for index in free if not (counts.values[:, index] % 1 > 0).any()]
    if not (ranked := list(dict.fromkeys([*totals, *roots, *(whole or free)]))):
        return []
    value = flag_value(counts, ranked[0])
    others = (
        f", or name another column, such as {listed((counts.series[i].label for i in ranked[1:]), 3)}"
        if len(ranked) > 1
        else ""
    )
    findings.doubts.append(
        f"{counts.source}: no name shows which column counts all persons, and {counts.series[ranked[0]].label!r} was "
        f"taken. Confirm it with {flag('persons', value)}{others}. If it counts households, give "
        f"{flag('households', value)}. If a file explains the names, give it with --codebook."
    )
    return ranked[:1]


def _with_dashes_settled(counts: Counts, plan: Plan, findings: Findings) -> Counts:
    """Makes dashes unknown rather than zero, if the zones that have them fall short of their totals."""
    for table in plan.fitted:
        cells, total = list(table.cells), plan.totals.get(table.counts)
        dashed = (counts.kinds[:, cells] == DASH).any(axis=1)
        if total and dashed.any() and total != cells and abs(counts.ratio(cells, total) - 1) < 0.1:
            wanted = counts.total(total)
            short = wanted - counts.total(cells) > allowance(wanted, len(cells), counts.rounding)
            if short[dashed].mean() > 0.5 and short[~dashed].sum() <= 0.2 * (~dashed).sum():
                findings.notes.append(
                    f"{counts.source}: a dash was read as an unknown count, as the totals are larger."
                )
                return replace(counts, values=np.where(counts.kinds == DASH, np.nan, counts.values))
    return counts


def _with_totals(zones: Zones, plan: Plan, findings: Findings) -> Zones:
    """Adds a table of each unit's total where the others do not give it, and scales those that miss it."""
    counts = zones.counts
    topics = [table for table in plan.fitted if set(table.attributes) - {"age", "sex", "size"} and not table.keys]
    for table in list(plan.fitted):
        # A sum over a fitted topic adds nothing to that topic's table.
        parts = {part for index in table.cells for part in counts.series[index].parts}
        if parts and any(parts <= {counts.series[index] for index in topic.cells} for topic in topics):
            plan.tables.remove(table)
    for unit, total in list(plan.totals.items()):
        whole = [table for table in plan.fitted if table.counts == unit and _is_whole(plan, table)]
        wanted = counts.total(total)
        exact = [table for table in whole if np.allclose(counts.total(table.cells), wanted, equal_nan=True)]
        missing = [
            table for table in whole if abs(counts.ratio(table.cells, total) - 1) > _MAX_GAP and table not in exact
        ]
        if not exact or missing or any("shares" in table.keys for table in plan.fitted):
            if len(total) > 1:
                counts = counts.with_sums([(replace(counts.series[total[0]], texts=("total",), labels=()), total)])
                total = plan.totals[unit] = [len(counts.series) - 1]
            plan.tables.append(PlannedTable(unit, {total[0]: {}}))
        for table in missing:
            if (counts.total(table.cells) > 0).any():
                table.keys["scaled"] = True
                findings.notes.append(
                    f"{counts.source}: the {unit} by {' and '.join(table.attributes)} add up to "
                    f"{counts.ratio(table.cells, total):.1%} of their total, and were scaled to it."
                )
    _check_cells(counts, plan, findings)
    return zones._replace(counts=counts)


def _is_whole(plan: Plan, table: PlannedTable) -> bool:
    sexes = {labels.get("sex") for labels in table.cells.values()}
    ages = [band for labels in table.cells.values() if isinstance(band := labels.get("age"), Band)]
    ends_young = bool(ages) and (bool(plan.ages) or max(ages).high < OLD_AGE)
    return not table.keys and (sexes == {None} or len(sexes) == 2) and not ends_young


def _check_cells(counts: Counts, plan: Plan, findings: Findings) -> None:
    """Doubts text among the counts, and zones that each of two files lacks."""
    absent: dict[Unit | str, list[str]] = {}
    position = {series: index for index, series in enumerate(counts.series)}
    for table in plan.fitted:
        cells = list(table.cells)
        for index in (
            position[part]
            for cell in cells
            for part in counts.series[cell].parts or [counts.series[cell]]
            if part in position
        ):
            if (counts.kinds[:, index] == TEXT).any():
                findings.add_fault(_bad_cell(counts, index))
                break
        if len(rows := np.flatnonzero((counts.kinds[:, cells] == BLANK).all(axis=1))):
            absent[counts.series[cells[0]].origin.block.source] = [counts.zones[row] for row in rows]
    lacks = [
        f"{source} has no figures for {plural(len(zones), 'zone')} ({listed(zones, 3)})"
        for source, zones in absent.items()
    ]
    if len({tuple(zones) for zones in absent.values()}) > 1 and not set.intersection(*map(set, absent.values())):
        findings.doubts.append(
            f"{', and '.join(lacks)}. If they are the same zones, spell them alike, or match them by another column "
            "with --zone."
        )
    else:
        findings.notes += [f"{text}." for text in lacks]


def _bad_cell(counts: Counts, index: int) -> str:
    series, remedy = counts.series[index], "Correct it, or empty the cell if it is unknown."
    for origin in series.origins if series.column is not None else ():
        body, column = origin.block.sheet.body, series.column or 0
        if (is_text := figures_of(body.columns[column], origin.decimal).kinds == TEXT).any():
            row = int(is_text.argmax())
            place = f"{origin.block.source}, line {body.lines[row]}"
            return f"{place}: {body.row(row)[column][:60]!r} in {series.title!r} is not a count. {remedy}"
    zone = counts.zones[int((counts.kinds[:, index] == TEXT).argmax())]
    return f"{series.origin.block.source}, zone {zone!r}: {series.label!r} is not a count. {remedy}"
