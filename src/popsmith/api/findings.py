"""Gathers what is reported about a population: its fit, the contradictions behind the misses, and the run record."""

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
from popsmith.write.folder import POPULATION_COMMANDS
from popsmith.write.record import new_record

CONTRADICTIONS_RECORDED = 50
_HOUSEHOLDS_FOR_WARNINGS = 2_000
"""A floor that only the warnings need uses at most this many sample households, so that it takes little time."""

Progress = Callable[[str, int, int], None]
"""A callback that takes the name of the current step, the amount of it that is done, and the total amount."""


def uses_sample(problem: Problem) -> bool:
    return problem.sample is not None and abilities_of(problem).copies_sample


def has_floor(problem: Problem) -> bool:
    return not (uses_sample(problem) and problem.sample is not None and not problem.sample.linked)


def refuse_unavailable_floor(problem: Problem, floor: bool) -> None:
    if floor and not has_floor(problem):
        raise InputError(f"{problem.name}: the floor is not worked out for unlinked samples. Leave out --floor.")


def floors(
    problem: Problem,
    zones: np.ndarray,
    workers: int | None,
    progress: Progress | None = None,
    max_households: int | None = None,
) -> np.ndarray:
    """Returns the floor of each of the zones, computed on threads."""
    with threads(workers) as map_over:

        def map_with_progress(work: Callable[[Any], Any], pieces: Sequence[Any]) -> Iterator[Any]:
            for done, result in enumerate(map_over(work, pieces), 1):
                if progress:
                    progress("Finding the floor", done, len(pieces))
                yield result

        return floors_of(problem, zones, uses_sample(problem), map_with_progress, max_households)


@dataclass(frozen=True)
class Findings:
    """What the report and run.json are made from.

    `floors` has a value for each of the outcome's zones. `record` is the content of run.json.
    """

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
    outcome: Outcome, stages: Sequence[Stage], command: str, floor: bool, workers: int | None, **extra_record: Any
) -> Findings:
    """Finds the contradictions, warnings and (if asked) floors, and builds the record, including `extra_record`."""
    problem, synthesised = outcome.problem, command in POPULATION_COMMANDS
    contradictions = find_contradictions(problem, uses_sample(problem), outcome.zones)
    zone_floors = floors(problem, outcome.zones, workers) if floor else None

    def floors_at(positions: np.ndarray) -> np.ndarray:
        if zone_floors is not None:
            return zone_floors[positions]
        return floors(problem, outcome.zones[positions], workers, max_households=_HOUSEHOLDS_FOR_WARNINGS)

    warnings = warnings_of(outcome, contradictions, floors_at if has_floor(problem) else None, synthesised)
    warnings += [
        warning for stage in stages if synthesised for warning in stage.warnings(outcome.profile.stages[stage.name])
    ]
    totals: dict[str, Any] = dict(outcome.totals)
    if zone_floors is not None:
        totals |= {"floor": float(zone_floors.sum()), "error_at_smallest_level": float(outcome.zone_errors.sum())}
    totals |= {"housemates": outcome.housemates} if outcome.housemates else {}
    record = new_record(command) | {"project": problem.name}
    if synthesised:
        record |= {
            "method": problem.settings.method,
            "seed": problem.settings.seed,
            "settings": problem.settings.model_dump(),
        }
    record["levels"] = list(problem.geography.levels)
    if problem.geography.crossing:
        record["crossing_levels"] = list(problem.geography.crossing_levels)
    if problem.boundaries:
        record["boundaries"] = problem.boundaries.digest
    for stage in stages:
        record |= stage.record()
    record |= (
        (problem.extra_files.record(problem) if problem.extra_files else {})
        | extra_record
        | {
            "input_hashes": problem.hashes,
            "warnings": warnings,
            "adjustments": outcome.adjustments,
            "contradictions": {"count": len(contradictions), "worst": contradictions.worst(CONTRADICTIONS_RECORDED)},
            "summary": totals | {"rule_breaches": dict(outcome.profile.breaches), "tables": outcome.tables},
        }
    )
    return Findings(outcome, contradictions, zone_floors, record, stages)
