"""Choosing a building, or else a point in the zone, for each household that has no home."""

import numpy as np

from popsmith.fitting.draws import generator
from popsmith.model.problem import Problem
from popsmith.stages.homes.apportioning import apportioned
from popsmith.stages.homes.buildings import Buildings, Housing

_INSET = 1e-4
"""A point keeps this share of its triangle from each side, so that rounding cannot put it outside the zone."""


def place(
    problem: Problem, housing: Housing, zones: np.ndarray, rule: np.ndarray, occupancy: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For households with these zones and rules, the row of each one's building, or -1, and its point, or NaN."""
    building, points = np.full(len(zones), -1), np.full((len(zones), 2), np.nan)
    order = np.argsort(zones, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(zones[order])) + 1) if len(order) else ():
        zone = int(zones[rows[0]])
        rng = generator(problem.settings.seed, "homes", problem.geography.zones[zone])
        if housing.buildings is not None:
            building[rows] = _in_buildings(housing.buildings, zone, rule[rows], occupancy, rng)
            points[rows] = housing.buildings.points[building[rows]]
        left = rows[building[rows] < 0]
        points[left] = _inside(housing.triangles[zone], len(left), rng) if zone in housing.triangles else np.nan
    return building, points


def _in_buildings(
    buildings: Buildings, zone: int, rule: np.ndarray, held: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Households with the fewest buildings to choose from go first."""
    own, site = slice(*buildings.starts[zone : zone + 2]), np.full(len(rule), -1)
    suits = np.vstack([buildings.suits[:, own], np.ones(own.stop - own.start, bool)])
    for index in np.argsort(suits.sum(axis=1), kind="stable"):
        if len(rows := np.flatnonzero(rule == index)):
            numbers = apportioned(len(rows), buildings.weight[own] * suits[index], buildings.capacity[own], held[own])
            site[rng.permutation(rows)[: numbers.sum()]] = np.repeat(np.arange(own.start, own.stop), numbers)
            held[own] += numbers
    return site


def _inside(triangles: np.ndarray, number: int, rng: np.random.Generator) -> np.ndarray:
    first, second = (triangles[:, corner] - triangles[:, 0] for corner in (1, 2))
    areas = np.abs(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0])
    chosen = triangles[rng.choice(len(areas), number, p=areas / areas.sum())]
    shares = _INSET + (1 - 3 * _INSET) * rng.dirichlet((1, 1, 1), number)
    return chosen[:, 0] + sum(shares[:, [corner]] * (chosen[:, corner] - chosen[:, 0]) for corner in (1, 2))
