"""Gives each person a day: at home, or from home to one place and back."""

from functools import cached_property

import polars as pl

from popsmith.exporters.matsim.attributes import Attribute
from popsmith.exporters.matsim.xml import joined, literal
from popsmith.exporters.options import SCHOOL
from popsmith.exporters.projection import Projection
from popsmith.exporters.source import HOUSEHOLD_ID, Source
from popsmith.exporters.values import text
from popsmith.model.frames import column
from popsmith.stages.homes.columns import X, Y

HOME_X, HOME_Y = "\0home x", "\0home y"
_TYPE, _PLACE_X, _PLACE_Y, _DRAW = "\0type", "\0place x", "\0place y", "\0draw"

# These only start MATSim off, as its replanning changes times and modes. They are fitted to no data.
_SCHOOL_HOURS, _OTHER_HOURS = (7.5, 8.5, 7.0), (7.0, 9.0, 8.5)
"""The earliest and the latest time of leaving home, and the hours from then until leaving the place."""

_WALKING_METRES, _DRIVING_AGE = 1500, 18


def place_coordinates(kind: str) -> tuple[str, str]:
    return f"{kind}_{X}", f"{kind}_{Y}"


def _clock(hours: pl.Expr) -> pl.Expr:
    return (hours * 3600).cast(pl.Int64).mul(10**9).cast(pl.Time).dt.to_string("%H:%M:%S")


class Plans:
    def __init__(self, source: Source, project: Projection, attributes: dict[str, Attribute]) -> None:
        self._source, self._project, self._attributes = source, project, attributes
        self._kinds = [
            kind for kind in source.places if all(name in source.members for name in place_coordinates(kind))
        ]
        types = source.options.activity_types(source.places)
        self._types = {kind: activity for kind, activity in types.items() if kind in self._kinds}
        self._rng = source.random("departures")
        self._zone = next((name for name in reversed(source.levels) if name in source.members), None)
        source.notes += [
            f"Not used: {kind}, which has no coordinates." for kind in source.places if kind not in self._kinds
        ]
        if self._types:
            source.notes.append(
                f"Times and modes are only a start for MATSim's replanning: walk up to {_WALKING_METRES:,} m, and "
                "beyond that car for adults who may drive, or else pt."
            )

    def with_days(self, persons: pl.DataFrame) -> pl.DataFrame:
        """Adds the columns that `steps` reads. The persons come with their households' coordinates."""
        persons = self._with_homes(persons)
        for kind in self._kinds:
            x, y = map(column, place_coordinates(kind))
            if kind not in self._types:
                lives_there = (
                    pl.col(HOUSEHOLD_ID).is_null() & x.eq_missing(pl.col(HOME_X)) & y.eq_missing(pl.col(HOME_Y))
                )
                template = f"Not in any plan: the {kind} of {{}}. To use it, give --activity {kind}=TYPE."
                self._count(template, persons, x.is_not_null() & ~lives_there)
            else:
                named = [column(name).is_not_null() for name in (f"{kind}_id", f"{kind}_zone") if name in persons]
                template = f"No trip to {kind}, as it has no coordinates: {{}}."
                self._count(template, persons, x.is_null() & pl.any_horizontal(named))
        if not self._types:
            return persons
        xs, ys = ([column(place_coordinates(kind)[axis]) for kind in self._types] for axis in (0, 1))
        template = f"Sent only to the first that they have of {', '.join(self._types)}: {{}} with several places."
        self._count(template, persons, pl.sum_horizontal(x.is_not_null() for x in xs) > 1)
        types = [
            pl.when(x.is_not_null()).then(pl.lit(literal(name)))
            for x, name in zip(xs, self._types.values(), strict=True)
        ]
        return persons.with_columns(
            pl.coalesce(types).alias(_TYPE),
            pl.coalesce(xs).alias(_PLACE_X),
            pl.coalesce(ys).alias(_PLACE_Y),
            pl.Series(_DRAW, self._rng.random(len(persons))),
        )

    def _count(self, template: str, persons: pl.DataFrame, condition: pl.Expr) -> None:
        self._source.count(template, "person", persons.select(condition.sum()).item())

    def _with_homes(self, persons: pl.DataFrame) -> pl.DataFrame:
        if X in persons and Y in persons:
            persons = persons.with_columns(pl.col(HOME_X).fill_null(pl.col(X)), pl.col(HOME_Y).fill_null(pl.col(Y)))
        if not (without_home := persons[HOME_X].null_count()):
            return persons
        homes = persons.select(self._zone_code).join(self._first_homes, on="zone", how="left", maintain_order="left")
        persons = persons.with_columns(pl.col(HOME_X).fill_null(homes[X]), pl.col(HOME_Y).fill_null(homes[Y]))
        without_plan = persons[HOME_X].null_count()
        self._source.count(
            "{} with no home were given that of their zone's first household.", "person", without_home - without_plan
        )
        self._source.count("{} have no plan, as nobody in their zone has a home.", "person", without_plan)
        return persons

    @property
    def _zone_code(self) -> pl.Expr:
        return (text(self._zone) if self._zone else pl.repeat("", pl.len())).alias("zone")

    @cached_property
    def _first_homes(self) -> pl.DataFrame:
        homes: list[pl.DataFrame] = []
        for piece in self._source.households.pieces([self._zone, X, Y]):
            placed = piece.select(self._zone_code, X, Y).drop_nulls([X, Y])
            homes = [pl.concat([*homes, placed]).unique("zone", keep="first", maintain_order=True)]
        return self._project(homes[0]).with_columns(pl.col(X, Y).round(2))

    def _mode(self) -> pl.Expr:
        metres = ((pl.col(_PLACE_X) - pl.col(HOME_X)) ** 2 + (pl.col(_PLACE_Y) - pl.col(HOME_Y)) ** 2).sqrt()
        may_drive = pl.col(_TYPE) != SCHOOL
        if "age" in self._attributes:
            may_drive = (self._attributes["age"].value >= _DRIVING_AGE).fill_null(may_drive)
        for name, barred in (("hasLicense", "no"), ("carAvail", "never")):
            if name in self._attributes:
                may_drive &= self._attributes[name].value.ne_missing(barred)
        walks = pl.when(metres <= _WALKING_METRES).then(pl.lit("walk"))
        return walks.when(may_drive).then(pl.lit("car")).otherwise(pl.lit("pt"))

    def steps(self) -> pl.Expr:
        """Returns the activities and legs, or null for a person with no home."""
        home = ('<activity type="home" x="', pl.col(HOME_X), '" y="', pl.col(HOME_Y), '"')
        at_home = joined(*home, "/>")
        if not self._types:
            return at_home
        earliest, latest, away = (
            pl.when(pl.col(_TYPE) == SCHOOL).then(school).otherwise(other)
            for school, other in zip(_SCHOOL_HOURS, _OTHER_HOURS, strict=True)
        )
        leaving, leg = earliest + (latest - earliest) * pl.col(_DRAW), ('<leg mode="', self._mode(), '"/>')
        place = ('<activity type="', pl.col(_TYPE), '" x="', pl.col(_PLACE_X), '" y="', pl.col(_PLACE_Y), '"')
        outward = (*home, ' end_time="', _clock(leaving), '"/>', *leg)
        back = (*place, ' end_time="', _clock(leaving + away), '"/>', *leg)
        return pl.coalesce(joined(*outward, *back, *home, "/>"), at_home)
