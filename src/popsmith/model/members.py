"""Household attributes that are derived from the members, such as the number of workers."""

from collections.abc import Collection

import numpy as np
import polars as pl

from popsmith.model.columns import labelled, series_of
from popsmith.model.population import Population
from popsmith.model.rules import FromMembers, Rules


def counted_series(name: str, definition: FromMembers, numbers: np.ndarray) -> pl.Series:
    """Returns the attribute's column, given each household's number of members who satisfy the definition."""
    if definition.labels is None:
        return pl.Series(name, numbers, pl.Int64)
    return labelled(name, np.minimum(numbers, 1), definition.labels)


def with_members_attributes(rules: Rules, population: Population, names: Collection[str] | None = None) -> Population:
    """Adds each derived attribute, or only those in `names`, if the persons have the columns that it needs."""
    persons = population.units.get("persons")
    if not rules.from_members or persons is None or "households" not in persons.within:
        return population
    columns, household, count = (
        population.columns()["persons"],
        persons.within["households"],
        len(population.units["households"]),
    )
    for name, definition in rules.from_members.items():
        if (names is not None and name not in names) or not definition.needs <= set(columns.names):
            continue
        members = np.flatnonzero(columns.holds(definition.who) & (household >= 0))
        if definition.value is None:
            series = counted_series(name, definition, np.bincount(household[members], minlength=count))
        else:
            first = np.full(count, -1)
            first[household[members[::-1]]] = members[::-1]
            series = series_of(name, columns.values(definition.value), first)
            series = series.cast(pl.Int64) if definition.value == rules.age and series.dtype.is_float() else series
        population = population.with_column("households", series)
    return population
