"""Scales expected flows until every origin sends its persons and no destination takes more than its room."""

import numpy as np
from scipy.sparse import csr_array

from popsmith.stages.places.choice.market import Market

_TOLERANCE = 2e-4
"""The share of persons that may be left in the wrong destination. Rounding moves more than this."""

_ENTRIES_PER_CALL, _FEWEST_PASSES, _MOST_PASSES = 3e8, 30, 1000
_TINY = 1e-100


def capped_shares(totals: np.ndarray, group: np.ndarray, weight: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Divides each group's total in proportion to the weights, and passes what exceeds a room on to the others."""
    weight = weight / np.maximum(np.bincount(group, weight, len(totals)), _TINY)[group]
    room = np.where(weight > 0, np.minimum(room, totals[group]), 0)
    order = np.lexsort((room / np.maximum(weight, _TINY), group))
    first, end = (np.searchsorted(group[order], group[order], side) for side in ("left", "right"))
    room_before, weight_from = np.append(0, np.cumsum(room[order])), np.append(np.cumsum(weight[order][::-1])[::-1], 0)
    # Supposing that the first few are full never overstates the others' share, so the highest supposition is right.
    weight_left = np.maximum(weight_from[:-1] - weight_from[end], np.maximum(weight[order], _TINY))
    levels = (totals[group[order]] - room_before[:-1] + room_before[first]) / weight_left
    level = np.zeros(len(totals))
    np.maximum.at(level, group[order], levels)
    return np.minimum(level[group] * weight, room)


def _within_room(total: float, demand: np.ndarray, room: np.ndarray) -> np.ndarray:
    return capped_shares(np.array([total]), np.zeros(len(room), np.int64), demand, room)


def loads_without_distance(market: Market, persons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns each place's load if only weight, room and admission counted, and how many of each category get in.

    `persons` counts those of each category.
    """
    admits, attraction = market.admits.astype(np.float32), market.weight * (market.room > 0)
    for _ in range(200):
        reach = admits @ np.bincount(market.place_category, attraction, admits.shape[1])
        per_weight = np.divide(persons, reach, out=np.zeros(len(reach)), where=reach > 0)
        demand = (per_weight @ admits)[market.place_category] * market.weight
        loads = _within_room(persons[reach > 0].sum(), demand, market.room)
        taken = market.weight * loads / np.maximum(demand, _TINY)
        placed = per_weight * (admits @ np.bincount(market.place_category, taken, admits.shape[1]))
        if np.abs(placed - persons)[reach > 0].sum() <= _TOLERANCE * persons.sum() or not taken.any():
            break
        attraction = np.where(taken > 0, np.maximum(taken / taken.max(), 1e-12), 0)
    return loads, np.minimum(placed, persons)


class Balancer:
    """Iterative proportional fitting in which the columns have upper limits. It starts from its last solution.

    With `own_share`, the entries that `is_own` marks get that share of all the persons.
    """

    def __init__(
        self, persons: np.ndarray, room: np.ndarray, is_own: np.ndarray | None = None, own_share: float | None = None
    ) -> None:
        self.persons, self.room, self.own_share = persons, room, own_share
        self.own_entries = np.flatnonzero(is_own) if is_own is not None and own_share is not None else np.zeros(0, int)
        self.column_factor, self.own_factor = np.ones(len(room)), 1.0

    def _fit_own_factor(self, own: np.ndarray, other: np.ndarray, target: float) -> None:
        for _ in range(5):
            shares = self.own_factor * own / np.maximum(self.own_factor * own + other, _TINY)
            inside, everyone = self.persons @ shares, self.persons[own + other > 0].sum()
            ratio = (target + 1e-12) * (everyone - inside + 1e-9) / ((1 - target + 1e-12) * (inside + 1e-9))
            self.own_factor = float(np.clip(self.own_factor * ratio, 1e-12, 1e12))

    def flows(self, seed: csr_array) -> np.ndarray:
        """Returns the persons expected in each of the seed's entries. The seed is used up."""
        own_rows, own_values = np.searchsorted(seed.indptr, self.own_entries, "right") - 1, seed.data[self.own_entries]
        own_seed = csr_array((own_values, (own_rows, seed.indices[self.own_entries])), seed.shape)
        seed.data[self.own_entries] = 0
        for _ in range(int(np.clip(_ENTRIES_PER_CALL / max(seed.nnz, 1), _FEWEST_PASSES, _MOST_PASSES))):
            own, other = own_seed @ self.column_factor, seed @ self.column_factor
            if self.own_share is not None:
                self._fit_own_factor(own, other, self.own_share)
            reach = self.own_factor * own + other
            row_factor = np.divide(self.persons, reach, out=np.zeros(len(reach)), where=reach > 0)
            demand, total = (
                self.own_factor * (own_seed.T @ row_factor) + seed.T @ row_factor,
                self.persons[reach > 0].sum(),
            )
            loads = _within_room(total, demand, self.room)
            change, factor = np.abs(demand * self.column_factor - loads).sum(), loads / np.where(demand > 0, demand, 1)
            self.column_factor = np.maximum(factor / max(factor.max(initial=0), _TINY), 1e-40) * (self.room > 0)
            if change <= _TOLERANCE * total:
                break
        seed.data[self.own_entries] = own_values * self.own_factor
        # Scaling a row down never overfills a column, so both limits hold even if the passes ran out.
        row_factor = np.minimum(row_factor, self.persons / np.maximum(seed @ factor, 1e-300))
        seed.data *= np.repeat(row_factor, np.diff(seed.indptr))
        seed.data *= factor[seed.indices]
        return seed.data
