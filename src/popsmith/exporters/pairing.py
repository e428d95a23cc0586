"""Brings households and their members together, a piece at a time."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from popsmith.exporters.buckets import Buckets
from popsmith.exporters.tables import Table, rows_at_once
from popsmith.model.errors import InputError
from popsmith.model.population import IDS

_ID, _ROW, _HOUSEHOLD_ROW = IDS["households"], "\0row", "\0household row"


def paired(
    households: Iterator[pl.DataFrame], persons: Iterator[pl.DataFrame]
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Yields each piece of households with its members, and with the persons outside households stored among them.

    If any members are out of their households' order, it ends with a piece that has members but no households.
    """
    pending = next(persons)
    for piece in households:
        ids, taken = piece[_ID].implode(), []
        while len(later_rows := (~pending[_ID].is_in(ids)).fill_null(False).arg_true()) == 0:
            taken.append(pending)
            if len(taken) > 1 and not pending[_ID].count():
                # A long run of persons outside households would otherwise pile up.
                persons_so_far = pl.concat(taken)
                taken = [persons_so_far.drop_nulls(_ID)]
                yield piece.clear(), persons_so_far.filter(pl.col(_ID).is_null())
            if not len(pending := next(persons, pending.clear())):
                break
        end = later_rows[0] if len(later_rows) else 0
        yield piece, pl.concat([*taken, pending[:end]], rechunk=True)
        pending = pending[end:]
    if len(pending):
        yield piece.clear(), pending


def in_household_order(households: Table, persons: Table, scratch: Path, name: str) -> Table:
    """Returns the persons in the order of their households. If they are not stored so, they are sorted on disk."""
    pairs = paired(households.pieces([_ID], household_rows(households, persons)), persons.pieces([_ID]))
    if all(len(piece) or not members[_ID].count() for piece, members in pairs):
        return persons
    rows = rows_at_once(len(persons.schema))
    count = -(-max(households.height, persons.height) // rows)
    household_buckets, person_buckets = Buckets(scratch, count), Buckets(scratch, count)
    for piece in households.numbered(_HOUSEHOLD_ROW).pieces([_ID, _HOUSEHOLD_ROW]):
        household_buckets.add_by_key(piece, _ID)
    ordered = Buckets(scratch, (households.height + persons.height) // rows + 1)
    for piece in persons.numbered(_ROW).pieces():
        person_buckets.add_by_key(piece.filter(pl.col(_ID).is_not_null()), _ID)
        outside = piece.filter(pl.col(_ID).is_null()).with_columns(
            (pl.col(_ROW) + households.height).alias(_HOUSEHOLD_ROW)
        )
        ordered.add(outside, outside[_HOUSEHOLD_ROW] // rows)
    for ids, members in zip(household_buckets, person_buckets, strict=True):
        if len(repeated := ids[_ID].filter(ids[_ID].is_duplicated())):
            raise InputError(f"{name}: household {repeated[0]} has more than one row. Make ids unique.")
        members = members.join(ids, on=_ID, how="left")
        if len(lost := members[_ID].filter(members[_HOUSEHOLD_ROW].is_null())):
            raise InputError(f"{name}: household {lost.sort()[0]} has persons, but no row. Add it.")
        ordered.add(members, members[_HOUSEHOLD_ROW] // rows)
    return Table(persons.schema, lambda _: (bucket.sort(_HOUSEHOLD_ROW, _ROW) for bucket in ordered))


def household_rows(households: Table, persons: Table) -> int:
    """Returns the number of households in a piece, allowing for three members each."""
    return rows_at_once(len(households.schema) + 3 * len(persons.schema))
