"""Chooses one year of a download that has several."""

import re
from collections.abc import Callable, Collection

import numpy as np

from popsmith.model.errors import InputError, listed, plural
from popsmith.read.offices.download import Download, DraftedTable
from popsmith.read.offices.figures import chosen_rows, figures_in, zones_in
from popsmith.read.offices.spec import matching

_RECENT_PERIODS = 3
"""A zone with no figure in this many of the latest periods is taken to exist no longer."""


def no_such_year(download: Download, periods: Collection[str]) -> InputError:
    latest_first = sorted(set(periods), key=_in_time_order, reverse=True)
    return InputError(
        f"{download.sheet.body.name}: it has no table for the year {download.year}. Its years are "
        f"{listed(latest_first, 12)}. Give another with --year, or leave that out to take the latest."
    )


def choose_year(table: DraftedTable) -> None:
    """Sets the `select` or the `count` that picks the year, if the recipe has a choice."""
    download, recipe, keys = table.download, table.recipe, table.keys
    column = download.column(recipe.latest)
    if not column and not recipe.count_by_year:
        return
    periods = sorted(download.labels(column) if column else matching(recipe.count, download.names), key=_in_time_order)
    wanted = [period for period in periods if download.year is None or download.year in (period, _year_of(period))]
    if not wanted:
        raise no_such_year(download, periods)
    taken = wanted[-1]
    if recipe.late_reports and download.zone:
        rows = chosen_rows(download, keys)

        def zones_of(period: str) -> set[str]:
            if not column:
                return zones_in(download, rows & ~np.isnan(figures_in(download, period)))
            of_period = chosen_rows(download, {"select": {column: period}})
            return zones_in(download, rows & of_period & ~np.isnan(figures_in(download, keys["count"])))

        periods = periods[: periods.index(taken) + 1]
        while download.year is None and len(periods) > 1 and not zones_of(periods[-1]):
            periods.pop()  # a year that only other countries have reported
        taken = _fullest_period(table, periods, zones_of)
    elif len(periods) > 1:
        table.notes.append(f"of its years, {taken} was taken.")
    keys |= {"select": keys.get("select", {}) | {column: taken}} if column else {"count": taken}


def _fullest_period(table: DraftedTable, periods: list[str], zones_of: Callable[[str], set[str]]) -> str:
    """Returns the latest period that no zone has yet to report, or else the last. Notes any zones that it lacks."""
    zones = {period: zones_of(period) for period in periods[-_RECENT_PERIODS:]}
    latest, recent = periods[-1], set[str]().union(*zones.values())
    late = {zone for zone in recent - zones[latest] if not _is_replaced(zone, zones[latest])}
    complete = [period for period in zones if zones[period] >= zones[latest] | late]
    taken = complete[-1] if complete and table.download.year is None else latest
    if taken != latest:
        table.notes.append(
            f"of its years, {taken} was taken, as {latest} has no figures for {listed(sorted(late))}. "
            "For another, give --year."
        )
    elif lost := sorted(recent - zones[taken]):
        table.notes.append(
            f"of its years, {taken} was taken, which has no figures for {plural(len(lost), 'zone')} of the years "
            f"before ({listed(lost)}). For another, give --year."
        )
    elif len(periods) > 1:
        table.notes.append(f"of its years, {taken} was taken.")
    return taken


def _is_replaced(zone: str, reported: set[str]) -> bool:
    """Returns whether an area that held the zone has reported, with other zones of that level.

    The zone has then been redrawn, and an earlier year could have it beside those that replace it.
    """
    parents = [zone[:end] for end in range(1, len(zone)) if zone[:end] in reported]
    return bool(parents) and any(len(other) == len(zone) and other.startswith(parents[0]) for other in reported)


def _year_of(period: str) -> str:
    found = re.search(r"(?<!\d)(19|20)\d\d(?!\d)", period)
    return found[0] if found else ""


def _in_time_order(period: str) -> tuple[str, str]:
    return _year_of(period), period
