"""Who lives with whom under `households.country`: against real surveys, and for every country in the table."""

import numpy as np
import polars as pl
import pycountry
from harness import EXAMPLES, Bench, print_table

import popsmith

MIN_OVERLAP = {"NER": 0.91, "ARG": 0.91, "MEX": 0.90, "ESP": 0.90, "FRA": 0.89, "USA": 0.90, "PAK": 0.915}
"""No setting may be chosen on PAK."""

SHARES = ("over_65s_with_a_child", "aged_18_to_24_alone", "three_generations", "headed_by_women")
AGES = [f"{low}-{low + 4}" for low in range(0, 80, 5)] + ["80+"]


def coresidence(bench: Bench) -> None:
    rows, plain = [], EXAMPLES / "truth" / "two-tables.toml"
    for code, min_overlap in MIN_OVERLAP.items():
        data = bench.data / "coresidence" / code
        before = bench.run(plain, "--data", data, repeats=3)
        overlap_before = bench.score("coresidence.py", "score", data, bench.out)["overlap"]
        project = bench.edited(plain, lambda text, code=code: f'{text}country = "{code}"\n')
        run = bench.run(project, "--data", data, repeats=3)
        scored = bench.score("coresidence.py", "score", data, bench.out)
        tolerances = {"over_65s_with_a_child": 0.15, "aged_18_to_24_alone": 0.10 if code == "FRA" else 0.05}
        tolerances |= {"headed_by_women": 0.12} if code in ("NER", "PAK", "ARG", "MEX") else {}
        for name, tolerance in tolerances.items():
            bench.require(f"{code}: {name} within {tolerance}", abs(np.subtract(*scored[name])) <= tolerance)
        bench.require(f"{code}: overlap of {min_overlap}", scored["overlap"] >= min_overlap)
        bench.require(f"{code}: table error of 0.005", scored["table_error"] <= 0.005)
        bench.require(f"{code}: twice the preset's time", run.seconds <= 2 * before.seconds)
        rows.append(
            [code, f"{scored['overlap']:.3f} ({overlap_before:.3f})", f"{scored['table_error']:.2%}"]
            + [f"{scored[name][0]:.0%} ({scored[name][1]:.0%})" for name in SHARES]
            + [f"{run.cells[0]} ({before.cells[0]})"]
        )
    print_table(["country", "overlap (preset)", "error", *(f"{name} (real)" for name in SHARES), "s (preset)"], rows)


def generated_ages(children_per_adult: float) -> pl.DataFrame:
    """3,000 persons, in a pyramid with about that many under 15 for each older person."""
    middles = np.arange(2.5, 85, 5)
    pyramids = np.exp(-np.outer(np.linspace(-0.02, 0.06, 81), middles) - np.exp((middles - 85) / 10))
    shares = pyramids[np.abs(pyramids[:, :3].sum(axis=1) / pyramids[:, 3:].sum(axis=1) - children_per_adult).argmin()]
    rows = [
        (age, sex, round(1500 * share / shares.sum())) for age, share in zip(AGES, shares, strict=True) for sex in "FM"
    ]
    return pl.DataFrame(rows, ["age", "sex", "count"], orient="row")


def every_country(bench: Bench) -> None:
    """Each country from a table of ages and sexes alone, which is generated to have its share of children."""
    rows = []

    def problem(code: str, ages: pl.DataFrame) -> popsmith.Problem:
        return popsmith.define(tables=[{"file": ages, "counts": "persons"}], households={"country": code})

    for code in sorted(country.alpha_3 for country in pycountry.countries):
        figures = problem(code, generated_ages(0.5)).rules.country.indicators
        ages = generated_ages(figures["mean_under_15"] / (figures["mean_size"] - figures["mean_under_15"]))
        result = popsmith.synthesize(problem(code, ages), workers=1)
        summary, heads = result.record["summary"], result.persons.filter(role="head")
        bench.require(f"{code}: no broken rule", summary["households_breaking_a_rule"] == 0)
        bench.require(f"{code}: an error of at most 1%", summary["relative_error"] <= 0.01)
        size_miss = abs(len(result.persons) / len(heads) / figures["mean_size"] - 1)
        rows.append(
            (code, summary["relative_error"], size_miss, abs((heads["sex"] == "F").mean() - figures["female_head"]))
        )
    codes, *columns = zip(*rows, strict=True)
    names = ("error in the table", "relative miss of the mean size", "miss of the share of female heads")
    print_table(
        [f"over {len(codes)} countries", "median", "worst"],
        (
            [name, f"{np.median(c):.1%}", f"{max(c):.1%} ({codes[np.argmax(c)]})"]
            for name, c in zip(names, columns, strict=True)
        ),
    )
