"""Describes the totals that the tables imply, and warns if they are implausible."""

from collections.abc import Iterator

import numpy as np

from popsmith.model.errors import plural
from popsmith.model.population import SIZE
from popsmith.model.problem import Problem
from popsmith.model.totals import implied_total, whole_tables

_MIN_MEAN_SIZE, _MAX_MEAN_SIZE = 1.0, 10.0
"""Plausible bounds on the mean number of persons per household. No country's mean is outside these."""

_MAX_RATIO, _MIN_COUNT = 1.25, 50
"""Two totals for one region that differ by this ratio, and exceed this count, cannot be explained by rounding."""

_BEYOND_OPEN_BAND = 1.0
"""The mean size in an open band, such as "6+", is taken to be at most twice the band's start, plus this."""


def totals_sentence(problem: Problem) -> str:
    totals = {"person": implied_total(problem, "persons"), "household": implied_total(problem, "households")}
    phrases = [f"no number of {noun}s" if total is None else plural(total, noun) for noun, total in totals.items()]
    return f"The tables give {plural(len(problem.geography.zones), 'zone')}, {phrases[0]} and {phrases[1]}."


def implausible_totals(problem: Problem) -> Iterator[str]:
    """Yields warnings if the tables' totals differ widely, or imply an implausible mean household size."""
    causes = (
        "Look for totals counted as zones or labels, for percentages, and for tables of a part that lack a 'where'."
    )
    for unit in ("persons", "households"):
        tables = sorted(
            (t for t in whole_tables(problem, unit) if not np.isnan(t.targets).any()), key=lambda t: t.total
        )
        if tables and tables[-1].total > max(_MAX_RATIO * tables[0].total, _MIN_COUNT):
            largest, smallest = tables[-1], tables[0]
            yield (
                f"Table {largest.name} has {largest.total:,.0f} {unit}, "
                f"and {smallest.name} {smallest.total:,.0f}. {causes}"
            )
    persons, households = implied_total(problem, "persons"), implied_total(problem, "households")
    if not persons or not households or max(persons, households) < _MIN_COUNT:
        return
    low, high = _MIN_MEAN_SIZE, _MAX_MEAN_SIZE
    for table in whole_tables(problem, "households"):
        if (size := table.dimension(SIZE)) and size.bands and table.total:
            shares = table.margin(SIZE).sum(axis=0) / table.total
            min_sizes, max_sizes = np.array(size.bands, float).T
            low = shares @ min_sizes / _MAX_RATIO
            high = shares @ np.where(np.isinf(max_sizes), 2 * min_sizes + _BEYOND_OPEN_BAND, max_sizes) * _MAX_RATIO
    has_non_private = not all(household_type.private for household_type in problem.rules.types)
    if persons / households < low or persons / households > (np.inf if has_non_private else high):
        each = f"{persons / households:.1f} each"
        yield f"{persons:,} persons in {households:,} households is {each}, which is hard to believe. {causes}"
