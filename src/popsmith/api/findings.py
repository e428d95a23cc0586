"""What is said of a population: its fit, the contradictions behind the misses, and the record of the run."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from popsmith.check.contradictions import Contradictions, find_contradictions
from popsmith.check.floor import floors_of
from popsmith.check.warnings import warnings_of
from popsmith.measure.outcome import Outcome
from popsmith.methods.registry import abilities_of
from popsmith.model.errors import InputError
from popsmith.model.problem import Problem
from popsmith.run.engines import threads
from popsmith.stages.stage import Stage
from popsmith.write.folder import MAKING
from popsmith.write.record import new_record

CONTRADICTIONS_RECORDED = 50
_HOUSEHOLDS_FOR_WARNINGS = 2_000
"""A floor that nobody asked for is found from this much of the sample, so that it takes little time."""

Progress = Callable[[str, int, int], None]
"""Told the stage, and how many of its steps are done out of how many."""


def uses_sample(problem: Problem) -> bool:
    return problem.sample is not None and abilities_of(problem).copies_sample


def has_floor(problem: Problem) -> bool:
    return not (uses_sample(problem) and problem.sample is not None and not problem.sample.linked)


def refuse_floor_if_none(problem: Problem, floor: bool) -> None:
    if floor and not has_floor(problem):
        raise InputError(f"{problem.name}: the floor is not worked out for unlinked samples. Leave out --floor.")


def floors(
    problem: Problem,
    zones: np.ndarray,
    workers: int | None,
    progress: Progress | None = None,
    most_households: int | None = None,
) -> np.ndarray:
    with threads(workers) as map_over:

        def watched(work: Callable[[Any], Any], pieces: Sequence[Any]) -> Iterator[Any]:
            for done, result in enumerate(map_over(work, pieces), 1):
                if progress:
                    progress("Finding the floor", done, len(pieces))
                yield result

        return floors_of(problem, zones, uses_sample(problem), watched, most_households)


@dataclass(frozen=True)
class Findings:
    """`floors` has a value for each of the outcome's zones. `record` is what run.json holds."""

    outcome: Outcome
    contradictions: Contradictions
    floors: np.ndarray | None
    record: dict[str, Any]
    stages: Sequence[Stage]

    def report(self) -> str:
        from popsmith.report.population import population_report

        worst, counts = self.contradictions.worst, self.outcome.profile.stages
        parts = [stage.report(counts[stage.name]) for stage in self.stages]
        return population_report(self.outcome, self.record, self.floors, lambda zone: worst(4, zone), parts)


def findings_of(
    outcome: Outcome, stages: Sequence[Stage], command: str, floor: bool, workers: int | None, **more: Any
) -> Findings:
    problem, made = outcome.problem, command in MAKING
    contradictions = find_contradictions(problem, uses_sample(problem), outcome.zones)
    least = floors(problem, outcome.zones, workers) if floor else None

    def reachable(places: np.ndarray) -> np.ndarray:
        if least is not None:
            return least[places]
        return floors(problem, outcome.zones[places], workers, most_households=_HOUSEHOLDS_FOR_WARNINGS)

    warnings = warnings_of(outcome, contradictions, reachable if has_floor(problem) else None, made)
    warnings += [warning for stage in stages if made for warning in stage.warnings(outcome.profile.stages[stage.name])]
    totals: dict[str, Any] = dict(outcome.totals)
    if least is not None:
        totals |= {"floor": float(least.sum()), "error_at_smallest_level": float(outcome.zone_errors.sum())}
    totals |= {"housemates": outcome.housemates} if outcome.housemates else {}
    record = new_record(command) | {"project": problem.name}
    if made:
        record |= {
            "method": problem.settings.method,
            "seed": problem.settings.seed,
            "settings": problem.settings.model_dump(),
        }
    record["levels"] = list(problem.geography.levels)
    for stage in stages:
        record |= stage.record()
    record |= (
        (problem.extra_files.record(problem) if problem.extra_files else {})
        | more
        | {
            "input_hashes": problem.hashes,
            "warnings": warnings,
            "adjustments": outcome.adjustments,
            "contradictions": {"count": len(contradictions), "worst": contradictions.worst(CONTRADICTIONS_RECORDED)},
            "summary": totals | {"rule_breaches": dict(outcome.profile.breaches), "tables": outcome.tables},
        }
    )
    return Findings(outcome, contradictions, least, record, stages)
