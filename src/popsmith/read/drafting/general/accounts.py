"""Says what became of every column of numbers, and compares the drafted totals with the file's own."""

import textwrap
from collections import defaultdict

import numpy as np

from popsmith.read.drafting.general.counts import Origin, Series, column_name
from popsmith.read.drafting.general.figures import NUMBER
from popsmith.read.drafting.general.plan import PlannedTable
from popsmith.read.drafting.general.planning import Planned
from popsmith.read.drafting.writing import toml_of

_WIDTH, _MAX_LABELS = 118, 300


def account_lines(planned: Planned, names: dict[PlannedTable, str]) -> list[str]:
    """Returns comments that list each block's columns of numbers by their use. `names` are the tables' names."""
    counts, evidence = planned.counts, planned.evidence
    uses: dict[Series, str] = {}

    def record(series: Series, use: str) -> None:
        for found in series.parts or [series]:
            record(found, use) if found.parts else uses.setdefault(found, use)

    for table in sorted(planned.plan.tables, key=lambda table: table.reason is not None):
        use = f"{'cells' if table.attributes else 'the total'} of {toml_of(names[table])}" + " (commented out)" * bool(
            table.reason
        )
        for index in table.cells:
            record(counts.series[index], use)
    for index in [
        *(i for total in planned.plan.totals.values() for i in total),
        *(total for total, _ in evidence.sums),
    ]:
        record(counts.series[index], "totals of other columns")
    for index in evidence.rates:
        record(counts.series[index], "rates, averages or margins of error")
    by_origin: dict[Origin, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for series in (found for found in counts.series if not found.parts):
        by_origin[series.origin][uses.get(series, "not used")].append(series.label)
    lines = []
    for origin in dict.fromkeys([*by_origin, *counts.left_out]):
        groups = dict(by_origin.get(origin, {})) | counts.left_out.get(origin, {})
        groups["codes or labels"] = [
            column_name(origin.block, c)
            for c in origin.key_columns
            if (origin.block.kinds[:, c] == NUMBER).mean() > 0.5
        ]
        lines += ["", f"# The numbers in {toml_of(origin.block.source)}:"]
        for use, labels in sorted(groups.items(), key=lambda item: item[0] == "not used"):
            shown = labels if not origin.dimensions else labels[:_MAX_LABELS]
            text = f"{use}: {', '.join(map(toml_of, shown))}" + f" and {len(labels) - len(shown):,} more" * (
                len(labels) > len(shown)
            )
            wrapped = textwrap.wrap(
                text,
                _WIDTH,
                initial_indent="#   ",
                subsequent_indent="#     ",
                break_on_hyphens=False,
                break_long_words=False,
            )
            lines += wrapped if labels else []
    return lines


def total_lines(planned: Planned) -> list[str]:
    """Returns a sentence for each unit, with its drafted total and the file's own figures for it."""
    counts, everything, lines = planned.counts, planned.evidence.counts, []
    for unit, total in planned.plan.totals.items():
        figures = []
        if len(total) == 1 and not counts.series[total[0]].parts:
            figures.append(f"{counts.sums[total[0]]:,.0f} in {counts.series[total[0]].label!r}")
        if (row := planned.zones.whole) is not None:
            terms = [i for i in total if i < len(everything.series)] or [
                everything.series.index(p) for p in counts.series[total[0]].parts
            ]
            figures.append(f"{np.nansum(everything.values[row, terms]):,.0f} in the row {everything.zones[row]!r}")
        for table in planned.plan.fitted:
            if (
                table.counts == unit
                and table.attributes
                and "shares" not in table.keys
                and counts.ratio(table.cells, total) > 0.85
            ):
                figures.append(f"{counts.sums[list(table.cells)].sum():,.0f} by {' and '.join(table.attributes)}")
        own = "; ".join(figures) or "no total of its own"
        lines.append(f"{counts.sums[total].sum():,.0f} {unit} drafted. {counts.source} has {own}.")
    return lines
