"""Sends persons where the counted flows from their area go."""

import numpy as np
from scipy.sparse import csr_array

from popsmith.fitting.groups import distinct_keys
from popsmith.stages.places.choice.balancing import Balancer
from popsmith.stages.places.choice.market import Market
from popsmith.stages.places.choice.rounding import places_from_flows


def places_by_flows(
    market: Market, flows: csr_array, person_area: np.ndarray, place_area: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Returns each person's place, or -1. What a full area cannot take goes along the origins' other flows."""
    usable, destination = np.flatnonzero((place_area >= 0) & (market.room > 0)), np.full(len(place_area), -1)
    if not len(usable):
        return np.full(len(person_area), -1)
    person, origin = distinct_keys(person_area * market.admits.shape[0] + market.person_category)
    first, destination[usable] = distinct_keys((place_area * market.admits.shape[1] + market.place_category)[usable])
    area, weight = place_area[usable[first]], np.bincount(destination[usable], market.weight[usable])
    shares = weight / np.bincount(area, weight)[area]
    seed = flows[person_area[person]] @ csr_array((shares, (area, np.arange(len(area)))), (flows.shape[1], len(area)))
    seed.sort_indices()
    categories = np.repeat(market.person_category[person], np.diff(seed.indptr))
    seed.data *= market.admits[categories, market.place_category[usable[first]][seed.indices]]
    room = np.bincount(destination[usable], market.room[usable])
    seed.data = Balancer(np.bincount(origin).astype(float), room).flows(seed)
    return places_from_flows(market, seed, origin, destination, rng)
