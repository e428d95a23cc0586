"""Cuts the zones into batches. The cuts depend on the problem alone, never on workers or on the zones asked for."""

from collections.abc import Sequence

import numpy as np

from popsmith.model.errors import InputError, with_nearest
from popsmith.model.problem import Problem

_PERSONS_PER_BATCH = (20_000, 100_000)
_BASE_WORK_PER_ZONE = 100
_MIN_BATCHES = 16


def batches_of(problem: Problem) -> list[np.ndarray]:
    """Returns batches of consecutive zones with about equal work.

    Zones that share a table of the next level up stay in one batch if they can.
    """
    geography = problem.geography
    work = problem.zone_sizes + _BASE_WORK_PER_ZONE
    sample = None if geography.crossing else problem.sample
    if problem.settings.weights_only and sample is not None and "households" in sample.records.units:
        work = np.bincount(sample.records.units["households"].zone, minlength=len(work))
        work = work[geography.areas_of(sample.level)] + _BASE_WORK_PER_ZONE
    work_per_batch = float(np.clip(work.sum() / _MIN_BATCHES, *_PERSONS_PER_BATCH))
    shared_level = max((table.level for table in problem.upper_tables), key=geography.depth, default=geography.smallest)
    areas = geography.areas_of(shared_level)
    cuts, load = [], 0.0
    for zone in range(len(work) - 1):
        load += work[zone]
        if load >= (work_per_batch if areas[zone] != areas[zone + 1] else 3 * work_per_batch):
            cuts.append(zone + 1)
            load = 0.0
    return np.split(np.arange(len(work)), cuts)


def zones_named(problem: Problem, codes: Sequence[str] | None) -> np.ndarray:
    """Returns the indices of the zones with these codes. The code of another area stands for all the zones in it.

    A code that is both a zone's and a higher area's means the zone.
    """
    geography = problem.geography
    if codes is None:
        return np.arange(len(geography.zones))
    wanted, unmatched = np.zeros(len(geography.zones), bool), set(codes)
    for level in reversed(geography.levels):
        wanted |= np.array([code in unmatched for code in geography.codes[level]])[geography.parents[level]]
        unmatched -= set(geography.codes[level])
    if crossing := geography.crossing:
        for level in crossing.levels:
            is_named = np.array([code in unmatched for code in geography.codes[level]])
            wanted[crossing.zone[is_named[crossing.pieces.parents[level]]]] = True
            unmatched -= set(geography.codes[level])
    if unmatched or not wanted.any():
        raise InputError(
            f"--zones: there is no zone {with_nearest(sorted(unmatched), geography.zones)}. Correct the code."
        )
    return np.flatnonzero(wanted)
