"""Finds where an open class of ages begins, which differs from one country and year to another."""

import math

import numpy as np

from popsmith.model.bands import parse_band
from popsmith.read.offices.download import DraftedTable
from popsmith.read.offices.figures import chosen_rows, figures_in


def name_open_age(table: DraftedTable) -> None:
    """Renames the recipe's `open_age` to the band above the last age that has a figure of its own.

    A table has one set of bands. So if its zones differ, the older ages of all are merged into the lowest open class.
    """
    download, keys, label = table.download, table.keys, table.recipe.open_age
    if "age" not in keys["by"] or label not in (ages := download.values(column := keys["by"]["age"])).labels:
        return
    renamed = keys.setdefault("rename", {}).setdefault("age", {})
    bands = {name: band for name in ages.labels if (band := parse_band(renamed.get(name, name)))}
    closed = {name: band for name, band in bands.items() if math.isfinite(band.high)}
    ends = ages.through((closed[name].high + 1 if name in closed else 0 for name in ages.labels), 0)
    rows, has_figure = chosen_rows(download, keys), ~np.isnan(figures_in(download, keys["count"]))
    zones = download.values(download.zone).codes + 1 if download.zone else np.zeros(len(rows), int)
    starts, is_open = np.zeros(zones.max() + 1), np.zeros(zones.max() + 1, bool)
    np.maximum.at(starts, zones[rows & has_figure], ends[rows & has_figure])
    is_open[zones[rows & has_figure & (ages.codes == ages.labels.index(label))]] = True
    used = starts[is_open & (starts > 0)]
    start = int(used.min() if len(used) else starts.max())
    older = [name for name, band in closed.items() if band.low >= start]
    # Another open band from that age on would be added to this one, or overlap it.
    left_out = [name for name, band in bands.items() if name not in closed and band.low >= start and len(used)]
    if not len(used) or not start:
        left_out = [label] if starts.any() and bands.keys() - closed.keys() else []
    renamed[label] = f"{start}+"
    if start == starts.max():
        left_out += older
    else:
        renamed |= dict.fromkeys(older, f"{start}+")
        # A blank row for an age within a zone's own open class would make the merged cell unknown.
        if (blank := rows & ~has_figure & is_open[zones] & (ends > starts[zones])).any():
            keys["lines"] = _lines_without(download.sheet.body.lines[blank])
        table.notes.append(
            f"its zones give single ages up to {start - 1} in some and {starts.max() - 1:.0f} in others, so all from "
            f"{start} on were merged. To keep them apart, draft one country at a time."
        )
    exclude = keys.setdefault("exclude", {})
    exclude[column] = sorted({*exclude.get(column, ()), *left_out})


def _lines_without(skipped: np.ndarray) -> list[str]:
    """Returns the ranges of all lines but these, which are in ascending order."""
    firsts = [1, *(skipped + 1).tolist()]
    between = [f"{first}-{line - 1}" for first, line in zip(firsts, skipped.tolist(), strict=False) if first < line]
    return [*between, f"{firsts[-1]}+"]
