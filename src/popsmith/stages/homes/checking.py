"""Finds the households whose home the current buildings and outlines do not allow."""

from collections.abc import Iterator

import numpy as np

from popsmith.fitting.groups import places_within
from popsmith.stages.homes.buildings import Buildings


def faulty_buildings(
    buildings: Buildings,
    building: np.ndarray,
    zones: np.ndarray,
    rule: np.ndarray,
    may_break: np.ndarray,
    other_occupancy: np.ndarray,
) -> Iterator[tuple[np.ndarray, str]]:
    """Yields a mask of households and a reason for each kind of fault. Every household must be in a listed building.

    `other_occupancy` is the number of other households in each building.
    """
    in_other_zone = (building < buildings.starts[zones]) | (building >= buildings.starts[zones + 1])
    yield in_other_zone, "had a building of another zone"
    breaks_rule = ~in_other_zone & ~buildings.allows(rule, building)
    # Where a rule may give way, only as many move as its buildings have room for.
    occupancy = other_occupancy + buildings.occupancy(building[~in_other_zone & ~breaks_rule])
    free = np.where(buildings.weight > 0, np.clip(buildings.capacity - occupancy, 0, len(building)), 0)
    for index in np.unique(rule[breaks_rule & may_break]):
        rows = np.flatnonzero(breaks_rule & may_break & (rule == index))
        room = np.diff(np.append(0, np.cumsum(free * buildings.allowed_by_rule[index]))[buildings.starts])
        breaks_rule[rows] = places_within(zones[rows]) < room[zones[rows]]
    yield breaks_rule, "had a building that homes.rules does not allow them"
    # In an overfull building, the households that come first in the population stay.
    valid_building = np.where(in_other_zone | breaks_rule, -1, building)
    free_capacity = (buildings.capacity - other_occupancy)[building]
    yield (
        (valid_building >= 0) & (places_within(valid_building) >= free_capacity),
        "were beyond their building's capacity",
    )


def outside_their_zone(outlines: np.ndarray, zones: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Marks the points outside their zone's outline. A missing point or a missing outline gives False."""
    import shapely

    shapely.prepare(outlines)
    known = ~np.isnan(points).any(axis=1) & ~shapely.is_missing(outlines)[zones]
    return known & ~shapely.intersects_xy(outlines[zones], points)


def outline_at(outlines: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Returns the index of the first outline that holds each point, or -1."""
    import shapely

    found, known = np.full(len(points), len(outlines)), np.flatnonzero(~np.isnan(points).any(axis=1))
    rows, hits = shapely.STRtree(outlines).query(shapely.points(points[known]), "intersects")
    np.minimum.at(found, known[rows], hits)
    return np.where(found < len(outlines), found, -1)
