"""From a stored population and a problem to the updated frames: choose who stays, add newcomers, run the stages."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from popsmith.methods.common.base import Job
from popsmith.model.errors import InputError, listed, plural
from popsmith.model.frames import as_text, unnamed
from popsmith.model.members import with_members_attributes
from popsmith.model.population import IDS, SIZE, Population
from popsmith.model.problem import Problem, UpdateMode
from popsmith.model.table import IN_HOUSEHOLD, Unit
from popsmith.read.samples.stored import Stored
from popsmith.run.batches import batches_of
from popsmith.run.engines import threads
from popsmith.stages.registry import stages_of
from popsmith.stages.sequence import run_stages
from popsmith.stages.stage import Stage, Update
from popsmith.updates.changed import changed_zones
from popsmith.updates.lacking import lacking_attributes, without_attributes
from popsmith.updates.levels import with_current_levels, with_old_levels
from popsmith.updates.merging import Frames, append_rows, changes_of, frames_with_new_ids, highest_ids, with_values
from popsmith.updates.refitting import Progress, Refitter, make_households
from popsmith.updates.views import Rows, population_of, rows_in_zones


@dataclass(frozen=True)
class Updated:
    """The result of an update.

    `described` is the part of the population that the tables count. `levels` are the levels that it has columns for.
    """

    frames: Frames
    changes: pl.DataFrame
    described: Population
    stages: list[Stage]
    levels: list[str]
    highest_ids: dict[str, int]


class Updater:
    def __init__(self, problem: Problem, old: Stored, workers: int | None, notes: list[str]) -> None:
        self.problem, self.workers, self.notes, self.zone = problem, workers, notes, problem.geography.smallest
        self.old = replace(old, frames={unit: self._with_ids(unit, frame) for unit, frame in old.frames.items()})
        if self.zone not in self.old.frames["households"].columns and len(problem.geography.zones) > 1:
            raise InputError(
                f"The old households have no column {self.zone!r}. Name the project's level after their zone column."
            )

    def _with_ids(self, unit: Unit, frame: pl.DataFrame) -> pl.DataFrame:
        if unit != "households" and IDS[unit] not in frame.columns:
            frame = frame.insert_column(0, pl.Series(IDS[unit], np.arange(1, len(frame) + 1)))
        if IDS["households"] not in frame.columns:
            raise InputError(f"The old {unit} have no column {IDS['households']!r}. Add or rename it.")
        return frame.with_columns(frame[self.zone].cast(pl.String)) if self.zone in frame.columns else frame

    def updated(self, mode: UpdateMode, progress: Progress) -> Updated:
        problem, old = self.problem, self.old.frames
        present = {name for frame in old.values() for name in frame.columns}
        lacking = lacking_attributes(problem, present) if mode == "refit" else set()
        reduced = without_attributes(problem, lacking)
        stays, newcomers = (
            self._refit(reduced, lacking, progress) if mode == "refit" else self._make_newcomers(mode, progress)
        )
        removed = {unit: frame.filter(~stays[unit]) for unit, frame in old.items()}
        frames = with_current_levels(
            problem, {unit: frame.filter(stays[unit]) for unit, frame in old.items()}, self.notes
        )
        added, highest = {unit: frame.clear() for unit, frame in old.items()}, highest_ids(self.old)
        if newcomers is not None:
            added = self._as_frames(reduced, newcomers.without(lacking), highest)
            frames = {unit: append_rows(frames[unit], frame) for unit, frame in added.items()}
            highest = {unit: highest.get(unit, 0) + len(frame) for unit, frame in added.items()}
        if mode == "refit":
            scope = rows_in_zones(frames, self.zone, problem.geography.zones)
        else:
            scope = {unit: np.arange(len(frame)) >= len(frame) - len(added[unit]) for unit, frame in frames.items()}
        progress("Running the stages", 0, 0)
        untouched = {unit: frame.filter(~scope[unit]) for unit, frame in frames.items()}
        with threads(self.workers) as map_over:
            job = Job(problem, problem.settings, batches_of(problem), map_over)
            update = Update(job, self.old.record, frozenset(lacking), removed, untouched, len(added["households"]))
            stages = stages_of(problem, update)
            described = run_stages(stages, population_of(reduced, stages, frames, scope))
        frames = self._with_stage_columns(frames, scope, stages, described)
        self._note_blank_columns(added, stages)
        levels = dict.fromkeys([*self.old.record.get("levels", ()), *problem.geography.levels])
        levels_in_column_order = [name for name in frames["households"].columns if name in levels] or list(levels)
        return Updated(
            frames, changes_of(removed, added, self.zone), described, stages, levels_in_column_order, highest
        )

    def _make_newcomers(self, mode: UpdateMode, progress: Progress) -> tuple[Rows, Population]:
        """Makes the whole problem's households as newcomers. In "replace" mode, their zones' old households leave."""
        progress("Making newcomers", 0, 0)
        codes = self.problem.geography.zones
        newcomers = make_households(self.problem, np.arange(len(codes)), self.workers, self.notes)
        cleared = [codes[zone] for zone in np.unique(newcomers.units["households"].zone)] if mode == "replace" else []
        leaving = rows_in_zones(self.old.frames, self.zone, cleared)
        return {unit: ~rows | (not cleared) for unit, rows in leaving.items()}, newcomers

    def _refit(self, reduced: Problem, lacking: set[str], progress: Progress) -> tuple[Rows, Population | None]:
        """Returns the old rows that stay and the newcomers, which are None if no zone has changed."""
        old, codes = self.old.frames, reduced.geography.zones
        inside = rows_in_zones(old, self.zone, codes)
        if len(elsewhere := old["households"].filter(~inside["households"])):
            others = unnamed(elsewhere[self.zone]).unique(maintain_order=True)
            lost_zeros = {code.lstrip("0") for code in others} & {code.lstrip("0") for code in codes}
            if not inside["households"].any() or lost_zeros:
                raise InputError(
                    f"The old households are in {self.zone} {listed(others, 3)}, and the tables have "
                    f"{listed(codes, 3)}. Give both the same codes; or for newcomers in new zones, use --add."
                )
            self.notes.append(
                f"{plural(len(elsewhere), 'household')} in zones that the tables lack were left as they were."
            )
        population = population_of(reduced, stages_of(reduced), old, inside)
        stays = {unit: np.ones(len(frame), bool) for unit, frame in old.items()}
        tables = [table for table in self.problem.tables if table.fitted and not table.attributes & lacking]
        changed = changed_zones(reduced, tables, self.old, population)
        if not changed.any():
            return stays, None
        refitter = Refitter(reduced, population, self.workers, self.notes)
        kept, newcomers = refitter.run(changed, progress)
        for unit, rows in refitter.old.agents(kept).items():
            stays[unit][inside[unit]] = rows
        return stays, newcomers

    def _as_frames(self, problem: Problem, newcomers: Population, highest: dict[str, int]) -> Frames:
        """Returns the newcomers' frames, with only the columns that the old population has or the tables need."""
        old, newcomers = self.old.frames, with_members_attributes(problem.rules, newcomers)
        added = {unit: frame for unit, frame in frames_with_new_ids(problem, newcomers, highest).items() if unit in old}
        if missing := sorted(old.keys() - added.keys()):
            raise InputError(
                f"The old population has {missing[0]}, which this project does not make. Give a sample of them."
            )
        old_levels = self.old.record.get("levels", [])
        added["households"] = with_old_levels(added["households"], old["households"], self.zone, old_levels)
        needed = set().union(*(table.attributes for table in problem.tables)) - {SIZE}
        if "persons" in added and added["persons"][IDS["households"]].has_nulls():
            needed |= {IN_HOUSEHOLD, self.zone}
        needed_by_unit = {unit: {*needed, *old[unit].columns} for unit in added}
        needed_by_unit["households"] |= set(problem.geography.levels[:-1])
        for names in needed_by_unit.values():
            names.update(problem.geography.crossing_levels)
        return {
            unit: frame[[name for name in frame.columns if name in needed_by_unit[unit]]]
            for unit, frame in added.items()
        }

    def _with_stage_columns(self, frames: Frames, scope: Rows, stages: list[Stage], described: Population) -> Frames:
        """Copies the columns that the stages wrote into the rows of `frames` that are in `scope`."""
        frames = dict(frames)
        for unit, agents in described.units.items():
            names = [name for stage in stages for name in stage.writes.get(unit, ()) if name in agents.frame.columns]
            # Sizes are recounted from the members. Another tool's may be bands, which stay as they are.
            names += [SIZE] * (unit == "households" and frames[unit].schema.get(SIZE, pl.String).is_integer())
            if names:
                frames[unit] = with_values(frames[unit], scope[unit], as_text(agents.frame[names]))
        return frames

    def _note_blank_columns(self, added: Frames, stages: list[Stage]) -> None:
        for unit, frame in added.items():
            given = {*frame.columns, IN_HOUSEHOLD, *(name for stage in stages for name in stage.writes.get(unit, ()))}
            if len(frame) and (blank := [name for name in self.old.frames[unit].columns if name not in given]):
                self.notes.append(f"The project does not give {listed(blank)}, so these are blank for the new {unit}.")
