"""Gives persons the nearest place that admits them and has room."""

from collections import deque
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from popsmith.fitting.groups import places_within
from popsmith.stages.places.choice.market import Market

_ROUNDS = 20
"""After this many rounds, the rest choose in turn: where places are scarce, a round fills only a few of them."""

_PERSONS_PER_TURN, _CHOICES_PER_TURN = 1024, 128


def _open_to(market: Market, category: int, room: np.ndarray) -> np.ndarray:
    return np.flatnonzero(
        (room >= 1) & market.admits[category, market.place_category] & _has_point(market.place_points)
    )


def _has_point(points: np.ndarray) -> np.ndarray:
    return ~np.isnan(points[:, 0])


def _take_nearest(market: Market, rows: np.ndarray, place: np.ndarray, room: np.ndarray) -> None:
    """Everyone applies to their nearest place with room, which takes those who live closest. Changes both arrays."""
    for _ in range(_ROUNDS):
        choice, distance = np.full(len(rows), -1), np.zeros(len(rows))
        for category in np.unique(categories := market.person_category[rows]):
            if len(places := _open_to(market, category, room)):
                members = categories == category
                distance[members], found = KDTree(market.place_points[places]).query(
                    market.person_points[rows[members]]
                )
                choice[members] = places[found]
        order = np.flatnonzero(choice >= 0)[np.argsort(distance[choice >= 0], kind="stable")]
        rows, choice = rows[order], choice[order]
        is_taken = places_within(choice) < room[choice]
        place[rows[is_taken]] = choice[is_taken]
        room -= np.bincount(choice[is_taken], minlength=len(room))
        if not len(rows := rows[~is_taken]):
            return
    for category in np.unique(market.person_category[rows]):
        _take_in_turn(market, rows[market.person_category[rows] == category], category, place, room)


def _take_in_turn(market: Market, rows: np.ndarray, category: int, place: np.ndarray, room: np.ndarray) -> None:
    waiting, tree = deque(rows.tolist()), None
    while waiting:
        if tree is None:
            if not len(places := _open_to(market, category, room)):
                return
            tree, ranks = KDTree(market.place_points[places]), range(1, min(_CHOICES_PER_TURN, len(places)) + 1)
        turn = [waiting.popleft() for _ in range(min(_PERSONS_PER_TURN, len(waiting)))]
        refused = []
        for row, choices in zip(turn, places[tree.query(market.person_points[turn], ranks)[1]], strict=True):
            if room[choice := choices[(room[choices] >= 1).argmax()]] >= 1:
                place[row] = choice
                room[choice] -= 1
            else:
                refused.append(row)
        waiting.extendleft(refused[::-1])
        tree = None if 2 * len(refused) > len(turn) else tree


def _chain_to_room(market: Market, place: np.ndarray, room: np.ndarray, is_movable: np.ndarray) -> list[int]:
    """Returns categories of which the first has no place, each can take places from the next, and the last has room."""
    category, usable = market.person_category, _has_point(market.place_points)
    sits_in = np.zeros(market.admits.shape, bool)
    sits_in[category[is_movable], market.place_category[place[is_movable]]] = True
    has_room = np.asarray(market.admits[:, market.place_category[(room >= 1) & usable]].any(axis=1))
    unplaced = np.unique(category[(place < 0) & _has_point(market.person_points)]).tolist()
    chains, seen = deque([first] for first in unplaced), set(unplaced)
    while chains and not has_room[chains[0][-1]]:
        chain = chains.popleft()
        following = [
            c for c in np.flatnonzero((sits_in & market.admits[chain[-1]]).any(axis=1)).tolist() if c not in seen
        ]
        chains.extend([*chain, other] for other in following)
        seen.update(following)
    return chains[0] if chains else []


def with_nearest_places(market: Market, place: np.ndarray) -> np.ndarray:
    """Places those who have -1.

    Others give way, if that is the only means of placing them and they can go elsewhere.
    """
    place, room, category = place.copy(), market.room_left(place), market.person_category
    has_home, at_point = _has_point(market.person_points), np.append(_has_point(market.place_points), False)
    _take_nearest(market, np.flatnonzero((place < 0) & has_home), place, room)
    while chain := _chain_to_room(market, place, room, is_movable := has_home & at_point[place]):
        holders = [
            np.flatnonzero(is_movable & (category == holder) & market.admits[taker, market.place_category[place]])
            for taker, holder in pairwise(chain)
        ]
        rows = np.flatnonzero((place < 0) & has_home & (category == chain[0]))
        rows = rows[: int(min(len(rows), room[_open_to(market, chain[-1], room)].sum(), *map(len, holders)))]
        for candidates in holders:
            distance = KDTree(market.person_points[rows]).query(market.place_points[place[candidates]])[0]
            leavers = candidates[np.argsort(distance, kind="stable")[: len(rows)]]
            vacated = np.bincount(place[leavers], minlength=len(room)).astype(float)
            place[leavers] = -1
            _take_nearest(market, rows, place, vacated)
            rows = leavers
        _take_nearest(market, rows, place, room)
    return place
