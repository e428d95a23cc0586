"""From a stored population and a problem to the updated frames."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from popsmith.model.errors import InputError, listed, plural
from popsmith.model.members import with_members_attributes
from popsmith.model.population import IDS, SIZE, Population
from popsmith.model.problem import Problem, UpdateMode
from popsmith.model.table import IN_HOUSEHOLD, Unit
from popsmith.read.samples.population import from_frames
from popsmith.read.samples.stored import Stored
from popsmith.read.words import folded
from popsmith.stages.attributes import added_columns, lacking_attributes, without
from popsmith.stages.homes.buildings import BUILDING, HOME_COLUMNS, X
from popsmith.stages.homes.placing import placed
from popsmith.updates.changed import changed_zones
from popsmith.updates.merging import (
    Frames,
    changes_of,
    end_to_end,
    highest_ids,
    in_vacated_homes,
    numbered_on,
    with_zones_columns,
)
from popsmith.updates.renewal import Progress, Renewal, made


@dataclass(frozen=True)
class Updated:
    """`measured` is the part of it that the tables describe."""

    frames: Frames
    changes: pl.DataFrame
    measured: Population
    highest_ids: dict[str, int]


class Updater:
    def __init__(self, problem: Problem, old: Stored, workers: int | None, notes: list[str]) -> None:
        self.problem, self.workers, self.notes, self.zone = problem, workers, notes, problem.geography.smallest
        self.old = replace(old, frames={unit: self._with_ids(unit, frame) for unit, frame in old.frames.items()})
        if self.zone not in self.old.frames["households"].columns and len(problem.geography.zones) > 1:
            raise InputError(f"The old households have no column {self.zone!r}. Call the project's level what they do.")

    def _with_ids(self, unit: Unit, frame: pl.DataFrame) -> pl.DataFrame:
        if unit != "households" and IDS[unit] not in frame.columns:
            frame = frame.insert_column(0, pl.Series(IDS[unit], np.arange(1, len(frame) + 1)))
        if IDS["households"] not in frame.columns:
            raise InputError(f"The old {unit} have no column {IDS['households']!r}. Add or rename it.")
        return frame.with_columns(pl.col(self.zone).cast(pl.String)) if self.zone in frame.columns else frame

    def _in_zones(self, frames: Frames, codes: list[str]) -> dict[Unit, np.ndarray]:
        """Members go with their household."""
        known, home, homes = set(map(folded, codes)), IDS["households"], frames["households"]

        def by_code(frame: pl.DataFrame) -> pl.Series:
            if self.zone not in frame.columns:
                return pl.Series([bool(codes)] * len(frame), dtype=pl.Boolean)
            own = [code for code in frame[self.zone].drop_nulls().unique() if folded(code) in known]
            return frame[self.zone].is_in(own).fill_null(True)

        elsewhere = homes[home].filter(~by_code(homes)).cast(pl.String).implode()
        return {
            unit: (~frame[home].cast(pl.String).is_in(elsewhere)).fill_null(by_code(frame)).to_numpy()
            for unit, frame in frames.items()
        }

    def _population(self, problem: Problem, frames: Frames, rows: dict[Unit, np.ndarray]) -> Population:
        rules = problem.rules
        tests = [
            *rules.impossible,
            *(own.who for own in rules.from_members.values()),
            *(problem.homes.rules if problem.homes else ()),
        ]
        needed = {*IDS.values(), *problem.attributes, self.zone, SIZE, IN_HOUSEHOLD, rules.role, rules.age, rules.sex}
        needed = needed.union(
            *(own.columns for own in tests), *(own.attributes for own in problem.tables), HOME_COLUMNS[1:]
        )
        parts = {
            unit: own.filter(rows[unit]).select(name for name in own.columns if name in needed)
            for unit, own in frames.items()
        }
        return from_frames(parts, problem, [])

    def updated(self, mode: UpdateMode, progress: Progress) -> Updated:
        problem, old, every = self.problem, self.old.frames, list(self.problem.geography.zones)
        lacking = (
            lacking_attributes(problem, {name for own in old.values() for name in own.columns})
            if mode == "refit"
            else set()
        )
        first = without(problem, lacking)
        stays, newcomers = (
            self._refitted(first, lacking, progress) if mode == "refit" else self._newcomers(mode, progress)
        )
        removed = {unit: frame.filter(~stays[unit]) for unit, frame in old.items()}
        frames, highest = {unit: frame.filter(stays[unit]) for unit, frame in old.items()}, highest_ids(self.old)
        added = {unit: frame.clear() for unit, frame in old.items()}
        if newcomers is not None:
            added = self._as_frames(first, newcomers.without(lacking), highest, removed)
            frames = {unit: end_to_end(frames.get(unit, own.clear()), own) for unit, own in added.items()}
            highest = {unit: highest.get(unit, 0) + len(own) for unit, own in added.items()}
        rows = self._in_zones(frames, every)
        if lacking:
            progress("Adding attributes", 0, 0)
            for unit, own in added_columns(
                problem, self._population(first, frames, rows), lacking, self.workers
            ).items():
                frames[unit] = _with_values(frames[unit], rows[unit], own)
        described = (
            rows
            if mode == "refit"
            else {u: np.arange(len(own)) >= len(own) - len(added[u]) for u, own in frames.items()}
        )
        events = self._place(frames, described, len(added["households"]))
        measured = replace(self._population(problem, frames, described), events=events)
        return Updated(frames, changes_of(removed, added, self.zone), measured, highest)

    def _newcomers(self, mode: UpdateMode, progress: Progress) -> tuple[dict[Unit, np.ndarray], Population]:
        progress("Making newcomers", 0, 0)
        codes = self.problem.geography.zones
        newcomers = made(self.problem, np.arange(len(codes)), self.workers, self.notes)
        cleared = [codes[zone] for zone in np.unique(newcomers.units["households"].zone)] if mode == "replace" else []
        return {unit: ~own | (not cleared) for unit, own in self._in_zones(self.old.frames, cleared).items()}, newcomers

    def _refitted(
        self, first: Problem, lacking: set[str], progress: Progress
    ) -> tuple[dict[Unit, np.ndarray], Population | None]:
        old, codes = self.old.frames, first.geography.zones
        inside = self._in_zones(old, list(codes))
        if len(elsewhere := old["households"].filter(~inside["households"])):
            others = elsewhere[self.zone].unique(maintain_order=True)
            if not inside["households"].any() or {code.lstrip("0") for code in others} & {
                code.lstrip("0") for code in codes
            }:
                raise InputError(
                    f"The old households are in {self.zone} {listed(others, 3)}, and the tables have "
                    f"{listed(codes, 3)}. Give both the same codes; or for newcomers in new zones, use --add."
                )
            self.notes.append(
                f"{plural(len(elsewhere), 'household')} in zones that the tables lack were left as they were."
            )
        population, stays = (
            self._population(first, old, inside),
            {unit: np.ones(len(own), bool) for unit, own in old.items()},
        )
        changed = changed_zones(
            first, [t for t in self.problem.tables if t.fitted and not t.attributes & lacking], self.old
        )
        if not changed.any():
            return stays, None
        renewal = Renewal(first, population, self.workers, self.notes)
        kept, newcomers = renewal.run(changed, progress)
        for unit, own in renewal.old.agents(kept).items():
            stays[unit][inside[unit]] = own
        return stays, newcomers

    def _as_frames(self, problem: Problem, newcomers: Population, highest: dict[str, int], removed: Frames) -> Frames:
        old, newcomers = self.old.frames, with_members_attributes(problem.rules, newcomers)
        added = {unit: own for unit, own in numbered_on(problem, newcomers, highest).items() if unit in old}
        if missing := sorted(old.keys() - added.keys()):
            raise InputError(
                f"The old population has {missing[0]}, which this project does not make. Give a sample of them."
            )
        homes = with_zones_columns(added["households"], old["households"], self.zone, self.old.record.get("levels", []))
        added["households"] = homes if problem.homes else in_vacated_homes(homes, removed["households"], self.zone)
        used = frozenset().union(
            *(table.attributes for table in problem.tables), [IN_HOUSEHOLD] * _has_outsiders(added)
        )
        for unit, own in added.items():
            placed_later = HOME_COLUMNS if problem.homes else ()
            if len(own) and (
                blank := [name for name in old[unit].columns if name not in (*own.columns, *placed_later, IN_HOUSEHOLD)]
            ):
                self.notes.append(f"The project does not give {listed(blank)}, so these are blank for the new {unit}.")
            added[unit] = own.select(
                name
                for name in own.columns
                if name in old[unit].columns or name in used - {SIZE} or (name == self.zone and _has_outsiders(added))
            )
        return added

    def _place(self, frames: Frames, rows: dict[Unit, np.ndarray], newcomers: int) -> dict[str, int]:
        """Gives a home to those among these rows that have none, and returns what had to be adjusted."""
        homes = frames["households"]
        homeless = rows["households"] & (homes[X].is_null().to_numpy() if X in homes.columns else True)
        if self.problem.homes is None:
            left = int(homeless[len(homes) - newcomers :].sum()) * (X in homes.columns)
            return {"new households have no home, as the project has no [homes] section": left}
        if (before := self.old.record.get("crs")) and before != self.problem.homes.crs:
            raise InputError(
                f"The old homes are in {before}, and the project's in {self.problem.homes.crs}. "
                "Give them in one system."
            )
        population = self._population(self.problem, frames, rows).without(HOME_COLUMNS)
        population = Population(
            {"households": population.units["households"].take(np.flatnonzero(homeless[rows["households"]]))}
        )
        population = placed(self.problem, population, homes[BUILDING] if BUILDING in homes.columns else None)
        frames["households"] = _with_values(homes, homeless, population.units["households"].frame.select(HOME_COLUMNS))
        return dict(population.events)


def _has_outsiders(frames: Frames) -> bool:
    return "persons" in frames and frames["persons"][IDS["households"]].has_nulls()


def _with_values(frame: pl.DataFrame, rows: np.ndarray, values: pl.DataFrame) -> pl.DataFrame:
    """`values` has a row for each of the rows marked. The others keep what they have, or else are blank."""
    others = frame.select(IDS["households"], *(name for name in values.columns if name in frame.columns)).filter(~rows)
    both = end_to_end(others, values).select(values.columns)
    return frame.with_columns(both[np.argsort(np.argsort(rows, kind="stable"))])
