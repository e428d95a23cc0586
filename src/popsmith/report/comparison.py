"""Builds the HTML report on a comparison of methods."""

import math
from collections.abc import Iterator
from typing import Any

import polars as pl

from popsmith.report import charts
from popsmith.report.pages import rendered
from popsmith.report.population import Figure

_USES = ("given", "withheld")


def comparison_report(
    summary: pl.DataFrame, results: pl.DataFrame, by_size: pl.DataFrame, record: dict[str, Any]
) -> str:
    rows = summary.to_dicts()
    names = [f"{row['method']} {row['setting']}".strip() for row in rows]
    methods = list(dict.fromkeys(summary["method"]))
    uses = [use for use in _USES if not math.isnan(rows[0][use])]
    overview = [
        Figure(
            f"Misplaced, {use} tables",
            charts.bars(use, names, [1 - row[use] for row in rows], value_format="{:.2%}".format),
            "One minus the PGP. Shorter is better.",
        )
        for use in uses
    ]
    overview.append(
        Figure("Seconds", charts.bars("Time", names, summary["seconds"].to_list(), value_format="{:,.1f}".format))
    )
    means = results.group_by("use", "table", "method", "setting", maintain_order=True).agg(pl.col("pgp").mean())
    tables = [
        (*key, table_means["pgp"].to_list()) for key, table_means in means.group_by("use", "table", maintain_order=True)
    ]
    return rendered(
        "comparison.html",
        record=record,
        rows=rows,
        names=names,
        methods=methods,
        best={use: max(zip(rows, names, strict=True), key=lambda pair: pair[0][use])[1] for use in uses},  # noqa: B023
        fastest=names[summary["seconds"].arg_min() or 0],
        overview=overview,
        curves=list(_curves(summary, by_size, methods, uses)),
        tables=tables,
    )


def _curves(summary: pl.DataFrame, by_size: pl.DataFrame, methods: list[str], uses: list[str]) -> Iterator[Figure]:
    """Yields charts of PGP against zone size, sample fraction and trial limit, for those that vary."""
    summary, by_size = (frame.filter(~pl.col("setting").str.contains("zone")) for frame in (summary, by_size))
    last = by_size.filter(pl.col("setting") == pl.col("setting").last().over("method"))
    sweeps = [
        (last, "persons", "zone size", "persons in the zone", charts.short),
        (summary, "fraction", "sample fraction", "share of households in the sample", charts.percent),
        (summary, "trials", "trial limit", "trials for each household", charts.short),
    ]
    for frame, column, name, x_title, x_format in sweeps:
        for use in uses:
            points = frame.drop_nulls([column, use])
            series = {
                colour: points.filter(method=method).select(column, use).rows() for colour, method in enumerate(methods)
            }
            if points[column].n_unique() > 1:
                title = f"PGP on {use} tables, by {name}"
                yield Figure(
                    title,
                    charts.lines(title, x_title, {colour: line for colour, line in series.items() if line}, x_format),
                )
