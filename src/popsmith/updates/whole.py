"""Updates a population that is held in memory."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from popsmith.model.errors import InputError
from popsmith.model.population import IDS
from popsmith.model.problem import Problem, UpdateMode
from popsmith.model.table import Unit
from popsmith.read.samples.stored import Stored
from popsmith.updates.boundaries import check_zones, in_new_zones
from popsmith.updates.changed import OldFit
from popsmith.updates.derived import with_derived_columns
from popsmith.updates.ids import highest_id, new_ids
from popsmith.updates.lacking import lacking_attributes
from popsmith.updates.notes import Notes
from popsmith.updates.refitting import Progress
from popsmith.updates.updating import Updated, Updater
from popsmith.updates.views import zones_of
from popsmith.updates.zone_totals import with_zone_totals


class Updating(NamedTuple):
    """An update that is ready to run: its `updater`, and the parts of the result, which are made as they are taken."""

    updater: Updater
    parts: Iterator[Updated]


def with_keys(unit: Unit, frame: pl.DataFrame, zone: str) -> pl.DataFrame:
    """Numbers rows that have no ids, and makes the zones' codes text."""
    if unit != "households" and IDS[unit] not in frame.columns:
        frame = frame.insert_column(0, pl.Series(IDS[unit], np.arange(1, len(frame) + 1)))
    if IDS["households"] not in frame.columns:
        raise InputError(f"The old {unit} have no column {IDS['households']!r}. Add or rename it.")
    return frame.with_columns(frame[zone].cast(pl.String)) if zone in frame.columns else frame


def update_whole(problem: Problem, old: Stored, mode: UpdateMode, workers: int | None, progress: Progress) -> Updating:
    geography, notes = problem.geography, Notes()
    frames = {unit: with_keys(unit, frame, geography.smallest) for unit, frame in old.frames.items()}
    frames = with_derived_columns(problem, in_new_zones(problem, frames, old.record, notes), old.record, notes)
    households, zones = frames["households"], np.arange(len(geography.zones))
    if geography.smallest not in households.columns and len(zones) > 1:
        raise InputError(
            f"The old households have no column {geography.smallest!r}. Name the project's level after their zone "
            "column."
        )
    codes = households.get_column(geography.smallest, default=pl.Series([geography.zones[0]]))
    is_inhabited = np.isin(zones, zones_of(codes, geography))
    ids = new_ids(old.record, {unit: highest_id(frame[IDS[unit]]) for unit, frame in frames.items()}, is_inhabited)
    if mode != "refit":
        progress("Making newcomers", 0, 0)
        updater = Updater(problem, mode, old.record, set(), ids)
        draft = updater.appended(frames, workers, notes)
    else:
        lacking = lacking_attributes(problem, {name for frame in frames.values() for name in frame.columns})
        problem = problem if problem.zone_tables else with_zone_totals(problem, frames, lacking, notes)
        updater = Updater(problem, mode, old.record, lacking, ids)
        old_fit = OldFit(updater.reduced, old)
        check_zones(problem, codes, is_inhabited | old_fit.zones, notes)
        draft = updater.copied(frames, zones, old_fit, workers, notes, progress)
        updater.refit(draft, workers, progress)
    progress("Running the stages", 0, 0)
    return Updating(updater, iter([updater.finished(draft, workers, old.tables)]))
