"""Works out what a table without a recipe counts, by comparing its total with those of the other tables."""

from popsmith.model.parsing import parse_expression
from popsmith.model.table import Unit
from popsmith.read.offices.download import DraftedTable

NOT_COUNTED = "not counted"
_COMPLETE_SHARE, _TOLERANCE = 0.998, 0.03
"""A table with this share of a unit's total counts all of it. Totals within the relative tolerance match."""


def widen_untestable_universes(tables: list[DraftedTable], known: set[str]) -> None:
    """Drops a `where` on households that tests an attribute outside `known`. The table then counts only some of all."""
    for table in tables:
        where = table.keys.get("where")
        if (
            table.total is not None
            and where
            and table.keys["counts"] == "households"
            and not parse_expression(where, "").columns <= known
        ):
            del table.keys["where"]
            table.is_partial = True
            table.notes.append(f"it counts only households where {where}, which nothing else here tells apart.")


def resolve_universes(tables: list[DraftedTable], totals: dict[Unit, int | None]) -> None:
    """Corrects, extends or drops each table without a recipe. `totals` come from the tables that have recipes."""
    unverified = [table for table in tables if table.total is not None]
    for unit in [unit for unit, total in totals.items() if total is None]:
        full_totals = [
            t.total for t in unverified if t.keys["counts"] == unit and not (t.is_partial or t.keys.get("where"))
        ]
        totals[unit] = round(max(filter(None, full_totals), default=0)) or None
    for table in unverified:
        _resolve_universe(
            table, totals, is_only_table=sum(other.keys.get("counts") == table.keys["counts"] for other in tables) == 1
        )


def _resolve_universe(table: DraftedTable, totals: dict[Unit, int | None], is_only_table: bool) -> None:
    """Checks one table's total. `is_only_table` says that no other table counts the same unit."""
    unit, where, total = table.keys["counts"], table.keys.get("where"), table.total or 0
    other: Unit = "persons" if unit == "households" else "households"
    if not (table.unit_is_certain or where) and abs(total / (totals[other] or 1e-9) - 1) < _TOLERANCE:
        unit, is_only_table = other, False
        table.keys["counts"] = unit
    unit_total = totals[unit]
    if unit_total is None or is_only_table:
        if where or table.is_partial or not table.unit_is_certain:
            who = f"{'only some' if table.is_partial else 'all'} {unit}" + (f" where {where}" if where else "")
            table.notes.append(f"it was taken to count {who}. Add a table of all {unit} to compare it with.")
        return
    counts_only_some = table.is_partial or (not where and total < _COMPLETE_SHARE * unit_total)
    if total > (1 + _TOLERANCE) * unit_total or (
        table.extendable_attribute is None and total < (1 - _TOLERANCE) * unit_total
    ):
        table.notes.append(
            f"its total of {total:,.0f} is not the {unit_total:,} {unit} of the other tables, so it was left out. "
            "If it counts some of them, draft it alone, and give its section a 'where'."
        )
        table.keys = {}
    elif counts_only_some and (name := table.extendable_attribute):
        labels = [cell.setdefault(name, "counted") for cell in table.keys["columns"].values()]
        table.total_column = None  # it is not the total of all the labels any more
        table.sections["attributes"] = {name: {"labels": [*dict.fromkeys(labels), NOT_COUNTED]}}
        table.notes.append(
            f"it counts {total:,.0f} of the {unit_total:,} {unit}, so the others are {NOT_COUNTED!r} in {name}. "
            "Nothing else says who they are. If you know, narrow its 'where'."
        )
