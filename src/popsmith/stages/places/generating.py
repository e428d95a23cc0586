"""Makes places from a distribution of sizes, where there are jobs to fill or persons to fill them."""

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from popsmith.model.errors import InputError
from popsmith.model.problem import Problem
from popsmith.stages.homes.buildings import Housing, smallest_areas
from popsmith.stages.homes.placing import random_points
from popsmith.stages.places.areas import areas_of, codes_at, located
from popsmith.stages.places.kinds import Kind, Sites
from popsmith.stages.places.sizes import Sizes

_SMALL_SHARE = 0.1
"""A place below this share of the mean area's jobs is small: cutting one short in each area hardly alters the sizes."""

_TRIES = 30


def has_ground(housing: Housing) -> np.ndarray:
    """Marks the pieces of the geography that have a building or an outline to put a point in."""
    has_outline = np.isin(np.arange(len(housing.outlines)), list(housing.triangles))
    return has_outline | (np.diff(housing.buildings.starts) > 0) if housing.buildings else has_outline


def points_in_pieces(housing: Housing, pieces: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws one of each piece's buildings, or else a point in its outline. A piece with neither gives NaN."""
    points, buildings = np.full((len(pieces), 2), np.nan), housing.buildings
    if buildings:
        first, counts = buildings.starts[pieces], np.diff(buildings.starts)[pieces]
        points[counts > 0] = buildings.points[(first + rng.integers(np.maximum(counts, 1)))[counts > 0]]
    lacking = np.flatnonzero(np.isnan(points[:, 0]))
    lacking = lacking[np.argsort(pieces[lacking], kind="stable")]
    for rows in np.split(lacking, np.flatnonzero(np.diff(pieces[lacking])) + 1) if len(lacking) else ():
        if (triangles := housing.triangles.get(int(pieces[rows[0]]))) is not None:
            points[rows] = random_points(triangles, len(rows), rng)
    return points


def _sizes_by_area(jobs: np.ndarray, sizes: Sizes, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Returns places' areas and sizes, which add up to each area's jobs. The largest go first to where they fit."""
    drawn, left = sizes.covering(jobs.sum(), rng), jobs.copy()
    is_small = drawn <= max(_SMALL_SHARE * jobs[jobs > 0].mean(), np.median(drawn))
    large = np.sort(drawn[~is_small])[::-1].copy()
    tries, areas = rng.choice(len(jobs), (len(large), _TRIES), p=jobs / jobs.sum()), np.zeros(len(large), np.int64)
    for index, candidates in enumerate(tries):
        fits = left[candidates] >= large[index]
        area = areas[index] = candidates[fits.argmax()] if fits.any() else left.argmax()
        large[index] = min(large[index], left[area])
        left[area] -= large[index]
    small = np.resize(drawn[is_small], int(left.sum() / drawn[is_small].sum() + 1) * is_small.sum())
    ends = np.union1d(np.cumsum(small).clip(max=left.sum()), np.cumsum(left))
    areas = np.append(areas, np.searchsorted(np.cumsum(left), ends))
    made = np.append(large, np.diff(ends, prepend=0))
    order = np.flatnonzero(made)[np.argsort(areas[made > 0], kind="stable")]
    return areas[order], made[order]


def _jobs_to_add(kind: Kind, old: Sites, room: np.ndarray, seekers: np.ndarray, codes: tuple[str, ...]) -> np.ndarray:
    """Returns the jobs that each area lacks. `seekers` counts by area those who need a place."""
    areas = np.where(old.ids.is_null().to_numpy(), -1, areas_of(old.area_codes, codes))

    def by_area(amounts: np.ndarray) -> np.ndarray:
        return np.bincount(areas[areas >= 0], amounts[areas >= 0], len(codes))

    if kind.jobs is not None:
        return np.maximum(np.diff(np.rint(np.cumsum(kind.jobs)), prepend=0) - by_area(old.capacity), 0)
    if (flows := kind.flows) is None:
        return np.array([max(seekers.sum() - room[np.isfinite(room)].sum(), 0)])
    from_area = np.bincount(flows.origin, flows.persons, len(codes))
    expected = np.bincount(flows.destination, flows.persons * (seekers / from_area.clip(1e-300))[flows.origin])
    expected = np.resize(np.append(expected, np.zeros(len(codes))), len(codes))
    # Those whose own area has no flows need a place too, and take the nearest.
    expected += seekers * (from_area == 0)
    return np.maximum(np.ceil(expected - 1e-6) - by_area(room), 0)


def with_new_places(
    problem: Problem, kind: Kind, old: Sites, room: np.ndarray, seekers: np.ndarray, rng: np.random.Generator
) -> Sites:
    """Adds the places that are needed beyond the `old` ones' `room`. `seekers` counts by piece those who need one."""
    geography, housing, pieces = problem.geography, problem.sections["homes"], smallest_areas(problem.geography)
    codes, area_of_piece = geography.codes[kind.level], pieces.areas_of(kind.level)
    jobs = _jobs_to_add(kind, old, room, np.bincount(area_of_piece, seekers, len(codes)), codes).astype(np.int64)
    if kind.flows is None and kind.jobs is None:
        area_of_piece = pieces.areas_of(None)
    # Places follow the persons who need them, or else are spread evenly over an area's pieces.
    weight = (seekers + 1e-6) * has_ground(housing)
    totals = np.bincount(area_of_piece, weight, len(jobs))
    if kind.jobs is not None and len(lacking := np.flatnonzero((jobs > 0) & (totals == 0))):
        raise InputError(
            f"{problem.name}: places.{kind.name} has jobs in {kind.level} {codes[lacking[0]]}, which has no "
            "building or "
            "outline to put them in. Give homes.outlines."
        )
    if kind.sizes is None or not (jobs := jobs * (totals > 0)).any():
        return old
    areas, sizes = _sizes_by_area(jobs, kind.sizes, rng)
    order = np.flatnonzero(weight)[np.argsort(area_of_piece[weight > 0], kind="stable")]
    ends = np.cumsum(weight[order] / totals[area_of_piece[order]])
    first, end = (np.searchsorted(area_of_piece[order], areas, side) for side in ("left", "right"))
    piece = order[np.searchsorted(ends, np.append(0, ends)[first] + rng.random(len(areas))).clip(first, end - 1)]
    zone, ids = pieces.areas_of(geography.smallest)[piece], np.arange(len(areas)) + 1 + _highest_id(old)
    area_codes, capacity = codes_at(pieces.areas_of(kind.level)[piece], codes), sizes.astype(float)
    points, zone_codes = points_in_pieces(housing, piece, rng), codes_at(zone, geography.zones)
    return old.followed_by(Sites(pl.Series(ids), points, zone, zone_codes, area_codes, capacity, capacity, old.frame))


def _highest_id(sites: Sites) -> int:
    return int(sites.ids.drop_nulls().to_numpy().max(initial=0))


def stored_places(problem: Problem, kind: Kind, table: pl.DataFrame) -> Sites | None:
    """Returns the places of a stored table, or None if they are not generated ones."""
    numbers = table.select(
        pl.col("id").cast(pl.Int64, strict=False), pl.col("x", "y", "capacity").cast(pl.Float64, strict=False)
    )
    if numbers.null_count().sum_horizontal().item() or numbers["id"].is_duplicated().any():
        return None
    geography, given, points = problem.geography, {}, numbers.select("x", "y").to_numpy()
    for level, name in {kind.level: kind.level, geography.smallest: "zone"}.items():
        if name in table.columns:
            # A zone that no longer exists is replaced by the one that the place now lies in.
            given[level] = codes_at(areas_of(table[name], geography.codes[level]), geography.codes[level])
    zone, zone_codes, area_codes = located(geography, housing := problem.sections["homes"], kind.level, points, given)
    if housing.buildings and (zone_codes.has_nulls() or area_codes.has_nulls()):
        # Without an outline to say, the building that the place was put at does.
        nearest = KDTree(housing.buildings.points).query(points)[1]
        piece, pieces = np.searchsorted(housing.buildings.starts, nearest, "right") - 1, smallest_areas(geography)
        area_codes = area_codes.fill_null(codes_at(pieces.areas_of(kind.level)[piece], geography.codes[kind.level]))
        zone = np.where(zone < 0, pieces.areas_of(geography.smallest)[piece], zone)
        zone_codes = codes_at(zone, geography.zones)
    capacity = numbers["capacity"].to_numpy()
    return Sites(numbers["id"], points, zone, zone_codes, area_codes, capacity, capacity, pl.DataFrame())
