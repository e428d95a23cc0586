"""The higher levels of an updated population."""

import polars as pl

from popsmith.model.frames import unnamed
from popsmith.model.problem import Problem
from popsmith.updates.merging import Frames, to_common_dtype
from popsmith.updates.notes import Notes
from popsmith.updates.views import zones_of


def with_current_levels(problem: Problem, frames: Frames, notes: Notes) -> Frames:
    """Sets every higher level from the project's crosswalk. A zone that the project lacks keeps its old areas."""
    geography, frames = problem.geography, dict(frames)
    for unit, frame in frames.items():
        if geography.smallest not in frame.columns or len(geography.levels) == 1:
            continue
        zones = pl.Series(zones_of(frame[geography.smallest], geography)).replace(-1, None)
        for level in (level for level in geography.levels[:-1] if level in frame.columns or unit == "households"):
            areas = pl.Series(geography.codes[level]).gather(geography.parents[level]).gather(zones)
            old, areas = to_common_dtype(unnamed(frame.get_column(level, default=areas)), areas)
            frame = frames[unit] = frame.with_columns(areas.fill_null(old).alias(level))
            if unit == "households":
                notes.count(f"The crosswalk has changed the {level} of ", int((old != areas).sum()), "household")
    return frames


def with_old_levels(new: pl.DataFrame, old: pl.DataFrame, zone: str, levels: list[str]) -> pl.DataFrame:
    """Gives newcomers the old population's higher levels, where the project does not have them."""
    if (
        not (missing_levels := [name for name in levels if name in old.columns and name not in new.columns])
        or zone not in old
    ):
        return new
    first_in_zone = old[[zone, *missing_levels]].filter(unnamed(old[zone]).is_first_distinct())
    rows = unnamed(new[zone]).replace_strict(
        first_in_zone[zone], range(len(first_in_zone)), default=None, return_dtype=pl.Int64
    )
    return new.hstack([unnamed(first_in_zone[name]).gather(rows).alias(name) for name in missing_levels])
