"""Brings the children of a household to one place, by exchanges that keep each zone's flows and each place's load."""

from typing import NamedTuple

import numpy as np

from popsmith.fitting.groups import places_within
from popsmith.stages.places.choice.market import Market

_ROUNDS, _MOST_OLDER_SIBLINGS = 16, 4


class Children(NamedTuple):
    """Children in order of household, from the eldest. Each has a `row` in the market, or else keeps an `old_place`.

    Only children with the same `area` exchange places.
    """

    household: np.ndarray
    area: np.ndarray
    row: np.ndarray
    old_place: np.ndarray


def with_siblings_together(
    market: Market, place: np.ndarray, children: Children, rng: np.random.Generator
) -> np.ndarray:
    place, (household, area, row, old_place) = place.copy(), children
    category, position = market.person_category[row], np.arange(len(row))

    def is_admitted(child: np.ndarray, where: np.ndarray) -> np.ndarray:
        return (where >= 0) & market.admits[category[child], market.place_category[where]]

    for _ in range(_ROUNDS):
        current, leader = np.where(row >= 0, place[row], old_place), np.full(len(row), -1)
        can_move = (row >= 0) & (current >= 0)
        for gap in range(1, _MOST_OLDER_SIBLINGS + 1):
            child = position[gap:][(household[gap:] == household[:-gap]) & can_move[gap:]]
            child = child[is_admitted(child, current[child - gap])]
            leader[child] = child - gap
        can_move[leader[leader >= 0]] = False
        wish = current[leader]
        is_apart = can_move & (leader >= 0) & (wish != current)
        if not is_apart.any():
            break
        # A child who is apart from its sibling loses nothing by an exchange, so half of those give way in each round.
        is_mover = is_apart & (rng.random(len(row)) < 0.5)
        movers = np.flatnonzero(is_mover)
        others = rng.permutation(np.flatnonzero(can_move & (leader < 0) | is_apart & ~is_mover))
        wanted, held = area[movers] * len(market.room) + wish[movers], area[others] * len(market.room) + current[others]
        order = np.argsort(held, kind="stable")
        turn = np.searchsorted(held[order], wanted) + places_within(wanted)
        is_matched = turn < np.searchsorted(held[order], wanted, "right")
        movers, others = movers[is_matched], others[order][turn[is_matched]]
        is_allowed = is_admitted(others, current[movers])
        movers, others = movers[is_allowed], others[is_allowed]
        place[row[movers]], place[row[others]] = current[others], current[movers]
    return place
