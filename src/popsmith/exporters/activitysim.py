"""The households and persons that ActivitySim's prototype_mtc reads."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from popsmith.exporters import pums
from popsmith.exporters.source import HOME, PERSON, Options, Source
from popsmith.model.errors import InputError, plural, suggest
from popsmith.model.frames import column
from popsmith.write.tables import write_table

FILES = ("households.csv", "persons.csv", "zones.csv")
_ZONE = "home_zone_id"
_HOUSEHOLDS = (HOME, _ZONE, "income", "hhsize", "HHT", "auto_ownership", "num_workers")
_PERSONS = (PERSON, HOME, "age", "PNUM", "sex", "pemploy", "pstudent", "ptype")


def _zone_numbers(source: Source, zone: str) -> pl.DataFrame:
    """Codes that are whole numbers stay as they are, to match the model's land use."""
    units = [own for own in (source.households, source.members()) if zone in own.collect_schema()]
    codes = pl.concat(own.select(code=column(zone).cast(pl.String).unique()) for own in units).unique().sort("code")
    found = codes.collect(engine="streaming")["code"]
    numbers = found.cast(pl.Int64, strict=False)
    if numbers.has_nulls() or numbers.n_unique() < len(numbers):
        source.notes.append(
            f"The codes of {zone} are not whole numbers, so they were numbered from 1, as {FILES[2]} lists."
        )
        numbers = pl.int_range(1, len(found) + 1, eager=True)
    return pl.DataFrame({_ZONE: numbers, "code": found})


def write_activitysim(source: Source, folder: Path, options: Options) -> None:
    schemas = source.households.collect_schema(), source.members().collect_schema()
    if (zone := options.zone or (source.levels or [""])[-1]) not in schemas[0]:
        raise InputError(
            f"{source.name}: which column has the model's zones? Name it with --zone. {suggest(zone, schemas[0])}"
        )
    homes, people = (
        pums.Columns(unit, own.names(), source.notes)
        for unit, own in zip(("households", "persons"), schemas, strict=True)
    )
    shared, personal = pums.household_columns(homes), pums.person_columns(people)
    lacking = [*homes.lacking, *people.lacking]
    lacking += [
        f"{name} is not a whole number."
        for name, own in ((HOME, schemas[0]), (PERSON, schemas[1]))
        if not own[name].is_integer()
    ]
    if lacking:
        raise InputError(
            *(f"{source.name}: {fault} Make the population from a PUMS sample that has it." for fault in lacking)
        )
    zones, told = _zone_numbers(source, zone), Counter[str]()
    write_table(folder / FILES[2], [zones])
    number = column(zone).cast(pl.String).replace_strict(zones["code"], zones[_ZONE]).alias(_ZONE)
    with (folder / FILES[0]).open("wb") as households, (folder / FILES[1]).open("wb") as persons:
        for index, (own, members) in enumerate(_pieces(source, shared, personal, number, told)):
            own.write_csv(households, include_header=index == 0)
            members.write_csv(persons, include_header=index == 0)
    source.notes += [
        f"{plural(count, what.partition(' ')[0])} {what.partition(' ')[2]}." for what, count in told.items() if count
    ]


def _pieces(
    source: Source, shared: dict[str, pl.Expr], personal: dict[str, pl.Expr], zone: pl.Expr, told: Counter[str]
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    last_id = source.households.select(pl.col(HOME).max()).collect(engine="streaming").item() or 0
    for homes, people in source.pieces():
        names, outside = people.columns, pl.col(HOME).is_null()
        staying = people.filter(~(outside & pums.in_institution(names)))
        told["person in institutions were left out, as they do not travel"] += len(people) - len(staying)
        people = staying.with_columns(outside.alias("\0"), pl.col(HOME).fill_null(last_id + outside.cum_sum()))
        alone = people.filter(pl.col("\0"))
        told["person outside households became households of one, with HHT 0"] += len(alone)
        last_id += len(alone)
        members = people.sort(HOME, *(["SPORDER"] if "SPORDER" in names else []), maintain_order=True)
        members = members.select(PERSON, HOME, PNUM=pl.int_range(1, pl.len() + 1).over(HOME), **personal)
        workers = (pl.col("pemploy") <= pums.PART_TIME).sum()
        counts = members.group_by(HOME).agg(hhsize=pl.len(), num_workers=workers, first_sex=pl.col("sex").first())
        joined = homes.drop(counts.columns[1:], strict=False).join(counts, on=HOME, maintain_order="left")
        told["household with no members were left out"] += len(homes) - len(joined)
        parts = [joined.select(HOME, zone, "hhsize", "num_workers", **shared)]
        if len(alone):
            own = alone.select(HOME, zone, income=pums.own_income(names).fill_null(0), HHT=0, auto_ownership=0)
            parts.append(own.join(counts, on=HOME, maintain_order="left"))
        rows = pl.concat(own.select(_whole(_HOUSEHOLDS)) for own in parts)
        members = members.select(_whole(_PERSONS))
        for frame, unit in ((rows, "household"), (members, "person")):
            told.update({f"{unit} had no number for {own.name}, and were given 0": own.null_count() for own in frame})
        yield rows.fill_null(0), members.fill_null(0)


def _whole(names: tuple[str, ...]) -> list[pl.Expr]:
    return [pl.col(name).round().cast(pl.Int64) for name in names]
