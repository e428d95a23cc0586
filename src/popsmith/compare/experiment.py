"""Runs each method on a design, and scores it zone by zone."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from popsmith.compare.design import Design, with_head_age
from popsmith.measure.statistics import interval, measures_of
from popsmith.measure.tabulation import tabulate
from popsmith.methods.registry import ABILITIES
from popsmith.model.errors import InputError
from popsmith.model.population import Population, joined
from popsmith.model.problem import Problem
from popsmith.model.settings import Method
from popsmith.run.synthesis import synthesis

_SIZE_CLASSES = 6


@dataclass(frozen=True)
class Trial:
    """A method with one setting: its sample `fraction`, or its limit on `trials` (attempts to fill a household)."""

    method: Method
    fraction: float | None = None
    trials: int | None = None
    by_zone: bool = False

    @property
    def setting(self) -> str:
        if self.fraction:
            return f"{self.fraction * 100:g}% {'of each zone' if self.by_zone else 'sample'}"
        return f"{self.trials} trials" if self.trials else ""


def trials_of(
    methods: Sequence[Method], fractions: Sequence[float], limits: Sequence[int], by_zone: bool
) -> Iterator[Trial]:
    for method in methods:
        if ABILITIES[method].needs_sample:
            yield from (
                Trial(method, fraction=fraction, by_zone=zoned)
                for zoned in sorted({False, by_zone})
                for fraction in fractions
            )
        elif ABILITIES[method].has_trial_limit:
            yield from (Trial(method, trials=limit) for limit in limits)
        else:
            yield Trial(method)


def whole_population(problem: Problem, workers: int | None) -> Population:
    """Synthesises every zone in memory, with the method alone and no stages."""
    with synthesis(problem, None, workers, None) as run:
        return joined(list(run.map(run.maker.synthesiser.make, run.batches)))


def _problem_for(design: Design, trial: Trial, seed: int) -> Problem:
    settings = design.problem.settings
    gargiulo = settings.gargiulo.model_copy(
        update={"trials": trial.trials or settings.gargiulo.trials, "derive": False}
    )
    changes = {"method": trial.method, "seed": seed, "gargiulo": gargiulo, "weights_only": False, "keep_weights": False}
    sample = design.sample(trial.fraction, seed, trial.by_zone) if trial.fraction else None
    return replace(design.problem, settings=settings.model_copy(update=changes), sample=sample)


def _warm_up(problem: Problem, workers: int | None) -> None:
    """Synthesises a little of the problem, so that compilation is not included in the timings."""
    with synthesis(problem, None, workers, None) as run:
        first = run.batches[0]
        run.maker.synthesiser.make(first[:1] if run.maker.synthesiser.independent_zones else first)


def _scores(design: Design, population: Population) -> Iterator[tuple[dict[str, object], np.ndarray | None]]:
    """Yields each table's measures and, for a table of zones, each zone's proportion of good predictions (PGP)."""
    geography, tables = design.problem.geography, [*design.problem.tables, *design.withheld]
    for table, counts in zip(
        tables, tabulate(tables, with_head_age(design.problem.rules, population), design.zones), strict=True
    ):
        result = geography.summed(counts, geography.smallest, table.level)
        total, miss = np.nansum(table.targets, axis=1), np.nansum(np.abs(result - table.targets), axis=1)
        pgp = np.clip(1 - np.divide(miss, 2 * total, out=np.full(len(total), np.nan), where=total > 0), 0, 1)
        figures: dict[str, object] = {
            "table": table.name,
            "use": "withheld" if table in design.withheld else "given",
            "pgp": float(np.nanmean(pgp)) if total.any() else None,
            "chi_square_pass": measures_of(table.targets, result, table.listed).chi_square_pass,
        }
        yield figures, pgp if table.level == geography.smallest else None


def run_experiment(
    design: Design,
    trials: list[Trial],
    seeds: range,
    workers: int | None,
    progress: Callable[[str, int, int], None],
) -> tuple[pl.DataFrame, pl.DataFrame, list[str]]:
    """Runs every trial with every seed.

    Returns a frame with a row for each trial, replicate and table; a frame with a row for each trial and class of zone
    size; and notes on the methods that were left out.
    """
    sizes = np.bincount(design.reference.units["persons"].zone, minlength=len(design.zones))
    classes = np.array_split(
        np.argsort(sizes, kind="stable")[(sizes == 0).sum() :], min(_SIZE_CLASSES, (sizes > 0).sum())
    )
    rows, by_size, notes = [], [], []
    for done, trial in enumerate(trials):
        label = {"method": trial.method, "setting": trial.setting, "fraction": trial.fraction, "trials": trial.trials}
        by_zone: dict[object, list[np.ndarray]] = {"given": [], "withheld": []}
        try:
            _warm_up(_problem_for(design, trial, seeds[0]), workers)
            for replicate, seed in enumerate(seeds):
                progress(f"{trial.method} {trial.setting}", done * len(seeds) + replicate, len(trials) * len(seeds))
                problem, start = _problem_for(design, trial, seed), time.perf_counter()
                population = whole_population(problem, workers)
                timed = {"replicate": replicate + 1, "seconds": time.perf_counter() - start}
                for figures, pgp in _scores(design, population):
                    rows.append(label | timed | figures)
                    by_zone[figures["use"]] += [] if pgp is None else [pgp]
        except InputError as error:
            notes.append(f"{trial.method} was left out. {' '.join(error.faults)}")
            continue
        for zones in classes:
            means = {
                use: pl.Series(np.array([pgp[zones] for pgp in scores]).ravel()).drop_nans().mean()
                for use, scores in by_zone.items()
            }
            by_size.append(label | {"persons": float(np.median(sizes[zones]))} | means)
    if not rows:
        raise InputError(*notes)
    types = {"fraction": pl.Float64, "trials": pl.Int64}
    results, sized = (
        pl.DataFrame(records, schema_overrides=types, infer_schema_length=None) for records in (rows, by_size)
    )
    return results, sized, list(dict.fromkeys(notes))


def summary_of(results: pl.DataFrame) -> pl.DataFrame:
    """Returns, for each method and setting, the mean over replicates and its 95% interval."""
    keys = ["method", "setting", "fraction", "trials"]
    means = {use: pl.col("pgp").filter(pl.col("use") == use).mean().fill_null(np.nan) for use in ("given", "withheld")}
    passes = {f"chi_square_pass_{use}": pl.col("chi_square_pass").filter(use=use).drop_nans().mean() for use in means}
    runs = results.group_by(*keys, "replicate", maintain_order=True).agg(
        **means, **passes, seconds=pl.col("seconds").first()
    )
    rows = []
    for values, replicates in runs.group_by(keys, maintain_order=True):
        row = dict(zip(keys, values, strict=True))
        for name in ("given", "withheld", "seconds"):
            mean, low, high = interval(replicates[name].to_list()).values()
            row |= {name: mean, f"{name}_low": low, f"{name}_high": high}
        rows.append(row | {name: replicates[name].mean() for name in passes})
    return pl.DataFrame(rows, schema_overrides={key: results.schema[key] for key in keys})
