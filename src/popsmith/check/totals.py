"""The totals that the tables imply, in words, and whether they are believable."""

from collections.abc import Iterator

import numpy as np

from popsmith.model.errors import plural
from popsmith.model.population import SIZE
from popsmith.model.problem import Problem
from popsmith.model.totals import implied_total, whole_tables

_LEAST_MEMBERS, _MOST_MEMBERS = 1.0, 10.0
"""Persons for each household. No country's mean is outside these."""

_APART, _LEAST_COUNT = 1.25, 50
"""Two figures for one region that differ by this factor are no matter of rounding, once they are past this count."""

_BEYOND_OPEN_BAND = 1.0


def totals_sentence(problem: Problem) -> str:
    totals = {"person": implied_total(problem, "persons"), "household": implied_total(problem, "households")}
    said = [f"no number of {noun}s" if total is None else plural(total, noun) for noun, total in totals.items()]
    return f"The tables give {plural(len(problem.geography.zones), 'zone')}, {said[0]} and {said[1]}."


def implausible_totals(problem: Problem) -> Iterator[str]:
    causes = (
        "Look for totals counted as zones or labels, for percentages, and for tables of a part that lack a 'where'."
    )
    for unit in ("persons", "households"):
        tables = sorted(
            (t for t in whole_tables(problem, unit) if not np.isnan(t.targets).any()), key=lambda t: t.total
        )
        if tables and tables[-1].total > max(_APART * tables[0].total, _LEAST_COUNT):
            most, least = tables[-1], tables[0]
            yield f"Table {most.name} has {most.total:,.0f} {unit}, and {least.name} {least.total:,.0f}. {causes}"
    persons, households = implied_total(problem, "persons"), implied_total(problem, "households")
    if not persons or not households or max(persons, households) < _LEAST_COUNT:
        return
    low, high = _LEAST_MEMBERS, _MOST_MEMBERS
    for table in whole_tables(problem, "households"):
        if (size := table.dimension(SIZE)) and size.bands and table.total:
            shares = table.margin(SIZE).sum(axis=0) / table.total
            fewest, most_members = np.array(size.bands, float).T
            low = shares @ fewest / _APART
            high = shares @ np.where(np.isinf(most_members), 2 * fewest + _BEYOND_OPEN_BAND, most_members) * _APART
    outside = not all(kind.private for kind in problem.rules.types)
    if persons / households < low or persons / households > (np.inf if outside else high):
        each = f"{persons / households:.1f} each"
        yield f"{persons:,} persons in {households:,} households is {each}, which is hard to believe. {causes}"
