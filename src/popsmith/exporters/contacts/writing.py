"""Writes the persons, and an edge list and an age matrix for households and for each kind of place."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from popsmith.exporters.buckets import Buckets
from popsmith.exporters.contacts.ages import AgeGroups
from popsmith.exporters.contacts.edges import edges_within
from popsmith.exporters.source import HOUSEHOLD_ID, PERSON_ID, Source
from popsmith.exporters.values import is_female, text
from popsmith.model.errors import InputError, plural
from popsmith.model.frames import column
from popsmith.read.words import SEX_NAMES
from popsmith.write.tables import write_table

_PEOPLE, _HOUSEHOLD = "people", "household"
FILES = (f"{_PEOPLE}.parquet", f"{_HOUSEHOLD}.parquet", f"{_HOUSEHOLD}_by_age.csv")
_PERSONS_IN_A_BUCKET, _ROW_GROUP = 400_000, 1 << 18
"""More persons take more memory, and fewer take more files."""

Groups = Iterable[tuple[pl.DataFrame, np.ndarray]]
"""Pieces of persons in the order of their groups, each with the sizes of those groups."""


def write_contacts(source: Source, folder: Path) -> None:
    for kind in source.places:
        if kind.casefold() in (_PEOPLE, _HOUSEHOLD) or re.search(r"[/\\]", kind):
            raise InputError(f"{source.name}: a layer's file cannot be named after the places {kind!r}. Rename them.")
    ages = AgeGroups(source)
    bucket_count = -(-source.members.height // _PERSONS_IN_A_BUCKET)
    buckets = {kind: Buckets(source.scratch, bucket_count) for kind in source.places}
    persons_by_age = np.zeros(len(ages.labels), np.int64)
    write_table(folder / FILES[0], _people(source, ages, buckets, persons_by_age), True, row_group=_ROW_GROUP)

    def write_layer(name: str, groups: Groups, mean: float) -> int:
        """Returns the number of contacts, which is two for each edge."""
        contacts = np.zeros((len(ages.labels),) * 2, np.int64)
        edges = _edges(groups, mean, source.random("contacts", name), contacts)
        write_table(folder / f"{name}.parquet", edges, True, row_group=_ROW_GROUP)
        write_table(folder / f"{name}_by_age.csv", [ages.matrix(contacts + contacts.T, persons_by_age)])
        return 2 * int(contacts.sum())

    write_layer(_HOUSEHOLD, _households(source, ages), np.inf)
    for kind, members in buckets.items():
        mean = source.options.mean_contacts(kind)
        contacts = write_layer(kind, _groups(members, mean, source.random("order", kind)), mean)
        source.notes.append(
            f"In {kind}, a large place or group has a mean of {mean:g} contacts, and in a smaller one everyone meets. "
            f"That gives {contacts / max(members.height, 1):.1f} each to {plural(members.height, 'person')}."
        )
    if not source.places:
        source.notes.append("The population has no places, so households are the only layer. [places] adds others.")
    elif source.options.fraction < 1:
        source.notes.append("Contacts are among the exported persons, so small places have fewer than in the whole.")


def _people(
    source: Source, ages: AgeGroups, buckets: dict[str, Buckets], persons_by_age: np.ndarray
) -> Iterator[pl.DataFrame]:
    """Yields the file of people. On the way, it counts their ages and puts them in their places' buckets."""
    sex = next((name for name in source.members.schema if name.casefold() in SEX_NAMES), None)
    columns = {"age": ages.years} | ({"sex": column(sex), "female": is_female(sex)} if sex else {})
    if sex and not source.members.distinct([sex], is_female(sex)).to_series().any():
        source.notes.append(f"No label of {sex} is known to mean female, so the column female marks nobody.")
    if source.zone and source.zone in source.members:
        columns["zone"] = column(source.zone)
    of_places = [f"{kind}_{ending}" for kind in buckets for ending in ("id", "group", "zone")]
    for _, persons in source.pieces([PERSON_ID, ages.column, sex, *of_places]):
        persons_by_age += np.bincount(persons.select(ages.group).to_series(), minlength=len(persons_by_age))
        for kind, members in buckets.items():
            place = text(f"{kind}_id")
            group = column(f"{kind}_group").cast(pl.String) if f"{kind}_group" in persons else pl.lit("")
            placed = persons.filter(place.is_not_null())
            members.add_by_key(
                placed.with_columns(place=place, group=group, age=ages.group)[PERSON_ID, "place", "group", "age"],
                "place",
            )
            if f"{kind}_zone" in persons:
                away = persons.filter(place.is_null() & column(f"{kind}_zone").is_not_null())
                source.count(f"No contacts in {kind}, which is in a zone with no places: {{}}.", "person", len(away))
        yield persons.select(PERSON_ID, HOUSEHOLD_ID, **columns)


def _households(source: Source, ages: AgeGroups) -> Groups:
    for _, persons in source.pieces([PERSON_ID, ages.column]):
        members = persons.select(PERSON_ID, HOUSEHOLD_ID, age=ages.group).drop_nulls(HOUSEHOLD_ID)
        members = members.sort(HOUSEHOLD_ID, maintain_order=True)
        yield members, members[HOUSEHOLD_ID].rle().struct["len"].to_numpy()


def _groups(buckets: Buckets, mean: float, rng: np.random.Generator) -> Groups:
    """A place in which everyone can meet is one group. Members are shuffled, so that their order decides nothing."""
    for members in buckets:
        is_large = pl.len().over("place") > mean + 1
        members = members.select(
            PERSON_ID,
            "age",
            pl.col("place").rank("dense"),
            pl.when(is_large).then(pl.col("group").rank("dense")).fill_null(0),
        )
        members = members[rng.permutation(len(members))].sort("place", "group", maintain_order=True)
        yield members, members.group_by("place", "group", maintain_order=True).len()["len"].to_numpy()


def _edges(groups: Groups, mean: float, rng: np.random.Generator, contacts: np.ndarray) -> Iterator[pl.DataFrame]:
    """Yields the edges, and adds each to `contacts`, by the age groups of its two ends."""
    for members, sizes in groups:
        ids, age = members[PERSON_ID], members["age"].to_numpy()
        for one, other in edges_within(sizes, mean, rng):
            cells = np.bincount(age[one] * len(contacts) + age[other], minlength=contacts.size)
            contacts += cells.reshape(contacts.shape)
            ends = pl.DataFrame({"p1": ids.gather(one), "p2": ids.gather(other)})
            yield ends.select(p1=pl.min_horizontal("p1", "p2"), p2=pl.max_horizontal("p1", "p2"))
