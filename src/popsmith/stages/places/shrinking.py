"""Cuts back the generated places of an area that now has fewer jobs."""

from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.stages.places.areas import areas_of
from popsmith.stages.places.kinds import Sites


def within_jobs(
    sites: Sites,
    jobs: np.ndarray,
    codes: tuple[str, ...],
    movable: np.ndarray,
    fixed: np.ndarray,
    rng: np.random.Generator,
) -> Sites:
    """Removes vacancies first, and then whole places at random. A closed place stays listed, so its id is not reused.

    `jobs` are of the areas with these `codes`. `movable` and `fixed` count each place's persons who can lose it, and
    those who cannot.
    """
    areas = areas_of(sites.area_codes, codes)
    # Drawing by id keeps one area's order the same whatever happens in the others.
    ids = sites.ids.to_numpy()
    order = np.argsort(rng.random(len(ids))[ids.argsort().argsort()])
    order, capacity = order[areas[order] >= 0], sites.capacity.copy()
    for floor in (movable + fixed, fixed):
        # Rounding up spares an area whose fraction of a job was once rounded up.
        surplus = np.bincount(areas[order], capacity[order], len(codes)) - np.ceil(jobs)
        spare = np.maximum(capacity - floor, 0)[order]
        places = pl.DataFrame({"area": areas[order], "spare": spare})
        earlier = places.select(pl.col("spare").cum_sum().over("area")).to_series().to_numpy() - spare
        capacity[order] -= np.clip(surplus[areas[order]] - earlier, 0, spare)
    return replace(sites, capacity=capacity, weight=capacity)
