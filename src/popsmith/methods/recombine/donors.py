"""Gives new households and persons the sample's other columns, from donors who agree on the fitted attributes."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.fitting.draws import generator
from popsmith.fitting.groups import stable_order
from popsmith.measure.housemates import labels_of
from popsmith.methods.attributes.age_curves import years_of
from popsmith.methods.attributes.staged import with_sorted_columns
from popsmith.methods.common.base import Synthesiser
from popsmith.methods.recombine.dependence import dependence
from popsmith.methods.recombine.factors import DemographicFactors, Factor
from popsmith.methods.recombine.kin_columns import role_sets
from popsmith.methods.recombine.matching import Matcher
from popsmith.model.bands import Band
from popsmith.model.columns import coded
from popsmith.model.frames import unnamed
from popsmith.model.members import with_members_attributes
from popsmith.model.population import SIZE, Population
from popsmith.model.problem import Problem
from popsmith.model.rules import OLDEST
from popsmith.model.table import IN_HOUSEHOLD, Unit

_DETERMINES = 0.9
"""A column with this `dependence` on a key restates it, as a code does its label. A lower limit would take more columns
from second donors, who need not agree with the first. It is not tuned."""

_SECOND_DONOR_KEYS = 3
"""A second donor is matched on this many keys. More would agree better with the first, and take more memory."""

_AGE_EDGES = {"life stage": (16, 18, 25, 65), "age group": (3, 6, 12, 16, 18, 21, 25, 35, 45, 55, 65, 75)}
_DEMOGRAPHIC_KEYS = {"households": ("make-up", "minors", "oldest", "youngest", "woman"), "persons": ("place",)}
_AREA, _AGE, _HOUSED = "area", "age", "housed"

Keys = dict[str, Factor]
"""What a donor should agree on. "=name" is the column of that name."""


class _KeyMaker:
    """Works out the same keys for the sample and for new units. `roles` are copied columns that give kinship."""

    def __init__(self, problem: Problem, records: Population, roles: Collection[str]) -> None:
        assert problem.sample is not None
        self.problem, self.level, rules = problem, problem.sample.level, problem.rules
        frame = records.units["persons"].frame if "persons" in records.units else pl.DataFrame()
        self.role_sets = {name: role_sets(rules, records, name) for name in sorted(roles) if name in frame.columns}
        self.labels = {name: coded(frame[name]).labels for name in (*self.role_sets, rules.sex or "") if name in frame}
        self.sampled = {unit: set(columns.names) for unit, columns in records.columns().items()}

    def keys(self, population: Population, unit: Unit, areas: np.ndarray, templates: np.ndarray) -> Keys:
        """`areas` has each unit's sample area, and `templates` each household's row in the sample."""
        problem, columns = self.problem, population.columns()[unit]
        demographics = DemographicFactors(problem.rules, population).factors[unit]
        keys = {name: demographics[name] for name in _DEMOGRAPHIC_KEYS[unit] if name in demographics}
        for name in sorted(self.sampled[unit] & problem.attributes.keys() - {problem.rules.age, SIZE}):
            attribute = problem.attributes[name]
            levels, size = labels_of(attribute, columns) + 1, len(attribute.labels) + 1
            keys[f"={name}"] = Factor(levels, size, "ordered" if attribute.bands else "plain")
        if SIZE in self.sampled[unit]:
            keys[f"={SIZE}"] = Factor(
                np.nan_to_num(columns.numbers(SIZE)).clip(0, OLDEST).astype(int), OLDEST + 1, "ordered"
            )
        if self.level is not None:
            keys[_AREA] = Factor(areas, len(problem.geography.codes_of(self.level)))
        if unit == "households":
            return keys | {f"set of {n}": Factor(sets[templates], sets.max() + 1) for n, sets in self.role_sets.items()}
        for name, labels in self.labels.items():
            keys.setdefault(f"={name}", Factor(columns.positions(name, labels) + 1, len(labels) + 1))
        if problem.rules.age in self.sampled[unit]:
            years = years_of(problem, columns)
            keys[_AGE] = Factor(years, OLDEST + 1, "ordered")
            for name, edges in _AGE_EDGES.items():
                keys[name] = Factor(np.searchsorted(edges, years, side="right"), len(edges) + 1, "ordered")
        return keys | {_HOUSED: Factor(columns.numbers(IN_HOUSEHOLD).astype(np.int64), 2)}


class _Donors:
    """The sample's records of one unit, as donors of the columns `names`."""

    def __init__(
        self, problem: Problem, records: Population, unit: Unit, names: list[str], keys: Keys, weights: np.ndarray
    ) -> None:
        frame, rows = records.units[unit].frame, np.flatnonzero(weights > 0)
        self.levels = {name: key.levels for name, key in keys.items()}
        self.bands = {name: problem.attributes[name].bands or () for name in names if name in problem.attributes}
        originals = [name for name in frame.columns if name in (*problem.attributes, problem.rules.age, SIZE)]
        self.duplicates = dict(_duplicates(frame, [name for name in names if name not in self.bands], originals))
        self.frame, self.names = frame, [name for name in names if name not in self.duplicates]
        scores = dependence(records.columns()[unit], names, self.levels, rows)
        self.order = _by_importance(list(keys), scores)
        self.restating: dict[str, list[str]] = {}
        for name, by_key in zip(names, scores, strict=True):
            # Of several keys that a column determines, such as age and age group, the finest settles the others.
            determined = [key for key, score in zip(keys, by_key, strict=True) if score >= _DETERMINES]
            determined = [f"={name}"] if name in self.bands else determined
            if determined and name not in self.duplicates:
                finest = max(determined, key=lambda key: len(np.unique(self.levels[key])))
                self.restating.setdefault(finest, []).append(name)
        self.first = Matcher([keys[name] for name in self.order], rows, weights)
        self.second = {key: Matcher([keys[n] for n in self._led_by(key)], rows, weights) for key in self.restating}

    def _led_by(self, key: str) -> list[str]:
        return [key, *(other for other in self.order if other != key)][:_SECOND_DONOR_KEYS]

    def columns_for(self, keys: Keys, points: np.ndarray) -> Iterator[pl.Series]:
        """Yields the donated columns. Those that restate a key on which the donor differs come from one who agrees."""
        donors = self.first.match([keys[name] for name in self.order], points)
        restating = {name for names in self.restating.values() for name in names}
        if others := [name for name in self.names if name not in restating]:
            yield from self.frame[others][donors]
        for key, names in self.restating.items():
            rows, levels = donors.copy(), keys[key].levels
            differ = np.flatnonzero(self.levels[key][donors] != levels)
            rows[differ] = self.second[key].match([keys[n].take(differ) for n in self._led_by(key)], points[differ])
            unmatched = differ[self.levels[key][rows[differ]] != levels[differ]]
            for column in self.frame[names][pl.Series(rows).scatter(unmatched, None)]:
                if bands := self.bands.get(column.name):
                    yield _within_bands(column, bands, levels - 1, unmatched, points)
                else:
                    yield column


def _duplicates(frame: pl.DataFrame, names: list[str], originals: list[str]) -> Iterator[tuple[str, str]]:
    """Yields each of the `names` that is one of the numeric `originals` under another name, with that original."""
    for name in names:
        column = unnamed(frame[name])
        if column.dtype.is_numeric() and column.n_unique() > 1:
            same = [other for other in originals if column.equals(frame[other], check_dtypes=True)]
            yield from ((name, other) for other in same[:1])


def _by_importance(keys: list[str], scores: np.ndarray) -> list[str]:
    """Orders the keys by how much the columns depend on them. The area and the exact age are given up first."""
    importance = dict(zip(keys, (scores**2).sum(axis=0).tolist(), strict=True))
    return sorted(keys, key=lambda key: ({_HOUSED: -1, _AREA: 1, _AGE: 2}.get(key, 0), -importance[key], key))


def _within_bands(
    column: pl.Series, bands: tuple[Band, ...], labels: np.ndarray, unmatched: np.ndarray, points: np.ndarray
) -> pl.Series:
    """Gives a number inside its band to each `unmatched` unit, whose band the sample lacks, and none to a blank."""
    rows = unmatched[labels[unmatched] >= 0]
    first, width = np.array(
        [(b.low, b.high - b.low + 1) if math.isfinite(b.high - b.low) else (b.value, 0) for b in bands], float
    )[labels[rows]].T
    numbers = pl.Series(first + np.floor(points[rows] * width)).cast(column.dtype)
    return unnamed(column).scatter(rows, numbers).scatter(np.flatnonzero(labels < 0), None).alias(column.name)


class WithDonors:
    """Wraps a method, and adds the sample's columns `names` to its units.

    A name that is an attribute is a banded number, whose label is replaced by a number in that band.
    """

    def __init__(
        self,
        problem: Problem,
        inner: Synthesiser,
        records: Population,
        weights: np.ndarray,
        names: Collection[str],
        roles: Collection[str],
    ) -> None:
        self.problem, self.inner, self.key_maker = problem, inner, _KeyMaker(problem, records, roles)
        self.notes, self.independent_zones = inner.notes, inner.independent_zones
        self.donors: dict[Unit, _Donors] = {}
        for unit, agents in records.units.items():
            unit_weights = weights * records.private if unit == "households" else weights[agents.within["households"]]
            if (donated := [name for name in agents.frame.columns if name in names]) and unit_weights.any():
                keys = self.key_maker.keys(records, unit, agents.zone, np.arange(len(weights)))
                self.donors[unit] = _Donors(problem, records, unit, donated, keys, unit_weights)

    def make(self, zones: np.ndarray) -> Population:
        made = population = self.inner.make(zones)
        areas, templates = self.problem.geography.areas_of(self.key_maker.level), made.units["households"].source
        assert templates is not None
        for unit, donors in self.donors.items():
            agents = made.units[unit]
            keys = self.key_maker.keys(made, unit, areas[agents.zone], templates)
            columns = {column.name: column for column in agents.frame}
            columns |= {column.name: column for column in donors.columns_for(keys, self._points(unit, agents.zone))}
            columns |= {name: columns[original].alias(name) for name, original in donors.duplicates.items()}
            agents = with_sorted_columns(replace(agents, frame=pl.DataFrame(list(columns.values()))))
            population = replace(population, units=population.units | {unit: agents})
        return with_members_attributes(self.problem.rules, population)

    def _points(self, unit: Unit, zone_of: np.ndarray) -> np.ndarray:
        """Returns a uniform random number for each unit, from its zone's own stream."""
        seed, codes, points = self.problem.settings.seed, self.problem.geography.zones, np.zeros(len(zone_of))
        zones, counts = np.unique(zone_of, return_counts=True)
        drawn = [generator(seed, codes[zone], "donors", unit).random(n) for zone, n in zip(zones, counts, strict=True)]
        points[stable_order(zone_of)] = np.concatenate([points[:0], *drawn])
        return points
