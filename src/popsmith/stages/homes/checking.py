"""Which households have a home that today's buildings and outlines do not allow."""

from collections.abc import Iterator

import numpy as np

from popsmith.fitting.groups import places_within
from popsmith.stages.homes.buildings import Buildings


def faulty_buildings(
    buildings: Buildings, building: np.ndarray, zones: np.ndarray, rule: np.ndarray, taken: np.ndarray
) -> Iterator[tuple[np.ndarray, str]]:
    """Of households that are each in a listed building. `taken` is the room that other households use in each."""
    elsewhere = (building < buildings.starts[zones]) | (building >= buildings.starts[zones + 1])
    yield elsewhere, "had a building of another zone"
    suits = np.vstack([buildings.suits, np.ones(len(buildings.ids), bool)])
    unsuited = ~elsewhere & ~suits[rule, building]
    yield unsuited, "had a building that homes.rules does not allow them"
    # Those who come first in the population keep their place.
    entitled = np.where(elsewhere | unsuited, -1, building)
    room = (buildings.capacity - taken)[building]
    yield (entitled >= 0) & (places_within(entitled) >= room), "were beyond their building's capacity"


def outside_their_zone(outlines: np.ndarray, zones: np.ndarray, points: np.ndarray) -> np.ndarray:
    """False where the household has no point, or its zone no outline."""
    import shapely

    shapely.prepare(outlines)
    known = ~np.isnan(points).any(axis=1) & ~shapely.is_missing(outlines)[zones]
    return known & ~shapely.intersects_xy(outlines[zones], points)
