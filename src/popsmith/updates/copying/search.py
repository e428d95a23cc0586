"""Runs the search on one zone, and turns the patterns that it chose back into households."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from popsmith.fitting.compiled import kernel
from popsmith.fitting.draws import GOLDEN, stream
from popsmith.fitting.incidence import Incidence
from popsmith.updates.copying.annealing import Misses, Schedule, anneal
from popsmith.updates.copying.donors import Pool, pool_of
from popsmith.updates.copying.patterns import patterns_of

NOBODY = -1

_REDRAWS_PER_NEWCOMER = 2
"""Newcomers are drawn again only this often before old households give way, or a falling mean size would make every
newcomer a person living alone."""

_LEAVING_PRICES = (2.5, 0.6)
"""The price of removing an old household falls between these, so that the removals that gain most come first."""

_MOVES_PER_NEWCOMER, _LEAST_NEWCOMERS, _NEWCOMERS_PER_MISS = 200, 20, 5
"""These trade time for fit. Chosen on a twentieth of New South Wales."""

_ROUNDS = ((0.4, 0.3), (3, 0.3), (6, 0.6))
"""The relative length and the first temperature of each round."""


@dataclass
class Places:
    """The places for households in one zone, with the old household that each is a copy of, or NOBODY.

    The first places are those of the `old` households, which stay if they are their own `donor`. A newcomer's id
    follows from its place. `similar` returns the households that resemble the zone's, and their weights.
    """

    code: str
    old: np.ndarray
    donor: np.ndarray
    similar: Callable[[], tuple[np.ndarray, np.ndarray]]

    @property
    def stays(self) -> np.ndarray:
        return self.donor[: len(self.old)] == self.old

    @property
    def is_newcomer(self) -> np.ndarray:
        return (self.donor != NOBODY) & (self.donor != np.append(self.old, self.donor[len(self.old) :] + 1))


def even_points(count: int, seed: int, *names: str) -> np.ndarray:
    """Returns numbers that cover the unit interval evenly. A longer run starts with the numbers of a shorter one."""
    return (int(stream(seed, *names)[0]) / 2**64 + GOLDEN * np.arange(count)) % 1


@kernel
def _weighted_totals(incidence: Incidence, rows: np.ndarray, weights: np.ndarray, cells: int) -> np.ndarray:
    totals = np.zeros(cells)
    for index, row in enumerate(rows):
        for entry in range(incidence.starts[row], incidence.starts[row + 1]):
            totals[incidence.cells[entry]] += incidence.amounts[entry] * weights[index]
    return totals


class Search:
    """Changes zones to meet targets for the cells of `households`, which has a row for each old household."""

    def __init__(self, households: Incidence, may_copy: np.ndarray, of_kind: np.ndarray, seed: int, effort: float):
        self.patterns, pattern = patterns_of(households, may_copy, of_kind)
        self.pattern, self.cells = np.append(pattern, self.patterns.vacant), len(of_kind)
        self.everyone = pool_of(np.flatnonzero(may_copy), np.ones(may_copy.sum()), self.pattern)
        self.seed, self.effort = seed, effort

    def pool(self, places: Places) -> Pool:
        return pool_of(*places.similar(), self.pattern)

    def counts(self, donors: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        weights = np.ones(len(donors)) if weights is None else weights.astype(float)
        return _weighted_totals(self.patterns.rows, self.pattern[donors], weights, self.cells)

    def improve(
        self,
        places: Places,
        pool: Pool,
        misses: Misses,
        avoidable: float,
        is_enough: Callable[[float], bool],
        purpose: str,
        first_effort: float = 1.0,
    ) -> bool:
        """Lowers the cost by up to `avoidable`, until `is_enough` accepts what is left. Returns whether it did.

        `first_effort` scales the moves that are made before `is_enough` is first asked.
        """
        start, old_count = self.pattern[places.donor], len(places.old)
        current, original, is_newcomer = start.copy(), np.full(len(start), -1), places.is_newcomer
        # A copy in an old household's place may have its pattern, but has no claim to stay.
        original[:old_count] = np.where(is_newcomer[:old_count], -1, self.pattern[places.old])
        rng, newcomers = stream(self.seed, "update", purpose, places.code), int(is_newcomer.sum())

        def run(schedule: Schedule, open_places: np.ndarray) -> float:
            if avoidable <= 1e-6 or not len(part := current[open_places]):
                return avoidable
            arguments = (misses, pool.patterns, pool.cumulative, schedule, float(avoidable), rng)
            left = anneal(self.patterns, part, original[open_places], *arguments)
            current[open_places] = part
            return left

        taken, moves = places.donor != NOBODY, self.effort * _MOVES_PER_NEWCOMER * (newcomers + _LEAST_NEWCOMERS)
        greedy_moves = int(first_effort * (int(moves / 16) + 2 * int(taken.sum())))
        avoidable = run(Schedule(_REDRAWS_PER_NEWCOMER * newcomers + 300, 0.0, 0.0, 0.0, 0.0, 1.0), is_newcomer)
        avoidable = run(Schedule(greedy_moves, 0.0, *_LEAVING_PRICES, 0.5, 1.0), taken)
        avoidable = run(Schedule(greedy_moves, 0.0, *_LEAVING_PRICES, 0.15, 0.15), np.ones(len(taken), bool))
        # Annealing changes every newcomer that it is given, though few may be needed.
        is_open = ~is_newcomer | (np.cumsum(is_newcomer) <= _LEAST_NEWCOMERS + _NEWCOMERS_PER_MISS * avoidable)
        for (length, temperature), share in zip(_ROUNDS, (first_effort, 1, 1), strict=True):
            moves = self.effort * length * _MOVES_PER_NEWCOMER * ((is_newcomer & is_open).sum() + _LEAST_NEWCOMERS)
            avoidable = run(
                Schedule(int(share * (int(moves) + 4 * old_count)), temperature, *_LEAVING_PRICES, 0.15, 0.15), is_open
            )
            if has_succeeded := is_enough(avoidable):
                break
        changed = np.flatnonzero(current != start)
        points = even_points(len(current), self.seed, "donors", purpose, places.code)[changed]
        donors = pool.with_pattern(current[changed], points)
        donors[donors < 0] = self.everyone.with_pattern(current[changed][donors < 0], points[donors < 0])
        places.donor[changed] = donors
        if len(back := changed[current[changed] == original[changed]]):
            places.donor[back] = places.old[back]
        self._bring_back(places)
        return has_succeeded

    def _bring_back(self, places: Places) -> None:
        """An old household that left takes the place of a newcomer who is in all the same cells."""
        left: dict[int, list[int]] = {}
        for place in np.flatnonzero(~places.stays).tolist():
            left.setdefault(self.pattern[places.old[place]], []).append(place)
        for place in np.flatnonzero(places.is_newcomer).tolist()[::-1] if left else ():
            has_returned = place < len(places.old) and places.donor[place] == places.old[place]
            if not has_returned and (waiting := left.get(self.pattern[places.donor[place]])):
                home = waiting.pop()
                places.donor[place], places.donor[home] = places.donor[home], places.old[home]
