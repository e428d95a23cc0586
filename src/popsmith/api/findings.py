"""What is said of a population: its fit, the contradictions behind the misses, and the record of the run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from popsmith.check.contradictions import Contradictions, find_contradictions
from popsmith.check.floor import floors_of
from popsmith.measure.outcome import Outcome
from popsmith.model.errors import InputError
from popsmith.model.problem import Problem
from popsmith.run.engines import threads
from popsmith.write.record import new_record

CONTRADICTIONS_RECORDED = 50


def uses_sample(problem: Problem) -> bool:
    return problem.sample is not None and problem.settings.method not in ("assemble", "gargiulo", "huynh")


def floors(problem: Problem, zones: np.ndarray, workers: int | None) -> np.ndarray:
    if uses_sample(problem) and problem.sample is not None and not problem.sample.linked:
        raise InputError(f"{problem.name}: the floor is not worked out for unlinked samples. Leave out --floor.")
    with threads(workers) as map_over:
        return floors_of(problem, zones, uses_sample(problem), map_over)


@dataclass(frozen=True)
class Findings:
    """`floors` has a value for each of the outcome's zones. `record` is what run.json holds."""

    outcome: Outcome
    contradictions: Contradictions
    floors: np.ndarray | None
    record: dict[str, Any]

    def report(self) -> str:
        from popsmith.report.population import population_report

        worst = self.contradictions.worst
        return population_report(self.outcome, self.record, self.floors, lambda zone: worst(4, zone))


def findings_of(outcome: Outcome, command: str, floor: bool, workers: int | None, **more: Any) -> Findings:
    problem, made = outcome.problem, command == "run"
    contradictions = find_contradictions(problem, uses_sample(problem), outcome.zones)
    least = floors(problem, outcome.zones, workers) if floor else None
    totals: dict[str, Any] = dict(outcome.totals)
    if least is not None:
        totals |= {"floor": float(least.sum()), "error_at_smallest_level": float(outcome.zone_errors.sum())}
    record = new_record(command) | {"project": problem.name}
    if made:
        record |= {
            "method": problem.settings.method,
            "seed": problem.settings.seed,
            "settings": problem.settings.model_dump(),
        }
    record |= more | {
        "input_hashes": problem.hashes,
        "adjustments": outcome.adjustments,
        "contradictions": {"count": len(contradictions), "worst": contradictions.worst(CONTRADICTIONS_RECORDED)},
        "summary": totals | {"rule_breaches": dict(outcome.profile.breaches), "tables": outcome.tables},
    }
    return Findings(outcome, contradictions, least, record)
