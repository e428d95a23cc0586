"""Fills and checks the columns of one kind of place."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from popsmith.fitting.draws import generator
from popsmith.fitting.groups import places_within
from popsmith.model.columns import Coded, Columns, series_of
from popsmith.model.errors import InputError
from popsmith.stages.homes.buildings import smallest_areas
from popsmith.stages.places.assigning import Assignment
from popsmith.stages.places.distances import in_kilometres
from popsmith.stages.places.generating import stored_places, with_new_places
from popsmith.stages.places.groups import misfits, with_groups
from popsmith.stages.places.kinds import Kind
from popsmith.stages.places.persons import Persons, combinations
from popsmith.stages.places.shrinking import within_jobs
from popsmith.stages.stage import Invalid

_SAME_PLACE_KM = 0.01
"""A numbered place within this distance of where it was is the same one. It allows for rounded coordinates."""


def _numbers(stored: pl.Series) -> np.ndarray:
    """A column that was read from CSV may be text."""
    return (stored if stored.dtype.is_numeric() else stored.cast(pl.String)).cast(pl.Float64, strict=False).to_numpy()


def _why_untouched_conflict(kind: Kind) -> str:
    if kind.spec.reassign:
        return f"places.{kind.name}.reassign would move persons whom this update leaves untouched. Remove it."
    return (
        f"the ids of places.{kind.name} now stand for other places, and persons whom this update leaves untouched have "
        "the old ones. Restore the places, or give the section another name."
    )


class Placing:
    """The persons' places of one kind. `others` are the persons whom an update leaves untouched, who also take room.

    `is_replaced` says that no old id holds: the section asks for that, or the places came from a file and are now
    generated, or the reverse.
    `written` are the kind's columns, and any that its section once gave.
    """

    def __init__(
        self,
        kind: Kind,
        persons: Persons,
        tables: Mapping[str, pl.DataFrame],
        others: pl.DataFrame,
        is_replaced: bool,
        written: tuple[str, ...],
    ) -> None:
        self.written, has_stored = written, kind.sizes and kind.table in tables and not is_replaced
        self.kind, self.persons, self.others, self.problem = kind, persons, others, persons.problem
        stored = stored_places(self.problem, kind, tables[kind.table]) if has_stored else None
        self.are_known = not kind.sizes or stored is not None
        self.sites = kind.sites if stored is None else kind.sites.followed_by(stored)
        self.place = kind.rows_in(self.sites, persons.frame, len(persons))
        self.others_place, self.events = kind.rows_in(self.sites, others, len(others)), Counter[str]()
        self.place[self._had_another(persons.frame, self.place, is_replaced)] = -1
        if self._had_another(others, self.others_place, is_replaced).any():
            raise InputError(f"{self.problem.name}: {_why_untouched_conflict(kind)}")
        if stored is not None and kind.jobs is not None:
            movable = self.sites.occupancy(self.place[persons.in_need_of(kind)])
            fixed, codes = self.sites.occupancy(self.others_place), self.problem.geography.codes[kind.level]
            self.sites = within_jobs(self.sites, kind.jobs, codes, movable, fixed, self._generator("closures"))

    def _had_another(self, frame: pl.DataFrame, place: np.ndarray, is_replaced: bool) -> np.ndarray:
        """Marks those whose id is of another list of places. Row numbers shift when a file is edited."""
        ids, x, y = (frame.get_column(self.kind.column(ending), default=None) for ending in ("id", "x", "y"))
        if is_replaced and ids is not None:
            return ids.is_not_null().to_numpy()
        if not self.kind.is_numbered or x is None or y is None:
            return np.zeros(len(place), bool)
        old = np.column_stack([_numbers(axis) for axis in (x, y)])
        housing, rows = self.problem.sections["homes"], np.flatnonzero((place >= 0) & ~np.isnan(old[:, 0]))
        moved = in_kilometres(housing, old[rows]) - in_kilometres(housing, self.sites.points)[place[rows]]
        return np.isin(np.arange(len(place)), rows[np.linalg.norm(moved, axis=1) > _SAME_PLACE_KM])

    @property
    def occupancy(self) -> np.ndarray:
        return self.sites.occupancy(self.place) + self.sites.occupancy(self.others_place)

    def invalid(self, will_refill: bool) -> Iterator[Invalid]:
        kind, persons, place, sites = self.kind, self.persons, self.place, self.sites
        given = [
            persons.frame[name].is_not_null().to_numpy()
            for name in map(kind.column, ("id", "zone"))
            if name in persons.frame
        ]
        is_left = np.any([np.zeros(len(persons), bool), *given], axis=0)

        def fault(rows: np.ndarray, reason: str) -> Invalid:
            rows = rows & is_left
            is_left[rows] = False
            return Invalid("persons", rows, reason, self.written)

        yield fault(~persons.in_need_of(kind), f"had a place that places.{kind.name}.who does not give them")
        if not (self.are_known or will_refill):
            return
        if will_refill and kind.spec.reassign:
            yield fault(place < 0, f"had a place that places.{kind.name}.reassign does not keep")
            return
        yield fault(place < 0, f"had a place that places.{kind.name} does not list")
        is_refused, rows = np.zeros(len(persons), bool), np.flatnonzero(is_left)
        category, site_category, admits = persons.admission(kind, sites, rows)
        is_refused[rows] = ~admits[category, site_category[place[rows]]]
        yield fault(is_refused, f"had a place that places.{kind.name}.admits does not allow them")
        room = np.append(sites.capacity - sites.occupancy(self.others_place), 0)[place]
        is_beyond = places_within(np.where(is_left, place, -1)) >= room
        if kind.jobs is not None:
            yield fault(is_beyond, f"had a place in a {kind.level} with too few jobs in places.{kind.name}.jobs")
        else:
            yield fault(is_beyond, f"were beyond the capacity of their place in places.{kind.name}")
        if (groups := kind.spec.groups) and (name := kind.column("group")) in persons.frame:
            group = _numbers(persons.frame[name])
            is_misfit, rows = np.zeros(len(persons), bool), np.flatnonzero(is_left & (group > 0))
            cohort = combinations(persons.columns, groups.by, rows)[1]
            is_misfit[rows] = misfits(place[rows], group[rows], cohort, groups.size)
            yield Invalid("persons", is_misfit, f"had a group that places.{kind.name}.groups does not allow", (name,))

    def fill(self, homes: np.ndarray, may_place: np.ndarray) -> None:
        """Places those of `may_place` who need it. `homes` has each person's point."""
        kind, persons, problem = self.kind, self.persons, self.problem
        rows = np.flatnonzero(persons.in_need_of(kind) & (self.place < 0) & may_place)
        if kind.sizes:
            seekers = np.bincount(persons.piece[rows], minlength=len(smallest_areas(problem.geography).zones))
            room, rng = np.maximum(self.sites.capacity - self.occupancy, 0), self._generator("new places")
            self.sites = with_new_places(problem, kind, self.sites, room, seekers, rng)
        if len(rows) and len(self.sites):
            assignment = Assignment(persons, homes, kind, self.sites, self.place, rows, self.occupancy)
            self.place[rows] = assignment.places()
            self.events.update(assignment.events)

    def _generator(self, purpose: str) -> np.random.Generator:
        return generator(self.problem.settings.seed, purpose, self.kind.name)

    @property
    def points(self) -> np.ndarray:
        return np.vstack([self.sites.points, [np.nan, np.nan]])[self.place]

    def columns(self, homes: np.ndarray) -> list[pl.Series]:
        kind, housing, rows = self.kind, self.problem.sections["homes"], np.flatnonzero(self.place >= 0)
        points, distance = self.points, np.full(len(self.place), np.nan)
        distance[rows] = np.linalg.norm(
            in_kilometres(housing, homes[rows]) - in_kilometres(housing, self.sites.points)[self.place[rows]], axis=1
        )
        at = pl.Series(self.place).scatter(np.flatnonzero(self.place < 0), None)
        numbers = {"x": points[:, 0], "y": points[:, 1], "km": distance.round(3)}
        columns = {"id": self.sites.ids.gather(at)} | {n: pl.Series(v, nan_to_null=True) for n, v in numbers.items()}
        if kind.column("zone") in self.written:
            columns["zone"] = self.sites.area_codes.gather(at)
        if kind.spec.groups:
            columns["group"] = self._groups(kind.spec.groups.by, kind.spec.groups.size)
        return [series.alias(kind.column(ending)) for ending, series in columns.items()]

    def _groups(self, by: list[str], size: int) -> pl.Series:
        has_id, name = np.append(self.sites.ids.is_not_null().to_numpy(), False), self.kind.column("group")
        rows, other_rows = np.flatnonzero(has_id[self.place]), np.flatnonzero(has_id[self.others_place])
        sources = [(self.persons.columns, rows), (Columns(self.others, len(self.others)), other_rows)]

        def values(column: str) -> pl.Series:
            parts = [
                series_of("", source.values(column), at) if column in source.names else pl.Series("", [None] * len(at))
                for source, at in sources
            ]
            is_text = any(column in source.names and isinstance(source.values(column), Coded) for source, _ in sources)
            return pl.concat([part.cast(pl.String if is_text else pl.Float64) for part in parts]).alias(column)

        count = len(rows) + len(other_rows)
        members = {
            "place": np.append(self.place[rows], self.others_place[other_rows]),
            "cohort": combinations(Columns(pl.DataFrame(list(map(values, by))), count), by, np.arange(count))[1],
            "group": values(name).cast(pl.Float64, strict=False).fill_null(0).cast(pl.Int64),
        }
        groups = np.zeros(len(self.place), np.int64)
        groups[rows] = with_groups(pl.DataFrame(members), size, self._generator("groups"))[: len(rows)]
        return pl.Series(groups).replace(0, None)

    def table(self) -> pl.DataFrame:
        """Lists the places, with the persons that each has."""
        sites, level = self.sites, self.kind.level
        capacity = pl.Series(np.where(np.isinf(sites.capacity), np.nan, sites.capacity), nan_to_null=True)
        columns = {"id": sites.ids, "zone": sites.zone_codes, "x": sites.points[:, 0], "y": sites.points[:, 1]}
        columns |= {"capacity": capacity.cast(pl.Int64, strict=False), "persons": self.occupancy}
        if level not in (self.problem.geography.smallest, *columns):
            columns[level] = sites.area_codes
        return pl.DataFrame(columns).filter(sites.ids.is_not_null())
