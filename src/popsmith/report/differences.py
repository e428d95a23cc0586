"""Builds the HTML report on what changed between two populations."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from markupsafe import Markup

from popsmith.measure.differences import SIDES, CountsByLevel, Differences
from popsmith.model.table import Unit
from popsmith.report import charts
from popsmith.report.pages import rendered
from popsmith.report.population import Figure

_MAX_AREAS, _MAX_CELLS, _MAX_BARS = 12, 5, 24
_CHANGE = pl.col("new") - pl.col("old")
_UNCHANGED = 3
"""The middle of the seven shades of a map of change. The three below it are losses, and the three above it gains."""


class Map(NamedTuple):
    """`legend` has the words for each shade that is used, and `style` is the class that gives the shades colours."""

    title: str
    chart: Markup
    legend: dict[int, str]
    style: str


def diff_report(
    differences: Differences,
    record: dict[str, Any],
    outlines: Mapping[str, list[np.ndarray]],
    squares: np.ndarray | None,
) -> str:
    """Returns the page. `squares` has the column, row and change of each map square, and is used without `outlines`."""
    households = record["summary"]["households"]
    unit: Unit = "households" if households["old"] + households["new"] else list(differences.totals)[-1]
    levels = {level: _areas(differences, level, unit) for level, _ in differences.totals[unit].frames[1:]}
    zones, maps, chart = levels[differences.zone], [], None
    if outlines:
        maps = list(_zone_maps(zones, outlines, unit, differences.by_id))
    elif squares is not None:
        shades, legend = _change_shades(squares[2])
        homes = charts.square_map("Map of the change in homes", squares[0], squares[1], shades)
        maps = [Map("Change in households, in each square", homes, legend, "change")]
    elif len(zones):
        chart = _old_and_new(f"{unit.capitalize()} by {differences.zone}", zones.rename({"zone": "cell"}))
    return rendered(
        "diff.html",
        record=record,
        by_id=differences.by_id,
        unit=unit,
        zone=differences.zone,
        zones=len(zones),
        changed_zones=len(zones.filter("has_changed")),
        maps=maps,
        chart=chart,
        levels=[
            (level, len(areas), int(areas["has_changed"].sum()), _most_changed(areas))
            for level, areas in levels.items()
        ],
        attributes=[
            (counts.unit, _old_and_new(counts.attribute or "", counts.region), list(_largest_changes(counts)))
            for counts in differences.attributes
            if len(counts.region)
        ],
    )


def _areas(differences: Differences, level: str, unit: Unit) -> pl.DataFrame:
    """Returns each area's totals and turnover of `unit`, and its persons."""
    in_both = differences.turnover[unit].at(level).filter(pl.col("cell").to_physical() == 0)
    areas = differences.totals[unit].at(level).drop("cell")
    areas = areas.join(in_both.select("zone", kept_old="old", kept_new="new"), "zone", "left", maintain_order="left")
    areas = areas.fill_null(0).with_columns(
        change=_CHANGE, left=pl.col("old") - pl.col("kept_old"), came=pl.col("new") - pl.col("kept_new")
    )
    tables = (*differences.turnover.values(), *differences.attributes)
    changed = pl.concat([counts.at(level).filter(_CHANGE != 0)["zone"].unique() for counts in tables])
    if unit != "persons" and "persons" in differences.totals:
        persons = differences.totals["persons"].at(level)
        areas = areas.hstack(persons.select(persons_old="old", persons_new="new", persons_change=_CHANGE))
    return areas.with_columns(has_changed=pl.col("zone").is_in(changed.implode()))


def _most_changed(areas: pl.DataFrame) -> list[dict[str, Any]]:
    ranked = areas.sort(_CHANGE.abs(), pl.col("left") + pl.col("came"), descending=True, maintain_order=True)
    return ranked.filter("has_changed").head(_MAX_AREAS).to_dicts()


def _old_and_new(title: str, cells: pl.DataFrame) -> Figure:
    """Draws the cells in their order. If there are too many, it draws those that changed most."""
    change = (pl.col("new").fill_null(0) - pl.col("old").fill_null(0)).abs()
    shown = cells.filter(change.rank("ordinal", descending=True) <= _MAX_BARS)
    old, new = (None if shown[side].has_nulls() else shown[side].to_list() for side in SIDES)
    caption = f"The {len(shown)} that changed most, of {len(cells):,}. " * (len(shown) < len(cells))
    if old is None or new is None:
        caption += f"Only the {'new' if old is None else 'old'} population has this column."
    return Figure(title, charts.paired_bars(title, shown["cell"].to_list(), old, new), caption)


def _largest_changes(counts: CountsByLevel) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    for level, frame in counts.frames[1:]:
        changed = frame.filter(_CHANGE != 0).sort(_CHANGE.abs(), descending=True, maintain_order=True)
        if len(changed):
            yield level, changed.head(_MAX_CELLS).to_dicts()


def _change_shades(changes: np.ndarray) -> tuple[np.ndarray, dict[int, str]]:
    """Shades gains and losses on one scale: the smaller half of the changes, the largest 15%, and those between."""
    sizes = np.abs(changes)
    edges = np.unique(np.quantile(sizes[sizes > 0], [0.5, 0.85], method="lower")) if sizes.any() else np.zeros(0)
    shades = _UNCHANGED + np.sign(changes) * (1 + np.searchsorted(edges, sizes))
    legend = {}
    for shade in np.unique(shades).tolist():
        ends = dict.fromkeys(f"{end:+,}".replace("-", "−") for end in np.sort(changes[shades == shade])[[0, -1]])
        legend[shade] = "no change" if shade == _UNCHANGED else " to ".join(ends)
    return shades, legend


def _zone_maps(zones: pl.DataFrame, outlines: Mapping[str, list[np.ndarray]], unit: Unit, by_id: bool) -> Iterator[Map]:
    drawn = zones.filter(pl.col("zone").cast(pl.String).is_in(list(outlines)))

    def zone_map(title: str, tips: list[str], shades: np.ndarray) -> Markup:
        shaded = zip(drawn["zone"], tips, shades.tolist(), strict=True)
        return charts.zone_map(title, [(f"{code}: {tip}", outlines[code], shade) for code, tip, shade in shaded])

    title, (shades, legend) = f"Change in {unit}", _change_shades(drawn["change"].to_numpy())
    tips = [f"{old:,} to {new:,}" for old, new in drawn.select(SIDES).rows()]
    yield Map(title, zone_map(title, tips, shades), legend, "change")
    title = f"Share of the new population's {unit} that {'came' if by_id else 'have no match'}"
    shares = (drawn["came"] / drawn["new"]).fill_nan(0).to_numpy()
    shades = np.searchsorted([0, 0.1, 0.4, 0.7], shares)
    legend = dict(enumerate(["none", "to 10%", "to 40%", "to 70%", "over 70%"]))
    yield Map(title, zone_map(title, [f"{share:.0%}" for share in shares], shades), legend, "share")
