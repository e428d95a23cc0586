"""Choosing a building, or else a point in the zone, for each household that has no home."""

import numpy as np

from popsmith.fitting.draws import generator
from popsmith.model.problem import Problem
from popsmith.stages.homes.apportioning import apportion
from popsmith.stages.homes.buildings import Buildings, Housing, smallest_areas

_INSET = 1e-4
"""A point keeps this share of its triangle from each side, so that rounding cannot put it outside the zone."""


def place(
    problem: Problem, housing: Housing, zones: np.ndarray, rule: np.ndarray, occupancy: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns each household's building (its row, or -1) and point (or NaN). Updates `occupancy` in place."""
    building, points = np.full(len(zones), -1), np.full((len(zones), 2), np.nan)
    order, may_break = np.argsort(zones, kind="stable"), housing.may_break(rule, zones)
    for rows in np.split(order, np.flatnonzero(np.diff(zones[order])) + 1) if len(order) else ():
        zone = int(zones[rows[0]])
        rng = generator(problem.settings.seed, "homes", smallest_areas(problem.geography).zones[zone])
        if housing.buildings is not None:
            building[rows] = _assign_buildings(housing.buildings, zone, rule[rows], occupancy, rng)
            if len(left := rows[may_break[rows] & (building[rows] < 0)]):
                no_rule = np.full(len(left), len(housing.rules))
                building[left] = _assign_buildings(housing.buildings, zone, no_rule, occupancy, rng)
            points[rows] = housing.buildings.points[building[rows]]
        unplaced = rows[building[rows] < 0]
        points[unplaced] = (
            random_points(housing.triangles[zone], len(unplaced), rng) if zone in housing.triangles else np.nan
        )
    return building, points


def _assign_buildings(
    buildings: Buildings, zone: int, rule: np.ndarray, occupancy: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Returns a building's row, or -1, for each household of a zone. Those with the fewest to choose from go first."""
    zone_rows, building = slice(*buildings.starts[zone : zone + 2]), np.full(len(rule), -1)
    allowed_by_rule = np.vstack(
        [buildings.allowed_by_rule[:, zone_rows], np.ones(zone_rows.stop - zone_rows.start, bool)]
    )
    for index in np.argsort(allowed_by_rule.sum(axis=1), kind="stable"):
        if len(rows := np.flatnonzero(rule == index)):
            counts = apportion(
                len(rows),
                buildings.weight[zone_rows] * allowed_by_rule[index],
                buildings.capacity[zone_rows],
                occupancy[zone_rows],
            )
            building[rng.permutation(rows)[: counts.sum()]] = np.repeat(
                np.arange(zone_rows.start, zone_rows.stop), counts
            )
            occupancy[zone_rows] += counts
    return building


def random_points(triangles: np.ndarray, number: int, rng: np.random.Generator) -> np.ndarray:
    """Draws points uniformly over the area of these triangles."""
    first, second = (triangles[:, corner] - triangles[:, 0] for corner in (1, 2))
    areas = np.abs(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0])
    chosen = triangles[rng.choice(len(areas), number, p=areas / areas.sum())]
    shares = _INSET + (1 - 3 * _INSET) * rng.dirichlet((1, 1, 1), number)
    return chosen[:, 0] + sum(shares[:, [corner]] * (chosen[:, corner] - chosen[:, 0]) for corner in (1, 2))
