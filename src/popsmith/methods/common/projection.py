"""Sums attributes out of a problem's tables, so that a stage sees only the attributes that it assigns."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from operator import attrgetter

import numpy as np

from popsmith.methods.common.expected_ages import with_expected_ages
from popsmith.model.errors import InputError, listed
from popsmith.model.problem import Problem
from popsmith.model.table import Dimension, Table
from popsmith.model.totals import lists_all

_MAX_SHAPING_COMBINATIONS = 40
"""The limit on label combinations of non-structural attributes in the first stage, whose time is proportional to it."""


def projected(problem: Problem, table: Table, dropped: Collection[str]) -> list[Table]:
    """Returns the table's margin without the `dropped` attributes, as a list of up to two tables.

    Where a sum includes unknown cells, an "at least" table gives its lower bound. The list is empty if the table cannot
    be summed.
    """
    if table.attributes.isdisjoint(dropped):
        return [table]
    if table.conditions or table.sum_of is not None:
        return []
    dropped_axes = [axis for axis, dimension in enumerate(table.dimensions) if dimension.name in dropped]
    kept = tuple(dimension for dimension in table.dimensions if dimension.name not in dropped)
    where = table.where and table.where.without(dropped)
    sums_are_complete = table.complete or all(
        lists_all(d := table.dimensions[axis], problem.attributes[d.name]) for axis in dropped_axes
    )
    at_least = table.cost.at_least or where != table.where or not sums_are_complete
    complete = table.complete and bool(kept) and not at_least
    grid = table.targets[:, : table.listed].reshape(-1, *table.shape)

    def margin(cells: np.ndarray, at_least: bool) -> Table:
        closed = complete and not at_least

        def summed(values: np.ndarray) -> np.ndarray:
            sums = values.reshape(grid.shape).sum(axis=tuple(axis + 1 for axis in dropped_axes))
            return np.pad(sums.reshape(len(grid), -1), ((0, 0), (0, int(closed))))

        cost = replace(table.cost, at_least=at_least)
        margins = None if table.margins is None else np.sqrt(summed(table.margins[:, : table.listed] ** 2))
        return replace(
            table, dimensions=kept, where=where, targets=summed(cells), margins=margins, complete=closed, cost=cost
        )

    if not dropped_axes or not np.isnan(grid).any():
        return [margin(grid, at_least)]
    lower_bound = margin(np.nan_to_num(grid), True)
    if at_least:
        return [lower_bound]
    known = margin(grid, False)
    lower_bound.targets[~np.isnan(known.targets[:, : known.listed])] = np.nan
    return [known, replace(lower_bound, name=f"{table.name} (at least)")]


def narrowed(problem: Problem, kept: Collection[str]) -> Problem:
    """Returns the problem with its fitted tables and its rules reduced to the `kept` attributes."""
    dropped = problem.attributes.keys() - set(kept)
    tables = tuple(margin for table in problem.tables if table.fitted for margin in projected(problem, table, dropped))
    housemates = tuple(tie for tie in problem.rules.housemates if dropped.isdisjoint({tie.attribute, *tie.tested}))
    impossible = tuple(rule for rule in problem.rules.impossible if rule.columns.isdisjoint(dropped))
    return replace(
        problem,
        tables=tables,
        attributes={name: attribute for name, attribute in problem.attributes.items() if name not in dropped},
        rules=replace(problem.rules, impossible=impossible, housemates=housemates),
    )


def for_copying(problem: Problem, added: Collection[str]) -> Problem:
    """Returns the problem without the `added` attributes, for a method that copies households.

    Such a method cannot use "at least" tables, so they are dropped too.
    """
    first = narrowed(problem, problem.attributes.keys() - set(added))
    first = without_repeats(replace(first, tables=tuple(table for table in first.tables if not table.cost.at_least)))
    if not first.zone_tables:
        raise InputError(
            f"{problem.name}: no table by {problem.geography.smallest} counts all its households or persons without "
            f"{listed(sorted(added))}, which are added afterwards. Add a table of totals."
        )
    return with_expected_ages(first, problem)


def _refines(fine: Dimension | None, coarse: Dimension) -> bool:
    """Whether every band of `fine` that overlaps a band of `coarse` lies wholly inside it."""
    if fine is None or not (fine.bands and coarse.bands):
        return fine is not None
    return all(outer.holds(band) for band in fine.bands for outer in coarse.bands if outer.overlaps(band))


def is_implied(table: Table, by: Iterable[Table]) -> bool:
    """Whether one of the tables in `by` determines every cell of `table`."""
    tested = frozenset().union(*(expression.columns for expression in table.expressions))
    return any(
        other is not table
        and other.counts == table.counts
        and not (other.cost.at_least or other.conditions or other.sum_of or table.sum_of)
        and (other.complete or not other.dimensions)
        and (
            other.where == table.where
            or (other.where is None and all(_gives_exact_value(other, name) for name in tested))
        )
        and all(_refines(other.dimension(dimension.name), dimension) for dimension in table.dimensions)
        and not np.isnan(other.targets).any()
        for other in by
    )


def _gives_exact_value(table: Table, name: str) -> bool:
    """Whether the table's cells give the attribute's exact value.

    An expression may cut a numeric attribute anywhere, so only labels and single numbers are precise enough.
    """
    dimension = table.dimension(name)
    return dimension is not None and all(band.low == band.high for band in (dimension.bands or ())[:-1])


def combinations_of(problem: Problem, names: Iterable[str]) -> int:
    return math.prod(len(problem.attributes[name].labels) for name in names)


def shaping_attributes(problem: Problem) -> frozenset[str]:
    """Returns the attributes that must be assigned while households are built, and not afterwards.

    These are the structural attributes, and those that the tables need to give the number in each category. For
    example, tables of the employed by age and of the others by age give the ages only through `work`.
    """
    kept = problem.structural
    for table in (table for table in problem.tables if table.fitted):
        dropped = problem.attributes.keys() - kept
        partial = [margin for margin in projected(problem, table, dropped) if margin.cost.at_least]
        if partial and not is_implied(partial[0], narrowed(problem, kept).zone_tables):
            tested = table.where.columns & dropped if table.where else set()
            kept = _widened(problem, kept, tested or table.attributes)
    for names in _linked_to_structure(problem):
        kept = _widened(problem, kept, names)
    return kept


def _widened(problem: Problem, kept: frozenset[str], names: Iterable[str]) -> frozenset[str]:
    """Adds `names` to `kept`, unless that would make too many combinations of labels."""
    wider = kept.union(names)
    return wider if combinations_of(problem, wider - problem.structural) <= _MAX_SHAPING_COMBINATIONS else kept


def _linked_to_structure(problem: Problem) -> Iterator[frozenset[str]]:
    """Yields sets of attributes whose tables or rules might not be met if they were added to finished households."""
    fitted = [table for table in problem.tables if table.fitted]
    free = problem.attributes.keys() - problem.structural - problem.rules.from_members.keys()
    of_households = {name for name in free if problem.attributes[name].unit == "households"}
    of_members = {name for name, attribute in problem.attributes.items() if attribute.unit == "persons"} - free
    by_zone = frozenset().union(*(table.attributes for table in problem.zone_tables if table.fitted))
    for table in fitted:
        # A household's members must suit its label.
        if table.counts == "persons" and table.attributes & of_members:
            yield table.attributes & of_households
        # The zones' tables give information on ages or sizes only through these attributes.
        if table in problem.upper_tables and table.attributes & problem.structural - by_zone:
            yield table.attributes & free & by_zone
    for rule in problem.rules.impossible:
        if (rule.columns & of_households and rule.columns - free) or rule.columns & problem.structural - by_zone:
            yield rule.columns & free


def prevails_over(one: Table, other: Table) -> bool:
    """Whether a miss costs at least as much in `one` as in `other`, in every area."""
    return one.cost.price >= other.cost.price and one.margins is None and one.area_weights is None


def without_repeats(problem: Problem) -> Problem:
    """Merges identical tables, summing their weights, and drops a higher table that the zones' tables imply."""
    tables: list[Table] = []
    for table in problem.tables:
        if table in problem.upper_tables and is_implied(
            table, (t for t in problem.zone_tables if prevails_over(t, table))
        ):
            continue
        duplicate = next((index for index, other in enumerate(tables) if _are_duplicates(table, other)), None)
        if duplicate is None:
            tables.append(table)
        else:
            cost = tables[duplicate].cost
            tables[duplicate] = replace(tables[duplicate], cost=replace(cost, weight=cost.weight + table.cost.weight))
    return replace(problem, tables=tuple(tables))


def _are_duplicates(one: Table, other: Table) -> bool:
    keys = ("counts", "level", "dimensions", "conditions", "where", "sum_of", "total_of", "cost.exact", "cost.at_least")
    same_cells = attrgetter(*keys)(one) == attrgetter(*keys)(other)
    same_prices = one.margins is other.margins is None and one.area_weights is other.area_weights is None
    return same_cells and same_prices and np.array_equal(one.targets, other.targets, equal_nan=True)
