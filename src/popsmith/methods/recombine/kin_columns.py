"""Finds the columns in no table that give a person's place in the household, which no other donor could supply."""

from collections.abc import Collection

import numpy as np
import polars as pl

from popsmith.fitting.groups import distinct_rows, places_within
from popsmith.model.columns import coded
from popsmith.model.frames import unnamed
from popsmith.model.population import Population
from popsmith.model.rules import Rules

NEARLY_ALL = 0.98
"""A column is copied with the template if it follows the members' roles in this share of households."""

_MAX_ROLES = 40
"""A column with more values is not looked at, which saves time. The ACS has 19 relationships and 20 line numbers."""


def _label_counts(records: Population, name: str) -> np.ndarray:
    """Returns the number of members by household and label, with the blank first."""
    persons, count = records.units["persons"], len(records.units["households"])
    codes, labels = coded(persons.frame[name])
    width = len(labels) + 1
    return np.bincount(persons.within["households"] * width + codes + 1, minlength=count * width).reshape(count, -1)


def role_columns(records: Population, candidates: Collection[str]) -> list[str]:
    """Returns the candidates with a label that just one member has in nearly every household, such as its head."""
    if (persons := records.units.get("persons")) is None:
        return []
    sizes = np.bincount(persons.within["households"], minlength=len(records.units["households"]))
    return [
        column.name
        for column in persons.frame
        if column.name in candidates and (sizes > 2).any() and 1 < unnamed(column).n_unique() <= _MAX_ROLES
        if (_label_counts(records, column.name)[sizes > 1, 1:] == 1).mean(axis=0).max() >= NEARLY_ALL
    ]


def line_numbers(records: Population, roles: Collection[str]) -> list[str]:
    """Returns those of the `roles` that only number a household's members."""
    return [
        name
        for name in roles
        if records.units["persons"].frame[name].dtype.is_integer() and _label_counts(records, name).max() == 1
    ]


def renumbered(population: Population, name: str) -> Population:
    """Gives each member who repeats a housemate's line number, as an added sibling does, the next free one."""
    persons, old = population.units["persons"], population.units["persons"].frame[name]
    household_of, numbers = persons.within["households"], unnamed(old).fill_null(0).to_numpy().astype(np.int64)
    repeats = np.flatnonzero(places_within(distinct_rows(np.column_stack([household_of, numbers]))[1]))
    highest = np.zeros(len(population.units["households"]), np.int64)
    np.maximum.at(highest, household_of, numbers)
    numbers[repeats] = highest[household_of[repeats]] + places_within(household_of[repeats]) + 1
    return population.with_column("persons", pl.Series(name, numbers).cast(old.dtype))


def role_sets(rules: Rules, records: Population, name: str) -> np.ndarray:
    """Numbers the households by which labels of `name` their members have, and by the sex of the head."""
    persons, counts = records.units["persons"], _label_counts(records, name)
    is_head = coded(persons.frame[name]).codes + 1 == (counts == 1).sum(axis=0).argmax()
    sexes = coded(persons.frame[rules.sex]).codes if rules.sex and rules.sex in persons.frame.columns else is_head
    head_sex = np.bincount(persons.within["households"], is_head * sexes, len(counts)).astype(np.int64)
    return distinct_rows(np.column_stack([head_sex, counts > 0]))[1]
