"""Finds the tables whose totals differ from the others' in the same way nearly everywhere, as another year's do."""

from collections.abc import Iterator

import numpy as np

from popsmith.model.errors import listed
from popsmith.model.problem import Problem
from popsmith.model.table import Table, Unit
from popsmith.model.totals import whole_tables

_MIN_DIFFERENCE, _MIN_GAP, _MIN_SHARE_OF_GAPS = 0.02, 20, 0.5
"""Totals differ systematically if they do by this share and this count, and the net gap is this share of all gaps."""


def scaling_suggestions(problem: Problem) -> Iterator[str]:
    units: tuple[Unit, ...] = ("households", "persons")
    for unit in units:
        tables = [table for table in whole_tables(problem, unit) if not table.scaled]
        if not (of_zones := [table for table in tables if table in problem.zone_tables]) or len(tables) < 2:
            continue
        middle = np.median([table.total for table in of_zones])
        base = max(of_zones, key=lambda t: (t.cost.price, not t.dimensions, -abs(t.total - middle), t.total, t.name))
        ratios = {t.name: ratio for t in tables if t is not base and (ratio := _systematic_ratio(problem, t, base))}
        for sign, word in ((-1, "fewer"), (1, "more")):
            if found := {name: abs(ratio - 1) for name, ratio in ratios.items() if sign * (ratio - 1) > 0}:
                sizes = " to ".join(dict.fromkeys(f"{limit(found.values()):.0%}" for limit in (min, max)))
                subject = f"Tables {listed(found)} have" if len(found) > 1 else f"Table {listed(found)} has"
                yield (
                    f"{subject} {sizes} {word} {unit} than {base.name!r}, and the gap runs the same way in most areas. "
                    "For a table of another year or source, set scaled = true to use only its proportions."
                )


def _systematic_ratio(problem: Problem, table: Table, base: Table) -> float | None:
    totals = table.targets.sum(axis=1)
    of_base = problem.geography.summed(base.targets.sum(axis=1), base.level, table.level)
    gaps = (totals - of_base)[known := ~np.isnan(totals - of_base)]
    # A few areas with large gaps are a fault of those areas.
    is_widespread = 2 * (gaps * np.sign(gaps.sum()) > 0).sum() > (of_base[known] > 0).sum()
    limit = max(_MIN_DIFFERENCE * of_base[known].sum(), _MIN_GAP, _MIN_SHARE_OF_GAPS * np.abs(gaps).sum())
    if not (is_widespread and abs(gaps.sum()) >= limit and of_base[known].any()):
        return None
    return float(totals[known].sum() / of_base[known].sum())
