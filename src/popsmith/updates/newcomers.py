"""Builds the rows of the newcomers, with the columns of the old population."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from popsmith.model.country import RELATION
from popsmith.model.errors import InputError, listed
from popsmith.model.frames import as_text, unnamed
from popsmith.model.members import with_members_attributes
from popsmith.model.population import IDS, KIN_IDS, SAMPLE_ID, SIZE, Population
from popsmith.model.problem import Problem
from popsmith.model.table import IN_HOUSEHOLD, Unit
from popsmith.read.tables.records import whole_ids
from popsmith.run.parts import unit_frame
from popsmith.stages.kinship.links import with_kin_links, without_sample_links
from popsmith.stages.stage import Stage
from popsmith.updates.groups import Copies, Groups
from popsmith.updates.ids import NewIds
from popsmith.updates.levels import with_old_levels
from popsmith.updates.merging import Frames

_FEWEST_ROWS_TO_JUDGE = 30
"""In fewer rows, a column may differ in every row, or only between zones, by chance."""


def _with_nulls(values: np.ndarray, is_null: np.ndarray) -> pl.Series:
    return pl.Series(values).scatter(np.flatnonzero(is_null), None)


def _rows_with_ids(ids: pl.Series, wanted: pl.Series) -> np.ndarray:
    """Returns the row of each wanted id, or -1."""
    if ids.dtype != wanted.dtype:
        ids, wanted = (whole_ids(values.cast(pl.String)) for values in (ids, wanted))
    rows = ids.is_first_distinct().arg_true()
    return wanted.replace_strict(ids.gather(rows), rows, default=-1, return_dtype=pl.Int64).fill_null(-1).to_numpy()


class Newcomers:
    """`old` has the rows of the old population that the tables count, and `record` is its run.json."""

    def __init__(
        self, problem: Problem, old: Frames, record: dict[str, Any], stages: Sequence[Stage], notes: list[str]
    ):
        self.problem, self.old, self.record, self.stages, self.notes = problem, old, record, stages, notes
        self.zone = problem.geography.smallest

    def _written(self, unit: Unit) -> set[str]:
        return {name for stage in self.stages for name in stage.writes.get(unit, ())}

    def _unknown_columns(self, unit: Unit) -> list[str]:
        """Returns the old columns that the project says nothing about."""
        problem, rules = self.problem, self.problem.rules
        known = {
            *IDS.values(),
            *KIN_IDS,
            RELATION,
            SIZE,
            IN_HOUSEHOLD,
            SAMPLE_ID,
            rules.role,
            rules.age,
            rules.sex,
            *problem.attributes,
        }
        known |= {*problem.geography.all_levels, *self._written(unit), *self.record.get("levels", ())}
        if problem.sample is not None and unit in problem.sample.records.units:
            known.update(problem.sample.records.units[unit].frame.columns)
        return [name for name in self.old[unit].columns if name not in known]

    def _location_columns(self, zones: np.ndarray) -> list[str]:
        """Returns the columns that say where a household lives: other levels, and any that only the zone decides."""
        households, record = self.old["households"], self.record
        levels = {*record.get("levels", ()), *record.get("crossing_levels", ()), *self.problem.geography.all_levels}
        fitted = {*self.problem.attributes, SIZE, *IDS.values()}
        first_of_zone = np.zeros(len(self.problem.geography.zones), np.int64)
        first_of_zone[zones] = np.arange(len(zones))

        def follows_zone(values: pl.Series) -> bool:
            return values.eq_missing(values.gather(first_of_zone[zones])).all() and values.n_unique() > 1

        may_judge = len(households) >= _FEWEST_ROWS_TO_JUDGE
        return [
            name
            for name in households.columns
            if name in levels or (may_judge and name not in fitted and follows_zone(unnamed(households[name])))
        ]

    def _not_copied(self, unit: Unit) -> set[str]:
        """Returns the columns that the stages give each newcomer anew, and those that identify a row."""
        frame = self.old[unit]
        identifying = [
            name
            for name in (self._unknown_columns(unit) if len(frame) >= _FEWEST_ROWS_TO_JUDGE else ())
            if not frame[name].dtype.is_nested() and unnamed(frame[name]).n_unique() == len(frame)
        ]
        return {*identifying, *(name for stage in self.stages for name in stage.not_copied.get(unit, ()))}

    def copied(self, old: Groups, copies: Copies, ids: NewIds) -> Frames:
        """A copy from another zone takes its location from a household of its new zone, if that has any."""
        household_zones = old.zone[old.is_household]
        counts = np.bincount(household_zones, minlength=len(ids.offsets))
        turn = (np.cumsum(counts) - counts)[copies.zone] + copies.place % np.maximum(counts[copies.zone], 1)
        hosts = np.append(np.argsort(household_zones, kind="stable"), 0)[turn]
        is_borrowed, location = old.zone[copies.donor] != copies.zone, self._location_columns(household_zones)
        frames, widths = {}, {unit: old.sizes(unit).max(initial=1) for unit in self.old}
        for unit, frame in self.old.items():
            rows, copy = old.members(unit, copies.donor)
            zones, columns = copies.zone[copy], {series.name: unnamed(series) for series in frame[rows]}
            for name in columns.keys() & location:
                of_hosts = unnamed(self.old["households"][name]).gather(_with_nulls(hosts[copy], counts[zones] == 0))
                columns[name] = of_hosts.cast(frame[name].dtype, strict=False).zip_with(
                    pl.Series(is_borrowed[copy]), columns[name]
                )
            if self.zone in columns:
                codes = pl.Series(self.problem.geography.zones).gather(zones)
                columns[self.zone] = columns[self.zone].fill_null(codes)
            parents = {above: within[rows] for above, within in old.population.units[unit].within.items()}
            for owner, owner_rows in ({unit: rows} | parents).items():
                numbers = copies.place[copy] * widths[owner] + np.append(old.ranks[owner], 0)[owner_rows]
                columns[IDS[owner]] = _with_nulls(ids.of(owner, zones, numbers), owner_rows < 0)
            for name in columns.keys() & KIN_IDS if unit == "persons" else ():
                relative = np.append(rows, -1)[_rows_with_ids(frame[IDS[unit]].gather(rows), columns[name])]
                numbers = copies.place[copy] * widths[unit] + old.ranks[unit][relative]
                is_housemate = (relative >= 0) & (old.group_of_agent[unit][relative] == copies.donor[copy])
                columns[name] = _with_nulls(ids.of(unit, zones, numbers), ~is_housemate)
            not_copied = self._not_copied(unit)
            frames[unit] = pl.DataFrame(
                [values.alias(name) for name, values in columns.items() if name not in not_copied]
            )
            if len(rows) and (names := [name for name in self._unknown_columns(unit) if name not in not_copied]):
                self.notes.append(
                    f"The project does not give {listed(names)}, so new {unit} have the values of the old ones that "
                    "they are copies of."
                )
        return frames

    def made(self, newcomers: Population, ids: dict[Unit, np.ndarray]) -> Frames:
        """Returns the method's newcomers, with the columns that the old population has or the tables need."""
        problem, old, added = self.problem, self.old, {}
        for unit, agents in with_members_attributes(problem.rules, newcomers).units.items():
            if unit in old:
                owners = {unit: np.arange(len(agents))} | {
                    above: rows for above, rows in agents.within.items() if above in old
                }
                added[unit] = as_text(unit_frame(problem, unit, agents)).with_columns(
                    _with_nulls(np.append(ids[owner], 0)[rows], rows < 0).alias(IDS[owner])
                    for owner, rows in owners.items()
                )
        if missing := sorted(old.keys() - added.keys()):
            raise InputError(
                f"The old population has {missing[0]}, which this project does not make. Give a sample of them."
            )
        if "persons" in added and not set(KIN_IDS).isdisjoint(old["persons"].columns):
            added["persons"] = with_kin_links(problem.rules, without_sample_links(added["persons"]))
        old_levels = self.record.get("levels", [])
        added["households"] = with_old_levels(added["households"], old["households"], self.zone, old_levels)
        needed = set().union(*(table.attributes for table in problem.tables)) - {SIZE}
        if "persons" in added and added["persons"][IDS["households"]].has_nulls():
            needed |= {IN_HOUSEHOLD, self.zone}
        needed_by_unit = {unit: {*needed, *old[unit].columns, *problem.geography.crossing_levels} for unit in added}
        needed_by_unit["households"] |= set(problem.geography.levels[:-1])
        return {
            unit: frame[[name for name in frame.columns if name in needed_by_unit[unit]]]
            for unit, frame in added.items()
        }

    def note_blank_columns(self, added: Frames) -> None:
        for unit, frame in added.items():
            given = {*frame.columns, IN_HOUSEHOLD, *self._written(unit)}
            if len(frame) and (blank := [name for name in self.old[unit].columns if name not in given]):
                self.notes.append(f"The project does not give {listed(blank)}, so these are blank for new {unit}.")
