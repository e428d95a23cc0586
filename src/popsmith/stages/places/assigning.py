"""Chooses a place for each person who needs one, in the way that the kind of place asks for."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array

from popsmith.fitting.draws import generator
from popsmith.stages.homes.buildings import smallest_areas
from popsmith.stages.places.areas import areas_of
from popsmith.stages.places.choice.by_flows import places_by_flows
from popsmith.stages.places.choice.gravity import Gravity
from popsmith.stages.places.choice.market import Market
from popsmith.stages.places.choice.nearest import with_nearest_places
from popsmith.stages.places.choice.siblings import Children, with_siblings_together
from popsmith.stages.places.distances import in_kilometres
from popsmith.stages.places.generating import points_in_pieces
from popsmith.stages.places.kinds import Kind, Sites
from popsmith.stages.places.persons import Persons

_ADULT_AGE = 18
_MEAN_TOLERANCE, _MOST_ATTEMPTS = 0.01, 3

_MOST_MISS_FOR_WEIGHTS = 0.05
"""If filling places by weight would miss the mean distance by more than this, the weights only attract."""


class Assignment:
    """Places the persons in `rows`. `held` has everyone's present place, and `occupancy` each place's persons."""

    def __init__(
        self,
        persons: Persons,
        homes: np.ndarray,
        kind: Kind,
        sites: Sites,
        held: np.ndarray,
        rows: np.ndarray,
        occupancy: np.ndarray,
    ) -> None:
        self.persons, self.kind, self.sites, self.held, self.rows = persons, kind, sites, held, rows
        problem, self.events = persons.problem, dict[str, int]()
        self.rng, housing = generator(problem.settings.seed, "places", kind.name), problem.sections["homes"]
        self.area = smallest_areas(problem.geography).areas_of(kind.level)[persons.piece]
        points = homes[rows]
        homeless = np.isnan(points[:, 0])
        points[homeless] = points_in_pieces(housing, persons.piece[rows[homeless]], self.rng)
        room = np.where(sites.weight > 0, np.maximum(sites.capacity - occupancy, 0), 0)
        # A place that already has more than its share attracts only those who can go nowhere else.
        share = sites.weight / max(sites.weight.sum(), 1e-300) * (occupancy.sum() + len(rows))
        is_by_room = kind.spec.weight is None and np.isfinite(room)
        weight = np.where(is_by_room, room, np.maximum(share - occupancy, 1e-3 * share))
        category, site_category, admits = persons.admission(kind, sites, rows)
        origins, destinations = in_kilometres(housing, points), in_kilometres(housing, sites.points)
        self.market = Market(
            origins, persons.zone[rows], category, destinations, sites.zone, site_category, room, weight, admits
        )

    def places(self) -> np.ndarray:
        """Returns the place of each of the rows, or -1."""
        market, kind, rows = self.market, self.kind, self.rows
        if kind.spec.mean_km is not None:
            return self._by_distance(kind.spec.mean_km)
        if (flows := kind.flows) is not None:
            matrix = csr_array((flows.persons, (flows.origin, flows.destination)), (len(flows.codes),) * 2)
            place_area = areas_of(self.sites.area_codes, flows.codes)
            by_flows = places_by_flows(market, matrix, self.area[rows], place_area, self.rng)
            place = self._completed(by_flows)
            is_diverted, has_flows = (by_flows < 0) & (place >= 0), np.isin(self.area[rows], flows.origin)
            event = f"persons found no room along the flows of places.{kind.name}, and took the nearest place with some"
            self.events[event] = int((is_diverted & has_flows).sum())
            event = f"persons live in a {kind.level} with no flows in places.{kind.name}, and took the nearest place"
            self.events[event] = int((is_diverted & ~has_flows).sum())
            return place
        place = np.full(len(rows), -1)
        if kind.is_residence:
            # The tables count residents where they live, so their own zone's establishments come first.
            same_zone = eye_array(len(self.persons.problem.geography.zones), format="csr")
            place = places_by_flows(market, same_zone, market.person_zone, market.place_zone, self.rng)
        return with_nearest_places(market, place)

    @cached_property
    def _children(self) -> Children | None:
        persons, age = self.persons, self.persons.problem.rules.age
        if age is None or age not in persons.frame.columns:
            return None
        ages, row = persons.columns.numbers(age), np.full(len(persons), -1)
        row[self.rows] = np.arange(len(self.rows))
        children = np.flatnonzero((ages < _ADULT_AGE) & (persons.household >= 0) & ((row >= 0) | (self.held >= 0)))
        children = children[np.lexsort((-ages[children], persons.household[children]))]
        return Children(persons.household[children], persons.piece[children], row[children], self.held[children])

    def _completed(self, place: np.ndarray) -> np.ndarray:
        place, children = with_nearest_places(self.market, place), self._children
        return place if children is None else with_siblings_together(self.market, place, children, self.rng)

    def _by_distance(self, mean: float) -> np.ndarray:
        def fitted(fills_by_weight: bool) -> tuple[float, np.ndarray]:
            model = Gravity(self.market, mean, self.kind.spec.own_zone, fills_by_weight, self.rng)
            return self._closest_to(mean, lambda aim: self._completed(model.places(aim, self.rng)))

        has_weights = self.kind.spec.weight is not None
        miss, place = fitted(has_weights)
        if has_weights and miss > _MOST_MISS_FOR_WEIGHTS and (freely := fitted(False))[0] < miss / 2:
            event = (
                f"persons chose a place of places.{self.kind.name} by weight and distance, as giving each place its "
            )
            self.events[event + "weight's share would have missed mean_km"] = len(place)
            return freely[1]
        return place

    def _closest_to(self, mean: float, choose: Callable[[float], np.ndarray]) -> tuple[float, np.ndarray]:
        """Cells, rounding and siblings all shift the mean a little, so the model is aimed again by what it missed.

        Returns the places, and their relative miss beyond what chance explains.
        """
        aim, attempts = mean, []
        for _ in range(_MOST_ATTEMPTS):
            distances = self.market.distances(place := choose(aim))
            if not distances.any():
                return 0.0, place
            miss, error = abs(distances.mean() / mean - 1), distances.std() / np.sqrt(len(distances)) / mean
            attempts.append((miss, place))
            if miss <= _MEAN_TOLERANCE:
                break
            aim *= mean / distances.mean()
        miss, place = min(attempts, key=lambda attempt: attempt[0])
        return max(miss - 2 * error, 0), place
