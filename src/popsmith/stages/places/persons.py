"""What the choice of places needs to know of each person."""

from collections.abc import Collection
from functools import cached_property

import numpy as np
import polars as pl

from popsmith.fitting.groups import distinct_rows
from popsmith.model.columns import Coded, Columns, labelled, series_of
from popsmith.model.errors import InputError
from popsmith.model.pieces import pieces_of
from popsmith.model.population import Population
from popsmith.model.problem import Problem
from popsmith.stages.homes.columns import points_in
from popsmith.stages.places.kinds import Kind, Sites

_MOST_PAIRS, _PAIRS_AT_ONCE = 50_000_000, 1_000_000


class Persons:
    """The persons of a population. Their `columns` have the levels among `needed`, and their household's columns."""

    def __init__(self, problem: Problem, population: Population, needed: Collection[str]) -> None:
        self.problem, self.population, geography = problem, population, problem.geography
        agents, columns = population.units["persons"], population.columns()["persons"]
        self.frame, self.zone, self.household = agents.frame, agents.zone, agents.within["households"]
        levels = [
            labelled(level, geography.areas_of(level)[agents.zone], geography.codes[level])
            for level in geography.levels
            if level in needed
        ]
        self.columns = Columns(pl.DataFrame([*columns.frame, *levels]), len(agents), columns.parents)

    def __len__(self) -> int:
        return len(self.zone)

    @cached_property
    def piece(self) -> np.ndarray:
        """Each person's zone or, with crossing levels, their piece."""
        if (crossing := self.problem.geography.crossing) is None:
            return self.zone
        of_households = np.append(pieces_of(crossing, self.population, "households"), -1)[self.household]
        has_areas = {*crossing.levels} <= {*self.frame.columns}
        pieces = np.where(
            self.household < 0, pieces_of(crossing, self.population, "persons") if has_areas else -1, of_households
        )
        return np.where(pieces < 0, crossing.starts[self.zone], pieces)

    def household_points(self) -> np.ndarray:
        households = self.population.units["households"]
        points = points_in(households.frame) if households.frame.width else np.full((len(households), 2), np.nan)
        return np.vstack([points, [np.nan, np.nan]])[self.household]

    def in_need_of(self, kind: Kind) -> np.ndarray:
        return self.columns.holds(kind.who) & ((self.household < 0) | (not kind.is_residence))

    def admission(self, kind: Kind, sites: Sites, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the category of each person in `rows` and of each place, and which of these admit which of those."""
        if kind.admits is None or not len(rows):
            return np.zeros(len(rows), np.int64), np.zeros(len(sites), np.int64), np.ones((1, 1), bool)
        names, of_sites = sorted(kind.admits.columns - {*sites.frame.columns}), Columns(sites.frame, len(sites))
        first_person, person = combinations(self.columns, names, rows)
        first_site, site = combinations(of_sites, sites.frame.columns, np.arange(len(sites)))
        if len(first_person) * len(first_site) > _MOST_PAIRS:
            raise InputError(
                f"{kind.admits.place}: it reads {len(first_person):,} different combinations of persons' values and "
                f"{len(first_site):,} of places', which are too many to compare. Use bands in place of exact values."
            )
        persons = pl.DataFrame([series_of(n, self.columns.values(n), rows[first_person]) for n in names])
        places = pl.DataFrame([series_of(n, of_sites.values(n), first_site) for n in sites.frame.columns])
        admits = np.zeros(len(first_person) * len(first_site), bool)
        for start in range(0, len(admits), _PAIRS_AT_ONCE):
            pairs = np.arange(start, min(start + _PAIRS_AT_ONCE, len(admits)))
            left, right = np.divmod(pairs, len(first_site))
            frame = pl.DataFrame([*(series[left] for series in persons), *(series[right] for series in places)])
            admits[pairs] = Columns(frame, len(pairs)).holds(kind.admits)
        # An area without places takes anyone.
        site = np.where(sites.ids.is_null().to_numpy(), len(first_site), site)
        matrix = np.column_stack([admits.reshape(len(first_person), -1), np.ones(len(first_person), bool)])
        kept_rows, row = _distinct(matrix)
        kept_columns, column = _distinct(matrix[kept_rows].T)
        return row[person], column[site], matrix[kept_rows][:, kept_columns]


def _distinct(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    _, first, inverse = np.unique(np.packbits(matrix, axis=1), return_index=True, return_inverse=True, axis=0)
    return first, inverse.ravel()


def combinations(columns: Columns, names: Collection[str], rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Groups the rows that are alike in these columns. Returns each group's first position, and each row's group."""
    values = (columns.values(name) for name in names)
    numbers = [v.codes[rows] if isinstance(v, Coded) else np.nan_to_num(v[rows], nan=-1e300) for v in values]
    return distinct_rows(np.column_stack([np.zeros(len(rows)), *numbers]))
