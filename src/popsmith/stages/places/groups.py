"""Splits the persons of each place into classes or teams."""

import numpy as np
import polars as pl

from popsmith.fitting.groups import places_within


def misfits(place: np.ndarray, group: np.ndarray, cohort: np.ndarray, size: int) -> np.ndarray:
    """Marks the members who differ from their group's commonest cohort, or are beyond its `size`."""
    members, team = pl.DataFrame({"place": place, "group": group, "cohort": cohort}), ("place", "group")
    is_alike = pl.col("cohort") == pl.col("cohort").mode().min().over(team)
    return members.select(~is_alike | (pl.int_range(pl.len()).over(*team, "cohort") >= size)).to_series().to_numpy()


def with_groups(members: pl.DataFrame, size: int, rng: np.random.Generator) -> np.ndarray:
    """Returns each member's group, numbered from 1 within the place.

    `members` has `place`, `cohort` and `group`, which is 0 for those who need one. They first fill their cohort's
    groups up to `size`, and the rest make new groups of nearly equal sizes.
    """
    group, place = members["group"].to_numpy().copy(), members["place"].to_numpy()
    key = place * (members["cohort"].to_numpy().max(initial=0) + 1) + members["cohort"].to_numpy()
    rows = rng.permutation(np.flatnonzero(group == 0))
    old = (
        pl.DataFrame({"key": key, "place": place, "group": group})
        .filter(pl.col("group") > 0)
        .group_by("place", "group")
        .agg(pl.col("key").min(), room=size - pl.len().cast(pl.Int64))
        .filter(pl.col("room") > 0)
        .sort("key", "group")
    )
    ends = np.append(0, np.cumsum(old["room"].to_numpy()))
    first, end = (ends[np.searchsorted(old["key"].to_numpy(), key[rows], side)] for side in ("left", "right"))
    seat = first + places_within(key[rows])
    group[rows[seat < end]] = old["group"].to_numpy()[np.searchsorted(ends, seat[seat < end], "right") - 1]
    rows = rows[seat >= end]
    _, example, cohort, counts = np.unique(key[rows], return_index=True, return_inverse=True, return_counts=True)
    new_groups, cohort_place = -(-counts // size), place[rows[example]]
    earlier, highest = np.cumsum(new_groups) - new_groups, np.zeros(place.max(initial=0) + 1, np.int64)
    np.maximum.at(highest, place, group)
    offset = highest[cohort_place] + earlier - earlier[np.searchsorted(cohort_place, cohort_place)]
    group[rows] = offset[cohort] + 1 + places_within(cohort) % new_groups[cohort]
    return group
