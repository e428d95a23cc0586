"""Holding a table that has no recipe against the totals of the others, which tell what it counts."""

from popsmith.model.table import Unit
from popsmith.read.offices.followed import Followed

NOT_COUNTED = "not counted"
_ALL, _NEAR = 0.998, 0.03
"""A table counts all of a unit from this share of them on, and cannot be of another unit if it is this near."""


def settle_universes(tables: list[Followed], totals: dict[Unit, int | None]) -> None:
    """`totals` are those of the tables that have recipes."""
    doubted = [table for table in tables if table.total is not None]
    for unit in [unit for unit, total in totals.items() if total is None]:
        whole = [t.total for t in doubted if t.keys["counts"] == unit and not (t.part or t.keys.get("where"))]
        totals[unit] = round(max(filter(None, whole), default=0)) or None
    for table in doubted:
        _settle(table, totals, alone=sum(other.keys.get("counts") == table.keys["counts"] for other in tables) == 1)


def _settle(table: Followed, totals: dict[Unit, int | None], alone: bool) -> None:
    unit, where, total = table.keys["counts"], table.keys.get("where"), table.total or 0
    other: Unit = "persons" if unit == "households" else "households"
    if not (table.sure or where) and abs(total / (totals[other] or 1e-9) - 1) < _NEAR:
        unit, alone = other, False
        table.keys["counts"] = unit
    everyone = totals[unit]
    if everyone is None or alone:
        if where or table.part or not table.sure:
            who = f"{'only some' if table.part else 'all'} {unit}" + (f" where {where}" if where else "")
            table.notes.append(f"it was taken to count {who}. Add a table of all {unit}, against which to hold it.")
        return
    some = table.part or (not where and total < _ALL * everyone)
    if total > (1 + _NEAR) * everyone or (table.open_ended is None and total < (1 - _NEAR) * everyone):
        table.notes.append(
            f"its total of {total:,.0f} is not the {everyone:,} {unit} of the other tables, so it was left out. If it "
            "counts some of them, draft it alone, and give its section a 'where'."
        )
        table.keys = {}
    elif some and (name := table.open_ended):
        labels = [cell.setdefault(name, "counted") for cell in table.keys["columns"].values()]
        table.sections["attributes"] = {name: {"labels": [*dict.fromkeys(labels), NOT_COUNTED]}}
        table.notes.append(
            f"it counts {total:,.0f} of the {everyone:,} {unit}, so the others are {NOT_COUNTED!r} in {name}. Nothing "
            "else says who they are. If you know, narrow its 'where'."
        )
