"""Numbers the zones of homes, schools and workplaces."""

import polars as pl

from popsmith.exporters.activitysim.pums import UNKNOWN
from popsmith.exporters.options import SCHOOL, WORK
from popsmith.exporters.source import Source
from popsmith.exporters.values import text
from popsmith.model.errors import InputError, listed, plural
from popsmith.model.frames import column

HOME_ZONE, FILE = "home_zone_id", "zones.csv"
_PLACE_ZONES = {SCHOOL: "school_zone_id", WORK: "workplace_zone_id"}


def _looked_up(keys: pl.Series, known: pl.Series, values: pl.Series) -> pl.Series:
    """Returns each key's value, or null. `known` is sorted, which spares a hash table of all places for each piece."""
    if not len(known):
        return values.clear(len(keys))
    rows = known.search_sorted(keys.fill_null("")).clip(upper_bound=len(known) - 1)
    return pl.select(pl.when(known.gather(rows) == keys).then(values.gather(rows))).to_series()


class Zones:
    """`numbers` has a number for each code. Codes that are integers stay as they are, to match the model's land use."""

    def __init__(self, source: Source, zone: str) -> None:
        self._source, self._zone = source, zone
        self._types = self._activity_types()
        self._places = {kind: self._zones_of_places(kind) for kind in self._types}
        code = column(zone).cast(pl.String).alias("code")
        homes = [table.distinct([zone], code) for table in (source.households, source.members) if zone in table]
        codes = pl.concat(homes)["code"].drop_nulls().unique().sort()
        self._model_zones = self._zones_by_smallest_level()
        others = self._codes_of_places()
        others = others.filter(~others.is_in(codes.implode()))
        numbers = codes.cast(pl.Int64, strict=False)
        if numbers.has_nulls() or numbers.n_unique() < len(numbers):
            source.notes.append(
                f"The codes of {zone} are not whole numbers, so they were numbered from 1, as {FILE} lists."
            )
            numbers = pl.int_range(1, len(codes) + len(others) + 1, eager=True)
        else:
            as_numbers = others.cast(pl.Int64, strict=False)
            others = others.filter(as_numbers.is_not_null() & ~as_numbers.is_in(numbers.implode()))
            numbers = pl.concat([numbers, others.cast(pl.Int64)])
        if len(others):
            source.notes.append(
                f"The model's land use needs {plural(len(others), 'zone')} with places but no homes: {listed(others)}."
            )
        self.numbers = pl.DataFrame({HOME_ZONE: numbers, "code": pl.concat([codes, others])})
        self.place_columns = [name for activity, name in _PLACE_ZONES.items() if activity in self._types.values()]

    def _activity_types(self) -> dict[str, str]:
        types = self._source.options.activity_types(self._source.places)
        for kind, activity in types.items():
            if activity not in _PLACE_ZONES:
                raise InputError(f"--activity: ActivitySim has no {activity!r}. Make {kind} {WORK} or {SCHOOL}.")
        self._source.notes += [
            f"Not used: the places of {kind}. To use them, give --activity {kind}={WORK} or {kind}={SCHOOL}."
            for kind in self._source.places
            if kind not in types
        ]
        return types

    def _zones_of_places(self, kind: str) -> pl.DataFrame:
        if (table := self._source.places[kind]) is None:
            return pl.DataFrame(schema={"id": pl.String, "zone": pl.Categorical})
        if "id" not in table or "zone" not in table:
            raise InputError(f"{self._source.name}: places_{kind} needs the columns 'id' and 'zone'. Add them.")
        columns = text("id"), pl.col("zone").cast(pl.String).cast(pl.Categorical)
        return pl.concat(piece.select(columns) for piece in table.pieces(["id", "zone"])).drop_nulls().sort("id")

    def _zones_by_smallest_level(self) -> pl.DataFrame | None:
        """Places have zones of the smallest level. If the model's are others, returns those that lie in just one."""
        if not self._types or (smallest := (self._source.levels or [self._zone])[-1]) == self._zone:
            return None
        pairs = self._source.households.distinct(
            [smallest, self._zone], text(smallest).alias("smallest"), text(self._zone).alias("code")
        )
        return pairs.drop_nulls().unique("smallest", keep="none")

    def _in_model(self, codes: pl.Series) -> pl.Series:
        codes = codes.cast(pl.String).alias("code")
        if self._model_zones is None:
            return codes
        return codes.replace_strict(*self._model_zones, default=None, return_dtype=pl.String)

    def _codes_of_places(self) -> pl.Series:
        members = self._source.members
        codes = [places["zone"].unique() for places in self._places.values()]
        names = members.present([f"{kind}_zone" for kind in self._types])
        codes += [members.distinct([name], text(name)).to_series() for name in names]
        return pl.concat([pl.Series("code", [], pl.String), *map(self._in_model, codes)]).drop_nulls().unique().sort()

    def _numbered(self, codes: pl.Expr) -> pl.Expr:
        return codes.replace_strict(self.numbers["code"], self.numbers[HOME_ZONE], default=None, return_dtype=pl.Int64)

    @property
    def of_homes(self) -> pl.Expr:
        return self._numbered(column(self._zone).cast(pl.String)).alias(HOME_ZONE)

    def of_places(self, persons: pl.DataFrame) -> dict[str, pl.Expr]:
        """Returns the `place_columns` of these persons."""
        numbers: dict[str, list[pl.Expr]] = {name: [] for name in self.place_columns}
        for kind, activity in self._types.items():
            ids = persons.select(text(f"{kind}_id")).to_series()
            codes = _looked_up(ids, *self._places[kind]).cast(pl.String)
            if f"{kind}_zone" in persons:
                codes = codes.fill_null(persons.select(text(f"{kind}_zone")).to_series())
            found = self._in_model(codes).to_frame().select(self._numbered(pl.col("code"))).to_series()
            unknown = found.is_null() & (ids.is_not_null() | codes.is_not_null())
            self._source.count(
                f"Given {UNKNOWN}, as their {kind} is in no known zone: {{}}.", "person", int(unknown.sum())
            )
            numbers[_PLACE_ZONES[activity]].append(pl.lit(found))
        return {name: pl.coalesce(*choices, UNKNOWN) for name, choices in numbers.items()}
