"""A constrained gravity model, whose decay with distance is fitted to a mean distance."""

import numpy as np
from scipy.sparse import csr_array

from popsmith.fitting.groups import places_within
from popsmith.stages.places.choice.balancing import Balancer, loads_without_distance
from popsmith.stages.places.choice.candidates import cells_of, sampled_pairs
from popsmith.stages.places.choice.market import Market
from popsmith.stages.places.choice.rounding import places_from_flows

_OFFSET = 0.1
"""Attraction is (distance + this share of the mean) to a negative power. The offset keeps it finite next door.

The power form was chosen over exponential ones on Kansas and Leeds.
"""

_CELL_SIDE = 0.25
"""As a share of the mean distance."""

_SPREAD = 0.7
"""The mean distance between two cells' points is near the root of the centres' squared distance plus this share of
their variances. It would be 0.5 for distant cells and 0.8 within one."""

_POWERS, _MOST_STEPS, _TOLERANCE = (-3.0, 12.0), 12, 0.002


class Gravity:
    """With `fills_by_weight`, each place takes its weight's share of the persons, however far they must come."""

    def __init__(
        self, market: Market, mean: float, own_zone: float | None, fills_by_weight: bool, rng: np.random.Generator
    ) -> None:
        self.market, self.power, self.slope, self.offset = market, 2.0, -0.3, _OFFSET * mean
        rows = rng.permutation(np.flatnonzero(~np.isnan(market.person_points[:, 0])))
        counts = np.bincount(category := market.person_category[rows], minlength=len(market.admits))
        loads, placed = loads_without_distance(market, counts)
        # Where places are too few, chance decides who goes without.
        rows = np.sort(rows[places_within(category) < np.rint(placed)[category]])
        self.origin, self.destination = np.full(len(market.person_zone), -1), np.full(len(market.room), -1)
        self.is_empty = not len(rows)
        if self.is_empty:
            return
        usable, side = np.flatnonzero(market.room > 0), _CELL_SIDE * mean
        origins = cells_of(
            market.person_points[rows], market.person_zone[rows], market.person_category[rows], np.ones(len(rows)), side
        )
        destinations = cells_of(
            market.place_points[usable],
            market.place_zone[usable],
            market.place_category[usable],
            market.weight[usable],
            side,
        )
        self.origin[rows], self.destination[usable] = origins.of_point, destinations.of_point
        self.pairs = sampled_pairs(origins, destinations, market.admits, rng)
        lengths, columns = np.diff(self.pairs.indptr), self.pairs.indices
        squares = _SPREAD * (np.repeat(origins.variance, lengths) + destinations.variance[columns])
        for start, end in zip(origins.centre.T, destinations.centre.T, strict=True):
            squares += (np.repeat(start, lengths) - end[columns]) ** 2
        self.distance = np.sqrt(squares).astype(np.float32)
        self.pairs.data *= (destinations.weight / destinations.weight.max()).astype(np.float32)[columns]
        room = np.bincount(destinations.of_point, (loads if fills_by_weight else market.room)[usable])
        is_own = np.repeat(origins.zone, lengths) == destinations.zone[columns]
        self.balancer = Balancer(origins.weight, room, is_own, own_zone)

    def _flows(self) -> csr_array:
        decay = (1 + self.distance / self.offset).astype(float) ** -self.power
        flows = csr_array((decay * self.pairs.data, self.pairs.indices, self.pairs.indptr), self.pairs.shape)
        flows.data = self.balancer.flows(flows)
        return flows

    def places(self, mean: float, rng: np.random.Generator) -> np.ndarray:
        """Fits the power by the secant method, and returns each person's place, or -1."""
        if self.is_empty:
            return self.origin.copy()
        last = None
        for _ in range(_MOST_STEPS):
            flows = self._flows()
            miss = float(np.log(((flows.data * self.distance).sum() / (flows.data.sum() + 1e-12) + 1e-9) / mean))
            if last is not None:
                self.slope = min((miss - last[1]) / (self.power - last[0]), -1e-3)
            power = float(np.clip(self.power - np.clip(miss / self.slope, -2, 2), *_POWERS))
            if abs(miss) <= _TOLERANCE or power == self.power:
                break
            last, self.power = (self.power, miss), power
        return places_from_flows(self.market, flows, self.origin, self.destination, rng)
