"""The stage that gives persons their places. The code that does the work is imported only when a project has some."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from popsmith.model.errors import InputError, listed
from popsmith.model.population import Population
from popsmith.model.problem import Problem
from popsmith.model.table import IN_HOUSEHOLD, Unit
from popsmith.read.files.finding import Files
from popsmith.read.project.coherence import visible_columns
from popsmith.read.sections import OptionalSection
from popsmith.read.spec import ProjectSpec
from popsmith.stages.homes.columns import X, Y, points_in
from popsmith.stages.places.fingerprints import FINGERPRINTS, changed_keys, fingerprints_of
from popsmith.stages.places.kinds import GENERATED, Kind
from popsmith.stages.places.persons import Persons
from popsmith.stages.places.spec import PlacesSpec
from popsmith.stages.stage import Invalid, Stage, Update

if TYPE_CHECKING:
    from popsmith.stages.places.placing import Placing


def _read(specs: dict[str, PlacesSpec], _: ProjectSpec, problem: Problem, files: Files) -> tuple[Kind, ...]:
    if not specs:
        return ()
    if "homes" not in problem.sections:
        raise InputError(f"{problem.name}: [places] needs to know where people live. Add a [homes] section.")
    from popsmith.stages.places.section import read_kinds

    return read_kinds(specs, problem, files)


def _of_kind(counts: Counter[str], kind: Kind) -> Counter[str]:
    prefix = f"{kind.name}: "
    return Counter({key.removeprefix(prefix): count for key, count in counts.items() if key.startswith(prefix)})


class Places(Stage):
    name, section, needs_whole_region = "places", OptionalSection(dict[str, PlacesSpec], _read), True
    refilled = "lost it"

    @classmethod
    def create(cls, problem: Problem, update: Update | None) -> Stage | None:
        return cls(problem, update) if problem.sections.get(cls.name) else None

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return self.problem.sections[self.name]

    @property
    def reads(self) -> frozenset[str]:
        usual = {X, Y, IN_HOUSEHOLD, *self.problem.geography.crossing_levels, *filter(None, [self.problem.rules.age])}
        return frozenset(usual.union(*(kind.person_columns for kind in self.kinds)))

    @property
    def writes(self) -> dict[Unit, tuple[str, ...]]:
        return {"persons": tuple(dict.fromkeys(name for kind in self.kinds for name in self._written(kind)))}

    def _written(self, kind: Kind) -> tuple[str, ...]:
        """A column that the section no longer gives must not be copied to newcomers, whose places are their own."""
        if not self.update or kind.name not in self.update.record.get("places", ()):
            return kind.columns
        old = {*self.update.removed.get("persons", pl.DataFrame()).columns} - visible_columns(self.problem, "persons")
        return tuple(dict.fromkeys([*kind.columns, *(n for n in map(kind.column, ("zone", "group")) if n in old)]))

    def _is_replaced(self, kind: Kind) -> bool:
        record = self.update.record if self.update else {}
        if self.update and kind.spec.reassign:
            return True
        return kind.name in record.get("places", ()) and (kind.name in record.get(GENERATED, ())) != bool(kind.sizes)

    def _kept_despite_changes(self, placing: "Placing") -> Counter[str]:
        """Counts those who do not follow the section's new flows, jobs and the like, as their place is still valid."""
        if not (self.update and (keys := changed_keys(placing.kind, self.update.record))):
            return Counter()
        section = f"places.{placing.kind.name}"
        event = (
            f"persons kept their place, although {listed(keys)} of {section} changed. For everyone to choose again, "
            f"set {section}.reassign = true"
        )
        return Counter({event: int((placing.place >= 0).sum())})

    @property
    def tables(self) -> tuple[str, ...]:
        return tuple(kind.table for kind in self.kinds)

    def _placings(
        self, population: Population, kinds: tuple[Kind, ...], is_filled: bool = False
    ) -> Iterator["Placing"]:
        from popsmith.stages.places.placing import Placing

        if kinds and "persons" not in population.units:
            raise InputError(f"{self.problem.name}: the population has no persons to place. Remove [places].")
        persons = Persons(self.problem, population, self.reads) if kinds else None
        others = self.update.untouched.get("persons", pl.DataFrame()) if self.update else pl.DataFrame()
        return (
            Placing(
                kind, persons, population.tables, others, not is_filled and self._is_replaced(kind), self._written(kind)
            )
            for kind in kinds
            if persons is not None
        )

    def _present(self, population: Population, is_filled: bool = False) -> Iterator["Placing"]:
        """The kinds that the population has a column for. Another tool's may have none."""
        names = population.units["persons"].frame.columns if "persons" in population.units else []
        return self._placings(population, tuple(kind for kind in self.kinds if kind.column("id") in names), is_filled)

    def invalid(self, population: Population) -> Iterator[Invalid]:
        for placing in self._present(population):
            yield from placing.invalid(will_refill=self.update is not None)

    def fill(self, population: Population) -> Population:
        placings, events = list(self._placings(population, self.kinds)), Counter(population.events)
        persons, tables = placings[0].persons, dict(population.tables)
        homes = persons.household_points()
        is_resident = np.any([p.place >= 0 for p in placings if p.kind.is_residence] + [persons.zone < 0], axis=0)
        if self.update and X in persons.frame and X not in visible_columns(self.problem, "persons"):
            # Those in a residence whose section is gone still live there.
            old = points_in(persons.frame)
            is_former = (persons.household < 0) & ~np.isnan(old[:, 0]) & ~is_resident
            homes[is_former], is_resident = old[is_former], is_resident | is_former
        for placing in placings:
            events += self._kept_despite_changes(placing)
            placing.fill(homes, ~is_resident | (not placing.kind.is_residence))
            if placing.kind.is_residence:
                is_resident |= placing.place >= 0
                homes[placing.place >= 0] = placing.points[placing.place >= 0]
            for series in placing.columns(homes):
                population = population.with_column("persons", series)
            tables[placing.kind.table] = placing.table()
            events += placing.events
        for name, values in zip((X, Y), homes.T, strict=True) if self.kinds[0].is_residence else ():
            series = pl.Series(name, np.where(is_resident, values, np.nan), nan_to_null=True)
            population = population.with_column("persons", series)
        return replace(population, tables=tables, events=events)

    def counts(self, population: Population) -> Counter[str]:
        from popsmith.stages.places.summary import counts_of

        known = (placing for placing in self._present(population, is_filled=True) if placing.are_known)
        counts: dict[str, Any] = {f"{p.kind.name}: {key}": count for p in known for key, count in counts_of(p).items()}
        return Counter(counts)

    def warnings(self, counts: Counter[str]) -> list[str]:
        from popsmith.stages.places.summary import warnings_of

        # The counts of an update that only adds newcomers are of those alone, who may well have no need of a place.
        is_partial = self.update is not None and len(self.update.untouched.get("persons", ())) > 0
        by_kind = {kind: _of_kind(counts, kind) for kind in self.kinds}
        old_kinds = self.update.record.get("places", ()) if self.update and not is_partial else ()
        return [
            warning
            for kind, own in by_kind.items()
            if own["in need"] or not is_partial
            for warning in warnings_of(kind, own, are_kept=kind.name in old_kinds and not self._is_replaced(kind))
        ]

    def report(self, counts: Counter[str]) -> str:
        from markupsafe import Markup

        from popsmith.stages.places.summary import report_of

        return Markup().join(Markup(report_of(kind, own)) for kind in self.kinds if (own := _of_kind(counts, kind)))

    def record(self) -> dict[str, Any]:
        old, names = self.update.record if self.update else {}, {kind.name for kind in self.kinds}
        generated = {*old.get(GENERATED, ())} - names | {kind.name for kind in self.kinds if kind.sizes}
        return {
            "places": sorted({*old.get("places", ()), *names}),
            GENERATED: sorted(generated),
            FINGERPRINTS: {kind.name: fingerprints_of(kind) for kind in self.kinds},
        }
