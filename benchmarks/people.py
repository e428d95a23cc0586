"""What a population gets right beyond its tables."""

import statistics
from pathlib import Path

from harness import EXAMPLES, TRUTHS, Bench, print_table

FIGURES = ("given", "region", "forbidden", "triples", "pairs", "housemates", "impossible", "recall", "precision")
RICH = ("washington-2024", "mexico-2010")

# Each run's project, method, seeds, and flags for its sample; then the least of some figures, for each population.
RUNS = {
    "none": ("tables-only", "assemble", [1], [], {"housemates": (0.5, 0.4)}),
    "1%, reweight": ("sample", "reweight", [1, 2, 3], ["--sample", 0.01], {}),
    "1%": (
        *("sample", "recombine", [1, 2, 3], ["--sample", 0.01]),
        {"triples": (0.865, 0.895), "pairs": (0.58, 0.43), "housemates": (0.75, 0.77)}
        | {"recall": (0.94, 0.94), "precision": (0.975, 0.975)},
    ),
    "5%, reweight": ("sample", "reweight", [1], [], {}),
    "5%": ("sample", "recombine", [1], [], {}),
    "5% without health": ("lacking", "recombine", [1], ["--without", "health"], {"triples": (0.86, 0.89)}),
}
TIMED = ("none", "5%", "5% without health")


def _scored(
    bench: Bench, population: str, project: str | Path, method: str, seeds: list[int], flags: list, repeats: int = 1
) -> dict[str, float]:
    truth, tables, scores = bench.data / "rich" / f"{population}.csv.gz", bench.scratch / "rich", []
    path = project if isinstance(project, Path) else EXAMPLES / "rich" / f"{project}.toml"
    for seed in seeds:
        bench.make("rich.py", truth, tables, *flags, "--seed", seed)
        run = bench.run(path, "--data", tables, "--method", method, repeats=repeats)
        scores.append(
            bench.score("rich.py", "score", truth, bench.out) | {"s": run.seconds, "cpu": run.processor_seconds}
        )
        sound = scores[-1]["given"] >= 0.998 and scores[-1]["region"] <= 0.005 and scores[-1]["forbidden"] == 0
        bench.require(f"{method} meets the tables of {population}", sound or method == "reweight")
    return {name: statistics.mean(score[name] for score in scores) for name in ("s", "cpu", *FIGURES)}


def _cells(scores: dict[str, float]) -> list[str]:
    return [f"{scores['s']:.1f}", f"{scores['cpu']:.1f}", *(f"{scores[name]:.4f}" for name in FIGURES)]


def rich(bench: Bench) -> None:
    rows = []
    # The project's values of closeness come from the surveys that score it.
    unaided = bench.edited(
        EXAMPLES / "rich" / "tables-only.toml", lambda text: text.partition("[[households.housemates")[0]
    )
    for index, population in enumerate(RICH):
        found = {
            label: _scored(bench, population, *run[:4], 5 if index == 0 and label in TIMED else 1)
            for label, run in RUNS.items()
        }
        rows.append(
            [population, "none, no closeness", *_cells(_scored(bench, population, unaided, "assemble", [1], []))]
        )
        for label, scores in found.items():
            rows.append([population, label, *_cells(scores)])
            for name, least in RUNS[label][4].items():
                bench.require(f"{name} on {population}, sample {label}", scores[name] >= least[index])
        for label in TIMED if index == 0 else ():
            bench.require(f"{population}, sample {label}, in 5 s of processor time", found[label]["cpu"] <= 5)
        bench.require(f"few impossible persons in {population}", found["none"]["impossible"] <= 0.008)
        for name in ("triples", "pairs", "housemates"):
            bench.require(
                f"{name} on {population} no lower than reweight's", found["5%"][name] >= found["5%, reweight"][name]
            )
        for size in ("1%", "5%"):
            bench.require(
                f"recombine's time on {population}", found[size]["s"] <= 2 * found[f"{size}, reweight"]["s"] + 5
            )
    georgia = bench.data / "rich" / "georgia-2024.csv.gz"
    for method in ("reweight", "recombine"):
        for population, label, flags in ((RICH[0], "1% of Georgia", ["--donor", georgia]), ("georgia-2024", "1%", [])):
            scores = _scored(bench, population, "sample", method, [1], ["--sample", 0.01, *flags])
            rows.append([population, f"{label}, {method}", *_cells(scores)])
    print_table(["population", "sample", "s", "processor s", *FIGURES], rows)


def two_tables(bench: Bench) -> None:
    rows = []
    for name in TRUTHS:
        truth, tables = bench.data / "truth" / f"{name}.csv.gz", bench.scratch / "two-tables"
        bench.make("two_tables.py", truth, tables)
        bench.run(EXAMPLES / "truth" / "two-tables.toml", "--data", tables)
        scores = bench.score("two_tables.py", "score", truth, bench.out)
        rows.append([name, *scores.values()])
        women = scores["lone_parents_who_are_women"][0]
        bench.require(
            f"the preset on {name}",
            scores["age_role"] >= 0.94 and scores["age_sex_type"] >= 0.89 and 0.8 <= women <= 0.9,
        )
    print_table(["population", *scores], rows)
