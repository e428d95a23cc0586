"""From old rows and a problem to the updated rows: choose who stays, add newcomers, and run the stages."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from popsmith.fitting.groups import places_within
from popsmith.methods.common.base import Job
from popsmith.model.frames import as_text
from popsmith.model.population import IDS, SIZE, Population
from popsmith.model.problem import Problem, UpdateMode
from popsmith.model.table import Unit
from popsmith.run.batches import batches_of
from popsmith.run.engines import threads
from popsmith.run.parts import counts_and_profile
from popsmith.stages.registry import stages_of
from popsmith.stages.sequence import run_stages
from popsmith.stages.stage import Stage, Update
from popsmith.updates.changed import OldFit
from popsmith.updates.choosing import Chooser
from popsmith.updates.draft import Draft
from popsmith.updates.groups import groups_of
from popsmith.updates.ids import NewIds, highest_id
from popsmith.updates.lacking import without_attributes
from popsmith.updates.levels import with_current_levels
from popsmith.updates.merging import Frames, append_frames, changes_of, with_values
from popsmith.updates.newcomers import Newcomers
from popsmith.updates.notes import Notes
from popsmith.updates.prices import fitted_tables
from popsmith.updates.refitting import Progress, Refitter, make_households
from popsmith.updates.views import Rows, all_rows, only, others, population_of, rows_in_zones


@dataclass(frozen=True)
class Updated:
    """The updated rows of some zones. The last `newcomers` of each unit's rows are new.

    `counts` and `profile` are of the part that the tables count. `highest_ids` are those of the newcomers.
    """

    zones: np.ndarray
    frames: Frames
    newcomers: dict[Unit, int]
    changes: pl.DataFrame
    counts: list[np.ndarray]
    profile: dict[str, Any]
    stages: list[Stage]
    highest_ids: dict[str, int]
    notes: Notes
    tables: dict[str, pl.DataFrame]


class Updater:
    """`record` is the old run.json, and `lacking` the attributes that the old population has no column for."""

    def __init__(
        self, problem: Problem, mode: UpdateMode, record: dict[str, Any], lacking: set[str], ids: NewIds
    ) -> None:
        self.problem, self.mode, self.record, self.lacking, self.ids = problem, mode, record, lacking, ids
        self.reduced, self.zone = without_attributes(problem, lacking), problem.geography.smallest
        self.batches = batches_of(problem)

    def _rows_in(self, frames: Frames, zones: np.ndarray) -> Rows:
        return rows_in_zones(frames, self.zone, [self.problem.geography.zones[zone] for zone in zones])

    def _stages(self, map_over: Any, removed: Frames, untouched: Frames, newcomers: int) -> list[Stage]:
        job = Job(self.problem, self.problem.settings, self.batches, map_over)
        return stages_of(self.problem, Update(job, self.record, frozenset(self.lacking), removed, untouched, newcomers))

    def _newcomers(self, old: Frames, notes: Notes) -> Newcomers:
        return Newcomers(self.reduced, old, self.record, self._stages(map, old, old, 0), notes.sentences)

    def _population(self, frames: Frames, rows: Rows) -> Population:
        return population_of(self.reduced, stages_of(self.reduced), frames, rows)

    def _unchanged(self, old: Frames, zones: np.ndarray, notes: Notes) -> Draft:
        none_used = {unit: np.zeros(len(self.problem.geography.zones), np.int64) for unit in old}
        return Draft(
            zones, old, all_rows(old), {unit: frame.clear() for unit, frame in old.items()}, zones[:0], none_used, notes
        )

    def appended(self, old: Frames, workers: int | None, notes: Notes) -> Draft:
        """Makes the whole problem's households as newcomers. In "replace" mode, their zones' old households leave."""
        draft = self._unchanged(old, np.arange(len(self.problem.geography.zones)), notes)
        made, newcomers = (
            make_households(self.problem, draft.zones, workers, notes.sentences),
            self._newcomers(old, notes),
        )
        if self.mode == "replace" and len(cleared := np.unique(made.units["households"].zone)):
            draft.stays = others(self._rows_in(old, cleared))
        ids = {unit: self.ids.highest.get(unit, 0) + 1 + np.arange(len(agents)) for unit, agents in made.units.items()}
        draft.added = newcomers.made(made, ids)
        newcomers.note_blank_columns(draft.added)
        return draft

    def copied(
        self, old: Frames, zones: np.ndarray, old_fit: OldFit, workers: int | None, notes: Notes, progress: Progress
    ) -> Draft:
        """Meets the tables of these zones with copies of their old households, as far as that can be done."""
        draft, inside = self._unchanged(old, zones, notes), self._rows_in(old, zones)
        chooser = Chooser(self.reduced, self._population(old, inside), zones, old_fit, workers)
        own, above = chooser.changed({t.name for t in self.problem.tables if not t.attributes & self.lacking})
        if not (own | above).any():
            return draft
        choice, newcomers = chooser.by_copying(own, above, progress), self._newcomers(only(old, inside), notes)
        for unit, rows in choice.old.agents(choice.stays).items():
            draft.stays[unit][inside[unit]] = rows
            draft.numbers_used[unit] = choice.place_counts * choice.old.sizes(unit).max(initial=1)
        draft.added, draft.unmet = newcomers.copied(choice.old, choice.copies, self.ids), choice.unmet
        newcomers.note_blank_columns(draft.added)
        return draft

    def refit(self, draft: Draft, workers: int | None, progress: Progress) -> None:
        """Has the project's method fit the draft's unmet zones, starting from the copies."""
        if not len(draft.unmet):
            return
        progress("Making a fresh population to compare with", 0, 0)
        tables, frames = fitted_tables(self.reduced), append_frames([only(draft.old, draft.stays), draft.added])
        zones = draft.zones if self.problem.upper_tables else draft.unmet
        inside, stayers = self._rows_in(frames, zones), {unit: rows.sum() for unit, rows in draft.stays.items()}
        so_far = groups_of(self._population(frames, inside), tables)
        is_copy = np.zeros(len(so_far.zone), bool)
        for unit, groups in so_far.group_of_agent.items():
            is_copy[groups] = np.flatnonzero(inside[unit]) >= stayers[unit]
        refitter = Refitter(self.reduced, so_far, is_copy, draft.unmet, workers, draft.notes.sentences)
        before = groups_of(self._population(draft.old, self._rows_in(draft.old, draft.unmet)), tables)
        as_before, (kept, made) = refitter.zones_that_fit(before), refitter.run(progress)
        kept_copies = others(self._rows_in(draft.added, as_before))
        for unit, restored in self._rows_in(draft.old, as_before).items():
            is_kept = np.ones(len(frames[unit]), bool)
            is_kept[inside[unit]] = so_far.agents(kept)[unit]
            draft.stays[unit][draft.stays[unit].copy()] = is_kept[: stayers[unit]]
            draft.stays[unit] |= restored
            kept_copies[unit] &= is_kept[stayers[unit] :]
        draft.added, draft.unmet = only(draft.added, kept_copies), draft.unmet[:0]
        if any(map(len, made.units.values())):
            draft.added = append_frames([draft.added, self._rows_of(made, draft)])

    def _rows_of(self, made: Population, draft: Draft) -> Frames:
        ids = {
            unit: self.ids.of(unit, agents.zone, draft.numbers_used[unit][agents.zone] + places_within(agents.zone))
            for unit, agents in made.units.items()
            if unit in draft.old
        }
        newcomers = self._newcomers(draft.old, draft.notes)
        added = newcomers.made(made.without(self.lacking), ids)
        newcomers.note_blank_columns(added)
        message = " were made by the project's method, as copies of the old ones could not meet the tables."
        draft.notes.count("", len(added["households"]), "new household", message)
        return added

    def finished(self, draft: Draft, workers: int | None, old_tables: dict[str, pl.DataFrame] | None = None) -> Updated:
        """Runs the stages, and counts the result."""
        problem, removed = self.problem, only(draft.old, others(draft.stays))
        frames = with_current_levels(problem, only(draft.old, draft.stays), draft.notes)
        counts = {unit: len(frame) for unit, frame in draft.added.items()}
        if any(counts.values()):
            frames = append_frames([frames, with_current_levels(problem, draft.added, Notes())])
        if self.mode == "refit":
            scope = self._rows_in(frames, draft.zones)
        else:
            scope = {unit: np.arange(len(frame)) >= len(frame) - counts[unit] for unit, frame in frames.items()}
        with threads(workers) as map_over:
            stages = self._stages(map_over, removed, only(frames, others(scope)), counts["households"])
            population = replace(population_of(self.reduced, stages, frames, scope), tables=old_tables or {})
            described = run_stages(stages, population)
        return Updated(
            draft.zones,
            _with_stage_columns(frames, scope, stages, described),
            counts,
            changes_of(removed, draft.added, self.zone),
            *counts_and_profile(problem, stages, described, draft.zones),
            stages,
            {unit: highest_id(frame[IDS[unit]]) for unit, frame in draft.added.items()},
            draft.notes,
            described.tables,
        )


def _with_stage_columns(frames: Frames, scope: Rows, stages: list[Stage], described: Population) -> Frames:
    """Copies the columns that the stages wrote into the rows of `frames` that are in `scope`."""
    frames = dict(frames)
    for unit, agents in described.units.items():
        names = [name for stage in stages for name in stage.writes.get(unit, ()) if name in agents.frame.columns]
        # Sizes are recounted from the members. Another tool's may be bands, which stay as they are.
        names += [SIZE] * (unit == "households" and frames[unit].schema.get(SIZE, pl.String).is_integer())
        if names:
            frames[unit] = with_values(frames[unit], scope[unit], as_text(agents.frame[names]))
    return frames
