"""Builds the HTML report on one population."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from popsmith.measure.outcome import Outcome
from popsmith.model.geography import natural
from popsmith.model.rules import GAPS, OLDEST
from popsmith.model.table import Table, known_sum
from popsmith.report import charts
from popsmith.report.pages import rendered

_WORST_ZONES, _WORST_CELLS, _MAX_BARS = 8, 8, 24


class Figure(NamedTuple):
    title: str
    chart: Markup
    caption: str = ""


def notebook_summary(record: dict[str, Any]) -> str:
    return rendered("summary.html", record=record)


def population_report(
    outcome: Outcome,
    record: dict[str, Any],
    floors: np.ndarray | None,
    contradictions: Callable[[int], list[str]],
    stages: list[str],
) -> str:
    """Returns the page. `contradictions` gives those of one zone, and `stages` has the HTML that each stage adds."""
    totals = _zone_totals(outcome)
    relative_errors = np.divide(outcome.zone_errors, totals, out=np.zeros(len(totals)), where=totals > 0)
    codes, sizes = outcome.problem.geography.zones, outcome.problem.zone_sizes[outcome.zones]
    by_size = None
    if (sizes > 0).any():
        by_size = charts.scatter(
            "Error against zone size", "persons in the zone", sizes[sizes > 0], relative_errors[sizes > 0]
        )
    return rendered(
        "population.html",
        record=record,
        profile=outcome.profile,
        has_rules=bool(outcome.problem.rules.types or outcome.problem.rules.impossible),
        level=outcome.problem.geography.smallest,
        tables=[figure for table in outcome.problem.tables for figure in _table_figures(outcome, table)],
        by_size=by_size,
        map=_map(outcome, relative_errors),
        stages=stages,
        worst=list(_worst_zones(outcome, relative_errors, floors, contradictions)),
        empty=[codes[zone] for zone in outcome.zones[sizes == 0]],
        realism=list(_realism(outcome)),
        trace=list(_trace(outcome.profile.trace)),
        sample=_sample_use(outcome),
    )


def _zone_totals(outcome: Outcome) -> np.ndarray:
    """Returns each zone's total target, over the scored tables of the smallest level."""
    tables = [table for table in outcome.scored_tables if table.level == outcome.problem.geography.smallest]
    return sum((outcome.by_area(table).target for table in tables), np.zeros(len(outcome.zones)))


def _table_figures(outcome: Outcome, table: Table) -> Iterator[Figure]:
    """Yields a chart of target and result, summed over all areas, for each of the table's attributes."""
    _, target, result = outcome.beside(table)
    sums = np.array([known_sum(values, target, 0) for values in (target, result)])[:, : table.listed]
    views = [("", table.cell_names, sums)]
    if table.dimensions:
        grid = sums.reshape(2, *table.shape)
        views = [
            (d.name, d.labels, np.moveaxis(grid, index + 1, 1).reshape(2, len(d.labels), -1).sum(axis=2))
            for index, d in enumerate(table.dimensions)
        ]
    what = f"Sum over {table.counts}" if table.sum_of else table.counts.capitalize()
    where = f"by {table.level}" if table.level else "for the whole region"
    for name, labels, (targets, results) in views:
        shown = np.sort(np.argsort(-np.abs(results - targets), kind="stable")[:_MAX_BARS])
        chart = charts.bars(
            f"{table.name} {name}", [labels[index] for index in shown], results[shown].tolist(), targets[shown].tolist()
        )
        truncation_note = f" The {len(shown)} furthest off, of {len(labels)}." * (len(shown) < len(labels))
        yield Figure(f"{table.name}: {name}" if name else table.name, chart, f"{what}, given {where}.{truncation_note}")


def _map(outcome: Outcome, relative_errors: np.ndarray) -> dict[str, Any] | None:
    """Returns the map of the zones' relative errors and its legend's edges, or None if no zone has an outline."""
    geography = outcome.problem.geography
    drawn = [
        (geography.zones[zone], share)
        for zone, share in zip(outcome.zones, relative_errors, strict=True)
        if geography.zones[zone] in geography.outlines
    ]
    if not drawn:
        return None
    edges = np.unique(np.quantile([share for _, share in drawn], [0.2, 0.4, 0.6, 0.8, 1]))
    zones = [
        (f"{code}: {share:.2%}", geography.outlines[code], int(np.searchsorted(edges, share))) for code, share in drawn
    ]
    return {"chart": charts.zone_map("Map of each zone's error", zones), "edges": edges.tolist()}


def _worst_zones(
    outcome: Outcome, relative_errors: np.ndarray, floors: np.ndarray | None, contradictions: Callable[[int], list[str]]
) -> Iterator[dict[str, Any]]:
    geography, errors = outcome.problem.geography, outcome.zone_errors
    # Rank by both absolute and relative error, so that neither the largest nor the tiniest zones crowd out the rest.
    for index in np.argsort(-errors * np.sqrt(np.where(relative_errors > 0, relative_errors, 1)), kind="stable")[
        :_WORST_ZONES
    ]:
        zone, cells = outcome.zones[index], []
        for table in (table for table in outcome.scored_tables if table.level == geography.smallest):
            target, result = table.targets[zone], outcome.counts[table.name][zone]
            cells += [
                (table.name, table.cell_names[c], target[c], result[c])
                for c in np.flatnonzero(np.abs(result - target) > 0.5)
            ]
        if cells:
            yield {
                "name": geography.name(geography.smallest, zone),
                "error": errors[index],
                "share": relative_errors[index],
                "floor": None if floors is None else floors[index],
                "cells": sorted(cells, key=lambda cell: -abs(cell[3] - cell[2]))[:_WORST_CELLS],
                "missed": len(cells),
                "contradictions": contradictions(zone),
            }


def _by_number(counts: Counter[str], low: int = -OLDEST, high: int = OLDEST) -> dict[int, float]:
    """Returns the positive counts with their keys as integers, for the keys from `low` to `high`."""
    return {int(key): count for key, count in counts.items() if low <= int(key) <= high and count > 0}


def _mean_and_sd(counts: dict[int, float]) -> str:
    values, weights = np.array(list(counts.items())).T
    mean = np.average(values, weights=weights)
    return f"mean {mean:.1f}, sd {np.sqrt(np.average((values - mean) ** 2, weights=weights)):.1f}"


def _realism(outcome: Outcome) -> Iterator[Figure]:
    profile, rules = outcome.profile, outcome.problem.rules
    women, others = _by_number(profile.female_ages, 0), _by_number(profile.other_ages, 0)
    if women or others:
        sides = (others, women, "men  ←  persons  →  women") if women else ({}, others, "persons")
        yield Figure("Age, by single year", charts.pyramid("Age pyramid", *sides))
    if sizes := _by_number(profile.sizes, 0, 10**9):
        capped_sizes = Counter[int]()
        for size, count in sizes.items():
            capped_sizes[min(size, 10)] += count  # type: ignore[assignment]
        names = [f"{size}{'+' * (size == 10)}" for size in sorted(capped_sizes)]
        chart = charts.bars("Household sizes", names, [capped_sizes[size] for size in sorted(capped_sizes)])
        yield Figure("Household size", chart, f"{_mean_and_sd(sizes).capitalize()}; the largest has {max(sizes)}.")
    if types := sorted((name for name, _ in profile.types.most_common(_MAX_BARS)), key=natural):
        yield Figure("Household type", charts.bars("Household types", types, [profile.types[name] for name in types]))
    if rules.couples and (gaps := _by_number(profile.couple_gaps)):
        by_role = rules.couples.gap_by_role or not rules.female
        who = f"{rules.couples.roles[0]} less {rules.couples.roles[-1]}" if by_role else "man less woman"
        yield _gap_figure("Couples' age gap", f"years, {who}", gaps, rules.couples.age_gap)
    if rules.parents and (gaps := _by_number(profile.parent_gaps)):
        yield _gap_figure("Parent's age at a child's birth", "years", gaps, rules.parents.age_at_birth)


def _trace(sums: Counter[str]) -> Iterator[Figure]:
    """Yields charts of the errors during `huynh`'s second stage. Each key of `sums` starts with a power of two."""
    powers = sorted({int(key.split()[0]) for key in sums})
    for name in ("persons_by_type", "households_by_size") if powers else ():
        points = [(2.0**power, sums[f"{power} rms_{name}"] / sums[f"{power} rows"]) for power in powers]
        title = f"Second stage: error of {name.replace('_', ' ')}"
        caption = "The root mean square error, as a mean over the zones that get this far."
        yield Figure(title, charts.lines(title, "persons placed", {0: points}, y_padding=0.0), caption)


def _gap_figure(title: str, x_title: str, gaps: dict[int, float], tendency: np.ndarray) -> Figure:
    requested = dict(zip(GAPS.tolist(), tendency.tolist(), strict=True))
    caption = f"Bars: {_mean_and_sd(gaps)}. Line, as asked for: {_mean_and_sd(requested)}."
    return Figure(title, charts.histogram(title, x_title, gaps, requested), caption)


def _sample_use(outcome: Outcome) -> dict[str, Any] | None:
    sample, copies = outcome.problem.sample, np.array(list(outcome.profile.sample_use.values()), float)
    if sample is None or not copies.any():
        return None
    size = len(sample.records.units["households"])
    counts = np.bincount(np.log2(np.maximum(copies, 1)).astype(int))
    names = ["unused", *(f"{2**power:,}–{2 ** (power + 1) - 1:,}" if power else "1" for power in range(len(counts)))]
    return {
        "size": size,
        "used": len(copies),
        "most": copies.max(),
        "effective": copies.sum() ** 2 / (copies**2).sum(),
        "chart": charts.bars("Sample households by number of copies", names, [size - len(copies), *counts.tolist()]),
    }
