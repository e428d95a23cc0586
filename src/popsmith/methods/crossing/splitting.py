"""Splits the zones' tables among their pieces: by the weights, moved as little as the crossing tables need."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from popsmith.fitting.groups import components, places_within, summed_columns
from popsmith.fitting.rounding import round_two_way
from popsmith.fitting.two_way import raked
from popsmith.methods.common.cell_groups import common_groups
from popsmith.model.geography import Crossing
from popsmith.model.population import SIZE
from popsmith.model.problem import Problem
from popsmith.model.table import Table, Unit
from popsmith.model.totals import whole_tables

_MAX_PASSES, _TOLERANCE, _TWO_WAY_PASSES = 1000, 1e-4, 30
_MIN_SHARE = 1e-6
"""An area that needs nobody from its partial zones keeps this share of them, so that a zone always has somewhere to
put its households."""

_MAX_NODES = 20
"""Bounds the search for a rounding that keeps the sums of several levels. One level needs no search."""


class _Margin(NamedTuple):
    """Targets, by area and group, for the partial pieces. Each piece has an `area`, and each cell a `group` or -1."""

    area: np.ndarray
    group: np.ndarray
    targets: np.ndarray


class Splitter:
    """Splits tables of whole numbers. Arrays have a row for each partial piece, unless they say otherwise."""

    def __init__(self, problem: Problem, crossing: Crossing) -> None:
        self.problem, self.crossing, self.partial = problem, crossing, np.flatnonzero(crossing.is_partial)
        self.zone = crossing.zone[self.partial]
        self.starts = np.flatnonzero(np.diff(self.zone, prepend=-1))
        self.position = np.cumsum(np.diff(self.zone, prepend=-1) > 0) - 1
        self.shares: dict[Unit, np.ndarray] = {}
        self.counts_all = [table for unit in ("households", "persons") for table in whole_tables(problem, unit)]
        self._settle_totals()

    def _settle_totals(self) -> None:
        """Sets each piece's share of its zone's households and persons. Without tables, one follows the other."""
        units: list[Unit] = ["households", "persons"]
        in_crossing_tables = {table.counts for table in self.problem.crossing_tables if table in self.counts_all}
        shares = self.crossing.weights[self.partial]
        for unit in sorted(units, key=lambda unit: unit not in in_crossing_tables):
            if unit == "persons" and unit not in in_crossing_tables:
                shares = self._weighted_by_size(shares)
            tables = [t for t in self.problem.zone_tables if t.counts == unit and t in self.counts_all]
            totals = np.full(len(self.problem.geography.zones), np.nan)
            for table in sorted(tables, key=lambda table: (-table.cost.price, len(table.dimensions))):
                totals = np.where(np.isnan(totals), table.targets.sum(axis=1), totals)
            if tables:
                margins = [
                    self._margin(other, other.targets.sum(axis=1, keepdims=True), totals[:, None], np.zeros(1, int))
                    for other in self._by_price()
                    if other.counts == unit and other in self.counts_all
                ]
                known = np.nan_to_num(totals)[self.zone]
                counts = self._rounded(self._raked((known * shares)[:, None], known[:, None], margins)[:, 0])
                shares = np.where(known > 0, counts / np.maximum(known, 1), shares)
            self.shares[unit] = shares

    def _weighted_by_size(self, shares: np.ndarray) -> np.ndarray:
        """Turns shares of households into shares of persons, if a crossing table says where the large ones are."""
        of_areas, of_zones = (
            [table for table in tables if table in self.counts_all and _is_by_size(table)]
            for tables in (self._by_price(), self.problem.zone_tables)
        )
        if not (of_areas and len(shares)):
            return shares
        sizes = _mean_sizes(of_areas[-1], of_areas[-1].targets)[self.crossing.pieces.areas_of(of_areas[-1].level)]
        if of_zones:
            of_pieces = _mean_sizes(of_zones[0], self.split(of_zones[0]))
            sizes = np.where(np.isnan(of_pieces), sizes, of_pieces)
        persons = np.where(shares > 0, shares * sizes[self.partial], 0)
        in_zone = np.add.reduceat(persons, self.starts)[self.position]
        return np.divide(persons, in_zone, out=shares.copy(), where=in_zone > 0)

    def _by_price(self) -> list[Table]:
        """The crossing tables in the order for raking, where the last prevails."""
        return sorted(self.problem.crossing_tables, key=lambda table: (not table.scaled, table.cost.price))

    def split(self, table: Table) -> np.ndarray:
        """Returns a table of the zones with a row for every piece."""
        by_piece, targets = table.targets[self.crossing.zone], table.targets[self.zone]
        shares = self.shares["persons" if table.counts == "persons" else "households"]
        split = np.nan_to_num(targets) * shares[:, None]
        if table.sum_of is None and len(split):
            totals = split.sum(axis=1)
            margins = list(self._shared_margins(table))
            split = self._raked(split, np.nan_to_num(targets), margins, totals if table in self.counts_all else None)
            for rows in np.split(np.arange(len(split)), self.starts[1:]):
                if margins and table in self.counts_all:
                    split[rows] = raked(split[rows], totals[rows], split[rows].sum(axis=0), _TWO_WAY_PASSES)
                split[rows] = round_two_way(split[rows])
        by_piece[self.partial] = np.where(np.isnan(targets), np.nan, split)
        return by_piece

    def _shared_margins(self, table: Table) -> Iterator[_Margin]:
        """Yields what each crossing table says about the groups of cells that it has in common with `table`."""
        for other in self._by_price():
            groups = common_groups(self.problem, table, other, self.counts_all)
            # The totals of all households and persons are settled already.
            if groups and (groups.group_count > 1 or table not in self.counts_all):
                by_area = summed_columns(other.targets, groups.of_other, groups.group_count)
                by_zone = summed_columns(table.targets, groups.of_one, groups.group_count)
                yield self._margin(other, by_area, by_zone, groups.of_one)

    def _margin(self, table: Table, by_area: np.ndarray, by_zone: np.ndarray, group: np.ndarray) -> _Margin:
        """Returns what the areas of the table's level need, beyond what their whole zones have.

        Among areas that share zones, the sums are first scaled to the zones', as no split can remove that difference.
        """
        crossing, areas = self.crossing, self.crossing.pieces.areas_of(table.level)
        part = components(areas, len(by_area) + crossing.zone, len(by_area) + len(by_zone))
        part_of_area, part_of_zone = part[: len(by_area)], part[len(by_area) :]
        of_areas, of_zones = (
            _summed_rows(values, rows, part.max() + 1)
            for values, rows in ((by_area, part_of_area), (by_zone, part_of_zone))
        )
        scale = np.divide(of_zones, of_areas, out=np.ones(of_areas.shape), where=(of_areas > 0) & ~np.isnan(of_zones))
        in_whole_zones = _summed_rows(by_zone[crossing.zone] * ~crossing.is_partial[:, None], areas, len(by_area))
        return _Margin(areas[self.partial], group, by_area * scale[part_of_area] - in_whole_zones)

    def _raked(
        self, prior: np.ndarray, of_zones: np.ndarray, margins: list[_Margin], totals: np.ndarray | None = None
    ) -> np.ndarray:
        """Fits the pieces' cells to the margins and any `totals` by IPF. They always sum to their zones' cells."""
        fitted = prior
        for _ in range(_MAX_PASSES if margins and len(prior) else 0):
            before = fitted
            for area, group, targets in margins:
                sums = _summed_rows(summed_columns(fitted, group, targets.shape[1]), area, len(targets))
                factors = np.maximum(targets, _MIN_SHARE * sums) / np.maximum(sums, 1e-300)
                factors = np.where(np.isnan(factors) | (sums <= 0), 1, np.minimum(factors, 1 / _MIN_SHARE))
                fitted = fitted * np.pad(factors, ((0, 0), (0, 1)), constant_values=1)[area][:, group]
            if totals is not None:
                fitted = fitted * (totals / np.maximum(fitted.sum(axis=1), 1e-12))[:, None]
            fitted = fitted + 1e-12 * prior
            fitted = fitted / np.maximum(np.add.reduceat(fitted, self.starts), 1e-300)[self.position] * of_zones
            if np.abs(fitted - before).max() < _TOLERANCE:
                break
        return fitted

    def _rounded(self, counts: np.ndarray) -> np.ndarray:
        """Rounds the pieces' counts so that each zone keeps its sum, and each area does as far as it can."""
        floors = np.floor(counts + 1e-9)
        if not (fractions := (counts - floors).clip(0)).any():
            return floors
        from scipy.optimize import LinearConstraint, milp
        from scipy.sparse import csr_array, eye_array, hstack, vstack

        def incidence(groups: np.ndarray) -> csr_array:
            return csr_array(
                (np.ones(len(groups)), (np.unique(groups, return_inverse=True)[1], np.arange(len(groups))))
            )

        in_zone = incidence(self.zone)
        in_area = vstack(
            [incidence(self.crossing.pieces.parents[level][self.partial]) for level in self.crossing.levels]
        )
        slack, pieces = eye_array(in_area.shape[0]), len(counts)
        matrix = vstack(
            [hstack([in_zone, csr_array((in_zone.shape[0], 2 * slack.shape[0]))]), hstack([in_area, slack, -slack])]
        )
        sums = np.rint(np.concatenate([in_zone @ fractions, in_area @ fractions]))
        # A miss in an area costs more than any choice among the fractions.
        costs = np.concatenate([0.01 * (0.5 - fractions), np.ones(2 * slack.shape[0])])
        is_piece = np.arange(len(costs)) < pieces
        solved = milp(
            costs,
            constraints=LinearConstraint(matrix, sums, sums),
            integrality=is_piece,
            bounds=(0, np.where(is_piece, 1, np.inf)),
            options={"node_limit": _MAX_NODES, "mip_rel_gap": 0.01},
        )
        order = np.argsort(-(fractions if solved.x is None else solved.x[:pieces]), kind="stable")
        floors[order] += places_within(self.zone[order]) < sums[self.position[order]]
        return floors


def _is_by_size(table: Table) -> bool:
    return table.counts == "households" and bool((size := table.dimension(SIZE)) and size.bands)


def _mean_sizes(table: Table, targets: np.ndarray) -> np.ndarray:
    """Returns each row's mean size, with a band at its lower end, or NaN if it is empty or has an unknown cell."""
    axis = [dimension.name for dimension in table.dimensions].index(SIZE)
    lows = np.array([max(band.low, 1) for band in table.dimensions[axis].bands or ()])
    counts = targets[:, : table.listed]
    with np.errstate(invalid="ignore"):
        return counts @ lows[np.indices(table.shape)[axis].ravel()] / counts.sum(axis=1)


def _summed_rows(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    return np.column_stack([np.bincount(groups, column, count) for column in values.T])
