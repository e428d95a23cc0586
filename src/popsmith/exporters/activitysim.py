"""Writes the households and persons files that ActivitySim's prototype_mtc reads."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from popsmith.exporters import pums
from popsmith.exporters.source import HOUSEHOLD_ID, PERSON_ID, Options, Source
from popsmith.model.errors import InputError, plural, suggest
from popsmith.model.frames import column
from popsmith.write.tables import write_table

FILES = ("households.csv", "persons.csv", "zones.csv")
_ZONE = "home_zone_id"
_HOUSEHOLD_COLUMNS = (HOUSEHOLD_ID, _ZONE, "income", "hhsize", "HHT", "auto_ownership", "num_workers")
_PERSON_COLUMNS = (PERSON_ID, HOUSEHOLD_ID, "age", "PNUM", "sex", "pemploy", "pstudent", "ptype")


def _zone_numbers(source: Source, zone: str) -> pl.DataFrame:
    """Returns a number for each zone code. Codes that are integers stay as they are, to match the model's land use."""
    units = [frame for frame in (source.households, source.members()) if zone in frame.collect_schema()]
    codes = pl.concat(frame.select(code=column(zone).cast(pl.String).unique()) for frame in units).unique().sort("code")
    zone_codes = codes.collect(engine="streaming")["code"]
    numbers = zone_codes.cast(pl.Int64, strict=False)
    if numbers.has_nulls() or numbers.n_unique() < len(numbers):
        source.notes.append(
            f"The codes of {zone} are not whole numbers, so they were numbered from 1, as {FILES[2]} lists."
        )
        numbers = pl.int_range(1, len(zone_codes) + 1, eager=True)
    return pl.DataFrame({_ZONE: numbers, "code": zone_codes})


def write_activitysim(source: Source, folder: Path, options: Options) -> None:
    schemas = source.households.collect_schema(), source.members().collect_schema()
    if (zone := options.zone or (source.levels or [""])[-1]) not in schemas[0]:
        raise InputError(
            f"{source.name}: which column has the model's zones? Name it with --zone. {suggest(zone, schemas[0])}"
        )
    household_chooser, person_chooser = (
        pums.ColumnChooser(unit, schema.names(), source.notes)
        for unit, schema in zip(("households", "persons"), schemas, strict=True)
    )
    household_columns, person_columns = pums.household_columns(household_chooser), pums.person_columns(person_chooser)
    missing = [*household_chooser.missing, *person_chooser.missing]
    missing += [
        f"{name} is not a whole number."
        for name, schema in ((HOUSEHOLD_ID, schemas[0]), (PERSON_ID, schemas[1]))
        if not schema[name].is_integer()
    ]
    if missing:
        raise InputError(
            *(f"{source.name}: {fault} Make the population from a PUMS sample that has it." for fault in missing)
        )
    amounts = {"income": household_columns["income"], "vehicles": household_columns["auto_ownership"]}
    if faults := [
        *_lacking_numbers(source, source.households, household_chooser, amounts),
        *_lacking_numbers(source, source.members(), person_chooser, {"age": person_columns["age"]}),
    ]:
        raise InputError(*faults)
    zones, adjustment_counts = zones, adjustment_counts = _zone_numbers(source, zone), Counter[tuple[str, str]]()
    write_table(folder / FILES[2], [zones])
    zone_number = column(zone).cast(pl.String).replace_strict(zones["code"], zones[_ZONE]).alias(_ZONE)
    with (folder / FILES[0]).open("wb") as households_file, (folder / FILES[1]).open("wb") as persons_file:
        for index, (households, members) in enumerate(
            _pieces(source, household_columns, person_columns, zone_number, adjustment_counts)
        ):
            households.write_csv(households_file, include_header=index == 0)
            members.write_csv(persons_file, include_header=index == 0)
    source.notes += [
        template.format(plural(count, unit)) for (template, unit), count in adjustment_counts.items() if count
    ]


def _lacking_numbers(
    source: Source, rows: pl.LazyFrame, chooser: pums.ColumnChooser, numbers: dict[str, pl.Expr]
) -> Iterator[str]:
    """Yields a fault for each number that is given as a band, and for a blank income. Neither may be written as 0."""
    for purpose, (name, attribute) in chooser.sources.items():
        lacking = rows.filter(numbers[purpose].is_null())
        if purpose != "income":
            lacking = lacking.filter(pl.col(name).is_not_null())
        else:
            # A household with no members, such as a vacant dwelling, is not exported.
            lacking = lacking.join(source.members().select(HOUSEHOLD_ID), on=HOUSEHOLD_ID, how="semi")
        count, label = lacking.select(pl.len(), pl.col(name).cast(pl.String).min()).collect(engine="streaming").row(0)
        if count:
            found, remedy = "is blank", f"Fill it in, or give a table by {attribute} that counts them all, and set"
            if label is not None:
                found, remedy = f"is no number but a label such as {label!r}", "Set"
            yield (
                f"{source.name}: {name} {found} for {plural(count, chooser.unit[:-1])}, and the model needs their "
                f"{purpose}. {remedy} attributes.{attribute}.value = true in the project, then run or update it."
            )


def _pieces(
    source: Source,
    household_columns: dict[str, pl.Expr],
    person_columns: dict[str, pl.Expr],
    zone: pl.Expr,
    adjustment_counts: Counter[tuple[str, str]],
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Yields ActivitySim's (households, persons) a piece at a time, and adds to `adjustment_counts`."""
    last_id = source.households.select(pl.col(HOUSEHOLD_ID).max()).collect(engine="streaming").item() or 0
    for households, persons in source.pieces():
        names, outside = persons.columns, pl.col(HOUSEHOLD_ID).is_null()
        staying = persons.filter(~(outside & pums.in_institution(names)))
        adjustment_counts["Left out, as they do not travel: {} in institutions.", "person"] += len(persons) - len(
            staying
        )
        persons = staying.with_columns(outside.alias("\0"), pl.col(HOUSEHOLD_ID).fill_null(last_id + outside.cum_sum()))
        alone = persons.filter(pl.col("\0"))
        zeros = "HHT 0" if "PINCP" in names else "HHT 0 and, for lack of PINCP, no income"
        adjustment_counts[f"Made into households of one, with {zeros}: {{}} outside households.", "person"] += len(
            alone
        )
        last_id += len(alone)
        members = persons.sort(HOUSEHOLD_ID, *(["SPORDER"] if "SPORDER" in names else []), maintain_order=True)
        members = members.select(
            PERSON_ID,
            HOUSEHOLD_ID,
            PNUM=pl.int_range(1, pl.len() + 1).over(HOUSEHOLD_ID),
            is_head=pums.is_householder(names),
            **person_columns,
        )
        workers = (pl.col("pemploy") <= pums.PART_TIME).sum()
        counts = members.group_by(HOUSEHOLD_ID).agg(
            hhsize=pl.len(), num_workers=workers, first_sex=pl.col("sex").get(pl.col("is_head").arg_max())
        )
        joined = households.drop(counts.columns[1:], strict=False).join(counts, on=HOUSEHOLD_ID, maintain_order="left")
        adjustment_counts["Left out: {} with no members.", "household"] += len(households) - len(joined)
        if type_column := pums.type_column(joined.columns):
            unknown = (pl.col("hhsize") > 1) & ~pl.col(type_column).cast(pl.String).is_in(pums.KNOWN_TYPES).fill_null(
                False
            )
            template = f"Taken for married couples, as their {type_column} does not give HHT: {{}}."
            adjustment_counts[template, "household"] += len(joined.filter(unknown))
        parts = [joined.select(HOUSEHOLD_ID, zone, "hhsize", "num_workers", **household_columns)]
        if len(alone):
            single_households = alone.select(
                HOUSEHOLD_ID, zone, income=pums.personal_income(names).fill_null(0), HHT=0, auto_ownership=0
            )
            parts.append(single_households.join(counts, on=HOUSEHOLD_ID, maintain_order="left"))
        rows = pl.concat(part.select(_as_integers(_HOUSEHOLD_COLUMNS)) for part in parts)
        members = members.select(_as_integers(_PERSON_COLUMNS))
        for frame, unit in ((rows, "household"), (members, "person")):
            adjustment_counts.update(
                {
                    (f"Given 0 for {series.name}, for lack of a number: {{}}.", unit): series.null_count()
                    for series in frame
                }
            )
        yield rows.fill_null(0), members.fill_null(0)


def _as_integers(names: tuple[str, ...]) -> list[pl.Expr]:
    return [pl.col(name).round().cast(pl.Int64) for name in names]
