"""The persons who need a place, and the places that have room."""

from typing import NamedTuple

import numpy as np


class Market(NamedTuple):
    """`admits[person_category, place_category]` says who may go where. Points are in kilometres, or NaN.

    A place's `room` is the number that it can still take, and its `weight` how strongly it attracts.
    """

    person_points: np.ndarray
    person_zone: np.ndarray
    person_category: np.ndarray
    place_points: np.ndarray
    place_zone: np.ndarray
    place_category: np.ndarray
    room: np.ndarray
    weight: np.ndarray
    admits: np.ndarray

    def room_left(self, place: np.ndarray) -> np.ndarray:
        """Returns each place's room, once the persons have taken these places. -1 is no place."""
        return self.room - np.bincount(place[place >= 0], minlength=len(self.room))

    def distances(self, place: np.ndarray) -> np.ndarray:
        """Returns the distances of those who have a place."""
        return np.linalg.norm(self.person_points[place >= 0] - self.place_points[place[place >= 0]], axis=1)
