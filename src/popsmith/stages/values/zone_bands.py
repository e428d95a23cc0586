"""The bands of an attribute in each zone, and the stage that labels each unit with a band of its own zone."""

import itertools
from typing import NamedTuple

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.model.bands import Band
from popsmith.model.columns import coded, labelled, range_of
from popsmith.model.population import Population
from popsmith.model.problem import Attribute, Problem
from popsmith.model.table import UNITS, Table, Unit
from popsmith.model.totals import known_zones
from popsmith.stages.stage import Stage, Update


class Banding(NamedTuple):
    """Ascending bands with no gap between them, and the tables that they were taken from."""

    bands: tuple[Band, ...]
    tables: tuple[Table, ...]


def bandings_of(problem: Problem, attribute: Attribute) -> tuple[list[Banding], np.ndarray]:
    """Returns the distinct bandings of an attribute, and the index of each zone's."""
    geography, finest = problem.geography, attribute.bands or ()
    tables = tuple(table for table in problem.tables if table.dimension(attribute.name))
    if not attribute.bands_by_zone:
        return [Banding(_cut_at_edges(finest), tables)], np.zeros(len(geography.zones), np.int64)
    known = np.column_stack([known_zones(problem, table) for table in tables])
    first_zones, banding_of_zone = distinct_rows(known.astype(np.int64))
    bandings = []
    for zone in first_zones:
        zone_tables = tuple(itertools.compress(tables, known[zone]))
        bands = tuple(band for table in zone_tables for band in bands_in(table, attribute.name))
        bandings.append(Banding(_cut_at_edges(bands or finest), zone_tables))
    return bandings, banding_of_zone


def bands_in(table: Table, name: str) -> tuple[Band, ...]:
    dimension = table.dimension(name)
    return dimension.bands or () if dimension else ()


def _cut_at_edges(bands: tuple[Band, ...]) -> tuple[Band, ...]:
    edges = sorted({edge for band in bands for edge in (band.low, band.high + 1)})
    return tuple(Band(low, beyond - 1) for low, beyond in itertools.pairwise(edges))


class ZoneBands(Stage):
    """A method works with bands cut at every zone's edges. This merges those that a unit's zone does not tell apart."""

    name = "zone bands"

    def __init__(self, problem: Problem, update: Update | None) -> None:
        super().__init__(problem, update)
        rules = problem.rules
        # An expression may test an edge that the zone's bands lack, so what it reads stays as it is.
        tested = frozenset().union(
            *(expression.columns for table in problem.tables for expression in table.expressions),
            *(rule.columns for rule in rules.impossible),
            *(derived.needs for derived in rules.from_members.values()),
            rules.from_members,
            rules.type_attributes,
        )
        self.attributes = [a for a in problem.attributes.values() if a.bands_by_zone and a.name not in tested]
        self.bandings = {attribute.name: bandings_of(problem, attribute) for attribute in self.attributes}

    @classmethod
    def create(cls, problem: Problem, update: Update | None) -> Stage | None:
        return cls(problem, update) if any(a.bands_by_zone for a in problem.attributes.values()) else None

    @property
    def reads(self) -> frozenset[str]:
        return frozenset(self.bandings)

    @property
    def writes(self) -> dict[Unit, tuple[str, ...]]:
        # An attribute that an updated population lacked is already among the columns of the stage that added it.
        lacking = self.update.lacking if self.update else ()
        return {u: tuple(a.name for a in self.attributes if a.unit == u and a.name not in lacking) for u in UNITS}

    @property
    def not_copied(self) -> dict[Unit, tuple[str, ...]]:
        return {}

    def fill(self, population: Population) -> Population:
        for attribute in self.attributes:
            agents = population.units.get(attribute.unit)
            if agents is None or attribute.name not in agents.frame or agents.frame[attribute.name].dtype.is_numeric():
                continue
            bandings, banding_of_zone = self.bandings[attribute.name]
            codes, labels = coded(agents.frame[attribute.name])
            pairs, pair_of = np.unique(
                banding_of_zone[agents.zone] * (len(labels) + 1) + codes + 1, return_inverse=True
            )
            merged = [
                _zone_label(attribute, bandings[banding], labels[code - 1]) if code else None
                for banding, code in zip(*np.divmod(pairs, len(labels) + 1), strict=True)
            ]
            # Every batch gets the same list of labels, whichever of them it uses.
            published = (label for t in self.problem.tables if (d := t.dimension(attribute.name)) for label in d.labels)
            pieces = (str(band) for banding in bandings for band in banding.bands)
            code_of = {label: code for code, label in enumerate(dict.fromkeys([*labels, *published, *pieces]))}
            new_codes = np.array([-1 if label is None else code_of[label] for label in merged], np.int64)
            population = population.with_column(
                attribute.unit, labelled(attribute.name, new_codes[pair_of], tuple(code_of))
            )
        return population


def _zone_label(attribute: Attribute, banding: Banding, label: str) -> str:
    """Returns the label of the zone's band that holds this one. A sample's own number or band is left as it is."""
    if label not in attribute.labels:
        return label
    band = next((band for band in banding.bands if band.holds(range_of(label))), None)
    for dimension in filter(None, (table.dimension(attribute.name) for table in banding.tables)):
        if band in (bands := dimension.bands or ()):
            return dimension.labels[bands.index(band)]
    return label if band is None else str(band)
