"""A problem with some of its attributes summed out, so that a stage sees only what it settles."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from operator import attrgetter

import numpy as np

from popsmith.model.errors import InputError, listed
from popsmith.model.problem import Problem
from popsmith.model.table import Dimension, Table
from popsmith.model.totals import lists_all

_MOST_SHAPING_COMBINATIONS = 40
"""Of the labels of further attributes that may shape households. The first stage's time grows in step with it."""


def projected(problem: Problem, table: Table, dropped: Collection[str]) -> list[Table]:
    """What the table says without these attributes: its margin, and a least count where that has unknown cells."""
    if table.attributes.isdisjoint(dropped):
        return [table]
    if table.conditions or table.sum_of is not None:
        return []
    lost = [at for at, dimension in enumerate(table.dimensions) if dimension.name in dropped]
    kept = tuple(dimension for dimension in table.dimensions if dimension.name not in dropped)
    where = table.where and table.where.without(dropped)
    whole = table.complete or all(lists_all(d := table.dimensions[at], problem.attributes[d.name]) for at in lost)
    at_least = table.cost.at_least or where != table.where or not whole
    complete = table.complete and bool(kept) and not at_least
    grid = table.targets[:, : table.listed].reshape(-1, *table.shape)

    def margin(cells: np.ndarray, at_least: bool) -> Table:
        sums = cells.sum(axis=tuple(at + 1 for at in lost)).reshape(len(cells), -1)
        closed = complete and not at_least
        targets = np.pad(sums, ((0, 0), (0, int(closed))))
        cost = replace(table.cost, at_least=at_least)
        return replace(table, dimensions=kept, where=where, targets=targets, complete=closed, cost=cost)

    if not lost or not np.isnan(grid).any():
        return [margin(grid, at_least)]
    least = margin(np.nan_to_num(grid), True)
    if at_least:
        return [least]
    known = margin(grid, False)
    least.targets[~np.isnan(known.targets[:, : known.listed])] = np.nan
    return [known, replace(least, name=f"{table.name} (at least)")]


def narrowed(problem: Problem, kept: Collection[str]) -> Problem:
    """The fitted tables and the rules, over these attributes alone."""
    dropped = problem.attributes.keys() - set(kept)
    tables = tuple(own for table in problem.tables if table.fitted for own in projected(problem, table, dropped))
    housemates = tuple(tie for tie in problem.rules.housemates if tie.attribute not in dropped)
    impossible = tuple(rule for rule in problem.rules.impossible if rule.columns.isdisjoint(dropped))
    return replace(
        problem,
        tables=tables,
        attributes={name: attribute for name, attribute in problem.attributes.items() if name not in dropped},
        rules=replace(problem.rules, impossible=impossible, housemates=housemates),
    )


def for_copying(problem: Problem, added: Collection[str]) -> Problem:
    """Without these attributes, for a method that copies households, and so has no use for a least count."""
    first = narrowed(problem, problem.attributes.keys() - set(added))
    first = without_repeats(replace(first, tables=tuple(table for table in first.tables if not table.cost.at_least)))
    if not first.zone_tables:
        raise InputError(
            f"{problem.name}: no table by {problem.geography.smallest} counts all its households or persons without "
            f"{listed(sorted(added))}, which are added afterwards. Add a table of totals."
        )
    return first


def _refines(fine: Dimension | None, coarse: Dimension) -> bool:
    if fine is None or not (fine.bands and coarse.bands):
        return fine is not None
    return all(outer.holds(band) for band in fine.bands for outer in coarse.bands if outer.overlaps(band))


def is_implied(table: Table, by: Iterable[Table]) -> bool:
    """Whether one of these tables settles every cell of this one."""
    tested = frozenset().union(*(expression.columns for expression in table.expressions))
    return any(
        other is not table
        and other.counts == table.counts
        and not (other.cost.at_least or other.conditions or other.sum_of or table.sum_of)
        and (other.complete or not other.dimensions)
        and (other.where == table.where or (other.where is None and all(_is_told(other, name) for name in tested)))
        and all(_refines(other.dimension(dimension.name), dimension) for dimension in table.dimensions)
        and not np.isnan(other.targets).any()
        for other in by
    )


def _is_told(table: Table, name: str) -> bool:
    """An expression may cut a numeric attribute anywhere, so only labels and single numbers are sure to tell."""
    dimension = table.dimension(name)
    return dimension is not None and all(band.low == band.high for band in (dimension.bands or ())[:-1])


def combinations_of(problem: Problem, names: Iterable[str]) -> int:
    return math.prod(len(problem.attributes[name].labels) for name in names)


def shaping_attributes(problem: Problem) -> frozenset[str]:
    """The structural attributes, and those without which the tables would not tell how many there are of each sort.

    Tables of the employed by age and of the others by age give the ages only through `work`.
    """
    kept = problem.structural
    for table in (table for table in problem.tables if table.fitted):
        dropped = problem.attributes.keys() - kept
        partial = [own for own in projected(problem, table, dropped) if own.cost.at_least]
        if partial and not is_implied(partial[0], narrowed(problem, kept).zone_tables):
            tested = table.where.columns & dropped if table.where else set()
            kept = _widened(problem, kept, tested or table.attributes)
    for names in _ties_to_structure(problem):
        kept = _widened(problem, kept, names)
    return kept


def _widened(problem: Problem, kept: frozenset[str], names: Iterable[str]) -> frozenset[str]:
    wider = kept.union(names)
    return wider if combinations_of(problem, wider - problem.structural) <= _MOST_SHAPING_COMBINATIONS else kept


def _ties_to_structure(problem: Problem) -> Iterator[frozenset[str]]:
    """Attributes of tables and rules that households made without them could not be labelled to meet."""
    fitted = [table for table in problem.tables if table.fitted]
    free = problem.attributes.keys() - problem.structural - problem.rules.from_members.keys()
    of_households = {name for name in free if problem.attributes[name].unit == "households"}
    of_members = {name for name, own in problem.attributes.items() if own.unit == "persons"} - free
    by_zone = frozenset().union(*(table.attributes for table in problem.zone_tables if table.fitted))
    for table in fitted:
        # Who lives together must suit the household's label.
        if table.counts == "persons" and table.attributes & of_members:
            yield table.attributes & of_households
        # Only through this attribute do the zones' tables tell of their ages or sizes.
        if table in problem.upper_tables and table.attributes & problem.structural - by_zone:
            yield table.attributes & free & by_zone
    for rule in problem.rules.impossible:
        if (rule.columns & of_households and rule.columns - free) or rule.columns & problem.structural - by_zone:
            yield rule.columns & free


def without_repeats(problem: Problem) -> Problem:
    """Tables that say the same become one, of their summed weight. A higher one that the zones' settle is dropped."""
    tables: list[Table] = []
    for table in problem.tables:
        if table in problem.upper_tables and is_implied(
            table, (t for t in problem.zone_tables if t.cost.price >= table.cost.price)
        ):
            continue
        twin = next((at for at, other in enumerate(tables) if _say_the_same(table, other)), None)
        if twin is None:
            tables.append(table)
        else:
            cost = tables[twin].cost
            tables[twin] = replace(tables[twin], cost=replace(cost, weight=cost.weight + table.cost.weight))
    return replace(problem, tables=tuple(tables))


def _say_the_same(one: Table, other: Table) -> bool:
    keys = ("counts", "level", "dimensions", "conditions", "where", "sum_of", "total_of", "cost.exact", "cost.at_least")
    same_cells = attrgetter(*keys)(one) == attrgetter(*keys)(other)
    return same_cells and np.array_equal(one.targets, other.targets, equal_nan=True)
