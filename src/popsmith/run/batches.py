"""Cutting the zones into batches. The cuts depend on the problem alone, never on workers or on the zones asked for."""

from collections.abc import Sequence

import numpy as np

from popsmith.model.errors import InputError, with_nearest
from popsmith.model.problem import Problem

_PERSONS_PER_BATCH = (20_000, 100_000)
_LEAST_WORK_PER_ZONE = 100
_FEWEST_BATCHES = 16


def batches_of(problem: Problem) -> list[np.ndarray]:
    """Runs of zones with about equal work. Zones tied by a table of the next level up stay together if they can."""
    geography = problem.geography
    work = problem.zone_sizes + _LEAST_WORK_PER_ZONE
    if problem.settings.weights_only and problem.sample is not None and "households" in problem.sample.records.units:
        work = np.bincount(problem.sample.records.units["households"].zone, minlength=len(work))
        work = work[geography.areas_of(problem.sample.level)] + _LEAST_WORK_PER_ZONE
    enough = float(np.clip(work.sum() / _FEWEST_BATCHES, *_PERSONS_PER_BATCH))
    tied = max((table.level for table in problem.upper_tables), key=geography.depth, default=geography.smallest)
    areas = geography.areas_of(tied)
    cuts, load = [], 0.0
    for zone in range(len(work) - 1):
        load += work[zone]
        if load >= (enough if areas[zone] != areas[zone + 1] else 3 * enough):
            cuts.append(zone + 1)
            load = 0.0
    return np.split(np.arange(len(work)), cuts)


def zones_named(problem: Problem, codes: Sequence[str] | None) -> np.ndarray:
    """A code that names no zone may name an area of a higher level, and then stands for all its zones."""
    geography = problem.geography
    if codes is None:
        return np.arange(len(geography.zones))
    wanted, left = np.zeros(len(geography.zones), bool), set(codes)
    for level in reversed(geography.levels):
        wanted |= np.array([code in left for code in geography.codes[level]])[geography.parents[level]]
        left -= set(geography.codes[level])
    if left or not wanted.any():
        raise InputError(f"--zones: there is no zone {with_nearest(sorted(left), geography.zones)}. Mend the code.")
    return np.flatnonzero(wanted)
