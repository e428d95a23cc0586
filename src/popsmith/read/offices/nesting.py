"""Leaves out zones that would be counted twice, where an office lists areas beside their parts."""

import numpy as np

from popsmith.model.errors import listed, plural
from popsmith.read.offices.download import DraftedTable
from popsmith.read.offices.figures import chosen_rows, table_figures, zones_in
from popsmith.read.offices.spec import matching

_TOLERANCE = 0.01


def exclude_nested_zones(table: DraftedTable) -> None:
    """Adds to the table's `exclude` either the areas that contain other zones, or those zones."""
    download, keys = table.download, table.keys
    if download.zone is None or not (download.office.cities or table.recipe.inner_zones):
        return
    zones = zones_in(download, chosen_rows(download, keys))
    left_out = {
        city for city, districts in download.office.cities.items() if city in zones and matching(districts, zones)
    }
    what = "that other zones make up"
    if inner := set(matching(table.recipe.inner_zones, zones)):
        if _are_the_zones(table, inner, zones):
            left_out |= {parent for zone in zones for parent in _parents(zone, zones)}
        else:
            left_out, what = left_out | inner, "that other zones contain"
    if left_out:
        exclude = keys.setdefault("exclude", {})
        exclude[download.zone] = sorted({*exclude.get(download.zone, ()), *left_out})
        table.notes.append(f"it lists {plural(len(left_out), 'area')} {what}. Left out: {listed(sorted(left_out))}.")


def _parents(zone: str, zones: set[str]) -> list[str]:
    """Returns the zones whose codes begin this one's, largest first."""
    return [zone[:end] for end in range(1, len(zone)) if zone[:end] in zones]


def _are_the_zones(table: DraftedTable, inner: set[str], zones: set[str]) -> bool:
    """Returns whether the inner zones outnumber the others, or mostly add up to the areas directly above them."""
    if 2 * len(inner) > len(zones):
        return True
    download = table.download
    codes, labels = download.values(download.zone or "")
    amounts = np.nansum(table_figures(download, table.keys), axis=1) * chosen_rows(download, table.keys)
    sums = dict(zip(labels, np.bincount(codes + 1, amounts)[1:], strict=True))
    parts: dict[str, float] = {}
    for zone in inner:
        for parent in _parents(zone, zones)[-1:]:
            parts[parent] = parts.get(parent, 0) + sums[zone]
    agreeing = sum(abs(sums[parent] - total) <= _TOLERANCE * sums[parent] for parent, total in parts.items())
    return not parts or 2 * agreeing > len(parts)
